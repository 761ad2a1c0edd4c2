"""`rig series`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rig.cli.check import PlanFile, StationOption
from rig.cli.output import Json, Status, Yes, compile_notice, confirm, result, say
from rig.cli.run import run_here
from rig.cli.simulate import Ideal, Seed, Speed
from spectra.errors import InputError


def series(
    plan: PlanFile,
    table: Annotated[
        Path,
        typer.Argument(help='Columns "specimen", and "peak" or "amplitude" in (MPa), (kN), (mm) or (%).'),
    ],
    records: Annotated[Path, typer.Option(help="The folder for a record of each coupon.")] = Path("series"),
    station: StationOption = None,
    yes: Yes = False,
    speed: Speed = None,
    seed: Seed = None,
    ideal: Ideal = False,
    as_json: Json = False,
) -> None:
    """Run one plan on each coupon of a table. Run it again to go on with those that remain."""
    from rig.record.file import file_name, read_summary
    from rig.results.series import programme_for, read_series
    from rig.run.outcome import outcome_text
    from rig.station.check import check_station
    from rig.station.model import load_station

    if station and (yes or speed or ideal or seed is not None):
        raise InputError(
            "on a station a person mounts each coupon, so --yes and the simulator's options do not apply"
        )
    notes: list[str] = []
    tests = []
    for coupon in read_series(table):  # every row is checked before the first is run
        try:
            with compile_notice():
                programme = programme_for(plan, coupon, notes)
            notes += check_station(programme, load_station(station)) if station else []
        except InputError as error:
            raise InputError(f"for {coupon.id}, {error}", table, coupon.place) from None
        tests.append((coupon, programme, records / f"{file_name(coupon.id)}.db"))
    records.mkdir(parents=True, exist_ok=True)
    rows: list[dict[str, Any]] = []
    lines = []
    for number, (coupon, programme, record) in enumerate(tests):
        if not record.exists():
            confirm(
                f"Mount coupon {coupon.id}, {number + 1} of {len(tests)}. Is it mounted, and the frame clear?",
                yes,
            )
            own: dict[str, Any] = (
                {} if station else {"speed": speed, "seed": (seed or 0) * 10_000 + number, "ideal": ideal}
            )
            run_here(programme, list(dict.fromkeys(notes)), station, record, True, acknowledge=True, **own)
        summary = read_summary(record)
        ending = outcome_text(summary) or summary["state"]
        cycle = summary.get("outcome_cycle") or summary["cycles"]
        lines.append(f"{'SIMULATED  ' * summary['simulated']}{coupon.id}: {ending}, at cycle {cycle:,}")
        keys = ("state", "outcome", "outcome_cycle", "simulated")
        rows.append({"specimen": coupon.id, "record": str(record), **{key: summary.get(key) for key in keys}})
        if summary["state"] != "finished" and summary.get("outcome") != "failed":
            say(
                f"{coupon.id} is {summary['state']}. `rig resume {record}` goes on with it, or take its row out."
            )
            break
    result({"coupons": rows}, "\n".join([*lines, f"Next: rig life fit {records}"]), as_json)
    whole = len(rows) == len(tests) and rows[-1]["outcome"] in ("failed", "run-out")
    raise typer.Exit(Status.DONE if whole else Status.FAULT)
