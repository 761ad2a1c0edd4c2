"""A planned point as the engine and the record hold it. Points travel in arrays of these rows."""

from functools import cache

import numpy as np

from drivers.native.messages import Flag, Rows, point_type


class Mark(Flag):
    """The bits of a row's `marks`: the controller's flags, and above them our own."""

    LARGE = 0x100  # travels alone, between two confirmations
    CYCLE = 0x200  # ends a cycle
    RAW = 0x400  # neither compensated nor learned from
    UNCERTAIN = 0x800  # sent, but nobody can say whether it was applied


@cache
def row_type(channels: int) -> np.dtype[np.void]:
    """The journal stores these bytes, so the layout is part of the record's format."""
    forces = [(name, "<f4", (channels,)) for name in ("target", "command", "achieved")]
    place = [("offset", "<i8"), ("flight", "<i4"), ("stage", "<u2"), ("label", "<u2")]
    spare = ("spare", "<u2", (3 if channels % 2 else 1,))  # to a multiple of eight bytes
    return np.dtype([("clock", "<i8"), *place, ("micros", "<u4"), *forces, ("marks", "<u2"), spare])


def count_marked(rows: Rows, mark: int) -> int:
    return int(np.count_nonzero(rows["marks"] & mark))


def for_controller(rows: Rows) -> Rows:
    points = np.empty(len(rows), point_type(rows["target"].shape[1]))
    points["flags"] = rows["marks"] & 0xFF
    for name in ("micros", "target", "command"):
        points[name] = rows[name]
    return points
