"""For firmware authors: holds a native controller to docs/reference/protocol.md, with a few cycles at low load."""

import secrets
import time
from collections.abc import Callable, Iterator

import numpy as np

from drivers.errors import InstrumentError, RefusedError
from drivers.messages import Cause, Feature, Flag, Mode, Report, Rows, Status, point_type, values_of
from drivers.native import layouts
from drivers.native.codec import Frame, FrameReader
from drivers.native.host import NativeController
from drivers.native.layouts import EXTENDED, REPLY, Answer, Kind
from rig.station.commission.bench import RAMP_SECONDS, Bench, Check
from spectra.sequence import Floats

_MICROS, _PATIENCE_SECONDS = 100_000, 10.0
_REPLY_SECONDS, _SILENCE_SECONDS = 1.0, 0.5  # for a reply that must come, and for one that must not
_UNKNOWN_KIND = 0x3F


class _BreachError(Exception):
    pass


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise _BreachError(otherwise)


class Conformance:
    """Each rule is a method, whose docstring says what it demands. Each starts with the controller idle."""

    def __init__(self, bench: Bench, native: NativeController) -> None:
        self._bench, self._link, self._codec, self._controller = (
            bench,
            native.link,
            native.codec,
            bench.controller,
        )
        self._test, self._number = 0, secrets.randbits(31)

    def run(self) -> Iterator[Check]:
        bench, features = self._bench, self._controller.identity.features
        bench.ask(
            f"Cycle a dummy specimen up to {bench.load / 2:.4g} kN, and raise the interlock? "
            "The controller will forget the count of any interrupted test."
        )
        bench.moved = True
        rules: list[tuple[Callable[[], None], Feature | None]] = [
            (self.framing, None),
            (self.damage, None),
            (self.unknown_request, None),
            (self.stale_boot, None),
            (self.block_sent_twice, None),
            (self.gap, None),
            (self.limits, Feature.LIMITS),
            (self.results_kept, Feature.PEAKS),
            (self.counter, Feature.COUNTER),
            (self.hold_and_flush, None),
            (self.underrun, Feature.QUEUE),
            (self.capture, Feature.CAPTURE),
            (self.abandon, Feature.ABANDON),
            (self.curve, Feature.CURVE),
            (self.seek, Feature.SEEK),
            (self.watchdog, Feature.WATCHDOG),
            (self.interlock, Feature.INTERLOCK),
        ]
        for rule, feature in rules:
            name, demand = rule.__name__.replace("_", " "), rule.__doc__ or ""
            if feature and feature not in features:
                yield Check(name, None, "the controller does not claim it")
                continue
            try:
                self._controller.configure(bench.limits())
                rule()
                yield Check(name, True, demand)
            except (_BreachError, InstrumentError) as error:
                yield Check(name, False, f"{demand} But {error}.")
            bench.leave()

    def framing(self) -> None:
        """A request that comes in pieces, after noise, is answered under its own number."""
        request = self._frame(Kind.HELLO).encode()
        self._link.write(b"noise" + request[:4])
        time.sleep(0.05)
        _require(self._exchange(request[4:]) == Answer.OK, "no such reply came")

    def damage(self) -> None:
        """A request with a wrong checksum gets no reply."""
        request = bytearray(self._frame(Kind.HELLO, b"\1").encode())
        request[request.rindex(b"\1")] = 3
        _require(self._exchange(bytes(request), _SILENCE_SECONDS) is None, "it was answered")

    def unknown_request(self) -> None:
        """An unknown request, and one cut short, are answered MALFORMED."""
        for kind in (_UNKNOWN_KIND, Kind.POLL):
            self._expect(Answer.MALFORMED, kind, b"")

    def stale_boot(self) -> None:
        """An order for another boot is answered STALE."""
        status = self._bench.status()
        self._expect(
            Answer.STALE,
            Kind.FLUSH,
            self._codec.pack(layouts.ORDER, boot=status.boot ^ 1, epoch=status.epoch),
        )

    def block_sent_twice(self) -> None:
        """A block sent twice is applied once, and so is one that is sent again after it was applied."""
        self._start()
        for _ in range(2):
            self._send(0, self._cycles(2))
        self._wait(lambda status: status.done >= 4)
        self._send(0, self._cycles(2))
        time.sleep(3e-6 * _MICROS)
        status = self._bench.status()
        _require((status.done, status.queued) == (4, 4), f"it has queued {status.queued} points for 4")

    def gap(self) -> None:
        """A block that would skip a point is answered WRONG_INDEX."""
        self._expect(Answer.WRONG_INDEX, Kind.BLOCK, self._block(self._start(), 2, self._cycles(1)))

    def limits(self) -> None:
        """A block with one load beyond the limits is refused whole."""
        self._controller.configure(self._bench.limits(target=self._bench.load / 2))
        points = self._cycles(2)
        points["target"][2] = points["command"][2] = self._all_at(0.6)
        self._expect(Answer.BEYOND_LIMITS, Kind.BLOCK, self._block(self._start(), 0, points))
        _require(self._bench.status().queued == 0, "it queued a part of it")

    def results_kept(self) -> None:
        """Each point's result is kept until it is acknowledged, and is near its target."""
        points = self._cycles(2)
        first, again = self._play(points), self._controller.poll(0, 0)
        _require(
            len(first.results) == 4 and first.results.tobytes() == again.results.tobytes(), "they were not"
        )
        read = values_of(first.results)[:, list(self._controller.identity.controlled)]
        error = float((np.abs(read - points["target"]) / (self._all_at(1) - self._all_at(0))).max())
        _require(error < 0.1, f"one is off by {100 * error:.3g} % of the load")
        _require(
            self._controller.poll(4, 0).status.free == self._controller.identity.queue, "its queue stays full"
        )

    def counter(self) -> None:
        """A test cannot be started again below its count."""
        self._play(self._cycles(1))
        self._rest()
        status = self._controller.flush()
        self._expect(
            Answer.WRONG_INDEX,
            Kind.START,
            self._order(status) + self._codec.pack(layouts.START, test=self._test, index=0),
        )

    def hold_and_flush(self) -> None:
        """A hold ends at a rest point. A flush keeps the count and raises the epoch, and an older block is STALE."""
        before = self._start()
        self._send(0, self._cycles(2))
        held = self._rest()
        _require(held.done % 2 == 0, f"it held at a peak, point {held.done - 1}")
        after = self._controller.flush()
        _require(after.done == after.queued == held.done, "the count moved, or points stayed queued")
        _require(after.epoch > before.epoch, "the epoch did not rise")
        self._controller.start(self._test, after.done)
        self._expect(Answer.STALE, Kind.BLOCK, self._block(before, after.done, self._cycles(1)))

    def underrun(self) -> None:
        """A queue that runs dry counts one underrun, unless the wait was flagged as planned."""
        if self._controller.identity.pace == np.inf:
            return
        points, before = self._cycles(1), self._bench.status().underruns
        _require(self._play(points).status.underruns == before, "it counted a planned wait")
        points["flags"][-1] = Flag.REST
        self._send(2, points)
        counted = self._wait(lambda status: status.done >= 4).underruns - before
        _require(counted == 1, f"it counted {counted}")

    def capture(self) -> None:
        """A point that asks for its loop gets it, under its own index."""
        points = self._cycles(1)
        points["flags"][1] |= Flag.CAPTURE
        loops = self._play(points).captures
        _require(loops["index"].tolist() == [1], f"loops came for points {loops['index'].tolist()}")
        _require(loops["force"][0, 0] > loops["force"][0, -1], "its force does not fall")

    def abandon(self) -> None:
        """A slow segment is given up where it is: its point does not count, and the epoch rises."""
        if self._controller.identity.pace == np.inf:
            return
        points, before = self._cycles(1), self._start()
        points["micros"][0] = min(8e6 * self._controller.identity.pace, 4e9)
        self._send(0, points)
        self._bench.attend(lambda: time.sleep(1))
        assert self._controller.abandon
        self._controller.abandon()
        after = self._wait(lambda status: status.mode == Mode.IDLE)
        _require(after.done == after.queued == 0, "it made the point")
        _require(
            self._all_at(0)[0] < after.level[0] < self._all_at(0.45)[0],
            f"it gave its level as {after.level[0]:.4g}",
        )
        _require(after.epoch > before.epoch, "the epoch did not rise")

    def curve(self) -> None:
        """A ramp that asks for it leaves its whole curve."""
        bench, top = self._bench, self._all_at(0.5)
        self._controller.ramp(tuple(top.tolist()), RAMP_SECONDS, bench.zero, capture=True)
        bench.settle(RAMP_SECONDS)
        rise = (self._controller.curve()[0] - self._all_at(0)[0]) / (top - self._all_at(0))[0]
        _require(
            len(rise) >= 32 and rise[0] < 0.2 and rise[-1] > 0.8,
            "it does not run from the ramp's start to its end",
        )

    def seek(self) -> None:
        """It finds a force, whatever its control mode."""
        bench = self._bench
        self._controller.seek(tuple(force + bench.load / 2 for force in bench.zero), RAMP_SECONDS, bench.zero)
        bench.settle(10 * RAMP_SECONDS)
        found = bench.look()["force"].mean
        _require(
            abs(found / bench.load - 0.5) < 0.05, f"it stopped at {found:.4g} kN, for {bench.load / 2:.4g} kN"
        )

    def watchdog(self) -> None:
        """When the host falls silent, it parks the load and raises the epoch."""
        bench, points = self._bench, self._cycles(1)
        points["target"][1] = points["command"][1] = self._all_at(0.25)
        before = self._play(points).status
        time.sleep(bench.station.controller.watchdog + RAMP_SECONDS / self._controller.identity.pace + 0.5)
        after = bench.status()
        left = np.abs(bench.settle(10 * RAMP_SECONDS).level - self._all_at(0)) / (
            self._all_at(1) - self._all_at(0)
        )
        _require(after.cause == Cause.WATCHDOG and (left <= 0.05).all(), "the load stayed on")
        _require(after.epoch > before.epoch, "the epoch did not rise")
        self._controller.reset()

    def interlock(self) -> None:
        """The interlock latches: nothing starts until a reset."""
        self._controller.interlock()
        try:
            self._start()
        except RefusedError:
            self._controller.reset()
            _require(not self._bench.status().interlock, "a reset did not clear it")
        else:
            raise _BreachError("a test was started")

    def _all_at(self, share: float) -> Floats:
        """Every actuator's level at this share of the load."""
        return np.array(
            [self._bench.levels(i, share * self._bench.load)[i] for i in range(len(self._bench.zero))]
        )

    def _order(self, status: Status) -> bytes:
        return self._codec.pack(layouts.ORDER, boot=status.boot, epoch=status.epoch)

    def _cycles(self, count: int) -> Rows:
        points = np.zeros(2 * count, point_type(len(self._bench.zero)))
        points["micros"], points["flags"][1::2] = _MICROS, Flag.REST
        points["target"] = points["command"] = np.tile([self._all_at(0.5), self._all_at(0)], (count, 1))
        points["flags"][-1] |= Flag.WAIT
        return points

    def _start(self) -> Status:
        self._test = secrets.randbits(63)
        self._bench.status()
        self._controller.start(self._test, 0)
        return self._bench.status()

    def _send(self, first: int, points: Rows) -> None:
        self._controller.send(first, points, self._bench.zero)

    def _play(self, points: Rows) -> Report:
        self._start()
        self._send(0, points)
        self._wait(lambda status: status.done >= len(points))
        return self._controller.poll(0, 0)

    def _rest(self) -> Status:
        self._controller.hold()
        return self._wait(lambda status: status.mode == Mode.HELD)

    def _wait(self, reached: Callable[[Status], bool]) -> Status:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not reached(status := self._bench.status()):
            _require(time.monotonic() < deadline, f"it stayed {status.mode.name} at point {status.done}")
            time.sleep(0.01)
        return status

    def _block(self, status: Status, first: int, points: Rows) -> bytes:
        return (
            self._order(status)
            + self._codec.pack(layouts.BLOCK, first=first, park=self._bench.zero)
            + points.tobytes()
        )

    def _frame(self, kind: int, payload: bytes = b"") -> Frame:
        self._number += 1
        return Frame(kind | EXTENDED if self._codec.version > 1 else kind, self._number, payload)

    def _expect(self, wanted: Answer, kind: int, payload: bytes) -> None:
        answer = self._exchange(self._frame(kind, payload).encode())
        _require(
            answer == wanted, "no reply came" if answer is None else f"it answered {answer}, not {wanted:d}"
        )

    def _exchange(self, data: bytes, seconds: float | None = None) -> int | None:
        self._link.write(data)
        reader, deadline = FrameReader(), time.monotonic() + (seconds or _REPLY_SECONDS)
        while (left := deadline - time.monotonic()) > 0:
            for frame in reader.feed(self._link.read(left)):
                if frame.number == self._number and frame.kind & REPLY and frame.payload:
                    return frame.payload[0]
        return None
