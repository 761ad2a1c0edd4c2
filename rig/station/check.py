"""Holds a plan against a station: what must be refused, and which promises this station cannot keep."""

from collections.abc import Iterator

import numpy as np

from drivers.messages import Feature, Identity
from drivers.registry import controller_driver, gauge_driver
from drivers.signals import COD_SLOT
from rig.engine.setup import Sampling, named_signals
from rig.plan.check import beyond, needs_crack
from rig.plan.extremes import Reach, reaches
from rig.plan.programme import Programme
from rig.plan.step import Fault
from rig.run.gauges import OPEN_RATIO
from rig.station import commissioning
from rig.station.model import GaugeEntry, Station, StationFile
from rig.station.speed import Ability, rounded_down

_ROUNDING = 1 + 1e-6
_WITHOUT = {
    Feature.COUNTER: "it keeps no count of points, so those in its queue at a crash are uncertain",
    Feature.WATCHDOG: "it has no watchdog, so the load is not parked if this computer dies",
    Feature.PEAKS: "it does not report every achieved peak",
    Feature.INTERLOCK: "it has no interlock output",
    Feature.LIMITS: "the plan's limits are not set in it: set the machine's own",
    Feature.QUEUE: "only constant amplitude runs at speed; other points go one at a time",
}
_MEASURES = {"cod": ("cod", "strain"), "potential": ("potential",), "gauge": ("crack",)}


def crack_gauge(programme: Programme, station: Station) -> GaugeEntry | None:
    """The station's own gauge for the plan's source of crack length."""
    return station.gauge_for(*_MEASURES.get(programme.plan.crack_source, ()))


def sampling_of(programme: Programme, station: Station, identity: Identity) -> Sampling:
    if crack_gauge(programme, station):
        return Sampling.SLOW if programme.plan.measure.slow_cycles else Sampling.LIVE
    has_loops = Feature.CAPTURE in identity.features and identity.signals[COD_SLOT].wired
    return Sampling.CAPTURE if has_loops and programme.plan.crack_source == "cod" else Sampling.NONE


def check_station(programme: Programme, file: StationFile, identity: Identity | None = None) -> list[str]:
    """Raise the first fault as an `InputError`, or return the promises that cannot be kept.

    Without the controller's own `identity`, the driver's declaration stands in.
    """
    station = file.station
    driver = controller_driver(station.controller.driver)
    identity = identity or driver.declare(station.wiring)
    counts = {programme.channels, len(station.controller.capacity), identity.channels}
    if len(counts) > 1:
        raise file.source.error(
            ("controller", "capacity"),
            f"the plan drives {programme.channels} actuator(s), the station gives "
            f"{len(station.controller.capacity)} capacities, and the controller has {identity.channels}",
        )
    for i, actuator in enumerate(station.actuators):
        if actuator.mode != identity.modes[i]:
            cause = (
                f"the station file says {actuator.mode} control, "
                f"and the controller is in {identity.modes[i]} control"
            )
            raise file.source.error(("actuator", i) if station.actuator else ("controller",), cause)
    ability = Ability.of(programme, file, identity)
    for key, cause in _faults(programme, station, identity, ability):
        raise programme.source.error(key, f"{cause} ({file.source.path})")
    notes = [text for feature, text in _WITHOUT.items() if feature not in identity.features]
    notes = [f"{station.controller.driver}: {text}" for text in (*notes, *driver.caveats)]
    if programme.plan.crack_source == "cod" and sampling_of(programme, station, identity) == Sampling.NONE:
        notes.append("this station reads no COD, so the crack is not followed")
    return [*notes, *_shortfalls(programme, ability), *commissioning.notes(file)]


def _faults(programme: Programme, station: Station, identity: Identity, ability: Ability) -> Iterator[Fault]:
    yield from _signal_faults(programme, station, identity)
    capacity = np.where(programme.in_force, station.controller.capacity, np.inf)
    for reach in reaches(programme):
        yield from beyond(programme, reach, -capacity, capacity, "the station's capacity")
        yield from _speed_faults(programme, reach, ability)
    for stage in programme.stages:
        # Under K control a step's forces may not be known yet, but its frequency is.
        if stage.wave and not stage.auto and not stage.timed and stage.frequency > ability.top * _ROUNDING:
            yield (
                (*stage.key, "frequency"),
                f"the station can run this step at {rounded_down(ability.top):g} Hz at most",
            )
        for feature, (key, cause) in stage.step.needs().items():
            if feature not in identity.features:
                yield (*stage.key, *key), cause
        if Feature.PEAKS not in identity.features and (stage.auto or stage.until.load_drop):
            key, what = ("frequency", '"auto"') if stage.auto else ("until", "a load drop")
            yield (
                (*stage.key, key),
                f"{what} needs each achieved peak, and the controller does not report them",
            )
    yield from _measuring_faults(programme, station, identity)


