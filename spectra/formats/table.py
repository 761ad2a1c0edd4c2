"""What every reader returns: named columns with their units, and where each row came from."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.sequence import Floats, Integers

MAX_CELLS = 100_000_000  # held in memory at once


class TextCells(Mapping[int, str]):
    """The `words` of a column of text. A list takes a fraction of the time and memory of a dictionary."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells

    def __getitem__(self, row: int) -> str:
        if 0 <= row < len(self.cells) and (word := self.cells[row].strip()):
            return word
        raise KeyError(row)

    def __iter__(self) -> Iterator[int]:
        return (row for row, cell in enumerate(self.cells) if cell.strip())

    def __len__(self) -> int:
        return sum(1 for _ in self)


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `heading` is as written, such as "Force (kN)"; `name` is "Force"; both may be empty.

    `values` has NaN for a cell that is empty or no number, and `words` has the latter by row.
    In a column of text, `words` has every cell that is not empty.
    """

    name: str
    unit: str | None
    values: Floats
    heading: str = ""
    words: Mapping[int, str] = field(default_factory=dict)
    is_text: bool = False
    length: int | None = None  # of a channel that is known to end before the table does
    interval: float | None = None  # between its samples in s, where a channel states its own
    fault: str = ""  # why a channel of a binary file has no values

    def cell(self, row: int) -> str:
        """A cell as text, such as a specimen's name."""
        return self.words.get(row, "" if np.isnan(self.values[row]) else f"{self.values[row]:.15g}")

    @property
    def text(self) -> tuple[str, ...]:
        return tuple(self.cell(row) for row in range(len(self.values)))

    def is_called(self, *names: str) -> bool:
        """Whether the name or heading is one of `names`, whatever its case, spaces and underscores."""
        return bool({_plain(name) for name in names} & ({_plain(self.name), _plain(self.heading)} - {""}))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. `lines` gives each row's line, and is None for a binary file.

    `notes` tell the user what the reader chose. `interval` is the time between rows in s, where it is stated.
    """

    path: Path
    columns: tuple[Column, ...]
    lines: Integers | None = None
    notes: tuple[str, ...] = ()
    interval: float | None = None
    row_word: str = "line"
    format: str = "text"

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def place(self, row: int) -> str:
        return f"sample {row + 1}" if self.lines is None else f"{self.row_word} {self.lines[row]}"

    def find(self, *names: str) -> Column | None:
        """The column called the first of `names` that any column is called."""
        return next((column for name in names for column in self.columns if column.is_called(name)), None)

    def column(self, key: int | str) -> Column:
        """The column with this name, or with this number counting from 1."""
        named = [column for column in self.columns if isinstance(key, str) and column.is_called(key)]
        if len(named) > 1:
            raise InputError(
                f"several channels are called {key!r}; give a number: {self.listed(named)}", self.path
            )
        if named:
            return named[0]
        if str(key).isdecimal() and len(str(key)) < 10 and 1 <= int(key) <= len(self.columns):
            return self.columns[int(key) - 1]
        raise InputError(f"has no channel {key!r}; it has {self.listed(self.columns)}", self.path)

    def numbers(self, column: Column, empty: float | None = None) -> Floats:
        """The column's values, all finite. An empty cell is refused, unless `empty` stands in for it."""
        if column.fault:
            raise InputError(column.fault, self.path, f"channel {self.listed([column])}")
        values = column.values
        if empty is not None:
            blank = np.isnan(values)
            blank[list(column.words)] = False
            values = np.where(blank, empty, values)
        if np.isfinite(values).all():
            return values
        row = int(np.argmin(np.isfinite(values)))
        cell = column.cell(row)[:60] or ("nan" if self.lines is None else "")
        where = f" in column {self.listed([column])}" if len(self.columns) > 1 else ""
        cause = f"{cell!r}{where} is not a finite number" if cell else f"the cell{where} is empty"
        if re.fullmatch(r"[-+]?\d*[.,][\d.,]+", cell):
            cause += ", as the rest of the file writes them: use one decimal mark throughout"
        raise InputError(cause, self.path, self.place(row))

    def listed(self, columns: Iterable[Column]) -> str:
        """Columns as a message names them: `1 "Time" (s), 2 "Force" (kN)`."""
        shown = list(columns)
        return ", ".join(
            f"{self.columns.index(column) + 1}"
            + (f' "{column.name}"' if column.name else "")
            + (f" ({column.unit})" if column.unit else "")
            for column in shown[:40]
        ) + (", ..." if len(shown) > 40 else "")


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "", name).casefold()


