"""Steps that do not cycle. Each is a row of straight pieces of at most a second.

Every piece is a point and a rest point, so a hold never waits long, and a resume loses none of a dwell.
"""

import math
from typing import NamedTuple

import numpy as np

from rig.plan.cursor import Visit
from rig.plan.points import Mark
from rig.plan.programme import Stage
from rig.plan.step import Request, Step, Targets
from spectra.sequence import Floats


class Slope(NamedTuple):
    """Straight lines through `levels`, a row for each of the `knots`, which count pieces from 0.

    Levels are in kN, mm or strain.
    """

    knots: tuple[int, ...]
    levels: Floats
    seconds: float  # for each piece
    trigger: int | None = None  # the offset of the point that fires the camera
    gate: int | None = None  # the offset at which it waits for the operator

    @classmethod
    def straight(cls, start: Floats, end: Floats, seconds: float, piece: float = 1.0) -> "Slope":
        """From `start` to `end` in `seconds`, in pieces of at most `piece` seconds."""
        pieces = max(math.ceil(seconds / piece - 1e-9), 1)
        return cls((0, pieces), np.array([start, end]), max(seconds, 0.001) / pieces)

    def targets(self, offset: int, count: int) -> Floats:
        ends = np.arange(offset + 1, offset + count + 1)
        return np.stack([np.interp(ends, self.knots, column) for column in self.levels.T], axis=1)


class Static(Step):
    """A step that does not cycle. A type of your own gives its `slope`, in kN, mm or strain."""

    def slope(self, stage: Stage, visit: Visit) -> Slope:
        """The way that it goes from `visit.level`."""
        raise NotImplementedError

    def large(self, stage: Stage, targets: Floats, start: Floats, resolution: Floats) -> np.ndarray:
        rising = np.diff(targets, axis=0, prepend=start[None]) > 0
        return np.asarray((rising & (targets > stage.programme.fence + resolution / 2)).any(axis=1))

    def bounds(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        levels = self.slope(stage, visit).levels
        return levels.min(axis=0), levels.max(axis=0)

    def length(self, stage: Stage, visit: Visit) -> int:
        return self.slope(stage, visit).knots[-1]

    def waits(self, stage: Stage, visit: Visit) -> bool:
        return not visit.released and visit.offset == self.slope(stage, visit).gate

    def targets(self, stage: Stage, request: Request) -> Targets:
        cursor, step = request.cursor, request.resolution
        visit = cursor.visits[-1]
        slope = self.slope(stage, visit)
        end = slope.gate if slope.gate is not None and visit.offset < slope.gate else slope.knots[-1]
        rows = np.zeros(min(request.most, end - visit.offset), request.row)
        rows["target"] = np.rint(slope.targets(visit.offset, len(rows)) / step) * step
        rows["planned"], rows["label"] = round(slope.seconds * 1e6), stage.label
        rows["marks"] = Mark.REST | Mark.STATIC | Mark.LINEAR | Mark.RAW
        rows["marks"][self.large(stage, rows["target"], np.array(cursor.level, np.float32), step)] |= (
            Mark.LARGE
        )
        if slope.trigger is not None and 0 <= slope.trigger - visit.offset < len(rows):
            rows["marks"][slope.trigger - visit.offset] |= Mark.TRIGGER
        park = stage.programme.park(
            np.minimum(cursor.park, slope.levels.min(axis=0)), rows["target"].min(axis=0)
        )
        return Targets(rows, tuple(park.tolist()))
