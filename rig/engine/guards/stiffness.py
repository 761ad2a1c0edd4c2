"""The specimen keeps its stiffness, as force over the actuator's stroke."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rig.engine.guards.finding import Applied, Finding
from rig.plan.points import Mark

_POINTS = 64  # in each estimate


@dataclass
class Stiffness:
    first: float = 0.0  # kN/mm; 0 while unknown
    latest: float = 0.0
    force: float = 0.0
    stroke: float = 0.0
    points: int = 0

    def check(self, applied: Applied, drop: float | None) -> Iterator[Finding]:
        rows, results = applied.rows[-_POINTS - 1 :], applied.results[-_POINTS - 1 :]
        force, stroke = (np.abs(np.diff(results[name][:, 0])).sum() for name in ("force", "displacement"))
        if (rows["marks"] & (Mark.STATIC | Mark.LARGE)).any() or not np.isfinite(force + stroke):
            return
        self.force, self.stroke = self.force + float(force), self.stroke + float(stroke)
        self.points += len(rows) - 1
        if self.points < _POINTS or not self.stroke:
            return
        self.latest = self.force / self.stroke
        self.first = self.first or self.latest
        self.force = self.stroke = self.points = 0
        if drop is not None and self.latest < self.first * (1 - drop / 100):
            lost = 100 * (1 - self.latest / self.first)
            yield Finding("stiffness", f"stiffness has dropped by {lost:.0f} %, beyond limits.stiffness_drop")
