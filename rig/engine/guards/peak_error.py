"""Achieved peaks stay near their targets."""

from collections.abc import Iterator

import numpy as np

from drivers.messages import Rows
from rig.engine.guards.finding import Finding
from rig.plan.programme import Programme
from rig.plan.values import level_text
from spectra.sequence import Floats

# A mean error says nothing in the first points, nor of a few.
_LEARNING, _ENOUGH = 200, 4


def check(first: int, rows: Rows, programme: Programme, full_range: Floats) -> Iterator[Finding]:
    """Errors are in per cent of `full_range`, the test's range on each actuator."""
    plan, errors = programme.plan, np.abs(rows["achieved"] - rows["target"]) * (100 / full_range)
    if not (errors > min(plan.control.error_budget, plan.limits.peak_error)).any():
        return
    if (wrong := errors > plan.limits.peak_error).any():
        at, i = (int(place) for place in np.argwhere(wrong)[0])
        loads = f"{programme.text(rows['achieved'][at, i], i)} for a target of "
        loads += level_text(rows["target"][at, i], programme.modes[i])
        message = (
            f"point {first + at} reached {loads}: an error of {errors[at, i]:.1f} %, beyond limits.peak_error"
        )
        yield Finding("peak_error", message)
    elif first > _LEARNING and len(rows) >= _ENOUGH:
        means = np.nan_to_num(errors).mean(axis=0)
        if means.max() > plan.control.error_budget:
            whose = (
                f"the peaks of {programme.who(int(means.argmax()))}" if programme.channels > 1 else "peaks"
            )
            message = (
                f"{whose} are off by {means.max():.1f} %, beyond control.error_budget: lower the frequency"
            )
            yield Finding("peak_error", message, warning=True)
