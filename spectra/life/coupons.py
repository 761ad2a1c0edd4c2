"""Tables with a row for each coupon: its load level, its life, and perhaps its load ratio and its strains."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from spectra.errors import InputError
from spectra.formats import Column, Table, read_table
from spectra.formats.meanings import QUANTITIES, STATISTICS, columns_meaning, meanings, words_of
from spectra.fracture.columns import Key, in_our_units, pick, strain_factor
from spectra.life.run_outs import Flags, lives_in
from spectra.life.strain_fit import StrainResult
from spectra.sequence import Floats
from spectra.units import UNITS, kind_of

LevelKind = Literal["amplitude", "range", "max"]

_MEASURES = ("cycles", "flights", "passes", "blocks", "hours")
_CYCLES = ("life", "n", "nf", "cycles to failure")
_REVERSALS = ("reversals", "reversals to failure", "2nf", "2n")
_LEVELS = (
    "amplitude",
    "stress amplitude",
    "sa",
    "level",
    "stress",
    "s",
    "scale",
    "force",
    "load",
    "loads",
    "range",
    "peak",
)
_KINDS: tuple[LevelKind, ...] = ("amplitude", "range", "max")


class CouponResult(NamedTuple):
    """One coupon's load level and life. A run-out was taken off unbroken at that life.

    Any units will do, if all coupons share them.
    """

    level: float
    life: float
    run_out: bool = False


class CouponTable(NamedTuple):
    """Results with the name and unit of their level, and what their lives count."""

    results: list[CouponResult]
    level: str
    unit: str
    measure: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Series:
    """Coupons with all that is known of them. `ratios` has each one's R, or NaN.

    `kind` says what the level is of a cycle, and is None under a spectrum or where nothing tells.
    `strains` are the results of those that were tested in strain control.
    """

    coupons: CouponTable
    ratios: list[float]
    kind: LevelKind | None = None
    strains: list[StrainResult] = field(default_factory=list)
    simulated: bool = False


def read_coupons(
    path: Path,
    level: Key | None = None,
    life: Key | None = None,
    run_out: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> CouponTable:
    """A table with a row for each coupon. Stresses come in MPa, and forces in kN.

    A run-out is marked in any column, or has a life of `run_out` or more.
    """
    return series_in(read_table(path, decimal=decimal, sheet=sheet), level, life, run_out).coupons


def series_in(
    table: Table, level: Key | None, life: Key | None, run_out: float | None, unit: str | None = None
) -> Series:
    """The coupons in a table. `unit` is for a level that states none."""
    loads, lives, notes = _level_column(table, level), _life_column(table, life), list(table.notes)
    counts, stopped = lives_in(table, lives, run_out, notes)
    quantity = kind_of(loads.unit or unit or "-", "stress", "force")
    levels = in_our_units(table, loads, quantity, unit) if quantity else table.numbers(loads)
    if (faulty := (levels <= 0) | (counts <= 0)).any():
        raise InputError(
            "the level and the life must be above zero", table.path, table.place(int(faulty.argmax()))
        )
    measure = next((name for name in _MEASURES if lives.is_called(name)), lives.name)  # such as "kcycles"
    if lives.is_called(*_REVERSALS):
        counts, measure = counts / 2, "cycles"
    elif not lives.name or lives.is_called(*_CYCLES) or _counts_cycles(lives):
        measure = "cycles"
    kind = next((kind for kind in _KINDS if kind in meanings(loads.name)), None)
    results = list(map(CouponResult, levels.tolist(), counts.tolist(), stopped.tolist()))
    ratios = _ratios(table, loads, kind, notes)
    try:
        strains = _strains(table, counts, stopped, notes) if (lives.unit or measure) == "cycles" else []
    except InputError as error:  # the S-N curve does not need these columns
        strains, notes = [], [*notes, f"There is no strain-life fit: {error.place}: {error.cause}."]
    level_unit = UNITS[quantity] if quantity else loads.unit or unit or ""
    coupons = CouponTable(results, loads.name or "level", level_unit, lives.unit or measure, tuple(notes))
    return Series(coupons, ratios.tolist(), kind, strains)


def _level_column(table: Table, key: Key | None) -> Column:
    if key is not None or table.find(*_LEVELS):
        return pick(table, key, *_LEVELS)
    others = {"strain", "displacement", "cycles", "ratio", "min", "mean", "time"}
    for kind in (*_KINDS, "stress", "force"):
        found = columns_meaning(table, kind, but=others)
        found = [column for column in found if "stress" in meanings(column.name)] or found
        if len(found) > 1:
            raise InputError(
                f"several columns could be the level: {table.listed(found)}. Give --level", table.path
            )
        if found:
            return found[0]
    raise InputError(
        f"no column is called 'amplitude': give --level, one of {table.listed(table.columns)}", table.path
    )


def _counts_cycles(column: Column) -> bool:
    words = words_of(column.name)
    scaled = re.search(
        r"\d|\b(?:k|m|kilo|mega|log|lg|million|thousand|mio)|[km]cycle", words.replace("max", "")
    )
    return ("cycles" in meanings(column.name) or words in ("lebensdauer", "duree de vie")) and not scaled


def _life_column(table: Table, key: Key | None) -> Column:
    if key is not None or table.find(*_MEASURES, *_CYCLES, *_REVERSALS):
        return pick(table, key, *_MEASURES, *_CYCLES, *_REVERSALS)
    found = [
        column for column in table.columns if _counts_cycles(column) and "time" not in meanings(column.name)
    ]
    found = [column for column in found if re.search("fail|bruch|rupture", column.name.lower())] or found
    if len(found) != 1:
        raise InputError(
            f"no one column is called 'cycles': give --life, one of {table.listed(table.columns)}", table.path
        )
    return found[0]


def _ratios(table: Table, loads: Column, kind: LevelKind | None, notes: list[str]) -> Floats:
    """R from a column of its own, or from the minimum or the mean that stands beside the level."""
    stated = columns_meaning(table, "ratio", but={"strain"})
    if stated := [c for c in stated if not re.search("poisson|aspect|life|freq", c.name.lower())]:
        return table.numbers(stated[0])
    own, level = meanings(loads.name) & QUANTITIES, table.numbers(loads)
    for partner in ("min", "mean") if kind else ():
        beside = columns_meaning(table, partner, but=(QUANTITIES - (own or {"stress", "force"})) | {"cycles"})
        if not (beside := [column for column in beside if column.unit == loads.unit]):
            continue
        other = table.numbers(beside[0])
        if partner == "mean" and other[0] and np.ptp(other) == 0:
            notes.append(
                f"The mean is {other[0]:g} throughout, so the coupons are fitted together whatever their R."
            )
            break
        half = {
            "amplitude": level,
            "range": level / 2,
            "max": (level - other) / (2 if partner == "min" else 1),
        }[kind or "max"]
        if partner == "mean":  # a test in strain control has a little mean stress of its own
            other = np.where(np.abs(other) <= 0.05 * half, 0.0, other)
        low = other if partner == "min" else other - half
        with np.errstate(divide="ignore"):
            return low / (low + 2 * half)
    return np.full(len(table), np.nan)


def _amplitudes(table: Table, quantity: str, part: str) -> tuple[Column, float] | None:
    """The column of a quantity's amplitude or range, with the factor that makes it an amplitude."""
    for statistic, share in (("amplitude", 1.0), ("range", 0.5)):
        for column in columns_meaning(table, statistic, but=QUANTITIES - {quantity}):
            found = re.search(r"plasti|inelasti|elasti", words_of(column.name))
            own = (
                {"plasti": "plastic", "inelasti": "plastic", "elasti": "elastic"}[found[0]]
                if found
                else "total"
            )
            named = quantity in meanings(column.name) or (quantity == "strain" and found)
            if own == part and (named or (quantity == "stress" and kind_of(column.unit or "-", "stress"))):
                return column, share
    return None


