"""The events that someone who is not in the lab must hear of."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

from rig.engine.entries import Event
from rig.station.outlet_settings import Occasion

_QUIET_SECONDS = 600.0


def occasion_of(event: Event) -> Occasion | None:
    state = event.data.get("state")
    if event.kind != "state":
        return None
    if state == "tripped":
        return "trip"
    if state in ("finished", "stopped", "interrupted"):
        return "end"
    if state != "held" or event.data.get("passing"):
        return None
    return "operator" if event.data.get("for_operator") else "hold"


def breakdown(snapshot: dict[str, Any], error: BaseException) -> Event:
    """For a process that leaves by an error, and so has recorded no end."""
    message = f"interrupted: its process ended with an error ({type(error).__name__})"
    return Event(
        time.time(), snapshot["points"], snapshot["cycles"], "state", message, {"state": "interrupted"}
    )


class Complaints:
    """Reports an outlet's failure when it begins, and no more than once in ten minutes if it comes and goes."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._failing, self._last = warn, False, -math.inf

    def failed(self, message: str, closing: bool = False) -> None:
        if closing:  # the record is sealed
            logging.getLogger("rig").warning(message)
        elif not self._failing and time.monotonic() - self._last > _QUIET_SECONDS:
            self._failing, self._last = True, time.monotonic()
            self._warn(message)

    def mended(self) -> None:
        self._failing = False
