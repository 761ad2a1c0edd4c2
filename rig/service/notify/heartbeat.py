"""A request at intervals, so that a monitor elsewhere notices when they stop."""

import base64
import http.client
import threading
import urllib.error
import urllib.request
from urllib.parse import unquote, urlsplit

from rig.run.board import StatusBoard
from rig.service.alarms import Complaints
from spectra.errors import InputError

_PATIENCE_SECONDS = 10.0


class Heartbeat:
    def __init__(self, url: str, every: float) -> None:
        """The URL is a secret, and appears in no error."""
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not url.isascii() or not url.isprintable() or " " in url:
            raise InputError("is not an http:// or https:// URL")
        login, _, host = parts.netloc.rpartition("@")
        self._url, self._every = parts._replace(netloc=host).geturl(), every
        self._login = login and f"Basic {base64.b64encode(unquote(login).encode()).decode()}"

    def beat(self) -> str | None:
        """Returns why it failed."""
        request = urllib.request.Request(self._url, headers={"User-Agent": "fatigue-rig"})
        if self._login:
            request.add_unredirected_header("Authorization", self._login)
        try:
            urllib.request.urlopen(request, timeout=_PATIENCE_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            return f"HTTP status {error.code}"
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            return getattr(cause, "strerror", None) or type(cause).__name__
        return None

    def keep(self, board: StatusBoard, closing: threading.Event) -> None:
        """It beats only while the runner renews its snapshot: a test that hangs must fall silent too."""
        complaints, last = Complaints(board.commands.warn), None
        while not closing.is_set():
            if board.snapshot is not last:
                last = board.snapshot
                if fault := self.beat():
                    complaints.failed(f"the heartbeat failed: {fault}")
                else:
                    complaints.mended()
            closing.wait(self._every)
