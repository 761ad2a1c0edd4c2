"""Time and threads, as an object. A test can hand in another, and run a whole fatigue test on virtual time."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class Clock:
    """The computer's own."""

    def now(self) -> float:
        """Seconds from any start. It never goes back."""
        return time.monotonic()

    def utc(self) -> float:
        """Seconds since 1970."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def wait(self, event: threading.Event, seconds: float) -> bool:
        """Sleep until `event` is set, but no longer than `seconds`. Returns whether it is set."""
        return event.wait(seconds)

    def start(self, job: Callable[[], T], name: str) -> Future[T]:
        """Do `job` beside the caller."""
        outcome: Future[T] = Future()

        def work() -> None:
            try:
                outcome.set_result(job())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name=name, daemon=True).start()
        return outcome


REAL_TIME = Clock()
