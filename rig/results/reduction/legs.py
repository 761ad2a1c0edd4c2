"""A specimen's readings, cut into legs: one for each step of its plan, each with the forces that grew it."""

import json
import math
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from rig.plan.programme import Programme, Stage
from rig.record.reader import Record
from rig.results.reduction.flights import Flights, flights_of
from rig.results.reduction.openings import opening_loads
from rig.results.reduction.visits import (
    PRECRACK,
    RETARDED,
    Visit,
    Zone,
    is_variable,
    lasting,
    planned_overloads,
    planned_visits,
    reference_forces,
    retarded,
    zones_of,
)
from spectra.errors import InputError
from spectra.fracture.geometry import Floats
from spectra.fracture.readings import Readings, scatter_of
from spectra.fracture.reduction import corrected, required_spacing, thinned

Surface = tuple[float, float] | None  # the first and last lengths, as measured on the fracture surface

_NUMBERS = ("id", "point", "cycles", "crack_mm", "raw_mm", "signal", "peak_kN", "valley_kN")
_ROW = np.dtype([*((name, float) for name in _NUMBERS), ("note", object)])  # a missing number becomes NaN


@dataclass
class Leg:
    """Only a part of a specimen's readings has a `name`."""

    readings: Readings
    name: str = ""
    #: Under a spectrum or a group, K is that of the largest cycle, and the rates are no material's own.
    variable: bool = False
    zones: list[Zone] = field(default_factory=list)
    own_forces: bool = False  # whether a table states them, in place of the plan
    #: For rates a flight: the growth up to each reading that came from other cycles, such as markers.
    other_growth: Floats | None = None


class Correction(NamedTuple):
    """True length = offset + scale * the length as it was read. The plan acted on the lengths as read."""

    offset: float = 0.0
    scale: float = 1.0

    def as_read(self, crack: Floats) -> Floats:
        return (crack - self.offset) / self.scale

    def moved(self, zones: list[Zone]) -> list[Zone]:
        return [
            Zone(self.offset + self.scale * a, self.offset + self.scale * b, flag) for a, b, flag in zones
        ]


def to_surface(readings: Readings, surface: Surface) -> tuple[Readings, Correction]:
    if surface is None:
        return readings, Correction()
    true, (first, last) = corrected(readings, *surface), readings.crack[[0, -1]].tolist()
    scale = (surface[1] - surface[0]) / (last - first)
    return true, Correction(surface[0] - scale * first, scale)


def legs_of_table(readings: Readings, programme: Programme, correction: Correction) -> list[Leg]:
    """A lab's own readings, cut only where the amplitude becomes variable or constant.

    Where they state no forces, the plan's steps give them.
    """
    counts, crack, own_forces = readings.cycles, correction.as_read(readings.crack), readings.peak is not None
    if len(readings) < 2 or not programme.geometry or (own_forces and not lasting(programme)):
        return [Leg(readings)]
    visits = planned_visits(programme, counts, crack, readings.per, need_all=not own_forces)
    if not visits:
        raise InputError("has no step that cycles, and the readings state no forces", programme.source.path)
    between = np.searchsorted([visit.since for visit in visits], (counts[1:] + counts[:-1]) / 2) - 1
    during = [visits[number] for number in between]  # from each reading to the next
    if not own_forces:
        forces = [
            reference_forces(programme, visit.stage, float(length), visit.start)
            for visit, length in zip(during, (crack[1:] + crack[:-1]) / 2, strict=True)
        ]
        readings = readings.under(*np.array([forces[0], *forces]).T)
    zones = correction.moved(zones_of(programme, visits) + planned_overloads(programme, visits))
    legs, first = [], 0
    for variable, run in groupby(during, lambda visit: is_variable(visit.stage)):
        last = first + len(list(run))
        name = "" if last - first == len(during) else f"step {during[first].stage.number}"
        legs.append(Leg(readings.take(slice(first, last + 1)), name, variable, zones, own_forces))
        first = last
    return legs


