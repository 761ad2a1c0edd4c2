"""The simulated native controller on a hydraulic frame: the DAQ's player, wired straight to the servo."""

import math

import numpy as np

from drivers.clock import Clock
from drivers.daq.backend import Scales
from drivers.daq.player import Player, Playing
from drivers.daq.tape import Move
from drivers.messages import Identity, Mode
from drivers.native.device import Device
from drivers.signals import Actuator, Signal
from sim.faults import Faults
from sim.load_frame import LoadFrame
from sim.native_segments import Counter, booted
from sim.noise import Floats
from sim.point_ledger import PointLedger
from sim.servo import Servo

RATE = 5000.0  # samples a second
LEAD_SECONDS, _IDLE_SECONDS = 0.05, 0.01
_PER_VOLT = 1e6  # so that no level is ever beyond 10 V


class _Wires:
    """A back end with no converters and no latency. Its clock waits for the writer."""

    def __init__(self, servo: Servo, ledger: PointLedger, device: Device, clock: Clock) -> None:
        self._device = device
        self._servo, self._frame, self._ledger, self._clock = servo, servo.frame, ledger, clock
        self._wired = [slot for slot, signal in enumerate(servo.frame.signals) if signal.wired]
        self.rate, self.played = RATE, 0
        self._command = servo.frame.level.copy()
        self._written = np.empty((len(self._command), 0))
        self._waiting: list[Floats] = []

    def play(self, most: float) -> int:
        count = int(min(most, self._written.shape[1]))
        if count > 0:
            commands, self._written = self._written[:, :count], self._written[:, count:]
            self._waiting.append(self._servo.run(commands, 1 / self.rate, self._clock.now())[self._wired])
            self._command, self.played = commands[:, -1], self.played + count
        return max(count, 0)

    def read_once(self) -> tuple[Floats, Floats]:
        return self._command / _PER_VOLT, self._frame.read_now()[self._wired]

    def start(self, first: Floats) -> None:
        self._written, self._waiting, self.played = first * _PER_VOLT, [], 0
        self._ledger.write_up_to(self._device.done)  # a trip may come with the very samples that end a point
        self._ledger.start_again()

    def write(self, volts: Floats) -> None:
        self._written = np.concatenate([self._written, volts * _PER_VOLT], axis=1)

    def read(self) -> Floats:
        pieces, self._waiting = self._waiting, []
        return np.concatenate([np.empty((len(self._wired), 0)), *pieces], axis=1)

    def generated(self) -> int:
        return self.played

    def stop(self) -> int:
        return self.played

    def frame_running(self) -> bool:
        return self._frame.driven

    def permit(self, run: bool) -> None:
        self._frame.interlocked = not run

    def feed_watchdog(self) -> None:
        pass

    def pulse(self) -> None:
        pass


class SampledController:
    def __init__(
        self, frame: LoadFrame, faults: Faults, identity: Identity, counter: Counter | None, clock: Clock
    ) -> None:
        self._frame, self._faults, self._clock, self._pace = frame, faults, clock, identity.pace
        self.device = booted(frame, identity, counter)
        self._servo, self._ledger = Servo(frame, None), PointLedger(frame, RATE)
        self._servo.on_samples = self._ledger.append_samples
        self._wires = _Wires(self._servo, self._ledger, self.device, clock)
        actuators = [Actuator("", per_volt=_PER_VOLT) for _ in frame.actuators]
        scales = Scales(
            actuators, [Signal(signal.name, signal.quantity, per_volt=1.0) for signal in frame.signals]
        )
        self._player = Player(
            self._wires, self.device, Playing(scales, LEAD_SECONDS, _Patient(), on_move=self._laid)
        )
        self._then, self._owed = clock.now(), 0.0
        self._fault_at: Move | None = None

    def advance(self, host_waits: bool) -> bool:
        device, now = self.device, self._clock.now()
        self._owed = (
            math.inf if self._pace == math.inf else self._owed + (now - self._then) * self._pace * RATE
        )
        self._then, gives_up = now, now + 10 * _IDLE_SECONDS
        while True:
            self._player.turn(host_waits)
            self._ledger.write_up_to(device.done)
            fault = self._faults.next_index
            if fault is not None and fault <= device.done and device.mode == Mode.RUNNING:
                return True
            # Towards a fault it goes in small steps, so that the fault strikes near its own point.
            near = self._fault_at and fault == self._fault_at.index
            ahead = (
                max(self._fault_at.start - self._wires.played, RATE / 200)
                if near and self._fault_at
                else math.inf
            )
            played = self._wires.play(min(self._owed, ahead))
            self._owed -= played
            if self._pace == math.inf:
                host_waits = host_waits and not len(device.peek()) and self._player.busy
                if not (self._player.busy or len(device.peek()) or device.mode == Mode.RAMPING):
                    self._player.turn(False)
                    return False
            if (
                not played or self._clock.now() > gives_up
            ):  # the host must be answered, however slow this computer is
                self._owed = min(self._owed, RATE)
                return False

    def idle_seconds(self) -> float:
        return 0.0 if self._pace == math.inf and len(self.device.peek()) else _IDLE_SECONDS

    def lose_load(self) -> None:
        self._servo.run(
            self._frame.level[:, None].repeat(round(0.05 * RATE), axis=1), 1 / RATE, self._clock.now()
        )
        self._ledger.start_again(self._wires.played)

    def close(self) -> None:
        self._ledger.start_again()

    def _laid(self, move: Move) -> None:
        self._ledger.expect(move)
        if move.index is not None and move.index == self._faults.next_index:
            self._fault_at = move


class _Patient(Clock):
    """The wires' clock waits for the writer, so their inputs are never late."""

    def now(self) -> float:
        return 0.0
