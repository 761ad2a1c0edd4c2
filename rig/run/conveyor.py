"""Carries points between the engine, the record and the controller, in the order that loses nothing.

Out: the record, then the controller. Back: the controller, then the record, then the acknowledgement
that lets the controller forget. This file knows how; `runner` knows when.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from drivers.controller import Controller
from drivers.errors import InstrumentError, LinkError, RefusedError
from drivers.native.messages import Cause, Feature, Levels, Mode, Rows, Status
from rig.engine.engine import Doubt, Engine
from rig.engine.entries import Entries, Move
from rig.plan.points import for_controller
from rig.plan.programme import Programme
from rig.record.writer import DiskError, Standing, Writer
from rig.run.limits import controller_limits, same_limits
from rig.station.model import Station

QUEUE_SECONDS = 2.0  # of wall time, in the controller's hands
_BLOCK_SECONDS = 10.0  # in its place, for a driver that has to see the end of a block coming
POLL_SECONDS = 0.02
_COMMIT_SECONDS = 0.5
_REST_SECONDS = 10.0  # allowed for coming to rest, beyond the time of the points in hand
T = TypeVar("T")


class SurpriseError(Exception):
    """The controller has restarted, tripped or parked by itself."""


@dataclass
class Tie:
    """What ties the record to the controller's counter. It is stored with every commit."""

    boot: int | None = None
    cause: int = Cause.NONE  # the last that has been accounted for
    clock_shift: int = 0  # from the controller's clock to test time
    surplus: int = 0  # peaks and valleys that the controller made beyond those sent
    doubt_end: int = 0  # points from `done` to here may or may not have been applied


@dataclass(frozen=True)
class News:
    """What the controller did by itself."""

    restarted: bool
    cause: Cause


