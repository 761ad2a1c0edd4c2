"""How far the peak force has dropped, in displacement or strain control.

Only a step's highest cycles count. The stable value is the highest peak force from the third of them on,
smoothed over a few cycles, so that neither the first loading nor one noisy reading sets it.
"""

from dataclasses import dataclass, field

import numpy as np

from drivers.messages import Rows
from drivers.signals import force_slot
from rig.plan.points import Mark

_HIGHEST = 0.98  # of the way to a step's furthest level
_SETTLING, _SMOOTHING = 2, 0.5  # cycles; and the weight of each new one


@dataclass
class LoadDrop:
    """Plain data, so that the record can keep it."""

    #: For each stage, by its id as text: how many peaks, the present force and the stable one.
    peaks: dict[str, list[float]] = field(default_factory=dict)
    #: The cycle at which a step's `load_drop` was reached.
    reached: int | None = None

    @property
    def percent(self) -> dict[int, float]:
        return {
            int(stage): 100 * (1 - now / stable)
            for stage, (_, now, stable) in self.peaks.items()
            if stable > 0
        }

    def add(self, rows: Rows, furthest: float, cycles: int, awaited: float | None) -> bool:
        """Take points of one step, after `cycles` cycles. True if they reach the `awaited` drop in per cent."""
        forces = rows["values"][:, force_slot(0)] * np.sign(furthest)
        moved = np.diff(rows["target"][:, 0], prepend=np.inf) != 0  # a hold lets the force relax
        highest = (rows["target"][:, 0] / furthest > _HIGHEST) & moved & np.isfinite(forces)
        state, was = self.peaks.setdefault(str(rows["stage"][0]), [0, 0.0, 0.0]), self.reached
        count, now, stable = state
        for at, force in zip(np.flatnonzero(highest).tolist(), forces[highest].tolist(), strict=True):
            count, now = count + 1, force if count <= _SETTLING else now + _SMOOTHING * (force - now)
            stable = max(stable, now) if count > _SETTLING else 0.0
            if awaited and self.reached is None and stable > 0 and now <= stable * (1 - awaited / 100):
                self.reached = cycles + 1 + int(np.count_nonzero(rows["marks"][:at] & Mark.CYCLE))
        state[:] = count, now, stable
        return self.reached != was
