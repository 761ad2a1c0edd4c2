"""The drivers by name. Another package adds its own through entry points: see docs/how-to/drivers.md."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from drivers.controller import Controller
from drivers.errors import InstrumentError
from drivers.gauge import Gauge
from drivers.links import Serial
from drivers.messages import Identity
from drivers.options import Options
from drivers.signals import Actuator, Signal

__all__ = ["ControllerDriver", "GaugeDriver", "Wiring", "controller_driver", "gauge_driver"]

CONTROLLERS = {
    "native": "drivers.native.host",
    "nidaq": "drivers.nidaq.host",
    "instron": "drivers.instron.host",
}
GAUGES = {name: f"drivers.gauges.{name}" for name in ("scpi", "keithley", "mitutoyo", "ascii")}


@dataclass(frozen=True)
class Wiring:
    """One instrument's entry in the station file. `line` is None where the driver's usual settings hold."""

    address: str
    line: Serial | None = None
    capacity: tuple[float, ...] = ()  # kN, of each actuator
    options: Mapping[str, Any] = field(default_factory=dict)
    actuators: tuple[Actuator, ...] = ()  # of a controller: one for each capacity
    signals: tuple[Signal, ...] = ()  # those that the station file declares


@dataclass(frozen=True)
class ControllerDriver:
    """What a package gives to add a controller. `open` connects to it."""

    open: Callable[[Wiring], Controller]
    #: What can be said without connecting. Raises `InstrumentError` for a bad option.
    declare: Callable[[Wiring], Identity]
    #: What it cannot promise, beyond the features that it lacks.
    caveats: tuple[str, ...] = ()
    #: The model of its options, which tells the station file's reader which of them carry a unit.
    options: type[Options] | None = None


@dataclass(frozen=True)
class GaugeDriver:
    """What a package gives to add a gauge. `open` connects to it. Its rate is in Hz, and its delay in s."""

    open: Callable[[Wiring], Gauge]
    #: Its `rate` and `delay`, without connecting. Raises `InstrumentError` for a bad option.
    declare: Callable[[Wiring], tuple[float, float]]
    options: type[Options] | None = None


Driver = TypeVar("Driver", bound=ControllerDriver | GaugeDriver)


def _find(name: str, built_in: Mapping[str, str], group: str, kind: type[Driver]) -> Driver:
    if name in built_in:
        return cast(Driver, importlib.import_module(built_in[name]).DRIVER)
    from importlib.metadata import EntryPoints, entry_points

    added: EntryPoints = entry_points(group=group)
    if name not in added.names:
        raise InstrumentError(f"{name!r} is no driver; known: {', '.join([*built_in, *sorted(added.names)])}")
    origin = f"driver {name!r} ({added[name].value})"
    try:
        driver = added[name].load()
    except Exception as error:  # another package's code, which may lack a maker's library
        raise InstrumentError(f"{origin} cannot be loaded: {type(error).__name__}: {error}") from None
    if not isinstance(driver, kind):
        raise InstrumentError(f"{origin} is no {kind.__name__}")
    return driver


def controller_driver(name: str) -> ControllerDriver:
    """The built-in or installed driver that a station file calls `name`. Raises `InstrumentError` if there is none."""
    return _find(name, CONTROLLERS, "fatigue_rig.controllers", ControllerDriver)


def gauge_driver(name: str) -> GaugeDriver:
    """As `controller_driver`, for a gauge."""
    return _find(name, GAUGES, "fatigue_rig.gauges", GaugeDriver)
