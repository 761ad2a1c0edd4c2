"""Direct-current potential drop: a Keithley 2182A nanovoltmeter, and a current source that it reverses.

Channel 1 is across the crack, and channel 2 on a reference probe. A reading is their ratio, which does not
depend on the current or the specimen's temperature. Each is taken forward, reverse and forward again, which
cancels a thermal voltage and its drift.
"""

import time
from contextlib import ExitStack, closing, suppress
from typing import Annotated

from pydantic import AfterValidator, Field

from drivers.dialogue import Dialogue, number
from drivers.errors import BadReadingError, InstrumentError
from drivers.gauges.scpi import reading_seconds, set_up
from drivers.links import Serial, open_link
from drivers.options import Options, Unit
from drivers.registry import GaugeDriver, Wiring

_LINE = Serial(9600)
_PATIENCE = 2.0  # s
_LEAST_VOLTS = 1e-6  # a smaller answer to the reversal means that no current flows


def _plain(command: str) -> str:
    if not command.isascii():
        raise ValueError(f"holds {max(command)!r}, which is not ASCII")
    return command


Command = Annotated[str, AfterValidator(_plain)]


class Settings(Options):
    source: Annotated[str, Field(min_length=1)] = Field(
        description="the address of a bipolar current source, which must answer `*IDN?` and `*OPC?`"
    )
    source_baud: Annotated[int, Field(gt=0)] = Field(default=9600, description="the speed of its serial line")
    amperes: Annotated[float, Field(gt=0, le=100)] = Field(description="the current, in A")
    forward: Command = Field(
        default=":SOUR:CURR {amperes}",
        description="the command that sets the current. Change it for a supply with a reversing relay",
    )
    reverse: Command = Field(default=":SOUR:CURR -{amperes}", description="the command that reverses it")
    on: Command = Field(default=":OUTP ON", description="the command that switches the source on")
    off: Command = Field(default=":OUTP OFF", description="the command that switches it off")
    settle: Annotated[float, Unit("time"), Field(ge=0, le=60)] = Field(
        default=0.1, description="the wait after each reversal"
    )
    nplc: Annotated[float, Field(ge=0.01, le=50)] = Field(
        default=1, description="power-line cycles in one sample"
    )
    reference: bool = Field(default=True, description="`false` if there is no reference probe")


def _declare(wiring: Wiring) -> tuple[float, float]:
    settings = Settings.read(wiring.options)
    delay = 3 * (settings.settle + (1 + settings.reference) * reading_seconds(settings.nplc, wiring))
    return 1 / delay, delay


class PotentialDrop:
    def __init__(self, wiring: Wiring) -> None:
        settings = self._settings = Settings.read(wiring.options)
        self.rate, self.delay = _declare(wiring)
        self._channels = (1, 2) if settings.reference else (1,)
        with ExitStack() as undo:
            # On its serial port the 2182A ends a line with CR as delivered; on GPIB, with LF.
            end = "\n" if wiring.address.upper().startswith(("GPIB", "TCPIP")) else "\r"
            link = open_link(wiring.address, wiring.line or _LINE, end.encode())
            timeout = reading_seconds(settings.nplc, wiring) + _PATIENCE
            self._meter = undo.enter_context(closing(Dialogue(link, timeout, end, end)))
            link = open_link(settings.source, Serial(settings.source_baud))
            self._source = undo.enter_context(closing(Dialogue(link, _PATIENCE)))
            self.identity = f"{self._meter.identify('*IDN?')}; source {self._source.identify('*IDN?')}"
            commands = ["*RST"]
            for channel in self._channels:
                commands += [
                    f":SENS:CHAN {channel}",
                    ":SENS:FUNC 'VOLT'",
                    f":SENS:VOLT:NPLC {settings.nplc:g}",
                ]
            set_up(self._meter, commands)
            undo.pop_all()
        self._flowing = False

    def read(self) -> float:
        settings = self._settings
        try:
            first, back, last = map(self._probes, (settings.forward, settings.reverse, settings.forward))
        except InstrumentError:
            self._flowing = False  # the source may have been switched off and on
            raise
        volts = [(a - 2 * b + c) / 4 for a, b, c in zip(first, back, last, strict=True)]
        if min(map(abs, volts)) < _LEAST_VOLTS:
            self._flowing = False
            raise BadReadingError(
                f"{self._meter.address} does not follow the current's reversal: is a lead off, or the source?"
            )
        return volts[0] / volts[1] if settings.reference else volts[0]

    def close(self) -> None:
        with suppress(InstrumentError):
            self._source.tell(self._settings.off)
            self._source.ask("*OPC?")
        self._source.close()
        self._meter.close()

    def _probes(self, polarity: str) -> list[float]:
        self._source.tell(polarity.replace("{amperes}", f"{self._settings.amperes:g}"))
        if not self._flowing:  # and it stays on, so that the specimen's temperature is steady
            self._source.tell(self._settings.on)
            self._flowing = True
        self._source.ask("*OPC?")
        time.sleep(self._settings.settle)
        volts = []
        for channel in self._channels:
            self._meter.tell(f":SENS:CHAN {channel}")
            volts.append(number(self._meter.ask(":READ?"), self._meter.address))
        return volts


DRIVER = GaugeDriver(PotentialDrop, _declare, Settings)
