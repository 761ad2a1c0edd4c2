"""Reads a record, whether its test is running or has ended. Every read is a short one."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.messages import Rows
from rig.plan.points import Mark, count_marked
from rig.plan.programme import Programme
from rig.plan.step import Step
from rig.record import chunks, programmes
from rig.record.file import DamagedError, read_summary, reading
from rig.record.layout import Layout
from rig.record.schema import TABLES
from spectra.errors import InputError
from spectra.sequence import Floats

__all__ = ["Record"]

_PAGE = 2000  # table rows in one read
_CHUNKS = 4
#: A reading that was withdrawn stays in the file. To every reader it is one that was set aside.
_WITHOUT_WITHDRAWN = """
create temp view cracks as select id, point, cycles, flight, source,
    case when id in (select json_extract(data, '$.id') from events where kind = 'withdrawal') then null
    else crack_mm end as crack_mm,
    raw_mm, signal, peak_kN, valley_kN, note
from main.cracks
"""


class Points(NamedTuple):
    first: int  # the index of the first
    cycles: int  # completed before it
    rows: Rows  # see `rig.plan.points.row_type`


class Record:
    """A test's record. Forces are in kN, lengths in mm, and strains are fractions."""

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
        """The rows of any SQL query. docs/reference/record.md lists the tables."""
        with reading(self.path, _WITHOUT_WITHDRAWN if "cracks" in sql else "") as connection:
            connection.row_factory = sqlite3.Row
            return [dict(row) for row in connection.execute(sql, values)]

    def table(self, name: str, after: int = 0) -> Iterator[dict[str, Any]]:
        """The rows of "events", "cracks", "moves", "gauges" or "loops" whose id is above `after`."""
        if name not in TABLES:
            raise InputError(f"has no table {name!r}; its tables are {', '.join(TABLES)}", self.path)
        return self._pages(name, after)

    def _pages(self, name: str, after: int) -> Iterator[dict[str, Any]]:
        while page := self.query(f'select * from "{name}" where id > ? order by id limit {_PAGE}', after):
            yield from page
            after = page[-1]["id"]

    def events(self, *kinds: str) -> list[dict[str, Any]]:
        """Events of these kinds, or all, each with its `data` parsed."""
        where = f"where kind in ({', '.join('?' * len(kinds))})" if kinds else ""
        found = self.query(f"select * from events {where} order by id", *kinds)
        return [event | {"data": self._json(event["data"])} for event in found]

    def steps_begun(self, chosen: Callable[[Step], bool]) -> list[dict[str, Any]]:
        """The `step` events of those steps that are `chosen`, one for each visit."""
        numbers = ", ".join(str(stage.id) for stage in self.programme.stages if chosen(stage.step))
        where = f"kind = 'step' and json_extract(data, '$.stage') in ({numbers})"
        found = self.query(f"select * from events where {where} order by id") if numbers else []
        return [event | {"data": self._json(event["data"])} for event in found]

    def loop(self, point: int | None = None) -> tuple[Floats, Floats] | None:
        """The cycle that ends at `point`, or the last one captured: force, and the COD.

        Without a crack, the second signal is the displacement or the strain: see `layout.captured`.
        """
        where = ("", ()) if point is None else ("where point = ?", (point,))
        found = self.query(f"select force, cod from loops {where[0]} order by id desc limit 1", *where[1])
        return samples(found[0]) if found else None

    @cached_property
    def programme(self) -> Programme:
        """The plan as last amended."""
        return self._rebuild(self.fact("plan"))

    def programmes(self) -> list[tuple[int, Programme]]:
        """The first plan and each amended one, with the index of the point from which it held."""
        facts = self.query("select value from facts where key = 'plan' order by id")
        earlier = [self._rebuild(self._json(fact["value"])) for fact in facts[:-1]]
        starts = [0, *(event["point"] for event in self.events("amendment"))]
        return list(zip(starts, [*earlier, self.programme], strict=False))

    def _rebuild(self, fact: dict[str, Any]) -> Programme:
        def sequence(digest: str) -> bytes:
            return bytes(self.query("select data from sequences where digest = ?", digest)[0]["data"])

        try:
            return programmes.rebuild(fact, sequence)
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
                    yield Points(first, cycles, joined(pieces))
                return

    def tail(self, connection: sqlite3.Connection) -> tuple[int, int, list[Rows]]:
        """The points and cycles that are folded into chunks, and the journal's rows after them."""
        last = connection.execute("select first, count, cycles, data from chunks order by id desc limit 1")
        first, count, cycles, data = last.fetchone() or (0, 0, 0, b"")
        cycles += count_marked(self._decode(data, count), Mark.CYCLE) if count else 0
        journal = connection.execute("select rows, count from journal order by id")
        return first + count, cycles, [self.layout.rows(*piece) for piece in journal]

    def rows(self, data: bytes) -> Rows:
        """Points from their bytes."""
        return np.frombuffer(data, self.layout.row)

    @cached_property
    def layout(self) -> Layout:
        """Its signals by slot, and which of them each actuator is controlled on."""
        return Layout.of(self.fact)

    def _decode(self, data: bytes, count: int) -> Rows:
        try:
            return chunks.decode(data, count, self.layout)
        except (zlib.error, ValueError, IndexError, TypeError) as error:
            raise DamagedError(f"is damaged: a chunk of points cannot be read ({error})", self.path) from None

    def _json(self, text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, TypeError) as error:
            raise DamagedError(f"is damaged: {error}", self.path) from None


def joined(pieces: list[Rows]) -> Rows:
    return np.concatenate([rows.view(np.uint8) for rows in pieces]).view(pieces[0].dtype)


def samples(loop: dict[str, Any]) -> tuple[Floats, Floats]:
    """Force and COD from a row of the `loops` table."""
    return np.frombuffer(loop["force"], "<f4").astype(float), np.frombuffer(loop["cod"], "<f4").astype(float)
