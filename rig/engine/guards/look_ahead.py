"""No peak is sent that would break the specimen, unless the plan runs to fracture."""

import numpy as np

from drivers.messages import Rows
from rig.engine.guards.finding import Finding
from rig.plan.programme import Programme

#: The share of the toughness that a coming peak may reach. The last tenth lasts only a few cycles.
SHARE = 0.9


def check(rows: Rows, programme: Programme, crack: float) -> tuple[int, Finding] | None:
    """The first of `rows` that a crack of this length could not take."""
    geometry, toughness = programme.geometry, programme.material and programme.material.toughness
    if (
        geometry is None or not programme.in_force[0]
    ):  # at a given displacement, a longer crack takes less force
        return None
    way_on = "to break it on purpose, amend the step with until = { failure = true }"
    if crack >= geometry.longest:
        return 0, Finding("look_ahead", f"the crack is at {crack:.2f} mm, where K no longer holds; {way_on}")
    k = rows["target"][:, 0] * geometry.k(1.0, crack)
    if not toughness or not (over := k >= SHARE * toughness).any():
        return None
    at = int(np.argmax(over))
    return at, Finding(
        "look_ahead",
        f"the coming peak of {rows['target'][at, 0]:.4g} kN could break the specimen: at {crack:.2f} mm, "
        f"K would be {k[at]:.1f} MPa*sqrt(m) against a toughness of {toughness:.4g}; {way_on}",
    )
