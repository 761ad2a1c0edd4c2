"""The `rig` command.

A command's module imports its heavy libraries inside the command, because `rig stop` must act at once.
"""

import gc
import io
import json
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from drivers.errors import InstrumentError
from rig.cli import (
    check,
    control,
    examples,
    instruments,
    lab,
    life,
    records,
    reduce,
    report,
    resume,
    run,
    series,
    simulate,
    spectrum,
)
from rig.cli.output import Status, say
from rig.run import person
from spectra.errors import InputError

app = typer.Typer(
    help="The open controller for fatigue tests.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": examples.demo,
    "init": examples.init,
    "check": check.check,
    "run": run.run,
    "resume": resume.resume,
    "series": series.series,
    "status": control.status,
    "hold": control.hold,
    "continue": control.go_on,
    "stop": control.stop,
    "unload": resume.unload,
    "note": control.note,
    "reading": control.reading,
    "export": records.export,
    "verify": records.verify,
    "reduce": reduce.reduce,
    "report": report.report,
    "sim": simulate.sim,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)
app.add_typer(lab.app)
app.add_typer(instruments.app)
app.command(hidden=True)(simulate.own_rig)
app.add_typer(spectrum.app, name="spectrum")
app.add_typer(life.app, name="life")


@app.callback()
def options(
    operator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"Your name, for the record. [default: ${person.VARIABLE}, or your login]"
        ),
    ] = None,
) -> None:
    if operator:
        os.environ[person.VARIABLE] = operator  # a test's own process inherits it


def main() -> None:
    """Run the command line, and turn a user's mistake into a message and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    if {"run", "resume", "series", "sim", "own-rig", "demo"} & set(sys.argv[1:2]):
        # A test multiplies small matrices. Idle threads of the library would spin, and take the controller's core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # loading the compiler makes many lasting objects, and hardly any garbage
    try:
        app(prog_name="rig")
    except (InputError, InstrumentError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        message = (
            f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and named else str(error)
        )
        say(f"error: {message}")
        if "--json" in sys.argv:
            print(json.dumps({"error": message}))
        sys.exit(Status.BAD_INPUT)
    finally:
        gc.freeze()  # or the exit spends a while in search of garbage
