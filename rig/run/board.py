"""Where the loop meets everyone else: snapshots and events go out, and commands come in."""

import contextlib
import queue
import threading
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from rig.engine.entries import Event

_BACKLOG = 1000


@dataclass
class Command:
    name: str
    arguments: dict[str, Any]
    by: str  # who asked, for the record: "command line", "dashboard", "mqtt"
    person: str = ""  # the one behind it, where that is known
    #: None once it is accepted, or why it is refused.
    answer: Future[str | None] = field(default_factory=Future)


class CommandQueue:
    """Safe from any thread."""

    def __init__(self) -> None:
        #: Set by Ctrl-C or a termination signal: park the load and leave.
        self.interrupted = False
        #: Set while commands wait.
        self.arrived = threading.Event()
        self._waiting: deque[Command] = deque()

    def submit(self, name: str, by: str, person: str = "", /, **arguments: Any) -> Future[str | None]:
        """The loop skips a command whose future has been cancelled."""
        command = Command(name, arguments, by, person)
        self._waiting.append(command)
        self.arrived.set()
        return command.answer

    def warn(self, message: str) -> None:
        """Put a warning in the record."""
        self.submit("warning", "service", text=message)

    def take(self) -> Command | None:
        if self.arrived.is_set():
            self.arrived.clear()
        command = self._waiting.popleft() if self._waiting else None
        if self._waiting:
            self.arrived.set()
        return command

    @property
    def stop_wanted(self) -> bool:
        """Whether someone wants the load off, so that no long wait may stand in the way."""
        return self.interrupted or any(
            c.name == "stop" and not c.answer.cancelled() for c in list(self._waiting)
        )


class StatusBoard:
    """Safe from any thread. The loop never waits here."""

    def __init__(self) -> None:
        #: Replaced whole and never changed. docs/reference/service-protocol.md lists its keys.
        self.snapshot: dict[str, Any] = {}
        #: Goes into each snapshot. Set by whatever forecasts the end of the test.
        self.forecast: dict[str, float] | None = None
        self.commands = CommandQueue()
        self._listeners: list[queue.Queue[Event]] = []

    def listen(self) -> "queue.Queue[Event]":
        """Every event from now on. A listener that falls far behind loses the oldest."""
        listener: queue.Queue[Event] = queue.Queue(_BACKLOG)
        self._listeners = [*self._listeners, listener]
        return listener

    def announce(self, event: Event) -> None:
        for listener in self._listeners:
            if listener.full():
                with contextlib.suppress(queue.Empty):
                    listener.get_nowait()
            listener.put_nowait(event)