def written(values: Floats) -> list[str]:
    """The shortest text of each value that reads back exactly."""
    distinct, index = np.unique(values, return_inverse=True)  # a sequence has few levels, and repr is slow
    texts = [repr(value + 0.0).removesuffix(".0") for value in distinct.tolist()]
    return list(np.array(texts, object)[index])


def channel(name: str, unit: str | None, values: ArrayLike, interval: float | None = None) -> Column:
    """A column of a binary file."""
    with np.errstate(invalid="ignore"):  # a damaged file may hold signalling NaNs
        return Column(name, unit or None, np.asarray(values, np.float64), name, interval=interval)


def table_of_channels(path: Path, channels: list[Column], format: str, notes: tuple[str, ...] = ()) -> Table:
    """The channels of a binary file, side by side. One that is shorter than the rest is filled up with NaN."""
    if not channels:
        raise InputError("holds no channel of numbers", path)
    longest = max(len(each.values) for each in channels)
    check_cells(longest * len(channels), path)
    columns = []
    for each in channels:
        values = np.append(each.values, np.full(longest - len(each.values), np.nan))
        columns.append(replace(each, values=values, length=len(each.values)))
    intervals = {each.interval for each in channels}
    interval = intervals.pop() if len(intervals) == 1 else None
    return Table(path, tuple(columns), notes=notes, interval=interval, format=format)


def even_step(times: Floats) -> float | None:
    """The step between times that are evenly spaced."""
    step = float(times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 0.0
    return float(f"{step:.9g}") if step > 0 and np.allclose(np.diff(times), step, rtol=0.05, atol=0) else None


@contextmanager
def library_errors(path: Path, format: str) -> Iterator[None]:
    """Libraries raise errors of many unrelated classes for a damaged file. Each becomes an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot be read as {format}: {str(error)[:200] or 'it is damaged'}", path) from None


def missing_extra(path: Path, format: str, extra: str) -> InputError:
    """The error for a format whose library is not installed."""
    return InputError(f'is {format}, which needs an extra: in the clone, run pip install ".[{extra}]"', path)


def check_cells(cells: int, path: Path) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"holds more than the limit of {MAX_CELLS:,} values to be read at once", path)


def rows_of(table: Table, start: int, stop: int) -> Table:
    """The rows from `start` up to `stop`, as a table."""
    columns = []
    for column in table.columns:
        words = {row - start: word for row, word in column.words.items() if start <= row < stop}
        columns.append(replace(column, values=column.values[start:stop], words=words))
    return replace(
        table, columns=tuple(columns), lines=None if table.lines is None else table.lines[start:stop]
    )


def joined(pieces: Iterable[Table]) -> Table:
    """The table whose consecutive pieces these are. The last piece has all the notes."""
    tables, starts = [], [0]
    for piece in pieces:
        tables.append(piece)
        starts.append(starts[-1] + len(piece))
        check_cells(starts[-1] * len(piece.columns), piece.path)
    if len(tables) == 1:
        return tables[0]
    columns = [
        replace(
            parts[0],
            values=np.concatenate([part.values for part in parts]),
            words=_joined_words(starts, parts),
        )
        for parts in zip(*(table.columns for table in tables), strict=True)
    ]
    lines = [table.lines for table in tables if table.lines is not None]
    return replace(tables[-1], columns=tuple(columns), lines=np.concatenate(lines) if lines else None)


def _joined_words(starts: list[int], parts: Sequence[Column]) -> Mapping[int, str]:
    if texts := [part.words.cells for part in parts if isinstance(part.words, TextCells)]:
        return TextCells(list(chain.from_iterable(texts)))
    return {
        at + row: word for at, part in zip(starts, parts, strict=False) for row, word in part.words.items()
    }
