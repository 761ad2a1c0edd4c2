"""Writes a record, as its one owner. When `commit` returns, a power cut loses nothing of it."""

import itertools
import json
import math
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from drivers.messages import Levels, Rows
from rig.engine.entries import Block, Entries, Reading, timestamp
from rig.plan.cursor import Cursor
from rig.plan.points import Mark, count_marked
from rig.plan.programme import Programme
from rig.record import chain, chunks, programmes, schema
from rig.record.file import FORMAT, connect, own
from rig.record.optical import place_of_reading, withdrawal_of
from rig.record.reader import Record, joined
from rig.record.upgrade import upgraded_checkpoint, upgraded_cursor
from rig.run.ports import Checkpoint, DiskError
from spectra.errors import InputError

CHUNK_POINTS = 20_000
_ROOM = 8 << 20  # bytes: more than SQLite's cache holds, so that a trial reaches the disk


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(
            "already exists, and a record is never overwritten: resume it, or name another", path
        )
    if not path.parent.is_dir():
        raise InputError("its folder does not exist", path)


class Writer:
    """A `rig.run.ports.Disk`. Unless `durable`, a commit outlives a crash of the process, but not a power cut."""

    def __init__(self, path: Path, lock: FileLock | None = None, durable: bool = True) -> None:
        self.record, self._durable = Record(path), durable
        self.path, self._lock = path, lock or own(path)
        self._connect()
        self._format: int = self._connection.execute("pragma user_version").fetchone()[0]
        self._move_columns = len(schema.columns_of(self._connection, "moves"))
        self._folded, self._folded_cycles, self._unfolded = self.record.tail(self._connection)
        # The first commit after a seal adds a link. So a seal that is last and does not hold is an alteration.
        self._sealed = chain.is_sealed(self._connection)
        broken_seal = not self._sealed and chain.ends_in_seal(self._connection)
        if broken_seal or not chain.facts_hold(self._connection) or chain.outside_chain(self._connection):
            self.close()
            raise InputError("has been altered, so nothing more is done with it: see `rig verify`", path)

    @classmethod
    def create(
        cls,
        path: Path,
        programme: Programme,
        facts: Mapping[str, Any],
        checkpoint: Checkpoint,
        durable: bool = True,
    ) -> "Writer":
        """The file appears whole or not at all."""
        refuse_existing(path)
        lock, draft = own(path), path.with_name(f"{path.name}.new")
        try:
            refuse_existing(path)
            _remove_logs(path, draft)
            draft.unlink(missing_ok=True)
            schema.create(draft)
            with closing(connect(draft)) as connection, _transaction(connection):
                _add_facts(connection, facts)
                _add_programme(connection, programme)
                _set_checkpoint(connection, checkpoint)
                chain.add_link(connection, sealed=False)
            os.replace(draft, path)
            _sync_folder(path)
        except BaseException as error:
            lock.release()
            draft.unlink(missing_ok=True)
            if isinstance(error, sqlite3.Error):
                raise InputError(f"cannot be written: {error}", path) from None
            raise
        return cls(path, lock, durable)

    def commit(
        self,
        entries: Entries,
        checkpoint: Checkpoint,
        epoch: int = 0,
        seal: bool = False,
        programme: Programme | None = None,
    ) -> None:
        """`programme` is an amended one, in force from here on."""
        self.check_in_place()
        connection, unfolded = self._connection, [*self._unfolded, *entries.points]
        folded, cycles, count = self._folded, self._folded_cycles, sum(map(len, unfolded))
        with _transaction(connection):
            if self._format < FORMAT:
                connection.execute(f"pragma user_version = {FORMAT}")
            if programme:
                _add_programme(connection, programme)
            _add_rows(connection, entries, self._move_columns)
            if entries.flushed:
                connection.execute("delete from blocks")
            else:
                connection.execute("delete from blocks where first + count <= ?", (folded + count,))
            for block in (b for b in entries.blocks if b.first + len(b.rows) > folded + count):
                about = (block.first, len(block.rows), epoch, json.dumps(block.cursor.dump()), block.speed)
                connection.execute(schema.insert_sql("blocks"), (*about, _bytes(block.rows)))
            _set_checkpoint(connection, checkpoint)
            if count >= CHUNK_POINTS or seal:
                if count:
                    rows = joined(unfolded)
                    chunk = (folded, count, cycles, chunks.encode(rows, self.record.layout))
                    connection.execute(schema.insert_sql("chunks"), chunk)
                    connection.execute("delete from journal")
                    folded, cycles, unfolded = folded + count, cycles + count_marked(rows, Mark.CYCLE), []
            elif entries.points:
                rows = joined(entries.points)
                connection.execute(
                    schema.insert_sql("journal"), (folded + count - len(rows), len(rows), _bytes(rows))
                )
                unfolded = [*self._unfolded, rows]
            if seal or self._sealed or programme or entries.facts or folded > self._folded:
                chain.add_link(connection, seal)
        self._folded, self._folded_cycles, self._unfolded, self._sealed = folded, cycles, unfolded, seal
        self._format = FORMAT
        if programme:
            self.record.programme = programme

    def check_in_place(self) -> None:
        """A `DiskError` if the file was deleted or moved. What the open file holds is then saved under its name."""
        with suppress(OSError):
            if os.path.samestat(self.path.stat(), self._file):
                return
        # Another file of that name is someone's, and is left alone.
        names = (self.path.with_stem(f"{self.path.stem}-saved-{n}") for n in itertools.count(1))
        path = next(name for name in itertools.chain([self.path], names) if not name.exists())
        draft = path.with_name(f"{path.name}.new")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as copy:
                self._connection.backup(copy)
            self.close()
            self._lock = own(path)
            _remove_logs(path)
            os.replace(draft, path)
        except (OSError, sqlite3.Error) as error:
            raise DiskError(f"the record was deleted or moved, and cannot be saved again: {error}") from None
        _sync_folder(path)
        self.path = self.record.path = path
        self._connect()
        raise DiskError(
            f"the record was deleted or moved during the test. All of it is saved again, as {path}"
        )

    def prove_room(self) -> None:
        """A `DiskError` unless the record can grow. A commit is no proof, as a small one fits in freed pages."""
        self.check_in_place()
        connection = self._connection
        with _transaction(connection):
            (freed,) = connection.execute(
                "select freelist_count * page_size from pragma_freelist_count, pragma_page_size"
            ).fetchone()
            connection.execute("insert into journal (rows) values (zeroblob(?))", (freed + _ROOM,))
            connection.rollback()

    def checkpoint(self) -> Checkpoint:
        row = self._connection.execute("select summary, engine, run from state").fetchone()
        return upgraded_checkpoint(Checkpoint(*map(json.loads, row)), self.record)

    def earlier_reading(self, lengths: list[float], pause: object, cycles: object) -> Reading:
        return place_of_reading(self.record, lengths, pause, cycles)

    def withdrawal(self, number: object, reason: str) -> tuple[str, dict[str, Any]]:
        return withdrawal_of(self.record, number, reason)

    def is_sealed(self) -> bool:
        return self._sealed

    def blocks(self) -> list[Block]:
        """Those that were sent, and are not known to be done."""
        found, blocks = (
            self._connection.execute("select first, count, rows, cursor, speed from blocks order by first"),
            [],
        )
        for first, count, data, cursor, speed in found:
            place = Cursor.restore(upgraded_cursor(json.loads(cursor), self.record))
            blocks.append(Block(first, self.record.layout.rows(data, count), place, speed))
        return blocks

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()
        self._lock.release()

    def _connect(self) -> None:
        self._connection, self._file = connect(self.path), self.path.stat()
        settings = [f"journal_size_limit = {1 << 24}", "secure_delete = off"]
        if self._durable:
            # macOS's plain fsync stops at the drive's cache. After a crash people copy the one file and leave
            # its log behind, so each commit goes on into the file.
            settings += ["synchronous = full", "fullfsync = on", "wal_autocheckpoint = 1"]
        else:
            settings += ["synchronous = off", "wal_autocheckpoint = 256"]
        for setting in settings:
            self._connection.execute(f"pragma {setting}")


