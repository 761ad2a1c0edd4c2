"""Faults to inject, written as NAME[@INDEX | ~CHANCE][=SIZE]. docs/reference/simulator.md lists them."""

import random
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from drivers.signals import COD_SLOT
from sim.load_frame import LoadFrame
from spectra.documents import read_text
from spectra.errors import InputError

#: Each with its usual size: seconds for those that last, a factor or mm for those of the gauge.
WIRE = {"lose": 0.0, "late": 0.3, "split": 0.02, "double": 0.0, "damage": 0.0}
CONTROLLER = {"disconnect": 1.0, "reboot": 0.0}
FRAME = {"pressure": 1.0, "emergency-stop": 1.0, "fracture": 0.0}
FRAME |= {"gauge-slip": 0.9, "gauge-drift": 1e-5, "gauge-freeze": 0.0, "gauge-off": 0.0, "gauge-spike": 0.4}
FRAME |= {"gauge-reversed": -1.0, "gauge-scale": 2.0}
FRAME |= {"extensometer-slip": 0.005, "extensometer-off": 0.0, "force-freeze": 1.0, "interlock-dead": 0.0}
#: Of the force signal that goes to a DAQ, an Instron's host or a meter.
MONITOR = {"force-reversed": -1.0, "force-scale": 2.0}
DAQ = {"underflow": 0.0, "input-stall": 0.0}
#: Of the Pico's processor and converters.
BOARD = dict.fromkeys(("hang", "stall", "crash", "dac-reset", "dac-deaf", "output-short", "adc-dead"), 0.0)
_SIZES = WIRE | CONTROLLER | FRAME | MONITOR | DAQ | BOARD
_WIRING = ("gauge-reversed", "gauge-scale", "interlock-dead", *MONITOR)  # usually there from the start
_USUAL_CHANCE, _USUAL_INDEX = 0.01, 1000
_NUMBER = r"\d*\.?\d+(?:e-?\d+)?"
_FORM = re.compile(rf"([a-z-]+)(?:@(\d+)|~({_NUMBER}))?(?:=({_NUMBER}))?")


@dataclass(frozen=True)
class Fault:
    """It strikes once, before the point `index`; or with the `chance` at each message."""

    name: str
    index: int | None
    chance: float
    size: float


def parse_faults(texts: Iterable[str]) -> list[Fault]:
    """Each text is a fault, or the path of a script with one on each line."""
    faults = []
    for text in texts:
        if ((found := _FORM.fullmatch(text)) and found[1] in _SIZES) or not Path(text).is_file():
            faults.append(_parse(text, "--fault", None))
            continue
        for number, line in enumerate(read_text(Path(text)).split("\n"), 1):
            if line := line.partition("#")[0].strip():
                faults.append(_parse(line, text, f"line {number}"))
    return faults


def _parse(text: str, file: str, place: str | None) -> Fault:
    found = _FORM.fullmatch(text)
    if not found or found[1] not in _SIZES or float(found[3] or 0) > 1:
        form = "write NAME[@INDEX | ~CHANCE][=SIZE], or name a script"
        raise InputError(f"{text!r} is no fault: {form}. The names are {', '.join(_SIZES)}", file, place)
    name, index, chance, size = found.groups()
    if not index and not chance:
        index, chance = (
            (None, _USUAL_CHANCE) if name in WIRE else ("0" if name in _WIRING else _USUAL_INDEX, None)
        )
    return Fault(name, int(index) if index else None, float(chance or 0), float(size or _SIZES[name]))


class Faults:
    """Says when each fault is due, and strikes the frame with those that are its own."""

    def __init__(self, faults: list[Fault], seed: int, frame: LoadFrame) -> None:
        self._planned = sorted((f for f in faults if f.index is not None), key=lambda fault: fault.index or 0)
        self._chancy = [fault for fault in faults if fault.index is None]
        self.random, self._frame = random.Random(seed), frame
        self._pressure_back = 0.0
        for fault in [f for f in self._planned if f.index == 0 and f.name.startswith(("gauge-", *_WIRING))]:
            self._planned.remove(fault)  # there before any point, for commissioning to find
            self.strike(fault, 0.0)

    @property
    def next_index(self) -> int | None:
        return self._planned[0].index if self._planned else None

    def at(self, index: int) -> list[Fault]:
        """Those due before the point `index`."""
        due = [fault for fault in self._planned if (fault.index or 0) <= index]
        del self._planned[: len(due)]
        return due

    def by_chance(self) -> list[Fault]:
        return [fault for fault in self._chancy if self.random.random() < fault.chance]

    def strike(self, fault: Fault, now: float) -> None:
        frame, sensors, gauge = self._frame, self._frame.sensors, self._frame.sensors.clip_gauge
        match fault.name:
            case "pressure" | "emergency-stop":
                frame.pressure, self._pressure_back = False, now + fault.size
            case "fracture":
                frame.snap()
            case "gauge-slip":
                gauge.gain, gauge.offset = gauge.gain * fault.size, gauge.offset + 0.02
            case "gauge-reversed" | "gauge-scale":
                gauge.gain *= fault.size
            case "force-reversed" | "force-scale":
                sensors.monitor_gain *= fault.size
            case "gauge-drift":
                gauge.drift = fault.size
            case "gauge-freeze":
                gauge.stuck = float(frame.read_now()[COD_SLOT])
            case "gauge-off":
                gauge.stuck = float("nan")
            case "gauge-spike":
                gauge.spike = fault.size
            case "extensometer-slip":
                sensors.slip += fault.size
            case "extensometer-off":
                sensors.slip = float("nan")
            case "force-freeze":
                actuator = min(max(round(fault.size), 1), len(frame.force)) - 1
                sensors.frozen[actuator] = float(frame.force[actuator])
            case "interlock-dead":
                frame.interlock_works = False

    def recover(self, now: float) -> None:
        """Someone restores the pressure, or releases the emergency stop."""
        if self._pressure_back and now >= self._pressure_back:
            self._frame.pressure, self._pressure_back = True, 0.0
