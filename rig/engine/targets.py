"""The next points of the innermost step, cut where the plan says: at an end, an insert or a large peak."""

import math

import numpy as np

from drivers.messages import Rows
from rig.engine.sequencer import Sequencer, insert_offset
from rig.plan.cursor import Cursor
from rig.plan.points import OVERRUN, Mark, on_to_rest, to_rest
from rig.plan.step import Request, Targets


def next_targets(sequencer: Sequencer, request: Request) -> Targets:
    """About `request.most` points, or fewer."""
    cursor = request.cursor
    stage = sequencer.stage(cursor)
    targets = stage.step.targets(stage, request._replace(most=request.most + OVERRUN))
    rows = targets.rows
    count = min(to_rest(rows, request.most), _to_next_end(sequencer, cursor, rows))
    large = rows["marks"][:count] & Mark.LARGE
    if request.large_alone and large[first := int(large.argmax())]:
        before = np.flatnonzero(rows["marks"][:first] & Mark.REST)
        count = int(before[-1]) + 1 if len(before) else on_to_rest(rows, first + 1)
    rows = rows[:count]
    rows["stage"], rows["command"], rows["micros"] = stage.id, rows["target"], rows["planned"]
    rows["offset"] = np.arange(cursor.visits[-1].offset, cursor.visits[-1].offset + count)
    return targets._replace(rows=rows)


def _to_next_end(sequencer: Sequencer, cursor: Cursor, rows: Rows) -> int:
    """How many rows lead to the first end by cycles or time, or to the next insert."""
    cycles, micros, points = math.inf, math.inf, math.inf
    for stage, visit in sequencer.visits(cursor):
        if visit.group or visit is cursor.visits[-1]:
            cycles = min(cycles, (stage.until.cycles or math.inf) - visit.cycles)
            micros = min(micros, round((stage.until.time or 1e12) * 1e6) - visit.micros)
    stage, visit = sequencer.visits(cursor)[-1]
    for insert, made in zip(stage.children, visit.inserts, strict=True):
        every = insert.step.every
        if every and every.cycles:
            cycles = min(cycles, (made + 1) * every.cycles - visit.cycles)
        elif every and not every.crack:
            points = min(points, insert_offset(stage, every, made) - visit.offset)
    if cycles <= len(rows):
        points = min(points, int(np.searchsorted(np.cumsum(rows["marks"] & Mark.CYCLE != 0), cycles)) + 1)
    if micros < 1e17:
        points = min(points, int(np.searchsorted(np.cumsum(rows["planned"], dtype=np.int64), micros)) + 1)
    return on_to_rest(rows, int(points)) if points < len(rows) else len(rows)
