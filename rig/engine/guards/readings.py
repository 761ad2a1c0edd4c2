"""The signals that a test depends on are numbers, and move when the load does. A COD gauge keeps its zero."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from drivers.messages import Rows
from rig.engine.guards.finding import Finding
from rig.plan.points import Mark

#: A signal that gives no reading, or the same one, at so many points in a row has failed.
FAILED_POINTS = 16
# The COD at no load, as a share of the COD's range. Closure and the plastic wake move it a little.
_ZERO_SHIFT = 0.5


@dataclass
class Liveness:
    """Plain data, so that the record can keep it. The keys are the signals' names."""

    last: dict[str, float] = field(default_factory=dict)
    repeats: dict[str, int] = field(default_factory=dict)
    missing: dict[str, int] = field(default_factory=dict)
    zero: float | None = None

    def check(
        self, first: int, rows: Rows, name: str, slot: int, moved: np.ndarray, may_miss: bool
    ) -> Iterator[Finding]:
        """`moved` marks the points at which its actuator has moved. A peak `may_miss` a reading now and then."""
        label, values = "COD" if name == "cod" else name, rows["values"][:, slot]
        if not (read := np.isfinite(values)).all():
            self.missing[name] = _run_at_end(~read, self.missing.get(name, 0))
            if self.missing[name] >= FAILED_POINTS or not may_miss:
                at = first + int(read.argmin())
                yield Finding(
                    "reading", f"the {label} is not a number at point {at}: has its gauge come off?"
                )
                return
        else:
            self.missing.pop(name, None)
        values = values[moved & read & (rows["marks"] & Mark.STATIC == 0)]
        if len(values):
            same = values == np.concatenate(
                [np.array([self.last.get(name, np.nan)], np.float32), values[:-1]]
            )
            self.last[name], self.repeats[name] = (
                float(values[-1]),
                _run_at_end(same, self.repeats.get(name, 0)),
            )
            if self.repeats[name] >= FAILED_POINTS:
                yield Finding(
                    "reading", f"the {label} is stale: it has not changed in {self.repeats[name]} points"
                )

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
            yield Finding(
                "reading", f"the COD gauge's zero has drifted by {zero - self.zero:+.3g}", warning=True
            )
            self.zero = zero


def _run_at_end(marks: np.ndarray, before: int) -> int:
    """How many are marked in a row at the end, with `before` in front of the first."""
    return before + len(marks) if marks.all() else int(marks[::-1].argmin())
