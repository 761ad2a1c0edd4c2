"""When to arm, hold, park and end, and what each interruption means. No I/O and no clock.

`Machine.step` takes one event, and returns the actions that follow. The loop carries them out in order. If the
last of them takes time, the loop reports its end with one event: `Rested`, `Done`, or `Failed`.

People see the test's `State`. The `Phase` is what the machine is doing within it:

    WAITING    --Continue-->  PREPARING -> ARMING -> CHECKING -> STARTING -> STREAMING
    STREAMING  --a measuring cycle, a new frequency or an underrun-->  PAUSING -> MEASURING -> STARTING -> STREAMING
    any phase  --a command, a guard, the plan's end or a fault-->  HALTING -> PARKING -> WAITING or LEFT

Every interruption ends the same way: come to rest, settle which points were applied, and plan again from the
last one done. `_TABLE`, at the end, has every event that each phase expects.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from drivers.messages import Cause
from rig.engine.engine import UncertainRange
from rig.engine.guards.finding import Finding
from rig.engine.planner import Gate
from rig.run.run_state import RunState
from rig.run.states import State, advance
from rig.run.trips import severest
from spectra.errors import InputError


class Phase(Enum):
    SURVEYING = auto()  # what did the controller do while no process was watching?
    WAITING = auto()  # for a person
    PREPARING = auto()
    ARMING = auto()
    CHECKING = auto()  # the specimen
    STARTING = auto()
    STREAMING = auto()
    PAUSING = auto()  # a short rest that needs no new yes
    MEASURING = auto()
    HALTING = auto()
    PARKING = auto()
    LEFT = auto()  # the process is to end


# Events: from people


@dataclass(frozen=True)
class Hold:
    pass


@dataclass(frozen=True)
class Stop:
    """Unload and leave."""


@dataclass(frozen=True)
class Interrupt:
    """Ctrl-C or a termination signal: park and leave."""


@dataclass(frozen=True)
class Acknowledge:
    pass


@dataclass(frozen=True)
class ResumeRequest:
    """A person's yes."""

    uncertain: str | None = None  # "apply" or "skip"


@dataclass(frozen=True)
class ChangeFrequency:
    hertz: float


# Events: from the loop


@dataclass(frozen=True)
class Survey:
    pass


@dataclass(frozen=True)
class Rested:
    """The controller is at rest with an empty queue. This is what it and the guards have to say."""

    restarted: bool = False
    cause: Cause = Cause.NONE  # why it stopped by itself, if that is new
    trip: Finding | None = None  # the same in words, if it is a trip
    findings: tuple[Finding, ...] = ()
    uncertain: UncertainRange | None = None
    interlock: bool = False
    at_rest_point: bool = True
    may_fail: bool = False  # the plan lets the specimen break here
    cycles: int = 0
    load_dropped_at: int | None = None  # the cycle, if that has ended the plan's last step
    disk_stall: float = 0.0  # s, if a commit took long enough to explain a watchdog park


@dataclass(frozen=True)
class Done:
    """The action has ended. A guard may have `found` something meanwhile."""

    found: bool = False


@dataclass(frozen=True)
class Failed:
    """The controller did not do as it was told. Without a `refusal`, coming to rest will show why."""

    refusal: str = ""


@dataclass(frozen=True)
class GuardsFound:
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class GateReached:
    gate: Gate
    load_dropped_at: int | None = None  # the cycle


@dataclass(frozen=True)
class Underrun:
    """The controller waits for points, and those in hand would overshoot after a wait."""


@dataclass(frozen=True)
class DiskFailed:
    reason: str


@dataclass(frozen=True)
class ControllerLost:
    reason: str


Event = (
    Hold | Stop | Interrupt | Acknowledge | ResumeRequest | ChangeFrequency
    | Survey | Rested | Done | Failed | GuardsFound | GateReached | Underrun | DiskFailed | ControllerLost
)  # fmt: skip


# Actions that are over at once


@dataclass(frozen=True)
class Log:
    kind: str
    message: str
    data: dict[str, Any]


@dataclass(frozen=True)
class RaiseInterlock:
    pass


