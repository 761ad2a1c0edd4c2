"""Runs a test: when to arm, feed, hold, park and end, and what each interruption means."""

import queue
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.errors import InstrumentError, LinkError, RefusedError
from drivers.native.messages import Cause, Levels, Mode
from rig.engine.guards.signals import Signals
from rig.engine.planner import Gate
from rig.engine.states import State, advance
from rig.record.writer import DiskError, Standing
from rig.run import probing
from rig.run.condition import Condition
from rig.run.conveyor import POLL_SECONDS, Conveyor, News, SurpriseError
from rig.run.gauges import Gauges
from rig.run.snapshot import snapshot_of
from rig.run.trips import action_for, severest, with_controllers
from rig.service.desk import Command, Desk

_SNAPSHOT_SECONDS = 0.05


class Halt(NamedTuple):
    """A wish to leave `running`. What the controller and the guards have to say may outrank it."""

    state: State
    reason: str
    action: str  # "hold", "park", "stop" or "interlock"
    leave: bool = False  # the process ends afterwards


@dataclass
class Going:
    """A person's yes."""

    uncertain: str | None = None  # "apply" or "skip"


class Runner:
    def __init__(
        self,
        conveyor: Conveyor,
        gauges: Gauges,
        desk: Desk,
        condition: Condition,
        attended: bool,
        sum_up: Callable[[], None],
    ):
        """Unless `attended`, a trip parks the load and ends the process, as nobody is there to acknowledge."""
        self.conveyor, self.engine, self.gauges, self.desk = conveyor, conveyor.engine, gauges, desk
        self.condition, self._attended = condition, attended
        self._sum_up = sum_up  # adds to the record before it is sealed
        self.halt: Halt | None = None
        self.going: Going | None = None
        self.frequency: float | None = None  # the operator's, waiting for the next rest point
        self.disk_failed = False  # until a person continues, and there is room
        self._left = False
        self._published, self._announced = 0.0, 0
        conveyor.standing, conveyor.committed, conveyor.waiting = (
            self.standing,
            self._committed,
            self._waiting,
        )
        self.publish()

    @property
    def state(self) -> State:
        return self.condition.state

    def standing(self) -> Standing:
        self.publish()
        run = {"tie": asdict(self.conveyor.tie), "condition": asdict(self.condition)}
        return Standing(self.desk.snapshot, self.engine.dump(), run)

    def publish(self) -> None:
        self._published = time.monotonic()
        snapshot = snapshot_of(self.conveyor, self.condition, self.gauges.latest, self.desk.forecast)
        self.desk.snapshot = snapshot | {"going": self.going is not None}
        # Events go out before they are on disk, as the disk may be what failed.
        for event in self.engine.entries.events[self._announced :]:
            self.desk.announce(event)
        self._announced = len(self.engine.entries.events)

    def enter(self, state: State, reason: str, **data: Any) -> None:
        """`passing` in `data` marks a hold that a person is already dealing with."""
        condition = self.condition
        if state == State.HELD:
            data["for_operator"] = condition.at_pause or self.conveyor.doubt is not None
        if (state, reason) != (condition.state, condition.reason):
            condition.state, condition.reason = advance(condition.state, state), reason
            condition.changes += 1
            self.engine.log("state", f"{state}: {reason}" if reason else state, state=state, **data)
            self.publish()

    def survey(self) -> None:
        """Before anyone is asked: find out what the controller did while no process was watching."""
        news = self.conveyor.come_to_rest()
        self._trip_if_due(news)
        if self.state in (State.ARMED, State.RUNNING):
            self.enter(State.HELD, "the test was interrupted")
        self.conveyor.commit()

    def run(self, obey: Callable[["Runner", Command], None]) -> None:
        """Until the test ends or the process is to leave. `obey` carries out one command."""
        try:
            while not self._left:
                try:
                    self._turn(obey)
                except (SurpriseError, RefusedError) as error:
                    self._stumble(str(error))
                except DiskError as error:
                    self.disk_failed = True
                    if self.state in (State.ARMED, State.RUNNING):
                        self.halt = self.halt or Halt(State.HELD, str(error), "hold")
            self.conveyor.release()
        except InstrumentError as error:
            lost = "the link is lost, and the controller's watchdog is left to park the load: "
            if self.state not in (State.TRIPPED, State.FINISHED):
                self.enter(State.STOPPED, f"{lost if isinstance(error, LinkError) else ''}{error}")
        self.close()

    def finish(self) -> None:
        """For a test that turned out to be over before its last process could unload and close."""
        self.halt = Halt(State.FINISHED, self.condition.reason, "stop", leave=True)

    def close(self) -> None:
        if self.state in (State.STOPPED, State.TRIPPED, State.FINISHED):
            self.condition.conclude(self.engine.cursor.cycles)
        try:
            self.conveyor.commit()
            try:
                self._sum_up()
            finally:
                self.conveyor.commit(seal=True)
        except DiskError as error:
            self.condition.reason += f"; it is intact but not sealed, as {error}"
            self.publish()

    def acknowledge(self) -> None:
        condition, engine = self.condition, self.engine
        condition.accept_specimen, condition.guard = condition.guard == "compliance", None
        engine.findings.clear()
        engine.watch.signals = Signals()
        if engine.tracker:
            engine.tracker.strikes = 0
        self.enter(State.HELD, "the trip is acknowledged", passing=True)

    def _turn(self, obey: Callable[["Runner", Command], None]) -> None:
        """One thing at a time, the most urgent first."""
        if self.desk.interrupted and not (self.halt and self.halt.leave):
            reason = "interrupted from the keyboard or by a signal"
            self.halt = Halt(State.STOPPED, reason, "park", leave=True)
        if self.halt is not None:
            self._carry_out(self.halt)
        elif not self.desk.commands.empty():
            obey(self, self.desk.commands.get())
            self.conveyor.watch()  # however many commands wait, the watchdog is fed
        elif self.going is not None:
            try:
                self._go(self.going)
            finally:
                self.going = None
        else:
            sleep = self._tend()
            with suppress(queue.Empty):
                if self.halt is None:
                    self.conveyor.commit_if_due()
                    obey(self, self.desk.commands.get(timeout=sleep))

    def _tend(self) -> float:
        """Take results and readings, and keep the controller fed. Returns how long the runner may sleep."""
        status, sleep = self.conveyor.watch(), POLL_SECONDS
        self.gauges.tend(self.engine, self.state == State.RUNNING)
        if self.state == State.RUNNING:
            if status.mode != Mode.RUNNING:
                raise SurpriseError
            sleep = self._drive()
        self._waiting()
        return sleep

    def _drive(self) -> float:
        engine, gate = self.engine, self.engine.gate
        if engine.findings:
            self.halt = Halt(State.HELD, "", "hold")
        elif gate == Gate.END:
            self.halt = Halt(State.FINISHED, "the plan is complete", "stop", leave=True)
        elif gate == Gate.OPERATOR:
            self.condition.at_pause = True
            self.halt = Halt(State.HELD, "waiting for the operator at a pause", "hold")
        elif gate == Gate.MEASURE or self.frequency:
            self._interlude(gate)
        else:
            return self.conveyor.feed()
        return 0.0

    def _interlude(self, gate: Gate | None) -> None:
        """A short rest that the plan or the operator has asked for, and that needs no new yes."""
        conveyor, engine = self.conveyor, self.engine
        news = conveyor.come_to_rest()
        if news.restarted or news.cause or engine.findings or conveyor.doubt:
            self._halted(Halt(State.HELD, "", "hold"), news)
            return
        if self.frequency and engine.coming.frames:
            engine.set_frequency(self.frequency)
        self.frequency = None
        if gate == Gate.MEASURE:
            probing.measuring_cycle(conveyor, self.gauges)
            engine.measured()
        engine.begin(conveyor.status.level)
        conveyor.start()

    def _go(self, going: Going) -> None:
        conveyor, engine, condition = self.conveyor, self.engine, self.condition
        news = conveyor.come_to_rest()
        if self._trip_if_due(news):
            self.halt = Halt(State.HELD, "", "hold")
            return
        doubt = conveyor.doubt
        if doubt and doubt.large and going.uncertain is None:
            self.enter(State.HELD, f"{doubt} may or may not have been applied: choose to apply or skip")
            return
        self.enter(State.ARMED, "")
        condition.outcome, condition.outcome_cycle, condition.at_pause = None, None, False
        if doubt:
            decision = going.uncertain if doubt.large else "skip"
            what = "are applied again" if decision == "apply" else "are passed over"
            engine.log(
                "uncertain",
                f"{doubt} may or may not have been applied, and {what}",
                **doubt._asdict(),
                decision=decision,
            )
            conveyor.settle_doubt(passed_over=decision == "skip")
        conveyor.arm()
        condition.armed_once = True
        conveyor.commit()
        if condition.check_specimen:
            if finding := probing.check_specimen(conveyor, condition.accept_specimen):
                engine.findings.append(finding)
                self.halt = Halt(State.HELD, "", "hold")
                return
            condition.check_specimen = condition.accept_specimen = False
        engine.begin()
        if not np.allclose(conveyor.status.level, engine.cursor.level, 0, engine.setup.resolution):
            level = self._way_back(conveyor.status.level)
            conveyor.ramp(level, "return to the test")
            engine.begin(level)
        conveyor.start()
        self.enter(State.RUNNING, "")

    def _way_back(self, now: Levels) -> Levels:
        """Where to take the load, so that the next point follows with no peak or valley made twice."""
        cursor, target = self.engine.cursor, self.engine.next_target()
        if target is None:
            return now
        if len(now) > 1:
            return cursor.planned if cursor.resting else target
        return (min(max(cursor.planned[0], now[0]), target[0]),)

    def _stumble(self, refusal: str) -> None:
        """The controller did not do as it was told. Coming to rest will show why."""
        wish = self.halt
        if refusal and wish is not None and wish.reason.endswith(refusal):  # again, and with no cause given
            raise InstrumentError(refusal)
        if wish is None:
            self.halt = Halt(State.HELD, refusal or "the controller stopped by itself", "hold")
        elif refusal:
            self.halt = wish._replace(reason=f"{wish.reason}; {refusal}")

    def _carry_out(self, wish: Halt) -> None:
        if "interlock" in (wish.action, action_for(self.engine.findings, self.engine.programme.plan.guards)):
            self.conveyor.interlock()
        self._halted(wish, self.conveyor.come_to_rest())

    def _halted(self, wish: Halt, news: News) -> None:
        conveyor, engine = self.conveyor, self.engine
        action = self._trip_if_due(news) or "hold"
        ending = self.state == State.FINISHED
        leave = wish.leave or ending or (self.state == State.TRIPPED and not self._attended)
        # A step that ends on a peak can leave the load there, which is no place to wait.
        least = "stop" if ending else "park" if leave or not engine.cursor.resting else "hold"
        action = severest(action, wish.action, least)
        self.halt = wish = wish._replace(action=action, leave=leave)
        if self.state not in (State.TRIPPED, State.FINISHED) and not leave:
            self.enter(State.HELD, self._why_held(news) or wish.reason)
        if action == "interlock" and not conveyor.status.interlock:
            conveyor.interlock()
            conveyor.come_to_rest()
        status, level = conveyor.status, None
        if action != "hold" and not status.interlock and self.condition.armed_once:
            level = tuple(engine.programme.zero.tolist()) if action == "stop" else self._park(status.level)
        if level is not None:
            conveyor.ramp(level, "unload" if action == "stop" else "park", unloading=True)
        if leave and self.state not in (State.TRIPPED, State.FINISHED):
            self.enter(wish.state, wish.reason)
        self.halt, self._left = None, leave
        conveyor.commit_if_able()

    def _park(self, now: Levels) -> Levels:
        """Only straight from the test's own last point may the load rise to a parking load above it."""
        cursor = self.engine.cursor
        if not self.conveyor.status.cause and np.allclose(now, cursor.level, 0, self.engine.setup.resolution):
            return cursor.park
        return tuple(np.minimum(cursor.park, np.maximum(now, 0)).tolist())

    def _why_held(self, news: News) -> str:
        doubt = self.conveyor.doubt
        if news.restarted:
            return "the controller restarted" + (
                f"; {doubt} may or may not have been applied" if doubt else ""
            )
        if news.cause == Cause.WATCHDOG:
            slowest = self.conveyor.slowest_commit
            stalled = slowest > self.conveyor.station.controller.watchdog / 2
            self.conveyor.slowest_commit = 0.0
            disk = f": the disk stalled for {slowest:.1f} s" if stalled else ""
            return f"the controller heard nothing, and its watchdog parked the load{disk}"
        return ""

    def _trip_if_due(self, news: News) -> str | None:
        """Record what the controller did by itself, and trip if it or a guard says so. Returns the action."""
        engine, condition, status = self.engine, self.condition, self.conveyor.status
        if news.restarted:
            engine.log("controller", "the controller restarted, and lost its count")
        if news.cause == Cause.WATCHDOG:
            engine.log("controller", "the controller's watchdog parked the load")
        if news.restarted or news.cause:
            self.conveyor.note_move(status.level, "restart" if news.restarted else news.cause.name.lower())
            condition.check_specimen |= news.cause != Cause.WATCHDOG
        findings, engine.findings = engine.findings, []
        if condition.armed_once:  # a trip from before the first arming is another test's
            findings = with_controllers(findings, news.cause)
        if not findings or self.state == State.FINISHED:
            return None
        first, cycles = findings[0], engine.cursor.cycles
        planned = engine.sequencer.runs_to_failure(engine.cursor)
        if condition.outcome == "failed":
            return action_for(findings, engine.programme.plan.guards)
        if first.guard == "fracture" or (planned and first.guard == "stiffness"):
            condition.outcome, condition.outcome_cycle = "failed", cycles + (not engine.cursor.resting)
            if planned:
                self.enter(State.FINISHED, f"failure: {first.message}")
                return "stop"
        condition.spoilt |= any(finding.guard == "force" for finding in findings)
        if self.state != State.TRIPPED or first.guard != condition.guard:  # a second trip needs its own look
            condition.guard, condition.check_specimen = first.guard, True
            self.enter(State.TRIPPED, first.message, guard=first.guard)
        return action_for(findings, engine.programme.plan.guards)

    def _committed(self) -> None:
        self._announced = 0

    def _waiting(self) -> bool:
        """Called while the conveyor waits. False if it should give up."""
        if time.monotonic() - self._published > _SNAPSHOT_SECONDS:
            self.publish()
        return not self.desk.interrupted
