"""Writes a record, as its one owner. When `commit` returns, a power cut loses nothing of it."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock

from drivers.native.messages import Rows
from rig.engine.entries import Block, Entries
from rig.plan.points import Mark, count_marked
from rig.plan.programme import Programme
from rig.record import chain, chunks, programmes, schema
from rig.record.file import connect, own
from rig.record.reader import Record
from spectra.errors import InputError

CHUNK_POINTS = 20_000
_ROOM = 8 << 20  # bytes: more than SQLite's cache holds, so that a trial reaches the disk


class DiskError(InputError):
    """Nothing of a commit was written, and the record is as it was before."""


class Standing(NamedTuple):
    """Where the test stands: for people, for the engine and for the runner."""

    summary: dict[str, Any]
    engine: dict[str, Any]
    run: dict[str, Any]


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(
            "already exists, and a record is never overwritten: resume it, or name another", path
        )
    if not path.parent.is_dir():
        raise InputError("its folder does not exist", path)


class Writer:
    def __init__(self, path: Path, lock: FileLock | None = None) -> None:
        self.record = Record(path)
        self.path, self._lock = path, lock or own(path)
        self._connection = connect(path)
        self._connection.execute("pragma synchronous = full")
        self._connection.execute("pragma fullfsync = on")  # macOS's plain fsync stops at the drive's cache
        self._connection.execute(f"pragma journal_size_limit = {1 << 24}")
        self._connection.execute("pragma secure_delete = off")
        # After a crash people copy the one file and leave its log behind, so each commit goes on into the file.
        self._connection.execute("pragma wal_autocheckpoint = 1")
        self._resolution: float = self.record.fact("resolution")
        self._folded, self._folded_cycles, self._unfolded = self.record.tail(self._connection)
        # The first commit after a seal adds a link. So a seal that is last and does not hold is an alteration.
        self._sealed = chain.is_sealed(self._connection)
        if (not self._sealed and chain.ends_in_seal(self._connection)) or not chain.facts_hold(
            self._connection
        ):
            self.close()
            raise InputError("has been altered, so nothing more is done with it: see `rig verify`", path)

    @classmethod
    def create(
        cls, path: Path, programme: Programme, facts: Mapping[str, Any], standing: Standing
    ) -> "Writer":
        """The file appears whole or not at all."""
        refuse_existing(path)
        lock, draft = own(path), path.with_name(f"{path.name}.new")
        try:
            refuse_existing(path)
            for stale in (
                draft,
                *(Path(f"{file}-{end}") for file in (path, draft) for end in ("wal", "shm")),
            ):
                stale.unlink(missing_ok=True)
            schema.create(draft)
            with closing(connect(draft)) as connection, _transaction(connection):
                _add_facts(connection, facts)
                _add_programme(connection, programme)
                _set_standing(connection, standing)
                chain.add_link(connection, sealed=False)
            os.replace(draft, path)
            _sync_folder(path)
        except BaseException as error:
            lock.release()
            draft.unlink(missing_ok=True)
            if isinstance(error, sqlite3.Error):
                raise InputError(f"cannot be written: {error}", path) from None
            raise
        return cls(path, lock)

    def commit(
        self,
        entries: Entries,
        standing: Standing,
        epoch: int = 0,
        seal: bool = False,
        programme: Programme | None = None,
    ) -> None:
        """`programme` is an amended one, in force from here on."""
        connection, unfolded = self._connection, [*self._unfolded, *entries.points]
        folded, cycles, count = self._folded, self._folded_cycles, sum(map(len, unfolded))
        with _transaction(connection):
            if programme:
                _add_programme(connection, programme)
            _add_rows(connection, entries)
            if entries.flushed:
                connection.execute("delete from blocks")
            else:
                connection.execute("delete from blocks where first + count <= ?", (folded + count,))
            for block in entries.blocks:
                about = (block.first, len(block.rows), epoch, json.dumps(block.cursor), block.speed)
                connection.execute(schema.insert_sql("blocks"), (*about, _bytes(block.rows)))
            _set_standing(connection, standing)
            if count >= CHUNK_POINTS or seal:
                if count:
                    rows = _joined(unfolded)
                    chunk = (folded, count, cycles, chunks.encode(rows, self._resolution))
                    connection.execute(schema.insert_sql("chunks"), chunk)
                    connection.execute("delete from journal")
                    folded, cycles, unfolded = folded + count, cycles + count_marked(rows, Mark.CYCLE), []
            elif entries.points:
                rows = _joined(entries.points)
                connection.execute(
                    schema.insert_sql("journal"), (folded + count - len(rows), len(rows), _bytes(rows))
                )
                unfolded = [*self._unfolded, rows]
            if seal or self._sealed or programme or entries.facts or folded > self._folded:
                chain.add_link(connection, seal)
        self._folded, self._folded_cycles, self._unfolded, self._sealed = folded, cycles, unfolded, seal

    def prove_room(self) -> None:
        """A `DiskError` unless the record can grow. A commit is no proof, as a small one fits in freed pages."""
        connection = self._connection
        with _transaction(connection):
            (freed,) = connection.execute(
                "select freelist_count * page_size from pragma_freelist_count, pragma_page_size"
            ).fetchone()
            connection.execute("insert into journal (rows) values (zeroblob(?))", (freed + _ROOM,))
            connection.rollback()

    def standing(self) -> Standing:
        row = self._connection.execute("select summary, engine, run from state").fetchone()
        return Standing(*map(json.loads, row))

    def is_sealed(self) -> bool:
        return self._sealed

    def blocks(self) -> list[Block]:
        """Those that were sent, and are not known to be done."""
        found = self._connection.execute("select first, rows, cursor, speed from blocks order by first")
        return [
            Block(i, self.record.rows(data), json.loads(cursor), speed) for i, data, cursor, speed in found
        ]

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()
        self._lock.release()


@contextmanager
def _transaction(connection: sqlite3.Connection) -> Iterator[None]:
    try:
        try:
            connection.execute("begin immediate")
            yield
            connection.commit()
        finally:
            connection.rollback()  # of whatever is still open
    except sqlite3.OperationalError as error:
        raise DiskError(f"the record cannot be written: {error}") from None


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder, and needs no such step
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _bytes(rows: Rows) -> memoryview:
    return rows.view(np.uint8).data


def _joined(pieces: list[Rows]) -> Rows:
    return np.concatenate([rows.view(np.uint8) for rows in pieces]).view(pieces[0].dtype)


def _add_facts(connection: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    connection.executemany(
        schema.insert_sql("facts"), [(key, json.dumps(value)) for key, value in facts.items()]
    )


def _add_programme(connection: sqlite3.Connection, programme: Programme) -> None:
    fact, sequences = programmes.dump(programme)
    _add_facts(connection, {"plan": fact})
    known = {digest for (digest,) in connection.execute("select digest from sequences")}
    connection.executemany(
        schema.insert_sql("sequences"), [s for s in sequences.items() if s[0] not in known]
    )


def _set_standing(connection: sqlite3.Connection, standing: Standing) -> None:
    connection.execute("replace into state values (1, ?, ?, ?)", tuple(map(json.dumps, standing)))


def _add_rows(connection: sqlite3.Connection, entries: Entries) -> None:
    _add_facts(connection, entries.facts)
    if entries.rates:
        connection.execute("delete from rates")
    tables: dict[str, list[Any]] = {
        "events": [(timestamp(e.time), *e[1:-1], json.dumps(e.data)) for e in entries.events],
        "cracks": entries.readings,
        "loops": entries.loops,
        "rates": entries.rates,
        "moves": [(move.point, move.cycles, json.dumps(move.level), move.why) for move in entries.moves],
        "gauges": [(timestamp(reading.time), *reading[1:]) for reading in entries.gauges],
    }
    for table, rows in tables.items():
        if rows:
            connection.executemany(schema.insert_sql(table), rows)
