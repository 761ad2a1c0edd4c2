"""The commands that reach a running test. None of them loads a numerical library for that."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer

from rig.cli.output import Json, Status, Yes, confirm, result, say
from rig.run.outcome import outcome_text
from rig.run.states import LIVE
from rig.service import client
from rig.service.wording import crack_text, duration_text
from spectra.errors import InputError

RecordFile = Annotated[Path, typer.Argument(metavar="RECORD", help="A test's record (.db).")]
Acknowledge = Annotated[bool, typer.Option("--acknowledge", help="Clear a trip. Find its cause first.")]
Uncertain = Annotated[
    Literal["apply", "skip"] | None,
    typer.Option(help="What to do about a large peak that may or may not have been applied."),
]

_BY = "command line"
_SETTLE_SECONDS = 60.0


def summary_text(snapshot: dict[str, Any]) -> str:
    mark = "SIMULATED  " if snapshot["simulated"] else ""
    lines = [f"{mark}{snapshot['state']}" + (f": {snapshot['reason']}" if snapshot["reason"] else "")]
    lines.append(f"{snapshot['points']:,} points, {snapshot['cycles']:,} cycles{crack_text(snapshot)}")
    age = time.time() - snapshot.get("time", time.time())
    if snapshot["state"] in ("armed", "running", "held") and age > client.STALE_SECONDS:
        lines.append(f"STALE: its process has not reported for {duration_text(age)}")
    if snapshot.get("surplus_cycles"):
        lines.append(f"and {snapshot['surplus_cycles']:g} cycles that the controller ran beyond the count")
    if snapshot["state"] != "finished":
        lines += [f"step {step['number']}: {step['name']}" for step in snapshot.get("steps", [])[-1:]]
        if snapshot["state"] == "running" and snapshot.get("seconds_left"):
            lines.append(f"about {duration_text(snapshot['seconds_left'])} of test time to go")
        if band := snapshot.get("forecast"):
            lines.append("forecast end at {median:,} cycles (5 to 95 %: {low:,} to {high:,})".format(**band))
    if snapshot.get("uncertain"):
        lines.append(f"uncertain: {snapshot['uncertain']['text']}")
    if snapshot.get("outcome"):
        lines.append(f"outcome: {outcome_text(snapshot)}, at cycle {snapshot['outcome_cycle']:,}")
    return "\n".join(lines)


def _not_running(record: Path) -> InputError:
    state = client.status(record)["state"]
    if state in LIVE:
        return InputError(
            f"the test's process does not answer, or is another user's; last seen {state}", record
        )
    way_on = (
        ""
        if state == "finished"
        else "; `rig resume` goes on with it, and `rig unload` takes any parked load off"
    )
    return InputError(f"the test is not running: it is {state}{way_on}", record)


def _order(
    record: Path, command: str, settled: Callable[[dict[str, Any]], bool], as_json: bool, **more: Any
) -> dict[str, Any]:
    """Give a command, wait until it has taken effect and is on disk, and print how the test stands."""
    try:
        snapshot = client.ask(record, command, _BY, **more) | {"live": True}
    except client.NotRunningError:
        raise _not_running(record) from None
    deadline = time.monotonic() + _SETTLE_SECONDS
    while snapshot["live"] or not settled(snapshot):
        if settled(snapshot) and (_is_saved(snapshot) or snapshot["disk_failed"]):
            break
        if time.monotonic() > deadline:
            result(snapshot, summary_text(snapshot), as_json)
            _fail(f"the test has taken the command, and has not carried it out within {_SETTLE_SECONDS:g} s")
        time.sleep(0.02)
        snapshot = client.status(record)
    result(snapshot, summary_text(snapshot), as_json)
    if not _is_saved(snapshot) or snapshot["state"] == "interrupted":
        _fail("this is not in the record: its disk is full, or the test's process has gone")
    return snapshot


def _is_saved(snapshot: dict[str, Any]) -> bool:
    return bool(snapshot.get("saved") in (None, snapshot.get("changes")))


def _fail(why: str) -> NoReturn:
    say(f"not done: {why}")
    raise typer.Exit(Status.FAULT)


def refuse_unless_unloaded(snapshot: dict[str, Any]) -> None:
    """Leave with a fault unless the force was measured to be off, and the record says so."""
    if snapshot["link"] == "lost":
        _fail("the controller cannot be reached, so the load may still be on")
    if not snapshot.get("unloaded", True):
        forces = ", ".join(
            "no reading" if force is None else f"{force:.4g} kN" for force in snapshot["force_kN"]
        )
        _fail(f"the load is still on ({forces}). Take it off at the frame's own controller")
    if not snapshot.get("sealed", True):
        _fail("the load is off, and the record could not be written")


def status(record: RecordFile, as_json: Json = False) -> None:
    """Show a test, running or ended."""
    snapshot = client.status(record)
    result(snapshot, summary_text(snapshot), as_json)


def hold(record: RecordFile, as_json: Json = False) -> None:
    """Hold a running test at its next valley."""
    _order(record, "hold", lambda now: now["state"] not in ("checked", "armed", "running"), as_json)


def stop(record: RecordFile, as_json: Json = False) -> None:
    """Unload to zero and end the process. The record can be resumed."""
    from rig.record.file import is_owned

    refuse_unless_unloaded(
        _order(record, "stop", lambda now: not now["live"] and not is_owned(record), as_json)
    )


def go_on(
    record: RecordFile,
    yes: Yes = False,
    acknowledge: Acknowledge = False,
    uncertain: Uncertain = None,
    as_json: Json = False,
) -> None:
    """Let a held test go on."""
    before = client.status(record)
    if before["live"] and before["state"] == "running":  # nobody is asked, so nothing may be sent
        result(before, summary_text(before), as_json)
        return
    if not before["live"]:
        raise _not_running(record)
    confirm(f"{summary_text(before)}\nPut the load back on?", yes)

    def settled(now: dict[str, Any]) -> bool:
        return now["state"] != "armed" and not now.get("going")

    answers = {"acknowledge": acknowledge, "uncertain": uncertain, "changes": before.get("changes")}
    after = _order(record, "continue", settled, as_json, **answers)
    if after["state"] not in ("running", "finished") and after["points"] == before["points"]:
        _fail(f"the test is {after['state']}, and has not gone on")


def note(
    record: RecordFile,
    text: Annotated[str, typer.Argument(help="The note, in quotes.")],
    as_json: Json = False,
) -> None:
    """Add a note to a record, running or ended."""
    if client.status(record)["live"]:
        _order(record, "note", lambda _: True, as_json, text=text)
    else:
        from rig.record.afterwards import add_note

        add_note(record, text, _BY)
        status(record, as_json)


def reading(
    record: RecordFile,
    lengths: Annotated[
        list[str] | None, typer.Argument(help='One, two or four lengths a, such as "24.1 mm" or 24.1mm.')
    ] = None,
    pause: Annotated[int | None, typer.Option(help="Taken at this pause, counting from 1.")] = None,
    cycles: Annotated[int | None, typer.Option(help="Taken at this count of cycles.")] = None,
    confirmed: Annotated[
        bool,
        typer.Option("--confirm", help="Accept a reading that makes the crack shorter, or changes the load."),
    ] = False,
    withdraw: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Withdraw this optical reading, counting from 1.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Why it is withdrawn.")] = None,
    as_json: Json = False,
) -> None:
    """Enter an optical crack reading, taken now or earlier; or withdraw one, which stays in the record."""
    from spectra.units import quantity

    if bool(lengths) == (withdraw is not None) or (withdraw is None) != (reason is None):
        raise InputError("give the lengths; or give --withdraw NUMBER with a --reason")
    values = [quantity(length, "length") for length in lengths or ()]
    if client.status(record)["live"]:
        if withdraw is None:
            _order(
                record,
                "reading",
                lambda _: True,
                as_json,
                lengths=values,
                pause=pause,
                cycles=cycles,
                confirm=confirmed,
            )
        else:
            _order(record, "withdraw", lambda _: True, as_json, reading=withdraw, reason=reason)
        return
    from rig.record.afterwards import add_reading, withdraw_reading

    if withdraw is None:
        add_reading(record, values, pause, cycles, _BY)
    else:
        withdraw_reading(record, withdraw, reason or "", _BY)
    status(record, as_json)
