"""Any instrument that gives a number in a line of text, described by the station file alone."""

import re
from contextlib import ExitStack, closing
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from drivers.dialogue import NUMBER, Dialogue, number
from drivers.errors import BadReadingError, InstrumentError, LinkError
from drivers.links import Serial, open_link
from drivers.options import Options, Unit
from drivers.registry import GaugeDriver, Wiring

_LISTEN_SECONDS = 0.2


def _one_group(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"is no regular expression: {error}") from None
    if groups != 1:
        raise ValueError(r"needs one group in brackets around the number, such as 'T=(\S+) C'")
    return pattern


def _one_byte_each(text: str) -> str:
    if max(text) > "\xff":
        raise ValueError(f"holds {max(text)!r}, which cannot be sent as one byte")
    return text


Text = Annotated[str, Field(min_length=1), AfterValidator(_one_byte_each)]


class Settings(Options):
    query: Text | None = Field(
        default=None,
        description="asks for one reading, and must be safe to repeat. Without it, each line that comes is "
        "a reading",
    )
    streams: bool = Field(
        default=False,
        description="with no `query`: the instrument sends all the time, so a fresh, whole line is taken",
    )
    identify: Text | None = Field(
        default=None, description="a query whose answer never changes. The answer goes into the record"
    )
    setup: list[Text] = Field(
        default_factory=list,
        description="commands that are sent once. A line that comes within `delay` of each is dropped",
    )
    send_end: Annotated[str, Field(pattern=r"^[\x00-\xff]*$")] = Field(
        default="\r\n", description="ends each command"
    )
    reply_end: Text = Field(default="\n", description="ends each reply")
    pattern: Annotated[str, AfterValidator(_one_group)] = Field(
        default=f"^({NUMBER})$",
        description="a regular expression with one group around the number. The default takes a bare number",
    )
    decimal: Literal[".", ","] = Field(default=".", description="the decimal mark")
    overload: Annotated[float | None, Field(gt=0)] = Field(
        default=None, description="a reading of this size or more is an overload. 9.9E37 always is"
    )
    delay: Annotated[float, Unit("time"), Field(gt=0)] = Field(
        default=0.1, description="how long a reading takes"
    )
    timeout: Annotated[float, Unit("time"), Field(gt=0, le=120)] = Field(
        default=2.0, description="how long to wait for the whole reply"
    )


def _declare(wiring: Wiring) -> tuple[float, float]:
    settings = Settings.read(wiring.options)
    if settings.query and settings.streams:
        raise InstrumentError("give option 'query' or 'streams', not both")
    if settings.timeout <= settings.delay:
        raise InstrumentError("option 'timeout' must be longer than 'delay'")
    return 1 / settings.delay, settings.delay


class AsciiGauge:
    def __init__(self, wiring: Wiring) -> None:
        settings = self._settings = Settings.read(wiring.options)
        self.rate, self.delay = _declare(wiring)
        link = open_link(wiring.address, wiring.line or Serial(9600), settings.reply_end.encode("latin-1"))
        talk = self._talk = Dialogue(link, settings.timeout, settings.send_end, settings.reply_end)
        with ExitStack() as undo:
            undo.enter_context(closing(talk))
            for command in settings.setup:
                talk.tell(command)
                talk.listen(settings.delay)  # an "OK" would pass for the answer to the next query
            self.identity = talk.identify(settings.identify) if settings.identify else "ASCII instrument"
            if settings.query or settings.streams:
                self._line()
            else:
                talk.discard()
            undo.pop_all()

    def read(self) -> float | None:
        settings, address = self._settings, self._talk.address
        if (line := self._line()) is None:
            return None
        plain = (
            line.replace(",", ".")
            if settings.decimal == "," and "pattern" not in settings.model_fields_set
            else line
        )
        if not (found := re.search(settings.pattern, plain)):
            raise BadReadingError(f"{address} answered {line[:40]!r}, which does not fit option 'pattern'")
        value = number((found[1] or "").replace(settings.decimal, "."), address)
        if settings.overload and abs(value) >= settings.overload:
            raise BadReadingError(f"{address} is overloaded: it answered {line[:40]!r}")
        return value

    def close(self) -> None:
        self._talk.close()

    def _line(self) -> str | None:
        talk, settings = self._talk, self._settings
        if settings.query:
            return talk.ask(settings.query)
        if not settings.streams:
            return talk.listen(_LISTEN_SECONDS)
        talk.discard()
        talk.listen(talk.timeout)  # it may lack its beginning, and was measured before we asked
        if (line := talk.listen(talk.timeout)) is None:
            raise LinkError(f"{talk.address}: no whole line within {talk.timeout:.3g} s")
        return line


DRIVER = GaugeDriver(AsciiGauge, _declare, Settings)
