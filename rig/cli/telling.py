"""What the commands that calculate share: their options, and how they put lives and tables into words."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.output import result, say
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.life.loading import Life

Plot = Annotated[Path | None, typer.Option("--plot", help="Draw the result into a .png, .svg or .pdf file.")]
Decimal = Annotated[
    str | None, typer.Option(help='The decimal mark, "." or ",", where the file leaves a doubt.')
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]


def records_in(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for the records in it. A file that is named twice counts once."""
    files = [
        found for path in paths for found in (sorted(path.glob("*.db")) if path.is_dir() else []) or [path]
    ]
    return list({file.resolve(): file for file in files}.values())


def check_outputs(inputs: Iterable[Path], plot: Path | None, *others: Path | None) -> None:
    """Refuse, before the work, an output that cannot be written or would replace another file in use."""
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError("a plot's name must end in .png, .svg or .pdf", plot)
    taken = {path.resolve() for path in inputs}
    for output in filter(None, (plot, *others)):
        if output.resolve() in taken:
            raise InputError("is already an input or an output of this command", output)
        if output.is_dir() or not output.parent.is_dir():
            raise InputError(
                "is a folder" if output.is_dir() else "is in a folder that does not exist", output
            )
        taken.add(output.resolve())


def figure(value: float | None) -> str:
    """Whole numbers from a thousand to a billion, and otherwise four digits."""
    if value is None or math.isinf(value):
        return "-" if value is None else "unlimited"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def life_text(life: "Life") -> str:
    if math.isinf(life.cycles):
        return "unlimited"
    measures = asdict(life) | ({"passes": None} if life.passes == life.cycles else {})
    return ", ".join(f"{figure(value)} {name}" for name, value in measures.items() if value is not None)


def table_text(heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [heading, *([cell if isinstance(cell, str) else figure(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def tell(data: dict[str, Any], lines: Iterable[str], notes: Iterable[str], as_json: bool) -> None:
    """Print the notes and the result. JSON has no infinity, so an unlimited life is null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    remarks = list(dict.fromkeys(notes))
    for note in remarks:
        say(f"note: {note}")
    result(finite(data) | {"notes": remarks}, "\n".join(lines), as_json)
