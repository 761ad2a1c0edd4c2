"""The simulated cable between a port and a device, with the faults that it may have."""

from collections import deque

from drivers.clock import Clock
from drivers.native.port import Port
from sim.faults import Fault, Faults


class Wire:
    def __init__(self, port: Port, faults: Faults, clock: Clock) -> None:
        self._port, self._random, self._clock = port, faults.random, clock
        self._waiting: list[Fault] = []  # for the next message, whichever way it goes
        self._outgoing: deque[tuple[float, bytes]] = deque()
        self._dead_until = 0.0

    def strike(self, fault: Fault) -> None:
        if fault.name == "disconnect":
            self._dead_until = self._clock.now() + fault.size
        else:
            self._waiting.append(fault)

    def receive(self, seconds: float) -> bytes:
        self._deliver()
        data = self._port.receive(min(seconds, 0.002) if self._outgoing else seconds)
        if self._clock.now() < self._dead_until:
            self._port.hang_up()
            self._outgoing.clear()
            return b""
        spoilt = data and self._waiting and self._waiting[0].name not in ("late", "split")
        return self._spoil(data, self._waiting.pop(0)) if spoilt and self._random.random() < 0.5 else data

    def send(self, data: bytes) -> None:
        now, fault = self._clock.now(), self._waiting.pop(0) if self._waiting else None
        if fault is None or fault.name not in ("late", "split"):
            self._outgoing.append((now, self._spoil(data, fault) if fault else data))
        else:
            cut = self._random.randrange(1, len(data)) if fault.name == "split" else 0
            self._outgoing += [(now, data[:cut]), (now + fault.size, data[cut:])]
        self._deliver()

    def _deliver(self) -> None:
        while self._outgoing and self._outgoing[0][0] <= self._clock.now():
            self._port.send(self._outgoing.popleft()[1])

    def _spoil(self, data: bytes, fault: Fault) -> bytes:
        at = self._random.randrange(len(data))
        whole = self._random.random() < 0.5
        if fault.name == "lose":
            return b"" if whole else data[:at] + data[at + self._random.randint(1, 8) :]
        if fault.name == "double":
            return data + data if whole else data[: at + 1] + data[at:]
        return data[:at] + bytes([data[at] ^ 1 << self._random.randrange(8)]) + data[at + 1 :]
