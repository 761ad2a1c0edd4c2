"""Force and COD are numbers, and move when the load does. A COD gauge keeps its zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rig.engine.guards.finding import Applied, Finding
from rig.plan.points import Mark

_STALE_POINTS = 16
# The COD at no load, as a share of the COD's range. Closure and the plastic wake move it a little.
_ZERO_SHIFT = 0.5


@dataclass
class Signals:
    force: float = 0.0
    force_repeats: int = 0
    cod: float = 0.0
    cod_repeats: int = 0
    zero: float | None = None

    def check(self, applied: Applied, names: list[str]) -> Iterator[Finding]:
        cycling = applied.rows["marks"] & Mark.STATIC == 0
        for name in names:
            label = "COD" if name == "cod" else name
            signal = applied.results[name].reshape(len(cycling), -1)
            if not (finite := np.isfinite(signal).all(axis=1)).all():
                at = applied.first + int(finite.argmin())
                yield Finding(
                    "reading", f"the {label} is not a number at point {at}: has its gauge come off?"
                )
            elif len(values := signal[cycling, 0]):
                changes = np.flatnonzero(np.diff(values, prepend=np.float32(getattr(self, name))))
                before = getattr(self, f"{name}_repeats")
                repeats = len(values) - 1 - int(changes[-1]) if len(changes) else before + len(values)
                setattr(self, name, float(values[-1]))
                setattr(self, f"{name}_repeats", repeats)
                if repeats >= _STALE_POINTS:
                    yield Finding("reading", f"the {label} is stale: it has not changed in {repeats} points")

    def check_zero(self, force: np.ndarray, cod: np.ndarray) -> Iterator[Finding]:
        """From one unloading flank."""
        top, middle = 0, len(force) // 2
        if not force[top] > force[middle] > 0:
            return
        slope = (cod[top] - cod[middle]) / (force[top] - force[middle])
        zero = float(cod[top] - slope * force[top])
        if not np.isfinite(zero) or force[top] - force[middle] < 0.2 * force[top]:
            return
        self.zero = zero if self.zero is None else self.zero
        if abs(zero - self.zero) > _ZERO_SHIFT * abs(slope * force[top]):
            moved = f"{zero - self.zero:+.3g}"
            yield Finding("reading", f"the COD gauge's zero has drifted by {moved}", warning=True)
            self.zero = zero
