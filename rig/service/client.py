"""Reaches the running test that owns a record. No numerical library: `rig stop` acts at once."""

import hashlib
import json
import os
import socket
import time
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from rig.run.person import person_here
from spectra.errors import InputError

__all__ = ["NotRunningError", "ask", "status"]

#: How long the service waits for the test to take a command, before it withdraws it.
ANSWER_SECONDS = 30.0
#: A running test renews its snapshot many times a second. One that is older than this is stale.
STALE_SECONDS = 3.0


class NotRunningError(InputError):
    """No live test owns the record."""


def address_file(record: Path) -> Path:
    """Holds the port and the token. It is in the user's own folder, and only they can read it."""
    name = hashlib.sha256(os.fsencode(os.path.normcase(record.resolve()))).hexdigest()[:24]
    return user_state_path("fatigue-rig") / f"service-{name}.json"


def ask(record: Path, command: str, by: str = "program", /, **arguments: Any) -> dict[str, Any]:
    """Send one command, and return the test's snapshot. A refusal is an `InputError`."""
    try:
        address = json.loads(address_file(record).read_text(encoding="utf-8"))
        request = {
            "token": address["token"],
            "command": command,
            "by": by,
            "person": person_here(),
            "arguments": arguments,
            "time": time.time(),
        }
        with socket.create_connection(("127.0.0.1", address["port"]), timeout=2) as connection:
            connection.settimeout(2 if command == "status" else ANSWER_SECONDS + 5)
            connection.sendall(json.dumps(request).encode() + b"\n")
            reply = json.loads(connection.makefile("rb").readline())
        refusal, snapshot = reply["error"], reply["snapshot"]
    except (OSError, ValueError, KeyError, TypeError):
        raise NotRunningError("no running test answers for this record", record) from None
    if snapshot is None:  # the port has gone to another test
        raise NotRunningError(f"no running test answers for this record: {refusal}", record)
    if refusal:
        raise InputError(refusal, record)
    return dict(snapshot)


def status(record: Path) -> dict[str, Any]:
    """The live snapshot, or else the record's last. `live` says which."""
    try:
        return ask(record, "status") | {"live": True}
    except NotRunningError:
        from rig.record.file import read_summary

        return read_summary(record) | {"live": False}
