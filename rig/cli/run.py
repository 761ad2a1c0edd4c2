"""`rig run`."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.check import PlanFile, StationOption, describe, dry_run_on, dry_run_text
from rig.cli.control import Acknowledge, summary_text
from rig.cli.detach import flags_of, has_terminal, serve_and_watch
from rig.cli.output import Json, Status, Yes, compile_notice, confirm, result, say
from rig.cli.simulate import FaultTexts, FrameName, Ideal, LedgerFile, Seed, Speed, pace_of, starting_own_rig
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.plan.programme import Programme
    from rig.service.session import Session
    from rig.station.model import StationFile

Headless = Annotated[bool, typer.Option("--headless", help="Stay in the foreground, with no dashboard.")]
#: As --headless, but a trip waits for someone to attach.
Service = Annotated[bool, typer.Option("--service", hidden=True)]

_MODEL_POINTS = 60_000_000  # the dry run before a test gives up here


def new_record_name(specimen: str) -> Path:
    from rig.record.file import file_name

    return Path(f"{file_name(specimen)}-{time.strftime('%Y%m%d-%H%M%S')}.db")


def conclude(snapshot: dict[str, Any], record: Path, as_json: bool) -> None:
    """Print how the test stands, and leave with its exit status."""
    result(snapshot | {"record": str(record)}, f"{summary_text(snapshot)}\nrecord: {record}", as_json)
    going_on = snapshot.get("live") and snapshot["state"] != "tripped"
    finished = snapshot["state"] == "finished" and snapshot.get("sealed", True)  # format 1 does not say
    raise typer.Exit(Status.DONE if finished or going_on else Status.CUT_SHORT)


def run(
    plan: PlanFile,
    station: StationOption = None,
    record: Annotated[
        Path | None, typer.Option(help="The record to write. [default: the specimen's id and the time]")
    ] = None,
    headless: Headless = False,
    yes: Yes = False,
    acknowledge: Acknowledge = False,
    start_again: Annotated[
        bool,
        typer.Option(
            "--start-again", help="Start from the beginning, although this specimen has an unfinished test."
        ),
    ] = False,
    frame: FrameName = None,
    speed: Speed = None,
    seed: Seed = None,
    ideal: Ideal = False,
    ledger: LedgerFile = None,
    fault: FaultTexts = None,
    service: Service = False,
    as_json: Json = False,
) -> None:
    """Run a plan. Without --station, it runs on a simulated rig."""
    from rig.plan.loading import load_plan
    from rig.record.writer import refuse_existing
    from rig.station.model import load_station

    simulation: dict[str, Any] = {
        "frame": frame,
        "speed": speed,
        "seed": seed,
        "ideal": ideal,
        "ledger": ledger,
        "fault": fault,
    }
    if station and (given := flags_of(**simulation)):
        raise InputError(f"{given[0]} is for the simulated rig: with --station, give it to `rig sim`")
    pace_of(speed)
    if record:
        refuse_existing(record)
    notes: list[str] = []
    with compile_notice():
        programme = load_plan(plan, notes)
    record = record or new_record_name(programme.plan.specimen.id)
    if headless or service or as_json or not has_terminal():
        conclude(
            run_here(programme, notes, station, record, yes, service, acknowledge, start_again, **simulation),
            record,
            as_json,
        )
    say(describe(programme, notes, station)[1])
    confirm(_question(programme, station is None or load_station(station).station.simulated), yes)
    conclude(
        serve_and_watch(
            record,
            [
                "run",
                plan,
                *flags_of(
                    station=station,
                    record=record,
                    acknowledge=acknowledge,
                    start_again=start_again,
                    **simulation,
                ),
            ],
        ),
        record,
        False,
    )


def _question(programme: "Programme", simulated: bool) -> str:
    return (
        f"Arm the {'SIMULATED rig' if simulated else 'rig'}, and load specimen {programme.plan.specimen.id}?"
    )


def run_here(
    programme: "Programme",
    notes: list[str],
    station: Path | None,
    record: Path,
    yes: bool,
    attended: bool = False,
    acknowledge: bool = False,
    start_again: bool = False,
    frame: str | None = None,
    speed: str | None = None,
    seed: int | None = None,
    ideal: bool = False,
    ledger: Path | None = None,
    fault: list[str] | None = None,
) -> dict[str, Any]:
    """Run a new test in this process, and return its last snapshot."""
    from rig.cli.mounting import design_of
    from rig.service.session import Session
    from rig.station.model import load_station

    with ExitStack() as stack:
        design = None if station else design_of(programme, seed or 0, ideal, frame)
        own = design and stack.enter_context(starting_own_rig(design, speed, ledger, fault or [], record))
        file = load_station(station) if station else None
        model, text = modelled(programme, file)
        if file is None:
            assert own
            file = load_station(own.station())
        session = stack.enter_context(Session(programme, file, own_rig=station is None))
        say("\n".join([f"{programme.plan.name}", text, *(f"note: {note}" for note in notes + session.notes)]))
        refusals = [] if start_again else list(filter(None, [session.unfinished()]))
        if (cause := session.latched()) and not acknowledge:
            refusals.append(
                f"the controller is still tripped ({cause}). Look into it, then give --acknowledge"
            )
        if refusals:
            raise InputError(". Also, ".join(refusals), station)
        confirm(_question(programme, session.simulated), yes)
        simulation = design and {"design": design, "speed": speed}
        session.create(record, {"model": model, "simulation": simulation, "notes": notes}, attended)
        session.loop.order("continue", "command line", "arm")
        return show_run(session)


def modelled(programme: "Programme", file: "StationFile | None") -> tuple[dict[str, Any], str]:
    """A dry run, for the record and in words."""
    from rig.results.forecast import model_fact
    from rig.station.check import check_station

    if file:
        check_station(programme, file)
    found = dry_run_on(programme, file, _MODEL_POINTS)
    return model_fact(programme, found), dry_run_text(programme, found)


def show_run(session: "Session") -> dict[str, Any]:
    """Run the test with its progress on standard error."""
    from rig.cli.progress import showing_progress
    from rig.service.hosting import host

    with showing_progress(session.board):
        return host(session)
