"""The host side of the native protocol, in version 2 if the controller has it, and otherwise in version 1."""

import secrets
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, LinkError, RefusedError
from drivers.links import Link, open_link
from drivers.messages import Feature, Identity, Levels, Limits, Report, Rows, Status
from drivers.native import layouts
from drivers.native.codec import END, RAMP_INDEX, Codec, Fields, Frame, FrameReader, MalformedError
from drivers.native.layouts import EXTENDED, NO_SLOT, REPLY, VERSION, Answer, Kind
from drivers.registry import ControllerDriver, Wiring
from drivers.signals import Signal, controlled_slots, in_slots, standard_signals

# Several tries fit inside the default watchdog of 2 s.
_REPLY_SECONDS, _TRIES = 0.2, 6
# Many microcontrollers restart when their port is opened, and are deaf for a while.
_GREETING_TRIES = 15
_REFUSALS = {
    Answer.MALFORMED: "it did not understand the request",
    Answer.STALE: "it has restarted, tripped or parked since the request was made",
    Answer.WRONG_MODE: "it is not in a mode to do that",
    Answer.WRONG_INDEX: "the index would repeat or skip a point",
    Answer.FULL: "its queue is full",
    Answer.BEYOND_LIMITS: "a load is beyond its limits",
    Answer.TRIPPED: "it is tripped, or the frame is not running",
}
_SAMPLE = np.dtype([("values", "<f4", (2,))])


