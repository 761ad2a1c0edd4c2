"""A whole simulated rig: one frame, the emulated instruments on it, and its station file."""

import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sim.design import Design
from sim.emulator import Emulator
from sim.faults import BOARD, CONTROLLER, DAQ, FRAME, MONITOR, WIRE, Fault, Faults
from sim.gauges.wiring import Harness, Instrument
from sim.ledger import Ledger
from sim.load_frame import LoadFrame
from sim.native import NativeRig
from sim.native_segments import Counter
from sim.segments import Segments
from sim.servo import Servo
from sim.station_file import write_station
from spectra.errors import InputError

_SAMPLED = {*FRAME, *MONITOR} - {"gauge-spike"}
#: The faults that each controller can have.
_FAULTS = {
    "native": {*WIRE, *CONTROLLER, *FRAME},
    "nidaq": {*_SAMPLED, *DAQ, "reboot"},
    "instron": {*_SAMPLED, "disconnect"},
    "pico": {*_SAMPLED, *WIRE, *CONTROLLER, *BOARD},
    "instron-gpib": _SAMPLED,
}


@dataclass(frozen=True)
class Fittings:
    """What a lab would fit, and how it would set it, for the plan at hand."""

    gauges: tuple[str, ...] = ()
    top_frequency: float = 20.0  # Hz
    probe_spacing: float = 6.0  # mm
    watchdog: float | None = None  # s, in place of the station's default


def serve(
    frame: LoadFrame,
    station: Path,
    stop: threading.Event,
    pace: float = 1.0,
    ledger: Path | None = None,
    faults: Iterable[Fault] = (),
    emulate: str = "native",
    counter: Counter | None = None,
    fittings: Fittings | None = None,
    on_listening: Callable[[str], None] = lambda _: None,
) -> None:
    """Write `station` once everything listens, and serve until `stop` is set.

    Just before, `on_listening` is told the controller's address.
    """
    fittings, faults = fittings or Fittings(), list(faults)
    _refuse(emulate, faults, fittings)
    _warm_up(frame.design, sampled=emulate != "native" or frame.design.hydraulics is not None)
    with ExitStack() as stack:
        last = stack.enter_context(ExitStack())  # an emulator's close may still write to the ledger
        script = Faults(faults, frame.design.seed, frame)
        harness = Harness(frame, pace, fittings.probe_spacing)
        stack.callback(harness.close)
        gauges = [harness.attach(kind) for kind in dict.fromkeys(fittings.gauges)]
        controller = _controller(emulate, frame, script, pace, counter, fittings)
        stack.callback(controller.close)
        if ledger:
            file = last.enter_context(ledger.open("a", encoding="ascii", newline=""))
            frame.ledger = Ledger(file, len(frame.actuators))
        for instrument in harness.instruments:
            thread = threading.Thread(target=_keep_serving, args=(instrument, stop))
            thread.start()
            stack.callback(thread.join)
        stack.callback(stop.set)
        watchdog = {"watchdog": f"{fittings.watchdog:g} s"} if fittings.watchdog else {}
        on_listening(controller.station["address"])
        write_station(station, frame, controller.station | watchdog, gauges)
        _keep_serving(controller, stop)


def _refuse(emulate: str, faults: list[Fault], fittings: Fittings) -> None:
    if emulate not in _FAULTS:
        raise InputError(f"{emulate!r} is no controller to emulate; known: {', '.join(_FAULTS)}")
    for fault in faults:
        on_meter = fault.name in MONITOR and fault.index == 0 and "force" in fittings.gauges
        if fault.name not in _FAULTS[emulate] and not on_meter:
            known = ", ".join(sorted(_FAULTS[emulate]))
            raise InputError(f"{fault.name!r} is no fault of the {emulate} controller; its faults: {known}")
        if emulate not in ("native", "pico") and fault.index is None:
            raise InputError(f"on the {emulate} controller a fault comes at a reversal: write {fault.name}@N")


def _controller(
    emulate: str, frame: LoadFrame, faults: Faults, pace: float, counter: Counter | None, fittings: Fittings
) -> Emulator:
    if emulate == "native":
        return NativeRig(frame, faults, pace, counter)
    if emulate.startswith("instron"):
        from sim.instron import InstronRig

        return InstronRig(frame, faults, pace, gpib=emulate == "instron-gpib")
    if emulate == "pico":
        from sim.pico import PicoRig

        return PicoRig(frame, faults, pace)
    try:
        from sim.nidaq import NidaqRig
    except ImportError:
        raise InputError(
            "the emulated NI DAQ needs NI's client: in a clone of fatigue-rig, run pip install '.[nidaq]'"
        ) from None
    return NidaqRig(frame, faults, pace, fittings.top_frequency)


def _keep_serving(instrument: Instrument, stop: threading.Event) -> None:
    while not stop.is_set():
        instrument.step()


def _warm_up(design: Design, sampled: bool) -> None:
    """Compile, or load from the cache, on a frame of its own: it must not happen with the load on."""
    commands = 0.01 * np.array(design.full_range)[:, None] * [1.0, 0.0, 1.0, 0.0]
    if sampled:
        Servo(LoadFrame(design), None).run(commands, 0.1, 0.0)
    else:
        Segments(LoadFrame(design)).follow(commands, np.ones(4), 0)
