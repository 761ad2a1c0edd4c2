"""What the engine asks of a gauge that has a link of its own."""

from typing import Protocol

__all__ = ["Gauge"]


class Gauge(Protocol):
    """An instrument that gives one number at a time, in its own unit."""

    identity: str
    #: Readings a second, at best.
    rate: float
    #: Seconds from asking to the answer: the reading may be of any moment in that time.
    delay: float

    def read(self) -> float | None:
        """One reading, in the instrument's own unit. It may block, since each gauge has its own thread.

        A gauge that speaks only when a person presses its button returns None when it has nothing new.
        Raises `BadReadingError` for an overload or nonsense, and `LinkError` for silence.
        """

    def close(self) -> None: ...
