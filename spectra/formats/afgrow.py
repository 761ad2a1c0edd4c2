"""AFGROW spectra: rows of `max min cycles` in .sub files, which a .sp3 file names.

Each sub-spectrum (a flight) starts with a line that holds its number and its count of rows.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from spectra.errors import InputError
from spectra.formats.decoding import text_lines
from spectra.formats.spelling import Dialect, is_comment
from spectra.formats.table import Column, Table, joined, written
from spectra.sequence import Sequence

_NAMES = ("max", "min", "cycles", "flight")


def looks_like_sub(head: list[str]) -> bool:
    """Two whole numbers, then as many rows of three numbers as the second says."""
    rows = [line.split() for line in head if line.strip()]
    if len(rows) < 2 or len(rows[0]) != 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in rows[0]):
        return False
    return all(len(row) == 3 and row[2].isdecimal() for row in rows[1 : 1 + max(1, min(int(rows[0][1]), 50))])


def read_sub(path: Path, decimal: str | None) -> Table:
    dialect = Dialect(" ", decimal or ".")
    rows: list[list[float]] = []
    lines: list[int] = []
    headers: list[tuple[int, int, float]] = []  # line, first row, rows announced
    for line, text in text_lines(path):
        cells = [] if is_comment(text) else dialect.cells(text)
        numbers = [number for cell in cells if (number := dialect.number(cell)) is not None]
        if len(numbers) == len(cells) == 3:
            rows.append([*numbers, max(1, len(headers))])
            lines.append(line)
        elif len(cells) == 2 and all(cell.isdecimal() for cell in cells):
            headers.append((line, len(rows), numbers[1]))
        elif cells and (rows or headers or len(numbers) > 1):
            hint = (
                "; for decimal commas give --decimal ," if re.search(r"\d,\d", text) and not decimal else ""
            )
            raise InputError(f"expected max, min and cycles, not {text[:60]!r}{hint}", path, f"line {line}")
    for (line, first, announced), end in zip(
        headers, [*(h[1] for h in headers[1:]), len(rows)], strict=False
    ):
        if end - first != announced:
            cause = f"this sub-spectrum announces {announced:.0f} rows, and has {end - first}"
            raise InputError(cause, path, f"line {line}")
    if not rows:
        raise InputError("holds no rows of max, min and cycles", path)
    columns = tuple(
        Column(name, None, values, name) for name, values in zip(_NAMES, np.array(rows).T, strict=True)
    )
    return Table(path, columns, np.array(lines, np.int64), format="AFGROW")


def read_sp3(path: Path, decimal: str | None) -> Table:
    """A title, a label, BLOCKED or BYCYCLE, and the number of files: NAME01.sub, NAME02.sub and so on."""
    texts = [text for _, text in text_lines(path)]
    if not (len(texts) > 1 and texts[-2].upper() in ("BLOCKED", "BYCYCLE")):
        return read_sub(path, decimal)
    if not re.fullmatch(r"0?[1-9]\d?", texts[-1]):
        raise InputError(f"its last line should be the number of .sub files, not {texts[-1][:40]!r}", path)
    beside = {file.name.lower(): file for file in path.parent.iterdir()}  # AFGROW's Windows ignores case
    parts, flights = [], 0.0
    for number in range(1, int(texts[-1]) + 1):
        name = f"{path.stem}{number:02}.sub"
        if name.lower() not in beside:
            raise InputError(f"needs {name} beside it", path)
        part = read_sub(beside[name.lower()], decimal)
        part.columns[-1].values[:] += flights
        flights = part.columns[-1].values[-1]
        parts.append(part)
    return parts[0] if len(parts) == 1 else replace(joined(parts), path=path, row_word="its .sub file's line")


def write_sub(path: Path, sequence: Sequence) -> None:
    """Each peak with the valley after it, as one pass of many; each flight is a sub-spectrum."""
    points = sequence.reversals()
    values = points.values.copy()
    if len(values) < 2:
        raise InputError("an AFGROW spectrum needs at least one cycle")
    begins_low = bool(values[0] < values[1])
    if len(values) % 2:  # both ends are valleys, or both peaks, and the more extreme one stands for both
        values[0] = values[-1] = min(values[0], values[-1]) if begins_low else max(values[0], values[-1])
    tops = np.arange(begins_low, len(values) - len(values) % 2, 2)
    peaks, valleys = values[tops], np.append(values, min(values[0], values[-1]))[tops + 1]
    flights = np.zeros(len(tops)) if points.flights is None else points.flights[tops]
    firsts = np.flatnonzero(np.diff([flights, peaks, valleys], prepend=np.nan).any(axis=0))
    cycles = map(str, np.diff(firsts, append=len(tops)).tolist())
    rows = list(map(" ".join, zip(written(peaks[firsts]), written(valleys[firsts]), cycles, strict=True)))
    edges = [*np.unique(flights[firsts], return_index=True)[1].tolist(), len(rows)]
    with path.open("w", encoding="ascii", newline="\r\n") as file:
        for number, (first, end) in enumerate(pairwise(edges), 1):
            file.write("\n".join([f"{number} {end - first}", *rows[first:end], ""]))


def write_sp3(path: Path, sequence: Sequence) -> None:
    write_sub(path.with_name(f"{path.stem}01.sub"), sequence)
    path.write_text(f"{path.stem}\nFlight\nBLOCKED\n1\n", encoding="cp1252", errors="replace", newline="\r\n")
