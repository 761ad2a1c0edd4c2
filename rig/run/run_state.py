"""The state machine's own state, which the record keeps."""

from dataclasses import dataclass, replace
from typing import Any

from rig.run.states import State


@dataclass
class RunState:
    state: State = State.CHECKED
    reason: str = ""
    changes: int = 0  # of state or reason, so that a yes can name what it answers
    simulated: bool = False
    guard: str | None = None  # of the trip that is latched
    outcome: str | None = None  # "failed", "run-out" or "invalid"
    outcome_cycle: int | None = None
    spoilt: bool = False  # a force beyond the limits reached the specimen
    armed_once: bool = False
    at_pause: bool = False
    check_specimen: bool = False  # before the next point
    accept_specimen: bool = False
    expected_cycles: int | None = None  # by the plan's model, if it has one

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "RunState":
        return replace(cls(**stored), state=State(stored["state"]))

    @staticmethod
    def cycles_of(model: dict[str, Any] | None) -> int | None:
        return model["cycles"] if model and model["end"] != "unknown" else None

    def conclude(self, cycles: int) -> None:
        """A test that is cut short is invalid, until it is resumed."""
        if self.outcome != "failed":
            whole = self.state == State.FINISHED and not self.spoilt
            self.outcome, self.outcome_cycle = "run-out" if whole else "invalid", cycles
