"""The station's own gauges. Each reads on its own thread, so a slow one never stalls the stream."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol

from drivers.clock import Clock
from drivers.errors import InstrumentError
from drivers.gauge import Gauge
from rig.engine.engine import Engine
from rig.engine.entries import Entries, GaugeReading
from rig.engine.setup import Sampling
from spectra.errors import InputError

#: A crack counts as open all through a cycle whose valley is at least this share of its peak.
OPEN_RATIO = 0.5
_USUAL_SECONDS = {"temperature": 60.0, "humidity": 60.0, "optical": 0.0, "crack": 1.0, "potential": 1.0}
_OTHERWISE_SECONDS = 10.0
_OPTICAL_SECONDS = 600.0  # the readings of one crack length follow each other within this


class GaugeSettings(Protocol):
    """A gauge's entry in the station file."""

    @property
    def name(self) -> str: ...
    @property
    def measures(self) -> str: ...
    @property
    def every(self) -> float | None: ...
    @property
    def readings(self) -> int: ...
    def value(self, reading: float) -> float: ...


@dataclass
class _Reader:
    settings: GaugeSettings
    gauge: Gauge
    reading: Future[float | None] | None = None
    first_point: int = 0
    due: float = 0.0
    failing: bool = False
    cycling: bool = False  # all through the reading under way
    open: bool = False  # and so was the crack
    optical: list[tuple[float, float]] = field(default_factory=list)  # time, length


class Gauges:
    def __init__(
        self, opened: Sequence[tuple[GaugeSettings, Gauge]], steering: GaugeSettings | None, clock: Clock
    ) -> None:
        """`steering` is the one that the plan takes its crack length from."""
        self._readers = {settings.name: _Reader(settings, gauge) for settings, gauge in opened}
        self._steering, self._clock = steering, clock
        self.latest: dict[str, float | None] = {}

    @property
    def steering_measures(self) -> str:
        return self._steering.measures if self._steering else ""

    def poll(self, engine: Engine, entries: Entries, cycling: bool) -> None:
        """Take the readings that have come, and ask for those that are due."""
        if not self._readers:
            return
        is_open = cycling and engine.crack_stays_open(OPEN_RATIO)
        for reader in self._readers.values():
            settings = reader.settings
            reader.cycling, reader.open = reader.cycling and cycling, reader.open and is_open
            if reader.reading is not None and reader.reading.done():
                self._use(reader, self._take(reader, engine, entries), engine)
            on_demand = engine.setup.sampling == Sampling.SLOW and settings is self._steering
            shut = settings.measures == "potential" and not is_open  # faces that touch carry current
            if reader.reading is None and not on_demand and not shut and self._clock.now() >= reader.due:
                self._ask(reader, engine)
                reader.cycling, reader.open = cycling, is_open
                usual = _USUAL_SECONDS.get(settings.measures, _OTHERWISE_SECONDS)
                reader.due = self._clock.now() + (usual if settings.every is None else settings.every)

    def read_now(
        self, engine: Engine, entries: Entries, wait: Callable[[], None]
    ) -> tuple[float, float | None]:
        """The steering gauge, and the station's own load cell if it has one. NaN for a reading that fails.

        Both readings begin after this call. `wait` keeps the controller in touch.
        """
        assert self._steering
        cells = [reader for reader in self._readers.values() if reader.settings.measures == "force"]
        readers = [self._readers[self._steering.name], *cells[:1]]
        while any(reader.reading and not reader.reading.done() for reader in readers):
            wait()
        for reader in readers:
            self._ask(reader, engine)
            reader.cycling = reader.open = False  # if a trip cuts this short, the reading is only logged
        while any(reader.reading and not reader.reading.done() for reader in readers):
            wait()
        values = [math.nan if (value := self._take(r, engine, entries)) is None else value for r in readers]
        return values[0], values[1] if cells else None

    def _ask(self, reader: _Reader, engine: Engine) -> None:
        reader.first_point, reader.reading = engine.done, self._clock.start(reader.gauge.read, "gauge")

    def _take(self, reader: _Reader, engine: Engine, entries: Entries) -> float | None:
        """None if the gauge had nothing to say, and NaN if it failed."""
        assert reader.reading is not None
        settings, reading, reader.reading, fault = reader.settings, reader.reading, None, None
        try:
            raw = reading.result()
        except InstrumentError as error:
            raw, fault = math.nan, str(error)
        except Exception as error:  # a fault in a gauge's driver must not end a test with the load on
            raw, fault = math.nan, f"its driver failed: {error!r}"
        if raw is None:
            return None
        value = settings.value(raw)
        if fault and not reader.failing:
            engine.log("warning", f"gauge {settings.name}: {fault}")
        if fault:
            reader.due = max(reader.due, self._clock.now() + 1)
        reader.failing = fault is not None
        kept = self.latest[settings.name] = value if math.isfinite(value) else None
        entries.gauges.append(
            GaugeReading(self._clock.utc(), settings.name, reader.first_point, engine.done, kept, fault)
        )
        return value

    def _use(self, reader: _Reader, value: float | None, engine: Engine) -> None:
        measures = reader.settings.measures
        if value is None or engine.crack is None:
            return
        if measures == "optical" and math.isfinite(value):
            now = self._clock.now()
            reader.optical = [
                *(old for old in reader.optical if now - old[0] < _OPTICAL_SECONDS),
                (now, value),
            ]
            if len(reader.optical) == reader.settings.readings:
                lengths, reader.optical = [length for _, length in reader.optical], []
                self._use_optical(reader.settings.name, lengths, engine)
        elif (measures == "crack" and reader.cycling) or (measures == "potential" and reader.open):
            engine.add_gauge_reading(measures, value)

    @staticmethod
    def _use_optical(name: str, lengths: list[float], engine: Engine) -> None:
        try:
            doubt = engine.check_optical(lengths)
        except InputError as error:
            engine.log("warning", f"gauge {name}: {error}")
            return
        if doubt:
            engine.log(
                "warning",
                f"gauge {name}: {doubt}. It is not used: if it is right, give it with `rig reading --confirm`",
            )
        else:
            engine.add_optical(lengths)
