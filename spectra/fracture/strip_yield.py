"""Crack closure by Newman's strip-yield model (NASA TM 81941), compiled.

The crack lies in the middle of a wide plate, under the stress that gives it the real crack's K. Its plastic
zone and its wake are a row of rigid-plastic bars. A peak stretches the bars ahead of the tip. The crack cuts
them as it grows. At a valley the cut ones touch, and their contact stresses give the opening stress.

Inside, stresses are in flow stresses, and the bars' lengths in mm * flow stress / E. So E is not needed.
"""

import math

import numpy as np
from numba import njit

from spectra.sequence import Floats

__all__: list[str] = []

# The rows of the bars. A bar reaches from its edge to the next, in mm from the middle of the crack.
# PRESSED is its stress at the last valley, from which the next solution starts.
EDGE, LENGTH, PRESSED = range(3)
_MOST_BARS = 200
_GRADING = 0.5  # a bar is at most this share of its distance from the tip wider than the finest
_WIDEST = 0.15  # of the crack
_STEP = 0.2  # of the reversed plastic zone: Newman's growth between two solutions
_FINEST = 0.3  # of that growth: the bars at the tip
_WHOLLY = 0.95  # of the stress at which the whole plate would yield: the model is given no more
_SETTLED = 3e-4  # of the range of stress: a solution is accepted when no sweep changes K by more


def no_bars() -> tuple[Floats, Floats]:
    """A crack with no wake: its bars; and how many there are, in all and behind the tip."""
    return np.zeros((3, _MOST_BARS + 1)), np.zeros(2)


@njit(cache=True, nogil=True, error_model="numpy")
def _zone(length: float, stress: float, constraint: float) -> float:
    """Dugdale's plastic zone in mm."""
    return length * (1 / math.cos(math.pi / 2 * max(stress, 0.0) / constraint) - 1)


@njit(cache=True, nogil=True, error_model="numpy")
def _slope(bars: Floats, i: int, first: int, last: int) -> float:
    """Of the length along bar `i`: the gentler of the slopes to its neighbours from `first` to `last`."""
    behind = ahead = math.nan
    if i > first:
        behind = 2 * (bars[LENGTH, i] - bars[LENGTH, i - 1]) / (bars[EDGE, i + 1] - bars[EDGE, i - 1])
    if i < last:
        ahead = 2 * (bars[LENGTH, i + 1] - bars[LENGTH, i]) / (bars[EDGE, i + 2] - bars[EDGE, i])
    if not behind * ahead > 0:
        return 0.0
    return behind if abs(behind) < abs(ahead) else ahead


@njit(cache=True, nogil=True, error_model="numpy")
def _widest(left: float, right: float, tip: float, finest: float) -> float:
    return min(finest + _GRADING * max(left - tip, tip - right), _WIDEST * max(tip, left))


@njit(cache=True, nogil=True, error_model="numpy")
def _regrade(bars: Floats, count: int, wake: int, finest: float) -> tuple[int, int]:
    """Halve the bars that are too wide for their distance from the tip, and join those that are too narrow."""
    tip, i = bars[EDGE, wake], 0
    while i < count:
        left, right = bars[EDGE, i], bars[EDGE, i + 1]
        if right - left > _widest(left, right, tip, finest) and count < _MOST_BARS:
            change = _slope(bars, i, 0, count - 1) * (right - left) / 4
            for j in range(count, i - 1, -1):
                for row in range(3):
                    bars[row, j + 1] = bars[row, j]
            bars[EDGE, i + 1] = (left + right) / 2
            bars[LENGTH, i] -= change
            bars[LENGTH, i + 1] += change
            count += 1
            if i < wake:
                wake += 1
            continue
        if i + 1 < count and i + 1 != wake:
            end = bars[EDGE, i + 2]
            if end - left < 0.9 * _widest(left, end, tip, finest):
                share = (end - right) / (end - left)
                for row in (LENGTH, PRESSED):
                    bars[row, i] += share * (bars[row, i + 1] - bars[row, i])
                for j in range(i + 1, count):
                    for row in range(3):
                        bars[row, j] = bars[row, j + 1]
                count -= 1
                if i < wake:
                    wake -= 1
                continue
        i += 1
    return count, wake


@njit(cache=True, nogil=True, error_model="numpy")
def influences(edges: Floats) -> tuple[Floats, Floats]:
    """The opening at the middle of each bar: for a unit stress on the plate, and on each bar and its twin.

    The slit reaches to the last edge. Row j of the second result is for the stress on bar j. Within a bar
    the stress is taken to rise with the distance from the middle of the crack. For a narrow bar that is as
    good as uniform, and it needs one logarithm in place of two.
    """
    count, end = len(edges) - 1, edges[-1]
    middles = (edges[:-1] + edges[1:]) / 2
    roots = np.sqrt((end - middles) * (end + middles))
    closing, before = np.empty((count, count)), np.zeros(count)
    for j in range(count - 1, -1, -1):
        b, scale = edges[j], 2 / (math.pi * middles[j])
        root = math.sqrt((end - b) * (end + b))
        for i in range(count):  # for a stress from b to the end of the slit
            apart, both = (middles[i] - b) * (middles[i] + b), roots[i] + root
            whole = apart / 2 * math.log(both * both / abs(apart)) + roots[i] * root
            closing[j, i], before[i] = scale * (whole - before[i]), whole
    return 2 * roots, closing


