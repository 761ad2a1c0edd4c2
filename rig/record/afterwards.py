"""Additions to a record whose test is not running. It is sealed again only if it was sealed before."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rig.engine.entries import Entries
from rig.engine.measuring import Measurer
from rig.record.optical import place_of_reading, withdrawal_of
from rig.record.writer import Writer
from rig.run.person import person_here
from spectra.errors import InputError


@contextmanager
def _adding(path: Path, kind: str, message: str, by: str) -> Iterator[tuple[Writer, Entries]]:
    with closing(Writer(path)) as writer:
        checkpoint, entries = writer.checkpoint(), Entries()
        yield writer, entries
        entries.log(
            checkpoint.summary["points"],
            checkpoint.summary["cycles"],
            kind,
            message,
            by=by,
            person=person_here(),
        )
        writer.commit(entries, checkpoint, seal=writer.is_sealed())


def add_note(path: Path, text: str, by: str) -> None:
    with _adding(path, "note", text.encode(errors="replace").decode(), by):
        if not text.strip():
            raise InputError("the note is empty")


def add_reading(path: Path, lengths: list[float], pause: int | None, cycles: int | None, by: str) -> None:
    message = f"optical reading: {', '.join(f'{length:g}' for length in lengths)} mm"
    with _adding(path, "operator", message, by) as (writer, entries):
        programme = writer.record.programme
        if (
            fault := Measurer(programme).optical_fault(lengths)
            if programme.geometry
            else "the specimen is plain"
        ):
            raise InputError(fault, path)
        entries.readings.append(place_of_reading(writer.record, lengths, pause, cycles))


def withdraw_reading(path: Path, number: int, reason: str, by: str) -> None:
    with _adding(path, "operator", f"withdraw reading {number}", by) as (writer, entries):
        if not reason.strip():
            raise InputError("give the reason for withdrawing it")
        summary = writer.checkpoint().summary
        message, data = withdrawal_of(writer.record, number, reason.strip().encode(errors="replace").decode())
        entries.log(summary["points"], summary["cycles"], "withdrawal", message, **data)
