"""Walks a programme: from a cursor and the crack's length, which step is next, and when it ends."""

import math
from typing import NamedTuple

from rig.engine.slopes import slope_of
from rig.plan import steps
from rig.plan.cursor import PLAN, Cursor, Frame
from rig.plan.programme import Programme, Stage

_PASSING = ("underload", "dwell", "pause")


class CrackView(NamedTuple):
    """What the plan may know of the crack."""

    length: float = math.nan
    longest: float = math.nan  # never falls, so that noise cannot undo a load shedding
    rate: float = math.nan  # mm/cycle, if a step has asked for it and it is known


class Place(NamedTuple):
    cursor: Cursor
    #: Whether a reading ended a step on the way here. Readings still to come could change that.
    by_reading: bool


def crack_end(stage: Stage, frame: Frame) -> float:
    """The crack length at which this visit ends."""
    until, step = stage.until, stage.step
    end = until.crack or math.inf
    if until.dk and isinstance(step, steps.KControl) and step.gradient:
        end = min(end, frame.crack + math.log(until.dk / step.dk) / step.gradient)
    return end


class Sequencer:
    def __init__(self, programme: Programme) -> None:
        self.programme = programme

    def stage(self, cursor: Cursor) -> Stage:
        return self.programme.stages[cursor.frames[-1].stage]

    def visits(self, cursor: Cursor) -> list[tuple[Stage, Frame]]:
        """The steps that the cursor is in, outermost first."""
        return [(self.programme.stages[frame.stage], frame) for frame in cursor.frames if frame.stage != PLAN]

    def crack_stop(self, cursor: Cursor, length: float) -> float:
        """The nearest crack length at which something happens."""
        limit = self.programme.plan.limits.crack or math.inf
        stops = [limit if length < limit else math.inf]  # a limit that only warns can be behind us
        for stage, frame in self.visits(cursor):
            stops.append(crack_end(stage, frame))
            for insert, made in zip(stage.children, frame.inserts, strict=False):
                if insert.step.every and insert.step.every.crack:
                    stops.append(frame.crack + (made + 1) * insert.step.every.crack)
        return min(stops)

    def runs_to_failure(self, cursor: Cursor) -> bool:
        return any(stage.until.failure for stage, _ in self.visits(cursor))

    def awaited_rate(self, cursor: Cursor) -> float:
        """The growth rate at which the step ends that the cursor is in, or is inserted into; else zero."""
        return next((stage.until.rate for stage, _ in reversed(self.visits(cursor)) if stage.until.rate), 0.0)

    def at_pause(self, cursor: Cursor) -> bool:
        """Whether the operator must act before the next point."""
        frame, step = cursor.frames[-1], self.stage(cursor).step
        if not isinstance(step, steps.Pause) or frame.released:
            return False
        return frame.offset == slope_of(self.programme, step, frame).gate

    def settle(self, cursor: Cursor, crack: CrackView) -> Place:
        """Leave the steps that are over and enter the next, until the innermost has a point to give."""
        by_reading, depth, cursor = False, len(cursor.frames), self._with_ordinary_valley(cursor)
        while cursor.frames:
            frame = cursor.frames[-1]
            # A step was interrupted at a rest point of its own, wherever its insert has left the load.
            resting = cursor.resting or len(cursor.frames) < depth
            if (ended := self._ended_outside(cursor, crack)) is not None:
                by_reading |= ended[1]
                cursor = cursor._replace(frames=cursor.frames[: ended[0]])
            elif frame.group:
                cursor = self._step_through(cursor, crack)
            elif (due := self._insert_due(cursor, resting, crack)) is not None:
                cursor = self._enter(due[0], due[1], crack)
                by_reading |= bool(due[1].step.every and due[1].step.every.crack)
            elif (reading := self._over(cursor, resting, crack)) is not None:
                by_reading |= reading
                cursor = cursor._replace(frames=cursor.frames[:-1])
            else:
                break
        return Place(cursor, by_reading)

    def _with_ordinary_valley(self, cursor: Cursor) -> Cursor:
        """An underload is made once, so it is not the valley that a later step takes over. Nor is a wait."""
        if cursor.frames and not cursor.frames[-1].group and self.stage(cursor).step.type in _PASSING:
            return cursor._replace(valley=cursor.frames[-1].valley)
        return cursor

    def _ended_outside(self, cursor: Cursor, crack: CrackView) -> tuple[int, bool] | None:
        """The depth of the outermost group that has met its end, or insert that lasts beyond its step's length."""
        arrived = False
        for depth, (stage, frame) in enumerate(self.visits(cursor), 1):
            lasts = frame.group or isinstance(stage.step, steps.Lasting)
            if arrived and lasts and (cursor.resting or not frame.offset):
                return depth, True
            if frame.group:
                if (reading := self._met(stage, frame, cursor.resting, crack)) is not None:
                    return depth, reading
            elif stage.children:
                arrived |= crack.length >= crack_end(stage, frame)
        return None

    def _over(self, cursor: Cursor, resting: bool, crack: CrackView) -> bool | None:
        """None while the innermost step goes on; else whether a reading ended it."""
        stage, frame = self.stage(cursor), cursor.frames[-1]
        if isinstance(stage.step, steps.Ramp | steps.Dwell | steps.Pause):
            over = frame.offset >= slope_of(self.programme, stage.step, frame).points
            return False if over and not self.at_pause(cursor) else None
        if stage.end is not None and frame.offset >= stage.end:
            return False
        return self._met(stage, frame, resting, crack)

    @staticmethod
    def _met(stage: Stage, frame: Frame, resting: bool, crack: CrackView) -> bool | None:
        until = stage.until
        if not resting and frame.offset:
            return None
        if frame.cycles >= (until.cycles or math.inf) or frame.micros >= round((until.time or 1e12) * 1e6):
            return False
        if crack.length >= crack_end(stage, frame):
            return True
        if until.rate and frame.offset:
            falling = isinstance(stage.step, steps.KControl) and (stage.step.gradient or 0) < 0
            if crack.rate <= until.rate if falling else crack.rate >= until.rate:
                return True
        return None

    def _step_through(self, cursor: Cursor, crack: CrackView) -> Cursor:
        frame = cursor.frames[-1]
        stage = None if frame.stage == PLAN else self.programme.stages[frame.stage]
        children = stage.children if stage else self.programme.top
        if frame.child < len(children):
            return self._enter(cursor.with_innermost(child=frame.child + 1), children[frame.child], crack)
        times = 1
        if stage and isinstance(stage.step, steps.Repeat):
            times = min(stage.step.times or 10**18, stage.until.passes or 10**18)
        # A repeat that gave no point would give none the next time either.
        if frame.repeats + 1 >= times or frame.offset == frame.repeat_start:
            return cursor._replace(frames=cursor.frames[:-1])
        return cursor.with_innermost(child=0, repeats=frame.repeats + 1, repeat_start=frame.offset)

    @staticmethod
    def _enter(cursor: Cursor, stage: Stage, crack: CrackView) -> Cursor:
        group = isinstance(stage.step, steps.Repeat)
        start = 0.0 if math.isnan(crack.length) else crack.length
        inserts = () if group else (0,) * len(stage.children)
        return cursor._replace(
            frames=(
                *cursor.frames,
                Frame(stage.id, group, cursor.planned, cursor.valley, start, inserts=inserts),
            )
        )

    def _insert_due(self, cursor: Cursor, resting: bool, crack: CrackView) -> tuple[Cursor, Stage] | None:
        frame, stage = cursor.frames[-1], self.stage(cursor)
        if not (resting or frame.offset == stage.end):
            return None
        for i, insert in enumerate(stage.children):
            every, made = insert.step.every, frame.inserts[i]
            assert every is not None
            if every.crack:
                now = int((crack.length - frame.crack) / every.crack) if crack.length > frame.crack else 0
            elif every.cycles:
                now = frame.cycles // every.cycles
            else:
                offset = frame.offset - (frame.offset == stage.closing)  # that point is of no further pass
                now = made + (offset >= insert_offset(stage, every, made))
            if now > made:
                return cursor.with_innermost(
                    inserts=(*frame.inserts[:i], now, *frame.inserts[i + 1 :])
                ), insert
        return None


def insert_offset(stage: Stage, every: steps.Every, made: int) -> int:
    """The offset from which the next insert by passes or flights is due."""
    assert stage.wave is not None
    if every.passes:
        return stage.wave.after_passes((made + 1) * every.passes, False)
    assert every.flights
    return stage.wave.after_flights((made + 1) * every.flights, False)
