"""The specimen keeps its stiffness, as an actuator's force over its stroke."""

from dataclasses import dataclass

import numpy as np

from drivers.messages import Rows
from drivers.signals import displacement_slot, force_slot
from rig.plan.points import Mark

_POINTS = 64  # in each estimate


@dataclass
class Stiffness:
    """Of one actuator, in kN/mm; 0 while it is not known."""

    first: float = 0.0
    latest: float = 0.0
    force: float = 0.0
    stroke: float = 0.0
    points: int = 0

    def lost(self, rows: Rows, actuator: int) -> float:
        """Take these points. If they complete an estimate: the per cent by which it is below the first."""
        rows = rows[-_POINTS - 1 :]
        values = rows["values"][
            :, [force_slot(actuator), displacement_slot(actuator, rows["target"].shape[1])]
        ]
        force, stroke = np.abs(values[1:] - values[:-1]).sum(axis=0).tolist()
        if (rows["marks"] & (Mark.STATIC | Mark.LARGE)).any() or not np.isfinite(force + stroke):
            return 0.0
        self.force, self.stroke, self.points = (
            self.force + force,
            self.stroke + stroke,
            self.points + len(rows) - 1,
        )
        if self.points < _POINTS or not self.stroke or not self.force:
            return 0.0
        self.latest = self.force / self.stroke
        self.first = self.first or self.latest
        self.force = self.stroke = self.points = 0
        return float(100 * (1 - self.latest / self.first))