def _remove_logs(*paths: Path) -> None:
    """SQLite would take the log of an earlier file for that of a new one with the same name."""
    for path in paths:
        for end in ("wal", "shm"):
            Path(f"{path}-{end}").unlink(missing_ok=True)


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


def _set_checkpoint(connection: sqlite3.Connection, checkpoint: Checkpoint) -> None:
    connection.execute("replace into state values (1, ?, ?, ?)", tuple(map(json.dumps, checkpoint)))


def _levels(values: Levels) -> str:
    return json.dumps([None if math.isnan(value) else value for value in values])


def _add_rows(connection: sqlite3.Connection, entries: Entries, move_columns: int) -> None:
    _add_facts(connection, entries.facts)
    if entries.rates:
        connection.execute("delete from rates")
    tables: dict[str, list[Any]] = {
        "events": [(timestamp(e.time), *e[1:-1], json.dumps(e.data)) for e in entries.events],
        "cracks": entries.readings,
        "loops": entries.loops,
        "rates": entries.rates,
        "moves": [
            (m.point, m.cycles, _levels(m.force), m.why, _levels(m.level))[:move_columns]
            for m in entries.moves
        ],
        "gauges": [(timestamp(reading.time), *reading[1:]) for reading in entries.gauges],
    }
    for table, rows in tables.items():
        if rows:
            connection.executemany(schema.insert_sql(table, len(rows[0])), rows)
