"""Additions to a record whose test is not running. It is sealed again only if it was sealed before."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rig.engine.entries import Entries
from rig.engine.measuring import Measurer
from rig.record.optical import place_of_reading
from rig.record.writer import Writer
from spectra.errors import InputError


@contextmanager
def _adding(path: Path, kind: str, message: str, by: str) -> Iterator[tuple[Writer, Entries]]:
    with closing(Writer(path)) as writer:
        standing, entries = writer.standing(), Entries()
        yield writer, entries
        entries.log(standing.summary["points"], standing.summary["cycles"], kind, message, by=by)
        writer.commit(entries, standing, seal=writer.is_sealed())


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
