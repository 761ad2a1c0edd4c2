"""Runs a test in this process, with all that goes on beside it: signals, the server, outlets, forecast and backups."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rig.record.backup import Backups
from rig.results.forecast import forecasting
from rig.run.board import CommandQueue
from rig.service.outlets import open_outlets
from rig.service.server import serving
from rig.service.session import Session

_MAY_SLEEP = "this computer cannot be kept awake from here: see that its own settings never let it sleep"


def host(session: Session) -> dict[str, Any]:
    """Someone has said yes. Returns the test's last snapshot."""
    file, board, record = session.file, session.board, session.writer.record
    with ExitStack() as stack:
        stack.enter_context(_signals(board.commands))
        if not stack.enter_context(_awake()) and not session.simulated:
            session.loop.engine.log("station", _MAY_SLEEP)
        stack.enter_context(serving(record.path, board))
        stack.enter_context(open_outlets(file, record.path, board))
        if backup := file.station.backup:
            backups = Backups(
                record.path, file.source.path.parent / backup.folder, backup.every, board.commands.warn
            )
            backups.start()
            stack.callback(backups.close)
        with forecasting(record, board):
            session.loop.run()
        return session.close_record()


@contextmanager
def _awake() -> Iterator[bool]:
    """Keep the computer from sleeping. False if its system offers no way."""
    from wakepy import keep

    with keep.running(on_fail="pass") as mode:
        yield bool(mode.active)


@contextmanager
def _signals(commands: CommandQueue) -> Iterator[None]:
    """Ctrl-C and a termination only set a flag, so that they cannot tear a commit or a request."""

    def interrupt(*_: object) -> None:
        commands.interrupted = True

    before = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
            with suppress(AttributeError):  # each system lacks one of them
                number = getattr(signal, name)
                before[number] = signal.signal(number, signal.SIG_IGN if name == "SIGHUP" else interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
