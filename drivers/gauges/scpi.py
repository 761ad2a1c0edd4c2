"""A SCPI meter (34401A, 34420A, 3446xA) on a force monitor, a clip gauge or a foil crack gauge."""

import statistics
import struct
from contextlib import ExitStack, closing, suppress
from typing import Annotated, Literal

from pydantic import Field

from drivers.dialogue import Dialogue, number
from drivers.errors import BadReadingError, InstrumentError
from drivers.links import Serial, open_link
from drivers.options import Options, Unit
from drivers.registry import GaugeDriver, Wiring

_LINE = Serial(9600, 8, "N", 2)
_MAINS_HERTZ = 50  # the slower of the two
_NPLC_STEPS = (0.02, 0.2, 1, 10, 100)  # the 34401A's. Newer meters have these too
_READING_BYTES = 17
_PATIENCE = 2.0  # s, beyond the time of the measurement


class Settings(Options):
    function: Literal["VOLT", "RES", "FRES"] = Field(
        default="VOLT", description="DC volts, or a resistance with two or four wires"
    )
    range: Annotated[float | None, Unit("voltage"), Field(gt=0)] = Field(
        default=None, description='such as `"10 V"`; automatic by default'
    )
    nplc: Annotated[float, Field(gt=0, le=200)] = Field(
        default=1,
        description="power-line cycles in one sample. Up to 100, it is rounded up to 0.02, 0.2, 1, 10 or 100",
    )
    samples: Annotated[int, Field(ge=1, le=500)] = Field(
        default=1, description="how many samples are averaged into one reading"
    )
    binary: bool = Field(default=False, description="send readings as binary blocks, on a meter that can")


def reading_seconds(nplc: float, wiring: Wiring) -> float:
    """Each reading is integrated twice, for the auto-zero, and then sent."""
    return 2 * nplc / _MAINS_HERTZ + 11 * _READING_BYTES / (wiring.line or _LINE).baud


def _rounded(nplc: float) -> float:
    """A meter takes the next of its own steps up, without a word, and a reading then takes longer."""
    return next((step for step in _NPLC_STEPS if step >= nplc), nplc)


def set_up(meter: Dialogue, commands: list[str]) -> None:
    """A meter ignores a command that it does not know, and says so only when asked."""
    meter.tell("*CLS")
    for command in commands:
        meter.tell(command)
        if not (error := meter.ask("SYST:ERR?")).lstrip("+").startswith("0"):
            raise InstrumentError(f"{meter.address} refused {command!r}: {error}")


def _declare(wiring: Wiring) -> tuple[float, float]:
    settings = Settings.read(wiring.options)
    if settings.range and settings.function != "VOLT":
        raise InstrumentError("option 'range' is for volts; a resistance finds its own range")
    delay = settings.samples * reading_seconds(_rounded(settings.nplc), wiring)
    return 1 / delay, delay


class Meter:
    def __init__(self, wiring: Wiring) -> None:
        self._settings = Settings.read(wiring.options)
        self.rate, self.delay = _declare(wiring)
        self._serial = "::" not in wiring.address or wiring.address.upper().startswith("ASRL")
        self._meter = Dialogue(open_link(wiring.address, wiring.line or _LINE), self.delay + _PATIENCE)
        with ExitStack() as undo:
            undo.enter_context(closing(self._meter))
            if self._serial:
                self._meter.tell("SYST:REM")
            self.identity = self._meter.identify("*IDN?")
            self._set_up()
            undo.pop_all()
        self._failed = False

    def read(self) -> float:
        if self._failed:  # it may have been switched off and on, and so be in local mode with its defaults
            if self._serial:
                self._meter.tell("SYST:REM")
            self._set_up()
        self._failed = True
        value, function = self._measure(), self._settings.function
        if function != "VOLT" and (found := self._meter.ask("FUNC?").strip('"')) != function:
            raise BadReadingError(f"{self._meter.address} measures {found[:20]!r}: has it been reset?")
        self._failed = False
        return value

    def close(self) -> None:
        with suppress(InstrumentError):
            if self._settings.binary:
                self._meter.tell("FORM:DATA ASC")
            if self._serial:
                self._meter.tell("SYST:LOC")
        self._meter.close()

    def _set_up(self) -> None:
        settings = self._settings
        function = "VOLT:DC" if settings.function == "VOLT" else settings.function
        commands = [
            f'FUNC "{function}"',
            f"{function}:RANG {settings.range:g}" if settings.range else f"{function}:RANG:AUTO ON",
            f"{function}:NPLC {_rounded(settings.nplc):g}",
            f"SAMP:COUN {settings.samples}",
            "TRIG:SOUR IMM",
        ]
        set_up(self._meter, commands + ["FORM:DATA REAL,64", "FORM:BORD NORM"] * settings.binary)

    def _measure(self) -> float:
        meter, count = self._meter, self._settings.samples
        values: list[str] | list[float]
        if self._settings.binary:
            block = meter.ask_block("READ?", 8 * count)
            values = list(struct.unpack_from(f">{len(block) // 8}d", block))
        else:
            values = meter.ask("READ?").split(",")
        if len(values) != count:
            raise BadReadingError(
                f"{meter.address} gave {len(values)} readings for {count}: has it been reset?"
            )
        return statistics.fmean(number(value, meter.address) for value in values)


DRIVER = GaugeDriver(Meter, _declare, Settings)