@dataclass(frozen=True)
class ClearGuards:
    guard: str | None  # of the trip that was acknowledged


@dataclass(frozen=True)
class ReleasePause:
    pass


@dataclass(frozen=True)
class SettleUncertain:
    passed_over: bool


@dataclass(frozen=True)
class SetFrequency:
    hertz: float


# Actions that take time


@dataclass(frozen=True)
class ComeToRest:
    hurry: bool = False  # the load is to come off, so a slow segment is abandoned


@dataclass(frozen=True)
class Arm:
    """Clear an acknowledged trip, and set the limits in the controller."""


@dataclass(frozen=True)
class CheckSpecimen:
    accept: bool


@dataclass(frozen=True)
class Start:
    after_break: bool


@dataclass(frozen=True)
class Measure:
    pass


@dataclass(frozen=True)
class Park:
    pass


@dataclass(frozen=True)
class Unload:
    pass


Action = (
    Log | RaiseInterlock | ClearGuards | ReleasePause | SettleUncertain | SetFrequency
    | ComeToRest | Arm | CheckSpecimen | Start | Measure | Park | Unload
)  # fmt: skip


@dataclass(frozen=True)
class _Halt:
    """A wish to leave `running`. What the controller and the guards have to say may outrank it."""

    state: State = State.HELD
    reason: str = ""
    action: str = "hold"  # or "park", "stop" or "interlock"
    leave: bool = False  # the process ends afterwards


