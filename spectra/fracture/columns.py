"""Finds a table's column by its meaning, and brings it to our units."""

import re
from dataclasses import replace
from pathlib import Path

from spectra.errors import InputError
from spectra.formats import Column, Table, read_table
from spectra.fracture.geometry import Floats
from spectra.units import UNITS, factor

Key = int | str

_STRAINS = {"strain": 1.0, "mm/mm": 1.0, "m/m": 1.0, "in/in": 1.0, "mm/m": 1e-3, "‰": 1e-3}
_STRAINS |= dict.fromkeys(("%", "pct", "percent"), 0.01)


def read_columns(path: Path, decimal: str | None = None, sheet: str | None = None) -> Table:
    """A table in which "CRACK_MM" is a length too: in a history MM could be anything, but not here."""
    table, columns = read_table(path, decimal=decimal, sheet=sheet), []
    for column in table.columns:
        found = None if column.unit else re.fullmatch(r"(?i)(.{1,80}?)[ _(\[]+mm[)\]]?", column.name)
        columns.append(replace(column, name=found[1], unit="mm") if found else column)
    return replace(table, columns=tuple(columns))


def pick(table: Table, key: Key | None, *names: str) -> Column:
    """The column that the user chose by `key`, or else the one called any of `names`."""
    column = table.find(*names) if key is None else table.column(key)
    if column is None:
        raise InputError(
            f"no column is called {names[0]!r}; it has {table.listed(table.columns)}", table.path
        )
    return column


def in_our_units(
    table: Table, column: Column, kind: str, unit: str | None = None, may_lack: bool = False
) -> Floats:
    """The column's values. `unit` is for a column that states none, and must agree with one that does.

    If it `may_lack` values, they are NaN.
    """
    where = f"column {table.listed([column])}"
    try:
        scales = [factor(stated, kind) for stated in (column.unit, unit) if stated]
    except InputError as error:
        raise InputError(error.cause, table.path, where) from None
    if not scales:
        raise InputError(
            f'has no unit: head it like "{column.name or kind} ({UNITS[kind]})"', table.path, where
        )
    if abs(scales[0] / scales[-1] - 1) > 1e-9:
        raise InputError(f"is in {column.unit}, not in {unit}", table.path, where)
    return (column.values if may_lack else table.numbers(column)) * scales[0]


def strain_factor(unit: str) -> float | None:
    """What makes a fraction of a strain in `unit`. None if that is no unit of strain."""
    if re.fullmatch(r"[µμu](?:e|ε|m/m|strain)|microstrain", unit):
        return 1e-6
    return _STRAINS.get(unit)
