"""Rows of maximum and minimum, and cycle counters, as in block programmes and in the logs of test machines."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectra.errors import InputError
from spectra.formats.meanings import (
    QUANTITIES,
    STATISTICS,
    columns_meaning,
    is_time,
    meanings,
    without_extreme,
)
from spectra.formats.table import Column, Table
from spectra.sequence import MAX_POINTS, Floats, Integers

_REPEATS = ("repeats", "occurrences", "wiederholungen", "anzahl", "répétitions")
#: In a block programme these say how many cycles a row has. In a log they number the cycles.
_EITHER = ("cycles", "count", "n", "n cycles", "zyklen", "lastspiele", "schwingspiele", "nombre de cycles")
_CYCLES_PER_UNIT = {
    "cycles": 1.0,
    "cycle": 1.0,
    "zyklen": 1.0,
    "segments": 0.5,
    "segmente": 0.5,
    "kcycles": 1e3,
}


class Pair(NamedTuple):
    """The columns of one signal's maximum and minimum in each cycle."""

    high: Column
    low: Column


def pairs_in(table: Table) -> list[Pair]:
    """Such as `max` and `min`, `Max Stress` and `Min Stress`, or `Kraft:Maximum` and `Kraft:Minimum`."""
    highs, lows = (
        columns_meaning(table, one, but={other}) for one, other in (("max", "min"), ("min", "max"))
    )
    partners = {without_extreme(low.name): low for low in reversed(lows)}
    return [
        Pair(high, low)
        for high in highs
        if (low := partners.get(without_extreme(high.name))) and not is_time(high)
    ]


def repeats_column(table: Table, pair: Pair, is_log: bool) -> Column | None:
    """The column that says how many cycles each row stands for. Without one, each row is one cycle.

    `is_log` says that the file is known to be a log, which settles the doubt about a rising column.
    """
    column = table.find(*_EITHER)
    if column is None or table.format == "AFGROW" or table.find(*_REPEATS):
        return table.find(*_REPEATS) or column
    steps = np.diff(table.numbers(column))
    if len(steps) > 3 and (steps[:9] == 1).all():
        return None
    if len(steps) < 2 or (steps <= 0).any():
        return column
    # A programme would not list the same loads again and again.
    high, low = table.numbers(pair.high), table.numbers(pair.low)
    spread = max(np.ptp(np.percentile(values, [25, 75])) for values in (high, low))
    if spread > 0.03 * np.median(high - low) and not (len(steps) > 3 and np.ptp(steps) == 0):
        return column
    if is_log:
        return None
    cause = f"column {table.listed([column])} rises, so it may number the cycles or say how many there are"
    raise InputError(f'{cause}: head it "cycle" for the one, or "repeats" for the other', table.path)


def counter_column(table: Table, has_pair: bool) -> Column | None:
    """The column that numbers the cycles. Of several, the total comes before that of a step."""
    named = columns_meaning(table, "cycles", but=QUANTITIES | STATISTICS | {"time", "command"})
    named = [
        c for c in named if not c.unit or c.unit.lower() in _CYCLES_PER_UNIT or re.match("count", c.unit)
    ]
    named.sort(key=lambda column: "total" not in meanings(column.name))
    counted = [column for column in table.columns if (column.unit or "").lower() in _CYCLES_PER_UNIT]
    plain = [column for column in table.columns if has_pair and column.is_called(*_EITHER)]
    return next((c for c in (*named, *counted, *plain) if (c.values >= 0).all() and not c.is_text), None)


def cycle_numbers(column: Column) -> Floats:
    """A counter's values in whole cycles. Two segments are one cycle."""
    return np.floor(column.values * _CYCLES_PER_UNIT.get((column.unit or "").lower(), 1.0))


def expanded(table: Table, pair: Pair, repeats: Column | None, points_before: int) -> tuple[Column, Integers]:
    """Each row as its cycles: peak, valley, peak, valley. Also returns the row that each point comes from."""
    peaks, valleys = table.numbers(pair.high), table.numbers(pair.low)
    counts = table.numbers(repeats) if repeats else np.ones(len(table))
    if pair.high.unit != pair.low.unit:
        raise InputError(f"the channels {table.listed(pair)} differ in their units", table.path)
    for wrong, cause in (
        (peaks < valleys, "max is below min"),
        ((counts < 0) | (counts != counts.round()), "cycles must be a whole number, zero or more"),
        (
            points_before + 2 * counts.cumsum() > MAX_POINTS,
            f"the cycles pass the limit of {MAX_POINTS:,} points here",
        ),
    ):
        if wrong.any():
            raise InputError(cause, table.path, table.place(int(wrong.argmax())))
    rows = np.repeat(np.arange(len(table)), 2 * counts.astype(np.int64))
    values = peaks[rows]
    values[1::2] = valleys[rows[1::2]]
    name = re.sub(r"(?i)\b(?:max(?:imum)?|peak)\b", "", pair.high.name.replace("_", " ")).strip(" :.")
    return replace(pair.high, name=name, values=values, words={}, length=None), rows
