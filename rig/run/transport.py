"""Carries points between the engine, the record and the controller, in the order that loses nothing.

Out: the record, then the controller. Back: the controller, then the record, then the acknowledgement that lets
the controller forget. This file knows how; `machine` knows when.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from drivers.clock import Clock
from drivers.errors import InstrumentError, LinkError, RefusedError
from drivers.messages import Cause, Feature, Levels, Mode, Status
from rig.engine.engine import Engine
from rig.engine.entries import Block, Entries, Move
from rig.engine.load_check import PlanLoadCheck
from rig.run.board import CommandQueue
from rig.run.checked import CheckedController
from rig.run.limits import controller_limits, same_limits
from rig.run.ports import StationSettings
from rig.run.recorder import Recorder
from rig.run.snapshot import is_unloaded
from rig.run.sync import ControllerEvent, ControllerSync
from spectra.sequence import Floats

QUEUE_SECONDS = 2.0  # of wall time, in the controller's hands
_BLOCK_SECONDS = 10.0  # in its place, for a driver that has to see the end of a block coming
_NOTICE_SECONDS = 0.3  # a DAQ writes its samples this far ahead, and waits if it has none
_REST_SECONDS = 10.0  # allowed for coming to rest, beyond the time of the points in hand
_SLOW_CYCLE_SECONDS = 1.5  # if the next rest point is further than this, a stop does not wait for it
_SETTLE_SECONDS = 2.0  # for a frame to say that it runs, or to show that it is unloaded
_SEEK_TIMES = 10  # a search for a force may take so many times as long as a ramp
T = TypeVar("T")


class SurpriseError(Exception):
    """The controller has restarted, tripped or parked by itself, or a person has cut a move short."""


class UnderrunError(Exception):
    """The controller has run out of points, and the next ones were not shaped to follow a wait."""


class Transport:
    def __init__(
        self,
        controller: CheckedController,
        engine: Engine,
        entries: Entries,
        sync: ControllerSync,
        recorder: Recorder,
        commands: CommandQueue,
        station: StationSettings,
        clock: Clock,
    ) -> None:
        assert isinstance(controller.check, PlanLoadCheck)
        self._controller, self._check, self._engine, self._entries = (
            controller,
            controller.check,
            engine,
            entries,
        )
        self._sync, self._recorder, self._commands, self._station, self._clock = (
            sync,
            recorder,
            commands,
            station,
            clock,
        )
        self._queue_seconds = (
            QUEUE_SECONDS if Feature.QUEUE in controller.identity.features else _BLOCK_SECONDS
        )
        self._configured: int | None = None  # the boot of the controller that has this process's limits

    @property
    def status(self) -> Status:
        return self._sync.status

    # Points

    def collect(self) -> Status:
        """Take every result that the controller has."""
        engine, sync = self._engine, self._sync
        while True:
            acknowledged = self._recorder.durable if sync.counts_for_us else 0
            report = self._request(self._controller.poll, acknowledged, engine.done)
            status = sync.status = report.status
            if sync.counts_for_us and status.done > engine.done:
                if report.first != engine.done or status.done > engine.sent:
                    raise InstrumentError(
                        f"the controller has applied {status.done} points of this test, and the record knows of "
                        f"{engine.sent} at most: it is an old copy of the record"
                    )
                for rows in engine.absorb(report, sync.clock_shift):
                    self._check.note_applied(rows)
            self._note_surplus(report.surplus)
            if (
                not sync.counts_for_us
                or engine.done >= status.done
                or engine.findings
                or not len(report.results)
            ):
                return status

    def watch(self) -> Status:
        """`collect`, for when the controller should be doing as it was told."""
        self.collect()
        if self._sync.is_surprised:
            raise SurpriseError
        return self.status

    def feed(self) -> float:
        """Top up the controller's queue. Returns how long the loop may sleep."""
        engine, identity, poll = self._engine, self._controller.identity, self._station.poll
        queued = engine.queued_micros() if identity.pace < math.inf else 0
        wanted, room, blocks = self._queue_seconds * 1e6 * identity.pace, self.status.free, []
        if queued < 0.75 * wanted:
            while room > 0 and queued < wanted:
                if (
                    block := engine.next_block(min(room, self._controller.block_size()), wanted - queued)
                ) is None:
                    break
                blocks.append(block)
                room, queued = room - len(block.rows), queued + int(block.rows["micros"].sum(dtype=np.int64))
        filling_up = self._entries.points and self.status.free < identity.queue / 2
        if filling_up or (blocks and not self._station.rehearsal):
            self._recorder.commit()
        if blocks and self._comes_too_late(blocks[0]):
            raise UnderrunError
        for block in blocks:
            self._request(self._controller.send_block, block)
        engine.plan_ahead()
        if identity.pace == math.inf:  # there is no clock to wait for
            return 0.0 if engine.sent > engine.done else poll / 4
        return min(max(queued / 1e6 / identity.pace / 4, poll / 40), poll)

    def _comes_too_late(self, block: Block) -> bool:
        """The controller is asked again, because the commit may be what took the time.

        A simulator that runs faster than real time is often late, and must give the same loads at any speed.
        """
        identity = self._controller.identity
        if identity.pace > 1 or Feature.QUEUE not in identity.features:
            return False
        if not self._engine.minds_wait(block):
            return False
        done = self._request(self._controller.poll, 0, block.first).status.done
        return self._engine.micros_between(done, block.first) < _NOTICE_SECONDS * 1e6

    def come_to_rest(self, hurry: bool) -> ControllerEvent:
        """Stop at the next rest point, empty the queue, and settle which points were applied."""
        engine, sync, controller = self._engine, self._sync, self._controller
        parking = engine.programme.plan.control.ramp_time * (
            1 if engine.programme.in_force.all() else _SEEK_TIMES
        )
        in_hand = engine.queued_micros() / 1e6 / min(controller.identity.pace, 1)
        deadline = self._clock.now() + _REST_SECONDS + 3 * self._queue_seconds + in_hand + parking
        flushed = abandoned = False
        while True:
            mode, moving = self.status.mode, self.status.mode in (Mode.RUNNING, Mode.STOPPING)
            slow = engine.seconds_to_rest() > _SLOW_CYCLE_SECONDS * controller.identity.pace
            try:
                if (
                    moving
                    and slow
                    and controller.abandon
                    and not abandoned
                    and (hurry or self._commands.stop_wanted)
                ):
                    self._request(controller.abandon)
                    abandoned = True
                elif mode == Mode.RUNNING:
                    self._request(controller.hold)
                elif mode in (Mode.HELD, Mode.IDLE) and not flushed:
                    flushed = self._request(controller.flush).mode == Mode.IDLE
            except RefusedError:  # it moved on by itself, and the next status tells how
                pass
            status = self.collect()
            if (
                flushed
                and status.mode == Mode.IDLE
                and not (sync.counts_for_us and status.done > engine.done)
            ):
                break
            self._give_up_after(deadline, "come to rest")
            if status.mode in (Mode.STOPPING, Mode.RAMPING):
                self.pause()
        event = sync.settle(engine.sent, engine.clock)
        if event.restarted or event.cause:
            self._note_move(status.level, "restart" if event.restarted else event.cause.name.lower())
        elif abandoned and not engine.is_at(status.level, engine.level):
            self._note_move(status.level, "abandoned")
            if engine.was_made_in_part(status.level):  # to make it again could be to make it twice
                sync.doubt_end = engine.sent
        if engine.uncertain(sync.doubt_end) is None:
            self.settle_uncertain(passed_over=False)
        return event

    def settle_uncertain(self, passed_over: bool) -> None:
        if passed_over and (uncertain := self._engine.uncertain(self._sync.doubt_end)):
            for rows in self._engine.pass_over(uncertain):
                self._check.note_applied(rows)
        self._sync.doubt_end = 0
        self._engine.rewind()

    # The controller's state

    def arm(self) -> None:
        """Clear an acknowledged trip, and set the limits in the controller."""
        if self.status.cause.is_trip or self.status.interlock:
            self._request(self._controller.reset)
            self._sync.cause = Cause.NONE
        self._configure()
        if not self._settles(lambda status: status.frame_running):
            raise RefusedError(
                "the frame is not running: restore the pressure, and release any emergency stop"
            )

    def start(self, after_break: bool) -> None:
        """Take the load back to the test, and let points flow."""
        engine = self._engine
        if after_break:
            self._check.note_break()
            for rows in engine.pass_over_large_dwell(self.status.level):
                self._check.note_applied(rows)
            self.move(engine.way_back(self.status.level), "return to the test", then=engine.next_target())
        level = self.status.level
        engine.begin(engine.last_target if engine.is_at(level, engine.last_target) else level, after_break)
        self._request(self._controller.start, self._sync.test, engine.done)
        self._sync.cause = Cause.NONE
        self.watch()

    def interlock(self) -> None:
        self._request(self._controller.interlock)

    def release(self) -> None:
        self._request(self._controller.release)

    # Moves that are no points

    def move(self, level: Levels, why: str, capture: bool = False, then: Levels | None = None) -> None:
        """Go to `level` and wait. The move is in the record before it is made."""
        if self._engine.is_at(level, self.status.level):
            return
        if is_unloaded(self._engine, self.status.force):
            self._check.note_unloaded(self.status.level)
        self._check.check_move(level, then)
        self._note_move(level, why)
        self._recorder.commit()
        seconds, park = self._seconds_to(level), self._engine.parking_force(level, undisturbed=False)
        self._request(self._controller.ramp, level, seconds, park, capture, then)
        self._wait_for_ramp(seconds, may_abandon=True)

    def put_down(self, force: Levels, why: str) -> None:
        """Park or unload, in any control mode. A full disk does not bar it."""
        engine, in_force = self._engine, self._engine.programme.in_force.all()
        there = (
            engine.is_at(force, self.status.level)
            if in_force
            else is_unloaded(engine, self.status.force, closely=True)
        )
        if there:
            return
        self._check.check_force(force)
        if in_force:
            self._note_move(force, why)
        self._recorder.commit_if_able()
        if self._configured != self.status.boot:  # a controller that has just started has no limits yet
            self._configure()
        seconds = self._seconds_to(force) if in_force else engine.programme.plan.control.ramp_time
        self._request(self._controller.go_to_force, force, seconds, force)
        self._wait_for_ramp(seconds if in_force else _SEEK_TIMES * seconds, may_abandon=False)
        if not in_force:
            self._note_move(self.status.level, why, force)
        if not any(force):
            self._settles(lambda status: is_unloaded(engine, status.force))

    def curve(self) -> Floats:
        curve = self._request(self._controller.curve)
        self.watch()  # a controller that has just restarted has no curve, which is not the gauge's fault
        return curve

    def pause(self) -> None:
        """Wait a moment, and keep viewers informed."""
        self._recorder.publish_if_due()
        self._clock.sleep(
            self._station.poll / 4 if self._controller.identity.pace > 1 else self._station.poll
        )

    def _configure(self) -> None:
        limits = controller_limits(self._engine, self._station, self._controller.identity)
        if not same_limits(limits, self._request(self._controller.configure, limits)):
            raise RefusedError("the limits that the controller read back are not those that were set")
        self._configured = self.status.boot

    def _seconds_to(self, level: Levels) -> float:
        way = np.abs(np.subtract(level, self.status.level))[self._engine.programme.in_force].max(initial=0)
        return max(self._engine.programme.plan.control.ramp_time, 2 * float(way) / self._station.force_rate)

    def _wait_for_ramp(self, seconds: float, may_abandon: bool) -> None:
        if self._sync.cause == Cause.WATCHDOG:
            self._sync.cause = Cause.NONE
        deadline = self._clock.now() + seconds / min(self._controller.identity.pace, 1) + _REST_SECONDS
        abandon, abandoned = (
            self._controller.abandon if may_abandon and seconds > _SLOW_CYCLE_SECONDS else None,
            False,
        )
        while self.watch().mode != Mode.IDLE:
            if abandon and not abandoned and self._commands.stop_wanted:
                self._request(abandon)
                abandoned = True
            self._give_up_after(deadline, "end its ramp")
            self.pause()
        if abandoned:
            self._note_move(self.status.level, "abandoned")
        if may_abandon and self._commands.stop_wanted:
            raise SurpriseError

    def _settles(self, holds: Callable[[Status], bool]) -> bool:
        deadline = self._clock.now() + _SETTLE_SECONDS
        while not holds(self.watch()):
            if self._clock.now() > deadline:
                return False
            self.pause()
        return True

    def _give_up_after(self, deadline: float, what: str) -> None:
        if self._clock.now() > deadline:
            self.interlock()
            raise InstrumentError(f"the controller did not {what}, so its interlock was raised")

    def _note_move(self, level: Levels, why: str, force: Levels | None = None) -> None:
        engine, rounded = self._engine, tuple(round(value, 9) for value in level)
        known = np.where(engine.programme.in_force, rounded, math.nan if force is None else force)
        self._entries.moves.append(Move(engine.done, engine.cycles, rounded, tuple(known.tolist()), why))

    def _note_surplus(self, levels: tuple[Levels, ...]) -> None:
        for level in levels:
            self._note_move(level, "beyond the count")
        if levels:
            self._sync.surplus += len(levels)
            self._engine.log("warning", f"the controller ran {len(levels) / 2:g} cycles beyond the count")

    def _request(self, request: Callable[..., T], *values: object) -> T:
        """Every request is safe to repeat, so a lost link is simply tried again, for the station's patience."""
        sync, deadline = self._sync, self._clock.now() + self._station.reconnect
        while True:
            try:
                answer = request(*values)
            except LinkError as error:
                if not sync.link_lost:
                    sync.link_lost = True
                    self._engine.log("link", f"the link is lost: {error}")
                self._recorder.publish_if_due()
                if self._commands.interrupted or self._clock.now() > deadline:
                    raise
                self._clock.sleep(0.05)
            else:
                if sync.link_lost:
                    sync.link_lost = False
                    self._engine.log("link", "the link is back")
                return answer
