"""What every command shares: where text goes, `--json`, and the exit statuses."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Annotated

import typer

from spectra.errors import InputError

Yes = Annotated[bool, typer.Option("--yes", "-y", help="Put the load on without asking.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]


class Status(IntEnum):
    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    CUT_SHORT = 3


def say(message: str) -> None:
    """Progress and remarks go to standard error, so that standard output holds the result alone."""
    print(message, file=sys.stderr, flush=True)


def result(data: Mapping[str, object], text: str, as_json: bool) -> None:
    """Print a command's result: `data` with `--json`, otherwise `text`."""
    print(json.dumps(data, allow_nan=False) if as_json else text, flush=True)


def confirm(question: str, yes: bool) -> None:
    """Nothing loads the specimen without a person's yes."""
    if not yes:
        print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin is None or sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("not armed, and nothing has moved: answer yes, or give --yes")


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say once that the wait is numba's first compilation."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                say("Compiling the numerical loops. This takes some seconds, the first time only.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
