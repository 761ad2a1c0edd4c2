"""A station's instruments, opened for commissioning: slow moves under a low limit, each with a person's yes."""

import math
import statistics
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import NamedTuple, TypeVar

import numpy as np

from drivers.controller import Controller
from drivers.errors import InstrumentError, RefusedError
from drivers.gauge import Gauge
from drivers.messages import NO_LIMIT, Cause, ChannelLimits, Levels, Limits, Mode, Status
from drivers.signals import COD_SLOT, first_further_slot
from rig.engine.limits import LevelLimits
from rig.engine.load_check import LoadCheck
from rig.run.checked import CheckedController
from rig.station import model

#: A measured force trips at this multiple of the commissioning load.
TRIP_RATIO = 1.3
RAMP_SECONDS = 1.0
_PATIENCE_SECONDS, _SETTLE_SECONDS, _LOOKS, _READINGS = 15.0, 0.5, 8, 3
#: Outside force control, how far an actuator may go in search of the load, unless a plan says.
USUAL_REACH = {"force": 0.0, "displacement": 2.0, "strain": 0.002}
_SEEK_TIMES = 10  # a search for a force may take so many times as long as a ramp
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
        reach: Levels = (),
    ) -> None:
        """No move goes beyond `load`. `agrees` puts a question to the person. For `reach`, see `USUAL_REACH`."""
        self.station, self.gauges, self.load, self.identity = station, gauges, load, controller.identity
        self._agrees, self.moved, self._driver = agrees, False, controller
        #: No force on any actuator.
        self.zero: Levels = (0.0,) * self.identity.channels
        self.in_force = np.array(self.identity.modes) == "force"
        self._reach = np.array(reach or [USUAL_REACH[mode] for mode in self.identity.modes])
        self._unloaded = np.where(self.in_force, 0.0, controller.poll(0, 1 << 62).status.level)
        self._per_kn = np.where(self.in_force, 1.0, self._reach / load)
        self.controller = self._checked()
        #: Each actuator's gain in a slow move, once it is measured.
        self.at_rest: dict[int, float] = {}
        #: Why each gauge last failed to give a reading.
        self.gauge_faults: dict[str, str] = {}

    def status(self) -> Status:
        """It acknowledges nothing, so the results of an interrupted test stay in the controller."""
        return self.controller.poll(0, 1 << 62).status

    def whose(self, channel: int) -> str:
        """Words that follow a signal's name, if there are several actuators."""
        if len(self.zero) == 1:
            return ""
        return f" of actuator {self.station.actuator[channel].name if self.station.actuator else channel + 1}"

    def levels(self, channel: int, force: float) -> Levels:
        """The levels at which one actuator carries `force`, and the others none."""
        return tuple(
            (self._unloaded + force * self._per_kn * (np.arange(len(self.zero)) == channel)).tolist()
        )

    def limits(
        self,
        target: float | None = None,
        force: float | None = None,
        travel: float | None = None,
        captured: int = 0,
    ) -> Limits:
        """`target` and `force` are in kN. `travel` is how far each actuator may go from where it is.

        Loops are of the signal that the actuator `captured` is controlled on.
        """
        target, force, channels = target or self.load, force or TRIP_RATIO * self.load, []
        for i, stroke in enumerate(self.status().displacement):
            low, high = self.station.controller.displacement or NO_LIMIT
            if travel:
                low, high = max(low, stroke - travel), min(high, stroke + travel)
            levels = (
                self._unloaded[i] - target * self._per_kn[i],
                self._unloaded[i] + target * self._per_kn[i],
            )
            channels.append(ChannelLimits(levels, levels, (-force, force), (low, high), self._reach[i]))
        watchdog, interlocks = self.station.controller.watchdog, frozenset({Cause.DISPLACEMENT})
        slots = (self.identity.controlled[captured], COD_SLOT)
        further = (NO_LIMIT,) * self.identity.further
        return Limits(
            tuple(channels), NO_LIMIT, watchdog, RAMP_SECONDS, interlocks, further, delay=0.0, captured=slots
        )

    def find_levels(self) -> None:
        """Outside force control: seek no force and a quarter of the load, to learn which levels give which force."""
        if self.in_force.all():
            return
        low = self.seek(self.zero, "Move until the force is zero?")
        quarter = tuple((~self.in_force * self.load / 4).tolist())
        high = self.seek(
            quarter, f"Move until the force is {self.load / 4:.4g} kN, to measure the stiffness?"
        )
        forces, levels = np.subtract(high.force, low.force), np.subtract(high.level, low.level)
        if high.cause or not (self.in_force | (forces > self.load / 8) & (levels > 0)).all():
            raise RefusedError(
                "the force does not rise as the actuator moves: is a specimen mounted, and is each sign right?"
            )
        # Nine tenths, as a specimen may be stiffer at the load than it is near zero.
        self._per_kn = np.where(self.in_force, 1.0, 0.9 * levels / np.where(self.in_force, 1.0, forces))
        self._unloaded = np.where(self.in_force, 0.0, np.subtract(low.level, low.force * self._per_kn))
        self.move(self.levels(0, 0.0), None)
        self.controller = self._checked()
        self.controller.configure(self.limits())

    def _checked(self) -> CheckedController:
        reach, load = self.load * self._per_kn * (1 + 1e-6), np.full(len(self.zero), self.load)
        bounds = self._unloaded - reach, self._unloaded + reach
        return CheckedController(
            self._driver, LoadCheck(LevelLimits(bounds, bounds, self.identity.modes), (-load, load))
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
        if not self.says_yes(question):
            raise DeclinedError(question)

    def says_yes(self, question: str) -> bool:
        return self.attend(lambda: self._agrees(question))

    def move(self, level: Levels, question: str | None, seconds: float = RAMP_SECONDS) -> Status:
        """Only unloading goes without a question. The status tells if the move tripped."""
        if question:
            self.ask(question)
        self.status()
        self.controller.ramp(level, seconds, self.zero)
        self.moved = True
        return self.settle(seconds)

    def seek(self, force: Levels, question: str | None, seconds: float = RAMP_SECONDS) -> Status:
        """As `move`, to a force in any control mode."""
        if question:
            self.ask(question)
        self.status()
        self.controller.go_to_force(force, seconds, park=self.zero)
        self.moved = True
        return self.settle(seconds * _SEEK_TIMES)

    def settle(self, seconds: float = 0.0) -> Status:
        deadline = time.monotonic() + seconds + _PATIENCE_SECONDS
        while (status := self.status()).mode != Mode.IDLE:
            if time.monotonic() > deadline:
                self.controller.interlock()
                raise InstrumentError("the controller did not end its move, so its interlock was raised")
            time.sleep(0.01)
        return status

    def look(self, channel: int = 0, names: list[str] | None = None) -> dict[str, Value]:
        """At rest: the controller's `force`, `stroke`, `cod`, `controlled` and further signals, and each gauge named.

        One that fails is NaN.
        """
        seen = self._at_rest()
        values = {
            "force": Value.of([status.force[channel] for status in seen]),
            "stroke": Value.of([status.displacement[channel] for status in seen]),
            "cod": Value.of([status.cod for status in seen]),
            "controlled": Value.of([status.values[self.identity.controlled[channel]] for status in seen]),
        }
        for slot in range(first_further_slot(len(self.zero)), len(self.identity.signals)):
            values[f"signal {self.identity.signals[slot].name}"] = Value.of(
                [status.values[slot] for status in seen]
            )
        for gauge in self.station.gauge:
            if gauge.name in (names or ()):
                readings = [self.read(gauge) for _ in range(_READINGS)]
                values[f"gauge {gauge.name}"] = Value.of([math.nan if r is None else r for r in readings])
        return values

    def mean_of(self, slot: int) -> float:
        """One of the controller's signals, at rest."""
        return Value.of([status.values[slot] for status in self._at_rest()]).mean

    def _at_rest(self) -> list[Status]:
        pause, seen = _SETTLE_SECONDS / min(self.identity.pace, 10), []
        self.attend(lambda: time.sleep(pause / 2))
        for _ in range(_LOOKS):
            seen.append(self.status())
            time.sleep(pause / _LOOKS)
        return seen

    def read(self, gauge: model.GaugeEntry) -> float | None:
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
            if unload and not np.allclose(status.level, self._unloaded, 1e-6, 0):
                self.seek(self.zero, None)
            self.controller.release()
