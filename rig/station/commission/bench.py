"""A station's instruments, opened for commissioning: slow moves under a low limit, each with a person's yes."""

import math
import statistics
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import NamedTuple, TypeVar

from drivers.controller import Controller
from drivers.errors import InstrumentError, RefusedError
from drivers.gauge import Gauge
from drivers.native.messages import Cause, ChannelLimits, Levels, Limits, Mode, Status
from rig.station import model

#: A measured force trips at this multiple of the commissioning load.
TRIP_RATIO = 1.3
RAMP_SECONDS = 1.0
_PATIENCE_SECONDS, _SETTLE_SECONDS, _LOOKS, _READINGS = 15.0, 0.5, 8, 3
_FREE = (-math.inf, math.inf)
T = TypeVar("T")


class Check(NamedTuple):
    name: str
    ok: bool | None  # None if it could not be made here
    detail: str

    def __str__(self) -> str:
        return f"{ {True: 'ok', False: 'FAULT', None: 'skipped'}[self.ok]:<8}{self.name}: {self.detail}"


class Value(NamedTuple):
    mean: float
    scatter: float

    @classmethod
    def of(cls, values: list[float]) -> "Value":
        known = all(map(math.isfinite, values))
        return cls(statistics.fmean(values), statistics.stdev(values)) if known else cls(math.nan, math.nan)


class DeclinedError(Exception):
    """The person said no."""


class Bench:
    def __init__(
        self,
        station: model.Station,
        controller: Controller,
        gauges: dict[str, Gauge],
        load: float,
        agrees: Callable[[str], bool],
    ) -> None:
        """No move goes beyond `load`. `agrees` puts a question to the person."""
        self.station, self.controller, self.gauges, self.load = station, controller, gauges, load
        self._agrees, self.moved = agrees, False
        self.zero: Levels = (0.0,) * controller.identity.channels
        #: Why each gauge last failed to give a reading.
        self.gauge_faults: dict[str, str] = {}

    def status(self) -> Status:
        """It acknowledges nothing, so the results of an interrupted test stay in the controller."""
        return self.controller.poll(0, 1 << 62).status

    def levels(self, channel: int, force: float) -> Levels:
        return tuple(force * (i == channel) for i in range(len(self.zero)))

    def limits(
        self, target: float | None = None, force: float | None = None, travel: float | None = None
    ) -> Limits:
        """`travel` is how far each actuator may go from where it is."""
        target, force = target or self.load, force or TRIP_RATIO * self.load
        channels = []
        for stroke in self.status().displacement:
            low, high = self.station.controller.displacement or _FREE
            if travel:
                low, high = max(low, stroke - travel), min(high, stroke + travel)
            channels.append(ChannelLimits((-target, target), (-target, target), (-force, force), (low, high)))
        return Limits(
            tuple(channels),
            _FREE,
            self.station.controller.watchdog,
            RAMP_SECONDS,
            frozenset({Cause.DISPLACEMENT}),
        )

    def attend(self, act: Callable[[], T]) -> T:
        """Do something slow, such as waiting for a person, while the controller keeps hearing from us."""
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(act())
            except BaseException as error:
                outcome.set_exception(error)

        thread = Thread(target=run, daemon=True)
        thread.start()
        while thread.is_alive():
            thread.join(0.05)
            self.status()
        return outcome.result()

    def ask(self, question: str) -> None:
        if not self.attend(lambda: self._agrees(question)):
            raise DeclinedError(question)

    def move(self, level: Levels, question: str | None, seconds: float = RAMP_SECONDS) -> Status:
        """Only unloading goes without a question. The status tells if the move tripped."""
        if question:
            self.ask(question)
        self.status()
        self.controller.ramp(level, seconds, self.zero)
        self.moved = True
        return self.settle(seconds)

    def settle(self, seconds: float = 0.0) -> Status:
        deadline = time.monotonic() + seconds + _PATIENCE_SECONDS
        while (status := self.status()).mode != Mode.IDLE:
            if time.monotonic() > deadline:
                self.controller.interlock()
                raise InstrumentError("the controller did not end its move, so its interlock was raised")
            time.sleep(0.01)
        return status

    def look(self, channel: int = 0, names: list[str] | None = None) -> dict[str, Value]:
        """The controller's `force`, `stroke` and `cod`, and each gauge named, at rest. NaN for one that fails."""
        pause = _SETTLE_SECONDS / min(self.controller.identity.pace, 10)
        self.attend(lambda: time.sleep(pause / 2))
        seen = []
        for _ in range(_LOOKS):
            seen.append(self.status())
            time.sleep(pause / _LOOKS)
        values = {
            "force": Value.of([status.force[channel] for status in seen]),
            "stroke": Value.of([status.displacement[channel] for status in seen]),
            "cod": Value.of([status.cod for status in seen]),
        }
        for gauge in self.station.gauge:
            if gauge.name in (names or ()):
                readings = [self.read(gauge) for _ in range(_READINGS)]
                values[f"gauge {gauge.name}"] = Value.of([math.nan if r is None else r for r in readings])
        return values

    def read(self, gauge: model.Gauge) -> float | None:
        try:
            reading = self.attend(self.gauges[gauge.name].read)
        except InstrumentError as error:
            self.gauge_faults[gauge.name] = str(error)
            return math.nan
        return None if reading is None else gauge.value(reading)

    def leave(self, unload: bool = True) -> None:
        """If this fails, the controller's watchdog is left to unload."""
        if not self.moved:
            return
        with suppress(RefusedError):
            if self.status().mode in (Mode.RUNNING, Mode.STOPPING, Mode.HELD):
                self.controller.hold()
                while self.status().mode == Mode.STOPPING:
                    time.sleep(0.01)
                self.controller.flush()
            status = self.settle()
            if unload and any(status.level):
                self.move(self.zero, None)
            self.controller.release()
