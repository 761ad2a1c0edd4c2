"""The device side of the native protocol: queue, counter, epoch and watchdog. No I/O and no clock.

This is the reference for firmware. It has two faces. The host's frames go to `handle`. Whatever moves
the actuator calls the rest, again and again:

    tick(now)                   the watchdog
    take(micros)                points to start on; once taken they cannot be recalled
    complete(results, ...)      what the oldest points taken achieved
    take_ramp(), end_ramp()     the same for a move that is not a point
    observe_signals(...)        live values, which are held against the limits
    abandon_at(level)           when `abandoning` is set: where the command has stopped

When nothing is taken, the actuator rests at `level`. When `interlock` is set, it raises that output.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.messages import (
    Cause,
    Feature,
    Flag,
    Identity,
    Levels,
    Limits,
    Mode,
    Rows,
    Status,
    capture_type,
    join,
    point_type,
    result_type,
)
from drivers.native import layouts
from drivers.native.codec import RAMP_INDEX, Codec, Fields, Frame, MalformedError
from drivers.native.layouts import EXTENDED, NEW_KINDS, REPLY, Answer, Kind
from drivers.native.protection import Protection, Trip
from drivers.native.seek import ForceSeek
from drivers.signals import Actuator, Signal, first_further_slot

__all__ = ["Device", "Ramp"]

_LONGEST_DELAY, _FULL_SCALE_VOLTS = 0.1, 10.0  # s, V
_NEEDS = {Kind.SETUP: Feature.SCALES, Kind.ABANDON: Feature.ABANDON, Kind.CURVE: Feature.CURVE}


@dataclass(frozen=True)
class Ramp:
    """A haversine to `level`, outside the count of points. Levels are in kN, mm or strain."""

    level: Levels
    seconds: float
    capture: bool = False


class Device:
    """The controller's side of the native protocol: queue, count, limits and watchdog, with no I/O.

    `boot` must differ after every restart. With `Feature.SCALES`, `sockets` counts its outputs and inputs.
    """

    def __init__(self, identity: Identity, boot: int, sockets: tuple[int, int] = (0, 0)) -> None:
        self.boot, self._sockets = boot, sockets
        self.mode, self.cause, self.interlock = Mode.IDLE, Cause.NONE, False
        self.epoch = self.test = self.clock = self.underruns = self.ramps = 0
        self.done = self.begun = 0
        self.frame_running, self.abandoning = True, False
        #: From the host's SETUP: the actuators, and the signals by slot.
        self.scales: tuple[tuple[Actuator, ...], tuple[Signal, ...]] | None = None
        self._parks: deque[tuple[int, Levels]] = deque()
        self._last_flags = Flag.REST | Flag.WAIT
        self._ramp: Ramp | None = None
        self._seek: ForceSeek | None = None
        self._watched, self._heard = False, 0.0
        self._orders: dict[int, Callable[[Codec, Fields], Answer]] = {
            Kind.CONFIGURE: self._configure,
            Kind.START: self._start,
            Kind.BLOCK: self._block,
            Kind.HOLD: self._hold,
            Kind.FLUSH: self._flush,
            Kind.RAMP: self._begin_ramp,
            Kind.RESET: self._reset,
            Kind.RELEASE: self._release,
            Kind.SETUP: self._set_up,
            Kind.ABANDON: self._abandon,
        }
        self._become(identity)

    def _become(self, identity: Identity) -> None:
        """Start afresh with these actuators and signals."""
        self.identity = identity
        self._codecs = {version: Codec.of(identity, version) for version in (1, 2)}
        self._zero: Levels = (0.0,) * identity.channels
        self._in_force = all(mode == "force" for mode in identity.modes)
        self.level = self.force = self.displacement = self._park = self._zero
        self.cod = math.nan
        self.further: Levels = (0.0,) * identity.further
        self.protection: Protection | None = None
        self._tripped_slot: int | None = None
        self._waiting = self._moving = np.zeros(0, point_type(identity.channels))
        self._results = np.zeros(0, result_type(identity.channels, identity.further))
        self._captures = self._ramp_capture = np.zeros(0, capture_type(identity.samples))
        self._curve: NDArray[np.float32] = np.zeros((0, 2), "<f4")

    # The host's face

    def status(self) -> Status:
        in_hand = len(self._moving) + len(self._waiting)
        return Status(
            boot=self.boot,
            epoch=self.epoch,
            test=self.test,
            done=self.done,
            begun=self.begun,
            queued=self.done + in_hand,
            free=self.identity.queue - len(self._results) - in_hand,
            clock=self.clock,
            underruns=self.underruns,
            ramps=self.ramps,
            mode=self.mode,
            cause=self.cause,
            frame_running=self.frame_running,
            interlock=self.interlock,
            cod=self.cod,
            level=self.level,
            force=self.force,
            displacement=self.displacement,
            further=self.further,
            tripped_slot=self._tripped_slot,
        )

    def handle(self, frame: Frame, now: float) -> Frame | None:
        """Answer one request. Each is safe to repeat, so a host may send it again after a lost reply."""
        if frame.kind & REPLY:
            return None
        self.tick(now)
        self._heard = now
        kind, version = frame.kind, 1
        if kind & EXTENDED and self.identity.version > 1:
            kind, version = kind ^ EXTENDED, 2
        try:
            answer, more = self._serve(kind, self._codecs[version], Fields(frame.payload))
        except MalformedError:
            answer, more = Answer.MALFORMED, b""
        codec = self._codecs[version]
        introduces = kind == Kind.HELLO or (kind == Kind.SETUP and version > 1)
        head = codec.pack_identity(self.identity) if introduces else b""
        payload = b"".join([bytes([answer]), head, codec.pack_status(self.status()), more])
        return Frame(frame.kind | REPLY, frame.number, payload)

    def _serve(self, kind: int, codec: Codec, fields: Fields) -> tuple[Answer, bytes]:
        if kind in NEW_KINDS and (codec.version == 1 or _NEEDS[Kind(kind)] not in self.identity.features):
            return Answer.MALFORMED, b""
        if kind == Kind.HELLO:
            return Answer.OK, b""
        if kind == Kind.POLL:
            return Answer.OK, self._poll(codec, **codec.read(layouts.POLL, fields))
        if kind == Kind.CURVE:
            return Answer.OK, self._curve_page(codec, **codec.read(layouts.CURVE, fields))
        if kind == Kind.INTERLOCK:
            self.trip(Cause.HOST)
            return Answer.OK, b""
        if kind not in self._orders:
            return Answer.MALFORMED, b""
        if codec.read(layouts.ORDER, fields) != {"boot": self.boot, "epoch": self.epoch}:
            return Answer.STALE, b""
        if (
            codec.version == 1
            and not self._in_force
            and kind in (Kind.CONFIGURE, Kind.START, Kind.BLOCK, Kind.RAMP)
        ):
            return Answer.WRONG_MODE, b""  # such a host takes every level for a force
        answer = self._orders[kind](codec, fields)
        if kind == Kind.CONFIGURE and answer == Answer.OK and self.protection:
            return answer, codec.pack_limits(self.protection.limits)
        return answer, b""

    def _poll(self, codec: Codec, acknowledged: int, first: int) -> bytes:
        if first == RAMP_INDEX:
            return codec.pack_report(first, self._results[:0], self._ramp_capture)
        oldest = self.done - len(self._results)
        if oldest < acknowledged <= self.done:
            self._results, oldest = self._results[acknowledged - oldest :], acknowledged
            self._captures = self._captures[self._captures["index"].searchsorted(oldest) :]
        first = min(max(first, oldest), self.done)
        room, each = (
            codec.room_after_status(self.identity.payload, layouts.REPORT),
            codec.size(layouts.RESULT),
        )
        count = min(self.done - first, room // each)
        while True:
            start, stop = self._captures["index"].searchsorted([first, first + count])
            if count <= 1 or count * each + (stop - start) * self._captures.itemsize <= room:
                break
            count //= 2
        return codec.pack_report(first, self._results[first - oldest :][:count], self._captures[start:stop])

    def _curve_page(self, codec: Codec, first: int) -> bytes:
        room = codec.room_after_status(self.identity.payload, layouts.CURVE_PAGE)
        page = self._curve[first:][: min(room // codec.size(layouts.SAMPLE), 0xFFFF)]
        return codec.pack(layouts.CURVE_PAGE, total=len(self._curve), count=len(page)) + page.tobytes()

    def _set_up(self, codec: Codec, fields: Fields) -> Answer:
        actuators, signals, controlled = codec.read_setup(fields)
        outputs, inputs = self._sockets
        ends = [(a.output, a.per_volt, outputs) for a in actuators]
        ends += [(s.input, s.per_volt, inputs) for s in signals if s.wired]
        fits = all(
            number and int(number) < most and scale and math.isfinite(scale) for number, scale, most in ends
        )
        distinct = len({actuator.output for actuator in actuators}) == len(actuators)
        sized = len(signals) - first_further_slot(len(actuators)) <= inputs
        plain = all(math.isfinite(signal.zero) and signal.name.isascii() for signal in signals)
        if not (fits and distinct and sized and plain):
            return Answer.MALFORMED
        if (actuators, signals) == self.scales:
            return Answer.OK  # a host that resumes disturbs nothing
        listed = tuple(Signal(signal.name, signal.quantity) for signal in signals)
        identity = replace(self.identity, channels=len(actuators), signals=listed, controlled=controlled)
        same_outputs = self.scales is not None and self.scales[0] == actuators and identity == self.identity
        # Outside force control the level is seldom zero, so a stopped frame must do as well.
        if self.mode != Mode.IDLE or (not same_outputs and any(self.level) and self.frame_running):
            return Answer.WRONG_MODE
        self.scales = actuators, signals
        if not same_outputs:
            self._become(identity)
        return Answer.OK

    def _configure(self, codec: Codec, fields: Fields) -> Answer:
        limits = codec.read_limits(fields)
        if self.mode != Mode.IDLE or (Feature.SCALES in self.identity.features and self.scales is None):
            return Answer.WRONG_MODE
        if not self._make_sense(limits):
            return Answer.MALFORMED
        actuators = self.scales[0] if self.scales else ()
        most = tuple(_FULL_SCALE_VOLTS * abs(actuator.per_volt or 0) for actuator in actuators)
        self.protection = Protection(self.identity, limits, self.status().values, most)
        return Answer.OK

    def _make_sense(self, limits: Limits) -> bool:
        spans = [*limits.by_slot, *(span for c in limits.channels for span in (c.target, c.command))]
        return bool(
            0 < limits.watchdog <= 60
            and 0 < limits.ramp <= 600
            and all(low < high for low, high in spans)
            and all(0 <= c.test_range < math.inf and c.tracking > 0 for c in limits.channels)
            and 0 <= (limits.delay or 0) <= np.float32(_LONGEST_DELAY)
            and max(limits.captured) < len(self.identity.signals)
        )

    def _start(self, codec: Codec, fields: Fields) -> Answer:
        test, index = codec.read(layouts.START, fields).values()
        if self.cause.is_trip or not self.frame_running:
            return Answer.TRIPPED
        if self.mode == Mode.RUNNING and (test, index) == (self.test, self.done):
            return Answer.OK
        if self.protection is None or self.mode not in (Mode.IDLE, Mode.HELD):
            return Answer.WRONG_MODE
        if (test, index) != (self.test, self.done):
            # A test's counter never goes back, and a held queue belongs to its own index.
            if self.mode == Mode.HELD or not (self.done if test == self.test else 0) <= index < 1 << 62:
                return Answer.WRONG_INDEX
            self._results, self._captures = self._results[:0], self._captures[:0]
        self.test, self.done, self.begun = test, index, index
        self.mode, self.cause, self._watched = Mode.RUNNING, Cause.NONE, True
        self._last_flags = Flag.REST | Flag.WAIT
        return Answer.OK

    def _block(self, codec: Codec, fields: Fields) -> Answer:
        first, park = codec.read(layouts.BLOCK, fields).values()
        points = fields.rows(self._waiting.dtype)
        status = self.status()
        if self.mode != Mode.RUNNING or self.protection is None:
            return Answer.WRONG_MODE
        if first + len(points) <= status.queued:
            return Answer.OK  # sent twice, applied once
        if first != status.queued:
            return Answer.WRONG_INDEX
        if len(points) > status.free:
            return Answer.FULL
        if not (self.protection.allows(points) and self.protection.allows_force(park)):
            return Answer.BEYOND_LIMITS
        self._waiting = join(self._waiting, points)
        self._parks.append((first, park))
        return Answer.OK

    def _hold(self, _: Codec, __: Fields) -> Answer:
        if self.mode == Mode.RUNNING:
            self.mode = Mode.STOPPING
            self._settle()
        return Answer.OK

    def _abandon(self, _: Codec, __: Fields) -> Answer:
        """A park that the controller makes by itself is not given up."""
        if self.mode in (Mode.RUNNING, Mode.STOPPING):
            self.mode, self.abandoning = Mode.STOPPING, True
            self._settle()
        elif self.mode == Mode.RAMPING and not self.cause:
            self.abandoning, self._ramp, self._seek = True, None, None
        return Answer.OK

    def _flush(self, _: Codec, __: Fields) -> Answer:
        if self.mode not in (Mode.HELD, Mode.IDLE):
            return Answer.WRONG_MODE
        self._drop_queue()
        self.mode = Mode.IDLE
        return Answer.OK

    def _begin_ramp(self, codec: Codec, fields: Fields) -> Answer:
        asked = codec.read(layouts.RAMP, fields)
        level, seconds, seek = asked["level"], asked["seconds"], bool(asked.get("seek"))
        if asked["number"] != self.ramps + 1:
            return Answer.OK if asked["number"] == self.ramps else Answer.WRONG_INDEX
        if self.mode != Mode.IDLE or self.protection is None:
            return Answer.WRONG_MODE
        if (
            self.interlock
            or not self.frame_running
            or (self.cause.is_trip and not self._unloads(level, seek))
        ):
            return Answer.TRIPPED
        allowed = self.protection.allows_force(level) if seek else self.protection.allows_level(level)
        if not (0 < seconds <= 600 and allowed and self.protection.allows_force(asked["park"])):
            return Answer.BEYOND_LIMITS
        self.ramps, self._park, self._watched = asked["number"], asked["park"], True
        if self.cause == Cause.WATCHDOG:
            self.cause = Cause.NONE
        if seek:
            self._go_to_force(level, seconds)
        else:
            self.mode, self._ramp = Mode.RAMPING, Ramp(level, seconds, bool(asked["capture"]))
        return Answer.OK

    def _unloads(self, level: Levels, seek: bool) -> bool:
        """Outside force control, only a search for a force can be known to unload."""
        modes = self.identity.modes
        now = [self.level[i] if mode == "force" else self.force[i] for i, mode in enumerate(modes)]
        nearer_zero = all(min(at, 0) <= to <= max(at, 0) for to, at in zip(level, now, strict=True))
        return nearer_zero and (seek or self._in_force)

    def _reset(self, _: Codec, __: Fields) -> Answer:
        if self.mode != Mode.IDLE:
            return Answer.WRONG_MODE
        self.cause, self.interlock, self._tripped_slot = Cause.NONE, False, None
        return Answer.OK

    def _release(self, _: Codec, __: Fields) -> Answer:
        if self.mode != Mode.IDLE:
            return Answer.WRONG_MODE
        self._watched = False
        return Answer.OK

    # The actuator's face

    def tick(self, now: float) -> None:
        """`now` is wall time in seconds, whatever the pace of the controller's clock."""
        if self._watched and self.protection and now - self._heard > self.protection.limits.watchdog:
            self._watched = False
            if not self.cause.is_trip:
                self.cause = Cause.WATCHDOG
                self.epoch += 1
                if self.mode != Mode.RAMPING:
                    self.mode = Mode.STOPPING
                    self._settle()
                elif not self.abandoning:
                    self._park_load()

    def peek(self) -> Rows:
        """The points that wait, for an actuator that must see what is coming. None while it is to stop."""
        return self._waiting if self.mode == Mode.RUNNING else self._waiting[:0]

    def take(self, micros: float = math.inf, most: int = 1 << 30, to_rest: bool = False) -> Rows:
        """The next points that start within `micros`. With `to_rest`, also those up to a rest point."""
        if self.mode not in (Mode.RUNNING, Mode.STOPPING) or self.abandoning or not len(self._waiting):
            return self._waiting[:0]
        points = self._waiting[:most]
        count = len(points)
        if micros < math.inf:
            count = min(count, int(np.searchsorted(np.cumsum(points["micros"]), micros)) + 1)
        if to_rest or self.mode == Mode.STOPPING:
            rests = np.flatnonzero(points["flags"] & Flag.REST) + 1
            if self.mode == Mode.RUNNING:
                count = int(next(iter(rests[rests >= count]), len(points)))
            elif self._last_flags & Flag.REST:
                return points[:0]
            else:
                first_rest = int(next(iter(rests), len(points)))
                count = first_rest if to_rest else min(count, first_rest)
        points, self._waiting = points[:count], self._waiting[count:]
        self._moving = join(self._moving, points)
        self.begun = self.done + len(self._moving)
        self._last_flags = int(points["flags"][-1])
        while self._parks and self._parks[0][0] < self.begun:
            self._park = self._parks.popleft()[1]
        return points

    def screen(self, results: Rows) -> tuple[int, Cause]:
        """How many of the oldest points taken would count with these results, and why the last would trip.

        It changes nothing, so a simulator can ask before it commits.
        """
        assert self.protection is not None
        count, trip = self.protection.screen(self._moving[: len(results)], results)
        return count, trip.cause if trip else Cause.NONE

    def complete(self, results: Rows, captures: Rows) -> None:
        """The oldest points taken have been applied. All of them count, even those after one that trips."""
        if not len(results):
            return
        assert self.protection is not None
        points, self._moving = self._moving[: len(results)], self._moving[len(results) :]
        trip = self.protection.screen(points, results)[1]
        self.protection.learn(points, results)
        self.level = tuple(points["target"][-1].tolist())
        self._results, self._captures = join(self._results, results), join(self._captures, captures)
        self.done += len(results)
        if trip:
            self.trip(*trip)
        elif self.mode == Mode.RUNNING and not len(self._moving) and not len(self._waiting):
            self.ran_dry()
        self._settle()

    def ran_dry(self) -> None:
        """The actuator had to wait at the last point taken. Counted once, and only if it was not planned."""
        if not self._last_flags & Flag.WAIT and self.identity.pace < math.inf:
            self.underruns += 1
            self._last_flags |= Flag.WAIT

    def untouched(self) -> None:
        """After a trip: the actuator knows that it started none of the points that did not complete."""
        self.begun = self.done

    def abandon_at(self, level: Levels) -> None:
        """The command has stopped at `level`. No point that is still taken has been reached."""
        self.level, self.begun, self._moving = level, self.done, self._moving[:0]
        self._drop_queue()
        self.mode, self.abandoning = Mode.IDLE, False
        if self.cause == Cause.WATCHDOG:
            self._park_load()

    def take_ramp(self) -> Ramp | None:
        """The ramp to start from wherever the load is. It replaces any ramp that is under way."""
        ramp, self._ramp = self._ramp, None
        return ramp

    def end_ramp(
        self, ramp: Ramp, capture: Rows | None = None, curve: NDArray[np.floating] | None = None
    ) -> None:
        """Outside force control, give the live values first: a search for a force goes by them."""
        self.level = self._unloaded_level() if self.interlock or not self.frame_running else ramp.level
        self._ramp_capture = self._captures[:0] if capture is None else capture
        if curve is not None:
            self._curve = np.ascontiguousarray(curve, "<f4")
        if self.mode != Mode.RAMPING or self._ramp is not None:
            return
        if self.abandoning:
            self.abandon_at(self.level)
        elif self._seek and (level := self._seek.next_level(self.level, self.force)):
            self._ramp = Ramp(level, ramp.seconds)
        else:
            self.mode, self._seek = Mode.IDLE, None

    def observe(self, force: Levels, displacement: Levels, cod: float, frame_running: bool) -> None:
        """`observe_signals`, for a controller that has only the standard signals."""
        self.observe_signals((cod, *force, *displacement), frame_running)

    def observe_signals(self, values: Levels, frame_running: bool, command: Levels | None = None) -> None:
        """`values` are by slot. `command` is the output that they answer to, if that is known."""
        count = self.identity.channels
        self.cod, self.force, self.displacement = (
            values[0],
            values[1 : 1 + count],
            values[1 + count : 1 + 2 * count],
        )
        self.further, self.frame_running = values[1 + 2 * count :], frame_running
        if self.interlock or (not frame_running and not self._in_force and not self._watched):
            self.level = self._unloaded_level()
        elif self.protection and (self._watched or any(self.level)):
            trip = self.protection.judge(values, command) if frame_running else Trip(Cause.FRAME)
            # While it parks after one trip, only a worse one counts.
            if trip and (
                not self.cause.is_trip or trip.cause in (Cause.FRACTURE, Cause.FRAME, Cause.TRACKING)
            ):
                self.trip(*trip)

    def trip(self, cause: Cause, slot: int | None = None) -> None:
        """Give up every point that is not complete, and park the load or raise the interlock."""
        if not self.cause.is_trip or cause == Cause.FRACTURE:
            self.cause, self._tripped_slot = cause, slot
        self._moving, self.abandoning = self._moving[:0], False
        self._drop_queue()
        if self.protection and not self.protection.raises_interlock(Trip(cause, slot)):
            self._park_load()
        else:
            self.mode, self._ramp, self._seek, self.interlock = Mode.IDLE, None, None, True
            self.level, self._park = self._unloaded_level(), self._zero
            self._watched = False  # or, after a reset, a frame that nobody could start yet would trip again

    def _unloaded_level(self) -> Levels:
        """The command for a frame that has stopped, so that the load does not jump when the pressure returns.

        That is zero force, or else the displacement or strain as it is measured, unless its gauge has failed.
        """
        if self._in_force:
            return self._zero
        values, levels = self.status().values, []
        for i, slot in enumerate(self.identity.controlled):
            low, high = (
                self.protection.limits.channels[i].target if self.protection else (-math.inf, math.inf)
            )
            measured = values[slot] if min(low, 0) <= values[slot] <= max(high, 0) else self.level[i]
            levels.append(0.0 if self.identity.modes[i] == "force" else measured)
        return tuple(levels)

    def _park_load(self) -> None:
        """From wherever the actuator is. Outside force control it stops there first, so that the force is at rest."""
        assert self.protection is not None
        if not self._in_force:
            self.level = self._unloaded_level()
        self._go_to_force(self._park, self.protection.limits.ramp)

    def _go_to_force(self, force: Levels, seconds: float) -> None:
        assert self.protection is not None
        self.mode = Mode.RAMPING
        if self._in_force:
            self._ramp = Ramp(force, seconds)
        else:
            self._seek = ForceSeek(force, self.level, self.identity.modes, self.protection.limits)
            self._ramp = Ramp(self.level, seconds / 2)

    def _settle(self) -> None:
        at_rest = self._last_flags & Flag.REST or not len(self._waiting) or self.abandoning
        if self.mode != Mode.STOPPING or len(self._moving) or not at_rest:
            return
        self.mode, self.abandoning = Mode.HELD, False
        if self.cause == Cause.WATCHDOG and self.protection:
            self._drop_queue()
            self._park_load()

    def _drop_queue(self) -> None:
        self._waiting = self._waiting[:0]
        self._parks.clear()
        self.epoch += 1
