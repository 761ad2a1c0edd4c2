"""Achieved peaks stay near their targets."""

from collections.abc import Iterator

import numpy as np

from rig.engine.guards.finding import Applied, Finding
from rig.plan.model import Plan
from spectra.sequence import Floats

# Compensation needs some points to learn from before its error says anything.
_LEARNING, _ENOUGH = 200, 4


def check(applied: Applied, plan: Plan, full_range: Floats) -> Iterator[Finding]:
    """Errors are in per cent of `full_range`, the test's range of force on each channel."""
    rows = applied.rows
    errors = (np.abs(rows["achieved"] - rows["target"]) * (100 / full_range)).max(axis=1)
    if (wrong := errors > plan.limits.peak_error).any():
        at = int(wrong.argmax())
        loads = f"{rows['achieved'][at, 0]:.4g} kN for a target of {rows['target'][at, 0]:.4g} kN"
        yield Finding(
            "peak_error",
            f"point {applied.first + at} reached {loads}: an error of {errors[at]:.1f} %, "
            f"beyond limits.peak_error",
        )
    elif applied.first > _LEARNING and len(rows) >= _ENOUGH and errors.mean() > plan.control.error_budget:
        message = f"peaks are off by {errors.mean():.1f} %, beyond control.error_budget: lower the frequency"
        yield Finding("peak_error", message, warning=True)
