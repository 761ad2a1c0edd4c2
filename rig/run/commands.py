"""What people can ask of a running test: each command is checked, and becomes events for the state machine."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rig.engine.engine import Engine
from rig.engine.entries import Entries
from rig.engine.load_check import PlanLoadCheck
from rig.plan.values import LOWEST_FREQUENCY
from rig.run import machine as m
from rig.run.machine import Machine
from rig.run.ports import Disk, StationSettings
from rig.run.states import State
from spectra.errors import InputError

_LONGEST_NOTE = 10_000
#: Ends the refusal of a reading that is in doubt.
CONFIRM_ADVICE = "If it is right, give it again with --confirm"


class Order(NamedTuple):
    message: str  # for the record
    events: tuple[m.Event, ...] = ()
    #: It counts only once it is on disk.
    must_be_kept: bool = False
    when_kept: Callable[[], None] = lambda: None


class Orders:
    def __init__(
        self,
        engine: Engine,
        entries: Entries,
        machine: Machine,
        check: PlanLoadCheck,
        disk: Disk,
        station: StationSettings,
    ) -> None:
        self._engine, self._entries, self._machine, self._run = engine, entries, machine, machine.run
        self._check, self._disk, self._station = check, disk, station
        self._commands: dict[str, Callable[..., Order]] = {
            "hold": lambda: Order("hold", (m.Hold(),)),
            "stop": lambda: Order("stop", (m.Stop(),)),
            "continue": self._continue,
            "acknowledge": self._acknowledge,
            "note": self._note,
            "warning": lambda text: self._note(text)._replace(must_be_kept=False),
            "reading": self._reading,
            "withdraw": self._withdraw,
            "frequency": self._frequency,
        }

    def read(self, name: str, arguments: Mapping[str, Any]) -> Order:
        """A refusal is an `InputError`."""
        if name not in self._commands:
            raise InputError(f"{name!r} is no command")
        try:
            inspect.signature(self._commands[name]).bind(**arguments)
        except TypeError as error:
            raise InputError(f"{name}: {error}") from None
        return self._commands[name](**arguments)

    def _refuse_if_outdated(self, changes: object) -> None:
        if changes is not None and changes != self._run.changes:
            raise InputError(f"the test has become {self._run.state} since you were asked: look again")

    def _acknowledge(self, changes: object = None) -> Order:
        self._refuse_if_outdated(changes)
        if self._run.state != State.TRIPPED:
            raise InputError("there is no trip to acknowledge")
        return Order(f"acknowledged: {self._run.reason}", (m.Acknowledge(),))

    def _continue(
        self, acknowledge: object = False, uncertain: object = None, changes: object = None
    ) -> Order:
        """A person's yes, given to `continue` or to `resume`."""
        self._refuse_if_outdated(changes)
        self._machine.refuse_to_go_on(acknowledge is True, uncertain)
        if self._machine.disk_failed:
            self._disk.prove_room()
            self._machine.disk_failed = False
        if self._run.state == State.RUNNING:
            return Order("continue, when already running")
        request = m.ResumeRequest(str(uncertain) if uncertain else None)
        if self._run.state == State.TRIPPED:
            return Order(f"{self._acknowledge().message}; continue", (m.Acknowledge(), request))
        return Order("continue", (request,))

    @staticmethod
    def _note(text: object) -> Order:
        if not isinstance(text, str) or not 0 < len(text.strip()) <= _LONGEST_NOTE:
            raise InputError(f"a note is text, of at most {_LONGEST_NOTE:,} characters")
        return Order(text.strip().encode(errors="replace").decode(), must_be_kept=True)

    def _reading(
        self, lengths: object, pause: object = None, cycles: object = None, confirm: object = False
    ) -> Order:
        if not isinstance(lengths, list) or not all(type(length) in (int, float) for length in lengths):
            raise InputError("'lengths' is a list of numbers, in mm")
        doubt = self._engine.check_optical(lengths)
        message = f"optical reading: {', '.join(f'{length:g}' for length in lengths)} mm"
        if pause is not None or cycles is not None:
            self._entries.readings.append(self._disk.earlier_reading(lengths, pause, cycles))
            return Order(message, must_be_kept=True)
        if doubt and confirm is not True:
            raise InputError(f"{doubt}. {CONFIRM_ADVICE}")
        self._engine.add_optical(lengths)
        if doubt is None:
            return Order(message, must_be_kept=True)
        length = sum(lengths) / len(lengths)
        return Order(
            f"{message}, confirmed", must_be_kept=True, when_kept=lambda: self._check.confirm_crack(length)
        )

    def _withdraw(self, reading: object, reason: object) -> Order:
        message, data = self._disk.withdrawal(reading, self._note(reason).message)
        self._engine.log("withdrawal", message, **data)
        return Order(f"withdraw reading {reading}", must_be_kept=True)

    def _frequency(self, hertz: object) -> Order:
        stage = self._engine.coming_stage
        if (
            stage is None
            or stage.wave is None
            or self._run.state not in (State.RUNNING, State.HELD, State.TRIPPED)
        ):
            raise InputError("only a step that is cycling has a frequency")
        if stage.timed:
            raise InputError("this step keeps the times of its file, and has no frequency")
        top = min(self._station.top_frequency(stage), max(self._engine.top_frequency(), stage.frequency))
        if not isinstance(hertz, int | float) or not LOWEST_FREQUENCY <= hertz <= top:
            raise InputError(f"this step can run at {LOWEST_FREQUENCY} to {top:.3g} Hz")
        return Order(
            f"frequency {hertz:g} Hz, for the rest of step {stage.number}", (m.ChangeFrequency(float(hertz)),)
        )
