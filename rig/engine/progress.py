"""How far the present steps have got, and what large peak comes next. For viewers only."""

import math
from itertools import islice
from typing import Any

import numpy as np

from rig.engine.crack import Tracker
from rig.engine.engine import Engine
from rig.engine.sequencer import crack_end
from rig.plan import steps
from rig.plan.cursor import Cursor, Frame
from rig.plan.programme import Programme, Stage


def _times(stage: Stage) -> int | None:
    return stage.step.times or stage.until.passes if isinstance(stage.step, steps.Repeat) else None


def step_progress(stage: Stage, frame: Frame, tracker: Tracker | None) -> dict[str, Any]:
    """`fraction` is that of the nearest end, or None for a step that ends only at failure or a rate."""
    until, end = stage.until, crack_end(stage, frame)
    seconds = until.time or getattr(stage.step, "time", None)
    pairs = [
        (frame.cycles, until.cycles),
        (frame.offset, stage.end),
        (frame.micros / 1e6, seconds),
        (frame.repeats, _times(stage)),
    ]
    if tracker and frame.crack < end < math.inf:
        pairs.append((tracker.length - frame.crack, end - frame.crack))
    fractions = [min(max(done / whole, 0.0), 1.0) for done, whole in pairs if whole]
    spectrum = stage.wave if stage.step.type == "spectrum" else None
    return {
        "id": stage.id,
        "number": stage.number,
        "name": stage.name,
        "type": stage.step.type,
        "fraction": max(fractions, default=None),
        "cycles": frame.cycles,
        "pass": spectrum.pass_at(frame.offset) + 1
        if spectrum
        else frame.repeats + 1
        if frame.group
        else None,
        "row": int(spectrum.row_at(np.array(frame.offset))) if spectrum else None,
        "frequency_hz": (frame.frequency or stage.frequency) if stage.wave else None,
    }


def next_large(engine: Engine, place: Cursor) -> dict[str, Any] | None:
    """The next large peak on the first channel. `cycles` until then is None where it cannot be counted."""
    visits = engine.sequencer.visits(place)
    if not visits:
        return None
    programme, (stage, frame) = engine.programme, visits[-1]
    crack = engine.tracker.longest if engine.tracker else math.nan
    found = [_in_spectrum(programme, *visit, crack) for visit in visits if visit[0].step.type == "spectrum"]
    if overload := _next_overload(programme, visits):
        assert isinstance(overload.step, steps.Overload)
        every, cycles = overload.step.every, None
        if overload is stage:
            cycles = 0
        elif every and every.cycles and overload in stage.children:
            cycles = every.cycles - frame.cycles % every.cycles
        elif (
            stage.until.cycles
            and stage.until.given == ["cycles"]
            and overload.id == stage.id + 1
            and not every
        ):
            cycles = stage.until.cycles - frame.cycles
        force = programme.force(overload.step.peak[0], crack)
        found.append({"force_kN": force, "cycles": cycles, "step": overload.number})
    return min(
        filter(None, found),
        key=lambda peak: math.inf if peak["cycles"] is None else peak["cycles"],
        default=None,
    )


def _in_spectrum(programme: Programme, stage: Stage, frame: Frame, crack: float) -> dict[str, Any] | None:
    wave, fence = stage.wave, programme.fence[0]
    assert wave
    offset, scale = programme.scaling(stage, crack, frame.crack, np.array(frame.valley))
    rows = wave.rows_above(float(wave.rare_above[0] if np.isnan(fence) else (fence - offset[0]) / scale[0]))
    if not len(rows):
        return None
    here = int(wave.row_at(np.array(frame.offset)))
    row = int(rows[np.searchsorted(rows, here) % len(rows)])
    ahead = (row - here) % len(wave.values)
    if stage.end is not None and frame.offset + ahead >= stage.end:
        return None
    force = float(offset[0] + scale[0] * wave.values[row, 0])
    return {"force_kN": force, "cycles": ahead // 2, "step": stage.number}


def _next_overload(programme: Programme, visits: list[tuple[Stage, Frame]]) -> Stage | None:
    """Onwards from the present step, and round again in each step that it is part of."""
    stages, here = programme.stages, visits[-1][0].id
    ahead = next((stage for stage in islice(stages, here, None) if stage.step.type == "overload"), None)
    for outer, frame in reversed(visits[:-1]):
        if ahead and ahead.key[: len(outer.key)] == outer.key:
            break
        if frame.repeats + 1 != _times(outer):
            passed = (stage for stage in islice(stages, outer.id, here) if stage.step.type == "overload")
            if again := next(passed, None):
                return again
    return ahead
