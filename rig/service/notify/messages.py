"""Mail and chat, through apprise. A URL holds a password or a token, so none is ever shown."""

import platform
import queue
import threading
import time
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import apprise

from rig.engine.entries import Event
from rig.run.board import StatusBoard
from rig.service.alarms import Complaints, occasion_of
from rig.service.wording import crack_text, printable
from rig.station.outlet_settings import Occasion
from spectra.errors import InputError

_POLL_SECONDS = 0.1
_FIRST_RETRY, _LAST_RETRY = 1.0, 300.0  # seconds; the wait doubles
_CLOSING_TRIES = 3
_BACKLOG = 20
_TYPES = {"trip": "failure", "hold": "warning", "operator": "warning"}


class Message(NamedTuple):
    title: str
    body: str
    type: str = "info"


def message_of(event: Event, snapshot: dict[str, Any], record: Path) -> Message:
    occasion, state = occasion_of(event), event.data["state"]
    mark = "SIMULATED " * snapshot["simulated"]
    where = f" on {snapshot['station']}" if snapshot["station"] else ""
    what = "waits for the operator" if occasion == "operator" else state
    lines = [
        f"{mark}{event.message}",
        f"{event.cycles:,} cycles{crack_text(snapshot)}",
        f"specimen {snapshot['specimen']}" + (f": {snapshot['name']}" if snapshot["name"] else ""),
        f"{datetime.fromtimestamp(event.time).astimezone():%Y-%m-%d %H:%M:%S %z} on {platform.node()}",
        f"record: {record.resolve()}",
    ]
    kind = "success" if state == "finished" else _TYPES.get(str(occasion), "warning")
    title = printable(f"{mark}{snapshot['specimen']}{where}: {what}")
    return Message(title, "\n".join(map(printable, lines)), kind)


class Recipient:
    def __init__(self, url: str, number: int) -> None:
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
        if not self._apprise.add(url):
            raise InputError(f"URL {number} is none that apprise knows, such as mailtos://user:password@host")
        self.name = f"URL {number} ({next(iter(self._apprise)).service_name})"

    def send(self, message: Message) -> bool:
        try:
            return bool(self._apprise.notify(message.body, message.title, message.type, body_format="text"))
        except Exception:  # from any of a hundred plug-ins; its text may hold the URL
            return False


def recipients(texts: list[str]) -> list[Recipient]:
    """A text may hold several URLs, one a line."""
    urls = [line.strip() for text in texts for line in text.splitlines() or [""]]
    return [Recipient(url, n) for n, url in enumerate((u for u in urls if u or len(urls) == 1), 1)]


class Outbox:
    """One recipient's messages, so that a server that hangs delays no other. What fails is tried again."""

    def __init__(
        self,
        recipient: Recipient,
        board: StatusBoard,
        record: Path,
        on: Collection[Occasion],
        closing: threading.Event,
    ) -> None:
        self._recipient, self._board, self._record, self._on, self._closing = (
            recipient,
            board,
            record,
            on,
            closing,
        )
        self._events, self._complaints = board.listen(), Complaints(board.commands.warn)
        self._waiting: deque[Message] = deque(maxlen=_BACKLOG)

    def run(self) -> None:
        wait, due = _FIRST_RETRY, 0.0
        while not self._closing.wait(_POLL_SECONDS):
            if not self._collect() and not (self._waiting and time.monotonic() > due):
                continue
            if self._send():
                wait = _FIRST_RETRY
                self._complaints.mended()
            else:
                due, wait = time.monotonic() + wait, min(2 * wait, _LAST_RETRY)
                self._complaints.failed(
                    f"a message to {self._recipient.name} failed, and will be tried again"
                )
        self._collect()
        for tried in range(_CLOSING_TRIES):
            time.sleep(tried * _FIRST_RETRY / 2)
            if self._send():
                return
        self._complaints.failed(f"the last message to {self._recipient.name} could not be sent", closing=True)

    def _collect(self) -> bool:
        news = False
        with suppress(queue.Empty):
            while True:
                if occasion_of(event := self._events.get_nowait()) in self._on:
                    self._waiting.append(message_of(event, self._board.snapshot, self._record))
                    news = True
        return news

    def _send(self) -> bool:
        """A message that is refused does not keep back those after it."""
        for _ in range(len(self._waiting)):
            if not self._recipient.send(message := self._waiting.popleft()):
                self._waiting.append(message)
        return not self._waiting
