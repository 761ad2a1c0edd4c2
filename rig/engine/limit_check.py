"""The limits of a test, and the last check on a block before the driver. It refuses; it never clips."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.native.messages import Rows
from rig.plan.points import Mark
from rig.plan.programme import Programme
from spectra.sequence import Floats

#: Compensation may command this share of the limits' span beyond them, to make up for lag.
COMMAND_MARGIN = 0.06
#: A measured force trips this share of the span beyond them, so that noise at a limit does not.
FORCE_MARGIN = 0.01

Bounds = tuple[Floats, Floats]


def resolution_of(programme: Programme) -> float:
    """The step in kN of every force issued and recorded: between a millionth and a 100,000th of the limit."""
    return float(10 ** (math.floor(math.log10(max(-programme.low.min(), programme.high.max()))) - 5))


def with_zero(bounds: Bounds) -> Bounds:
    """The limits for a load that is not cycling."""
    return np.minimum(bounds[0], 0), np.maximum(bounds[1], 0)


@dataclass(frozen=True)
class ForceLimits:
    target: Bounds
    command: Bounds
    measured: Bounds
    bar_to_compression: str | None = None  # the specimen's, whatever the limits allow

    @classmethod
    def of(cls, programme: Programme, capacity: Floats, resolution: float) -> "ForceLimits":
        low, high = np.maximum(programme.low, -capacity), np.minimum(programme.high, capacity)

        def widened(margin: float, most: Floats) -> Bounds:
            by = margin * (high - low) + resolution  # a target at a limit may be rounded past it
            return np.maximum(low - by, -most - resolution), np.minimum(high + by, most + resolution)

        beyond = capacity * (1 + FORCE_MARGIN)
        bounds = widened(0, capacity), widened(COMMAND_MARGIN, capacity), widened(FORCE_MARGIN, beyond)
        return cls(*bounds, programme.plan.specimen.bar_to_compression)

    def breach(self, rows: Rows) -> tuple[int, str] | None:
        """The first of `rows` that must not be sent, and why."""
        if self.bar_to_compression and (pressed := rows["target"][:, 0] < 0).any():
            row = int(pressed.argmax())
            return (
                row,
                f"a target of {rows['target'][row, 0]:.6g} kN is below zero, and {self.bar_to_compression}",
            )
        static = (rows["marks"] & Mark.STATIC != 0)[:, None]
        for name, bounds in (("target", self.target), ("command", self.command)):
            loads = rows[name]
            low, high = (bound.astype(np.float32) for bound in bounds)
            good = (loads >= low) & (loads <= high)
            if not good.all():
                low, high = (bound.astype(np.float32) for bound in with_zero(self.target))
                good |= static & (loads >= low) & (loads <= high)
            if not good.all():
                row, channel = (int(i) for i in np.argwhere(~good)[0])
                limits = f"{bounds[0][channel]:.4g} to {bounds[1][channel]:.4g} kN"
                return row, f"a {name} of {loads[row, channel]:.6g} kN is beyond the limits, {limits}"
        return None
