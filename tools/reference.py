"""Writes the manual's pages of keys and commands from the code, so that they cannot go out of date.

`python tools/reference.py` renews them. To change a text, change the field's description or the option's help.
"""

import inspect
import json
import re
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo
from typer.main import get_command

from drivers import registry
from drivers.options import Unit
from rig.cli import app
from rig.plan import model as plan
from rig.plan.specimen import Specimen
from rig.plan.step import BUILT_IN, Step, step_type
from rig.plan.values import Every, Load, Until
from rig.station import model as station
from rig.station.calibration import CalibratedInstrument
from rig.station.outlet_settings import Mqtt, Notify, Secret
from rig.steps.cycling import Cycling
from rig.steps.spectrum import Quiet
from spectra.units import UNITS

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_NOTICE = "<!-- Written by tools/reference.py from the code. Do not edit. -->"
_PLAIN_TYPES = {
    bool: "`true`, `false`",
    int: "whole number",
    float: "number",
    str: "text",
    date: "date",
    dict: "table",
    Secret: "[secret](../how-to/lab.md#keep-passwords-out-of-the-file)",
    Step: "steps",
    Until: "[ends](#until)",
    Every: "[interval](#every)",
    Quiet: "[table](#quiet)",
}
#: Keys whose type does not show their unit, because another key or a word decides it.
_VALUES: dict[tuple[type[BaseModel], str], str] = {
    (Cycling, "frequency"): 'frequency, `"auto"`',
    (plan.SignalLimit, "limits"): "[low, high]: quantity",
    (station.ActuatorEntry, "per_volt"): "quantity",
    (station.SignalEntry, "per_volt"): "quantity",
    (station.SignalEntry, "zero"): "quantity",
    (station.GaugeEntry, "scale"): "quantity, number",
}
_KIND_NAMES = {"intensity": "K", "intensity rate": "rate of K", "percent": "per cent"}


def _parts(annotation: Any) -> Iterator[Any]:
    """The type, and every type and mark inside it."""
    yield annotation
    if isinstance(annotation, FieldInfo):
        inner = (annotation.annotation, *annotation.metadata)
    else:
        inner = () if get_origin(annotation) in (Literal, dict) else get_args(annotation)
    for part in inner:
        yield from _parts(part)


def _quantities(field: FieldInfo) -> list[str]:
    """The kinds of unit that it is written in. A validator that converts units holds them as `kind` or `kinds`."""
    found: list[str] = []
    for part in _parts(field):
        if isinstance(part, Unit):
            found.append(part.kind)
        elif isinstance(part, BeforeValidator):
            held = inspect.getclosurevars(part.func).nonlocals
            found += [held["kind"]] if "kind" in held else held.get("kinds", ())
    return list(dict.fromkeys(found))


def _value(field: FieldInfo) -> str:
    """What the user writes for this key."""
    parts = [part for part in _parts(field) if get_origin(part) is not Annotated]
    words = [_KIND_NAMES.get(kind, kind) for kind in _quantities(field)]
    if not words:
        types = [get_origin(part) or part for part in parts]
        words = [word for kind, word in _PLAIN_TYPES.items() if any(each is kind for each in types)]
    words += [f"`{_toml(v)}`" for part in parts if get_origin(part) is Literal for v in get_args(part)]
    text = ", ".join(words)
    for part in parts:
        if get_origin(part) is tuple and ... not in get_args(part):
            return f"[low, high]: {text}"
        if get_origin(part) in (tuple, list) and not any(each is Load or each is Step for each in parts):
            only_list = get_origin(field.annotation) is list or float in get_args(part)
            return f"list: {text}" if only_list else f"{text}; or a list"
    return text


def _toml(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, "", ()):
        return ""
    if kinds := _quantities(field):
        return f'`"{field.default:g} {UNITS[kinds[0]]}"`'
    text = _toml(field.default)
    return f"`{text}`" if len(text) < 40 else ""


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * (lines[0].count(" | ") + 1) + "|", *lines[1:]])


def _keys(model: type[BaseModel], but: Collection[str] = ()) -> str:
    rows = []
    for name, field in model.model_fields.items():
        if name in but:
            continue
        if not field.description:
            raise ValueError(f"{model.__module__}.{model.__name__}.{name} has no description")
        value = _VALUES.get((model, name)) or _value(field)
        rows.append((f"`{field.alias or name}`", value, _default(field), field.description))
    return _table(("key", "value", "default", "meaning"), rows)


def plan_keys() -> Iterator[str]:
    yield "# Keys of a plan"
    yield (
        "[Write a plan](../how-to/plans.md) shows how they are used. The `[[step]]` tables have "
        '[their own page](steps.md). Write each quantity in quotes, with its unit: `"12 mm"`.'
    )
    yield "## Top level"
    yield _keys(plan.Plan, but=plan.Plan.model_fields.keys() - {"name"})
    for heading, text, model in (
        ("[specimen]", "See also [specimen types](specimens.md) and [materials](materials.md).", Specimen),
        ("[limits]", "`fence` is an older name of `large_peak_above`, and also works.", plan.Limits),
        ("[guards]", "The [action](../explanation/safety.md#guards) that each guard takes.", plan.Guards),
        ("[control]", "See [holding the peaks](../explanation/peaks.md).", plan.Control),
        ("[measure]", "How the [crack is measured](../how-to/crack-growth.md).", plan.Measure),
        ("[[channel]]", "With several actuators, give one table for each.", plan.Channel),
        ("[[signal]]", "A limit and a plot for any signal of the station.", plan.SignalLimit),
    ):
        yield from (f"## {heading}", text, _keys(model))


