"""The commands that only read a history: info, count and plot."""

import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rig.cli.output import Json, compile_notice, result
from rig.cli.spectrum.options import (
    Channel,
    Decimal,
    File,
    Repeating,
    Sheet,
    check_output,
    number,
    tell,
)
from rig.service.wording import duration_text
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.formats import History
    from spectra.histograms import RangeMean

Method = Literal["rainflow", "cycles", "range-mean", "from-to", "crossings", "exceedance"]
Rows = list[list[float]]


def info(
    file: File, channel: Channel = None, decimal: Decimal = None, sheet: Sheet = None, as_json: Json = False
) -> None:
    """Show a history's length, turning points and extremes."""
    from spectra.formats import read_history
    from spectra.sequence import turning_indices

    history = read_history(file, channel=channel, decimal=decimal, sheet=sheet)
    values, unit = history.values, f" {history.unit}" if history.unit else ""
    points, flights = len(turning_indices(values)), history.sequence().flight_count
    lines = {
        "channel": history.name,
        "samples": f"{len(values):,}",
        "points": f"{points:,}",
        "min": f"{values.min():.7g}{unit} ({history.place(int(values.argmin()))})",
        "max": f"{values.max():.7g}{unit} ({history.place(int(values.argmax()))})",
        "length": history.interval
        and f"{duration_text(history.interval * len(values))} at {1 / history.interval:g} Hz",
        "flights": flights and f"{flights:,}",
    }
    data = {"samples": len(values), "points": points, "min": float(values.min()), "max": float(values.max())}
    more = {"name": history.name, "unit": history.unit, "interval_s": history.interval, "flights": flights}
    tell(history.notes)
    text = "\n".join(f"{key:8} {value}" for key, value in lines.items() if value)
    result(data | more | {"notes": history.notes}, text, as_json)


