"""Questions and answers in lines of text, over any link.

An answer carries no number, so only its order ties it to its question. After a time-out an answer is owed.
Nothing is believed again until a probe has flushed out all that is owed.
"""

import re

from drivers.errors import BadReadingError, LinkError
from drivers.links import Link

__all__ = ["NUMBER", "Dialogue", "number"]

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OVERLOAD = 9e37  # SCPI writes an overload as 9.9E37, and "not a number" as 9.91E37
_LONGEST = 1 << 22  # bytes
_MOST_STRAY_LINES = 100


def number(text: str | float, address: str) -> float:
    """A reading. Raises `BadReadingError` for an overload, or for text that is no number.

    It is in the instrument's own unit.
    """
    if isinstance(text, str) and not re.fullmatch(NUMBER, text.strip()):
        raise BadReadingError(f"{address} answered {text[:40]!r}, which is no number")
    if not abs(value := float(text)) < _OVERLOAD:
        raise BadReadingError(f"{address} is overloaded: is its range too low, or its input open?")
    return value


class Dialogue:
    """Lines of text to and from an instrument. Each reply has one deadline, `timeout` s after its query."""

    def __init__(
        self, link: Link, timeout: float, send_end: str = "\n", reply_end: str = "\n", terse: bool = False
    ) -> None:
        """A `terse` instrument never speaks unasked, so no time is spent looking for that."""
        self.address, self.timeout = link.address, timeout
        self._link, self._terse = link, terse or not link.streams
        self._send_end, self._reply_end = send_end.encode("latin-1"), reply_end.encode("latin-1")
        self._heard, self._owed = bytearray(), 0
        self._probe: tuple[str, str] | None = None

    def identify(self, query: str) -> str:
        """Prove the link by a query whose answer never changes. It then serves to get back in step."""
        self._probe = (query, self.ask(query))
        return self._probe[1]

    def tell(self, command: str) -> None:
        self._link.write(command.encode("latin-1") + self._send_end)

    def ask(self, query: str) -> str:
        """The whole answer within the time-out, or `LinkError`. The query must be safe to repeat."""
        answer = self._line(self._put(query))
        if answer is None:
            raise self._silence(query)
        self._owed = 0
        return answer

    def ask_block(self, query: str, size: int = 0) -> bytes:
        """An IEEE 488.2 block (#, a digit, that many digits of length, the bytes), which may hold any byte.

        A block that begins with #0 gives no length. It ends at the first end of line after `size` bytes.
        """
        deadline, heard = self._put(query, in_lines=False), self._heard
        while True:
            head = re.match(rb"#(\d)(\d*)", heard)
            if head and len(head[2]) >= int(head[1]):
                start = 2 + int(head[1])
                stop = start + int(heard[2:start] or size)
                if (end := heard.find(self._reply_end, stop)) >= 0:
                    block = bytes(heard[start : stop if size or start > 2 else end])
                    del heard[: end + len(self._reply_end)]
                    self._owed = 0
                    return block
            elif self._reply_end in heard:
                raise BadReadingError(
                    f"{self.address} answered {bytes(heard[:20])!r}, which is no binary block"
                )
            if not self._fill(deadline):
                raise self._silence(query)

    def listen(self, seconds: float) -> str | None:
        """The next line that the instrument sends by itself. A line that is not yet whole is kept."""
        return self._line(self._link.clock.now() + seconds)

    def discard(self) -> bool:
        """Forget the whole lines that have come. True if another has begun."""
        deadline = self._link.clock.now() + self.timeout
        while self._link.clock.now() < deadline and (data := self._link.read(0)):
            self._heard += data
        if (end := self._heard.rfind(self._reply_end)) >= 0:
            del self._heard[: end + len(self._reply_end)]
        return bool(self._heard.strip())

    def lose_step(self) -> None:
        """The last answer made no sense, so it may have been another question's."""
        self._owed += 1

    def close(self) -> None:
        self._link.close()

    def _put(self, query: str, in_lines: bool = True) -> float:
        if not self._owed and (bool(self._heard.strip()) if self._terse else self.discard()):
            self._owed = 1
        if self._owed:
            self._recover(query, in_lines)
        self._heard.clear()
        self._owed = 1
        self.tell(query)
        return self._link.clock.now() + self.timeout

    def _recover(self, query: str, in_lines: bool) -> None:
        """Answers keep their order, so the probe's comes last. One that stays away for a whole time-out is lost."""
        probe, expected = self._probe or (query, "")
        self._owed += 1
        self.tell(probe)
        answered = False
        for _ in range(self._owed + _MOST_STRAY_LINES):
            if (line := self.listen(self.timeout)) is None:
                break
            self._owed, answered = max(self._owed - 1, 1 - line.endswith(expected)), line.endswith(expected)
            if not self._owed and in_lines:  # a binary block may look like any number of lines
                return
        if not answered or self._heard.strip() or line is not None:
            self._owed = max(self._owed, 1)
            raise self._silence(probe)

    def _line(self, deadline: float) -> str | None:
        while True:
            while (end := self._heard.find(self._reply_end)) < 0:
                if not self._fill(deadline):
                    return None
            line = self._heard[:end].decode("latin-1").strip()
            del self._heard[: end + len(self._reply_end)]
            if line:
                return line

    def _fill(self, deadline: float) -> bool:
        left = deadline - self._link.clock.now()
        if len(self._heard) > _LONGEST:
            self._heard[:] = b"?"  # still a line that has begun, and one that is no number
        data = self._link.read(left) if left > 0 else b""
        self._heard += data
        if data and self._link.ended and not self._heard.endswith(self._reply_end):
            self._heard += self._reply_end
        return bool(data)

    def _silence(self, query: str) -> LinkError:
        cut = f"; it sent {bytes(self._heard[:20])!r} and no end of line" if self._heard.strip() else ""
        return LinkError(f"{self.address}: no answer to {query!r} within {self.timeout:.3g} s{cut}")
