"""The emulated Pico on the bench, on its own time: the host's real driver, a serial line, and wires for a frame.

The board runs only while the host waits, so nothing here depends on the speed of this computer.
"""

from collections.abc import Callable, Sequence

import numpy as np

from drivers.clock import Clock
from drivers.messages import NO_LIMIT, ChannelLimits, Limits, Mode, Rows, Status, join, point_type
from drivers.native.host import NativeController
from drivers.registry import Wiring
from drivers.signals import Actuator, Signal, signal_name
from sim.pico_board import INPUTS, OUTPUTS, READ_BACK_INPUT, TICK_SECONDS, PicoBoard

TURN_TICKS = 10
#: Of the wires that stand for the frame.
DELAY = TURN_TICKS * TICK_SECONDS


def wiring_of(modes: Sequence[str], per_volt: float = 1.0, gauges: int = 0) -> Wiring:
    """Actuator n has output n, its force on input n, and its stroke or strain on n + 4. `gauges` take the rest."""
    names, signals = "abcd"[: len(modes)], []
    for i, mode in enumerate(modes):
        other = "strain" if mode == "strain" else "displacement"
        signals.append(Signal(signal_name(names, i, "force"), "force", "", str(i), per_volt))
        signals.append(Signal(signal_name(names, i, other), other, "", str(i + OUTPUTS), per_volt))
    spare = [number for number in range(INPUTS) if number % OUTPUTS >= len(modes)][:gauges]
    signals += [Signal(f"gauge{number}", "other", "", str(number), per_volt) for number in spare]
    actuators = [Actuator(names[i], mode, str(i), per_volt) for i, mode in enumerate(modes)]
    return Wiring("bench", actuators=tuple(actuators), signals=tuple(signals))


def limits_of(count: int, force: float = 9.5, tracking: float = np.inf, **more: object) -> Limits:
    channel = ChannelLimits((-9, 9), (-9, 9), (-force, force), NO_LIMIT, 8.0, tracking)
    usual = {"cod": NO_LIMIT, "watchdog": 2.0, "ramp": 0.05, "interlocks": frozenset(), "delay": DELAY}
    return Limits((channel,) * count, **usual | more)


def points_to(levels: Sequence[float], seconds: float, flags: object = 0, count: int = 1) -> Rows:
    points = np.zeros(len(levels), point_type(count))
    points["micros"], points["flags"] = round(seconds * 1e6), flags
    points["target"] = points["command"] = np.array(levels)[:, None]
    return points


class LoopBack(Clock):
    """It is the host's link and its clock too. The frame runs while the interlock lets it."""

    address, byte_seconds = "bench", 10 / 115_200

    def __init__(self, wiring: Wiring, board: PicoBoard) -> None:
        self.board = board
        board.replace()
        board.reads_back = all(signal.input != str(READ_BACK_INPUT) for signal in wiring.signals)
        self.clock, self._inputs = self, np.zeros((INPUTS, TURN_TICKS))
        #: From the outputs to the inputs, in volts.
        self.frame: Callable[[np.ndarray], np.ndarray] = lambda volts: np.concatenate([volts, volts])
        self.running: Callable[[], bool] = lambda: board.permit
        self.volts: list[np.ndarray] = []  # of each turn
        self.permits: list[bool] = []
        self.sleep(0.1)
        self.host = NativeController(self, wiring)
        self.sleep(0.02)

    def now(self) -> float:
        return self.board.seconds

    def sleep(self, seconds: float) -> None:
        for _ in range(max(round(seconds / DELAY), 1)):
            self.volts.append(self.board.run(self._inputs, self.running()))
            self.permits.append(self.board.permit)
            self._inputs = self.frame(self.volts[-1])

    def write(self, data: bytes) -> None:
        self.board.from_host += data

    def read(self, seconds: float) -> bytes:
        deadline = self.now() + seconds
        while not self.board.to_host and self.now() < deadline:
            self.sleep(DELAY)
        data = bytes(self.board.to_host)
        self.board.to_host.clear()
        return data

    def disconnect(self) -> None:
        pass

    def close(self) -> None:
        pass

    def status(self) -> Status:
        return self.host.poll(0, 1 << 62).status

    def settle(self) -> Status:
        """Wait for the end of a ramp or a park."""
        deadline = self.now() + 20
        while (status := self.status()).mode != Mode.IDLE:
            assert self.now() < deadline, status
        return status

    def play(self, points: Rows, poll: float = 0.02) -> tuple[Rows, Rows]:
        """As a test does, with a second's points in hand. Returns the results and the captures, up to any trip."""
        host, park, sent = self.host, (0.0,) * self.host.identity.channels, 0
        host.start(self.status().test + 1, 0)
        report, ahead = host.poll(0, 0), round(1e6 / points["micros"].mean()) + 2
        results, captures = report.results, report.captures
        while len(results) < len(points) and not (report.status.cause and len(results) == report.status.done):
            if sent < min(len(points), len(results) + ahead) and not report.status.cause:
                host.send(sent, block := points[sent : sent + host.block_size()], park)
                sent += len(block)
            else:
                self.sleep(poll)
            report = host.poll(len(results), len(results))
            results, captures = join(results, report.results), join(captures, report.captures)
        return results, captures
