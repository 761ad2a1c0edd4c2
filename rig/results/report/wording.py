"""A plan, a specimen and a station in the words of a report."""

from collections.abc import Iterator, Mapping
from typing import Any

from rig.plan.programme import Programme, Stage
from rig.record.reader import Record
from rig.results.life import is_constant_amplitude, tested_extremes
from rig.results.report.section import Pairs
from rig.results.report.units import Units

_K = "MPa√m"
_UNITS = dict.fromkeys(
    ("width", "thickness", "diameter", "gauge_length", "crack", "net_thickness", "notch"), "mm"
)
_UNITS |= {"notch_height": "mm", "gauge_span": "mm", "time": "s", "rate": "mm/cycle", "load_drop": "%"}
_UNITS |= dict.fromkeys(("dk", "kmax", "first", "last"), _K)
_ONE = {"cycles": "cycle", "passes": "pass", "flights": "flight"}
_NAMES = {
    "dk": "ΔK",
    "kmax": "Kmax",
    "ratio": "R",
    "crack": "a",
    "load_drop": "load drop",
    "first": "Kmax from",
    "last": "to",
}


def _value(key: str, value: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(_value(key, item) for item in value)
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name} {item}" for name, item in value.items()) + ")"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g} {_UNITS.get(key, '')}".strip() if isinstance(value, float) else f"{value}"


def _phrases(table: Any) -> Iterator[str]:
    for key, value in table or ():
        if value and key in ("cycles", "passes", "flights"):
            yield f"{value:,} {key if value > 1 else _ONE[key]}"
        elif value:
            yield key if value is True else f"{_NAMES.get(key, key)} {_value(key, value)}"


def step_row(stage: Stage, units: Units) -> list[str]:
    step, speed = stage.step, ""
    ends = [*_phrases(stage.until), *([f"{step.rounds} times"] if step.is_group and step.rounds else [])]
    every = "".join(f"; every: {phrase}" for phrase in _phrases(step.every))
    if stage.wave and not stage.timed and (stage.rate is None or getattr(step, "frequency", None)):
        speed = f"{stage.frequency:g} Hz" + (" at most" if stage.auto or stage.rate is not None else "")
    speed = f"auto, {speed}" if stage.auto else speed
    return [
        stage.number,
        stage.name,
        units.text(step.description(stage)),
        speed,
        units.text((" or ".join(ends) + every).lstrip("; ")),
    ]


def loading_text(programme: Programme) -> str:
    """The first actuator's planned levels in a few words, for a test that has no other result than its life."""
    (lowest, highest), section = tested_extremes(programme), programme.plan.specimen.section
    if programme.channels > 1:
        return f"loaded by {', '.join(programme.channel_names)}"
    at = "at" if is_constant_amplitude(programme) else "under varying loads of"
    if section and programme.modes[0] == "force":
        return f"{at} {1000 * lowest / section:.4g} to {1000 * highest / section:.4g} MPa"
    return f"{at} {programme.text(lowest).split()[0]} to {programme.text(highest)}"


def passes_text(programme: Programme, summary: Mapping[str, Any]) -> str:
    """The life in passes, for a plan that is one spectrum."""
    wave = programme.stages[0].wave
    if len(programme.stages) > 1 or wave is None or not programme.stages[0].step.is_variable:
        return ""
    return f", for {wave.pass_at(summary['points']):,} whole passes of the spectrum"


def specimen_pairs(programme: Programme, units: Units) -> Pairs:
    specimen, material = programme.plan.specimen, programme.material
    pairs = {
        key.replace("_", " "): value if isinstance(value, str) else units.text(_value(key, value))
        for key, value in specimen
        if value and key != "gauge"
    }
    if material:
        pairs["material"] = material.name
        pairs["E, yield"] = units.text(
            f"{material.modulus / 1000:.4g} GPa, {material.yield_strength:.4g} MPa"
        )
    if specimen.cod_gauge:
        source = programme.plan.crack_source
        pairs["crack length by"] = f"compliance, {specimen.cod_gauge.position}" if source == "cod" else source
    return list(pairs.items())


def actions(record: Record, people: Mapping[str, str]) -> list[dict[str, Any]]:
    """What people did, each event with its `person` and the way (`by`) that it came."""
    found, given = [], dict[str, Any]()
    for event in reversed(record.events("note", "operator", "amendment", "withdrawal")):
        if (
            "by" in event["data"]
        ):  # an amendment or a withdrawal is written just before the command that made it
            given = event["data"]
        person = given.get("person", "")
        found.append(event | {"person": people.get(person, person), "by": given.get("by", "")})
    return [event for event in reversed(found) if not _repeats_a_withdrawal(event)]


def _repeats_a_withdrawal(event: dict[str, Any]) -> bool:
    return bool(event["kind"] == "operator" and event["message"].startswith("withdraw reading"))


def station_pairs(station: dict[str, Any], identity: dict[str, Any], units: Units) -> Pairs:
    controller = station["controller"]
    pairs = [
        ("station", station.get("name") or "not named"),
        ("controller", f"{identity['name']}, serial {identity['serial'] or 'not given'}"),
        ("link", f"{controller['driver']} at {controller['address']}"),
        ("capacity", units.text(", ".join(f"{force:g} kN" for force in controller["capacity"]))),
    ]
    for gauge in station.get("gauge", ()):
        calibration = f"{gauge['measures']} = {gauge['scale']:g} * (reading - {gauge['zero']:g})"
        pairs.append(
            (gauge["name"], f"{identity['gauges'].get(gauge['name'], gauge['driver'])}; {calibration}")
        )
    return pairs