class Conveyor:
    def __init__(
        self, controller: Controller, station: Station, writer: Writer, engine: Engine, tie: Tie, test: int
    ) -> None:
        self.controller, self.station, self.writer, self.engine = controller, station, writer, engine
        self.tie, self._test = tie, test
        #: The runner sets these: where the test stands, and what to do while a call has to wait.
        self.standing: Callable[[], Standing]
        self.committed: Callable[[], None] = lambda: None
        self.waiting: Callable[[], bool] = lambda: True
        self._queue_seconds = (
            QUEUE_SECONDS if Feature.QUEUE in controller.identity.features else _BLOCK_SECONDS
        )
        self.link_lost = False
        self.slowest_commit = 0.0
        self._durable, self._committed_at = engine.done, time.monotonic()
        self.status: Status = self._call(controller.poll, 0, engine.done).status

    @property
    def doubt(self) -> Doubt | None:
        return self.engine.doubt(self.tie.doubt_end)

    def collect(self) -> Status:
        """Take every result that the controller has."""
        engine = self.engine
        while True:
            report = self._call(self.controller.poll, self._durable * self._ours(self.status), engine.done)
            status = self.status = report.status
            if not self._ours(status) or status.done <= engine.done:
                self._note_surplus(report.surplus)
                return status
            if report.first != engine.done or status.done > engine.sent:
                raise InstrumentError(
                    f"the controller has applied {status.done} points of this test, and the record knows of "
                    f"{engine.sent} at most: it is an old copy of the record"
                )
            engine.absorb(report, self.tie.clock_shift)
            self._note_surplus(report.surplus)
            if engine.done >= status.done or engine.findings or not len(report.results):
                return status

    def watch(self) -> Status:
        """`collect`, for when the controller should be doing as it was told."""
        status = self.collect()
        if status.boot != self.tie.boot or status.cause not in (Cause.NONE, self.tie.cause):
            raise SurpriseError
        return status

    def feed(self) -> float:
        """Top up the controller's queue. Returns how long the runner may sleep."""
        engine, pace = self.engine, self.controller.identity.pace
        queued = engine.queued_micros() if pace < math.inf else 0
        wanted, room, blocks = self._queue_seconds * 1e6 * pace, self.status.free, []
        if queued < 0.75 * wanted:
            while room > 0 and queued < wanted:
                block = engine.next_block(min(room, self.controller.block_size()), wanted - queued)
                if block is None:
                    break
                blocks.append(block)
                room, queued = room - len(block.rows), queued + int(block.rows["micros"].sum(dtype=np.int64))
        crowded = engine.entries.points and self.status.free < self.controller.identity.queue / 2
        if blocks or crowded:
            self.commit()
        for block in blocks:
            self._call(self.controller.send, block.first, for_controller(block.rows), block.park)
        if pace == math.inf:  # there is no clock to wait for
            return 0.0 if engine.sent > engine.done else POLL_SECONDS / 4
        return min(max(queued / 1e6 / pace / 4, 0.0005), POLL_SECONDS)

    def commit(self, seal: bool = False, programme: Programme | None = None) -> None:
        """On a `DiskError` the entries are kept for the next try."""
        entries, started = self.engine.entries, time.monotonic()
        self._committed_at = started
        self.writer.commit(entries, self.standing(), self.status.epoch, seal, programme)
        self.slowest_commit = max(self.slowest_commit, time.monotonic() - started)
        self.engine.entries, self._durable = Entries(), self.engine.done
        self.committed()

    def commit_if_due(self) -> None:
        if self.engine.entries and time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            self.commit()

    def commit_if_able(self) -> None:
        """For the way to safety, which a full disk must not bar."""
        try:
            self.commit()
        except DiskError:
            return

    def come_to_rest(self) -> News:
        """Stop at the next rest point, empty the queue, and settle which points were applied."""
        engine, tie = self.engine, self.tie
        patience = (
            _REST_SECONDS
            + 3 * self._queue_seconds
            + engine.queued_micros() / 1e6
            + engine.programme.plan.control.ramp_time
        )
        deadline, flushed = time.monotonic() + patience, False
        while True:
            try:
                if self.status.mode == Mode.RUNNING:
                    self._call(self.controller.hold)
                elif self.status.mode in (Mode.HELD, Mode.IDLE) and not flushed:
                    flushed = self._call(self.controller.flush).mode == Mode.IDLE
            except RefusedError:  # it moved on by itself, and the next status tells how
                pass
            status = self.collect()
            if (
                flushed
                and status.mode == Mode.IDLE
                and not (self._ours(status) and status.done > engine.done)
            ):
                break
            if time.monotonic() > deadline:
                self._call(self.controller.interlock)
                raise InstrumentError("the controller did not come to rest, so its interlock was raised")
            if status.mode in (Mode.STOPPING, Mode.RAMPING):
                self._pause()
        known = status.boot == tie.boot
        news = News(
            tie.boot is not None and not known, Cause(status.cause * (status.cause != tie.cause or not known))
        )
        # The counter settles it, except for a segment that a trip cut short. Without the counter, all is in doubt.
        tie.doubt_end = max(tie.doubt_end, status.begun if self._ours(status) else engine.sent)
        if not known:
            tie.clock_shift = engine.clock - status.clock
        tie.boot, tie.cause = status.boot, status.cause
        if self.doubt is None:
            self.settle_doubt(passed_over=False)
        return news

    def settle_doubt(self, passed_over: bool) -> None:
        if passed_over and self.doubt:
            self.engine.pass_over(self.doubt)
        self.tie.doubt_end = 0
        self.engine.rewind()

    def arm(self) -> None:
        """Clear an acknowledged trip, and set the limits in the controller."""
        if self.status.cause.is_trip or self.status.interlock:
            self._call(self.controller.reset)
            self.tie.cause = Cause.NONE
        limits = controller_limits(self.engine, self.station)
        if not same_limits(limits, self._call(self.controller.configure, limits)):
            raise RefusedError("the limits that the controller read back are not those that were set")
        if not self.watch().frame_running:
            raise RefusedError(
                "the frame is not running: restore the pressure, and release any emergency stop"
            )

    def start(self) -> None:
        self._call(self.controller.start, self._test, self.engine.done)
        self.tie.cause = Cause.NONE
        self.watch()

    def ramp(self, level: Levels, why: str, capture: bool = False, unloading: bool = False) -> None:
        """Move to `level` and wait. The move is in the record before it is made."""
        engine = self.engine
        if np.allclose(level, self.status.level, 0, engine.setup.resolution):
            return
        self.note_move(level, why)
        self.commit_if_able() if unloading else self.commit()
        park = level if unloading else tuple(np.minimum(engine.cursor.park, np.maximum(level, 0)).tolist())
        seconds, rate = engine.programme.plan.control.ramp_time, self.station.controller.force_rate
        seconds = max(
            seconds, 2 * float(np.abs(np.subtract(level, self.status.level)).max()) / (rate or math.inf)
        )
        self._call(self.controller.ramp, level, seconds, park, capture)
        if self.tie.cause == Cause.WATCHDOG:
            self.tie.cause = Cause.NONE
        deadline = time.monotonic() + seconds + _REST_SECONDS
        while self.watch().mode != Mode.IDLE:
            if time.monotonic() > deadline:
                self._call(self.controller.interlock)
                raise InstrumentError("the controller did not end its ramp, so its interlock was raised")
            self._pause()

    def note_move(self, level: Levels, why: str) -> None:
        rounded = tuple(round(force, 9) for force in level)
        self.engine.entries.moves.append(Move(self.engine.done, self.engine.cursor.cycles, rounded, why))

    def ramp_capture(self) -> Rows:
        capture = self._call(self.controller.ramp_capture)
        self.watch()  # a controller that has just restarted has no capture, which is not the gauge's fault
        return capture

    def interlock(self) -> None:
        self._call(self.controller.interlock)

    def release(self) -> None:
        self._call(self.controller.release)

    def _note_surplus(self, levels: tuple[Levels, ...]) -> None:
        for level in levels:
            self.note_move(level, "beyond the count")
        if levels:
            self.tie.surplus += len(levels)
            self.engine.log("warning", f"the controller ran {len(levels) / 2:g} cycles beyond the count")

    def _ours(self, status: Status) -> bool:
        return status.boot == self.tie.boot and status.test == self._test

    def _pause(self) -> None:
        self.waiting()
        time.sleep(POLL_SECONDS / 4)

    def _call(self, request: Callable[..., T], *values: object) -> T:
        """Every request is safe to repeat, so a lost link is simply tried again, for the station's patience."""
        deadline = time.monotonic() + self.station.controller.reconnect
        while True:
            try:
                answer = request(*values)
            except LinkError as error:
                if not self.link_lost:
                    self.link_lost = True
                    self.engine.log("link", f"the link is lost: {error}")
                if not self.waiting() or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)
            else:
                if self.link_lost:
                    self.link_lost = False
                    self.engine.log("link", "the link is back")
                return answer
