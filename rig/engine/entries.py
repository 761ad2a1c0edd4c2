"""What the engine has for the record. It is written in one transaction, or not at all."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from drivers.messages import Levels, Rows
from rig.plan.cursor import Cursor


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


class Block(NamedTuple):
    """Points that leave for the controller together."""

    first: int
    rows: Rows
    cursor: Cursor  # before its first point
    speed: str
    crack: float = float("nan")  # mm: the length that its forces were worked out for


class Event(NamedTuple):
    time: float  # seconds since 1970, UTC
    point: int
    cycles: int
    kind: str
    message: str
    data: dict[str, Any]


class Reading(NamedTuple):
    """A crack length. `crack_mm` is the best estimate then; `raw_mm` is this reading alone."""

    point: int
    cycles: int
    flight: int
    source: str
    crack_mm: float | None  # None if set aside
    raw_mm: float | None
    signal: float | None  # compliance, or the ratio of potentials
    peak_kn: float | None
    valley_kn: float | None
    note: str | None = None


class Loop(NamedTuple):
    point: int
    force: bytes  # little-endian float32, as are the samples of the COD or of what stands in for it
    cod: bytes


class Move(NamedTuple):
    """A load that the plan did not hold, before the point `point`."""

    point: int
    cycles: int
    level: Levels
    force: Levels  # kN: the same in force control, and otherwise as sought or as measured
    why: str


class GaugeReading(NamedTuple):
    """A value from some moment between the points `first_point` and `last_point`."""

    time: float
    gauge: str
    first_point: int
    last_point: int
    value: float | None
    note: str | None = None


@dataclass
class Entries:
    #: Gives the time of each event.
    utc: Callable[[], float] = time.time
    points: list[Rows] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    loops: list[Loop] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    gauges: list[GaugeReading] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    #: In place of the rates so far.
    rates: list[list[Any]] = field(default_factory=list)
    #: The blocks recorded before these entries were flushed, as far as they were not done.
    flushed: bool = False

    def log(self, point: int, cycles: int, kind: str, message: str, /, **data: Any) -> None:
        self.events.append(Event(self.utc(), point, cycles, kind, message, data))

    def clear(self) -> None:
        """They are on disk."""
        vars(self).update(vars(Entries(self.utc)))

    def __bool__(self) -> bool:
        return any(value for name, value in vars(self).items() if name != "utc")
