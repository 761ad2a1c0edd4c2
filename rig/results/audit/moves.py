"""Holds the loads that the plan does not hold against the peaks of the step that they interrupt."""

from typing import Any

import numpy as np

from drivers.messages import Rows
from rig.plan.points import Mark
from rig.plan.programme import Programme
from rig.record.delivered import level_of
from spectra.sequence import Floats

#: These are parts of planned segments.
_OF_THE_PLAN = ("abandoned", "beyond the count")
#: Outside force control, only these go to a level of our choice. All others end wherever the force is zero.
_TO_A_LEVEL = ("compliance check", "measuring cycle", "return to the test")


class MoveAuditor:
    def __init__(self, programme: Programme, allowed: Floats) -> None:
        """`allowed` is how far each actuator may go beyond the step's loads."""
        self._programme, self._allowed = programme, allowed
        self._low, self._high, self._last = programme.zero, programme.zero, programme.zero
        self._step: object = None  # at the plan's top level
        self._waiting: list[dict[str, Any]] = []
        self.faults: list[str] = []

    def add_move(self, move: dict[str, Any]) -> None:
        if move["why"] not in _OF_THE_PLAN:
            self._waiting.append(move)

    def add_points(self, rows: Rows) -> None:
        self._judge(rows["target"][0])
        stages = self._programme.stages
        for run in np.split(rows, np.flatnonzero(np.diff(rows["stage"].astype(int))) + 1):
            stage, targets = stages[min(int(run["stage"][0]), len(stages) - 1)], run["target"]
            if stage.key[1] != self._step and stage.sets_ordinary_loads:
                self._step, start = stage.key[1], self._programme.zero if stage.wave else self._last
                self._low, self._high = np.minimum(start, 0), np.maximum(start, 0)
            ordinary = targets[run["marks"] & Mark.LARGE == 0] if stage.wave else targets
            self._low = np.minimum(self._low, ordinary.min(axis=0, initial=0))
            self._high = np.maximum(self._high, ordinary.max(axis=0, initial=0))
            self._last = targets[-1]

    def finish(self) -> None:
        self._judge(self._last)

    def _judge(self, following: Floats) -> None:
        """The load may also go back to where the last point and the `following` one both are."""
        between = np.clip(0, np.minimum(self._last, following), np.maximum(self._last, following))
        low, high = np.minimum(self._low, between), np.maximum(self._high, between)
        for move in self._waiting:
            level = np.array(level_of(move))
            if move["why"] not in _TO_A_LEVEL:
                unloaded = np.where(self._programme.in_force, 0.0, level)
                low, high = np.minimum(low, unloaded), np.maximum(high, unloaded)
            left_there = np.allclose(level, self._last) and move is self._waiting[0]  # as a trip leaves it
            for i in np.flatnonzero((level > high + self._allowed) | (level < low - self._allowed)).tolist():
                bound, text = high[i] if level[i] > 0 else low[i], self._programme.text
                if not left_there:
                    self.faults.append(
                        f"before point {move['point']:,}, a move ({move['why']}) went to {text(level[i], i)}, "
                        f"beyond the step's own {text(bound, i)}"
                    )
        self._waiting = []
