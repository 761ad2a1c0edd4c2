"""A step's peaks and valleys as one table, and the way that its passes join."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rig.plan.points import Mark
from spectra.sequence import Floats, Integers, turning_indices

__all__ = ["Wave"]

Marks = NDArray[np.bool_]

#: By default a spectrum's rarest peaks are large, up to this share of them.
RARE = 0.001


def reversal_rows(values: Floats) -> Integers:
    """The rows of `values` (points by channels) at which any channel turns, and both ends."""
    if values.shape[1] == 1:
        return turning_indices(values[:, 0])
    return np.unique(np.concatenate([turning_indices(column) for column in values.T]))


def _turns(column: Floats, sign: int) -> Integers:
    """The rows of the peaks (`sign` 1) or the valleys (-1), among which the ends may be."""
    turns = turning_indices(column)
    if len(turns) < 2:
        return turns[:0]
    return turns[int(sign * (column[turns[1]] - column[turns[0]]) > 0) :: 2]


@dataclass(frozen=True, eq=False)
class Wave:
    """One pass of a step: `values` has a row for each point, and a column for each actuator.

    An *offset* counts the points of a step from its start, through any number of passes.

    Where two passes join, an end that is no reversal there is left out. The step's very first and very
    last values are always points.
    """

    values: Floats  # points by channels
    flights: NDArray[np.int32] | None = None
    labels: NDArray[np.uint16] | None = None
    names: tuple[str, ...] = ()
    #: The duration of the segment that leads to each point, or NaN where the step's speed decides it.
    #: A wave with such times keeps all its points where two passes join.
    seconds: Floats | None = None

    @cached_property
    def valleys(self) -> Marks:
        """The first channel's valleys: where a cycle ends, and the load may rest."""
        marks = np.zeros(len(self.values), bool)
        marks[_turns(self.values[:, 0], -1)] = True
        return marks if marks.any() else ~marks

    @cached_property
    def rests(self) -> Marks:
        """The valleys, and the points at which the load stays at a valley."""
        if self.seconds is None:
            return self.valleys
        column = self.values[:, 0]
        moved = np.concatenate([[True], column[1:] != column[:-1]])
        return np.asarray(self.valleys[np.flatnonzero(moved)[np.cumsum(moved) - 1]])

    @cached_property
    def marks(self) -> NDArray[np.uint16]:
        return np.asarray(self.rests * Mark.REST + self.valleys * Mark.CYCLE, np.uint16)

    @cached_property
    def _join(self) -> tuple[int, int, int]:
        """Points before the part that repeats, in it, and after it."""
        if self.seconds is not None:
            return 0, len(self.values), 0
        tail, head = self.values[-3:], self.values[:3]
        kept = reversal_rows(np.concatenate([tail, head]))
        lead, trail = int(len(tail) not in kept), int(len(tail) - 1 not in kept)
        return lead, len(self.values) - lead - trail, trail

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        return self.values.min(axis=0), self.values.max(axis=0)

    @cached_property
    def largest_range(self) -> Floats:
        closed = np.concatenate([self.values, self.values[:1]])
        return np.asarray(np.abs(np.diff(closed, axis=0)).max(axis=0))

    @cached_property
    def rare_above(self) -> Floats:
        """For each channel, the level that only its rarest peaks exceed."""
        levels = []
        for column in self.values.T:
            peaks = np.sort(column[_turns(column, 1)])
            levels.append(peaks[-1 - int(RARE * len(peaks))] if len(peaks) else np.inf)
        return np.array(levels)

    @cached_property
    def _above(self) -> dict[float, Integers]:
        return {}

    def rows_above(self, level: float) -> Integers:
        """The rows whose first channel exceeds `level`. The last answer is kept, as viewers ask often."""
        if level not in self._above:
            self._above.clear()
            self._above[level] = np.flatnonzero(self.values[:, 0] > level)
        return self._above[level]

    @property
    def flight_count(self) -> int:
        return 0 if self.flights is None else int(self.flights[-1]) + 1

    def after_passes(self, passes: int, last: bool) -> int:
        """The offset after whole passes. The `last` pass of a step keeps its last value."""
        lead, period, trail = self._join
        return lead + passes * period + (trail if last else 0)

    def after_flights(self, flights: int, last: bool) -> int:
        assert self.flights is not None
        passes, more = divmod(flights, self.flight_count)
        if not more:
            return self.after_passes(passes, last)
        return passes * self._join[1] + int(np.searchsorted(self.flights, more))

    def pass_at(self, offset: int) -> int:
        """The pass, from 0, that the point at `offset` belongs to."""
        lead, period, _ = self._join
        return max(offset - lead, 0) // period

    def row_at(self, offsets: Integers) -> Integers:
        lead, period, _ = self._join
        return np.where(offsets < lead, 0, (offsets - lead) % period + lead)

    def rows(self, offset: int, count: int, closing: int | None = None) -> tuple[Integers, Integers]:
        """The row and the pass of `count` points from `offset` on. See `Stage.closing`."""
        lead, period, _ = self._join
        first_pass, row = divmod(offset - lead, period)
        rows, passes = np.arange(row, row + count), np.full(count, first_pass)
        if row + count > period:
            more = rows // period
            rows, passes = rows - more * period, passes + more
        rows += lead
        if offset < lead:
            passes[0] = rows[0] = 0
        if offset + count == closing:
            passes[-1], rows[-1] = passes[-1] - 1, len(self.values) - 1
        return rows, passes


def two_level(channels: int) -> Wave:
    """Peak, valley, peak, valley: 1 and 0, for a step to scale."""
    return Wave(np.array([[1.0], [0.0]]).repeat(channels, axis=1))
