"""Gathers what the report shows, and fills in its template."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rig.engine.entries import timestamp
from rig.plan.extremes import full_range
from rig.record.reader import Record
from rig.results.audit.verdict import LONG_STOP_SECONDS, verify
from rig.results.delays import overload_delays
from rig.results.forecast import forecast_of
from rig.results.markers import markers
from rig.results.reduction.curve import Curve, Method, curve_of, law_text
from rig.results.reduction.legs import Surface
from rig.results.report import plots, wording
from spectra.formats.writing import replacing

_ROWS = 200  # of a table that can grow with the test; `rig export` has them all


def write_report(paths: list[Path], output: Path, method: Method = "secant", surface: Surface = None) -> bool:
    """Returns whether every record passed its audit."""
    records = [Record(path) for path in paths]
    tests = [_test(record, method, surface) for record in records]
    simulated = any(test["summary"]["simulated"] for test in tests)
    cracked = [record for record in records if record.programme.geometry]
    curves = [(test["plan"].specimen.id, test["curve"]) for test in tests if test["curve"].parts]
    pooled = Curve()
    for _, curve in curves:
        for part in curve.parts:
            pooled.include(*part)
    fit = pooled.paris() if curves else None
    environment = Environment(
        loader=PackageLoader("rig.results.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"n": _number, "when": lambda text: text[:19].replace("T", " ")}
    page = environment.get_template("report.html").render(
        tests=tests,
        simulated=simulated,
        written=timestamp(time.time()),
        method=method,
        rows=_ROWS,
        long_stop=LONG_STOP_SECONDS,
        lengths=plots.embedded(plots.crack_lengths(cracked, simulated)) if cracked else None,
        rates=plots.embedded(plots.growth_rates(curves, fit, simulated)) if curves else None,
        law=law_text(fit) if fit else None,
    )
    with replacing(output) as draft:
        draft.write_text(page, encoding="utf-8")
    return all(test["verdict"].ok for test in tests)


def _number(value: Any, form: str = ",") -> str:
    return "" if value is None else format(value, form)


def _test(record: Record, method: Method, surface: Surface) -> dict[str, Any]:
    programme, summary = record.programme, record.summary()
    curve = curve_of(record, method, surface) if programme.geometry else Curve()
    rates = list(curve.table())[1:]
    picture = None
    if summary["points"]:
        figure = plots.loading(
            plots.envelope(record), summary["cycles"], full_range(programme)[0], summary["simulated"]
        )
        picture = plots.embedded(figure)
    sql = "select gauge, count(*) n, min(value) low, avg(value) mean, max(value) high from gauges group by gauge"
    return {
        "file": record.path.name,
        "plan": programme.plan,
        "plan_text": programme.source.text,
        "summary": summary,
        "verdict": verify(record.path),
        "created": record.fact("created"),
        "specimen": wording.specimen_pairs(programme),
        "station": wording.station_pairs(record.fact("station"), record.fact("identity")),
        "commissioning": wording.flattened(record.fact("commissioning")),
        "versions": record.fact("versions"),
        "steps": [wording.step_row(stage) for stage in programme.stages],
        "limits": list(zip(programme.channel_names, programme.low, programme.high, strict=True)),
        "plan_notes": record.fact("notes") or [],
        "loading": picture,
        "forecast": forecast_of(record) if summary["state"] != "finished" else None,
        "curve": curve,
        "rates": rates,
        "flags": Counter(flag for _, part in curve.parts for flags in part.flags for flag in flags),
        "threshold": curve.threshold(),
        "delays": overload_delays(record) if len(record.events("step")) < 10 * _ROWS else [],
        "markers": list(markers(record))[1:],
        "moves": record.query("select why, count(*) n from moves group by why order by min(id)"),
        "gauges": record.query(sql),
        "notes": record.events("note", "operator", "amendment"),
        "warnings": record.events("warning", "station", "modulus"),
        "sequences": record.query("select digest from sequences"),
    }