def _strains(table: Table, cycles: Floats, stopped: Flags, notes: list[str]) -> list[StrainResult]:
    total, stress = _amplitudes(table, "strain", "total"), _amplitudes(table, "stress", "total")
    if not (total and stress) or np.isnan(total[0].values).all():
        return []

    def strain(column: Column, share: float) -> Floats:
        scale = strain_factor(column.unit or words_of(column.name).rpartition(" ")[2])
        if scale is None and (column.unit or np.nanmax(column.values) * share >= 0.1):
            cause = 'is no strain as a fraction: head it like "strain amplitude (%)"'
            raise InputError(cause, table.path, f"column {table.listed([column])}")
        table.numbers(column, empty=0.0)
        return column.values * share * (scale or 1.0)

    def megapascals(column: Column) -> Floats:
        if not column.unit and np.nanmax(np.abs(column.values)) < 1e6:
            notes.append(f"Column {table.listed([column])} has no unit, and is taken as MPa.")
            return table.numbers(column)
        return in_our_units(table, column, "stress")

    if lacking := np.count_nonzero(np.isnan(total[0].values)):  # such as tests in force control
        notes.append(f"{lacking} coupons have no strain amplitude, and are left out of the strain-life fit.")
    unknown, plastic = np.full(len(table), np.nan), _amplitudes(table, "strain", "plastic")
    modulus = table.find("modulus", "e", "elastic modulus", "young's modulus", "e-modul", "module")
    means = columns_meaning(table, "mean", but=(QUANTITIES | STATISTICS) - {"stress", "mean"})
    columns = (
        strain(*total),
        megapascals(stress[0]) * stress[1],
        cycles,
        stopped,
        strain(*plastic) if plastic else unknown,
        megapascals(modulus) if modulus else unknown,
        megapascals(means[0]) if means else np.zeros(len(table)),
    )
    rows = zip(
        *(np.where(np.isnan(column), np.array(None), column).tolist() for column in columns), strict=True
    )
    return [StrainResult(*row) for row in rows if row[0] is not None]
