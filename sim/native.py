"""A controller that speaks the native protocol, with the simulated frame behind its device side."""

import math
from typing import Any, Protocol

from drivers.clock import REAL_TIME, Clock
from drivers.messages import Feature, Identity
from drivers.native.codec import FrameReader
from drivers.native.device import Device
from drivers.native.layouts import EXTENDED, VERSION, Kind
from drivers.native.port import Port
from sim.faults import FRAME, Fault, Faults
from sim.load_frame import LoadFrame
from sim.native_samples import SampledController
from sim.native_segments import Counter, SegmentController
from sim.wire import Wire

_SAMPLES, _QUEUE, _TOP_HERTZ = 48, 1 << 16, 200.0
_FEATURES = Feature.ALL | Feature.SIMULATED | Feature.ABANDON | Feature.SEEK | Feature.CURVE


class _Controller(Protocol):
    """What moves the frame as the device side asks."""

    device: Device

    def advance(self, host_waits: bool) -> bool:
        """Go on to the present. True if it stopped early, before a point at which a fault is due.

        At full speed the clock goes as far as there is something to do. `host_waits` says that the host has
        every result, and has sent nothing more.
        """

    def idle_seconds(self) -> float:
        """How long it may be left alone."""

    def lose_load(self) -> None:
        """The frame has lost its pressure."""

    def close(self) -> None: ...


class NativeRig:
    def __init__(
        self,
        frame: LoadFrame,
        faults: Faults,
        pace: float,
        counter: Counter | None = None,
        port: Port | None = None,
        clock: Clock = REAL_TIME,
    ) -> None:
        self._frame, self._faults, self._pace, self._clock = frame, faults, pace, clock
        self._port = port or Port()
        self._wire, self._reader = Wire(self._port, faults, clock), FrameReader()
        self._identity = Identity(
            name="fatigue-rig simulator",
            serial=f"SIM-{frame.design.seed}"[:32],
            channels=len(frame.actuators),
            queue=_QUEUE,
            features=_FEATURES,
            top_frequency=_TOP_HERTZ,
            pace=pace,
            samples=_SAMPLES,
            version=VERSION,
            signals=frame.signals,
            controlled=frame.controlled,
        )
        self.station: dict[str, Any] = {
            "driver": "native",
            "address": f"socket://127.0.0.1:{self._port.number}",
        }
        self._controller: _Controller = self._boot(counter)
        self._reported = -1  # how many points the host was last told are done
        self._last_request, self._polled = -1, False  # its number, and whether it was a poll

    @property
    def device(self) -> Device:
        return self._controller.device

    def step(self) -> None:
        paced, host_waits = self._pace < math.inf, False
        requests = list(self._reader.feed(data := self._wire.receive(self._controller.idle_seconds())))
        for request in requests:
            self._strike(self._faults.by_chance())
            with self._frame.lock:
                if paced:
                    self._advance(True)
                reply = self.device.handle(request, self._clock.now())
            if reply is not None:
                self._wire.send(reply.encode())
            is_repeat, self._last_request = request.number == self._last_request, request.number
            if not is_repeat:  # a repeat says only that the answer was late or lost
                polled = request.kind & ~EXTENDED == Kind.POLL
                host_waits = polled and self._polled and self._reported == self.device.done
                self._polled, self._reported = polled, self.device.done if polled else self._reported
        # At full speed the host takes the results in hand first, and digests them while new points are applied.
        only_blocks = all(request.kind & ~EXTENDED == Kind.BLOCK for request in requests)
        if paced or not (data and only_blocks) or (requests and self._reported == self.device.done):
            with self._frame.lock:
                self._advance(paced or host_waits)

    def close(self) -> None:
        self._controller.close()
        self._port.close()

    def _boot(self, counter: Counter | None = None) -> _Controller:
        frame = self._frame
        kind = SampledController if frame.design.hydraulics and not frame.design.ideal else SegmentController
        return kind(frame, self._faults, self._identity, counter, self._clock)

    def _advance(self, host_waits: bool) -> None:
        self._faults.recover(self._clock.now())
        self.device.tick(self._clock.now())
        while self._controller.advance(host_waits):
            self._strike(self._faults.at(self.device.done))

    def _strike(self, faults: list[Fault]) -> None:
        for fault in faults:
            if fault.name in FRAME:
                self._faults.strike(fault, self._clock.now())
                if not self._frame.pressure:
                    self._controller.lose_load()
            elif fault.name == "reboot":
                self._frame.pressure, pressure = False, self._frame.pressure
                self._controller.lose_load()
                self._controller.close()
                self._frame.pressure = pressure
                self._controller = self._boot()
            else:
                self._wire.strike(fault)
