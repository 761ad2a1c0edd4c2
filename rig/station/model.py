"""A station file, as it is written. Its descriptions become docs/reference/station-keys.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, ValidationInfo, field_validator, model_validator

from drivers.errors import InstrumentError
from drivers.links import Serial
from drivers.ownership import canonical
from drivers.registry import Wiring, controller_driver, gauge_driver
from drivers.signals import Actuator, ControlMode, Signal, signal_name
from rig.plan.model import SignalName, SignalQuantity, Span, signal_value
from rig.plan.programme import Source
from rig.plan.values import Duration, listed
from rig.station.calibration import CalibratedInstrument, Day
from rig.station.commissioning import tared
from rig.station.outlet_settings import Mqtt, Notify
from spectra.documents import (
    Force,
    Frequency,
    Key,
    Length,
    Table,
    Time,
    is_stored,
    measured,
    parse,
    read_text,
    restore,
)
from spectra.errors import InputError
from spectra.units import quantity

Measures = Literal[
    "force", "cod", "strain", "crack", "potential", "optical", "temperature", "humidity", "other"
]
_RECORDED = {"name", "simulated", "controller", "actuator", "signal", "gauge", "instrument", "backup"}
_SCALE_KINDS = {"force": "force", "cod": "length", "crack": "length", "optical": "length"}


class Instrument(Table):
    driver: str = Field(description="the name of its driver")
    address: Annotated[str, Field(min_length=1)] = Field(
        description="its serial port, socket, VISA resource or DAQ device"
    )
    baud: Annotated[int, Field(gt=0)] | None = Field(
        default=None, description="the speed of a serial line; by default the driver's"
    )
    framing: Annotated[str, Field(pattern=r"^[78][NEO][12]$")] | None = Field(
        default=None,
        description='data bits, parity and stop bits, such as `"8N2"`. By default the driver\'s, or 8N1 if '
        "`baud` is given",
    )
    options: dict[str, Any] = Field(default_factory=dict, description="the driver's own options")
    calibrated: Day | None = Field(
        default=None, description="the date of its last calibration, such as `2026-03-31`"
    )
    calibration_due: Day | None = Field(default=None, description="by default, a year after `calibrated`")

    @classmethod
    def _units(cls, driver: str) -> dict[str, str]:
        try:
            model = (gauge_driver if issubclass(cls, GaugeEntry) else controller_driver)(driver).options
        except InstrumentError:  # `load_station` says so, with its place
            return {}
        return model.units() if model else {}

    @field_validator("options")
    @classmethod
    def _options_have_units(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        options = dict(options)
        for name, kind in () if is_stored(info) else cls._units(info.data.get("driver", "")).items():
            try:
                options |= {name: quantity(options[name], kind)} if name in options else {}
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return options

    @property
    def option_units(self) -> dict[str, str]:
        return self._units(self.driver)

    @property
    def wiring(self) -> Wiring:
        line = None
        if self.baud or self.framing:
            bits, parity, stop = tuple(self.framing or "8N1")
            line = Serial(
                self.baud or (9600 if isinstance(self, GaugeEntry) else 115_200), int(bits), parity, int(stop)
            )
        return Wiring(self.address, line, getattr(self, "capacity", ()), self.options)


class ControllerEntry(Instrument):
    capacity: Annotated[
        tuple[Annotated[Force, Field(gt=0)], ...], BeforeValidator(listed), Field(min_length=1)
    ] = Field(description="the largest force of the actuator; a list for several")
    force_rate: Annotated[float, measured("force rate"), Field(gt=0)] | None = Field(
        default=None, description="the frame's highest rate of loading"
    )
    top_frequency: Annotated[Frequency, Field(gt=0)] | None = Field(
        default=None, description="the highest frequency that it may run at; by default the driver's"
    )
    bandwidth: Annotated[Frequency, Field(gt=0)] | None = Field(
        default=None,
        description="of its servo loop. With this or `force_rate`, `rig check` offers the fastest timing",
    )
    displacement: Span | None = Field(
        default=None, description="the machine's own stroke limits, low and high"
    )
    watchdog: Annotated[Time, Field(ge=0.2, le=60)] = Field(
        default=2.0, description="the controller parks the load if it hears nothing for this long"
    )
    reconnect: Duration = Field(default=20.0, description="how long a lost link is tried again")
    delay: Annotated[Time, Field(ge=0, le=0.1)] | None = Field(
        default=None, description="from the command's peak to the signal's; by default the measured one"
    )


def _in_own_units(data: Any, info: ValidationInfo, quantity: object, keys: tuple[str, ...]) -> Any:
    """The table with these keys as numbers. Each must be written in a unit of `quantity`."""
    if is_stored(info) or not isinstance(data, dict):
        return data
    data = dict(data)
    for key in (key for key in keys if key in data):
        data[key], found = signal_value(data[key])
        if found != quantity:
            raise InputError(
                f"{key!r} must be {'a bare number' if quantity == 'other' else f'a {quantity}, with its unit'}"
            )
    if data.get("per_volt") == 0:
        raise InputError("'per_volt' cannot be zero")
    return data


_Socket = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class ActuatorEntry(Table):
    """An [[actuator]] table. There is one for each capacity, in the order of the plan's channels."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,20}$")] = Field(
        default="force", description="the same as its `[[channel]]` in the plan"
    )
    mode: ControlMode = Field(
        default="force", description="how the frame is set up. A plan in another mode is refused"
    )
    output: _Socket | None = Field(default=None, description="its analogue output, such as `ao0`")
    per_volt: float | None = Field(
        default=None, description="the force, length or strain that 1 V commands, with its unit"
    )

    @model_validator(mode="before")
    @classmethod
    def _scale_has_unit(cls, data: Any, info: ValidationInfo) -> Any:
        return _in_own_units(
            data, info, data.get("mode", "force") if isinstance(data, dict) else None, ("per_volt",)
        )


