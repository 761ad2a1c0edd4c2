"""`rig check`: all that can be said of a plan before the load is on."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.output import Json, compile_notice, result
from rig.service.wording import duration_text

if TYPE_CHECKING:
    from rig.engine.dry_run import DryRun
    from rig.plan.programme import Programme
    from rig.station.model import StationFile

PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file (.toml).")]
StationOption = Annotated[
    Path | None, typer.Option("--station", help="A station file, which says what is wired up.")
]

_ENDS = {
    "complete": "",
    "failure": ", when the specimen fails",
    "look-ahead": ", when the look-ahead guard holds the test short of fracture",
}


def dry_run_on(programme: "Programme", file: "StationFile | None", most: int | None = None) -> "DryRun":
    """A dry run within the station's capacity and speed, which gives up after `most` points."""
    import numpy as np

    from drivers.registry import controller_driver
    from rig.engine.dry_run import MAX_POINTS, dry_run
    from rig.station.speed import Ability

    capacity = fastest = None
    if file:
        identity = controller_driver(file.station.controller.driver).declare(file.station.wiring)
        capacity, fastest = (
            np.array(file.station.controller.capacity),
            Ability.of(programme, file, identity).fastest(),
        )
    with compile_notice():
        return dry_run(programme, capacity=capacity, most=most or MAX_POINTS, fastest=fastest)


def dry_run_text(programme: "Programme", run: "DryRun") -> str:
    from rig.plan.extremes import planned_extremes
    from rig.plan.values import level_text

    lowest, highest = planned_extremes(programme)
    if run.end != "unknown" and run.lowest is not None and run.highest is not None:
        lowest, highest = run.lowest, run.highest
    names = programme.channel_names if programme.plan.channel else programme.modes
    lines = [
        f"{name}: {level_text(low, mode, 5).split()[0]} to {level_text(high, mode, 5)}"
        for name, mode, low, high in zip(names, programme.modes, lowest, highest, strict=True)
    ]
    size = f"{run.points:,} points, {run.cycles:,} cycles, {duration_text(run.seconds)}"
    crack = f"; crack {run.crack:.2f} mm by the model" if run.crack is not None else ""
    if run.end != "unknown":
        lines.append(f"forecast: {size}{_ENDS[run.end]}{crack}")
    elif run.points:
        lines.append(f"forecast: not over after {size}{crack}")
    elif not programme.in_force[0]:
        lines.append(
            f"no forecast: in {programme.modes[0]} control, the specimen decides when the test will end"
        )
    else:
        lines.append("no forecast: the material has no law to say when the test will end")
    if run.large_peaks:
        lines.append(f"{run.large_peaks:,} large peak(s): each is sent alone")
    return "\n".join([*lines, *(f"note: {doubt}" for doubt in run.doubts)])


def describe(programme: "Programme", notes: list[str], station: Path | None) -> tuple[dict[str, Any], str]:
    """Raises the first fault, or returns the findings as data and as text."""
    import numpy as np

    from rig.plan.extremes import planned_extremes
    from rig.service.outlets import check_outlets
    from rig.station.check import check_station
    from rig.station.model import load_station
    from rig.station.timing import fastest_timings

    file = load_station(station) if station else None
    if file:
        check_outlets(file)
    notes = notes + (check_station(programme, file) if file else [])
    run = dry_run_on(programme, file)
    known = run.end != "unknown"
    lowest, highest = (run.lowest, run.highest) if known and run.points else planned_extremes(programme)
    assert lowest is not None and highest is not None
    timings = fastest_timings(programme, file) if file else []
    data = {
        "ok": True,
        "name": programme.plan.name,
        "end": run.end,
        **{
            key: getattr(run, key) if known else None
            for key in ("points", "cycles", "seconds", "large_peaks")
        },
        "crack_mm": run.crack if known else None,
        "min_kN": float(np.min(np.compress(programme.in_force, lowest)))
        if programme.in_force.any()
        else None,
        "max_kN": float(np.max(np.compress(programme.in_force, highest)))
        if programme.in_force.any()
        else None,
        "modes": programme.modes,
        "lowest": np.asarray(lowest).tolist(),
        "highest": np.asarray(highest).tolist(),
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
    """Check a plan, and show its extremes, duration and forecast. It connects to nothing."""
    from rig.plan.loading import load_plan

    notes: list[str] = []
    with compile_notice():
        programme = load_plan(plan, notes)
    result(*describe(programme, notes, station), as_json)
