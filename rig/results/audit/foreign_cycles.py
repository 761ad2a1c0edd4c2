"""Matches a log with a plan by its cycle counter: cycle n is the plan's peak n, and a valley beside it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rig.results.audit.foreign_match import Match
from spectra.sequence import Floats, Integers

Flags = NDArray[np.bool_]


class Log(NamedTuple):
    """Each logged cycle's number, step and extremes in kN. An extreme is `sure` unless the log may have cut it off."""

    number: Integers
    step: Floats
    high: Floats
    low: Floats
    high_sure: Flags
    low_sure: Flags

    def take(self, which: Flags) -> "Log":
        """Some of the cycles."""
        return Log._make(column[which] for column in self)


def logged_cycles(force: Floats, turns: Integers, counter: Floats, steps: Floats | None) -> Log | None:
    """A log's cycles, from its samples and those among them that are `turns`. None if the counter counts no cycles."""
    steps = np.zeros(len(force)) if steps is None else steps
    starts = np.flatnonzero(np.append(True, (np.diff(counter) != 0) | (np.diff(steps) != 0)))
    sizes, number = np.diff(starts, append=len(force)), counter[starts].astype(np.int64)
    if not 0.6 * len(starts) - 2 <= len(turns) / 2 <= 1.2 * len(starts) + 2:  # it counts rows, or passes
        return None
    after_gap = np.append(True, np.diff(number) != 1)
    before_gap = np.roll(after_gap, -1)
    turning = np.zeros(len(force), bool)
    turning[turns] = True
    turning[starts[after_gap]] = turning[(starts + sizes - 1)[before_gap]] = False
    turning[0] = number[0] <= 1 and 0 in turns[:1]  # there the test itself began
    whole = ~(after_gap | before_gap) | (
        (sizes == 2) & (np.median(sizes) == 2)
    )  # rows of max and min are whole
    extremes, sure = [], []
    for sign in (1, -1):
        rising = np.diff(sign * force, prepend=0) >= 0
        turned = np.maximum.reduceat(np.where(turning & rising, sign * force, -np.inf), starts)
        # A cycle's first or last samples may lie on the flank of a larger neighbour, so a turn comes first.
        extremes.append(sign * np.where(turned > -np.inf, turned, np.maximum.reduceat(sign * force, starts)))
        sure.append(whole | (turned > -np.inf))
    return Log(number, steps[starts], extremes[0], extremes[1], sure[0], sure[1])


def peak_positions(planned: Floats) -> Integers:
    """Which of a plan's reversals are peaks. The plan starts at no load."""
    return np.flatnonzero(np.diff(planned, prepend=0) > 0)


def match_cycles(planned: Floats, log: Log, allowed: float, may_break: bool) -> Match:
    """`allowed` is the error budget in kN. If the plan `may_break` the specimen, it may end early."""
    positions = peak_positions(planned)
    peaks = planned[positions]
    match = Match(planned, np.full(len(planned), np.nan), planned)
    log = _numbered_as_planned(log, planned, allowed, match)
    expected = peaks[np.clip(log.number - 1, 0, len(peaks) - 1)]
    begun = int(log.number[log.number <= len(peaks)].max(initial=0))
    log = log.take((log.number > 0) & (log.high_sure | (log.high >= expected - allowed)))
    inside = log.take(log.number <= len(peaks))
    match.achieved[positions[inside.number - 1]] = inside.high
    _place_valleys(inside, positions[inside.number - 1], allowed, match)

    run, logged = int(log.number.max(initial=begun)), len(log.number)
    match.cycles_run, match.cycles_logged = run, logged
    if logged < run:
        match.gaps.append(
            f"the cycle counter says {run:,} run: {logged:,} logged, {run - logged:,} not logged"
        )
    ending = f"the cycle counter ends at {run:,}, and the plan has {len(peaks):,} cycles"
    longest_unlogged = int(np.diff(log.number, prepend=0)[1:].max(initial=1)) - 1
    match.delivered = np.where(np.isnan(match.achieved), planned, match.achieved)
    if run > len(peaks):
        match.extra = 2 * (run - len(peaks))
        match.faults.append(ending)
        beyond = log.take(log.number > len(peaks))
        match.delivered = np.append(match.delivered, np.column_stack([beyond.high, beyond.low]))
    elif run < len(peaks) and may_break:
        match.gaps.append(
            f"the cycle counter ends at {run:,}, and the log cannot show that the specimen broke"
        )
        end, last = positions[run], positions[max(run - 1, 0)]
        if match.achieved[last] < planned[last] - allowed:  # it broke on the way up, and carried no more
            match.achieved[last:], match.delivered[last:] = np.nan, planned[last:]
        match.planned, match.achieved, match.delivered = (
            planned[:end],
            match.achieved[:end],
            match.delivered[:end],
        )
    elif 0 < len(peaks) - run <= longest_unlogged:
        match.gaps.append(f"{ending}: the last ones may have been run without being logged")
    elif run < len(peaks):
        match.missing = 2 * (len(peaks) - run)
        match.faults.append(ending)
        match.delivered = match.delivered[: positions[run]]
    return match


