"""The limits that are set in the controller, so that it protects the specimen without the host."""

import math
from dataclasses import astuple, replace

import numpy as np

from drivers.messages import NO_LIMIT, Cause, ChannelLimits, Identity, Limits, Span
from drivers.signals import COD_SLOT, displacement_slot, first_further_slot, force_slot
from rig.engine.engine import Engine
from rig.engine.limits import signal_limits
from rig.engine.setup import loop_slots
from rig.plan.extremes import full_range
from rig.run.ports import StationSettings

#: In strain control, the strain may be this share of the test's range from its command.
TRACKING = 0.15


def controller_limits(engine: Engine, station: StationSettings, identity: Identity) -> Limits:
    programme, count = engine.programme, engine.programme.channels
    plan, limits = programme.plan, signal_limits(programme, engine.setup)
    forces, strokes = (
        [force_slot(i) for i in range(count)],
        [displacement_slot(i, count) for i in range(count)],
    )

    def span(slot: int) -> Span:
        """The controller can only park or interlock, so a limit that is to warn or hold is the host's to watch."""
        always = slot in forces or slot in identity.controlled
        firm = slot in limits and (always or limits[slot].action not in ("warn", "hold"))
        low, high = limits[slot].span if firm else NO_LIMIT
        machine = station.displacement if slot in strokes and station.displacement else NO_LIMIT
        return max(low, machine[0]), min(high, machine[1])

    def own(bounds: tuple[np.ndarray, np.ndarray], i: int) -> Span:
        return float(bounds[0][i]), float(bounds[1][i])

    actions = dict.fromkeys(strokes, plan.guards.displacement) | {
        slot: limit.action for slot, limit in limits.items()
    }
    interlocked = {slot for slot, action in actions.items() if action == "interlock"}
    channels = [
        ChannelLimits(
            own(engine.limits.target, i), own(engine.limits.command, i), span(forces[i]), span(strokes[i])
        )
        for i in range(count)
    ]
    if identity.version == 1:  # it knows causes, and not signals
        slots = {Cause.FORCE: forces, Cause.DISPLACEMENT: strokes, Cause.COD: [COD_SLOT]}
        causes = frozenset(cause for cause, own_slots in slots.items() if interlocked.intersection(own_slots))
        return Limits(tuple(channels), span(COD_SLOT), station.watchdog, plan.control.ramp_time, causes)
    for i, full in enumerate(full_range(programme).tolist()):
        tracking = TRACKING * full if programme.modes[i] == "strain" else math.inf
        channels[i] = replace(channels[i], test_range=full, tracking=tracking)
    return Limits(
        channels=tuple(channels),
        cod=span(COD_SLOT),
        watchdog=station.watchdog,
        ramp=plan.control.ramp_time,
        interlocks=frozenset(),
        further=tuple(map(span, range(first_further_slot(count), len(identity.signals)))),
        interlock_slots=frozenset(interlocked),
        delay=station.delay,
        captured=loop_slots(programme, identity.controlled),
    )


def same_limits(sent: Limits, read_back: Limits) -> bool:
    """As far as the wire's single precision can tell."""
    choices = [(limits.interlocks, limits.interlock_slots, limits.captured) for limits in (sent, read_back)]
    one, other = _numbers(sent), _numbers(read_back)
    return choices[0] == choices[1] and len(one) == len(other) and bool(np.allclose(one, other, 1e-5, 0))


def _numbers(limits: Limits) -> np.ndarray:
    parts = [part for channel in limits.channels for part in astuple(channel)]
    return np.hstack([limits.watchdog, limits.ramp, limits.delay or 0.0, limits.cod, *limits.further, *parts])
