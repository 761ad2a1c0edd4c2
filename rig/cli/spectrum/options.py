"""The options that the spectrum commands share, and how they save and report a sequence."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rig.cli.output import result, say
from rig.service.wording import duration_text
from spectra.errors import InputError
from spectra.units import quantity

if TYPE_CHECKING:
    from spectra.sequence import Sequence


def number(text: str) -> float:
    """A finite number. typer's own float takes nan, which passes every comparison's guard."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise typer.BadParameter(f"{text!r} is not a number")
    return value


def _hertz(text: str) -> float:
    try:
        value = quantity(text, "frequency") if text[-1:].isalpha() else number(text)
    except InputError as error:
        raise typer.BadParameter(error.cause) from None
    if not 1e-9 <= value <= 1e9:
        raise typer.BadParameter(f"{text!r} is not a frequency above 0 Hz")
    return value


File = Annotated[Path, typer.Argument(help="A load history, in any format that is read.")]
Channel = Annotated[str | None, typer.Option(metavar="N", help="The channel's name, or its column from 1.")]
Decimal = Annotated[
    Literal[".", ","] | None, typer.Option(help="The decimal mark, where a file leaves doubt.")
]
Sheet = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The sheet of a workbook, or the acquisition of an MTS data file."),
]
Repeating = Annotated[
    bool, typer.Option("--repeating", help="Count it as one pass of many: every cycle closes.")
]
Output = Annotated[
    Path, typer.Option("--output", "-o", help="The file to write; its suffix chooses the format.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed always gives the same sequence.")]
Scale = Annotated[float, typer.Option(parser=number, metavar="S", help="Write offset + scale * value.")]
Offset = Annotated[float, typer.Option(parser=number, metavar="O", help="Added after scaling.")]
Unit = Annotated[
    str | None,
    typer.Option(metavar="U", help="The unit to write, such as kN. Values with a unit are converted."),
]
Frequency = Annotated[
    float | None,
    typer.Option(parser=_hertz, metavar="HZ", help="Cycles a second, for test time and for timed formats."),
]
Rate = Annotated[
    float | None, typer.Option(parser=_hertz, metavar="HZ", help="Samples a second, with --frequency.")
]


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"note: {note}")


def check_output(output: Path, *inputs: Path) -> None:
    if any(output.exists() and each.exists() and output.samefile(each) for each in inputs):
        raise InputError("is also the input, which would be lost: write to another file", output)


def save(
    sequence: "Sequence",
    output: Path,
    frequency: float | None,
    as_json: bool,
    figures: Mapping[str, object] = {},
) -> None:
    """Write a sequence, and report it with any further `figures`."""
    from spectra.formats import History, write

    notes = (*sequence.notes, *write(output, [History.of(sequence)], frequency=frequency))
    extent = len(sequence), float(sequence.values.min()), float(sequence.values.max())
    flights = {"flights": sequence.flight_count} if sequence.flight_count else {}
    report(output, extent, sequence.unit, frequency, notes, as_json, {**flights, **figures})


def report(
    output: Path,
    extent: tuple[int, float, float],
    unit: str | None,
    frequency: float | None,
    notes: tuple[str, ...],
    as_json: bool,
    figures: Mapping[str, object],
) -> None:
    """`extent` is the number of points written, the lowest and the highest."""
    points, low, high = extent
    tell(notes)
    text = f"{output}: {points:,} points from {low:g} to {high:g} {unit or ''}".rstrip()
    text += f", {duration_text((points - 1) / 2 / frequency)} at {frequency:g} Hz" if frequency else ""
    data = {"file": str(output), "points": points, "min": low, "max": high, "unit": unit, **figures}
    result({**data, "notes": notes}, text, as_json)
