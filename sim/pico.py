"""The emulated Pico, wired to the simulated frame and to a port for the host."""

import math
from typing import Any

import numpy as np

from drivers.clock import REAL_TIME, Clock
from drivers.native.codec import END
from drivers.native.port import Port
from sim.daq_wiring import analogue_tables, input_order, volts_of
from sim.faults import WIRE, Fault, Faults
from sim.load_frame import LoadFrame
from sim.pico_board import FAULTS, INPUTS, OUTPUTS, READ_BACK_INPUT, TICK_SECONDS, PicoBoard
from sim.servo import Servo
from sim.wire import Wire
from spectra.errors import InputError

#: The board and the frame take turns, so the signals reach the board this many ticks late.
_TURN_TICKS = 20
_TURN_SECONDS = _TURN_TICKS * TICK_SECONDS
_RAIL_VOLTS = 10.5  # of an amplifier whose gauge has come off
_OPEN_VOLTS = 2.0  # an input of the AD7606 with nothing on it
_BOOT_TICKS = 500
#: The firmware knows only its own clock. So that its watchdog keeps to the wall's, the board goes at its
#: `pace` only for this long after the host's last byte, and otherwise in real time.
_PACED_SECONDS = 0.1
_MOST_OWED_SECONDS = 0.5  # if the emulator itself was held up for longer, its clock was too


def _wired_slots(frame: LoadFrame) -> list[int]:
    """The slot on each input. If the inputs are too few, the last strokes that no actuator holds go without."""
    slots, count = input_order(frame), len(frame.actuators)
    if count > OUTPUTS:
        raise InputError(f"the Pico has {OUTPUTS} outputs, and the plan {count} actuators")
    spare = [slot for slot in range(2 + count, 1 + 2 * count) if slot not in frame.controlled]
    while len(slots) > INPUTS and spare:
        slots.remove(spare.pop())
    if len(slots) > INPUTS:
        raise InputError(f"the Pico has {INPUTS} inputs, and the plan needs {len(slots)} signals")
    return slots


class PicoRig:
    def __init__(self, frame: LoadFrame, faults: Faults, pace: float, clock: Clock = REAL_TIME) -> None:
        self._frame, self._faults, self._pace, self._clock = frame, faults, pace, clock
        self._slots, per_volt, count = _wired_slots(frame), np.array(volts_of(frame)), len(frame.actuators)
        self._per_output_volt = per_volt[list(frame.controlled), None]
        self._per_input_volt = per_volt[self._slots, None]
        self._servo, self._inputs = Servo(frame, None), np.full((INPUTS, _TURN_TICKS), _OPEN_VOLTS)
        self.board = PicoBoard()
        self.board.reads_back = len(self._slots) <= READ_BACK_INPUT
        self.board.run(np.zeros((INPUTS, _BOOT_TICKS)), False)
        self._port = Port()
        self._wire = Wire(self._port, faults, clock)
        self._then = self._heard = clock.now()
        self._owed = self._heard_on_board = 0.0
        capacity = [f"{10 * force:g} kN" for force in per_volt[1 : 1 + count]]
        inputs = {str(number): slot for number, slot in enumerate(self._slots)}
        self.station: dict[str, Any] = {
            "driver": "native",
            "address": f"socket://127.0.0.1:{self._port.number}",
            "capacity": capacity if count > 1 else capacity[0],
            **analogue_tables(frame, [str(number) for number in range(count)], inputs),
        }

    def step(self) -> None:
        board, clock = self.board, self._clock
        if data := self._wire.receive(0.0 if self._owed >= _TURN_SECONDS else _TURN_SECONDS):
            self._strike(self._faults.by_chance())
            board.from_host += data
            self._heard, self._heard_on_board = clock.now(), board.seconds
        now = clock.now()
        silence = max(now - self._heard, board.seconds - self._heard_on_board)
        pace = self._pace if silence < _PACED_SECONDS else 1.0
        owed = self._owed + (now - self._then) * min(pace, 1)
        # What cannot be done above real time is not made up for later.
        if pace > 1:
            ahead = math.inf if pace == math.inf else self._owed + (now - self._then) * pace
            owed = max(owed, min(ahead, 2 * _TURN_SECONDS))
        self._then, self._owed = now, min(owed, _MOST_OWED_SECONDS)
        if self._owed >= _TURN_SECONDS:
            self._owed -= _TURN_SECONDS
            with self._frame.lock:
                self._take_turn(now)
        while (end := board.to_host.find(END, 1)) > 0:  # faults of the wire strike whole messages
            self._wire.send(bytes(board.to_host[: end + 1]))
            del board.to_host[: end + 1]

    def close(self) -> None:
        self._servo.close()
        self.board.close()
        self._port.close()

    def _take_turn(self, now: float) -> None:
        frame, wired = self._frame, len(self._slots)
        self._faults.recover(now)
        volts = self.board.run(self._inputs, frame.driven)
        frame.interlocked = not self.board.permit
        values = self._servo.run(volts[: len(frame.actuators)] * self._per_output_volt, TICK_SECONDS, now)
        self._inputs[:wired] = np.fmin(values[self._slots] / self._per_input_volt, _RAIL_VOLTS)
        self._strike(self._faults.at(frame.end_points))

    def _strike(self, faults: list[Fault]) -> None:
        for fault in faults:
            if fault.name in FAULTS:
                self.board.strike(fault.name)
            elif fault.name in WIRE or fault.name == "disconnect":
                self._wire.strike(fault)
            else:
                self._faults.strike(fault, self._clock.now())