def _signal_faults(programme: Programme, station: Station, identity: Identity) -> Iterator[Fault]:
    plan = programme.plan
    for i, (mode, actuator) in enumerate(zip(programme.modes, station.actuators, strict=True)):
        if mode != actuator.mode:
            key = ("channel", i) if plan.channel else ("control", "mode")
            yield (
                key,
                f"{programme.who(i)} is in {mode} control, and the station's frame is in {actuator.mode} control",
            )
        if (
            plan.channel
            and actuator.name != plan.channel[i].name
            and actuator.name in programme.channel_names
        ):
            yield (
                ("channel", i),
                f"the station has {actuator.name!r} in this place: list the actuators in its order",
            )
    if not programme.in_force.all() and Feature.SEEK not in identity.features:
        yield ("control", "mode"), "the controller cannot seek a force, so it could not take the load off"
    wired = {signal.name: signal for signal in named_signals(programme, identity.signals, {}) if signal.wired}
    for i, signal in enumerate(plan.signal):
        if signal.name not in wired:
            yield ("signal", i), f"the station has no signal {signal.name!r}; it has {', '.join(wired)}"
        elif signal.quantity not in (None, quantity := wired[signal.name].quantity):
            yield ("signal", i), f"the station's signal {signal.name!r} is of the quantity {quantity!r}"
    if programme.channel_limits()[0][1].strain and "strain" not in wired:
        yield ("limits", "strain"), "the station has no extensometer: a signal with the name 'strain'"


def _speed_faults(programme: Programme, reach: Reach, ability: Ability) -> Iterator[Fault]:
    stage = reach.stage
    if stage.wave is None:
        if (
            stage.step.steepest(stage, reach.visit) * programme.in_force > ability.force_rate * _ROUNDING
        ).any():
            yield (*stage.key, "rate"), f"the station can load at {ability.force_rate:.3g} kN/s at most"
        return
    is_held_to_speed = programme.plan.control.compensation and not stage.auto and not stage.timed
    if is_held_to_speed and stage.frequency > (top := ability.top_frequency(reach)) * _ROUNDING:
        yield (*stage.key, "frequency"), f"the station can run this step at {rounded_down(top):g} Hz at most"


def _shortfalls(programme: Programme, ability: Ability) -> Iterator[str]:
    """Where the stated timing holds whatever the frame can do."""
    control = programme.plan.control
    for reach in reaches(programme):
        stage = reach.stage
        if stage.timed:
            yield from ability.too_fast_in_history(reach)
        elif stage.wave and not control.compensation:
            top, error = ability.top_frequency(reach), ability.peak_error(reach) or 0.0
            if stage.frequency > top * _ROUNDING:
                yield f"step {stage.number} will fall short: the frame follows it up to {rounded_down(top):g} Hz"
            elif error > control.error_budget:
                yield (
                    f"step {stage.number} will miss its peaks by about {error:.2g} "
                    "% of the range, as compensation is off"
                )


def _measuring_faults(programme: Programme, station: Station, identity: Identity) -> Iterator[Fault]:
    source, gauge = programme.plan.crack_source, crack_gauge(programme, station)
    sampling = sampling_of(programme, station, identity)
    if sampling == Sampling.NONE and source not in ("optical", "none"):
        needy = next((stage for stage in programme.stages if needs_crack(stage)), None)
        if needy or source != "cod":
            yield needy.key if needy else ("measure", "source"), f"the station has no gauge for {source!r}"
    if sampling != Sampling.LIVE or gauge is None or source == "gauge":
        return
    rate, delay = gauge_driver(gauge.driver).declare(gauge.wiring)
    slow = f"{gauge.name} gives {rate:.3g} readings a second, each within {delay:.3g} s"
    offer = "set slow_cycles = true under [measure], to add slow measuring cycles"
    waves = [reach for reach in reaches(programme) if reach.stage.wave]
    closing = [reach for reach in waves if reach.lowest[0] < OPEN_RATIO * reach.highest[0]]
    if source == "cod":
        yield ("measure",), f"{slow}, on its own clock: too slow to follow a loop; {offer}"
    elif closing:
        yield closing[0].stage.key, f"{slow}: too slow to read only while the crack is open; {offer}"
