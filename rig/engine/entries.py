"""What the engine has for the record. It is written in one transaction, or not at all."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from drivers.native.messages import Levels, Rows


class Block(NamedTuple):
    """Points that leave for the controller together."""

    first: int
    rows: Rows
    cursor: dict[str, Any]  # before its first point
    speed: str

    @property
    def park(self) -> Levels:
        return tuple(self.cursor["park"])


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
    force: bytes  # little-endian float32, as are the COD samples
    cod: bytes


class Move(NamedTuple):
    """A load that the plan did not hold, before the point `point`."""

    point: int
    cycles: int
    level: Levels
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
        self.events.append(Event(time.time(), point, cycles, kind, message, data))

    def __bool__(self) -> bool:
        return any(vars(self).values())
