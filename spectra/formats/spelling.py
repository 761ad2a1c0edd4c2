"""Lines to cells, and cells to numbers, once the separator and the decimal mark are known."""

import csv
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from fastnumbers import try_array
from numpy.typing import NDArray

from spectra.formats.headings import is_unit
from spectra.sequence import Floats

BLANKS, ONE_CELL = " ", "\x1f"  # the separators: any run of blanks; and none at all

_OTHER_MARK = {".": ",", ",": "."}
# By decimal mark: a plain number, and one with its thousands set apart.
_PLAIN = {mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
REMARK = re.compile(r"\s(?:#(?![A-Z#])|//|! ).*")  # at the end of a row
_MISSING = r"(?i:[-+]?(?:nan|inf|infinity)|n/?a|null|#.*|\?+)"
_SLIP = r"[-+]*[.,]?\d[\d.,+\-eE]*(?:\S[\d.,]*){0,2}|[-+]?[OolI][.,]?\d+"  # such as 1.O or 2..5
_DATE = r"\d+([-/.])\d+\1\d+$|\d+:\d\d"
_DAMAGED = re.compile(rf"{_MISSING}|(?!{_DATE})(?:{_SLIP})")
_WITH_UNIT = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)? ?(\D.*)")
#: #N/A and ### are a spreadsheet's cells, and % alone may be a unit.
is_comment = re.compile(r"\s*\"?(?:#(?!N/A|[A-Z/0]+[!?]|#+\s*$)|//|```|[!%*](?![,;\t]))").match


def possible_marks(cell: str) -> str:
    """The decimal marks under which this cell is a number."""
    return "".join(mark for mark in ".," if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def unit_after(cell: str) -> str:
    """The unit in a cell such as "2 kN"."""
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 60 else None
    return found[1] if found and is_unit(found[1]) else ""


@dataclass(frozen=True)
class Dialect:
    """Cuts lines into cells, and reads cells as numbers."""

    separator: str
    decimal: str = "."
    grouped: bool = False  # whether 1,250 (or 1.250 beside decimal commas) is known to mean 1250

    def grid(self, lines: list[str], kind: type) -> NDArray[Any] | None:
        """All cells at once, as `float` or as text (`object`). None unless each line is a full row."""
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            separator = self.separator.strip(" ") or None
            cells: NDArray[Any] = np.loadtxt(lines, kind, None, separator, ndmin=2, quotechar='"')
            if len(cells) == len(lines):
                return cells.T
        return None

    def columns(self, lines: list[str], most: int) -> list[Sequence[str]]:
        """The lines' cells in up to `most` columns. Short rows are filled with empty cells."""
        quote_after_blank = f'{self.separator} "' in "".join(lines)  # which numpy takes for text
        if not quote_after_blank and (grid := self.grid(lines, object)) is not None:
            return list(grid[:most].tolist())
        return list(islice(zip_longest(*map(self._split, lines), fillvalue=""), most))

    def _split(self, line: str) -> list[str]:
        if '"' not in line or len(line) >= csv.field_size_limit():
            return line.split(self.separator.strip(" ") or None)
        line = " ".join(line.split()) if self.separator == BLANKS else line
        return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))

    def cells(self, line: str) -> list[str]:
        """One line's cells, without blanks around them, a closing remark, or empty cells at the end."""
        cells = [cell.strip() for cell in self._split(line if '"' in line else REMARK.sub("", line))]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """A number in any spelling that the file allows."""
        if not _PLAIN[self.decimal].fullmatch(cell):
            other = _OTHER_MARK[self.decimal]
            sure = self.grouped or self.decimal in cell or other not in cell
            if not (sure and _GROUPED[self.decimal].fullmatch(cell)):
                return None
            cell = re.sub(f"[{other} '\u2019]", "", cell)
        return float(cell.replace(",", ".").lower().replace("d", "e"))

    def letter(self, cell: str) -> str:
        """n for a number, d for a damaged or missing one, w for a word, and a blank for an empty cell."""
        if not cell:
            return " "
        if self.number(cell) is not None or unit_after(cell):
            return "n"
        return "d" if len(cell) < 40 and _DAMAGED.fullmatch(cell) else "w"

    def plain_numbers(self, cells: Sequence[str]) -> Floats:
        """Many cells at once, with NaN for all but the plain spelling."""
        if self.decimal == "," and cells:
            cells = "\n".join(cells).replace(".", "?").replace(",", ".").split("\n")
        return try_array(cells, on_fail=float("nan"), inf=float("nan"))