@compile_notice()
def count(
    file: File,
    repeating: Repeating = False,
    gate: Annotated[
        float, typer.Option(parser=number, metavar="G", help="Drop reversals smaller than this.")
    ] = 0.0,
    method: Annotated[
        Method, typer.Option(help="'cycles' lists each rainflow cycle and its samples.")
    ] = "rainflow",
    width: Annotated[
        float | None,
        typer.Option(parser=number, metavar="W", help="Classes this wide; a range is rounded up."),
    ] = None,
    levels: Annotated[
        int | None, typer.Option(metavar="K", help="Levels of a from-to matrix [default: 16].")
    ] = None,
    reference: Annotated[
        float,
        typer.Option(parser=number, metavar="R", help="Crossings count upward above this, downward below."),
    ] = 0.0,
    exponent: Annotated[
        float | None,
        typer.Option(parser=number, metavar="M", help="Give the damage-equivalent load for this S-N slope."),
    ] = None,
    equivalent_cycles: Annotated[
        float | None,
        typer.Option(
            parser=number, metavar="N", help="The cycles of that load. By default as many as counted."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the table as a CSV file.")
    ] = None,
    channel: Channel = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Count cycles: rainflow by ASTM E1049, unbinned unless --width is given."""
    from dataclasses import replace

    from spectra.counting import equivalent_range, turning_positions
    from spectra.formats import read_history, read_pieces

    if width is not None and method in ("cycles", "from-to"):
        raise InputError(f"--width does not apply to --method {method}")
    if levels is not None and method != "from-to":
        raise InputError("--levels applies to --method from-to; use --width for classes of cycles")
    if equivalent_cycles is not None and exponent is None:
        raise InputError("--equivalent-cycles needs --exponent, the slope of the S-N curve")
    pieces: Iterable[History] = read_pieces(file, channel=channel, decimal=decimal, sheet=sheet)
    if gate or method in ("cycles", "from-to", "crossings"):  # the others need only flat memory
        whole = read_history(file, channel=channel, decimal=decimal, sheet=sheet)
        positions = turning_positions(whole.values, gate)
        pieces = [replace(whole, values=whole.values[positions])]
    history, points, counted, damage = _counted(pieces, repeating, gate, width, exponent)
    unit = f" [{history.unit}]" if history.unit else ""
    if method == "cycles":
        headings = [f"range{unit}", f"mean{unit}", "cycles", "start", "end"]
        rows = _each_cycle(history, positions.tolist(), repeating, gate)
    else:
        headings, rows = _table(method, history, counted, unit, levels, reference, repeating)
    cycles = float(counted.table[:, 2].sum())
    tell(history.notes)
    text = f"{points:,} turning points, {cycles:,.15g} rainflow cycles"
    equivalent = {}
    if exponent is not None:
        repeats = cycles if equivalent_cycles is None else equivalent_cycles
        load = equivalent_range(damage, exponent, repeats)
        equivalent["equivalent_load"] = {"range": load, "cycles": repeats, "exponent": exponent}
        size = f"{load:.6g} {history.unit or ''}".strip()
        text += (
            f"\ndamage-equivalent load: {repeats:,.15g} cycles with a range of {size}, for m = {exponent:g}"
        )
    if output:
        check_output(output, file)
        _write_csv(output, headings, rows)
    elif rows and not as_json:
        text = f"{_aligned(headings, rows)}\n{text}"
    data = {"points": points, "cycles": cycles, "unit": history.unit, "columns": headings, "table": rows}
    result({**data, **equivalent, "notes": history.notes}, text, as_json)


def _counted(
    pieces: "Iterable[History]", repeating: bool, gate: float, width: float | None, exponent: float | None
) -> "tuple[History, int, RangeMean, float]":
    """The last piece, which has all the notes; the number of turning points; the cycles; and their damage."""
    from spectra.counting import Counter, Cycles
    from spectra.histograms import RangeMean

    counter, counted = Counter(repeating), RangeMean(width)

    def add(cycles: Cycles) -> float:
        """The damage is of the exact ranges, whatever the classes."""
        counted.add(cycles := cycles.passing(gate))
        return cycles.damage(exponent) if exponent else 0.0

    damage = 0.0
    for piece in pieces:
        damage += add(counter.feed(piece.values))
    damage += add(counter.finish())
    return piece, counter.points, counted, damage


def _each_cycle(history: "History", positions: list[int], repeating: bool, gate: float) -> Rows:
    from spectra.counting import rainflow

    cycles = rainflow(history.values, repeating).passing(gate)
    cycles = cycles[cycles.start.argsort()]
    ends = ([positions[index] + 1 for index in end.tolist()] for end in (cycles.start, cycles.end))
    columns = cycles.range.tolist(), cycles.mean.tolist(), cycles.count.tolist(), *ends
    return [list(row) for row in zip(*columns, strict=True)]


def _table(
    method: Method,
    history: "History",
    counted: "RangeMean",
    unit: str,
    levels: int | None,
    reference: float,
    repeating: bool,
) -> tuple[list[str], Rows]:
    import numpy as np

    from spectra.histograms import level_crossings
    from spectra.markov.matrix import from_to

    if method == "rainflow":
        return [f"range{unit}", f"mean{unit}", "cycles"], counted.table.tolist()
    if method == "exceedance":
        return [f"range{unit}", "cycles with this range or more"], counted.exceedance().tolist()
    values = np.append(history.values, history.values[:repeating])
    if method == "crossings":
        return [f"level{unit}", "crossings"], level_crossings(values, counted.width, reference).tolist()
    if method == "from-to":
        matrix = from_to(values, 16 if levels is None else levels)
        corner, down, across, cells = "from/to", matrix.levels, matrix.levels, matrix.counts.astype(float)
    else:
        corner, (down, across, cells) = "range/mean", counted.matrix(16)
    return [corner + unit, *(f"{label:.12g}" for label in across)], np.column_stack([down, cells]).tolist()


def _aligned(headings: list[str], rows: Rows) -> str:
    cells = [headings, *([f"{value:.10g}" for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def _write_csv(path: Path, headings: list[str], rows: Rows) -> None:
    import csv

    from spectra.formats.writing import replacing, suffix_of

    suffix_of(path, (".csv",))
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows([f"{value:.15g}" for value in row] for row in rows)


@compile_notice()
def plot(
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .png or .svg file; without it, the terminal.")
    ] = None,
    view: Annotated[
        Literal["all", "sequence", "exceedance", "matrix"], typer.Option(help="What to draw.")
    ] = "all",
    repeating: Repeating = False,
    channel: Channel = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Draw the sequence, its exceedances and its rainflow matrix."""
    from spectra.formats import read_history
    from spectra.sketches import sketch
    from spectra.views import VIEWS, Views

    history = read_history(file, channel=channel, decimal=decimal, sheet=sheet)
    views, shown = Views(history.values, history.unit, repeating), VIEWS if view == "all" else (view,)
    tell(history.notes)
    if output:
        from spectra import plots

        plots.plot(output, views, shown, ": ".join(filter(None, (file.name, history.name))))
        result({"file": str(output)}, str(output), as_json)
    else:
        unicode = (sys.stdout.encoding or "").lower().startswith("utf")
        text = sketch(views, shown, shutil.get_terminal_size().columns - 1, ascii_only=not unicode)
        result({"text": text}, text, as_json)
