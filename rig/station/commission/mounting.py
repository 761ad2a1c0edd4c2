"""For mounting a specimen: a jog under a low limit, and taring."""

import math
import time
from typing import Any

from drivers.errors import InstrumentError
from rig.record.writer import timestamp
from rig.station import commissioning
from rig.station.commission.bench import RAMP_SECONDS, Bench, Check
from rig.station.model import StationFile
from spectra.errors import InputError

_JOG_SECONDS = 3 * RAMP_SECONDS


def jog(bench: Bench, force: float, channel: int, travel: float) -> Check:
    """The load is left on. A pin that is not yet seated lets the actuator run, so its travel is limited too."""
    level = list(bench.status().level)
    level[channel] = force
    bench.controller.configure(bench.limits(travel=travel))
    status = bench.move(
        tuple(level), f"Jog to {force:.4g} kN, within {travel:g} mm, and stay there?", _JOG_SECONDS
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
    if name not in gauges and name not in own:
        known = f"known: {', '.join([*gauges, *own])}" if gauges or own else "this station has none"
        raise InputError(f"{name!r} is no signal to tare ({known}); tare a controller's own at its panel")
    gauge = gauges.get(name)
    if (gauge.measures if gauge else name) == "force" and any(bench.status().level):
        raise InputError("the force cannot be tared with a load on")
    value = bench.look(0, [name])[f"gauge {name}" if gauge else name].mean
    if math.isnan(value):
        raise InstrumentError(
            f"{name} gives no reading to tare: {bench.gauge_faults.get(name, 'is it wired?')}"
        )
    was = gauge.zero if gauge else station.controller.options.get(f"{name}_zero", 0.0)
    key, path = f"{'gauge' if gauge else 'controller'} {name}", file.source.path
    tares: dict[str, Any] = commissioning.read(path).get("tares", {})
    earlier = tares.get(key, {}).get("replaces", [])
    zero = was + value / (gauge.scale if gauge else 1)
    tares[key] = {"zero": zero, "replaces": [*earlier, was], "time": timestamp(time.time())}
    commissioning.update(path, tares=tares)
    return Check(f"tare of {name}", True, f"it read {value:+.5g}, and now reads zero")