def legs_of_record(
    record: Record,
    source: str | None,
    per_flight: bool,
    spacing: float | None,
    surface: Surface,
    notes: list[str],
    with_openings: bool = False,
) -> list[Leg]:
    """A leg for each step that cycles. `with_openings` also finds the opening loads, which takes a second."""
    programme, specimen = record.programme, record.programme.plan.specimen.id
    if not programme.geometry:
        raise InputError("the specimen is plain, and has no crack to reduce", record.path)
    source = source or programme.plan.crack_source
    source = "optical" if source == "none" else source
    chosen = (row for row in record.table("cracks") if row["source"] == source)
    every = np.fromiter((tuple(row[name] for name in _ROW.names or ()) for row in chosen), _ROW)
    rows = every[np.isfinite(every["crack_mm"] + every["raw_mm"])]
    rows = rows[np.argsort(rows["cycles"], kind="stable")]
    if len(rows) < len(every):
        notes.append(f"{len(every) - len(rows):,} readings were set aside during the test, and are not used.")
    if len(rows) < 2:
        raise InputError(f"too few readings from {source!r}: {len(rows)}, where 2 are needed", record.path)
    cycles, crack, sides = rows["cycles"], rows["raw_mm"], _sides(rows) if source == "optical" else None
    whole = Readings(cycles, crack, sides=sides, specimen=specimen, file=record.path, rows=rows["id"])
    whole, correction = to_surface(whole, surface)
    if with_openings and source == "cod" and not per_flight:
        whole = replace(whole, opening=opening_loads(record, rows["point"]))
    flights = flights_of(record) if per_flight else None
    spacing = spacing or required_spacing(scatter_of(crack) if source != "optical" else 0.0)
    begun = _steps_begun(record)
    zones = correction.moved(_retarded_zones(record, begun, (cycles, crack) if source == "optical" else None))
    legs, ends = [], [*(event["cycles"] for event in list(begun.values())[1:]), math.inf]
    for (stage, event), end in zip(begun.items(), ends, strict=True):
        if stage not in lasting(programme):
            continue
        inside = (cycles >= event["cycles"]) & (cycles <= end)
        own, name = rows[inside], f"step {stage.number}"
        readings = whole.take(inside).under(*_forces(programme, stage, own, event["data"]["crack_mm"]))
        if is_variable(stage):  # its loops are of many sizes
            readings = replace(readings, opening=None)
        other = None
        if flights and len(readings):
            readings, other = _in_flights(readings, flights, event["cycles"], spacing)
        else:
            readings = _spaced(readings, spacing)
        if len(readings) < 2:
            notes.append(
                f"{name} gives no rate: it has no two readings {spacing:.3g} mm{' and a flight' * per_flight} apart."
            )
            continue
        precrack = [Zone(0.0, math.inf, PRECRACK)] if stage.step.is_preparation else []
        legs.append(Leg(readings, name, is_variable(stage), zones + precrack, other_growth=other))
    return legs


def _spaced(readings: Readings, spacing: float) -> Readings:
    readings = _one_at_each_count(readings)
    return thinned(readings, spacing) if len(readings) >= 2 else readings


def _in_flights(
    readings: Readings, flights: Flights, since: float, spacing: float
) -> tuple[Readings, Floats]:
    """The readings against the flights begun `since`, and the growth up to each that came between the flights."""
    flying = ~flights.in_break(readings.cycles)
    other = flights.growth_in_breaks(readings.cycles, readings.crack)[flying]
    counts = flights.begun(since, readings.cycles[flying])
    # They are thinned on the flights' own growth, which has no jump at each marker.
    own = _spaced(
        replace(readings.take(flying), cycles=counts, crack=readings.crack[flying] - other, per="flight"),
        spacing,
    )
    other = other[np.searchsorted(counts, own.cycles)]
    return replace(own, crack=own.crack + other), other


def _steps_begun(record: Record) -> dict[Stage, dict[str, Any]]:
    """The first event of each step at the plan's top level."""
    programme, begun = record.programme, dict[Stage, dict[str, Any]]()
    for event in record.events("step"):
        begun.setdefault(programme.top[int(programme.stages[event["data"]["stage"]].key[1])], event)
    return begun


def _retarded_zones(
    record: Record, begun: dict[Stage, dict[str, Any]], optical: tuple[Floats, Floats] | None
) -> list[Zone]:
    """Optical readings may have been entered later, when the lengths that the events hold were long stale."""

    def length(event: dict[str, Any]) -> float:
        return float(np.interp(event["cycles"], *optical) if optical else event["data"]["crack_mm"])

    programme, cycling = record.programme, lasting(record.programme)
    if not programme.in_force[0]:  # the forces of its overloads are not planned
        return []
    visits = [Visit(stage, e["cycles"], length(e)) for stage, e in begun.items() if stage in cycling]
    overloads = record.steps_begun(lambda step: step.is_overload)
    drops = [zone for zone in zones_of(programme, visits) if zone.flag == RETARDED]
    return drops + [retarded(programme, event["data"]["peak_kn"], length(event)) for event in overloads]


def _forces(programme: Programme, stage: Stage, rows: np.ndarray, start: float) -> tuple[Any, Any]:
    if not programme.in_force[0]:
        return rows["peak_kN"], rows["valley_kN"]
    if not stage.follows_k and not any(child.follows_k for child in stage.children):
        return reference_forces(programme, stage, start, start)
    if not is_variable(stage) and np.isfinite(rows["signal"] + rows["peak_kN"] + rows["valley_kN"]).all():
        return rows["peak_kN"], rows["valley_kN"]
    forces = np.array(
        [reference_forces(programme, stage, crack, start) for crack in rows["crack_mm"]]
    ).reshape(-1, 2)
    return forces[:, 0], forces[:, 1]


def _sides(rows: np.ndarray) -> Any:
    """Optical readings keep their single lengths in their note."""
    lengths = [json.loads(row["note"] or f"[{row['raw_mm']}]") for row in rows]
    return np.array([np.repeat(tips, 4 // len(tips)) for tips in lengths])


def _one_at_each_count(readings: Readings) -> Readings:
    """Readings at the same count of cycles or flights become their mean."""
    _, first, group = np.unique(readings.cycles, return_index=True, return_inverse=True)
    return replace(readings.take(first), crack=np.bincount(group, readings.crack) / np.bincount(group))
