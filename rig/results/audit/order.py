"""Holds recorded points against the plan itself: each one there, once, in order, with the plan's load."""

import numpy as np

from drivers.messages import Rows
from rig.plan.points import Mark
from rig.plan.programme import Programme, Stage
from spectra.sequence import Floats


class OrderAuditor:
    """A step's points carry offsets that count up from 0 in each visit, whatever comes between them."""

    def __init__(self, programme: Programme, resolution: Floats) -> None:
        self._programme, self._resolution = programme, resolution
        self.points = self.missing = self.repeated = self.wrong = 0
        self._next: dict[int, int] = {}
        self._valley = self._inherited = programme.zero  # the last one, and the last before the present visit

    def check(self, first: int, rows: Rows) -> None:
        self._skip(first - self.points)
        self.points = first + len(rows)
        for run in np.split(rows, np.flatnonzero(np.diff(rows["stage"].astype(int))) + 1):
            number, offsets = int(run["stage"][0]), run["offset"]
            if number >= len(self._programme.stages):
                self.wrong += len(run)
                continue
            stage = self._programme.stages[number]
            jumps = np.diff(offsets, prepend=self._next.get(number, 0) - 1) - 1
            if len(stage.key) > 2:  # a step in a group, or an inserted one, begins again at each visit
                jumps[offsets == 0] = 0
            self._next[number] = int(offsets[-1]) + 1
            self._skip(int(jumps[jumps > 0].sum()))
            self._skip(int(jumps[jumps < 0].sum()))
            self._inherited = self._valley if offsets[0] == 0 else self._inherited
            self.wrong += self._wrong_loads(stage, run)
            self._valley = next(iter(run["target"][run["marks"] & Mark.REST != 0][-1:]), self._valley)

    def finish(self, points: int, complete: bool) -> None:
        """`points` is how many the record says were done, and `complete` that the plan ran to its end."""
        self._skip(points - self.points)
        for stage in self._programme.top if complete else ():
            if set(stage.until.given) <= {"passes", "flights"} and stage.end is not None:
                self._skip(max(stage.end - self._next.get(stage.id, 0), 0))

    def _skip(self, count: int) -> None:
        self.missing, self.repeated = self.missing + max(count, 0), self.repeated + max(-count, 0)

    def _wrong_loads(self, stage: Stage, run: Rows) -> int:
        """Only loads that the plan alone decides can be checked."""
        wave = stage.wave
        if wave is None or stage.follows_k:
            return 0
        offset, scale = stage.step.scaling(stage, stage.visit(self._inherited.astype(float)), np.nan)
        table = wave.row_at(run["offset"])

        def differs(rows: np.ndarray) -> np.ndarray:
            planned = offset + scale * wave.values[rows]
            return np.asarray((np.abs(run["target"] - planned) > 0.75 * self._resolution).any(axis=1))

        wrong = differs(table)
        if stage.step.is_variable:  # the last pass keeps a last value that the others leave out
            wrong &= differs(np.full(1, -1)) | (table != wave.row_at(np.array([wave.after_passes(1, False)])))
        return int(wrong.sum())
