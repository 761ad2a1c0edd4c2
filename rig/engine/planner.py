"""Plans the next stretch: the points that are decided together, from the readings known by then.

A stretch is planned when the one before the one before it is complete, so one is always in hand to keep
the controller fed. What is applied thus depends on indices and readings alone, and not on wall time.
"""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from drivers.messages import Levels, Rows
from rig.engine.crack import SURPRISE, Tracker
from rig.engine.guards import look_ahead
from rig.engine.guards.finding import Finding
from rig.engine.load_drop import LoadDrop
from rig.engine.measuring import mark_captures, mark_loops
from rig.engine.sequencer import Readings, Sequencer
from rig.engine.setup import Sampling, Setup
from rig.engine.targets import next_targets
from rig.plan.cursor import Cursor
from rig.plan.points import Mark, row_type, to_rest
from rig.plan.step import Request, Targets
from spectra.sequence import Floats

LONGEST = 8192  # points
_BY_HAND = 256  # points, under K control with no gauge: a reading that is typed in must take effect soon
_GROWTH_MM = 0.25  # in one stretch, so that compensation and the look-ahead keep up
_K_GROWTH_MM = 0.015  # the same under K control, where K moves by up to 0.15 % in 0.01 mm
_FEWEST_SLOW_CYCLES = 20  # between two measuring cycles
_FIRST_POINTS, _SPEEDS_KEPT = 16, 4
_LIFE_SHARE = 0.005  # of a step's points so far, in one stretch, while it waits for the load to drop
_FED_SECONDS = 0.8  # but as long as this, so that the controller does not wait for the next
_DROPPING = 2.0  # per cent, from which the end is near


class Gate(Enum):
    """What stands between the last stretch and the next. It is acted on once all before it is applied."""

    READINGS = "the readings still to come"
    END = "the end of the plan"
    OPERATOR = "the operator"
    MEASURE = "a measuring cycle"


@dataclass(eq=False)
class Stretch:
    cursor: Cursor  # before its first point
    rows: Rows
    speed: str
    crack: float = math.nan  # mm: the length that its forces were worked out for
    stops: bool = False  # the cycling ends with it: a slow move, a single cycle or the end follows

    def __post_init__(self) -> None:
        self.exposures: Floats = self.cursor.exposures(self.rows)
        self.large = bool((self.rows["marks"] & Mark.LARGE).any())
        self.first, self.end = self.cursor.point, self.cursor.point + len(self.rows)

    def cursor_at(self, index: int) -> Cursor:
        return self._last_cursor if index == self.end else self._cursor_after(index - self.first)

    @cached_property
    def _last_cursor(self) -> Cursor:
        return self._cursor_after(len(self.rows))

    def _cursor_after(self, count: int) -> Cursor:
        return self.cursor.after(self.rows[:count], float(self.exposures[count - 1]))


