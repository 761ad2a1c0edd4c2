"""Takes commands for a running test over loopback: one line of JSON each way, with a token."""

import hmac
import json
import os
import secrets
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rig.run.board import StatusBoard
from rig.run.person import LONGEST_NAME
from rig.service.client import ANSWER_SECONDS, address_file

_LONGEST_REQUEST = 1 << 16
# A frozen process finds old requests in its socket when it wakes. Those that add load are refused.
_LOADING, _FRESH_SECONDS = ("continue", "acknowledge", "frequency"), 10.0


class _Server(socketserver.ThreadingTCPServer):
    request_queue_size = 32

    def __init__(self, board: StatusBoard) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.board, self.token = board, secrets.token_hex(16)

    def answer(self, line: bytes) -> dict[str, Any]:
        try:
            request = json.loads(line)
            token, name, arguments = request["token"], request["command"], dict(request.get("arguments", {}))
            trusted = hmac.compare_digest(token.encode(), self.token.encode())
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return {"error": "the request is not understood", "snapshot": None}
        if not trusted:
            return {"error": "the token is wrong", "snapshot": None}
        refusal = None
        if (
            name in _LOADING
            and isinstance(sent := request.get("time"), int | float)
            and sent < time.time() - _FRESH_SECONDS
        ):
            refusal = "the command waited too long: give it again"
        elif name != "status":
            by, person = str(request.get("by", "program"))[:40], str(request.get("person", ""))[:LONGEST_NAME]
            answer = self.board.commands.submit(str(name), by, person, **arguments)
            try:
                refusal = answer.result(ANSWER_SECONDS)
            except TimeoutError:  # a command must never act long after whoever gave it has gone
                refusal = (
                    "the test is busy, and has not taken the command" if answer.cancel() else answer.result()
                )
        return {"error": refusal, "snapshot": self.board.snapshot}


class _Handler(socketserver.StreamRequestHandler):
    timeout = 2
    server: _Server

    def handle(self) -> None:
        with suppress(OSError):
            reply = self.server.answer(self.rfile.readline(_LONGEST_REQUEST))
            self.wfile.write(json.dumps(reply).encode() + b"\n")


@contextmanager
def serving(record: Path, board: StatusBoard) -> Iterator[None]:
    """The caller owns the record, and so its address file."""
    path = address_file(record)
    with _Server(board) as server:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
            json.dump({"port": server.server_address[1], "token": server.token, "pid": os.getpid()}, file)
        threading.Thread(target=server.serve_forever, args=(0.05,), name="service", daemon=True).start()
        try:
            yield
        finally:
            path.unlink(missing_ok=True)
            server.shutdown()
            while command := board.commands.take():
                if (answer := command.answer).set_running_or_notify_cancel():
                    answer.set_result("the test has ended")
