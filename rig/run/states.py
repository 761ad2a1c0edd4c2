"""The states of a test, and every way from one to another.

    checked -> armed -> running -> finished
                 ^         |
                 |         +-> held, tripped, stopped
                 +-------------- held, stopped          (a person's yes)

Only `armed` leads to `running`, and only a person's yes leads to `armed`. A trip stays until a person
acknowledges it, which makes it `held`. `interrupted` is never stored: it is how a record reads when it
is in a live state and no process owns it.
"""

from enum import StrEnum


class State(StrEnum):
    CHECKED = "checked"
    ARMED = "armed"
    RUNNING = "running"
    HELD = "held"
    TRIPPED = "tripped"
    STOPPED = "stopped"
    FINISHED = "finished"
    INTERRUPTED = "interrupted"


LIVE = frozenset({State.CHECKED, State.ARMED, State.RUNNING, State.HELD})

_ENDS = {State.TRIPPED, State.STOPPED, State.FINISHED}
_NEXT: dict[State, set[State]] = {
    State.CHECKED: {State.ARMED, State.HELD, *_ENDS},
    State.ARMED: {State.RUNNING, State.HELD, *_ENDS},
    State.RUNNING: {State.HELD, *_ENDS},
    State.HELD: {State.ARMED, State.HELD, *_ENDS},
    State.TRIPPED: {State.TRIPPED, State.HELD, State.FINISHED},
    State.STOPPED: {State.HELD, *_ENDS},
    State.FINISHED: set(),
}


def advance(state: State, to: State) -> State:
    if to not in _NEXT[state]:
        raise RuntimeError(f"a test cannot go from {state} to {to}")
    return to
