"""Which column of a table is the load."""

import re

import numpy as np

from spectra.errors import InputError
from spectra.formats.logs import Pair, pairs_in
from spectra.formats.meanings import STATISTICS, has_force_unit, is_time, meanings, without_extreme, words_of
from spectra.formats.table import Column, Table

_COUNTER = re.compile(
    r"t|i|no|nr|idx|unnamed 0|flight|label|schritt|etape|\w*zyklen(?:zahl)?\b.*|\w+ zyklen|lastspiel\w*|zyklus"
    r"|(?:.* )?(?:index|samples?|points?|steps?|rows?|cycles?|segments?|count|scan)(?: n(?:o|umber))?"
)


def is_counter(table: Table, column: Column) -> bool:
    """Whether the column only says when or where: a time, an index, a step or a cycle's number."""
    if has_force_unit(column):
        return False
    if is_time(column) or column.name == "#" or _COUNTER.fullmatch(words_of(column.name)):
        return True
    if column is not table.columns[0] or table.format not in ("text", "Excel", "MATLAB"):
        return False
    return (
        len(table) > 2 and not (column.unit or _is_force(column)) and bool((np.diff(column.values) > 0).all())
    )


def _is_force(column: Column) -> bool:
    return has_force_unit(column) or "force" in meanings(column.name)


def signals_in(table: Table) -> list[Column]:
    """The columns of numbers that are no counters."""
    numeric = [c for c in table.columns if c.fault or not (c.is_text or np.isnan(c.values).all())]
    if not numeric:
        table.numbers(table.columns[-1])
    if found := [column for column in numeric if not is_counter(table, column)]:
        return found
    if empty := [c for c in table.columns if c not in numeric and c.name and not is_counter(table, c)]:
        return empty[:1]  # to be refused with its first line
    # A lone "load time history" is a load all the same, because it falls.
    found = [c for c in numeric if not (is_time(c) and (np.diff(c.values) >= 0).all())]
    if not found or (len(found) < len(numeric) and all((np.diff(c.values) >= 0).all() for c in found)):
        raise InputError(f"has no load column: it has only {table.listed(numeric)}", table.path)
    return found


def find_load(table: Table, channel: int | str | None) -> Column | Pair:
    """The column, or the pair of maximum and minimum, that `channel` names; or else the one that can be the load."""
    pairs = pairs_in(table)
    if channel is not None:
        is_number = str(channel).isdecimal()
        named = [
            p
            for p in pairs
            if not is_number and _answers_to(p, str(channel)) and not table.find(str(channel))
        ]
        column = named[0].high if len(named) == 1 else table.column(channel)
        return next((pair for pair in pairs if column in pair), column)
    found = signals_in(table)
    if pairs:
        found = [c for c in found if any(c is p.high for p in pairs) or not meanings(c.name) & STATISTICS]
    # Each step keeps only the likelier columns, if there are any.
    for likelier in (has_force_unit, _is_force):
        found = list(filter(likelier, found)) or found
    found = [column for column in found if "command" not in meanings(column.name)] or found
    if pairs and not any(map(_is_force, found)):
        found = [c for c in found if "stress" in meanings(c.name) or not without_extreme(c.name)] or found
    if len(found) > 1:
        cause = f"several channels could be the load: {table.listed(found)}"
        raise InputError(f"{cause}. Choose one with --channel N (in a plan: channel = N)", table.path)
    return next((pair for pair in pairs if pair.high is found[0]), found[0])


def _answers_to(pair: Pair, name: str) -> bool:
    """`Load` names the pair of `Load(8800 (0,1):Load):Maximum`."""
    return f"{without_extreme(pair.high.name)} ".startswith(f"{words_of(name)} ")


def is_bare_programme(table: Table) -> bool:
    """Whether three columns with no names are rows of max, min and cycles, as in AFGROW."""
    if len(table.columns) != 3 or table.lines is None or any(column.name for column in table.columns):
        return False
    high, low, counts = (column.values for column in table.columns)
    fits = len(table) > 1 and (high > low).all() and (counts >= 1).all() and (counts == counts.round()).all()
    return bool(fits) and not is_counter(table, table.columns[0])
