"""The station's own gauges. Each reads on its own thread, so a slow one never stalls the stream."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from drivers.errors import InstrumentError
from drivers.gauge import Gauge
from rig.engine.engine import Engine
from rig.engine.entries import GaugeReading
from rig.engine.planner import Sampling
from rig.station import model
from rig.station.check import OPEN_RATIO

_USUAL_SECONDS = {"temperature": 60.0, "humidity": 60.0, "optical": 0.0, "crack": 1.0, "potential": 1.0}
_OTHERWISE_SECONDS = 10.0
_OPTICAL_SECONDS = 600.0  # the readings of one crack length follow each other within this


@dataclass
class _Reader:
    settings: model.Gauge
    gauge: Gauge
    thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "gauge"))
    reading: Future[float | None] | None = None
    first_point: int = 0
    due: float = 0.0
    failing: bool = False
    cycling: bool = False  # all through the reading under way
    open: bool = False  # and so was the crack
    optical: list[tuple[float, float]] = field(default_factory=list)  # time, length


def _crack_is_open(engine: Engine) -> bool:
    when = engine.now()
    return engine.done > 1 and when.valley >= OPEN_RATIO * when.peak * (1 - 1e-4) > 0


class Gauges:
    def __init__(self, opened: list[tuple[model.Gauge, Gauge]], steering: model.Gauge | None) -> None:
        """`steering` is the one that the plan takes its crack length from."""
        self._readers = {settings.name: _Reader(settings, gauge) for settings, gauge in opened}
        self.steering = steering
        self.latest: dict[str, float | None] = {}

    def tend(self, engine: Engine, cycling: bool) -> None:
        """Take the readings that have come, and ask for those that are due."""
        if not self._readers:
            return
        is_open = cycling and _crack_is_open(engine)
        for reader in self._readers.values():
            settings = reader.settings
            reader.cycling, reader.open = reader.cycling and cycling, reader.open and is_open
            if reader.reading is not None and reader.reading.done():
                self._use(reader, self._take(reader, engine), engine)
            on_demand = engine.setup.sampling == Sampling.SLOW and settings is self.steering
            shut = settings.measures == "potential" and not is_open  # faces that touch carry current
            if reader.reading is None and not on_demand and not shut and time.monotonic() >= reader.due:
                self._ask(reader, engine)
                reader.cycling, reader.open = cycling, is_open
                usual = _USUAL_SECONDS.get(settings.measures, _OTHERWISE_SECONDS)
                reader.due = time.monotonic() + (usual if settings.every is None else settings.every)

    def read_now(self, gauges: list[model.Gauge], engine: Engine, wait: Callable[[], None]) -> list[float]:
        """Readings that begin after this call; NaN for one that fails. `wait` keeps the controller in touch."""
        readers = [self._readers[gauge.name] for gauge in gauges]
        while any(reader.reading and not reader.reading.done() for reader in readers):
            wait()
        for reader in readers:
            self._ask(reader, engine)
            reader.cycling = reader.open = False  # if a trip cuts this short, the reading is only logged
        while any(reader.reading and not reader.reading.done() for reader in readers):
            wait()
        return [math.nan if (value := self._take(reader, engine)) is None else value for reader in readers]

    def close(self) -> None:
        for reader in self._readers.values():
            reader.thread.shutdown(cancel_futures=True)

    @staticmethod
    def _ask(reader: _Reader, engine: Engine) -> None:
        reader.first_point, reader.reading = engine.done, reader.thread.submit(reader.gauge.read)

    def _take(self, reader: _Reader, engine: Engine) -> float | None:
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
            reader.due = max(reader.due, time.monotonic() + 1)
        reader.failing = fault is not None
        kept = self.latest[settings.name] = value if math.isfinite(value) else None
        engine.entries.gauges.append(
            GaugeReading(time.time(), settings.name, reader.first_point, engine.done, kept, fault)
        )
        return value

    def _use(self, reader: _Reader, value: float | None, engine: Engine) -> None:
        measurer, measures, when = engine.measurer, reader.settings.measures, engine.now()
        if value is None or measurer is None:
            return
        if measures == "optical" and math.isfinite(value):
            now = time.monotonic()
            reader.optical = [
                *(old for old in reader.optical if now - old[0] < _OPTICAL_SECONDS),
                (now, value),
            ]
            if len(reader.optical) == reader.settings.readings:
                lengths, reader.optical = [length for _, length in reader.optical], []
                if (fault := measurer.optical_fault(lengths)) is None:
                    measurer.from_optical(lengths, when, engine.entries)
                else:
                    engine.log("warning", f"gauge {reader.settings.name}: {fault}")
        elif reader.cycling and measures == "crack":
            measurer.from_length("gauge", value, when, engine.entries)
        elif reader.open and measures == "potential" and engine.programme.plan.measure.probe_spacing:
            measurer.from_potential(value, when, engine.entries)
        if reader.cycling:
            engine.note(engine.watch.check_crack(measurer.tracker))
