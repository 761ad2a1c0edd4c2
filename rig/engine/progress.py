"""How far the present steps have got, and what large peak comes next. For viewers only."""

import math
from itertools import islice
from typing import Any

import numpy as np

from rig.plan.cursor import Visit
from rig.plan.programme import Programme, Stage


def step_progress(stage: Stage, visit: Visit, crack: float, drop: float) -> dict[str, Any]:
    """`fraction` is that of the nearest end, or None for a step that ends only at failure or a rate."""
    until, end = stage.until, stage.step.crack_end(visit)
    pairs = [
        (visit.cycles, until.cycles),
        (visit.offset, stage.step.length(stage, visit)),
        (visit.micros / 1e6, until.time),
        (visit.repeats, stage.step.rounds if visit.group else None),
        (drop, until.load_drop),
    ]
    if not math.isnan(crack) and visit.crack < end < math.inf:
        pairs.append((crack - visit.crack, end - visit.crack))
    fractions = [min(max(done / whole, 0.0), 1.0) for done, whole in pairs if whole]
    spectrum = stage.wave if stage.step.is_variable else None
    return {
        "id": stage.id,
        "number": stage.number,
        "name": stage.name,
        "type": stage.step.type,
        "fraction": max(fractions, default=None),
        "cycles": visit.cycles,
        "pass": spectrum.pass_at(visit.offset) + 1
        if spectrum
        else visit.repeats + 1
        if visit.group
        else None,
        "row": int(spectrum.row_at(np.array(visit.offset))) if spectrum else None,
        "frequency_hz": (visit.frequency or stage.frequency) if stage.wave else None,
    }


def next_large(
    programme: Programme, visits: list[tuple[Stage, Visit]], crack: float
) -> dict[str, Any] | None:
    """The next large peak of the first actuator, in force control. `cycles` until then is None if it is not known."""
    if not visits or not programme.in_force[0]:
        return None
    stage, visit = visits[-1]
    found = [
        _in_spectrum(programme, *pair, crack) for pair in visits if pair[0].step.is_variable and pair[0].wave
    ]
    if overload := _next_overload(programme, visits):
        every, cycles = overload.step.every, None
        if overload is stage:
            cycles = 0
        elif every and every.cycles and overload in stage.children:
            cycles = every.cycles - visit.cycles % every.cycles
        elif (
            stage.until.cycles
            and stage.until.given == ["cycles"]
            and overload.id == stage.id + 1
            and not every
        ):
            cycles = stage.until.cycles - visit.cycles
        force = programme.force(overload.step.loads["peak"][0], crack)
        found.append({"force_kN": force, "cycles": cycles, "step": overload.number})
    return min(
        filter(None, found),
        key=lambda peak: math.inf if peak["cycles"] is None else peak["cycles"],
        default=None,
    )


def _in_spectrum(programme: Programme, stage: Stage, visit: Visit, crack: float) -> dict[str, Any] | None:
    wave, fence = stage.wave, programme.fence[0]
    assert wave
    if stage.timed and np.isnan(fence):
        return None
    offset, scale = stage.step.scaling(stage, visit, crack)
    rows = wave.rows_above(float(wave.rare_above[0] if np.isnan(fence) else (fence - offset[0]) / scale[0]))
    if not len(rows):
        return None
    here = int(wave.row_at(np.array(visit.offset)))
    row = int(rows[np.searchsorted(rows, here) % len(rows)])
    ahead = (row - here) % len(wave.values)
    if stage.end is not None and visit.offset + ahead >= stage.end:
        return None
    force = float(offset[0] + scale[0] * wave.values[row, 0])
    return {"force_kN": force, "cycles": ahead // 2, "step": stage.number}


def _next_overload(programme: Programme, visits: list[tuple[Stage, Visit]]) -> Stage | None:
    """Onwards from the present step, and round again in each step that it is part of."""
    stages, here = programme.stages, visits[-1][0].id
    ahead = next((stage for stage in islice(stages, here, None) if stage.step.is_overload), None)
    for outer, visit in reversed(visits[:-1]):
        if ahead and outer.holds(ahead):
            break
        if visit.repeats + 1 != (outer.step.rounds if visit.group else None):
            passed = (stage for stage in islice(stages, outer.id, here) if stage.step.is_overload)
            if again := next(passed, None):
                return again
    return ahead
