"""`rig check`: all that can be said of a plan before the load is on."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.output import Json, compile_notice, duration_text, result

if TYPE_CHECKING:
    from rig.engine.dry_run import DryRun
    from rig.plan.programme import Programme

PlanFile = Annotated[Path, typer.Argument(metavar="PLAN")]
StationOption = Annotated[Path | None, typer.Option("--station", help="What is wired up.")]

_ENDS = {
    "complete": "",
    "failure": ", when the specimen fails",
    "look-ahead": ", when the look-ahead guard holds the test short of fracture",
}


def dry_run_text(programme: "Programme", run: "DryRun") -> str:
    from rig.plan.extremes import force_extremes

    lowest, highest = force_extremes(programme)
    if run.end != "unknown" and run.lowest is not None and run.highest is not None:
        lowest, highest = run.lowest, run.highest
    lines = [
        f"{name}: {a:.5g} to {b:.5g} kN"
        for name, a, b in zip(programme.channel_names, lowest, highest, strict=True)
    ]
    size = f"{run.points:,} points, {run.cycles:,} cycles, {duration_text(run.seconds)}"
    crack = f"; crack {run.crack:.2f} mm by the model" if run.crack is not None else ""
    if run.end != "unknown":
        lines.append(f"forecast: {size}{_ENDS[run.end]}{crack}")
    elif run.points:
        lines.append(f"forecast: not over after {size}{crack}")
    else:
        lines.append("no forecast: the material has no law to say when the test will end")
    lines += [f"{run.large_peaks:,} large peaks travel alone"] * bool(run.large_peaks)
    return "\n".join([*lines, *(f"note: {doubt}" for doubt in run.doubts)])


def describe(programme: "Programme", notes: list[str], station: Path | None) -> tuple[dict[str, Any], str]:
    """Raises the first fault, or returns the findings as data and as text."""
    import numpy as np

    from rig.engine.dry_run import dry_run
    from rig.plan.extremes import force_extremes
    from rig.service.outlets import check_outlets
    from rig.station.check import check_station
    from rig.station.model import load_station
    from rig.station.timing import fastest_timings

    file = load_station(station) if station else None
    if file:
        check_outlets(file)
    notes = notes + (check_station(programme, file) if file else [])
    with compile_notice():
        run = dry_run(programme, capacity=np.array(file.station.controller.capacity) if file else None)
    known = run.end != "unknown"
    lowest, highest = (run.lowest, run.highest) if known and run.points else force_extremes(programme)
    timings = fastest_timings(programme, file.station) if file else []
    data = {
        "ok": True,
        "name": programme.plan.name,
        "end": run.end,
        **{
            key: getattr(run, key) if known else None
            for key in ("points", "cycles", "seconds", "large_peaks")
        },
        "crack_mm": run.crack if known else None,
        "min_kN": float(np.min(lowest if lowest is not None else 0)),
        "max_kN": float(np.max(highest if highest is not None else 0)),
        "fastest": [timing._asdict() for timing in timings],
        "notes": [*run.doubts, *notes],
    }
    lines = [
        programme.plan.name,
        dry_run_text(programme, run),
        *map(str, timings),
        *(f"note: {n}" for n in notes),
    ]
    return data, "\n".join(lines)


def check(plan: PlanFile, station: StationOption = None, as_json: Json = False) -> None:
    """Refuse what can be refused, and show a plan's extremes, duration and forecast. Connects to nothing."""
    from rig.plan.loading import load_plan

    notes: list[str] = []
    with compile_notice():
        programme = load_plan(plan, notes)
    result(*describe(programme, notes, station), as_json)
