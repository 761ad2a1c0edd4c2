"""Which step of the plan grew which part of the crack, and where its rates are not the material's own."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rig.engine.crack import STOP_TOLERANCE
from rig.plan.programme import Programme, Stage
from spectra.fracture.geometry import Floats
from spectra.fracture.reduction import LOAD_STEP

RETARDED, PRECRACK = "after an overload", "precrack"


class Visit(NamedTuple):
    """A step that cycles, and the count and the crack length at which it began."""

    stage: Stage
    since: float
    start: float


class Zone(NamedTuple):
    """A rate gets `flag` if its readings begin before `end` and reach past `start`, in mm."""

    start: float
    end: float
    flag: str

    def touches(self, first: float, last: float) -> bool:
        return first < self.end and last > self.start + STOP_TOLERANCE


def is_variable(stage: Stage) -> bool:
    return (
        stage.step.is_variable
        or stage.step.is_group
        or any(not c.step.stops_for_readings for c in stage.children)
    )


def lasting(programme: Programme) -> list[Stage]:
    return [stage for stage in programme.top if stage.step.is_lasting or stage.step.is_group]


def reference_forces(programme: Programme, stage: Stage, crack: float, start: float) -> tuple[float, float]:
    """A step's peak and valley; for a spectrum or a group, the highest and the lowest."""
    waves = [stage] if stage.wave else [s for s in programme.stages if s.key[:2] == stage.key and s.wave]
    if not waves:
        return math.nan, math.nan
    bounds = [found for s in waves if (found := s.step.bounds(s, s.visit(crack=start), crack))]
    return max(float(high[0]) for _, high in bounds), min(float(low[0]) for low, _ in bounds)


def planned_visits(
    programme: Programme, counts: Floats, crack: Floats, per: str, need_all: bool
) -> list[Visit]:
    """The steps that a table's readings pass through. Unless `need_all`, as far as the readings tell."""
    stages = lasting(programme)
    visits = [Visit(stage, 0.0, programme.plan.specimen.crack or 0.0) for stage in stages[:1]]
    for following in stages[1:]:
        stage, since, _ = visits[-1]
        length, count = stage.until.crack, stage.until.flights if per == "flight" else stage.until.cycles
        if not (length or count):
            if not need_all:
                break
            cause = f"ends at neither a crack length nor {per}s: give the readings columns of peak and valley"
            raise programme.source.error(stage.key, cause)
        ends = [(since + count, float(np.interp(since + count, counts, crack)))] if count else []
        if length:
            reached = float(np.interp(length, np.maximum.accumulate(crack), counts, right=math.inf))
            ends.append((max(reached, since), length))
        if min(ends)[0] >= counts[-1]:
            break
        visits.append(Visit(following, *min(ends)))
    return visits


def zones_of(programme: Programme, visits: list[Visit]) -> list[Zone]:
    """The precrack, each change of load between steps, and the retardation after a drop of the peak."""
    ends = [*(visit.start - STOP_TOLERANCE for visit in visits[1:]), math.inf]
    zones = [
        Zone(visit.start, end, PRECRACK)
        for visit, end in zip(visits, ends, strict=False)
        if visit.stage.step.is_preparation
    ]
    for before, (stage, _, start) in pairwise(visits):
        old = reference_forces(programme, before.stage, start, before.start)
        new = reference_forces(programme, stage, start, start)
        ranges = [peak - max(valley, 0) for peak, valley in (old, new)]
        if min(ranges) < LOAD_STEP * max(ranges):
            zones.append(Zone(start, start - STOP_TOLERANCE, "load steps"))
        if new[0] < LOAD_STEP * old[0]:
            zones.append(retarded(programme, old[0], start))
    return zones


def planned_overloads(programme: Programme, visits: list[Visit]) -> list[Zone]:
    """The zones of the plan's single overloads. A record knows where its own really came."""
    return [
        retarded(programme, reference_forces(programme, stage, start, start)[0], start)
        for stage in programme.top
        if stage.step.is_overload
        for start in [visit.start for visit in visits if visit.stage.id > stage.id][:1]
    ]


def retarded(programme: Programme, force: float, crack: float) -> Zone:
    assert programme.geometry and programme.material
    return Zone(crack, crack + programme.material.retarded_mm(programme.geometry.k(force, crack)), RETARDED)
