"""One crack tip under the strip-yield model: when to solve the model again, and its steady state.

The growth loops of `spectra.fracture.kernel` keep the opening load until they ask for an update. That is after
a step of growth, and at once after an overload, or after a valley below the recent ones.

A material's law was measured at constant amplitude, so it already holds the closure of that loading. The
growth loops therefore rate a cycle as the steady one, at the same R, that is open over the same range of K.
"""

import copy
import math
from functools import cache
from typing import Any, Self

import numpy as np

from spectra.fracture import kernel, strip_yield
from spectra.fracture.kernel import ABOVE, BELOW, HIGH, LOW, OPENING, PEAK, UNTIL, VALLEY
from spectra.fracture.strip_yield import EDGE, LENGTH
from spectra.sequence import Floats

_OVERLOAD = 0.25  # of the range: a peak this far above the recent ones does not wait for the end of the step
_UNDERLOAD = 0.02  # the same for a valley
_STEPS, _ROUNDS = 24, 3  # of growth, on the way to a steady state


def _fill_wake(bars: Floats, count: int, slope: float) -> None:
    """Give the first `count` bars the wake of a crack that has always grown under one stress."""
    bars[LENGTH, :count] = slope * (bars[EDGE, :count] + bars[EDGE, 1 : count + 1]) / 2


def _steady(stress: float, ratio: float, constraint: float) -> tuple[float, float]:
    """At constant amplitude: the open share of the range in tension, and the wake's slope over stress^2."""
    bars, counts = strip_yield.no_bars()
    valley, length, openings, slope = ratio * stress, 1.0, [], 0.0
    for number in range(2 * _ROUNDS):
        start = length
        for _ in range(_STEPS):
            step = strip_yield.prepare(bars, counts, stress, valley, length, constraint)
            effects = strip_yield.influences(bars[EDGE, : int(counts[0]) + 1])
            strip_yield.stretch(bars, counts, effects, stress, length, constraint)
            openings.append(strip_yield.press(bars, counts, effects, stress, valley, constraint))
            length += step
        if number < _ROUNDS:  # a wake takes hundreds of steps to grow, so extend its newest part backward
            i = int(np.searchsorted(bars[EDGE, : int(counts[1])], (start + length) / 2)) - 1
            slope = float(bars[LENGTH, i] / bars[EDGE, i : i + 2].mean())
            _fill_wake(bars, i, slope)
    share = (1 - np.mean(openings[_ROUNDS * _STEPS :]) / stress) / (1 - max(ratio, 0.0))
    return float(share), slope / stress**2


@cache
def steady_state(constraint: float) -> tuple[Floats, Floats]:
    """Both results of `_steady`, with a row for each of `STEADY_STRESSES` and a column for each ratio."""
    rows = []
    for stress in kernel.STEADY_STRESSES:
        row = [_steady(max(stress, 0.005), ratio, constraint) for ratio in kernel.STEADY_RATIOS[:-1]]
        rows.append([*row, (1.0, row[-1][1])])  # toward R = 1 the crack never closes
    shares, slopes = np.moveaxis(np.array(rows), 2, 0).copy()
    return shares, slopes


class Closure:
    """`watch` is what a growth loop notes and reads for this tip. Loads are in the loop's own unit."""

    def __init__(self, flow_stress: float, constraint: float) -> None:
        self._flow_stress, self._constraint = flow_stress, constraint
        self.watch, self._has_wake = np.zeros(kernel.WATCH_SIZE), np.zeros(1)
        self.watch[[BELOW, UNTIL]] = -math.inf, math.inf  # nothing is due before the first peak in tension
        self._bars, self._counts = strip_yield.no_bars()
        self._edges, self._influences = b"", (np.empty(0), np.empty((0, 0)))  # kept only to save time

    @property
    def memory(self) -> tuple[Floats, ...]:
        return self.watch, self._has_wake, self._bars, self._counts

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin.watch, twin._has_wake, twin._bars, twin._counts = (part.copy() for part in self.memory)
        return twin

    def update(self, length: float, unit_k: float) -> None:
        """Apply the highest peak since the last update, and the lowest valley after it, if that is due.

        `length` is the crack's in mm, and `unit_k` its K for a unit load.
        """
        watch, bars, counts, constraint = self.watch, self._bars, self._counts, self._constraint
        high, low, above, below, until = (watch.item(slot) for slot in (HIGH, LOW, ABOVE, BELOW, UNTIL))
        grown = length >= until
        if not (grown or high > above or low < below):
            return
        per_load = unit_k / (self._flow_stress * math.sqrt(math.pi * length / 1000))
        peak, valley = high * per_load, low * per_load
        if grown and not self._has_wake[0] and 0 < watch[PEAK] <= above:
            self._assume_wake(watch[PEAK] * per_load, watch[VALLEY] / watch[PEAK])
        if grown or high > above:
            step = strip_yield.prepare(bars, counts, peak, valley, length, constraint)
            strip_yield.stretch(bars, counts, self._effects(), peak, length if grown else 0.0, constraint)
            watch[UNTIL] = length + step if grown or until == math.inf else max(until, length + step / 4)
            watch[ABOVE], watch[HIGH] = high + _OVERLOAD * (high - max(low, 0.0)), 0.0
        peak = watch[ABOVE] * per_load
        watch[OPENING] = strip_yield.press(bars, counts, self._effects(), peak, valley, constraint) / per_load
        watch[BELOW] = low - _UNDERLOAD * (watch[ABOVE] - low)

    def _assume_wake(self, stress: float, ratio: float) -> None:
        """The crack was grown by fatigue, under a cycle like this one, which is no overload."""
        slope = kernel.at_steady(steady_state(self._constraint)[1], stress, ratio)
        _fill_wake(self._bars, int(self._counts[1]), slope * min(stress, 1.0) ** 2)
        self._has_wake[0] = 1

    def _effects(self) -> tuple[Floats, Floats]:
        edges = self._bars[EDGE, : int(self._counts[0]) + 1]
        if edges.tobytes() != self._edges:
            self._edges, self._influences = edges.tobytes(), strip_yield.influences(edges)
        return self._influences
