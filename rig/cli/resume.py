"""`rig resume` and `rig unload`: taking up a test from its record."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.control import Acknowledge, RecordFile, Uncertain, refuse_unless_unloaded, summary_text
from rig.cli.detach import flags_of, has_terminal, serve_and_watch
from rig.cli.output import Json, Yes, confirm, result, say
from rig.cli.run import Headless, Service, conclude, modelled, show_run
from rig.cli.simulate import LedgerFile, Speed, starting_own_rig
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.plan.programme import Programme
    from rig.record.writer import Writer
    from rig.service.session import Session
    from rig.station.model import StationFile


def resume(
    record: RecordFile,
    station: Annotated[
        Path | None, typer.Option(help="A station file. [default: the station in the record]")
    ] = None,
    headless: Headless = False,
    yes: Yes = False,
    acknowledge: Acknowledge = False,
    uncertain: Uncertain = None,
    amend: Annotated[Path | None, typer.Option(metavar="PLAN", help="Go on with this changed plan.")] = None,
    speed: Speed = None,
    ledger: LedgerFile = None,
    service: Service = False,
    as_json: Json = False,
) -> None:
    """Go on with a test from its record, after a crash, a stop or a trip."""
    if (summary := _summary_unless_backup(record)).pop("closed"):
        if amend:
            raise InputError(
                "is finished, and cannot be amended: start a new test from where it ended", record
            )
        conclude(summary, record, as_json)
    here = headless or service or as_json or not has_terminal()
    with ExitStack() as stack:
        writer = _open(stack, record)
        programme, amendment = _amended(writer, amend)
        session = _reopened(stack, writer, programme, station, speed, ledger, attended=service)
        loop = session.loop
        if loop.run_state.state == "finished":
            loop.order("stop", "command line", "resume: the test is finished, so the load is taken off")
            conclude(show_run(session), record, as_json)
        try:
            say(_certainties(session) + (f"\n{amendment['difference']}" if amendment else ""))
            loop.refuse_to_go_on(acknowledge, uncertain)
            confirm("Check the specimen with one slow load below its last peak, and go on?", yes)
            if here and amendment:
                loop.amend(**amendment)
            if here:
                loop.order(
                    "continue", "command line", "resume: {}", acknowledge=acknowledge, uncertain=uncertain
                )
        except InputError:
            session.close_record()
            raise
        if here:
            conclude(show_run(session), record, as_json)
        session.close_record()
    flags = flags_of(
        station=station, acknowledge=acknowledge, uncertain=uncertain, amend=amend, speed=speed, ledger=ledger
    )
    conclude(serve_and_watch(record, ["resume", record, *flags]), record, False)


def unload(
    record: RecordFile,
    station: Annotated[
        Path | None, typer.Option(help="A station file. [default: the station in the record]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Take the parked load off the specimen of a test that is not running. It can still be resumed."""
    summary = _summary_unless_backup(record)
    if not (summary.pop("closed") and summary.get("unloaded", True)):
        with ExitStack() as stack:
            writer = _open(stack, record)
            session = _reopened(stack, writer, writer.record.programme, station, None, None, attended=False)
            session.loop.order("stop", "command line", "unload: {}")
            summary = show_run(session)
    result(summary, summary_text(summary), as_json)
    refuse_unless_unloaded(summary)


def _open(stack: ExitStack, record: Path) -> "Writer":
    from rig.record.reader import Record
    from rig.record.writer import Writer

    return stack.enter_context(closing(Writer(record, durable=not Record(record).fact("simulation"))))


def _reopened(
    stack: ExitStack,
    writer: "Writer",
    programme: "Programme",
    station: Path | None,
    speed: str | None,
    ledger: Path | None,
    attended: bool,
) -> "Session":
    from rig.service.session import Session

    file = _station_again(stack, writer, station, speed, ledger)
    session = stack.enter_context(Session(programme, file, own_rig=bool(writer.record.fact("simulation"))))
    session.reopen(writer, attended)
    return session


def _summary_unless_backup(record: Path) -> dict[str, Any]:
    """`closed` says that the test is finished and sealed, so there is nothing left to do."""
    from rig.record import chain
    from rig.record.backup import is_backup
    from rig.record.file import read_summary, reading

    summary = read_summary(record)
    with reading(record) as connection:
        closed = summary["state"] == "finished" and chain.ends_in_seal(connection)
    if not closed and is_backup(record):
        raise InputError(
            "is a backup copy, and the test went on after it was made: use the record itself", record
        )
    return summary | {"closed": closed}


def _amended(writer: "Writer", amend: Path | None) -> "tuple[Programme, dict[str, Any] | None]":
    if amend is None:
        return writer.record.programme, None
    from rig.plan.amending import check_amendment
    from rig.plan.cursor import Cursor
    from rig.plan.loading import load_plan

    programme = load_plan(amend)
    # Points that were sent may have been applied, so their steps count as begun.
    cursors = [
        Cursor.restore(writer.checkpoint().engine["cursor"]),
        *(block.cursor for block in writer.blocks()),
    ]
    difference = check_amendment(writer.record.programme, programme, cursors[-1])
    return programme, {"difference": difference, "model": modelled(programme, None)[0]}


def _station_again(
    stack: ExitStack, writer: "Writer", station: Path | None, speed: str | None, ledger: Path | None
) -> "StationFile":
    from rig.station.model import load_station, recorded_station

    record, simulation = writer.record, writer.record.fact("simulation")
    if simulation and station:
        raise InputError(
            "ran on a simulated rig of its own, so it resumes on one: leave --station out", record.path
        )
    if simulation:
        own = starting_own_rig(simulation["design"], speed or simulation["speed"], ledger, [], record.path)
        return load_station(stack.enter_context(own).station())
    if speed or ledger:
        raise InputError("--speed and --ledger are for a test on a simulated rig of its own")
    return (
        load_station(station)
        if station
        else recorded_station(record.fact("station"), Path(record.fact("station_file")))
    )


def _certainties(session: "Session") -> str:
    snapshot = session.board.snapshot
    done, doubt = snapshot["points"], snapshot["uncertain"]
    lines = [summary_text(snapshot | {"uncertain": None, "outcome": None})]
    lines.append(f"certain: {f'points 0 to {done - 1} are' if done else 'no point is'} accounted for")
    if doubt is None:
        lines.append("uncertain: nothing")
    else:
        plan = (
            "choose with --uncertain apply|skip" if doubt["large"] else "they will be skipped, and recorded"
        )
        lines.append(f"uncertain: {doubt['text']} may or may not have been applied; {plan}")
    return "\n".join(lines)
