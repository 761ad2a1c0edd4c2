"""Gives each point its command and its duration, so that the frame delivers the target.

Nothing is known of the frame at the start, nor after a break, as someone may have retuned it. So the first
cycles are slow enough for any loop, and the test speeds up as fast as the lag can be learned. When in doubt it
goes slower: a test that takes longer can be defended, and an overload cannot.

Points are shaped in batches, and a batch is shaped when the one before the one before it is complete. What is
applied thus depends on indices and readings alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.messages import Levels, Rows
from rig.engine.lag import HISTORY, LagModel, terms
from rig.plan.points import Mark, to_rest
from rig.plan.values import LONGEST_SEGMENT
from spectra.sequence import Floats

#: The most that a command goes beyond its target, as a share of the ranges beside it.
MAX_GAIN = 0.25
#: Of a segment in s: at a slow start, and in the check whether a disagreement is there at rest too.
SLOW_SECONDS, RESTING_SECONDS = 1.0, 4.0
_BATCH_SECONDS = 0.8  # at least, so that the controller does not wait for the next batch
_WAIT_SECONDS, _RESTED_SECONDS = 0.15, 10.0  # taken for the length of a short wait, and of a break
#: The steps by which the shortest segment may change in one batch.
_FASTER = 0.25, 0.5, 0.7, 0.85, 0.93, 0.98
_QUICK_SECONDS = 0.2  # of a segment: in shorter ones a valve may run out
_SPEEDS_KEPT, _REMEMBERED, _LEARNED_FROM = 8, 1500, 512  # speeds; points; points of one batch
_BETWEEN_WAITS = 8  # points: so few gain nothing from speed, and the last would overshoot
_FEW = 32  # points at one speed: after more, the speed has settled
_LARGE_ERROR = 0.0015  # of its own level: what a large peak is slowed to
_STEEPER = 1.15  # a segment may always be this much steeper than any so far
# Shares of the error budget:
_SURE = 0.3  # the model's doubt of any point
_GROWTH = 0.6  # how far a command may go beyond the lag that has been seen
_STEADY = 0.55  # the error up to which the test speeds up
_SWING = 0.7  # how far an overshoot may exceed the range after it
_INSIDE = 0.5  # the margin of the last point before a stop
_NEAR = 0.8  # an error that makes it slow down
_AT_REST = 0.5  # a disagreement that is a wrong scale
_SURPRISE = 0.6  # an rms error that lag does not explain, while the speed still changes
_DRIFT = 0.4  # how far the lag may move before it is checked at rest again


@dataclass(frozen=True)
class Batch:
    """Points that were shaped together."""

    count: int
    after_rest: bool  # the points before it must be done, and the load at rest, before it is sent
    speed: str
    shortest: float  # s: no segment was faster
    held_back: bool  # the frame has proved too slow for the plan
    start: int  # how many slow starts had gone before
    levels: Floats  # targets, with `lag.HISTORY` points before and one after: a row for each actuator
    seconds: Floats
    waits: bool = False  # the load rests at its last point, which thus says nothing of a turn
    from_rest: bool = False  # its first point allows for a wait before it


@dataclass
class _Speed:
    """What is known of the frame at one of the plan's speeds. Levels are shares of the test's range."""

    models: list[LagModel]
    proven: float  # s: the shortest segment that has been measured
    seen: Floats  # for each actuator, the largest lag of late, as a share of the ranges beside its point
    steepest: Floats  # the mean rates that the frame has been found to keep up with
    tried: Floats  # the highest mean rates that have been measured
    barrier: float = 0.0  # s: shorter segments have missed the budget
    points: int = 0  # at the proven speed
    error: float = 0.0  # rms, of late
    worst: float = 0.0  # the largest error of late
    checked: list[Floats] = field(default_factory=list)  # the models' weights soon after the last slow start
    #: Until the first results at this speed come: how slow its first points had to be, in s.
    untried: float | None = None


class Compensator:
    def __init__(
        self,
        full_range: Floats,
        budget: float,
        bounds: tuple[Floats, Floats],
        resolution: Floats,
        expected: Sequence[Floats | None],
        gently: bool = False,
    ) -> None:
        """`budget` is a share of `full_range`, and `bounds` are those of any command.

        `expected` has each actuator's lag from its measured response, if there is one: see `lag.expected_weights`.
        It speeds up `gently` where no force rate says when the valve will run out: that comes without warning.
        """
        self._full, self._budget, self._bounds, self._resolution = full_range, budget, bounds, resolution
        self._expected, self._gently = expected, gently
        self._slow = SLOW_SECONDS * math.sqrt(max(0.02 / budget, 1))
        self._start = 0
        self.note_break(tuple(full_range * 0))

    def note_break(self, level: Levels) -> None:
        """The load has been at rest at `level`, and anything may have been done to the frame."""
        self._surprised_at = self._floor = 0.0
        self.start_slowly(level)
        self._must_rest = False

    def start_slowly(self, level: Levels) -> None:
        """Forget all that was learned, and go on from `level`."""
        self._start += 1
        self._speeds: dict[str, _Speed] = {}
        self._first, self._doubted = self._slow, 0
        #: Error over range, times the square of the duration, in slow segments.
        self._slow_error: float | None = None
        #: For each actuator, whether slow segments go beyond their targets, as an integrator makes them.
        self._overshoots = np.zeros(len(level), bool)
        self.rest_at(level)
        self._must_rest = True

    def rest_at(self, level: Levels) -> None:
        """The load has been at rest at `level`, and nothing else has happened."""
        self._levels = np.repeat((np.array(level) / self._full)[:, None], HISTORY, axis=1)
        self._seconds = np.full(HISTORY, _RESTED_SECONDS)
        #: For each actuator, the curvature after the last point that its command beyond the target counts on.
        self._counted_on = np.zeros(len(level))
        self._rested = True

    def note_idle(self) -> None:
        """All that was shaped is done, so the load rests before the next point."""
        if not self._rested:
            self._note_wait()
        self._rested = True

    def shape(self, rows: Rows, following: Rows, speed: str, stops: bool = False) -> Batch:
        """Set the commands and durations of the first of `rows`: few while little is known.

        `following` has the point after them, if that is known. An empty `speed` marks slow moves.
        `stops` says that no quick turn follows the last of `rows`.
        """
        large = bool((rows["marks"] & Mark.LARGE).any())
        known, offered = self._known(speed) if speed and not large else None, len(rows)
        if known:
            count = self._reach(known, rows)
            rows, following = rows[:count], rows[count : count + 1] if count < len(rows) else following
        if self._must_rest:  # the lag must be predicted from the same history that it is then learned from
            self._note_wait()
        levels, planned = self._path(rows, following)
        shortest, seconds, lags = 0.0, planned, np.zeros((len(levels), len(rows)))
        if known:
            planned = self._without_help(rows, levels, planned)
            # What another speed has taught is only a start, so there is no speeding up before the first results.
            shortest, seconds, lags = self._fastest(
                known, rows, levels, np.maximum(planned, known.untried or 0)
            )
            if known.untried == 0 and shortest > 1.03 * planned[:-1].min():
                known.untried = shortest
            rows, levels = rows[: lags.shape[1]], levels[:, : HISTORY + lags.shape[1] + 1]
            if stops and len(rows) == offered and seconds[-2] < self._slow:
                lags[:, -1] = self._before_stop(lags[:, -1], np.sign(levels[:, -2] - levels[:, -3]))
        elif speed:
            rows["marks"] |= Mark.RAW
            seconds = self._for_large(rows, levels, planned)
        first_bend = np.abs(levels[:, HISTORY] - levels[:, HISTORY - 1]) / seconds[0] ** 2
        # A command beyond its target counts on a quick turn. Before a slow segment the load must be brought to rest.
        after_rest = self._must_rest or bool((first_bend < self._counted_on / 2).any())
        if (after_rest or large) and not self._must_rest:
            self._note_wait()
            levels = np.concatenate([self._levels, levels[:, HISTORY:]], axis=1)
        from_rest, self._must_rest = after_rest or self._rested, False
        self._command(rows, lags)
        rows["micros"] = np.rint(np.minimum(seconds[:-1], LONGEST_SEGMENT) * 1e6)
        held_back = bool(known and known.points > 200 and known.proven > 1.05 * planned[:-1].max())
        seconds = np.concatenate([self._seconds, seconds])
        self._levels, self._seconds = levels[:, -HISTORY - 1 : -1], seconds[-HISTORY - 1 : -1]
        beyond = lags[:, -1] * np.sign(levels[:, -2] - levels[:, -3]) > self._budget / 4
        self._counted_on = beyond * np.abs(levels[:, -1] - levels[:, -2]) / seconds[-1] ** 2
        if large:
            self._note_wait()
        elif known and rows["micros"].sum() < 0.5e6 * _BATCH_SECONDS:
            # The controller might have to wait after so short a batch. A wait that is certain can be allowed for.
            self._note_wait()
            self._must_rest = True
        self._rested = large or not speed or self._must_rest
        found = (speed, shortest, held_back, self._start, levels, seconds)
        return Batch(len(rows), after_rest, *found, waits=self._must_rest, from_rest=from_rest)

    def minds_wait(self, rows: Rows) -> bool:
        """Whether these shaped points could overshoot, if the load had to wait before them."""
        extra = np.abs(rows["command"] - rows["target"]) / self._full
        return bool(self._overshoots.any() or extra.max() > self._budget / 4)

    def is_surprised(self, batch: Batch, rows: Rows) -> bool:
        """Whether these applied points of `batch` went so far beyond their targets that the frame must have changed."""
        if batch.start != self._start or not batch.speed or batch.shortest >= self._slow or len(rows) < 4:
            return False
        errors = (rows["achieved"] - rows["target"])[1:] * np.sign(np.diff(rows["target"], axis=0))
        return int(np.count_nonzero(errors > self._budget * self._full)) > max(1, len(rows) // 20)

    def doubts_scale(self, batch: Batch, rows: Rows) -> bool:
        """Whether these applied points of `batch` are slow, and yet disagree with their targets."""
        if batch.shortest < self._slow:
            return False
        errors = np.nan_to_num((rows["achieved"] - rows["target"]) / self._full)
        return bool(_in_proportion(errors.T, (rows["target"] / self._full).T).max() > _AT_REST * self._budget)

    def learn(self, batch: Batch, rows: Rows) -> int | None:
        """Learn from a batch that has been applied. Returns an actuator whose scale has proved wrong."""
        if batch.start != self._start or not batch.speed:
            return None
        own = slice(HISTORY, -1)
        if batch.shortest and batch.speed in self._speeds:
            self._speeds[batch.speed].untried = None
        errors = rows["achieved"].T / self._full[:, None] - batch.levels[:, own]
        read = np.isfinite(errors).all(axis=0)
        errors[:, ~read] = 0
        ranges, seconds = np.diff(batch.levels)[:, HISTORY - 1 : -1], batch.seconds[own]
        if (large := rows["marks"] & Mark.LARGE != 0).any():
            self._note_slow(errors[:, read & large], ranges[:, read & large], seconds[read & large])
            if (
                np.abs(errors[:, large]).max() > _SURPRISE * self._budget
            ):  # it was slow, so the scale is in doubt
                self.start_slowly(tuple(self._levels[:, -1] * self._full))
            return None
        if not read.any() or (known := self._speeds.get(batch.speed)) is None:
            return None
        if batch.shortest >= self._slow:
            if (
                wrong := self._disagreement(
                    errors[:, read], batch.levels[:, own][:, read], float(seconds.min())
                )
            ) is not None:
                return wrong if wrong >= 0 else None
            self._note_slow(errors[:, read], ranges[:, read], seconds[read])
        if 1.03 * known.proven < batch.shortest <= 1.001e-6 * rows["planned"].min():
            known.points += len(rows)  # the plan itself is this slow, and its batches must grow too
        usable = read & (rows["marks"] & Mark.RAW == 0)
        used = slice(None) if usable.all() else usable
        if not usable.any() or self._has_changed(
            known, batch, errors[:, used], batch.levels[:, own][:, used]
        ):
            return None
        if self._judge(known, batch, errors[:, used], ranges[:, used], seconds[used]):
            usable[-1] &= not batch.waits
            self._fit(known, batch, rows, errors, usable)
        return None

    def top_frequency(self, largest: Floats) -> float:
        """Where the lag of cycles of this range would outgrow all compensation, if it goes with the square of speed."""
        known = next(reversed(self._speeds.values()), None)
        if known is None or not known.models[0].points:
            return math.inf
        cycles = np.resize([0.0, 1.0], HISTORY + 2)
        seconds, worst = np.full(len(cycles), known.proven), 0.0
        for model, share in zip(known.models, largest / self._full, strict=True):
            found = terms(cycles * share, seconds)
            worst = max(worst, float(-model.lag(found)[0] - 2 * model.doubt(found)[0]) / max(share, 1e-9))
        return 0.5 / known.proven * math.sqrt(MAX_GAIN / worst) if worst > 0 else math.inf

    def _path(self, rows: Rows, following: Rows) -> tuple[Floats, Floats]:
        """Levels as in a `Batch`, and the planned durations. An unknown next point is taken to go back."""
        levels = np.concatenate([self._levels, rows["target"].T / self._full[:, None]], axis=1)
        after = following["target"].T / self._full[:, None] if len(following) else levels[:, -2:-1]
        planned = (
            np.concatenate([rows["planned"], (following if len(following) else rows[-1:])["planned"]]) / 1e6
        )
        return np.concatenate([levels, after], axis=1), planned

    def _without_help(self, rows: Rows, levels: Floats, planned: Floats) -> Floats:
        """The durations, with more time for a point that is not compensated, and for those after a rest."""
        shares = np.append(rows["marks"] & Mark.RAW != 0, False).astype(float)
        between_waits = len(rows) <= _BETWEEN_WAITS and planned[:-1].sum() < 0.5 * _BATCH_SECONDS
        after_rest = slice(None if between_waits else 1)
        shares[after_rest] = np.maximum(shares[after_rest], self._rested / 2)
        if not rows["marks"][-1] & Mark.REST:  # a step that ends on a peak: no turn follows to check the load
            shares[-2] = 1.0
        if not (self._slow_error and shares.any()):
            return planned
        ranges = np.abs(np.diff(levels))[:, HISTORY - 1 :].max(axis=0)
        needed = np.minimum(np.sqrt(self._slow_error * ranges / (self._budget / 2)), self._slow)
        return np.asarray(np.maximum(planned, shares * needed))

    def _before_stop(self, lags: Floats, senses: Floats) -> Floats:
        """A quick turn cuts an overshoot short. Where none follows, a loop that overshoots is kept further inside."""
        margin, outwards = _INSIDE * self._budget, lags * senses
        overshoots = (self._overshoots & (outwards < margin)) | (outwards < -self._budget / 10)
        return np.asarray(lags - senses * margin * overshoots)

    def _note_wait(self) -> None:
        self._levels = np.concatenate([self._levels[:, 1:], self._levels[:, -1:]], axis=1)
        self._seconds = np.append(self._seconds[1:], _WAIT_SECONDS)

    @staticmethod
    def _reach(known: _Speed, rows: Rows) -> int:
        """How many of these points to shape at once. Too few are never left over, as they would end in a wait."""
        planned = float(rows["planned"][:64].min()) / 1e6
        settled = known.proven <= max(planned, known.barrier) * 1.001
        fewest = max(2, math.ceil(_BATCH_SECONDS / max(planned, known.proven * _FASTER[2], known.barrier)))
        count = to_rest(rows, max(fewest, known.points if settled else known.points // 4))
        return count if len(rows) - count > 0.7 * fewest else len(rows)

    def _known(self, speed: str) -> _Speed:
        """Each speed goes on with the models as the last one has left them."""
        count, last = len(self._full), next(reversed(self._speeds.values()), None)
        known = self._speeds.pop(speed, None)
        if last is None:
            models, zero = [LagModel(expected) for expected in self._expected], np.zeros(count)
            known = _Speed(models, math.inf, zero, np.full(count, math.inf), zero, self._floor)
        elif known is None:
            known = replace(last, points=0, checked=[], untried=0.0)
        self._speeds = {**dict(list(self._speeds.items())[1 - _SPEEDS_KEPT :]), speed: known}
        return known

    def _fastest(
        self, known: _Speed, rows: Rows, levels: Floats, planned: Floats
    ) -> tuple[float, Floats, Floats]:
        """The shortest segment that the models are sure of, every duration with that, and the lag to make up for.

        It may take fewer points, so that one doubtful point far ahead does not slow all before it.
        """
        ranges = np.abs(np.diff(levels))
        beside = np.maximum(ranges[:, HISTORY - 1 : -1], ranges[:, HISTORY - 2 : -2])
        senses = np.sign(levels[:, HISTORY:-1] - levels[:, HISTORY - 1 : -2])
        least, count = float(planned[:-1].min()), len(rows)
        # An error goes with the square of the rate, and the models cannot foresee all of it.
        steeper = max(math.sqrt(_STEADY * self._budget / (known.worst + 1e-9)), _STEEPER)
        if self._gently and known.proven < _QUICK_SECONDS:
            steeper = _STEEPER
        steepest = np.minimum(known.steepest, np.where(known.tried > 0, steeper * known.tried, math.inf))
        by_rate = (ranges[:, HISTORY - 1 :] / steepest[:, None]).max(axis=0)
        planned = np.maximum(planned, np.minimum(by_rate, self._slow))
        allowed = np.minimum(
            known.seen[:, None] * beside + _GROWTH * self._budget, MAX_GAIN * beside + self._budget / 2
        )
        for shortest in self._candidates(known, least):
            seconds = np.maximum(planned[: count + 1], shortest)
            lags, doubts = self._predict(known, levels, seconds)
            # A loop that overshoots swings back by itself, which a small range after a large one cannot undo.
            swings = (
                -lags * senses[:, :count] - ranges[:, HISTORY : HISTORY + count] > _SWING * self._budget
            ).any(axis=0)
            if swings.any():
                seconds[:-1][swings] *= 2
                lags, doubts = self._predict(known, levels, seconds)
            unsure = ((lags * senses[:, :count] > allowed[:, :count]) | (doubts > _SURE * self._budget)).any(
                axis=0
            )
            assert isinstance(unsure, np.ndarray)
            if shortest >= self._first or not unsure.any():
                break
            fewest = to_rest(rows, math.ceil(_BATCH_SECONDS / shortest))
            if (most := len(rows) - math.ceil(0.7 * fewest)) < fewest:
                continue
            if (sure := to_rest(rows, min(int(unsure.argmax()) - 1, most))) >= fewest and not unsure[
                :sure
            ].any():
                count = sure
                break
            count = min(count, fewest)
        lags, limit = lags[:, :count], allowed[:, :count] * senses[:, :count]
        if known.proven == math.inf:
            lags[:] = 0
        lags[doubts[:, :count] > _SURE * self._budget] = 0  # only in the slowest cycles, which need no help
        return (
            float(seconds[:count].min()),
            seconds[: count + 1],
            np.where(lags * senses[:, :count] > np.abs(limit), limit, lags),
        )

    def _predict(self, known: _Speed, levels: Floats, seconds: Floats) -> tuple[Floats, Floats]:
        """Each actuator's lag at the points that have these durations, and the doubt of it."""
        times = np.concatenate([self._seconds, seconds])
        levels, count = levels[:, : len(times)], len(seconds) - 1
        if (
            count > 2
            and np.array_equal(levels[:, 2:], levels[:, :-2])
            and np.array_equal(times[2:], times[:-2])
        ):
            # At constant amplitude, one cycle stands for all.
            lags, doubts = self._predict(known, levels, seconds[:3])
            return np.tile(lags, count // 2 + 1)[:, :count], np.tile(doubts, count // 2 + 1)[:, :count]
        each = [(model, terms(row, times)) for model, row in zip(known.models, levels, strict=True)]
        return np.array([m.lag(found) for m, found in each]), np.array([m.doubt(found) for m, found in each])

    def _candidates(self, known: _Speed, least: float) -> list[float]:
        """Durations for the shortest segment, the fastest first. The last is that of a slow start."""
        if known.proven == math.inf or self._doubted:
            return [self._first]
        proven = max(known.proven, known.barrier, least)
        room = 1 - known.worst / (_STEADY * self._budget)
        steps = [step for step in _FASTER[proven < 0.1 :] if 1 - step < 1.5 * room]
        found = [max(proven * step, known.barrier, least) for step in steps]
        while proven < self._first:
            found.append(proven)
            proven *= 1.2 if len(found) < 8 else 1.4
        return [*dict.fromkeys(found), max(self._first, least)]

    def _command(self, rows: Rows, lags: Floats) -> None:
        targets, (low, high), room = rows["target"], self._bounds, 2 * self._resolution
        lags[:, rows["marks"] & Mark.RAW != 0] = 0
        commands = np.clip(
            targets + lags.T * self._full, np.minimum(low + room, targets), np.maximum(high - room, targets)
        )
        rows["command"] = np.rint(commands / self._resolution) * self._resolution

    def _for_large(self, rows: Rows, levels: Floats, planned: Floats) -> Floats:
        """A large peak is never compensated. In slow segments, lag and overshoot both go with the square of speed."""
        ranges = np.abs(np.diff(levels))[:, HISTORY - 1 :]
        sizes = np.maximum(np.abs(levels[:, HISTORY:]), ranges / 2) + 1e-9
        error = self._slow_error if self._slow_error is not None else _LARGE_ERROR * RESTING_SECONDS**2
        needed = np.sqrt(error * (ranges / sizes).max(axis=0) / min(_LARGE_ERROR, self._budget / 4))
        needed[:-1][rows["marks"] & Mark.LARGE == 0] /= 2
        for known in list(self._speeds.values())[-1:]:
            needed = np.maximum(
                needed, np.maximum(known.barrier, (ranges / known.steepest[:, None]).max(axis=0))
            )
        return np.asarray(np.maximum(planned, np.minimum(needed, RESTING_SECONDS)))

    def _note_slow(self, errors: Floats, ranges: Floats, seconds: Floats) -> None:
        sizes = np.abs(ranges) / seconds**2
        if (weight := float((sizes * sizes).sum())) > 0:
            self._overshoots |= (errors * np.sign(ranges)).mean(axis=1) > self._budget / 10
            found = float((np.abs(errors) * sizes).sum()) / weight
            self._slow_error = (
                found if self._slow_error is None else max(found, (found + self._slow_error) / 2)
            )

    def _disagreement(self, errors: Floats, levels: Floats, seconds: float) -> int | None:
        """In slow cycles: None if all agree, -1 if one does not and slower cycles are to tell, else its actuator."""
        worst = _in_proportion(errors, levels)
        if worst.max() <= _AT_REST * self._budget:
            self._doubted = 0
            return None
        resting = RESTING_SECONDS * self._slow / SLOW_SECONDS
        self._doubted = self._doubted + 1 if seconds >= resting else 1
        self._first = resting
        return int(worst.argmax()) if self._doubted > 2 else -1

    def _has_changed(self, known: _Speed, batch: Batch, errors: Floats, levels: Floats) -> bool:
        """Only slow cycles can tell a changed frame from a wrong scale, so after a surprise the test starts slowly."""
        settled = abs(batch.shortest / known.proven - 1) < 0.03 and known.points >= _FEW
        sudden = _rms(errors) > max((_DRIFT if settled else _SURPRISE) * self._budget, 4 * known.error)
        # A change in the middle of a batch shows only in its last points.
        last = slice(-2, None) if batch.shortest > _QUICK_SECONDS / 2 else slice(None)
        worst = max(_in_proportion(errors[:, part], levels[:, part]).max() for part in (slice(None), last))
        scaled = worst > max(_SURPRISE * self._budget, 6 * known.error)
        if batch.shortest >= self._slow or not (sudden or scaled):
            return False
        if abs(batch.shortest - self._surprised_at) < 0.3 * batch.shortest:  # twice, so the speed is at fault
            self._floor = min(1.2 * max(batch.shortest, self._surprised_at), self._slow)
        self._surprised_at = batch.shortest
        self.start_slowly(tuple(self._levels[:, -1] * self._full))
        return True

    def _judge(self, known: _Speed, batch: Batch, errors: Floats, ranges: Floats, seconds: Floats) -> bool:
        """Whether to learn from these errors. If they are near the budget, later points are slowed."""
        rms, same_speed = _rms(errors), abs(batch.shortest / known.proven - 1) < 0.03
        settled = same_speed and known.points >= _FEW
        known.tried = np.maximum(known.tried, (np.abs(ranges) / seconds).max(axis=1))
        if batch.shortest > known.proven and not same_speed and batch.shortest > known.barrier * 1.03:
            return True  # a few points that were slowed say nothing of the speed that is proven
        known.error += (rms - known.error) * min(len(seconds) / 16, 1.0)
        known.worst = max(
            float(np.abs(errors).max()), known.worst * 0.5 ** (len(seconds) / max(known.points / 2, 8))
        )
        known.points = known.points + len(seconds) if same_speed else len(seconds)
        known.proven = batch.shortest
        outwards = errors * np.sign(ranges)
        near = np.abs(errors) > _NEAR * self._budget
        # A few may fall short, but none may go over.
        missed = outwards.max() > _NEAR * self._budget or near.sum() > 0.005 * len(seconds)
        if missed and batch.shortest < self._slow:
            rates = np.abs(ranges) / seconds
            actuator, point = np.unravel_index(np.abs(errors).argmax(), errors.shape)
            rate, varied = rates[actuator, point], rates[actuator].min() < 0.7 * rates[actuator].max()
            if varied and rate > 0.8 * rates[actuator].max() and (settled or outwards[actuator, point] < 0):
                known.steepest = known.steepest.copy()
                known.steepest[actuator] = min(known.steepest[actuator], 0.9 * rate)
            elif settled or outwards.max() > _NEAR * self._budget:
                known.barrier = max(known.barrier, min(1.1 * batch.shortest, self._slow))
        return True

    def _fit(self, known: _Speed, batch: Batch, rows: Rows, errors: Floats, usable: np.ndarray) -> None:
        first = max(len(rows) - _LEARNED_FROM, 0)
        levels = batch.levels.copy()
        levels[:, HISTORY:-1] += errors
        lags = (rows["command"].T / self._full[:, None] - levels[:, HISTORY:-1])[:, first:]
        levels, seconds, usable = levels[:, first:], batch.seconds[first:], usable[first:]
        ranges = np.diff(batch.levels[:, first:])
        beside = np.maximum(np.abs(ranges[:, HISTORY - 1 : -1]), np.abs(ranges[:, HISTORY - 2 : -2]))
        shares = (lags * np.sign(ranges[:, HISTORY - 1 : -1]) - self._budget / 10) / (beside + 1e-9)
        known.seen = np.maximum(
            shares[:, usable].max(axis=1, initial=0), known.seen * 0.5 ** (len(rows) / 500)
        )
        # What a slower speed has taught is only a start.
        remembered = min(max(known.points, 150), _REMEMBERED)
        drift = 0.0
        for i, model in enumerate(known.models):
            found = terms(levels[i], seconds)[:, usable]
            model.learn(found, lags[i, usable], remembered, new_speed=known.points <= _FEW)
            if known.checked and usable.any():
                drift = max(drift, float(np.sqrt(np.mean(((model.weights - known.checked[i]) @ found) ** 2))))
        if known.points < 200:
            known.checked = []
        elif not known.checked:
            known.checked = [model.weights for model in known.models]
        elif (
            drift > _DRIFT * self._budget
        ):  # a softer specimen, or a load cell that drifts: only slow cycles can tell
            self.start_slowly(tuple(self._levels[:, -1] * self._full))


def _rms(errors: Floats) -> float:
    """Of the worst actuator."""
    return float(np.sqrt((errors * errors).mean(axis=1)).max())


def _in_proportion(errors: Floats, levels: Floats) -> Floats:
    """Of each actuator, the error at its largest level that a wrong scale explains. A valve's overlap has none."""
    slopes = (errors * levels).sum(axis=1) / ((levels * levels).sum(axis=1) + 1e-12)
    return np.asarray(np.abs(slopes) * np.abs(levels).max(axis=1))