class SignalEntry(Table):
    """A [[signal]] table. On an analogue input, its value is per_volt * volts - zero."""

    name: SignalName = Field(description="`force`, `displacement`, `strain`, `cod`, or a name of your own")
    quantity: SignalQuantity = Field(description="what it measures")
    unit: Annotated[str, Field(max_length=12)] = Field(
        default="", description="the unit to show, if the quantity is `other`"
    )
    input: _Socket | None = Field(default=None, description="its analogue input, such as `ai0`")
    per_volt: float | None = Field(
        default=None, description="what 1 V means, with its unit; a bare number for `other`"
    )
    zero: float = Field(
        default=0.0, description="taken off the value, with its unit. `rig commission --tare` measures it"
    )

    @model_validator(mode="before")
    @classmethod
    def _scale_has_unit(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or "quantity" not in data:
            return data
        return _in_own_units(data, info, data["quantity"], ("per_volt", "zero"))


class GaugeEntry(Instrument):
    """value = scale * (reading - zero)"""

    name: Annotated[str, Field(pattern=r"^[\w -]{1,40}$")] = Field(
        description="its name in the record, and for `rig commission --tare`"
    )
    measures: Measures = Field(description="what its readings are used for")
    scale: float = Field(
        default=1.0,
        description="what a reading of 1 means. For a force or a length it is required, with its unit",
    )
    zero: float = Field(default=0.0, description="taken off each reading, in the instrument's own unit")
    every: Annotated[Time, Field(ge=0)] | None = Field(
        default=None, description="the time between readings; the default depends on `measures`"
    )
    readings: Literal[1, 2, 4] = Field(
        default=1,
        description="how many optical readings make one crack length. They must come within ten minutes",
    )

    @model_validator(mode="before")
    @classmethod
    def _scale_has_unit(cls, data: Any, info: ValidationInfo) -> Any:
        if is_stored(info) or not isinstance(data, dict) or str(data.get("measures")) not in _SCALE_KINDS:
            return data
        if "scale" not in data:
            raise InputError(
                """'scale' is missing: what a reading of 1 means, such as "0.5 mm" or "10 kN\""""
            )
        return {**data, "scale": quantity(data["scale"], _SCALE_KINDS[data["measures"]])}

    @model_validator(mode="after")
    def _has_scale(self) -> Self:
        if not self.scale:
            raise InputError("'scale' cannot be zero")
        return self

    def value(self, reading: float) -> float:
        return self.scale * (reading - self.zero)


class Commission(Table):
    load: Annotated[Force, Field(gt=0)] | None = Field(
        default=None, description="the highest force that commissioning applies"
    )
    cod: Annotated[Length, Field(gt=0)] | None = Field(
        default=None, description="how far that force opens the specimen that you commission with"
    )

    @model_validator(mode="after")
    def _has_load(self) -> Self:
        if self.cod and not self.load:
            raise InputError("'cod' needs the 'load' that it belongs to")
        return self


class Backup(Table):
    folder: str = Field(description="where copies of the record go, relative to the station file")
    every: Duration = Field(default=600.0, description="the time between copies")


class Station(Table):
    name: str | None = Field(
        default=None, description="the station's name, for the record and the lab's table"
    )
    simulated: StrictBool = Field(
        default=False, description="marks every result as simulated. `rig sim` writes it"
    )
    controller: ControllerEntry
    actuator: Annotated[tuple[ActuatorEntry, ...], Field(max_length=16)] = ()
    signal: Annotated[tuple[SignalEntry, ...], Field(max_length=64)] = ()
    gauge: tuple[GaugeEntry, ...] = ()
    instrument: Annotated[tuple[CalibratedInstrument, ...], Field(max_length=200)] = ()
    commission: Commission = Field(default_factory=Commission)
    backup: Backup | None = None
    mqtt: Mqtt | None = None
    notify: Notify | None = None

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if len({gauge.name for gauge in self.gauge}) < len(self.gauge):
            raise InputError("two gauges have the same name")
        addresses = [canonical(instrument.address) for instrument in (self.controller, *self.gauge)]
        for gauge, address in zip(self.gauge, addresses[1:], strict=True):
            if addresses.count(address) > 1:
                raise InputError(
                    f"gauge {gauge.name!r} shares {gauge.address}: each instrument needs its own link"
                )
        return self

    @model_validator(mode="after")
    def _signals_fit(self) -> Self:
        names = [actuator.name for actuator in self.actuator]
        if names and len(names) != len(self.controller.capacity):
            raise InputError(
                f"there are {len(names)} [[actuator]] tables, and {len(self.controller.capacity)} capacities"
            )
        if len(set(names)) < len(names) or len({signal.name for signal in self.signal}) < len(self.signal):
            raise InputError("two actuators or two signals have the same name")
        names = [actuator.name for actuator in self.actuators]
        fixed = {signal_name(names, i, q): q for i in range(len(names)) for q in ("force", "displacement")}
        fixed |= {"cod": "displacement", "strain": "strain"}
        for signal in self.signal:
            if fixed.get(signal.name, signal.quantity) != signal.quantity:
                raise InputError(f"the signal {signal.name!r} must have the quantity {fixed[signal.name]!r}")
        return self

    @property
    def actuators(self) -> tuple[Actuator, ...]:
        """Without [[actuator]] tables, all are in force control."""
        given = tuple(Actuator(**dict(actuator)) for actuator in self.actuator)
        return given or tuple(Actuator(f"actuator{i + 1}") for i in range(len(self.controller.capacity)))

    @property
    def wiring(self) -> Wiring:
        """The controller's, with its actuators and signals."""
        signals = tuple(Signal(**dict(signal)) for signal in self.signal)
        return replace(self.controller.wiring, actuators=self.actuators, signals=signals)

    def gauge_for(self, *measures: str) -> GaugeEntry | None:
        return next((gauge for gauge in self.gauge if gauge.measures in measures), None)

    def for_record(self) -> dict[str, Any]:
        """The instruments alone. The other tables may hold secrets, and are read from the file each time."""
        return self.model_dump(mode="json", exclude_none=True, include=_RECORDED)


@dataclass(frozen=True)
class StationFile:
    station: Station
    source: Source


def load_station(path: Path) -> StationFile:
    source = Source(path, read_text(path))
    station = parse(source.text, Station, path)
    instruments: list[tuple[Key, Callable[[str], Any], str, Wiring]] = [
        (("controller",), controller_driver, station.controller.driver, station.wiring),
        *((("gauge", i), gauge_driver, gauge.driver, gauge.wiring) for i, gauge in enumerate(station.gauge)),
    ]
    for key, find, driver, wiring in instruments:
        try:
            find(driver).declare(wiring)
        except InstrumentError as error:
            raise source.error(key, str(error)) from None
    return StationFile(tared(station, path), source)


def recorded_station(stored: dict[str, Any], path: Path) -> StationFile:
    """The instruments as the record has them. The other tables come from the file at `path`, if it is there."""
    station = restore(stored, Station)
    if path.is_file():
        instruments = {name: getattr(station, name) for name in _RECORDED}
        station = parse(read_text(path), Station, path).model_copy(update=instruments)
    return StationFile(tared(station, path), Source(path, ""))
