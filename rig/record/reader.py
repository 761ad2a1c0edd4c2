"""Reads a record, whether its test is running or has ended. Every read is a short one."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.native.messages import Rows
from rig.plan.points import Mark, count_marked, row_type
from rig.plan.programme import Programme
from rig.record import chunks, programmes
from rig.record.file import DamagedError, read_summary, reading
from spectra.sequence import Floats

__all__ = ["Record"]

_PAGE = 2000  # table rows in one read
_CHUNKS = 4


class Points(NamedTuple):
    first: int  # the index of the first
    cycles: int  # completed before it
    rows: Rows  # see `rig.plan.points.row_type`


class Record:
    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.fact("resolution")  # refuse at once what is no record

    def summary(self) -> dict[str, Any]:
        """As `rig status --json` gives it for a test that has ended."""
        return read_summary(self.path)

    def fact(self, key: str) -> Any:
        """The latest value of a fact, such as "station", "identity" or "versions"; None if there is none."""
        found = self.query("select value from facts where key = ? order by id desc limit 1", key)
        return self._json(found[0]["value"]) if found else None

    def query(self, sql: str, *values: object) -> list[dict[str, Any]]:
        with reading(self.path) as connection:
            connection.row_factory = sqlite3.Row
            return [dict(row) for row in connection.execute(sql, values)]

    def table(self, name: str, after: int = 0) -> Iterator[dict[str, Any]]:
        """The rows of "events", "cracks", "moves", "gauges" or "loops" whose id is above `after`."""
        while page := self.query(f'select * from "{name}" where id > ? order by id limit {_PAGE}', after):
            yield from page
            after = page[-1]["id"]

    def events(self, *kinds: str) -> list[dict[str, Any]]:
        """Events of these kinds, or all, each with its `data` parsed."""
        where = f"where kind in ({', '.join('?' * len(kinds))})" if kinds else ""
        found = self.query(f"select * from events {where} order by id", *kinds)
        return [event | {"data": self._json(event["data"])} for event in found]

    def loop(self, point: int | None = None) -> tuple[Floats, Floats] | None:
        """Force and COD around the cycle that ends at `point`, or the last one captured."""
        where = ("", ()) if point is None else ("where point = ?", (point,))
        found = self.query(f"select force, cod from loops {where[0]} order by id desc limit 1", *where[1])
        return samples(found[0]) if found else None

    @cached_property
    def programme(self) -> Programme:
        """The plan as last amended."""

        def sequence(digest: str) -> bytes:
            return bytes(self.query("select data from sequences where digest = ?", digest)[0]["data"])

        try:
            return programmes.rebuild(self.fact("plan"), sequence)
        except (LookupError, TypeError, ValueError, zlib.error) as error:
            raise DamagedError(f"is damaged: its plan cannot be read ({error})", self.path) from None

    def points(self, start: int = 0) -> Iterator[Points]:
        """The points done, in pieces, from the piece that holds index `start`."""
        while True:
            with reading(self.path) as connection:
                sql = "select first, count, cycles, data from chunks where first >= "
                sql += "coalesce((select max(first) from chunks where first <= ?), 0) and first + count > ? "
                found = connection.execute(f"{sql} order by first limit {_CHUNKS}", (start, start)).fetchall()
                first, cycles, pieces = (0, 0, []) if found else self.tail(connection)
            for first, count, cycles, data in found:
                yield Points(first, cycles, self._decode(data, count))
                start = first + count
            if not found:
                if pieces:
                    yield Points(first, cycles, self.rows(b"".join(piece.tobytes() for piece in pieces)))
                return

    def tail(self, connection: sqlite3.Connection) -> tuple[int, int, list[Rows]]:
        """The points and cycles that are folded into chunks, and the journal's rows after them."""
        last = connection.execute("select first, count, cycles, data from chunks order by id desc limit 1")
        first, count, cycles, data = last.fetchone() or (0, 0, 0, b"")
        cycles += count_marked(self._decode(data, count), Mark.CYCLE) if count else 0
        journal = connection.execute("select rows from journal order by id")
        return first + count, cycles, [self.rows(data) for (data,) in journal]

    def rows(self, data: bytes) -> Rows:
        return np.frombuffer(data, row_type(self._layout[0]))

    @cached_property
    def _layout(self) -> tuple[int, float]:
        return len(self.fact("channels")), self.fact("resolution")

    def _decode(self, data: bytes, count: int) -> Rows:
        try:
            return chunks.decode(data, count, *self._layout)
        except (zlib.error, ValueError, IndexError, TypeError) as error:
            raise DamagedError(f"is damaged: a chunk of points cannot be read ({error})", self.path) from None

    def _json(self, text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, TypeError) as error:
            raise DamagedError(f"is damaged: {error}", self.path) from None


def samples(loop: dict[str, Any]) -> tuple[Floats, Floats]:
    """Force and COD from a row of the `loops` table."""
    return np.frombuffer(loop["force"], "<f4").astype(float), np.frombuffer(loop["cod"], "<f4").astype(float)