class NativeController:
    """A `drivers.controller.ExtendedController` over any link. `wiring` has the scales, if it takes any."""

    def __init__(self, link: Link, wiring: Wiring | None = None) -> None:
        self.link, self._wiring, self._reader = link, wiring, FrameReader()
        # A random start, so that a reply still on its way to an earlier process matches nothing of ours.
        self._number = secrets.randbits(32)
        self._reply_bytes, self._run = 512, b""
        self._scaled_boot: int | None = None  # the boot of the controller that took the station's scales
        self.identity: Identity
        self.codec: Codec
        self._status: Status
        try:
            self._greet()
        except (LinkError, MalformedError) as error:
            link.close()
            cause = str(error).removeprefix(f"{link.address}: ")
            raise LinkError(f"no native controller answers at {link.address}: {cause}") from None
        except InstrumentError:
            link.close()
            raise
        self._reply_bytes = min(self.identity.payload, 4096)

    def poll(self, acknowledged: int, first: int) -> Report:
        fields = self.request(
            Kind.POLL, self.codec.pack(layouts.POLL, acknowledged=acknowledged, first=first)
        )
        try:
            return self.codec.read_report(fields, self._status)
        except MalformedError as error:
            raise LinkError(f"{self.link.address}: {error}") from None

    def configure(self, limits: Limits) -> Limits:
        return self.codec.read_limits(
            self.request(Kind.CONFIGURE, self._order() + self.codec.pack_limits(limits))
        )

    def start(self, test: int, index: int) -> None:
        # Blocks carry the epoch of this start, and not the latest one heard: after a trip or a park,
        # nothing that was meant for the old queue can get in.
        self._run = self._order()
        self.request(Kind.START, self._run + self.codec.pack(layouts.START, test=test, index=index))

    def block_size(self) -> int:
        size = self.codec.size
        return (self.identity.payload - size(layouts.ORDER) - size(layouts.BLOCK)) // size(layouts.POINT)

    def send(self, first: int, points: Rows, park: Levels) -> None:
        self.request(
            Kind.BLOCK, self._run + self.codec.pack(layouts.BLOCK, first=first, park=park) + points.tobytes()
        )

    def hold(self) -> None:
        self.request(Kind.HOLD, self._order())

    def abandon(self) -> None:
        self._end_epoch(Kind.ABANDON)

    def flush(self) -> Status:
        self._end_epoch(Kind.FLUSH)
        return self._status

    def ramp(self, level: Levels, seconds: float, park: Levels, capture: bool = False) -> None:
        self._ramp(level=level, seconds=seconds, park=park, capture=capture, seek=False)

    def seek(self, force: Levels, seconds: float, park: Levels) -> None:
        self._ramp(level=force, seconds=seconds, park=park, capture=False, seek=True)

    def ramp_capture(self) -> Rows:
        return self.poll(0, RAMP_INDEX).captures

    def curve(self) -> NDArray[np.float32]:
        samples = np.zeros((0, 2), np.float32)
        while True:
            fields = self.request(Kind.CURVE, self.codec.pack(layouts.CURVE, first=len(samples)))
            page = self.codec.read(layouts.CURVE_PAGE, fields)
            samples = np.concatenate([samples, fields.rows(_SAMPLE, page["count"])["values"]])
            if len(samples) >= page["total"] or not page["count"]:
                return samples

    def interlock(self) -> None:
        self.request(Kind.INTERLOCK, b"")

    def reset(self) -> None:
        self.request(Kind.RESET, self._order())

    def release(self) -> None:
        self.request(Kind.RELEASE, self._order())

    def close(self) -> None:
        self.link.close()

    def request(self, kind: Kind, payload: bytes) -> Fields:
        """Send one request, and return what its reply holds after the status."""
        answer, reply = self._exchange(kind | EXTENDED if self.codec.version > 1 else kind, payload, _TRIES)
        if self._has_lost_its_scales(reply):
            self._set_up_again()
            return self.request(kind, payload)  # an order is stale now, and is refused as such
        fields = Fields(reply)
        try:
            self._status = self.codec.read_status(fields)
        except MalformedError as error:
            raise LinkError(f"{self.link.address}: {error}") from None
        self._raise_refusal(kind, answer)
        return fields

    def _greet(self) -> None:
        """Every controller answers in version 1. One that has no version 2 calls an extended request malformed."""
        self._introduce(1, self._exchange(Kind.HELLO, b"", _GREETING_TRIES)[1])
        with suppress(LinkError):  # or it passes over what it does not know
            answer, reply = self._exchange(Kind.HELLO | EXTENDED, b"", _TRIES)
            if answer == Answer.OK:
                self._introduce(VERSION, reply)
        if Feature.SCALES in self.identity.features:
            self._set_up()

    def _set_up_again(self) -> None:
        """If the link fails half way, the next request must find the controller as the engine knows it."""
        known = self.identity, self.codec, self._status
        try:
            self._introduce(VERSION, self._exchange(Kind.HELLO | EXTENDED, b"", _GREETING_TRIES)[1])
            self._set_up()
        except (InstrumentError, MalformedError) as error:
            self.identity, self.codec, self._status = known
            if isinstance(error, MalformedError | RefusedError):  # as when it has restarted once more
                raise LinkError(f"{self.link.address}: after its restart: {error}") from None
            raise

    def _introduce(self, version: int, reply: bytes) -> None:
        fields = Fields(reply)
        self.identity = Codec(version).read_identity(fields)
        self.codec = Codec.of(self.identity)
        self._status = self.codec.read_status(fields)

    def _set_up(self) -> None:
        wiring, address = self._wiring, self.link.address
        if wiring is None or not _has_every_scale(wiring):
            raise InstrumentError(
                f"{address} takes its scales from the station file: "
                "give each [[actuator]] an 'output' and each [[signal]] an 'input', with their 'per_volt'"
            )
        slots = in_slots(wiring.actuators, wiring.signals)
        setup = self.codec.pack_setup(wiring.actuators, slots, controlled_slots(wiring.actuators, slots))
        answer, reply = self._exchange(Kind.SETUP | EXTENDED, self._order() + setup, _TRIES)
        if answer == Answer.MALFORMED:
            raise InstrumentError(
                f"{address} does not have the inputs and outputs that the station file names"
            )
        if answer == Answer.WRONG_MODE:
            raise InstrumentError(
                f"{address} holds a load under other scales: unload it with the old station file, or stop the frame"
            )
        self._raise_refusal(Kind.SETUP, answer)
        self._introduce(VERSION, reply)
        self._scaled_boot = self._status.boot

    def _has_lost_its_scales(self, reply: bytes) -> bool:
        """After a restart, even the size of its status may differ. The boot id comes first in it."""
        return self._scaled_boot not in (None, int.from_bytes(reply[:8], "little"))

    def _raise_refusal(self, kind: Kind, answer: int) -> None:
        if answer != Answer.OK:
            why = _REFUSALS[Answer(answer)] if answer <= max(Answer) else f"answer {answer}"
            raise RefusedError(f"{self.link.address} refused {kind.name}: {why}")

    def _end_epoch(self, kind: Kind) -> None:
        """Such a request raises the epoch, so its own repeat is stale."""
        boot, epoch = self._status.boot, self._status.epoch
        try:
            self.request(kind, self._order())
        except RefusedError:
            if self._status.boot != boot or self._status.epoch == epoch:
                raise

    def _ramp(self, **asked: object) -> None:
        self.request(
            Kind.RAMP, self._order() + self.codec.pack(layouts.RAMP, number=self._status.ramps + 1, **asked)
        )

    def _order(self) -> bytes:
        return self.codec.pack(layouts.ORDER, boot=self._status.boot, epoch=self._status.epoch)

    def _exchange(self, kind: int, payload: bytes, tries: int) -> tuple[int, bytes]:
        """Every try has the same number and one deadline, so a late reply still counts, for this request."""
        link = self.link
        self._number = (self._number + 1) % (1 << 32)
        request = Frame(kind, self._number, payload).encode()
        for _ in range(tries):
            link.write(request)
            wire = min(len(request) + self._reply_bytes, 8192) * link.byte_seconds
            deadline = link.clock.now() + _REPLY_SECONDS + wire
            while data := link.read(deadline - link.clock.now()):
                for frame in self._reader.feed(data):
                    if (frame.kind, frame.number) == (kind | REPLY, self._number) and frame.payload:
                        return frame.payload[0], frame.payload[1:]
                if link.clock.now() > deadline:
                    break
        link.disconnect()
        raise LinkError(f"{link.address}: no reply to {Kind(kind & ~EXTENDED).name}")


