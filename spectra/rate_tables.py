"""Growth rates at several load ratios, in the layout in which such tables are published."""

import math
import re
from pathlib import Path

from spectra.documents import read_text
from spectra.errors import InputError

Row = tuple[float, ...]


def _number(cell: str) -> float:
    """NaN for text. A heading such as "R=0.1" is its number."""
    try:
        return float(re.sub(r"^[Rr]=", "", cell.strip("\"'")).replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return math.nan


def read_rate_table(path: Path) -> tuple[Row, Row, tuple[Row, ...]]:
    """The load ratios, the rates, and a row of dK for each rate.

    The first row holds the ratios. Each further row is a rate, and then its dK at each ratio. `#` starts a comment.
    """
    lines = [
        (number, re.sub(r"\s*=\s*", "=", text))
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if (text := line.partition("#")[0].strip(' \t\xa0,;"')) and not text.startswith("sep=")
    ]
    if len(lines) < 3:
        raise InputError("needs a row of load ratios, and two or more rows of a rate with its dK", path)
    # Where spaces or semicolons part the cells, a comma is a decimal mark.
    separators = r"[\s;]+" if re.search(r";|[^,\s]\s+[^,\s]", lines[-1][1]) else r"[\s,]+"
    heading, *rows = ([_number(cell) for cell in re.split(separators, text)] for _, text in lines)
    while heading and math.isnan(heading[0]):  # the name of the column of rates
        del heading[0]
    if not heading or not all(map(math.isfinite, heading)):
        raise InputError("the first row must hold the load ratios", path, f"line {lines[0][0]}")
    for (number, _), row in zip(lines[1:], rows, strict=True):
        if len(row) != len(heading) + 1 or not all(0 < cell < math.inf for cell in row):
            cause = f"expected a rate and {len(heading)} values of dK, all numbers above zero"
            raise InputError(cause, path, f"line {number}")
    return tuple(heading), tuple(row[0] for row in rows), tuple(tuple(row[1:]) for row in rows)