def _numbered_as_planned(log: Log, planned: Floats, allowed: float, match: Match) -> Log:
    """The log with the plan's numbers, which start at 1 and go on through all steps, and without its ramps."""
    peaks = planned[peak_positions(planned)]
    new_step, falls = np.diff(log.step) != 0, np.diff(log.number) <= 0
    runs = np.split(np.arange(len(log.number)), np.flatnonzero(new_step | falls) + 1)
    number, done, reached = np.zeros_like(log.number), 0, dict[float, int]()
    for rows in runs:
        own, step = log.number[rows], float(log.step[rows[0]])
        # A counter goes on through all steps, or through the visits of one step, or starts again.
        before = reached.get(step, 0) if falls.any() or not rows[0] else int(log.number[rows[0] - 1])
        before = before if own[0] > before else 0
        reached[step] = int(own[-1])
        if (
            len(runs) > 1
            and own[-1] - before <= 1
            and not _is_single_peak(log.high[rows[-1]], peaks, done, allowed)
        ):
            _check_ramp(log.high[rows].max(), log.low[rows].min(), planned, done, allowed, match)
            continue
        number[rows] = own - before + done + _counter_offset(log, rows, peaks[done:], before, allowed)
        done = int(number[rows[-1]])
    if (first := int(number[number > 0].min(initial=np.iinfo(np.int64).max))) > len(peaks) and number.any():
        match.gaps.append(
            f"the cycle counter starts at {first:,}, and the log does not show what came before"
        )
        number = np.where(number > 0, number - first + 1, 0)
    return log._replace(number=number)


def _counter_offset(log: Log, rows: Integers, peaks: Floats, before: int, allowed: float) -> int:
    """What makes the first peak number 1. A counter of completed cycles, for one, is 0 during the first."""
    own, high = log.number[rows] - before, log.high[rows]
    if not len(peaks) or len(rows) == 1:
        return 0
    if own[0] <= 1:
        at_rest = own[0] == 0 and high[0] < min(high[1], peaks[0]) - 2 * allowed
        peak_is_next = own[1] == own[0] + 1 and (at_rest or not log.high_sure[rows[0]])
        return 1 - int(own[1] if peak_is_next else own[0])
    wrong = [np.sum(np.abs(high - peaks[np.minimum(own - 1 + n, len(peaks) - 1)]) > allowed) for n in (0, 1)]
    return int(wrong[1] < wrong[0])


def _is_single_peak(high: float, peaks: Floats, done: int, allowed: float) -> bool:
    """Whether a step of one cycle is a peak of the plan, such as an overload. Machines count a ramp as a cycle too."""
    coming = peaks[done : done + 2]
    return (
        len(coming) > 0 and abs(high - coming[0]) <= allowed and (len(coming) == 1 or coming[1] != coming[0])
    )


def _check_ramp(high: float, low: float, planned: Floats, done: int, allowed: float, match: Match) -> None:
    positions = np.append(peak_positions(planned), len(planned))
    near = planned[max(positions[min(done, len(positions) - 1)] - 3, 0) :][:6]
    if high > near.max(initial=0) + allowed or low < near.min(initial=0) - allowed:
        furthest = max(abs(high), abs(low))
        match.faults.append(
            f"after cycle {done:,}, a move of {furthest:.4g} kN went beyond the plan's loads there"
        )


def _place_valleys(log: Log, positions: Integers, allowed: float, match: Match) -> None:
    """A machine's cycle holds the valley after its peak, or that before it. The side that fits better is taken."""
    padded = np.concatenate([[0], match.planned, [0, 0]])
    side = (
        1
        if np.abs(log.low - padded[positions + 2]).sum() <= np.abs(log.low - padded[positions]).sum()
        else -1
    )
    target = padded[positions + 1 + side]
    # Its lowest force may also be on the way to the other valley, or to no load at the end.
    other = np.minimum(padded[positions + 1 - side], np.where(positions + 2 >= len(match.planned), 0, np.inf))
    passing = (log.low < target - allowed) & (log.low >= other - allowed)
    cut_off = (log.low > target + allowed) & ~log.low_sure
    known = ~(passing | cut_off) & (positions + side >= 0) & (positions + side < len(match.planned))
    match.achieved[positions[known] + side] = log.low[known]
