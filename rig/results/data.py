"""From a record to its results, in one call each. `pandas.DataFrame` takes their tables as they are."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rig.record.reader import Record
from rig.results import cycles, export, markers, points
from rig.results.reduction.curve import Curve, Method
from rig.results.reduction.groups import FitRange, Group, effective_fit
from rig.results.reduction.legs import legs_of_record
from rig.results.tables import Table
from spectra.errors import InputError
from spectra.fracture.fitting import LawFit

__all__ = ["CrackGrowth", "crack_growth", "table"]

Columns = dict[str, list[Any]]

_TABLES = {
    "points": points.points,
    "cycles": cycles.cycles,
    "cracks": export.cracks,
    "events": export.events,
    "rates": export.rates,
    "markers": markers.markers,
    "moves": export.moves,
    "gauges": export.gauges,
}


@dataclass(frozen=True)
class CrackGrowth:
    """`rates` has the columns of `rig reduce -o`: lengths in mm, K in MPa*sqrt(m), and mm a cycle or a flight.

    Each of `groups` has a `ratio`, a `paris` law and a `threshold`. `effective` is the Paris law against effective dK.
    """

    rates: Columns
    groups: list[Group]
    effective: LawFit | None
    simulated: bool
    notes: list[str]


def crack_growth(
    record: Record | Path | str,
    method: Method = "secant",
    per_flight: bool = False,
    surface: tuple[float, float] | None = None,
    dk_range: tuple[float, float] | None = None,
) -> CrackGrowth:
    """A record's growth rates and their fits, as `rig reduce` gives them.

    `surface` has the first and last lengths on the fracture surface, in mm. `dk_range` limits the fits.
    """
    record, curve = _opened(record), Curve()
    legs = legs_of_record(record, None, per_flight, None, surface, curve.notes, with_openings=True)
    curve.add(legs, record.programme, method)
    groups = curve.groups(FitRange(dk_range) if dk_range else FitRange())
    notes = [*curve.notes, *(f"{group.name}: {note}" for group in groups for note in group.notes)]
    rates = _columns(curve.table(effective=True))
    return CrackGrowth(rates, groups, effective_fit(groups), record.summary()["simulated"], notes)


def table(record: Record | Path | str, name: str) -> Columns:
    """A table of `rig export` by its name, as a list for each column. The headings give the units."""
    if name not in _TABLES:
        raise InputError(f"{name!r} is no table; known: {', '.join(_TABLES)}")
    return _columns(_TABLES[name](_opened(record)))


def _opened(record: Record | Path | str) -> Record:
    return record if isinstance(record, Record) else Record(record)


def _columns(rows: Table) -> Columns:
    columns: Columns = {name: [] for name in next(rows)}
    for row in rows:
        for column, value in zip(columns.values(), row, strict=True):
            column.append(None if value == "" else value)
    return columns