class Machine:
    def __init__(self, run: RunState, action_of: Callable[[str], str], attended: bool) -> None:
        """`action_of` gives a guard's action. Unless `attended`, a trip ends the process, as nobody would see it."""
        self.run, self._action_of, self._attended = run, action_of, attended
        self.phase = Phase.WAITING
        #: Until a person continues, and there is room.
        self.disk_failed = False
        self._halt, self._request = _Halt(), ResumeRequest()
        self._uncertain: UncertainRange | None = None
        self._frequency: float | None = None  # the operator's, until the next rest
        self._measuring = False
        self._actions: list[Action] = []

    @property
    def going(self) -> bool:
        """A yes has been given, and the test is not yet running."""
        return self.phase in (Phase.PREPARING, Phase.ARMING, Phase.CHECKING) or (
            self.phase == Phase.STARTING and self.run.state != State.RUNNING
        )

    def step(self, event: Event) -> Sequence[Action]:
        handler = _TABLE.get((self.phase, type(event))) or _TABLE.get((None, type(event)))
        if handler is None:
            raise RuntimeError(f"a test that is {self.phase.name.lower()} does not expect {event}")
        self._actions = []
        handler(self, event)
        return self._actions

    def refuse_to_go_on(self, acknowledge: bool, uncertain: object) -> None:
        """Raise an `InputError` if a yes with these answers would not be enough."""
        run = self.run
        if uncertain not in (None, "apply", "skip"):
            raise InputError("'uncertain' is apply or skip")
        if run.outcome == "failed":
            raise InputError(f"the specimen broke at cycle {run.outcome_cycle:,}, so the test cannot go on")
        if run.state == State.TRIPPED and not acknowledge:
            raise InputError(f"the test has tripped: {run.reason}. Look into it, then give --acknowledge")
        if self._uncertain and self._uncertain.large and uncertain is None:
            choice = "give --uncertain apply or --uncertain skip"
            raise InputError(f"{self._uncertain} may or may not have been applied: {choice}")

    def _enter(self, state: State, reason: str, **data: Any) -> None:
        """`passing` in `data` marks a hold that a person is already dealing with."""
        run = self.run
        if state == State.HELD:
            data["for_operator"] = run.at_pause or self._uncertain is not None
        if (state, reason) != (run.state, run.reason):
            run.state, run.reason, run.changes = advance(run.state, state), reason, run.changes + 1
            self._actions.append(
                Log("state", f"{state}: {reason}" if reason else state, {"state": state, **data})
            )

    def _do(self, phase: Phase, action: Action) -> None:
        self.phase = phase
        self._actions.append(action)

    # The way in

    def _survey(self, _: Survey) -> None:
        self._do(Phase.SURVEYING, ComeToRest())

    def _surveyed(self, news: Rested) -> None:
        self._trip_if_due(news)
        if self.run.state in (State.ARMED, State.RUNNING):
            self._enter(State.HELD, "the test was interrupted")
        self.phase = Phase.WAITING

    def _acknowledge(self, _: Acknowledge) -> None:
        run = self.run
        self._actions.append(ClearGuards(run.guard))
        run.accept_specimen, run.guard = run.guard == "compliance", None
        self._enter(State.HELD, "the trip is acknowledged", passing=True)

    def _resume(self, request: ResumeRequest) -> None:
        if self.run.state == State.STOPPED:
            self._enter(State.HELD, "resumed", passing=True)
        if self.run.at_pause:
            self._actions.append(ReleasePause())
        self._request = request
        self._do(Phase.PREPARING, ComeToRest())

    def _prepared(self, news: Rested) -> None:
        run, uncertain = self.run, news.uncertain
        if action := self._trip_if_due(news):
            self._halt = _Halt(action=action)
            self._put_load_down(news)
        elif uncertain and uncertain.large and self._request.uncertain is None:
            self._enter(State.HELD, f"{uncertain} may or may not have been applied: choose to apply or skip")
            self.phase = Phase.WAITING
        else:
            self._enter(State.ARMED, "")
            run.outcome, run.outcome_cycle, run.at_pause = None, None, False
            if uncertain:
                self._settle(uncertain, self._request.uncertain if uncertain.large else "skip")
            self._do(Phase.ARMING, Arm())

    def _settle(self, uncertain: UncertainRange, decision: str | None) -> None:
        what = "are applied again" if decision == "apply" else "are passed over"
        data = {**uncertain._asdict(), "decision": decision}
        self._actions.append(
            Log("uncertain", f"{uncertain} may or may not have been applied, and {what}", data)
        )
        self._actions.append(SettleUncertain(passed_over=decision == "skip"))
        self._uncertain = None

    def _armed(self, _: Done) -> None:
        self.run.armed_once = True
        if self.run.check_specimen:
            self._do(Phase.CHECKING, CheckSpecimen(self.run.accept_specimen))
        else:
            self._start(after_break=True)

    def _checked(self, done: Done) -> None:
        if done.found:
            self._begin_halt(_Halt())
        else:
            self.run.check_specimen = self.run.accept_specimen = False
            self._start(after_break=True)

    def _start(self, after_break: bool) -> None:
        self._set_frequency()
        self._do(Phase.STARTING, Start(after_break))

    def _started(self, _: Done) -> None:
        self._enter(State.RUNNING, "")
        self.phase = Phase.STREAMING

    # Short rests

    def _change_frequency(self, change: ChangeFrequency) -> None:
        self._frequency = change.hertz
        if self.phase == Phase.STREAMING:
            self._do(Phase.PAUSING, ComeToRest())
        elif self._uncertain is None:
            self._set_frequency()

    def _set_frequency(self) -> None:
        if self._frequency:
            self._actions.append(SetFrequency(self._frequency))
        self._frequency = None

    def _underrun(self, _: Underrun) -> None:
        message = "the next points came too late for the controller, so the test goes on from rest"
        self._actions.append(Log("controller", message, {}))
        self._do(Phase.PAUSING, ComeToRest())

    def _gate_reached(self, reached: GateReached) -> None:
        if reached.gate == Gate.MEASURE:
            self._measuring = True
            self._do(Phase.PAUSING, ComeToRest())
        elif reached.gate == Gate.OPERATOR:
            self.run.at_pause = True
            self._begin_halt(_Halt(reason="waiting for the operator at a pause"))
        elif reached.load_dropped_at is None:
            self._begin_halt(_Halt(State.FINISHED, "the plan is complete", "stop", leave=True))
        else:
            self._end_by_load_drop(reached.load_dropped_at)
            self._begin_halt(_Halt(State.FINISHED, self.run.reason, "stop", leave=True))

    def _end_by_load_drop(self, cycle: int) -> None:
        self.run.outcome, self.run.outcome_cycle = "failed", cycle
        self._enter(State.FINISHED, "failure: the peak force has dropped as far as the plan asks")

    def _paused(self, news: Rested) -> None:
        measuring, self._measuring = self._measuring, False
        if news.restarted or news.cause or news.findings or news.uncertain:
            self._halt = _Halt()
            self._halted(news)
        elif measuring:
            self._do(Phase.MEASURING, Measure())
        else:
            self._start(after_break=False)

    def _measured(self, _: Done) -> None:
        self._start(after_break=False)

    # The way out

    def _hold(self, _: Hold) -> None:
        if self.run.state in (State.CHECKED, State.RUNNING):
            self._begin_halt(_Halt(reason="held by the operator"))

    def _stop(self, _: Stop) -> None:
        self._begin_halt(_Halt(State.STOPPED, "stopped by the operator", "stop", leave=True))

    def _interrupt(self, _: Interrupt) -> None:
        self._begin_halt(
            _Halt(State.STOPPED, "interrupted from the keyboard or by a signal", "park", leave=True)
        )

    def _guards_found(self, found: GuardsFound) -> None:
        self._begin_halt(_Halt(action=self._action_for(found.findings)))

    def _disk_failed(self, failure: DiskFailed) -> None:
        self.disk_failed = True
        if self.phase not in (Phase.WAITING, Phase.LEFT):
            self._begin_halt(_Halt(reason=failure.reason))

    def _failed(self, failure: Failed) -> None:
        refusal, halt = failure.refusal, self._halt
        if self.phase not in (Phase.HALTING, Phase.PARKING):
            self._begin_halt(_Halt(reason=refusal or "the controller stopped by itself"))
        elif refusal and halt.reason.endswith(refusal):  # again, and with no cause given
            self._controller_lost(ControllerLost(refusal))
        else:
            self._begin_halt(replace(halt, reason=f"{halt.reason}; {refusal}") if refusal else halt)

    def _controller_lost(self, lost: ControllerLost) -> None:
        if self.run.state not in (State.TRIPPED, State.FINISHED):
            self._enter(State.STOPPED, lost.reason)
        self.phase = Phase.LEFT

    def _begin_halt(self, halt: _Halt) -> None:
        self._halt, self._measuring = halt, False
        if halt.action == "interlock":
            self._actions.append(RaiseInterlock())
        self._do(Phase.HALTING, ComeToRest(hurry=halt.action != "hold"))

    def _halted(self, news: Rested) -> None:
        self._halt = replace(
            self._halt, action=severest(self._trip_if_due(news) or "hold", self._halt.action)
        )
        self._put_load_down(news)

    def _put_load_down(self, news: Rested) -> None:
        run, halt = self.run, self._halt
        leave = (
            halt.leave or run.state == State.FINISHED or (run.state == State.TRIPPED and not self._attended)
        )
        least = "hold"
        if run.state == State.FINISHED:
            least = "stop"
        elif (
            leave or not news.at_rest_point
        ):  # a step that ends on a peak leaves the load there, which is no place to wait
            least = "park"
        halt = self._halt = replace(halt, action=severest(halt.action, least), leave=leave)
        if run.state not in (State.TRIPPED, State.FINISHED) and not leave:
            self._enter(State.HELD, _why_held(news) or halt.reason)
        if halt.action == "interlock" and not news.interlock:
            self._begin_halt(halt)
        elif halt.action == "hold" or news.interlock or not run.armed_once:
            self._parked(Done())
        else:
            self._do(Phase.PARKING, Unload() if halt.action == "stop" else Park())

    def _parked(self, _: Done) -> None:
        halt = self._halt
        if halt.leave and self.run.state not in (State.TRIPPED, State.FINISHED):
            self._enter(halt.state, halt.reason)
        self.phase = Phase.LEFT if halt.leave else Phase.WAITING

    def _trip_if_due(self, news: Rested) -> str | None:
        """Record what the controller did by itself, and trip if it or a guard says so. Returns the action."""
        run, self._uncertain = self.run, news.uncertain
        if news.restarted:
            self._actions.append(Log("controller", "the controller restarted, and lost its count", {}))
        if news.cause == Cause.WATCHDOG:
            self._actions.append(Log("controller", "the controller's watchdog parked the load", {}))
        if news.restarted or news.cause.is_trip:
            run.check_specimen = True
        findings = (
            _with_controllers(news) if run.armed_once else news.findings
        )  # an earlier trip is another test's
        if not findings or run.state == State.FINISHED:
            return None
        first = findings[0]
        if run.outcome == "failed":
            return self._action_for(findings)
        if (
            news.load_dropped_at is not None
        ):  # the life is known, and the last points were already on their way
            self._actions.append(Log("warning", f"after the load drop, {first.message}", {}))
            self._end_by_load_drop(news.load_dropped_at)
            return severest("stop", self._action_for(findings))
        if first.guard == "fracture" or (news.may_fail and first.guard == "stiffness"):
            run.outcome, run.outcome_cycle = "failed", news.cycles + (not news.at_rest_point)
            if news.may_fail:
                self._enter(State.FINISHED, f"failure: {first.message}")
                return "stop"
        run.spoilt |= any(finding.guard == "force" for finding in findings)
        if run.state != State.TRIPPED or first.guard != run.guard:  # a second trip needs its own look
            run.guard, run.check_specimen = first.guard, True
            self._enter(State.TRIPPED, first.message, guard=first.guard)
        return self._action_for(findings)

    def _action_for(self, findings: Sequence[Finding]) -> str:
        """A limit that has tripped the controller parks the load, even if the plan only warns of it."""
        actions = (self._action_of(finding.guard) for finding in findings)
        return severest(*("park" if action == "warn" else action for action in actions))