class Planner:
    def __init__(
        self,
        sequencer: Sequencer,
        setup: Setup,
        tracker: Tracker | None,
        drop: LoadDrop,
        experience: dict[str, int],
    ) -> None:
        """`experience` is how many points have been applied at each of the last few speeds."""
        self._sequencer, self._setup, self._tracker, self._drop = sequencer, setup, tracker, drop
        self._plan, self._sampling = sequencer.programme.plan, setup.sampling
        self._row = row_type(sequencer.programme.channels, len(setup.signals))
        self.experience = experience
        self.warnings: list[Finding] = []
        self._capture_due, self._measure_due = 0.0, 1.0
        self._per_point = math.inf  # exposure, in the last stretch

    def readings(self) -> Readings:
        tracker, drops = self._tracker, self._drop.percent
        return (
            Readings(tracker.length, tracker.longest, tracker.rate, drops, alone=tracker.readings == 1)
            if tracker
            else Readings(load_drops=drops)
        )

    def applied(self, stretch: Stretch) -> None:
        if stretch.speed and not stretch.large:
            points = self.experience.pop(stretch.speed, 0) + len(stretch.rows)
            self.experience = {
                **dict(list(self.experience.items())[1 - _SPEEDS_KEPT :]),
                stretch.speed: points,
            }

    def measured(self) -> None:
        self._measure_due = 0.0

    def next(self, cursor: Cursor, drained: bool) -> Stretch | Gate | Finding:
        """`drained` says that every point before the cursor has been applied."""
        readings = self.readings()
        if self._sampling == Sampling.SLOW and self._measure_due >= 1 and self._may_measure(cursor):
            return Gate.MEASURE
        cursor, by_reading = self._sequencer.settle(cursor, readings)
        if by_reading and not drained:
            return Gate.READINGS
        if not cursor.visits:
            return Gate.END
        if self._sequencer.at_pause(cursor):
            return Gate.OPERATOR
        if not drained and self._may_have_arrived(cursor):
            return Gate.READINGS
        budget, spacing = self._budget(cursor)
        most = LONGEST if budget == math.inf else min(LONGEST, int(1.5 * budget / self._per_point) + 64)
        if self._sampling == Sampling.NONE and self._sequencer.stage(cursor).follows_k:
            most = _BY_HAND
        if self._sequencer.awaited_drop(cursor) and (stage := self._sequencer.stage(cursor)).wave:
            hertz = cursor.visits[-1].frequency or stage.frequency
            fed = 0 if stage.rate is not None or self._is_near_end else int(2 * hertz * _FED_SECONDS)
            most = min(most, max(2, fed, int(_LIFE_SHARE * cursor.point)))
        setup = self._setup
        request = Request(cursor, readings.longest, most, setup.resolution, self._row, setup.fastest)
        targets = next_targets(self._sequencer, request)
        rows = self._within(targets, cursor, budget)
        cursor = cursor._replace(park=targets.park)
        stretch = Stretch(cursor, rows, targets.speed, readings.longest)
        danger = self._danger(stretch)
        if danger is not None and self._plan.guards.look_ahead == "warn":
            self.warnings.append(danger[1])
        elif danger is not None:
            safe = to_rest(rows, danger[0])
            if safe > danger[0]:
                return danger[1] if drained else Gate.READINGS
            stretch = Stretch(cursor, rows[:safe], targets.speed, readings.longest)
        after = self._sequencer.settle(stretch.cursor_at(stretch.end), readings).cursor
        stretch.stops = not (after.visits and self._sequencer.stage(after).step.is_lasting)
        self._finish(stretch, targets, spacing)
        return stretch

    def peek(self, cursor: Cursor) -> Levels | None:
        """The next target, if there is one without the operator. It changes nothing."""
        readings, setup = self.readings(), self._setup
        cursor = self._sequencer.settle(cursor, readings).cursor
        if not cursor.visits or self._sequencer.at_pause(cursor):
            return None
        request = Request(cursor, readings.longest, 1, setup.resolution, self._row, setup.fastest)
        return tuple(next_targets(self._sequencer, request).rows["target"][0].tolist())

    @property
    def _is_near_end(self) -> bool:
        return max(self._drop.percent.values(), default=0.0) > _DROPPING

    def _may_measure(self, cursor: Cursor) -> bool:
        """A measuring cycle returns to where it began, so it begins only at an ordinary valley."""
        if not (cursor.point and cursor.resting and cursor.visits and cursor.level == cursor.planned):
            return False
        stage = self._sequencer.stage(cursor)
        return stage.wave is not None and stage.step.lends_valley

    def _may_have_arrived(self, cursor: Cursor) -> bool:
        """A fast crack may reach its stop within the one cycle that is already in hand."""
        tracker = self._tracker
        if tracker is None or self._sampling == Sampling.NONE:
            return False
        return tracker.length + 2 * tracker.expected(cursor.exposure) >= self._sequencer.crack_stop(
            cursor, tracker.length
        )

    def _budget(self, cursor: Cursor) -> tuple[float, float]:
        """The exposure for this stretch, and between two readings."""
        tracker, stage = self._tracker, self._sequencer.stage(cursor)
        if tracker is None or self._sampling == Sampling.NONE:
            return math.inf, math.inf
        growth = min(tracker.allowance(self._sequencer.crack_stop(cursor, tracker.length)), _GROWTH_MM)
        if stage.follows_k:
            growth = min(growth, _K_GROWTH_MM)
        spacing = tracker.exposure_for(min(growth, self._plan.measure.growth))
        if stage.wave is None:
            return math.inf, spacing
        return spacing if self._sampling == Sampling.SLOW else tracker.exposure_for(growth), spacing

    def _within(self, targets: Targets, cursor: Cursor, budget: float) -> Rows:
        rows, count = targets.rows, len(targets.rows)
        if (
            targets.speed
            and self._plan.control.compensation
            and self._setup.peaks
            and not self._sequencer.stage(cursor).timed
        ):
            # A new speed is where surprises come, so little is decided at once.
            count = min(count, max(_FIRST_POINTS, self.experience.get(targets.speed, 0)))
        if budget < math.inf:
            # Never less than one fair cycle's worth, or a run of tiny cycles would go one at a time.
            fewest = _FEWEST_SLOW_CYCLES if self._sampling == Sampling.SLOW else 0.03
            limit = cursor.exposure + max(budget, fewest * targets.tension**3)
            count = min(count, int(np.searchsorted(cursor.exposures(rows), limit, side="right")))
        return rows if (rows["marks"] & Mark.LARGE).any() else rows[: to_rest(rows, count)]

    def _danger(self, stretch: Stretch) -> tuple[int, Finding] | None:
        tracker = self._tracker
        if tracker is None or self._sequencer.runs_to_failure(stretch.cursor):
            return None
        # The peak meets the crack as it is after all that goes before it.
        before = stretch.cursor.exposure if stretch.large else float(stretch.exposures[-1])
        growth = min(2 * tracker.expected(before), SURPRISE * _GROWTH_MM) if tracker.readings > 4 else 0.0
        return look_ahead.check(stretch.rows, self._sequencer.programme, tracker.length + growth)

    def _finish(self, stretch: Stretch, targets: Targets, spacing: float) -> None:
        rows, cycles = stretch.rows, self._plan.measure.cycles
        exposure = float(stretch.exposures[-1]) - stretch.cursor.exposure
        if exposure > 0 and not stretch.large:
            self._per_point = exposure / len(rows)
        if exposure > 0 and not targets.speed:  # a ramp gives no reading, but it grows the crack
            share = exposure / spacing if spacing else 1.0
            self._capture_due = min(self._capture_due + share, 1.0)
        if self._setup.captures and self._tracker is None:
            mark_loops(rows, stretch.cursor.visits[-1].cycles, self._is_near_end)
        elif self._setup.captures:
            spacing = spacing if self._sampling == Sampling.CAPTURE else math.inf
            self._capture_due = mark_captures(rows, spacing, cycles, targets.tension, self._capture_due)
        if self._sampling == Sampling.SLOW and targets.speed:
            self._measure_due += max(1.5 * exposure / spacing if spacing else 1.0, len(rows) / 2 / cycles)