def steps() -> Iterator[str]:
    yield "# Step types"
    yield (
        "Each `[[step]]` table of a [plan](../how-to/plans.md) has a `type`. With several actuators, a load is one "
        "value for all, or a list. [How a plan becomes points](../explanation/points.md) has the exact rules."
    )
    yield from ("## Keys of every step", _keys(Step))
    yield "## Speed"
    yield "A cycling step that gives neither `frequency` nor `rate` takes both from the step before."
    yield _keys(Cycling, but=Step.model_fields)
    for name in BUILT_IN:
        kind = step_type(name)
        cycles = issubclass(kind, Cycling)
        yield from (f"## {name}", inspect.cleandoc(kind.__doc__ or ""))
        yield _keys(kind, but=(Cycling if cycles else Step).model_fields)
        remarks = ["It takes the keys of [speed](#speed)."] if cycles else []
        if kind.ENDS and "until" in kind.model_fields:
            ends = ", ".join(f"`{end}`" for end in Until.model_fields if end in kind.ENDS)
            remarks.append(f"Its `until` takes {ends}.")
        if remarks:
            yield " ".join(remarks)
    for heading, model in (("until", Until), ("every", Every), ("quiet", Quiet)):
        yield from (f"## {heading}", inspect.cleandoc(model.__doc__ or ""), _keys(model))


def station_keys() -> Iterator[str]:
    yield "# Keys of a station"
    yield (
        "[Stations](stations.md) shows how they are used. "
        'Write each quantity in quotes, with its unit: `"25 kN"`.'
    )
    yield "## Top level"
    yield _keys(station.Station, but=station.Station.model_fields.keys() - {"name", "simulated"})
    yield "## The controller and each gauge"
    yield "Each driver has [its own options](driver-options.md)."
    yield _keys(station.Instrument)
    for heading, text, model in (
        ("[controller]", "It also takes the keys above.", station.ControllerEntry),
        (
            "[[actuator]]",
            "One for each capacity, in the order of the plan's channels.",
            station.ActuatorEntry,
        ),
        ("[[signal]]", "Its value is `per_volt` × volts, less `zero`.", station.SignalEntry),
        ("[[gauge]]", "The value of a [gauge](gauges.md) is `scale * (reading - zero)`.", station.GaugeEntry),
        ("[[instrument]]", "A certificate, for [the report](../how-to/report.md).", CalibratedInstrument),
        ("[commission]", "See [commissioning](../how-to/commissioning.md).", station.Commission),
        ("[backup]", "A backup can be read and verified, but not resumed.", station.Backup),
        ("[notify]", "[Messages to people](../how-to/lab.md). This table stays out of the record.", Notify),
        ("[mqtt]", "The lab's [broker](mqtt.md). This table stays out of the record.", Mqtt),
    ):
        shared = station.Instrument.model_fields if issubclass(model, station.Instrument) else ()
        yield from (f"## {heading}", text, _keys(model, but=shared))


def driver_options() -> Iterator[str]:
    yield "# Options of the drivers"
    yield "They go in the `options` table of the [controller or gauge](station-keys.md#the-controller-and-each-gauge)."
    drivers = [
        (name, f"A [controller](../how-to/{name}.md).", registry.controller_driver(name).options)
        for name in registry.CONTROLLERS
    ] + [
        (name, f"A [gauge](gauges.md#{name}).", registry.gauge_driver(name).options)
        for name in registry.GAUGES
    ]
    for name, text, options in drivers:
        yield from (f"## {name}", text, _keys(options) if options else "It has no options.")


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        if not inner.hidden:
            yield from _commands(f"{name} {word}", inner)


def _parameter(command: str, parameter: Any) -> tuple[str, str]:
    if not parameter.help:
        raise ValueError(f"{command}: {parameter.name} has no help")
    text = parameter.help.replace("*", r"\*")
    if choices := _choices(parameter):
        text += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    default = parameter.default.value if isinstance(parameter.default, Enum) else parameter.default
    if isinstance(default, str | int | float) and not isinstance(default, bool) and default != "":
        text += f" [default: {default}]"
    text = re.sub(r"\[default: (.*?)\]\.?", r"Default: \1.", text)
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name).upper()
        return f"`{name}`", text if parameter.required else f"Optional. {text}"
    flags = ", ".join(f"`{flag}`" for flag in [*parameter.opts, *parameter.secondary_opts])
    value = "" if parameter.is_flag else f" {parameter.metavar or 'VALUE'}"
    return flags + value, f"Required. {text}" if parameter.required else text


def _choices(parameter: Any) -> list[object]:
    for part in _parts(parameter.type_descriptor.annotation):
        if get_origin(part) is Literal:
            return list(get_args(part))
        if isinstance(part, type) and issubclass(part, Enum):
            return [member.value for member in part]
    return []


def commands() -> Iterator[str]:
    found = list(_commands("rig", get_command(app)))
    yield "# Commands"
    yield "`--help` prints the same for each. See also [exit statuses and JSON](exit-status.md)."
    yield ", ".join(f"[{name[4:]}](#{name.replace(' ', '-')})" for name, _ in found[1:])
    for name, command in found:
        yield from (f"## {name}", inspect.cleandoc(command.help))
        if rows := [_parameter(name, each) for each in command.params if not each.hidden]:
            yield _table(("give", "meaning"), rows)


def pages() -> dict[Path, str]:
    """Each generated page, and the text that it should have."""
    return {
        FOLDER / f"{page.__name__.replace('_', '-')}.md": "\n\n".join([_NOTICE, *page()]) + "\n"
        for page in (plan_keys, steps, station_keys, driver_options, commands)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
