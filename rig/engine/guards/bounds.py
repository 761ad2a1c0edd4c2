"""Measured force, displacement and COD stay within their limits. The controller watches them too."""

from collections.abc import Iterator

import numpy as np

from rig.engine.guards.finding import Applied, Finding
from rig.engine.limit_check import ForceLimits
from rig.plan.points import Mark
from rig.plan.programme import Programme


def check(applied: Applied, programme: Programme, limits: ForceLimits) -> Iterator[Finding]:
    cycling = applied.rows["marks"] & Mark.STATIC == 0
    watched = [("cod", "mm", applied.results["cod"], programme.plan.limits.cod)]
    for i, (_, channel) in enumerate(programme.channel_limits()):
        force = np.where(cycling, applied.rows["achieved"][:, i], np.nan)
        watched.append(("force", "kN", force, (limits.measured[0][i], limits.measured[1][i])))
        watched.append(("displacement", "mm", applied.results["displacement"][:, i], channel.displacement))
    for name, unit, values, bounds in watched:
        if bounds and (outside := (values < bounds[0]) | (values > bounds[1])).any():
            at = int(outside.argmax())
            where = f"{values[at]:.4g} {unit} at point {applied.first + at}"
            yield Finding(name, f"{name} reached {where}, beyond limits.{name}")
