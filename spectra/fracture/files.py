"""A lab's own files: tables of crack lengths, and histories of force and COD."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectra.errors import InputError
from spectra.formats import Column, Table
from spectra.formats.loads import signals_in
from spectra.formats.meanings import STATISTICS, columns_meaning, words_of
from spectra.fracture.columns import Key, in_our_units, pick, read_columns, strain_factor
from spectra.fracture.geometry import Floats
from spectra.fracture.readings import Readings
from spectra.units import kind_of

__all__ = ["LoopHistory", "has_loops", "read_loops", "read_readings"]

_FLIGHTS = ("flights", "flight", "flüge", "vols")
_CYCLES: tuple[str, ...] = ("cycles", "cycle", "n", "total cycles", "cycle count", "cycle number", "kcycles")
_CYCLES += (
    "zyklen",
    "gesamtzyklen",
    "lastspielzahl",
    "lastspiele",
    "nombre de cycles",
    "nombre total de cycles",
)
_CRACK = ("crack", "crack length", "a", "length", "crack size", "2a", "risslänge", "longueur de fissure")
_SIDES = (("front left", "front right", "back left", "back right"), ("front", "back"))
_OPENINGS = ("cod", "axial cod", "cmod", "clip gauge", "clip gage", "strain", "back face strain")


class LoadingCurve(NamedTuple):
    """One loading to fracture: force in kN, COD in mm, and times in s if they are known."""

    force: Floats
    cod: Floats
    times: Floats | None = None
    notes: tuple[str, ...] = ()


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
    per_flight: bool = False,
) -> list[Readings]:
    """Each specimen's readings. Columns go by name or by number from 1; usual names need no option.

    `crack` may be two columns (front, back) or four (front left, front right, back left, back right),
    whose mean is the length. `cycles_scale` is 1000 for thousands. `start` adds the length at cycle 0.
    Of a column of cycles and one of flights, `per_flight` takes the second. The result is in mm and kN.
    """
    table = read_columns(path, decimal, sheet)
    notes = list(table.notes)
    counter = pick(table, cycles, *(_FLIGHTS + _CYCLES if per_flight else _CYCLES + _FLIGHTS))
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
    opening = table.find("opening", "opening load", "opening force", "pop")
    if opening and kind_of(opening.unit or force_unit or "-", "force"):
        whole = replace(whole, opening=in_our_units(table, opening, "force", force_unit, may_lack=True))
    label = table.column(specimen) if specimen else table.find("specimen", "specimen id", "coupon")
    names = np.array(label.text if label else [""] * len(table))
    if label and "" in names:
        raise InputError("the specimen has no name", path, table.place(int(np.argmax(names == ""))))
    parts = [replace(whole.take(names == name), specimen=str(name)) for name in dict.fromkeys(names)]
    return parts if start is None else [_from_start(part, start) for part in parts]


def has_loops(path: Path, decimal: str | None = None, sheet: str | None = None) -> bool:
    """Whether a file holds COD or strain, and no crack lengths."""
    table = read_columns(path, decimal, sheet)
    return bool(table.find(*_OPENINGS) or _gauge_number(table)) and table.find(*_CRACK) is None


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
    """Force and COD, or back-face strain, as another controller exported them. The result is in kN and mm."""
    table = read_columns(path, decimal, sheet)
    load = _force_column(table, force)
    gauge = pick(table, cod or _gauge_number(table), *_OPENINGS)
    counter = table.column(cycles) if cycles else table.find(*_CYCLES)
    if scale := strain_factor(gauge.unit or cod_unit or ""):
        opening = table.numbers(gauge) * scale
    else:
        opening = in_our_units(table, gauge, "length", cod_unit)
    count = _counts(table, counter, None) if counter else None
    return LoopHistory(in_our_units(table, load, "force", force_unit), opening, count)


def read_curve(
    path: Path,
    force: Key | None = None,
    cod: Key | None = None,
    force_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> LoadingCurve:
    """The curve of a toughness test. Only the shape matters, so the COD needs no unit."""
    table = read_columns(path, decimal, sheet)
    load, notes = _force_column(table, force), list(table.notes)
    others = [column for column in signals_in(table) if column is not load]
    if not (cod or table.find(*_OPENINGS) or _gauge_number(table)) and len(others) == 1:
        cod = table.columns.index(others[0]) + 1
        notes.append(f"Column {table.listed(others)} is taken as the COD.")
    gauge = pick(table, cod or _gauge_number(table), *_OPENINGS)
    opening = (
        in_our_units(table, gauge, "length") if kind_of(gauge.unit or "-", "length") else table.numbers(gauge)
    )
    clock = next((column for column in table.columns if kind_of(column.unit or "-", "time")), None)
    times = in_our_units(table, clock, "time") if clock and np.isfinite(clock.values).all() else None
    return LoadingCurve(in_our_units(table, load, "force", force_unit), opening, times, tuple(notes))


def _force_column(table: Table, key: Key | None) -> Column:
    names = ("force", "load", "axial force", "axial load", "p")
    forces = columns_meaning(table, "force", but=STATISTICS | {"command", "displacement"})
    return (
        forces[0] if key is None and not table.find(*names) and len(forces) == 1 else pick(table, key, *names)
    )


def _gauge_number(table: Table) -> int | None:
    """The one column whose longer name, such as "Ch 1 COD", says that it is a clip gauge."""
    words = r"\b(?:cod|cmod|clip|ouverture|crack (?:mouth )?opening)\b|offnung|aufweitung"
    found = [
        number for number, column in enumerate(table.columns, 1) if re.search(words, words_of(column.name))
    ]
    return found[0] if len(found) == 1 else None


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
