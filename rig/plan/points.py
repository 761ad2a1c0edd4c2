"""A planned point as the engine and the record hold it. Points travel in arrays of these rows."""

from functools import cache

import numpy as np

from drivers.messages import Flag, Rows, point_type
from drivers.signals import first_further_slot

#: Looked at beyond the points asked for, to find a rest point. Several actuators may need many.
OVERRUN = 64


class Mark(Flag):
    """The bits of a row's `marks`: the controller's flags, and above them our own."""

    LARGE = 0x100  # is sent alone, after the controller has confirmed all earlier points
    CYCLE = 0x200  # ends a cycle
    RAW = 0x400  # neither compensated nor learned from
    UNCERTAIN = 0x800  # sent, but nobody can say whether it was applied


@cache
def row_type(channels: int, signals: int | None = None) -> np.dtype[np.void]:
    """`target`, `command` and `achieved` have a level for each actuator, and `values` every signal by slot.

    `micros` is the segment's duration, and `planned` what the plan asked for. The journal stores these bytes, so
    the layout is part of the record's format.
    """
    signals = signals or first_further_slot(channels)
    levels = [(name, "<f4", (channels,)) for name in ("target", "command", "achieved")]
    place = [("offset", "<i8"), ("flight", "<i4"), ("stage", "<u2"), ("label", "<u2")]
    times = [("micros", "<u4"), ("planned", "<u4")]
    spare = ("spare", "<u2", (1 if (3 * channels + signals) % 2 else 3,))  # to a multiple of eight bytes
    return np.dtype(
        [("clock", "<i8"), *place, *times, *levels, ("values", "<f4", (signals,)), ("marks", "<u2"), spare]
    )


def count_marked(rows: Rows, mark: int) -> int:
    return int(np.count_nonzero(rows["marks"] & mark))


def to_rest(rows: Rows, count: int) -> int:
    """At most `count` of the rows, ending at a rest point; more if that is the way to the first one."""
    if count >= len(rows):
        return len(rows)
    if count > 0 and rows["marks"][count - 1] & Mark.REST:
        return count
    rests = np.flatnonzero(rows["marks"][: count + OVERRUN] & Mark.REST) + 1
    return int(rests[max(int(np.searchsorted(rests, count)) - 1, 0)]) if len(rests) else max(count, 1)


def on_to_rest(rows: Rows, count: int) -> int:
    """At least `count` of the rows, ending at a rest point."""
    first = max(count, 1) - 1
    if first >= len(rows):
        return len(rows)
    rests = rows["marks"][first:] & Mark.REST
    at = int(rests.argmax())
    return first + at + 1 if rests[at] else len(rows)


def for_controller(rows: Rows) -> Rows:
    points = np.empty(len(rows), point_type(rows["target"].shape[1]))
    points["flags"] = rows["marks"] & 0xFF
    for name in ("micros", "target", "command"):
        points[name] = rows[name]
    return points
