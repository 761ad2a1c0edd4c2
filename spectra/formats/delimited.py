"""Text tables, read a piece at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, repeat, starmap, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.formats.dialect import Line, find_dialect
from spectra.formats.headings import is_unit_cell
from spectra.formats.layout import Layout, find_layout
from spectra.formats.spelling import BLANKS, REMARK, Dialect, is_comment
from spectra.formats.table import Column, Table, TextCells, check_cells

Row = tuple[int, Sequence[str]]  # line, cells

_TOTAL = re.compile(r"(?i)\W*(?:totals?|sum|summe|gesamt|somme|mean|average|mittelwert|moyenne)\b:?")
_FOOTER = re.compile(rf"{_TOTAL.pattern}|\W*(?:end|eof|count|max|min|page|note|source)\b|\D+ \D+ ")


def read_text(
    chunks: Iterator[list[str]], path: Path, decimal: str | None, separator: str | None = None
) -> Iterator[Table]:
    """The table in these lines, in pieces. The first chunk settles the dialect and the layout."""
    head = _unwrapped(next(chunks, []))
    sample = _sample(head)
    if not any(line.strip() for _, line in sample):
        raise InputError("is empty", path)
    dialect = find_dialect(sample, path, decimal, separator)
    layout = find_layout(sample, dialect, path)
    reader, line = _RowReader(path, dialect, layout), layout.first_line
    for chunk in chain([head[line - 1 :]], chunks):
        if piece := reader.read(chunk, line):
            yield piece
        line += len(chunk)
    yield reader.finish()


def _sample(head: list[str]) -> list[Line]:
    """The first lines, and a spread of the later ones; fewer where the lines are long."""
    wanted = max(20, min(1000, 100_000 * len(head) // (sum(map(len, head)) + 1)))
    lines = [(number, line) for number, line in enumerate(head, 1) if line != "#"]
    return lines[:wanted] + lines[wanted :: len(lines) // wanted + 1]


def _unwrapped(head: list[str]) -> list[str]:
    """Rejoin a heading that a spreadsheet wrapped inside its quotes. The other lines keep their numbers."""
    for row in range(min(30, len(head) - 1)):
        if head[row].count('"') % 2 and re.search(r'(?:^|[,;\t])"[^"]+$', head[row]) and '"' in head[row + 1]:
            head[row : row + 2] = ["", f"{head[row]} {head[row + 1]}"]
    return head


def _wording(cells: list[str]) -> str:
    """A title without its numbers and times, which change when it comes again."""
    return re.sub(r"[\d.,]+|\b[AP]M\b", "0", " ".join(cells))


class _RowReader:
    """Turns lines into rows. It holds back lines of text, and blank ones, until it sees what follows them."""

    def __init__(self, path: Path, dialect: Dialect, layout: Layout) -> None:
        self.path, self.dialect, self.layout, self.width = path, dialect, layout, len(layout.columns)
        self.numeric = [not column.is_text for column in layout.columns]
        self.above = [dialect.cells(line) for _, line in layout.above]
        self.titles = {_wording(cells) for cells in self.above if len(cells) > 1 or " " in cells[0]}
        self.order: list[int] | None = None  # where the columns are, if repeated names have moved them
        self.held: list[Row] = []
        self.blank: list[Row] = []  # how a spreadsheet saves an empty cell of a lone column
        self.after_values = True  # rather than after a heading or a comment
        self.notes = ["read with a decimal comma"] if dialect.decimal == "," else []
        # A lone heading that ends in a digit, or stands apart, may have been meant as a value.
        last = layout.above[-1][0] if self.width == 1 and self.above else None
        if last and (self.above[-1][-1][-1].isdigit() or last + 1 < layout.first_line):
            self.notes.append(f"the values start at line {layout.first_line}; all above is taken as headings")

    @property
    def in_values(self) -> bool:
        """Whether an ordinary row can be taken as it stands."""
        return self.after_values and not (self.blank or self.order)

    def read(self, lines: list[str], first: int) -> Table:
        """The rows among these lines. Only the lines that are no ordinary rows are looked at one by one."""
        numbers = np.arange(first, first + len(lines))
        if self.in_values and all(self.numeric) and self.dialect.decimal == ".":
            grid = self.dialect.grid(lines, float)
            if grid is not None and len(grid) == self.width and np.isfinite(grid).all():
                filled = (replace(c, values=v.copy()) for c, v in zip(self.layout.columns, grid, strict=True))
                return Table(self.path, tuple(filled), numbers, tuple(self.notes))
        columns = self.dialect.columns(lines, 2 * self.width)
        table = self._table(columns, numbers)
        unusual = self._unusual(lines, columns, table)
        if self.in_values and not unusual:
            return table
        kept: list[Row] = []
        for index, cells in enumerate(zip_longest(*columns or [[""] * len(lines)])):
            if self.in_values and index not in unusual:
                kept.append((first + index, cells))
            else:
                kept += self._judge(first + index, lines[index])
        return self._table_of(kept)

    def finish(self) -> Table:
        """What is left at the end: a footer is skipped; other text is a row for the caller to refuse."""
        if self.held and _FOOTER.match(" ".join(self.held[0][1])):
            self.notes.append(f"the text from line {self.held[0][0]} on is taken as a footer")
            self.held = []
        return self._table_of(self.held)

    def _unusual(self, lines: list[str], columns: list[Sequence[str]], table: Table) -> set[int]:
        """The lines that are blank, begin with text, have a remark, or have too many cells or too few."""
        numeric = [column for column in table.columns if not column.is_text] or table.columns
        empty = np.isnan([column.values for column in numeric])
        found = set(np.flatnonzero(empty[-1] if self.dialect.separator == BLANKS else empty.all(0)).tolist())
        if not self.numeric[0]:
            found.update(row for row in range(len(lines))[-5:] if _TOTAL.match(lines[row]))
        if empty[0].any():
            found.update(row for column in numeric for row in column.words if empty[0, row])
        for beyond in filter(any, columns[self.width :]):
            found.update(row for row, cell in enumerate(beyond) if cell)
        text = "".join(lines)
        if any(mark in text for mark in ("#", "//", "!", "%", "*", "`")):
            found.update(row for row, line in enumerate(lines) if is_comment(line) or REMARK.search(line))
        return found

    def _judge(self, number: int, line: str) -> list[Row]:
        """The rows that this line adds to the table."""
        cells = self.dialect.cells(line)
        if is_comment(line) or (cells and self._is_text(cells)):
            self.blank, self.after_values = [], False
            if not is_comment(line):
                self._hold(number, cells)
            return []
        if not cells:
            if self.width == 1 and self.after_values and (not self.blank or '"' in line):
                self.blank = [(number, ['""'] if '"' in line else [])]  # in quotes it is surely a cell
            return []
        # Between blanks, nothing tells which cell of a short row is the missing one.
        short = self.dialect.separator == BLANKS and any(self.numeric[len(cells) :])
        if short or any(self.dialect.number(cell) is not None for cell in cells[self.width :]):
            cause = f"this row has {len(cells)} cells where the table has {self.width}"
            raise InputError(cause, self.path, f"line {number}")
        rows = [*self.blank, *self.held, (number, self._in_order(cells))]
        self.blank, self.held, self.after_values = [], [], True
        return rows

    def _is_text(self, cells: list[str]) -> bool:
        if _TOTAL.fullmatch(cells[0]):
            return True
        for cell, numeric in zip(cells, self.numeric, strict=False):
            if numeric and cell:
                return self.dialect.letter(cell) == "w"
        return len(cells) < self.width and _wording(cells) in self.titles

    def _in_order(self, cells: list[str]) -> list[str]:
        return [cells[j] if j < len(cells) else "" for j in self.order] if self.order else cells

    def _hold(self, number: int, cells: list[str]) -> None:
        """Headings that come again are dropped, with the text that leads up to them."""
        names, units = self.layout.name_row, self.layout.unit_row
        if sorted(cells) == sorted(names) and (cells == names or len(set(names)) == len(names)):
            self.held, self.order = [], None if cells == names else [cells.index(name) for name in names]
        elif units and self._in_order(cells) == units:
            if any(names) and self.held and len(self.held[-1][1]) == self.width > 1:
                cause = f"the columns change from {', '.join(names)} to {', '.join(self.held[-1][1])}"
                raise InputError(cause, self.path, f"line {self.held[-1][0]}")
            self.held = []
        elif self.dialect.separator == BLANKS and cells in self.above[-2:]:  # names of several words
            self.held, self.order = [], None
        elif units and 2 * sum(map(is_unit_cell, cells)) > len(cells):
            cause = f"the units change from {', '.join(units)} to {', '.join(cells)}"
            raise InputError(cause, self.path, f"line {number}")
        elif cells not in self.above and _wording(cells) not in self.titles:
            self.held.append((number, cells[: self.width]))
            if len(self.held) > 10_000:
                raise InputError("the numbers give way to text", self.path, f"line {self.held[0][0]}")

    def _table_of(self, rows: list[Row]) -> Table:
        columns = islice(zip_longest(*(cells for _, cells in rows), fillvalue=""), self.width)
        return self._table(list(columns), [number for number, _ in rows])

    def _table(self, cells: list[Sequence[str]], lines: ArrayLike) -> Table:
        lines = np.asarray(lines, np.int64)
        check_cells(len(lines) * self.width, self.path)
        filled = zip(self.layout.columns, chain(cells, repeat([""] * len(lines))), strict=False)
        return Table(self.path, tuple(starmap(self._column, filled)), lines, tuple(self.notes))

    def _column(self, named: Column, cells: Sequence[str]) -> Column:
        values, words = self.dialect.plain_numbers(cells), {}
        if named.is_text:
            return replace(named, values=values, words=TextCells(cells))
        for row in np.flatnonzero(np.isnan(values) & np.fromiter(cells, bool)).tolist():
            word = cells[row].strip()
            if (value := self.dialect.number(word.removesuffix(named.unit or "").rstrip())) is not None:
                values[row] = value
            elif word:
                words[row] = word
        return replace(named, values=values, words=words)