def _has_every_scale(wiring: Wiring) -> bool:
    outputs = all(actuator.output and actuator.per_volt for actuator in wiring.actuators)
    return bool(
        outputs and wiring.signals and all(signal.input and signal.per_volt for signal in wiring.signals)
    )


def _declare(wiring: Wiring) -> Identity:
    """The most that the protocol allows. The controller itself says what it has, before arming."""
    if wiring.options:
        raise InstrumentError("the native driver takes no options")
    ends = [actuator.output for actuator in wiring.actuators] + [signal.input for signal in wiring.signals]
    for end in filter(None, ends):
        if not end.isdecimal() or int(end) >= NO_SLOT:
            raise InstrumentError(f"a native controller's inputs and outputs are numbers from 0, not {end!r}")
    outputs = [int(actuator.output) for actuator in wiring.actuators if actuator.output]
    for output in outputs:
        if outputs.count(output) > 1:
            raise InstrumentError(f"two actuators have output {output}")
    slots: tuple[Signal, ...] = ()
    controlled: tuple[int, ...] = ()
    if wiring.actuators:
        # Only a controller that takes its scales from the station has no signals beyond those declared.
        standard = () if any(ends) else standard_signals([actuator.name for actuator in wiring.actuators])
        slots = in_slots(wiring.actuators, [*standard, *wiring.signals])
        controlled = controlled_slots(wiring.actuators, slots)
    features = Feature.ALL | Feature.ABANDON | Feature.SEEK | Feature.CURVE
    count = len(wiring.capacity)
    return Identity(
        "native", "", count, 1 << 16, features, 1000.0, version=VERSION, signals=slots, controlled=controlled
    )


DRIVER = ControllerDriver(lambda w: NativeController(open_link(w.address, w.line, END), w), _declare)