@njit(cache=True, nogil=True, error_model="numpy")
def _load(
    bars: Floats,
    wake: int,
    effects: tuple[Floats, Floats],
    stress: float,
    constraint: float,
    in_bars: Floats,
    tolerance: float,
) -> None:
    """Find the stresses `in_bars` under `stress`, by Gauss-Seidel from their present values, and yield the bars.

    A bar yields at 1 in compression. In tension it yields at `constraint`, and a cut one carries nothing.
    """
    remote, closing = effects
    count = len(remote)
    opening = stress * remote
    for j in range(count):
        for i in range(count):
            opening[i] -= in_bars[j] * closing[j, i]
    for _ in range(2000):
        largest = 0.0
        for j in range(count):
            wanted = in_bars[j] + (opening[j] - bars[LENGTH, j]) / closing[j, j]
            change = min(max(wanted, -1.0), 0.0 if j < wake else constraint) - in_bars[j]
            if change:
                in_bars[j] += change
                largest = max(largest, abs(change) * math.sqrt(closing[j, j] / remote[0]))
                row = closing[j]
                for i in range(count):
                    opening[i] -= change * row[i]
        if largest < tolerance:
            break
    for j in range(count):
        if in_bars[j] < -1 + 1e-9:
            bars[LENGTH, j] = min(bars[LENGTH, j], opening[j])
        elif in_bars[j] > constraint - 1e-9:
            bars[LENGTH, j] = max(bars[LENGTH, j], opening[j])


@njit(cache=True, nogil=True, error_model="numpy")
def prepare(
    bars: Floats, counts: Floats, peak: float, valley: float, length: float, constraint: float
) -> float:
    """Lay out the bars for a cycle at a crack of `length` mm. Returns the growth in mm until the next one."""
    count, wake = int(counts[0]), int(counts[1])
    if not count:
        bars[EDGE, 1], count, wake = length, 1, 1
    tip = bars[EDGE, wake]
    zone = max(_zone(tip, min(peak, _WHOLLY * constraint), constraint), 1e-6 * tip)
    ratio = min(max(valley / peak, 0.0), 0.8) if peak > 0 else 0.0
    step = min(_STEP * zone * (1 - ratio) ** 2 / 4, 0.01 * tip)
    reach = max(tip + zone, length + zone / 2)
    if reach > bars[EDGE, count] and count < _MOST_BARS:
        bars[LENGTH, count], bars[PRESSED, count] = 0.0, 0.0
        bars[EDGE, count + 1] = max(reach, bars[EDGE, count] + 1e-3 * zone)
        count += 1
    counts[0], counts[1] = _regrade(bars, count, wake, _FINEST * step)
    return float(step)


@njit(cache=True, nogil=True, error_model="numpy")
def stretch(
    bars: Floats,
    counts: Floats,
    effects: tuple[Floats, Floats],
    peak: float,
    cut_to: float,
    constraint: float,
) -> None:
    """Apply a peak, and then cut the bars as far as `cut_to` mm. `effects` are the bars' `influences`."""
    count, wake = int(counts[0]), int(counts[1])
    stretched = np.zeros(count)
    for j in range(wake, count):
        stretched[j] = constraint
    _load(bars, wake, effects, min(peak, _WHOLLY * constraint), constraint, stretched, _SETTLED * peak)
    while wake < count - 1 and bars[EDGE, wake] + bars[EDGE, wake + 1] < 2 * cut_to:
        wake += 1
    counts[1] = wake


@njit(cache=True, nogil=True, error_model="numpy")
def press(
    bars: Floats,
    counts: Floats,
    effects: tuple[Floats, Floats],
    peak: float,
    valley: float,
    constraint: float,
) -> float:
    """Apply the valley that follows `peak`, and return the opening stress: the one with the K of the contact."""
    wake, pressed, valley = int(counts[1]), bars[PRESSED, : int(counts[0])], max(valley, -_WHOLLY)
    valley = min(valley, _WHOLLY * constraint)
    _load(bars, wake, effects, valley, constraint, pressed, _SETTLED * (peak + abs(valley)))
    # As in Newman's FASTRAN, the newest bar is left out. The stress at the very tip is not resolved.
    opening, tip = valley, bars[EDGE, wake - 1]
    for j in range(wake - 1):
        left, right = bars[EDGE, j], bars[EDGE, j + 1]
        roots = math.sqrt((tip - left) * (tip + left)) + math.sqrt((tip - right) * (tip + right))
        opening -= pressed[j] * 4 / math.pi * (right - left) / roots
    return float(opening)
