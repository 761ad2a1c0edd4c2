"""Legs reduced to rates, with the fits and the threshold that they allow."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from rig.plan.programme import Programme
from rig.record.reader import Record
from rig.results.reduction.flights import has_flights
from rig.results.reduction.groups import EVERYTHING, FitRange, Group, grouped
from rig.results.reduction.legs import Leg, Surface, legs_of_record
from rig.results.reduction.visits import RETARDED
from spectra.errors import InputError
from spectra.fracture.fitting import LawFit, LawName
from spectra.fracture.reduction import Rates, Threshold, growth_rates

Method = Literal["secant", "polynomial"]
COLUMNS = ["cycles", "crack_mm", "dk", "dadn_mm", "valid", "kmax", "ratio", "specimen", "step", "flags"]


@dataclass
class Curve:
    """da/dN against dK, of one specimen or several."""

    parts: list[tuple[Leg, Rates]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, legs: list[Leg], programme: Programme, method: Method) -> None:
        """A step that is too short for the method is noted and left out; a whole specimen is refused."""
        geometry, material = programme.geometry, programme.material
        if not (geometry and material):
            raise InputError("is for a plain specimen, which has no crack to reduce", programme.source.path)
        for leg in legs:
            if leg.name and method == "polynomial" and len(leg.readings) < 7:
                self.notes.append(f"{leg.name} gives no rate: the polynomial needs seven readings.")
                continue
            rates = _flagged(
                growth_rates(leg.readings, geometry, material.yield_strength, method), leg, method
            )
            self.include(leg, _of_flights_alone(rates, leg, method))
            self.notes += [f"{leg.name}: {note}" if leg.name else note for note in rates.notes]
            if leg.variable:
                basis = "the forces in the file" if leg.own_forces else "its largest range"
                self.notes.append(
                    f"{leg.name or 'The loading'} is of variable amplitude: dK is that of {basis}."
                )

    def include(self, leg: Leg, rates: Rates) -> None:
        """Two files hold two specimens, each with its own Z, even where they use one name."""
        file = leg.readings.file
        if any(own.specimen == rates.specimen and other.readings.file != file for other, own in self.parts):
            rates = replace(rates, specimen=f"{rates.specimen} ({file})")
        self.parts.append((leg, rates))

    @property
    def variable(self) -> bool:
        """Whether the rates that are fitted belong to a spectrum, and not to the material alone."""
        return all(leg.variable for leg, _ in self.parts)

    def fitted_rates(self) -> list[Rates]:
        """Those of constant amplitude, if there are any."""
        return [rates for leg, rates in self.parts if self.variable or not leg.variable]

    def fit(self, law: LawName, within: FitRange = EVERYTHING, **options: Any) -> LawFit:
        """One law through all load ratios, which suits a law that has R in it."""
        return within.fit(self.fitted_rates(), law, **options)

    def groups(self, within: FitRange = EVERYTHING) -> list[Group]:
        """The rates of each load ratio, with their own fits."""
        return grouped(self.fitted_rates(), within)

    def paris(self) -> LawFit | None:
        """The Paris law, if all the rates are of one load ratio."""
        groups = self.groups()
        return groups[0].paris if len(groups) == 1 else None

    def threshold(self) -> Threshold | None:
        """The threshold, if all the rates are of one load ratio."""
        groups = self.groups()
        return groups[0].threshold if len(groups) == 1 else None

    def table(self, effective: bool = False) -> Iterator[list[Any]]:
        """The heading, then the rows. Where rates are a flight, `cycles` counts flights."""
        yield [*COLUMNS, "dk_eff"] if effective else COLUMNS
        for leg, rates in self.parts:
            numbers = (rates.cycles, rates.crack, rates.dk, rates.rate, rates.valid, rates.kmax, rates.ratio)
            for i, row in enumerate(zip(*(column.tolist() for column in numbers), strict=True)):
                cells = [*row, rates.specimen, leg.name.removeprefix("step "), "; ".join(rates.flags[i])]
                if effective:
                    value = np.nan if rates.dk_eff is None else float(rates.dk_eff[i])
                    cells.append(None if np.isnan(value) else value)
                yield cells


def _of_flights_alone(rates: Rates, leg: Leg, method: Method) -> Rates:
    """Each rate without the share of its growth that came between the flights."""
    if (other := leg.other_growth) is None or not other.any():
        return rates
    crack, span = leg.readings.crack, 1 if method == "secant" else 6
    share = (other[span:] - other[:-span]) / (crack[span:] - crack[:-span])
    return replace(rates, rate=rates.rate * (1 - share))


def _flagged(rates: Rates, leg: Leg, method: Method) -> Rates:
    span, flags = 1 if method == "secant" else 6, []
    # Retardation is part of a spectrum's rate.
    zones = [zone for zone in leg.zones if not (leg.variable and zone.flag == RETARDED)]
    for i, known in enumerate(rates.flags):
        first, last = leg.readings.crack[[i, i + span]]
        found = (zone.flag for zone in zones if zone.touches(first, last))
        flags.append(tuple(dict.fromkeys((*known, *found))))
    return replace(rates, flags=tuple(flags))


def curve_of(
    record: Record, method: Method = "secant", surface: Surface = None, with_openings: bool = False
) -> Curve:
    """A record's rates with the usual choices. It is empty, with a note, if the readings give none."""
    curve = Curve()
    try:
        legs = legs_of_record(record, None, False, None, surface, curve.notes, with_openings)
        curve.add(legs, record.programme, method)
    except InputError as error:
        curve.notes.append(f"There are no rates: {error.cause}.")
    return curve


def curve_in_flights(
    records: list[Record], source: str | None, spacing: float | None, surface: Surface, method: Method
) -> Curve:
    """The rates a flight of those records that have flights. One whose readings give none is noted."""
    curve = Curve()
    for record in filter(has_flights, records):
        try:
            curve.add(
                legs_of_record(record, source, True, spacing, surface, curve.notes), record.programme, method
            )
        except InputError as error:
            curve.notes.append(f"There are no rates a flight: {error.cause}.")
    return curve


def law_text(fit: LawFit) -> str:
    """A fitted law on one line, with its units and its basis."""
    constants = {"C": fit.c, "m": fit.m, "K0": fit.k0, "Kc": fit.kc, "variance of log Z": fit.variance_log_z}
    known = ", ".join(f"{name} = {value:.4g}" for name, value in constants.items() if value is not None)
    name = {"paris": "Paris", "forman": "Forman", "paper": "Shim, Hwang and Kim"}[fit.law]
    basis = f"{fit.points} rates, dK {fit.dk_range[0]:.3g} to {fit.dk_range[1]:.3g}"
    return f"{name}: {known} (mm/{fit.per} and MPa*sqrt(m); {basis})"
