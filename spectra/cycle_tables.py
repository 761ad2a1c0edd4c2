"""Counted cycles in files, as a list or as a matrix, for programmed blocks and for rebuilding a sequence."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectra.errors import InputError
from spectra.formats import Column, Table, read_table
from spectra.formats.meanings import columns_meaning
from spectra.matrices import axes_of, counts_in, is_grid, read_grid
from spectra.sequence import Floats

__all__ = ["CycleTable", "read_cycles"]

_AXES = {
    "range": "range",
    "amplitude": "amplitude",
    "mean": "mean",
    "peak": "max",
    "valley": "min",
}  # meanings
_COUNTS = ("cycles", "count", "counts", "n", "occurrences", "repeats", "n cycles", "anzahl", "häufigkeit")
_PAIRS = "range or amplitude with mean, valley or peak; peak with valley; or from with to"


@dataclass(frozen=True, eq=False)
class CycleTable:
    """`counts[i]` cycles between `valleys[i]` and `peaks[i]`. Loads are in `unit`."""

    peaks: Floats
    valleys: Floats
    counts: Floats
    unit: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def ranges(self) -> Floats:
        """Each row's peak less its valley."""
        return _tidy(self.peaks - self.valleys)


def _tidy(values: Floats) -> Floats:
    """Without the last bits of rounding, so that 0.1 + 0.2 is the same level as 0.3, and 0.3 - 0.3 is 0."""
    distinct, index = np.unique(values, return_inverse=True)
    digits = 11 - int(f"{np.abs(distinct).max(initial=0):e}".partition("e")[2] or 0)
    return np.array([round(value, digits) + 0.0 for value in distinct.tolist()])[index]


def read_cycles(
    path: Path, axes: str | None = None, decimal: str | None = None, whole: bool = False
) -> CycleTable:
    """A list with named columns, or a matrix whose corner (or `axes`) reads like "range/mean".

    Values keep the file's own unit.
    """
    table = read_table(path, decimal=decimal)
    count = _count_column(table)
    given, unit = {}, table.columns[0].unit
    if count:
        columns = _axis_columns(table)
        units = {column.unit for column in columns.values()} - {None}
        if len(units) > 1:
            raise InputError(f"the columns {table.listed(columns.values())} differ in their units", path)
        given, unit = (
            {axis: table.numbers(column) for axis, column in columns.items()},
            next(iter(units), None),
        )
        table.numbers(count)
        counts, rows = counts_in(table, count, whole), np.arange(len(table))
    elif axes or is_grid(table):
        grid = read_grid(table, whole)
        names = axes_of(axes) if axes else grid.axes
        if len(set(names)) != 2 or grid.rows is None or grid.columns is None:
            cause = 'a matrix needs labelled rows and columns, and a corner (or axes) like "range/mean"'
            raise InputError(cause, path)
        down, across = np.nonzero(grid.counts)
        given = {names[0]: grid.rows[down], names[1]: grid.columns[across]}
        counts, rows = grid.counts[down, across], down + len(table) - len(grid.counts)
    else:
        cause = f'needs columns called cycles and {_PAIRS}; or a matrix with a corner like "range/mean"'
        raise InputError(cause, path)
    peaks, valleys = _ends(given, table)
    if (peaks < valleys).any():
        raise InputError("the range is negative", path, table.place(rows[(peaks < valleys).argmax()]))
    if not counts[peaks > valleys].any():
        raise InputError("holds no cycles", path)
    notes = table.notes
    if "from" in given:
        notes += ("each count from one level to another is taken as a whole cycle; markov takes half cycles",)
    return CycleTable(peaks, valleys, counts, unit, notes)


def _count_column(table: Table) -> Column | None:
    """The column of counts. A cumulative one is no such column."""
    counted = columns_meaning(table, "cycles", but={"total", "time"})
    counted = [column for column in counted if not re.search("cum|kum|sum|exceed|more", column.name.lower())]
    return table.find(*_COUNTS) or (counted[0] if len(counted) == 1 else None)


def _axis_columns(table: Table) -> dict[str, Column]:
    """Each axis by its bare name, such as `range`, or else by a longer one, such as `stress_range`."""
    columns = {axis: column for axis in ("from", "to") if (column := table.find(axis))}
    for axis, meaning in _AXES.items():
        found = columns_meaning(table, meaning, but={"cycles", "ratio"})
        found = [column for column in found if column.is_called(axis, meaning)] or found
        if len(found) > 1:
            raise InputError(f"several columns could be the {axis}: {table.listed(found)}", table.path)
        if found:
            columns[axis] = found[0]
    return columns


def _ends(given: dict[str, Floats], table: Table) -> tuple[Floats, Floats]:
    span = 2 * given["amplitude"] if "amplitude" in given else given.get("range")
    if {"from", "to"} <= given.keys():
        ends = np.maximum(given["from"], given["to"]), np.minimum(given["from"], given["to"])
    elif {"peak", "valley"} <= given.keys():
        ends = given["peak"], given["valley"]
    elif span is not None and "mean" in given:
        ends = given["mean"] + span / 2, given["mean"] - span / 2
    elif span is not None and "valley" in given:
        ends = given["valley"] + span, given["valley"]
    elif span is not None and "peak" in given:
        ends = given["peak"], given["peak"] - span
    else:
        raise InputError(
            f"cycles need {_PAIRS}; this has {' and '.join(given) or 'none of them'}", table.path
        )
    peaks, valleys = np.split(_tidy(np.concatenate(ends)), 2)
    return peaks, valleys
