"""A station file, as it is written. docs/stations.md describes each key."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, ValidationInfo, field_validator, model_validator

from drivers.errors import InstrumentError
from drivers.links import Serial
from drivers.ownership import canonical
from drivers.registry import Wiring, controller_driver, gauge_driver
from rig.plan.model import Span
from rig.plan.programme import Source
from rig.plan.steps import Duration, listed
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
_RECORDED = {"name", "simulated", "controller", "gauge", "backup"}
_SCALE_KINDS = {"force": "force", "cod": "length", "crack": "length", "optical": "length"}


def _not_a_number(day: object) -> object:
    if isinstance(day, int | float):
        raise InputError("write a date, such as 2026-03-31")
    return day


Day = Annotated[date, BeforeValidator(_not_a_number)]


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
            model = (gauge_driver if issubclass(cls, Gauge) else controller_driver)(driver).options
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
                self.baud or (9600 if isinstance(self, Gauge) else 115_200), int(bits), parity, int(stop)
            )
        return Wiring(self.address, line, getattr(self, "capacity", ()), self.options)


class Controller(Instrument):
    capacity: Annotated[
        tuple[Annotated[Force, Field(gt=0)], ...], BeforeValidator(listed), Field(min_length=1)
    ]
    force_rate: Annotated[float, measured("force rate"), Field(gt=0)] | None = None
    top_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    bandwidth: Annotated[Frequency, Field(gt=0)] | None = None
    displacement: Span | None = None
    watchdog: Annotated[Time, Field(ge=0.2, le=60)] = 2.0
    reconnect: Duration = 20.0


class Gauge(Instrument):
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
    controller: Controller
    gauge: tuple[Gauge, ...] = ()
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

    def gauge_for(self, *measures: str) -> Gauge | None:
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
    instruments: list[tuple[Key, Callable[[str], Any], Instrument]] = [
        (("controller",), controller_driver, station.controller),
        *((("gauge", i), gauge_driver, gauge) for i, gauge in enumerate(station.gauge)),
    ]
    for key, find, instrument in instruments:
        try:
            find(instrument.driver).declare(instrument.wiring)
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
