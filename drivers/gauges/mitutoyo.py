"""A Mitutoyo Digimatic serial interface, as on a travelling microscope. A record is `01A+0000.123` and CR."""

import re
from contextlib import ExitStack, closing
from typing import Annotated

from pydantic import Field

from drivers.dialogue import Dialogue
from drivers.errors import BadReadingError
from drivers.links import Serial, open_link
from drivers.options import Options
from drivers.registry import GaugeDriver, Wiring

_LINE = Serial(9600)
_RECORD = re.compile(r"0(\d)A([-+](?=.{8}$)\d*\.?\d+)")
_ERROR = re.compile(r"9\d(\d)")
_DELAY, _PATIENCE, _LISTEN_SECONDS = 0.5, 2.5, 0.2


class Settings(Options):
    channel: Annotated[int, Field(ge=1, le=9)] = Field(
        default=1, description="the interface's channel; records of the others are ignored"
    )
    request: bool = Field(
        default=False,
        description="ask for each reading, and do not wait for the data button. Give the gauge an `every` too",
    )


def _declare(wiring: Wiring) -> tuple[float, float]:
    Settings.read(wiring.options)
    return 1 / _DELAY, _DELAY


class Digimatic:
    def __init__(self, wiring: Wiring) -> None:
        self._settings = Settings.read(wiring.options)
        self.rate, self.delay = _declare(wiring)
        self.identity = f"Mitutoyo interface, channel {self._settings.channel}"
        self._tool = Dialogue(open_link(wiring.address, wiring.line or _LINE, b"\r"), _PATIENCE, "\r", "\r")
        with ExitStack() as undo:
            undo.enter_context(closing(self._tool))
            if self._settings.request:
                self._tool.ask(str(self._settings.channel))
            else:
                self._tool.discard()  # opens the port; a press from before the test is not of this test
            undo.pop_all()

    def read(self) -> float | None:
        tool, channel = self._tool, self._settings.channel
        record = tool.ask(str(channel)) if self._settings.request else tool.listen(_LISTEN_SECONDS)
        if record is None:
            return None
        if error := _ERROR.fullmatch(record):
            raise BadReadingError(f"{tool.address} reports error {error[1]}: is the tool connected, and on?")
        if not (found := _RECORD.fullmatch(record)):
            raise BadReadingError(f"{tool.address} sent {record[:40]!r}, which is no Mitutoyo record")
        return float(found[2]) if int(found[1]) == channel else None

    def close(self) -> None:
        self._tool.close()


DRIVER = GaugeDriver(Digimatic, _declare, Settings)
