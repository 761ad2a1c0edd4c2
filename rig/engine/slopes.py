"""Ramps, dwells and pauses as straight pieces of at most a second.

Each piece is a point and a rest point, so a hold never waits long, and a resume loses none of a dwell.
"""

import math
from typing import NamedTuple

import numpy as np

from rig.plan import steps
from rig.plan.cursor import Frame
from rig.plan.programme import Programme
from spectra.sequence import Floats


class Slope(NamedTuple):
    knots: tuple[int, ...]  # offsets, from 0
    levels: Floats  # knots by channels
    seconds: float  # for each piece
    trigger: int | None = None  # the offset of the point that fires the camera
    gate: int | None = None  # the offset at which it waits for the operator

    @property
    def points(self) -> int:
        return self.knots[-1]

    def targets(self, offset: int, count: int) -> Floats:
        ends = np.arange(offset + 1, offset + count + 1)
        return np.stack([np.interp(ends, self.knots, column) for column in self.levels.T], axis=1)


def slope_of(programme: Programme, step: steps.Ramp | steps.Dwell | steps.Pause, frame: Frame) -> Slope:
    start = np.array(frame.level)
    if isinstance(step, steps.Pause):
        top = programme.forces(step.load) if step.load else start
        way = math.ceil(programme.plan.control.ramp_time) if step.load else 0
        # Straight after an underload, the way back ends at the valley before it.
        back = np.array(frame.valley) if step.load and frame.valley[0] > start[0] else start
        # The camera fires after one second at rest, and needs another before the load moves again.
        stay = max(math.ceil(step.time), 1 + step.camera) if step.time else 1
        return Slope(
            (0, way, way + stay, 2 * way + stay),
            np.array([start, top, top, back]),
            1.0,
            way if step.camera else None,
            None if step.time else way + stay,
        )
    if isinstance(step, steps.Dwell):
        end, seconds = start, step.time or (step.until and step.until.time) or 0.0
    else:
        end = programme.forces(step.to)
        seconds = float(np.abs(end - start).max()) / programme.force(step.rate) if step.rate else 0.0
        seconds = max(step.time or seconds, 0.001)
    pieces = math.ceil(seconds - 1e-9)
    return Slope((0, pieces), np.array([start, end]), seconds / pieces)