def _with_controllers(news: Rested) -> tuple[Finding, ...]:
    """The controller's own trip comes first, unless a guard has found the same and knows more about it."""
    findings, trip = news.findings, news.trip
    if trip is None or (news.cause == Cause.HOST and findings):
        return findings
    return (
        (*findings, trip) if any(finding.guard == trip.guard for finding in findings) else (trip, *findings)
    )


def _why_held(news: Rested) -> str:
    if news.restarted:
        uncertain = f"; {news.uncertain} may or may not have been applied" if news.uncertain else ""
        return f"the controller restarted{uncertain}"
    if news.cause == Cause.WATCHDOG:
        disk = f": the disk stalled for {news.disk_stall:.1f} s" if news.disk_stall else ""
        return f"the controller heard nothing, and its watchdog parked the load{disk}"
    return ""


#: What each event means in each phase. A phase of None is any other.
_TABLE: dict[tuple[Phase | None, type], Callable[[Machine, Any], None]] = {
    (Phase.WAITING, Survey): Machine._survey,
    (Phase.SURVEYING, Rested): Machine._surveyed,
    (Phase.WAITING, Acknowledge): Machine._acknowledge,
    (Phase.WAITING, ResumeRequest): Machine._resume,
    (Phase.WAITING, ChangeFrequency): Machine._change_frequency,
    (Phase.PREPARING, Rested): Machine._prepared,
    (Phase.ARMING, Done): Machine._armed,
    (Phase.CHECKING, Done): Machine._checked,
    (Phase.STARTING, Done): Machine._started,
    (Phase.STREAMING, ChangeFrequency): Machine._change_frequency,
    (Phase.STREAMING, GateReached): Machine._gate_reached,
    (Phase.STREAMING, Underrun): Machine._underrun,
    (Phase.STREAMING, GuardsFound): Machine._guards_found,
    (Phase.PAUSING, Rested): Machine._paused,
    (Phase.MEASURING, Done): Machine._measured,
    (Phase.HALTING, Rested): Machine._halted,
    (Phase.PARKING, Done): Machine._parked,
    (None, Hold): Machine._hold,
    (None, Stop): Machine._stop,
    (None, Interrupt): Machine._interrupt,
    (None, Failed): Machine._failed,
    (None, DiskFailed): Machine._disk_failed,
    (None, ControllerLost): Machine._controller_lost,
}
