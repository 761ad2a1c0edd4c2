"""Gathers what the report shows, and fills in its template."""

import math
import time
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rig.engine.entries import timestamp
from rig.record.reader import Record
from rig.results.audit.verdict import LONG_STOP_SECONDS, verify
from rig.results.cycles import sampled_cycles
from rig.results.life import life_of
from rig.results.reduction.curve import Curve, curve_in_flights, curve_of
from rig.results.report import growth, instruments, kinds, plots, signals, wording
from rig.results.report.choices import Choices
from rig.results.report.coupons import series_section
from rig.results.report.details import Details
from rig.results.report.section import Section
from rig.run.outcome import outcome_text
from spectra.formats.writing import replacing

_ROWS = 200  # of a table that can grow with the test; `rig export` has them all
_VERDICTS = ("proved", "unproved", "failed")


def write_report(paths: list[Path], output: Path, details: Details, choices: Choices) -> str:
    """Returns the worst of the records' verdicts."""
    records, units = [Record(path) for path in paths], choices.units
    tests = [_test(record, details, choices) for record in records]
    simulated = any(test["summary"]["simulated"] for test in tests)
    environment = Environment(
        loader=PackageLoader("rig.results.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "n": _number,
        "measure": lambda value, form, unit: (
            "" if value is None else _number(units.value(value, unit) if unit else value, form)
        ),
        "u": units.text,
        "sentence": lambda text: text if text.endswith((".", "?")) else f"{text}.",
        "when": lambda text: text[:19].replace("T", " "),
        "picture": lambda figure: plots.embedded(figure, units),
        "css": lambda text: "".join(f"\\{ord(letter):06x}" for letter in text),
    }
    page = environment.get_template("report.html").render(
        tests=tests,
        together=_together(records, [test["curve"] for test in tests], choices, simulated),
        details=details,
        units=units,
        methods=list(dict.fromkeys(method for test in tests for method in test["methods"])),
        overdue=list(dict.fromkeys(name for test in tests for name in test["overdue"])),
        testers=list(dict.fromkeys(person for test in tests for person in test["testers"])),
        simulated=simulated,
        written=timestamp(time.time()),
        rows=_ROWS,
        long_stop=LONG_STOP_SECONDS,
    )
    with replacing(output) as draft:
        draft.write_text(page, encoding="utf-8")
    return max((str(test["verdict"].verdict) for test in tests), key=_VERDICTS.index)


def _number(value: Any, form: str = ",") -> str:
    return "" if value is None or math.isnan(value) else format(value, form).rstrip(".")


def _together(records: list[Record], curves: list[Curve], choices: Choices, simulated: bool) -> list[Section]:
    """The results that all the tests give together."""
    sections, pooled = [], Curve()
    if growing := list(filter(growth.grows_crack, records)):
        sections.append(growth.lengths_section(growing, simulated))
    for curve in curves:
        for part in curve.parts:
            pooled.include(*part)
    for curve in (pooled, curve_in_flights(growing, None, None, choices.surface, choices.method)):
        if curve.parts:
            sections.append(growth.rates_section(curve, choices, simulated))
    coupons = [
        record for record in records if not record.programme.geometry and record.programme.channels == 1
    ]
    if len(coupons) > 1:
        sections.append(series_section(coupons, choices.units))
    return sections


def _test(record: Record, details: Details, choices: Choices) -> dict[str, Any]:
    programme, summary, cycles = record.programme, record.summary(), sampled_cycles(record)
    results, curve, toughness = list[Section](), Curve(), None
    if any(stage.step.measures_toughness for stage in programme.stages):
        section, toughness = kinds.toughness_section(record, choices)
        results.append(section)
    if growth.grows_crack(record):
        curve = curve_of(record, choices.method, choices.surface, with_openings=True)
        results += growth.own_sections(record, curve)
    if programme.modes[0] == "strain":
        results.append(kinds.strain_section(record, cycles))
    elif programme.modes[0] == "displacement":
        results.append(kinds.displacement_section(record, cycles))
    results += [kinds.timed_section(record, stage) for stage in programme.stages if stage.timed]
    used = instruments.instruments_of(record, details)
    loading, equipment = [], [instruments.instruments_section(record, used)]
    if summary["points"]:
        found = signals.envelope(record)
        loading.append(signals.actuators_section(record, found, choices.units))
        loading.append(signals.signals_section(record, found, cycles, choices.units))
        equipment.append(instruments.uncertainty_section(record, used, found, curve, toughness, choices))
    actions = wording.actions(record, details.people)
    methods = [section.method for section in results if section.method]
    return {
        "file": record.path.name,
        "plan": programme.plan,
        "plan_text": programme.source.text,
        "summary": summary,
        "outcome": outcome_text(summary) or f"{summary['state']}, not finished",
        "cycles": life_of(record),
        "result": "; ".join(section.result for section in results if section.result)
        or wording.loading_text(programme) + wording.passes_text(programme, summary),
        "methods": methods or [f"fatigue in {' and '.join(dict.fromkeys(programme.modes))} control"],
        "verdict": verify(record.path),
        "created": record.fact("created"),
        "ended": timestamp(summary["time"]) if summary.get("time") else record.fact("created"),
        "specimen": wording.specimen_pairs(programme, choices.units),
        "station": wording.station_pairs(record.fact("station"), record.fact("identity"), choices.units),
        "results": results,
        "loading": loading,
        "equipment": [*equipment, instruments.commissioning_section(record)],
        "versions": record.fact("versions"),
        "steps": [wording.step_row(stage, choices.units) for stage in programme.stages],
        "plan_notes": record.fact("notes") or [],
        "curve": curve,
        "rates": growth.rates_table(curve),
        "moves": record.query("select why, count(*) n from moves group by why order by min(id)"),
        "overdue": instruments.overdue(record, used),
        "station_failed": (record.fact("commissioning") or {}).get("ok") is False,
        "actions": actions,
        "testers": filter(
            None, [programme.plan.specimen.operator, *(action["person"] for action in actions[:1])]
        ),
        "amendments": sum(action["kind"] == "amendment" for action in actions),
        "warnings": record.events("warning", "station", "modulus", "jump"),
        "sequences": record.query("select digest from sequences"),
    }
