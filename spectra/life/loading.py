"""One pass of a loading as counted cycles in order, and a life in passes, flights and hours."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spectra.counting import rainflow, turning_points
from spectra.draws import Draws
from spectra.errors import InputError
from spectra.sequence import Floats

__all__ = ["ORDERS", "Life", "Loading"]

ORDERS = ("low-high", "high-low", "low-high-low", "high-low-high", "random")


@dataclass(frozen=True)
class Life:
    """Infinite where nothing is damaged. `flights` and `hours` are None where the loading does not tell."""

    cycles: float
    passes: float
    flights: float | None
    hours: float | None


@dataclass(frozen=True, eq=False)
class Loading:
    """Blocks of `count` equal cycles, which make one pass of `flights` and `hours`.

    `points` holds the peaks and valleys themselves, if the blocks were counted from a history.
    Loads are in MPa, unless the function that takes them says otherwise.
    """

    peak: Floats
    valley: Floats
    count: Floats
    flights: float | None = None
    hours: float | None = None
    points: Floats | None = None

    def __post_init__(self) -> None:
        peak, valley, count = (
            np.array(row, dtype=float, ndmin=1) for row in (self.peak, self.valley, self.count)
        )
        if not (peak.shape == valley.shape == count.shape and np.isfinite(peak + valley + count).all()):
            raise InputError("each block needs a peak, a valley and a count, all finite")
        if np.any(peak < valley) or np.any(count < 0):
            raise InputError("a block's peak cannot be below its valley, nor its count below zero")
        if not np.any((peak > valley) & (count > 0)):
            raise InputError("the loading holds no cycles")
        for name, row in (("peak", peak), ("valley", valley), ("count", count)):
            object.__setattr__(self, name, row[count > 0])

    @classmethod
    def of_history(cls, values: ArrayLike, flights: float | None = None, hours: float | None = None) -> Self:
        """The rainflow count of a repeating history, with each cycle at the position of its peak."""
        points = turning_points(values)
        cycles = rainflow(points, repeating=True)
        cycles = cycles[np.argsort(cycles.peak_position, kind="stable")]
        return cls(cycles.peak, cycles.valley, cycles.count, flights, hours, points)

    @property
    def range(self) -> Floats:
        return self.peak - self.valley

    @property
    def mean(self) -> Floats:
        return (self.peak + self.valley) / 2

    @property
    def cycles(self) -> float:
        return float(self.count.sum())

    def following_valleys(self) -> Floats:
        """The valley that really follows each block's peak. Counting pairs the peak with another one."""
        if self.points is None:
            return self.valley
        positions = np.sort(rainflow(self.points, repeating=True).peak_position)
        return np.minimum.reduceat(np.roll(self.points, -positions[0]), positions - positions[0])

    def life(self, cycles: float) -> Life:
        """`cycles` of this loading, in each measure."""
        passes = cycles / self.cycles
        return Life(
            cycles, passes, self.flights and passes * self.flights, self.hours and passes * self.hours
        )

    def life_at(self, damage: float) -> Life:
        """The life by Miner's rule, if one pass does `damage`."""
        return self.life(self.cycles / damage if damage else math.inf)

    def ordered(self, order: str, seed: int = 1) -> Self:
        """The same cycles in one of `ORDERS`: sorted by range, then mean."""
        if order not in ORDERS:
            raise InputError(f"{order!r} is no block order; known: {', '.join(ORDERS)}")
        rows = np.lexsort((self.mean, np.round(self.range / self.range.max(), 12)))
        if order == "random":
            rows = Draws(seed, "blocks").order(len(rows))
        elif order.startswith("high"):
            rows = rows[::-1]
        count = self.count[rows]
        if order in ("low-high-low", "high-low-high"):  # half of each block on the way out, the rest back
            out = np.minimum((count + np.arange(len(count)) % 2) // 2, count)  # lone cycles take turns
            rows, count = np.concatenate([rows, rows[::-1]]), np.concatenate([out, (count - out)[::-1]])
        return replace(self, peak=self.peak[rows], valley=self.valley[rows], count=count, points=None)
