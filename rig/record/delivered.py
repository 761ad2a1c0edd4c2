"""Every load that reached the specimen, in order: the points as achieved, with the moves between them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.messages import Rows
from rig.record.reader import Record
from spectra.sequence import Floats


def achieved_or_target(rows: Rows) -> Floats:
    """An uncertain point is taken to have been applied as it was planned."""
    return np.where(np.isnan(rows["achieved"]), rows["target"], rows["achieved"]).astype(float)


def level_of(move: dict[str, Any]) -> list[float]:
    """Of a row of the `moves` table. A record that began in format 1 is in force control, and has no column for it."""
    return list(json.loads(move.get("level") or move["force_kN"]))


def in_order(record: Record, start: int = 0) -> Iterator[tuple[int, Rows] | dict[str, Any]]:
    """Runs of points, each with the index of its first, and the rows of `moves` between them.

    It begins with the moves before the point `start`.
    """
    moves = (move for move in record.table("moves") if move["point"] >= start)
    move = next(moves, None)
    for first, _, rows in record.points(start):
        at = max(start - first, 0)
        while move and move["point"] < first + len(rows):
            if (until := move["point"] - first) > at:
                yield first + at, rows[at:until]
                at = until
            yield move
            move = next(moves, None)
        if at < len(rows):
            yield first + at, rows[at:]
    while move:
        yield move
        move = next(moves, None)


def delivered(record: Record, start: int = 0) -> Iterator[Floats]:
    """The same as levels, in pieces that are points by actuators."""
    for piece in in_order(record, start):
        yield np.array([level_of(piece)]) if isinstance(piece, dict) else achieved_or_target(piece[1])
