"""What each kind of gauge sees of the specimen, and its entry for the station file."""

import math
import random
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from drivers.signals import COD_SLOT, force_slot
from sim.gauges.plain import Digimatic, RoomSensor
from sim.gauges.scpi import CurrentSource, Meter, Nanovoltmeter
from sim.load_frame import LoadFrame
from spectra.errors import InputError

KINDS = ("cod", "force", "crack", "potential", "optical", "temperature", "humidity")
_OHMS, _PER_KELVIN = 1e-4, 0.004  # of the specimen, and how that follows its temperature
_THERMAL_VOLTS, _THERMAL_DRIFT, _NOISE_VOLTS = 4e-5, 2e-6, 3e-8  # the drift is of each reading
_TOUCHING_MM = 2.0  # behind the tip of a closed crack, the faces touch and carry current
_ROOM_SECONDS, _PRESS_SECONDS = 600.0, 60.0  # the air conditioning's period; between optical readings


class Instrument(Protocol):
    def step(self) -> None: ...

    def close(self) -> None: ...


class Harness:
    def __init__(self, frame: LoadFrame, pace: float, probe_spacing: float) -> None:
        self._frame, self._pace, self._spacing = frame, pace, probe_spacing
        self._random, self._began, self._readings = random.Random(frame.design.seed), time.monotonic(), 0
        self._ohms = _OHMS
        self.instruments: list[Instrument] = []

    def attach(self, kind: str) -> dict[str, Any]:
        if kind not in KINDS:
            raise InputError(f"{kind!r} is no gauge to emulate; known: {', '.join(KINDS)}")
        frame, pace = self._frame, self._pace
        if kind in ("cod", "crack", "potential", "optical") and not frame.design.part.geometry:
            raise InputError(f"a {kind} gauge needs a specimen with a crack")
        entry: dict[str, Any] = {"name": kind, "measures": kind}
        if kind in ("crack", "potential") and pace > 1:
            entry["every"] = f"{1 / pace:g} s"
        if kind == "potential":
            source = CurrentSource(pace)
            meter = Nanovoltmeter(lambda channel: self._potential(channel, source.amperes), pace)
            self.instruments += [source, meter]
            options = {"source": source.lines.visa, "amperes": 10, "settle": f"{0.1 / pace:g} s"}
            return entry | {"driver": "keithley", "address": meter.lines.socket, "options": options}
        if kind == "optical":
            tool = Digimatic(
                self._signal(lambda: frame.specimen.crack, 0.01), max(_PRESS_SECONDS / pace, 0.05)
            )
            self.instruments.append(tool)
            return entry | {"driver": "mitutoyo", "address": tool.lines.socket, "scale": "1 mm"}
        if kind in ("temperature", "humidity"):
            sensor = RoomSensor(self._celsius)
            self.instruments.append(sensor)
            options = {"query": "SEND", "pattern": r"T= *(\S+)" if kind == "temperature" else r"RH= *(\S+)"}
            return entry | {"driver": "ascii", "address": sensor.lines.visa, "options": options}
        value, noise, per_volt, unit = {
            "cod": (lambda: float(frame.read_now()[COD_SLOT]), 2e-6, 0.5, "mm"),
            "force": (lambda: float(frame.read_now()[force_slot(0)]), 5e-5, 50.0, "kN"),
            "crack": (lambda: frame.specimen.crack, 0.005, 10.0, "mm"),
        }[kind]
        signal = self._signal(value, noise)
        voltmeter = Meter(lambda: signal() / per_volt, pace)
        self.instruments.append(voltmeter)
        entry |= {"driver": "scpi", "address": voltmeter.lines.socket, "scale": f"{per_volt:g} {unit}"}
        return entry | {"options": {"range": "10 V"}}

    def close(self) -> None:
        for instrument in self.instruments:
            instrument.close()

    def _signal(self, value: Callable[[], float], noise: float) -> Callable[[], float]:
        def read() -> float:
            with self._frame.lock:
                return value() + self._random.gauss(0, noise * (not self._frame.design.ideal))

        return read

    def _celsius(self) -> float:
        seconds = (time.monotonic() - self._began) * min(self._pace, 100)
        return 21.5 + 2 * math.sin(2 * math.pi * seconds / _ROOM_SECONDS)

    def _potential(self, channel: int, amperes: float) -> float:
        """Johnson's formula across the crack, and a fixed resistance on the reference probe."""
        frame, geometry = self._frame, self._frame.design.part.geometry
        assert geometry is not None
        with frame.lock:
            crack, force = frame.specimen.crack, float(frame.force[0])
            opening = float(frame.specimen.opening(np.array(frame.peak)))
        closed = max(1 - max(force, 0) / opening, 0.0)
        quarter = math.pi / 2 / geometry.edge
        across = math.cosh(quarter * self._spacing / 2) / math.cos(quarter * (crack - _TOUCHING_MM * closed))
        shape = math.acosh(across) if channel == 1 else 1.0
        if not self._readings % 6:  # the specimen's mass keeps its temperature through one measurement
            self._ohms = _OHMS * (1 + _PER_KELVIN * (self._celsius() - 21.5))
        self._readings += 1
        thermal = channel * _THERMAL_VOLTS + _THERMAL_DRIFT * self._readings
        volts = math.inf if frame.specimen.broken else amperes * self._ohms * shape
        return volts + thermal + self._random.gauss(0, _NOISE_VOLTS * (not frame.design.ideal))
