"""Walks a programme: from a cursor and the readings, which step is next, and when it ends."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rig.plan.cursor import PLAN, Cursor, Visit
from rig.plan.programme import Programme, Stage
from rig.plan.values import Every


class Readings(NamedTuple):
    """What the plan may know of the specimen."""

    length: float = math.nan  # mm, of the crack
    longest: float = math.nan  # never falls, so that noise cannot undo a load shedding
    rate: float = math.nan  # mm/cycle, if a step has asked for it and it is known
    load_drops: Mapping[int, float] = {}  # per cent, by stage
    alone: bool = False  # the length rests on the test's first reading, which nothing has checked

    @property
    def reached(self) -> float:
        """The length that may end a step or bring an insert."""
        return math.nan if self.alone else self.length


class Place(NamedTuple):
    cursor: Cursor
    #: Whether a reading ended a step on the way here. Readings still to come could change that.
    by_reading: bool


class Sequencer:
    def __init__(self, programme: Programme) -> None:
        self.programme = programme

    def stage(self, cursor: Cursor) -> Stage:
        return self.programme.stages[cursor.visits[-1].stage]

    def visits(self, cursor: Cursor) -> list[tuple[Stage, Visit]]:
        """The steps that the cursor is in, outermost first."""
        return [(self.programme.stages[visit.stage], visit) for visit in cursor.visits if visit.stage != PLAN]

    def crack_stop(self, cursor: Cursor, length: float) -> float:
        """The nearest crack length at which something happens."""
        limit = self.programme.plan.limits.crack or math.inf
        stops = [limit if length < limit else math.inf]  # a limit that only warns can be behind us
        for stage, visit in self.visits(cursor):
            stops.append(stage.step.crack_end(visit))
            for insert, made in zip(stage.children, visit.inserts, strict=False):
                if insert.step.every and insert.step.every.crack:
                    stops.append(visit.crack + (made + 1) * insert.step.every.crack)
        return min(stops)

    def runs_to_failure(self, cursor: Cursor) -> bool:
        return any(stage.until.failure or stage.until.load_drop for stage, _ in self.visits(cursor))

    def awaited_drop(self, cursor: Cursor) -> float | None:
        """The least drop of the load, in per cent, that ends a step which the cursor is in."""
        return min(filter(None, (stage.until.load_drop for stage, _ in self.visits(cursor))), default=None)

    def awaited_rate(self, cursor: Cursor) -> float:
        """The growth rate at which the step ends that the cursor is in, or is inserted into; else zero."""
        return next((stage.until.rate for stage, _ in reversed(self.visits(cursor)) if stage.until.rate), 0.0)

    def at_pause(self, cursor: Cursor) -> bool:
        """Whether the operator must act before the next point."""
        stage = self.stage(cursor)
        return stage.step.waits(stage, cursor.visits[-1])

    def settle(self, cursor: Cursor, readings: Readings) -> Place:
        """Leave the steps that are over and enter the next, until the innermost has a point to give."""
        by_reading, depth, cursor = False, len(cursor.visits), self._with_ordinary_valley(cursor)
        while cursor.visits:
            visit = cursor.visits[-1]
            # A step was interrupted at a rest point of its own, wherever its insert has left the load.
            resting = cursor.resting or len(cursor.visits) < depth
            if (ended := self._ended_outside(cursor, readings)) is not None:
                by_reading |= ended[1]
                cursor = cursor._replace(visits=cursor.visits[: ended[0]])
            elif visit.group:
                cursor = self._step_through(cursor, readings)
            elif (due := self._insert_due(cursor, resting, readings)) is not None:
                cursor = self._enter(due[0], due[1], readings)
                by_reading |= bool(due[1].step.every and due[1].step.every.crack)
            elif (reading := self._over(cursor, resting, readings)) is not None:
                by_reading |= reading
                cursor = cursor._replace(visits=cursor.visits[:-1])
            else:
                break
        return Place(cursor, by_reading)

    def _with_ordinary_valley(self, cursor: Cursor) -> Cursor:
        """An underload is made once, so it is not the valley that a later step takes over. Nor is a wait."""
        if cursor.visits and not cursor.visits[-1].group and not self.stage(cursor).step.lends_valley:
            return cursor._replace(valley=cursor.visits[-1].valley)
        return cursor

    def _ended_outside(self, cursor: Cursor, readings: Readings) -> tuple[int, bool] | None:
        """The depth of the outermost group that has met its end, or insert that lasts beyond its step's length."""
        arrived = False
        for depth, (stage, visit) in enumerate(self.visits(cursor), 1):
            lasts = visit.group or stage.step.is_lasting
            if arrived and lasts and (cursor.resting or not visit.offset):
                return depth, True
            if visit.group:
                if (reading := self._met(stage, visit, cursor.resting, readings)) is not None:
                    return depth, reading
            elif stage.children:
                arrived |= readings.reached >= stage.step.crack_end(visit)
        return None

    def _over(self, cursor: Cursor, resting: bool, readings: Readings) -> bool | None:
        """None while the innermost step goes on; else whether a reading ended it."""
        stage, visit = self.stage(cursor), cursor.visits[-1]
        length = stage.step.length(stage, visit)
        if length is not None and visit.offset >= length:
            return None if self.at_pause(cursor) else stage.step.concludes
        return self._met(stage, visit, resting, readings)

    def _met(self, stage: Stage, visit: Visit, resting: bool, readings: Readings) -> bool | None:
        until = stage.until
        if not resting and visit.offset:
            return None
        if visit.cycles >= (until.cycles or math.inf) or visit.micros >= round((until.time or 1e12) * 1e6):
            return False
        if readings.reached >= stage.step.crack_end(visit):
            return True
        if until.rate and visit.offset and stage.step.has_reached_rate(readings.rate):
            return True
        if until.load_drop and visit.offset:
            drops = (
                drop for own, drop in readings.load_drops.items() if stage.holds(self.programme.stages[own])
            )
            if max(drops, default=0.0) >= until.load_drop:
                return True
        return None

    def _step_through(self, cursor: Cursor, readings: Readings) -> Cursor:
        visit = cursor.visits[-1]
        stage = None if visit.stage == PLAN else self.programme.stages[visit.stage]
        children = stage.children if stage else self.programme.top
        if visit.child < len(children):
            return self._enter(cursor.with_innermost(child=visit.child + 1), children[visit.child], readings)
        times = (stage.step.rounds or math.inf) if stage else 1
        # A repeat that gave no point would give none the next time either.
        if visit.repeats + 1 >= times or visit.offset == visit.repeat_start:
            return cursor._replace(visits=cursor.visits[:-1])
        return cursor.with_innermost(child=0, repeats=visit.repeats + 1, repeat_start=visit.offset)

    def _enter(self, cursor: Cursor, stage: Stage, readings: Readings) -> Cursor:
        group, ramp_time = stage.step.is_group, self.programme.plan.control.ramp_time
        start = 0.0 if math.isnan(readings.length) else readings.length
        inserts = () if group else (0,) * len(stage.children)
        return cursor._replace(
            visits=(
                *cursor.visits,
                Visit(stage.id, group, cursor.planned, cursor.valley, start, ramp_time, inserts=inserts),
            )
        )

    def _insert_due(self, cursor: Cursor, resting: bool, readings: Readings) -> tuple[Cursor, Stage] | None:
        visit, stage = cursor.visits[-1], self.stage(cursor)
        if not (resting or visit.offset == stage.end):
            return None
        for i, insert in enumerate(stage.children):
            every, made = insert.step.every, visit.inserts[i]
            assert every is not None
            if every.crack:
                now = (
                    int((readings.reached - visit.crack) / every.crack)
                    if readings.reached > visit.crack
                    else 0
                )
            elif every.cycles:
                now = visit.cycles // every.cycles
            else:
                offset = visit.offset - (visit.offset == stage.closing)  # that point is of no further pass
                now = made + (offset >= insert_offset(stage, every, made))
            if now > made:
                return cursor.with_innermost(
                    inserts=(*visit.inserts[:i], now, *visit.inserts[i + 1 :])
                ), insert
        return None


def insert_offset(stage: Stage, every: Every, made: int) -> int:
    """The offset from which the next insert by passes or flights is due."""
    assert stage.wave is not None
    if every.passes:
        return stage.wave.after_passes((made + 1) * every.passes, False)
    assert every.flights
    return stage.wave.after_flights((made + 1) * every.flights, False)
