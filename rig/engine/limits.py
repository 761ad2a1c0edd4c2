"""The limits of a test, as numbers: for what is asked of each actuator, and for what each signal measures."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.messages import NO_LIMIT, Span
from drivers.signals import COD_SLOT, displacement_slot, force_slot
from rig.engine.setup import Setup
from rig.plan.extremes import full_range, planned_extremes
from rig.plan.programme import Programme
from spectra.sequence import Floats

#: Compensation may command this share of the limits' span beyond them, to make up for lag.
COMMAND_MARGIN = 0.15
#: A controlled signal trips this share of the span beyond them, so that noise at a limit does not.
MEASURED_MARGIN = 0.01

Bounds = tuple[Floats, Floats]


def with_zero(bounds: Bounds) -> Bounds:
    """The limits for a load that is not cycling."""
    return np.minimum(bounds[0], 0), np.maximum(bounds[1], 0)


@dataclass(frozen=True)
class LevelLimits:
    """For each actuator, in the unit of its control mode."""

    target: Bounds
    command: Bounds
    modes: tuple[str, ...]
    bar_to_compression: str | None = None  # the specimen's, whatever the limits allow

    @classmethod
    def of(cls, programme: Programme, capacity: Floats, resolution: Floats) -> "LevelLimits":
        most = np.where(programme.in_force, capacity, math.inf)
        low, high = np.maximum(programme.low, -most), np.minimum(programme.high, most)

        def widened(margin: float) -> Bounds:
            by = margin * (high - low) + resolution  # a target at a limit may be rounded past it
            return np.maximum(low - by, -most - resolution), np.minimum(high + by, most + resolution)

        return cls(
            widened(0), widened(COMMAND_MARGIN), programme.modes, programme.plan.specimen.bar_to_compression
        )


def working_budget(programme: Programme) -> float:
    """The error to work to, as a share of the test's range: the budget, or less if that much would trip a limit."""
    (lowest, highest), low, high = planned_extremes(programme), programme.low, programme.high
    room = np.maximum(np.minimum(lowest - low, high - highest), 0) + MEASURED_MARGIN * (high - low)
    return min(programme.plan.control.error_budget / 100, float((room / full_range(programme)).min()))


class SignalLimit(NamedTuple):
    span: Span
    guard: str  # names the trip
    action: str
    setting: str  # where the plan gives it


def signal_limits(programme: Programme, setup: Setup) -> dict[int, SignalLimit]:
    """The limits of each signal that has any, by slot."""
    plan, found = programme.plan, {}

    def add(slot: int | None, span: Span | None, guard: str, margin: float = 0.0) -> None:
        if slot is not None and span is not None:
            by = margin * (span[1] - span[0])
            found[slot] = SignalLimit(
                (span[0] - by, span[1] + by), guard, getattr(plan.guards, guard), f"limits.{guard}"
            )

    add(COD_SLOT, plan.limits.cod, "cod")
    for i, (_, limits) in enumerate(programme.channel_limits()):
        capacity, mode = float(setup.capacity[i]), programme.modes[i]
        force = max(float(programme.force_low[i]), -capacity), min(float(programme.force_high[i]), capacity)
        add(force_slot(i), force, "force", MEASURED_MARGIN)
        margin = MEASURED_MARGIN if mode == "displacement" else 0.0
        add(displacement_slot(i, programme.channels), limits.displacement, "displacement", margin)
        if i == 0:
            add(
                setup.slot_of("strain"), limits.strain, "strain", MEASURED_MARGIN if mode == "strain" else 0.0
            )
    for signal in plan.signal:
        if signal.limits and (slot := setup.slot_of(signal.name)) is not None:
            low, high = found[slot].span if slot in found else NO_LIMIT
            if slot not in found or signal.limits[0] > low or signal.limits[1] < high:
                span = max(low, signal.limits[0]), min(high, signal.limits[1])
                found[slot] = SignalLimit(
                    span, signal.name, signal.action, f"the limits of signal {signal.name}"
                )
    return found
