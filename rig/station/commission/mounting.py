"""For mounting a specimen: a jog under a low limit, and taring."""

import math
import time
from typing import Any

from drivers.errors import InstrumentError
from rig.engine.entries import timestamp
from rig.station import commissioning
from rig.station.commission.bench import RAMP_SECONDS, Bench, Check
from rig.station.model import StationFile
from spectra.errors import InputError

_JOG_SECONDS = 3 * RAMP_SECONDS


def jog(bench: Bench, force: float, channel: int, travel: float) -> Check:
    """The load is left on. A pin that is not yet seated lets the actuator run, so its travel is limited too."""
    status = bench.status()
    forces = [
        level if in_force else 0.0 for level, in_force in zip(status.level, bench.in_force, strict=True)
    ]
    forces[channel] = force
    bench.controller.configure(bench.limits(travel=travel))
    status = bench.seek(
        tuple(forces), f"Jog to {force:.4g} kN, within {travel:g} mm, and stay there?", _JOG_SECONDS
    )
    if status.cause:
        return Check("jog", False, f"the controller tripped on its {status.cause.name.lower()} limit")
    seen = bench.look(channel)
    return Check("jog", True, f"{seen['force'].mean:.4g} kN at a stroke of {seen['stroke'].mean:.4g} mm")


def tare(bench: Bench, file: StationFile, name: str) -> Check:
    """Make a signal read zero as it is now. The zero is saved, and applies to each later run and resume."""
    station = file.station
    own = [key.removesuffix("_zero") for key in station.controller.option_units if key.endswith("_zero")]
    gauges = {
        gauge.name: gauge for gauge in station.gauge if gauge.measures in ("force", "cod", "strain", "other")
    }
    signals = {signal.name: signal for signal in station.signal if signal.input}
    own = [] if any(actuator.output for actuator in station.actuator) else own
    if name not in (names := [*gauges, *own, *signals]):
        known = f"known: {', '.join(names)}" if names else "this station has none"
        raise InputError(f"{name!r} is no signal to tare ({known}); tare a controller's own at its panel")
    gauge, signal = gauges.get(name), signals.get(name)
    slot = next(
        (i for i, listed in enumerate(bench.identity.signals) if signal and listed.name == name), None
    )
    is_force = (gauge.measures if gauge else signal.quantity if signal else name) == "force"
    if is_force and any(
        level for level, in_force in zip(bench.status().level, bench.in_force, strict=True) if in_force
    ):
        raise InputError("the force cannot be tared with a load on")
    if slot in bench.identity.controlled and not is_force:
        raise InputError(f"the actuator is controlled on {name}: tare it at the frame's own controller")
    value = (
        bench.look(0, [name])[f"gauge {name}" if gauge else name].mean
        if slot is None
        else bench.mean_of(slot)
    )
    if math.isnan(value):
        raise InstrumentError(
            f"{name} gives no reading to tare: {bench.gauge_faults.get(name, 'is it wired?')}"
        )
    was = (
        gauge.zero
        if gauge
        else signal.zero
        if signal
        else station.controller.options.get(f"{name}_zero", 0.0)
    )
    key, path = f"{'gauge' if gauge else 'signal' if signal else 'controller'} {name}", file.source.path
    tares: dict[str, Any] = commissioning.read(path).get("tares", {})
    earlier = tares.get(key, {}).get("replaces", [])
    zero = was + value / (gauge.scale if gauge else 1)
    tares[key] = {"zero": zero, "replaces": [*earlier, was], "time": timestamp(time.time())}
    commissioning.update(path, tares=tares)
    return Check(f"tare of {name}", True, f"it read {value:+.5g}, and now reads zero")
