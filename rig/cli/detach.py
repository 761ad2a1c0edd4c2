"""A test that outlives its terminal: it runs in a process of its own, and this one shows the dashboard."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rig.cli.children import apart, rig_command
from rig.cli.output import Status, say
from rig.service import client
from spectra.errors import InputError

_CLOSING_SECONDS = 60.0  # for a test that has ended to unload, seal its record and send its messages


def has_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())


def flags_of(**options: object) -> list[object]:
    """Options as they are written on a command line, to hand on to the service."""
    flags: list[object] = []
    for name, value in options.items():
        for item in value if isinstance(value, list) else [value]:
            if item is not None and item is not False:
                flag = f"--{name.replace('_', '-')}"
                flags += [flag] if item is True else [flag, item]
    return flags


def serve_and_watch(record: Path, arguments: list[object], close_at_end: bool = False) -> dict[str, Any]:
    """Run `rig ARGUMENTS` as the service, for which the yes has been given. Returns its last snapshot."""
    from rig.dashboard import show

    log = record.with_name(f"{record.name}.log")
    with log.open("ab") as file:
        start = file.tell()
        command = rig_command(*arguments, "--service", "--yes")
        service = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **apart())
    say(f"Starting the test. Its log is {log}.")
    try:
        _wait_for_service(service, record, log, start)
    except KeyboardInterrupt:  # whoever breaks off the start does not expect the load to go on after all
        try:
            client.ask(record, "stop", "command line")
        except InputError:
            service.terminate()
        service.wait()
        raise
    show(record, close_at_end=close_at_end)
    if client.status(record)["state"] in ("finished", "stopped"):
        with suppress(subprocess.TimeoutExpired):
            service.wait(_CLOSING_SECONDS)
    snapshot = client.status(record)
    if snapshot["live"] and snapshot["state"] != "finished":
        say(f"The test is not ended. `rig watch {record}` shows it again, and `rig stop {record}` ends it.")
    return snapshot


def _wait_for_service(service: "subprocess.Popen[bytes]", record: Path, log: Path, start: int) -> None:
    """Meanwhile, pass on what it says of a wait or of the station."""
    import rig.dashboard.app  # noqa: F401  (loads while the service does)

    said = 0
    while True:
        status = service.poll()
        with log.open("rb") as file:
            file.seek(start)
            *lines, _ = file.read().decode(errors="replace").replace("\r", "").split("\n")
        for line in lines[said:]:
            if line.startswith(("Compiling", "Starting", "note:")):
                say(line)
        said = len(lines)
        if status in (Status.DONE, Status.CUT_SHORT):
            return
        if status is not None:
            _, found, cause = "\n".join(["", *lines]).rpartition("\nerror: ")
            raise InputError(cause if found else f"the test's process ended with status {status}: see {log}")
        with suppress(client.NotRunningError):
            client.ask(record, "status")
            return
        time.sleep(0.05)
