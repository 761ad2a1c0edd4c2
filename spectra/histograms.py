"""Counts gathered into tables: cycles by range and mean, exceedances, and level crossings."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spectra.counting import Cycles, turning_points
from spectra.errors import InputError
from spectra.sequence import Floats

__all__ = ["RangeMean", "class_width", "level_crossings"]

MAX_CELLS = 1_000_000
_EDGE = 1e-9  # of a class: 2.1 / 0.3 is a little over 7 in floating point, and belongs to class 7


def class_width(span: float, classes: int = 32) -> float:
    """A round width that covers `span` in `classes` or fewer."""
    if not span > 0:
        return 1.0
    power = math.floor(math.log10(span / classes))
    widths = (float(f"{step}e{power}") for step in (1, 2, 2.5, 5, 10, 20))
    return next(width for width in widths if width * classes * (1 + _EDGE) >= span)


def _check(width: float, reach: float) -> None:
    if not (0 < width < math.inf and reach / width < 1e12):
        raise InputError(f"{width:g} cannot be the width of a class for values up to {reach:g}")


def _rounded(values: Floats, size: Floats) -> Floats:
    """To 13 digits of `size`, so that ranges which differ only by floating-point rounding are one row."""
    digits = 12 - np.floor(np.log10(np.where(size > 0, size, 1)))
    scale = 10.0 ** np.clip(digits, 0, 22)  # the powers of ten that are exact
    return np.where((digits < 0) | (digits > 22), values, np.round(values * scale) / scale + 0.0)


class RangeMean:
    """Cycles by range and mean, added in as many lots as you like.

    Without a `width` only equal cycles share a row. With one, memory stays flat: a range goes up to its
    class's upper edge, so that damage is not understated, and a mean to the nearest multiple.
    `width` is in the unit of the cycles.
    """

    def __init__(self, width: float | None = None) -> None:
        if width is not None:
            _check(width, 0)
        self.width = width
        self._lots = [np.empty((0, 3))]

    def add(self, cycles: Cycles) -> "RangeMean":
        if self.width is None:
            size = np.maximum(np.abs(cycles.first), np.abs(cycles.second))
            lot = np.column_stack([_rounded(cycles.range, size), _rounded(cycles.mean, size), cycles.count])
        else:
            lot = _in_classes(cycles.range, cycles.mean, cycles.count, self.width)
        self._lots.append(lot)
        if sum(map(len, self._lots)) > 2 * len(self._lots[0]) + 100_000:
            self._lots = [self.table]
        return self

    @property
    def table(self) -> Floats:
        """Rows of range, mean and count, sorted by range and then by mean."""
        if len(self._lots) > 1:
            self._lots = [_merged(np.concatenate(self._lots))]
        return self._lots[0]

    def matrix(self, classes: int = 32) -> tuple[Floats, Floats, Floats]:
        """The ranges of the rows, the means of the columns, and the counts.

        Without a width of its own, it takes a round one that gives up to `classes` rows.
        """
        ranges, means, counts = self.table.T
        if not len(counts):
            return np.empty(0), np.empty(0), np.empty((0, 0))
        width = self.width or class_width(ranges.max(), classes)
        ranges, means, counts = _in_classes(ranges, means, counts, width).T
        rows, columns = np.rint(ranges / width).astype(np.int64), np.rint(means / width).astype(np.int64)
        shape = int(rows.max()), int(np.ptp(columns)) + 1
        if shape[0] * shape[1] > MAX_CELLS:
            raise InputError(f"classes {width:g} wide make a matrix past the limit of {MAX_CELLS:,} cells")
        cells = np.zeros(shape)
        np.add.at(cells, (rows - 1, columns - columns.min()), counts)
        down, across = np.arange(1, shape[0] + 1), np.arange(shape[1]) + columns.min()
        return _multiples(down, width), _multiples(across, width), cells

    def exceedance(self) -> Floats:
        """Rows of a range, and the number of cycles with that range or more."""
        ranges, firsts = np.unique(self.table[:, 0], return_index=True)
        return np.column_stack([ranges, self.table[::-1, 2].cumsum()[::-1][firsts]])


def _multiples(classes: ArrayLike, width: float) -> Floats:
    values = np.asarray(classes, np.float64) * width
    return _rounded(values, np.abs(values))


def _in_classes(ranges: Floats, means: Floats, counts: Floats, width: float) -> Floats:
    if not len(counts):
        return np.empty((0, 3))
    _check(width, max(ranges.max(), np.abs(means).max()))
    rows = np.maximum(np.ceil(ranges / width - _EDGE), 1)
    columns = np.floor(means / width + 0.5 + _EDGE)
    left, across = columns.min(), np.ptp(columns) + 1
    if rows.max() * across <= MAX_CELLS:  # much quicker than sorting
        cells = np.bincount((rows * across + columns - left).astype(np.int64), counts)
        filled = np.flatnonzero(cells)
        rows, columns, counts = filled // across, filled % across + left, cells[filled].astype(np.float64)
    return np.column_stack([_multiples(rows, width), _multiples(columns, width), counts])


def _merged(rows: Floats) -> Floats:
    keys, index = np.unique(rows[:, 0] + 1j * rows[:, 1], return_inverse=True)
    return np.column_stack([keys.real, keys.imag, np.bincount(index, rows[:, 2], len(keys))])


def level_crossings(values: ArrayLike, width: float | None = None, reference: float = 0.0) -> Floats:
    """Rows of a level and its crossings (ASTM E1049, 5.1): upward from `reference` on, downward below it.

    The levels are `width` apart, through the reference. Reaching a level is crossing it.
    `width` and `reference` are in the unit of `values`.
    """
    points = turning_points(values)
    if len(points) < 2:
        return np.empty((0, 2))
    width = class_width(float(np.ptp(points))) if width is None else width
    _check(width, float(np.abs(points - reference).max()))
    scaled = (points - reference) / width
    if np.ptp(scaled) > MAX_CELLS:
        raise InputError(f"levels {width:g} apart are more than the limit of {MAX_CELLS:,}")
    steps = np.arange(math.ceil(scaled.min() - _EDGE), math.floor(scaled.max() + _EDGE) + 1)

    def crossings(history: Floats, levels: ArrayLike) -> Floats:
        rises, edges = history[1:] > history[:-1], np.asarray(levels) - _EDGE
        begun, ended = (np.searchsorted(np.sort(end[rises]), edges) for end in (history[:-1], history[1:]))
        return np.array(begun - ended, np.float64)

    counts = np.where(steps >= 0, crossings(scaled, steps), crossings(-scaled, -steps))
    levels = reference + steps * width
    return np.column_stack([_rounded(levels, np.full(len(steps), np.abs(points).max())), counts])
