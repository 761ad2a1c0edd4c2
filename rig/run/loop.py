"""The one loop of a test. It is handed its clock, its links and its disk, and so it runs on virtual time as well.

It turns what happens into events for the state machine, and carries out the actions that come back.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivers.clock import Clock
from drivers.controller import Controller
from drivers.errors import InstrumentError, LinkError, RefusedError
from drivers.messages import Mode
from rig.engine.engine import Engine
from rig.engine.entries import Block, Entries
from rig.engine.guards.finding import Finding
from rig.engine.guards.guards import action_of
from rig.engine.limits import signal_limits
from rig.engine.load_check import LoadRefusedError, PlanLoadCheck
from rig.engine.planner import Gate
from rig.engine.probing import GoTo, Procedure, Seen
from rig.engine.setup import Setup
from rig.plan.programme import Programme
from rig.run import machine as m
from rig.run.board import Command, StatusBoard
from rig.run.checked import CheckedController
from rig.run.commands import Orders
from rig.run.gauges import Gauges
from rig.run.machine import Machine, Phase
from rig.run.person import person_here
from rig.run.ports import Checkpoint, Disk, DiskError, Memory, StationSettings
from rig.run.recorder import Recorder
from rig.run.run_state import RunState
from rig.run.snapshot import Snapshots
from rig.run.states import State
from rig.run.sync import ControllerSync
from rig.run.transport import SurpriseError, Transport, UnderrunError
from rig.run.trips import finding_of
from spectra.errors import InputError

_CRACK_CHANGE = "crack_change"  # the guard of a crack length that the load check wants a person to confirm


@dataclass(frozen=True)
class Surroundings:
    """All that the loop does not own."""

    clock: Clock
    controller: Controller
    gauges: Gauges
    disk: Disk
    memory: Memory | None
    board: StatusBoard
    station: StationSettings
    #: Unless someone attends, a trip parks the load and ends the process.
    attended: bool


class Loop:
    def __init__(
        self,
        programme: Programme,
        setup: Setup,
        test: int,
        checkpoint: Checkpoint,
        sent: Sequence[Block],
        around: Surroundings,
    ) -> None:
        """`checkpoint` and `sent` are the record's: where the test stood, and the blocks on their way then."""
        self._around, self._commands = around, around.board.commands
        self.entries = Entries(around.clock.utc)
        self.engine = engine = Engine(programme, setup, self.entries, checkpoint.engine, sent)
        self.run_state = RunState.restore(checkpoint.run["condition"])
        self._machine = Machine(self.run_state, partial(action_of, programme), around.attended)
        self._check = PlanLoadCheck(programme, engine.limits, checkpoint.run.get("load_check"))
        self._sync = sync = ControllerSync(test, **checkpoint.run["tie"])
        sync.status = around.controller.poll(0, engine.done).status
        snapshots = Snapshots(engine, self._machine, sync, around.station, around.gauges.latest)
        self._recorder = Recorder(
            around.disk, around.memory, around.board, around.clock, snapshots, self.entries, self._check
        )
        controller = CheckedController(around.controller, self._check)
        self._transport = Transport(
            controller,
            engine,
            self.entries,
            sync,
            self._recorder,
            self._commands,
            around.station,
            around.clock,
        )
        self._orders = Orders(engine, self.entries, self._machine, self._check, around.disk, around.station)
        self._pending: list[m.Event] = []  # of a command that was given before the loop ran
        self._recorder.publish()

    def survey(self) -> None:
        """Before anyone is asked: find out what the controller did while no process was watching."""
        self.run_state.check_specimen = True
        event: m.Event | None = m.Survey()
        while event:
            event = self._perform(self._machine.step(event))
        self._recorder.commit()

    def refuse_to_go_on(self, acknowledge: bool, uncertain: object) -> None:
        self._machine.refuse_to_go_on(acknowledge, uncertain)

    def order(self, name: str, by: str, said: str, **arguments: Any) -> None:
        """The command that `run` is to begin with. A refusal is an `InputError`.

        `said` is its line in the record, in which {} stands for the command's own words.
        """
        order = self._orders.read(name, arguments)
        self.engine.log("operator", said.format(order.message), by=by, person=person_here())
        self._pending += order.events

    def amend(self, difference: str, model: dict[str, Any]) -> None:
        """Record that this loop's programme is an amended one, in force from here on."""
        self.engine.log("amendment", "the plan is amended", difference=difference)
        self.entries.facts["model"] = model
        self.run_state.expected_cycles = RunState.cycles_of(model)
        self._recorder.commit(programme=self.engine.programme)

    def run(self) -> None:
        """Until the test ends, or the process is to leave."""
        for event in self._pending:
            self._dispatch(event)
        while self._machine.phase != Phase.LEFT:
            if self._commands.interrupted:
                self._dispatch(m.Interrupt())
            elif command := self._commands.take():
                self._obey(command)
                self._dispatch(self._attempt(self._watch))  # however many commands wait, the watchdog is fed
            else:
                self._dispatch(self._attempt(self._poll))
        if not self._sync.link_lost:
            with suppress(InstrumentError):
                self._transport.release()

    def close(self, sum_up: Callable[[], None]) -> None:
        """Seal the record. `sum_up` may add to `entries` once all else is on disk."""
        if self.run_state.state in (State.STOPPED, State.TRIPPED, State.FINISHED):
            self.run_state.conclude(self.engine.cycles)
        try:
            with suppress(DiskError):  # a record that had gone has been put back by this
                self._around.disk.check_in_place()
            self._recorder.commit()
            try:
                sum_up()
            finally:
                self._recorder.commit(seal=True)
        except DiskError as error:
            self.run_state.reason += f"; it is intact but not sealed, as {error}"
            self._machine.disk_failed = True
            self._recorder.publish()

    # Events

    def _dispatch(self, event: m.Event | None) -> None:
        """Step the machine until it has nothing more to do."""
        if event is None or self._machine.phase == Phase.LEFT:
            return
        while event is not None:
            actions = self._machine.step(event)
            event = self._attempt(partial(self._perform, actions))
        if self._machine.phase != Phase.STREAMING:
            self._recorder.commit_if_able()
        self._recorder.publish()

    def _attempt(self, work: Callable[[], m.Event | None]) -> m.Event | None:
        """Whatever goes wrong is an event too."""
        try:
            return work()
        except SurpriseError:
            return m.Failed()
        except UnderrunError:
            return m.Underrun()
        except RefusedError as error:
            return m.Failed(str(error))
        except LoadRefusedError as error:
            self.engine.note([Finding(_CRACK_CHANGE if error.needs_person else "limit", str(error))])
            return m.Failed()
        except DiskError as error:
            return m.DiskFailed(str(error))
        except LinkError as error:
            return m.ControllerLost(
                f"the link is lost, and the controller's watchdog is left to park the load: {error}"
            )
        except InstrumentError as error:
            return m.ControllerLost(str(error))

    def _watch(self) -> None:
        if self._machine.phase != Phase.LEFT:
            self._transport.watch()

    def _poll(self) -> m.Event | None:
        """Take results and readings, keep the controller fed, and sleep until there is more to do."""
        engine, streaming = self.engine, self._machine.phase == Phase.STREAMING
        status, sleep = self._transport.watch(), self._around.station.poll
        self._around.gauges.poll(engine, self.entries, streaming)
        if streaming:
            if status.mode != Mode.RUNNING:
                raise SurpriseError
            if engine.findings:
                return m.GuardsFound(tuple(engine.findings))
            if engine.gate and engine.gate != Gate.READINGS:
                return m.GateReached(engine.gate, engine.load_dropped_at)
            sleep = self._transport.feed()
        self._recorder.commit_if_due()
        self._recorder.publish_if_due()
        if sleep:
            self._around.clock.wait(self._commands.arrived, sleep)
        return None

    def _obey(self, command: Command) -> None:
        """Each command that is obeyed goes into the record. A note or a reading is answered once it is on disk."""
        if not command.answer.set_running_or_notify_cancel():
            return
        try:
            with self.engine.undoing_on_error():
                order = self._orders.read(command.name, command.arguments)
                kind = command.name if command.name in ("note", "warning") else "operator"
                self.engine.log(
                    kind, order.message, command=command.name, by=command.by, person=command.person
                )
                if order.must_be_kept:
                    self._recorder.commit()
        except InputError as error:
            command.answer.set_result(str(error))
            if isinstance(error, DiskError):
                self._dispatch(m.DiskFailed(str(error)))
            return
        order.when_kept()
        *instant, last = order.events or (None,)
        for event in instant:
            self._dispatch(event)
        actions = self._machine.step(last) if last else ()
        self._recorder.publish()
        command.answer.set_result(None)
        self._dispatch(self._attempt(partial(self._perform, actions)))
        if order.events:
            self._recorder.commit_if_able()

    # Actions

    def _perform(self, actions: Sequence[m.Action]) -> m.Event | None:
        """Returns the event with which the last of them has ended, if it took time."""
        engine, transport = self.engine, self._transport
        for action in actions:
            match action:
                case m.Log(kind, message, data):
                    engine.log(kind, message, **data)
                case m.RaiseInterlock():
                    transport.interlock()
                case m.ClearGuards(guard):
                    engine.acknowledge()
                    if guard == _CRACK_CHANGE:
                        self._confirm_crack()
                case m.ReleasePause() if engine.at_pause:
                    engine.release_pause()
                case m.SettleUncertain(passed_over):
                    transport.settle_uncertain(passed_over)
                case m.SetFrequency(hertz):
                    engine.set_frequency(hertz)
                case m.ComeToRest(hurry):
                    self._recorder.publish_if_due()
                    return self._come_to_rest(hurry)
                case m.Arm() | m.CheckSpecimen() | m.Start() | m.Measure() | m.Park() | m.Unload():
                    self._recorder.publish_if_due()
                    self._move(action)
                    return m.Done(found=bool(engine.findings))
        return None

    def _come_to_rest(self, hurry: bool) -> m.Rested:
        engine, (restarted, cause) = self.engine, self._transport.come_to_rest(hurry)
        status, slowest = self._transport.status, self._recorder.take_slowest()
        return m.Rested(
            restarted=restarted,
            cause=cause,
            trip=finding_of(cause, status, engine.setup, signal_limits(engine.programme, engine.setup)),
            findings=tuple(engine.take_findings()),
            uncertain=engine.uncertain(self._sync.doubt_end),
            interlock=status.interlock,
            at_rest_point=engine.at_rest_point,
            may_fail=engine.may_fail,
            cycles=engine.cycles,
            load_dropped_at=None if engine.coming_stage else engine.load_dropped_at,
            disk_stall=slowest if slowest > self._around.station.watchdog / 2 else 0.0,
        )

    def _move(self, action: m.Action) -> None:
        engine, transport, status = self.engine, self._transport, self._transport.status
        zero = (0.0,) * engine.programme.channels
        match action:
            case m.Arm():
                transport.arm()
            case m.CheckSpecimen(accept):
                self._recorder.commit()
                self._carry_out(engine.specimen_check(status.level, accept))
                if accept and not engine.findings:
                    self._confirm_crack()
            case m.Start(after_break):
                transport.start(after_break)
            case m.Measure():
                self._carry_out(engine.measuring_cycle(status.level, self._around.gauges.steering_measures))
            case m.Park():
                try:
                    transport.put_down(
                        engine.parking_force(status.level, undisturbed=not status.cause), "park"
                    )
                except LoadRefusedError as error:
                    engine.log("warning", f"{error}. The load is taken off instead")
                    transport.put_down(zero, "unload")
            case m.Unload():
                transport.put_down(zero, "unload")

    def _carry_out(self, procedure: Procedure) -> None:
        transport = self._transport
        answer: Any = None

        def wait() -> None:
            transport.watch()
            transport.pause()

        while True:
            try:
                wish = procedure.send(answer)
            except StopIteration as end:
                self.engine.note([end.value] if end.value else [])
                return
            if isinstance(wish, GoTo):
                transport.move(wish.level, wish.why, wish.capture)
                answer = Seen(transport.status.values, transport.curve() if wish.capture else None)
            else:
                value, force = self._around.gauges.read_now(self.engine, self.entries, wait)
                answer = value, transport.watch().force[0] if force is None else force

    def _confirm_crack(self) -> None:
        if self.engine.crack is not None:
            self._check.confirm_crack(self.engine.crack)
