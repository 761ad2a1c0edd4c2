"""A lab's own files: tables of crack lengths, and histories of force and COD."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectra.errors import InputError
from spectra.formats import Column, Table
from spectra.fracture.columns import Key, in_our_units, pick, read_columns, strain_factor
from spectra.fracture.geometry import Floats
from spectra.fracture.readings import Readings

__all__ = ["LoopHistory", "has_loops", "read_loops", "read_readings"]

_FLIGHTS = ("flights", "flight")
_CYCLES = ("cycles", "cycle", "n", "total cycles", "cycle count", "cycle number", "kcycles")
_CRACK = ("crack", "crack length", "a", "length", "crack size", "2a")
_SIDES = (("front left", "front right", "back left", "back right"), ("front", "back"))
_OPENINGS = ("cod", "axial cod", "cmod", "clip gauge", "clip gage", "strain", "back face strain")


class LoopHistory(NamedTuple):
    """Samples for `measure_loops`: force in kN, COD in mm (or strain), and cycles if the file has them."""

    force: Floats
    cod: Floats
    cycles: Floats | None


def read_readings(
    path: Path,
    *,
    cycles: Key | None = None,
    crack: Key | Sequence[Key] | None = None,
    specimen: Key | None = None,
    peak: Key | None = None,
    valley: Key | None = None,
    cycles_scale: float | None = None,
    crack_unit: str | None = None,
    force_unit: str | None = None,
    start: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[Readings]:
    """Each specimen's readings. Columns go by name or by number from 1; usual names need no option.

    `crack` may be two columns (front, back) or four (front left, front right, back left, back right),
    whose mean is the length. `cycles_scale` is 1000 for thousands. `start` adds the length at cycle 0.
    """
    table = read_columns(path, decimal, sheet)
    notes = list(table.notes)
    counter = pick(table, cycles, *_CYCLES, *_FLIGHTS)
    count = _counts(table, counter, cycles_scale)
    tips = _crack_columns(table, crack)
    if not crack_unit and not any(tip.unit for tip in tips):
        crack_unit = "mm"
        notes.append("The crack lengths have no unit, and are taken as mm.")
    sides = np.column_stack([in_our_units(table, tip, "length", crack_unit) for tip in tips])
    if tips[0].is_called("2a"):
        sides /= 2
        notes.append("The file gives 2a, which is halved.")
    whole = Readings(
        count,
        sides.mean(axis=1),
        sides=sides if len(tips) > 1 else None,
        per="flight" if counter.is_called(*_FLIGHTS) else "cycle",
        file=path,
        rows=table.lines,
        notes=tuple(notes),
    )
    peaks, valleys = ("peak", "pmax", "max force", "max load"), ("valley", "pmin", "min force", "min load")
    if peak or valley or table.find(*peaks, *valleys):
        forces = pick(table, peak, *peaks), pick(table, valley, *valleys)
        whole = whole.under(*(in_our_units(table, column, "force", force_unit) for column in forces))
    label = table.column(specimen) if specimen else table.find("specimen", "specimen id", "coupon")
    names = np.array(label.text if label else [""] * len(table))
    if label and "" in names:
        raise InputError("the specimen has no name", path, table.place(int(np.argmax(names == ""))))
    parts = [replace(whole.take(names == name), specimen=str(name)) for name in dict.fromkeys(names)]
    return parts if start is None else [_from_start(part, start) for part in parts]


def has_loops(path: Path, decimal: str | None = None, sheet: str | None = None) -> bool:
    """Whether a file holds COD or strain, and no crack lengths."""
    table = read_columns(path, decimal, sheet)
    return table.find(*_OPENINGS) is not None and table.find(*_CRACK) is None


def read_loops(
    path: Path,
    *,
    force: Key | None = None,
    cod: Key | None = None,
    cycles: Key | None = None,
    force_unit: str | None = None,
    cod_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> LoopHistory:
    """Force and COD, or back-face strain, as another controller exported them."""
    table = read_columns(path, decimal, sheet)
    load = pick(table, force, "force", "load", "axial force", "axial load", "p")
    gauge = pick(table, cod, *_OPENINGS)
    counter = table.column(cycles) if cycles else table.find(*_CYCLES)
    if scale := strain_factor(gauge.unit or cod_unit or ""):
        opening = table.numbers(gauge) * scale
    else:
        opening = in_our_units(table, gauge, "length", cod_unit)
    count = _counts(table, counter, None) if counter else None
    return LoopHistory(in_our_units(table, load, "force", force_unit), opening, count)


def _counts(table: Table, column: Column, scale: float | None) -> Floats:
    unit = re.sub(r"\s|cycles?|flights?|counts?", "", (column.unit or column.name).lower())
    if scale is None:
        if re.fullmatch(r"k|thousands?|[x\u00d7*]?(?:1000|1e3|10\^3)", unit):
            scale = 1000.0
        elif unit == "segments":
            scale = 0.5
        elif column.unit and unit:
            cause = f"cannot tell how many cycles one {column.unit!r} is: give the multiplier"
            raise InputError(cause, table.path, f"column {table.listed([column])}")
    elif not 0 < scale < np.inf:
        raise InputError(f"the multiplier of cycles must be above zero, not {scale:g}")
    return table.numbers(column) * (scale or 1.0)


def _crack_columns(table: Table, keys: Key | Sequence[Key] | None) -> list[Column]:
    if keys is None:
        for names in _SIDES:
            found = [table.find(name, f"crack {name}", f"a {name}") for name in names]
            if all(found):
                return [column for column in found if column]
    if keys is None or isinstance(keys, int | str):
        return [pick(table, keys, *_CRACK)]
    if len(keys) not in (1, 2, 4):
        raise InputError(f"a crack is read in one, two or four columns, not {len(keys)}", table.path)
    return [table.column(key) for key in keys]


def _from_start(readings: Readings, start: float) -> Readings:
    if readings.cycles[0] == 0:
        raise InputError("there is already a reading at the start", readings.file, readings.place(0))
    longer = readings.take(np.maximum(np.arange(-1, len(readings)), 0))
    for array, first in ((longer.cycles, 0), (longer.crack, start), (longer.sides, start), (longer.rows, 0)):
        if array is not None:
            array[0] = first
    return longer
