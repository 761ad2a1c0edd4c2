"""A station file, as it is written. docs/reference/stations.md describes each key."""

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
    driver: str
    address: Annotated[str, Field(min_length=1)]
    baud: Annotated[int, Field(gt=0)] | None = None
    #: Data bits, parity and stop bits, such as "8N2".
    framing: Annotated[str, Field(pattern=r"^[78][NEO][12]$")] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    calibrated: Day | None = None
    calibration_due: Day | None = None  # by default, a year after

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
    ]
    force_rate: Annotated[float, measured("force rate"), Field(gt=0)] | None = None
    top_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    bandwidth: Annotated[Frequency, Field(gt=0)] | None = None
    displacement: Span | None = None
    watchdog: Annotated[Time, Field(ge=0.2, le=60)] = 2.0
    reconnect: Duration = 20.0
    delay: Annotated[Time, Field(ge=0, le=0.1)] | None = None  # of the signals, in place of the measured one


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

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,20}$")] = "force"
    mode: ControlMode = "force"
    output: _Socket | None = None
    per_volt: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _scale_has_unit(cls, data: Any, info: ValidationInfo) -> Any:
        return _in_own_units(
            data, info, data.get("mode", "force") if isinstance(data, dict) else None, ("per_volt",)
        )


class SignalEntry(Table):
    """A [[signal]] table. On an analogue input, its value is per_volt * volts - zero."""

    name: SignalName
    quantity: SignalQuantity
    unit: Annotated[str, Field(max_length=12)] = ""  # of the quantity "other"
    input: _Socket | None = None
    per_volt: float | None = None
    zero: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _scale_has_unit(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or "quantity" not in data:
            return data
        return _in_own_units(data, info, data["quantity"], ("per_volt", "zero"))


class GaugeEntry(Instrument):
    """value = scale * (reading - zero)"""

    name: Annotated[str, Field(pattern=r"^[\w -]{1,40}$")]
    measures: Measures
    scale: float = 1.0
    zero: float = 0.0
    every: Annotated[Time, Field(ge=0)] | None = None
    readings: Literal[1, 2, 4] = 1  # of an optical gauge, that make one crack length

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
    load: Annotated[Force, Field(gt=0)] | None = None  # the most that commissioning applies
    cod: Annotated[Length, Field(gt=0)] | None = None  # how far that load opens the specimen used for it

    @model_validator(mode="after")
    def _has_load(self) -> Self:
        if self.cod and not self.load:
            raise InputError("'cod' needs the 'load' that it belongs to")
        return self


class Backup(Table):
    folder: str
    every: Duration = 600.0


class Station(Table):
    name: str | None = None
    simulated: StrictBool = False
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
