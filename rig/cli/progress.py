"""A progress bar and the events of a test that runs in this process, on standard error."""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from rig.run.board import StatusBoard
from rig.service.wording import crack_text

_LINE_SECONDS = 60.0  # between two lines of progress in a log
_STEP_LINES = 40  # a repeated group would otherwise fill the log


def _line(snapshot: dict[str, Any]) -> str:
    crack = crack_text(snapshot, "  a ")
    return f"{'SIMULATED ' * snapshot['simulated']}{snapshot['state']}  {snapshot['cycles']:,} cycles{crack}"


@contextmanager
def showing_progress(board: StatusBoard) -> Iterator[None]:
    """From a thread of its own, so that a terminal that stops reading cannot stall the test."""
    console, events, closing = (
        Console(stderr=True, highlight=False, markup=False),
        board.listen(),
        threading.Event(),
    )
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())

    def show() -> None:
        logged, steps, last = time.monotonic(), 0, False
        bar = Progress(
            *columns,
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        with suppress(OSError, SystemExit), bar:
            task = bar.add_task("", total=1.0)
            while not last:
                last = closing.wait(0.1)
                with suppress(queue.Empty):
                    while event := events.get_nowait():
                        steps += event.kind == "step"
                        if event.kind != "flush" and (event.kind != "step" or steps <= _STEP_LINES):
                            console.print(f"{event.cycles:>11,}  {event.message}", soft_wrap=True)
                snapshot = board.snapshot
                bar.update(
                    task, completed=snapshot["fraction"] or 0, description=_line(snapshot), refresh=True
                )
                if not console.is_terminal and time.monotonic() - logged > _LINE_SECONDS:
                    console.print(_line(snapshot), soft_wrap=True)
                    logged = time.monotonic()

    thread = threading.Thread(target=show, name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        thread.join(timeout=2)
