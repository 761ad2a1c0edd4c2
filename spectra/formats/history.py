"""Load histories from tables: one channel or several, with none of their values missing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spectra.errors import InputError
from spectra.formats.loads import find_load, is_bare_programme, signals_in
from spectra.formats.logs import Pair, counter_column, cycle_numbers, expanded, pairs_in, repeats_column
from spectra.formats.reading import FileName, table_pieces
from spectra.formats.table import Column, Table, even_step, joined, rows_of
from spectra.sequence import Floats, Integers, Sequence, turning_indices

_OVERLOAD = 9e37  # SCPI instruments write 9.9E37, and 9.91E37 for no reading
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}


@dataclass(frozen=True, eq=False)
class History:
    """One channel of a file, all finite. `notes` tell the user what the reader chose.

    `interval` is the time between samples in s, where the file tells. `flights`, `labels` and `names` are
    as in `Sequence`, from columns called "flight" and "label", or from AFGROW's sub-spectra.
    A log may also give each sample's time in s, the number of its cycle, and the number of its step.
    """

    values: Floats
    unit: str | None = None
    name: str = ""
    notes: tuple[str, ...] = ()
    interval: float | None = None
    flights: NDArray[np.int32] | None = None
    labels: NDArray[np.uint16] | None = None
    names: tuple[str, ...] = ()
    lines: Integers | None = None
    row_word: str = "line"
    times: Floats | None = None
    cycles: Floats | None = None
    steps: Floats | None = None

    def place(self, index: int) -> str:
        """Where a sample is in the file, such as "line 12"."""
        return f"sample {index + 1}" if self.lines is None else f"{self.row_word} {self.lines[index]}"

    @staticmethod
    def of(sequence: Sequence, name: str = "", interval: float | None = None) -> "History":
        """A sequence as a channel to be written."""
        labelled = sequence.flights, sequence.labels, sequence.names
        return History(sequence.values, sequence.unit, name, sequence.notes, interval, *labelled)

    def sequence(self) -> Sequence:
        """The values with their unit, flights, labels and notes."""
        return Sequence(self.values, self.flights, self.labels, self.names, self.notes, self.unit)


def read_history(
    path: FileName, *, channel: int | str | None = None, decimal: str | None = None, sheet: str | None = None
) -> History:
    """One channel, by name or by column number from 1; by default the one column that can be the load.

    Columns of maximum and minimum are one channel: peak, valley, peak, valley. Values keep the file's own unit.
    """
    return history_of(joined(table_pieces(Path(path), decimal, sheet, whole=True)), channel)


def history_of(table: Table, channel: int | str | None, is_log: bool = False) -> History:
    """One channel of a table. `is_log` says that a rising column of cycles numbers them."""
    (history,) = _histories(iter([table]), channel, is_log)
    return history


def read_channels(
    path: FileName,
    channels: list[int | str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> list[History]:
    """Several channels of one length. By default, every column of numbers that is not time or a counter.

    Values keep the file's own unit.
    """
    table = joined(table_pieces(Path(path), decimal, sheet, whole=True))
    if channels is None:
        columns, pairs = signals_in(table), pairs_in(table)
        only_a_pair = len(pairs) == 1 and set(columns) <= {*pairs[0], repeats_column(table, pairs[0], False)}
        if len(table.columns) == 1 or only_a_pair or is_bare_programme(table):
            return [history_of(table, None)]
        table = replace(table, notes=(*table.notes, f"the channels are {table.listed(columns)}"))
    else:
        columns = [table.column(key) for key in channels]
    if len({column.length for column in columns}) > 1:
        raise InputError(f"the channels {table.listed(columns)} differ in length", path)
    return [_history(table, _checked(table, column)) for column in columns]


def read_pieces(
    path: FileName, *, channel: int | str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Iterator[History]:
    """`read_history` in pieces, without flights and labels: a text file of any size takes little memory.

    Values keep the file's own unit.
    """
    for piece in _histories(table_pieces(Path(path), decimal, sheet, whole=False), channel, is_log=False):
        yield replace(piece, flights=None, labels=None, names=())


def _histories(pieces: Iterator[Table], channel: int | str | None, is_log: bool) -> Iterator[History]:
    """The load in each piece of a table. The first piece settles where it is, and the last has all the notes."""
    first = next(pieces)
    if channel is None and len(first) == 1 < len(first.columns) and not any(c.name for c in first.columns):
        first, pieces = _as_column(joined(chain([first], pieces))), iter(())
    pieces = chain([first], pieces)
    if len(first.columns) == 1 and first.lines is not None:
        pieces = _without_blank_lines(pieces)
    reader = _LoadReader(first, channel, is_log)
    return map(reader.read, pieces)


class _LoadReader:
    """Takes the same columns from each piece of a table, and keeps count of what they have held."""

    def __init__(self, first: Table, channel: int | str | None, is_log: bool) -> None:
        self.columns, self.repeats = first.columns, None
        if channel is None and is_bare_programme(first):
            self.load: Column | Pair = Pair(*first.columns[:2])
            self.repeats = first.columns[2]
        else:
            self.load = find_load(first, channel)
            if isinstance(self.load, Pair):
                self.repeats = repeats_column(first, self.load, is_log)
        used = list(self.load) if isinstance(self.load, Pair) else [self.load]
        self.counter = None if self.repeats else counter_column(first, has_pair=len(used) == 2)
        self.notes = []
        if len(used) < len(first.columns) and (channel is None or len(used) == 2):
            self.notes.append(f"channel {first.listed(used)} of {len(first.columns)} is used")
        self.points, self.logged = 0, _LoggedCycles()
        self.interval: float | None = None
        self.last_row: Table | None = None  # which held half a cycle

    def read(self, piece: Table) -> History:
        if isinstance(self.load, Pair) and self.counter:
            piece = self._without_half_cycles(piece, [self.columns.index(column) for column in self.load])
        here = dict(zip(self.columns, piece.columns, strict=True))
        notes, rows = [*piece.notes, *self.notes], None
        if isinstance(self.load, Pair):
            pair, repeats = (
                Pair(here[self.load.high], here[self.load.low]),
                self.repeats and here[self.repeats],
            )
            column, rows = expanded(piece, pair, repeats, self.points)
            notes.append(f"rows of max and min are expanded to {(self.points + len(rows)) // 2:,} cycles")
        else:
            column = _checked(piece, here[self.load])
        history = _history(piece, column, rows)
        if not self.points:
            self.interval = history.interval
        self.points += len(history.values)
        if not self.points:
            raise InputError("holds no cycles", piece.path)
        if self.counter and self.counter is not self.load:
            taken = slice(len(history.values)) if rows is None else rows
            cycles, step = cycle_numbers(here[self.counter]), piece.find("step", "schritt", "étape")
            steps = step.values[taken] if step and np.isfinite(step.values).all() else None
            history = replace(history, cycles=cycles[taken], steps=steps)
            notes += self.logged.notes(cycles[np.isfinite(cycles)])
        return replace(history, notes=tuple(notes), interval=self.interval)

    def _without_half_cycles(self, piece: Table, pair: list[int]) -> Table:
        """A log may begin or end in the middle of a cycle, with only a maximum or only a minimum."""
        if self.last_row and len(piece):  # it was not the last after all
            for j in pair:
                self.last_row.numbers(self.last_row.columns[j])
        half = np.isnan([piece.columns[j].values for j in pair]).sum(axis=0) == 1
        if len(piece) < 3:
            return piece
        first, last = bool(half[0]) and not self.points, bool(half[-1])
        for row in (np.flatnonzero([first, last]) * (len(piece) - 1)).tolist():
            self.notes.append(f"{piece.place(row)} holds half a cycle, and is left out")
        if last:
            self.last_row = rows_of(piece, len(piece) - 1, len(piece))
        return rows_of(piece, int(first), len(piece) - last) if first or last else piece


class _LoggedCycles:
    """Counts the cycles that a log holds, and those that its counter passes over."""

    def __init__(self) -> None:
        self.last, self.logged, self.skipped, self.restarts = np.empty(0), 1, 0, 0

    def notes(self, numbers: Floats) -> list[str]:
        numbers = np.append(self.last, numbers)
        steps, self.last = np.diff(numbers), numbers[-1:]
        self.logged += int(np.count_nonzero(steps))
        self.skipped += int((steps[steps > 1] - 1).sum())
        self.restarts += int(np.count_nonzero(steps < 0))
        if not self.skipped or 4 * self.restarts > self.logged:  # what falls so often is no counter
            return []
        total = self.logged + self.skipped
        return [
            f"the file holds {self.logged:,} logged cycles of {total:,}: the others are not in the result"
        ]


def _as_column(table: Table) -> Table:
    """A file with all its values on one line, as a lone column."""
    if len(table) > 1 or table.lines is None:
        return table
    values = np.concatenate([table.numbers(column) for column in table.columns])
    return replace(table, columns=(Column("", None, values),), lines=table.lines.repeat(len(values)))


def _checked(table: Table, column: Column) -> Column:
    """The column, if all its values are there."""
    if column.length is not None and not column.fault:
        alone = replace(column, values=column.values[: column.length])
        replace(table, columns=(alone,)).numbers(alone)
        return alone
    lead = table.columns[0]
    if not lead.is_text and lead.words:  # a subtotal or a remark, whose other cells are no samples
        table.numbers(lead, empty=0.0)
    table.numbers(column)
    return column


def _without_blank_lines(pieces: Iterator[Table]) -> Iterator[Table]:
    """A blank line in a lone column may be an empty cell. Skip it only where no point can be missing.

    That is so between a peak and a valley, and in a file with a blank line after every value.
    """
    tail, tail_gaps, skipped = np.empty(0), np.empty(0, np.int64), 0
    doubled: bool | None = None
    for piece in pieces:
        (column,) = piece.columns
        assert piece.lines is not None
        blank = np.isnan(column.values)
        blank[list(column.words)] = False
        if doubled is None:
            doubled = len(blank) > 5 and bool(blank[1::2].all())
        values, kept = piece.numbers(column, empty=0.0)[~blank], np.flatnonzero(~blank)
        gaps = np.where(np.roll(blank, 1), np.roll(piece.lines, 1), 0)[kept]  # the blank line above each
        # The last values are judged again with the next piece, when their neighbours are known.
        near, gaps = np.concatenate([tail, values]), np.concatenate([tail_gaps, gaps])
        if gaps.any() and not doubled:
            turns = np.zeros(len(near), bool)
            turns[turning_indices(near)] = True
            doubtful = gaps[1:][(gaps[1:] > 0) & ~(turns[1:] & turns[:-1])]
            if len(doubtful):
                cause = "is empty, and a value may be missing there: fill it in, or delete it"
                raise InputError(cause, piece.path, f"{piece.row_word} {doubtful[0]}")
        tail, tail_gaps, skipped = near[-3:], gaps[-3:], skipped + int(blank.sum())
        notes = (f"{skipped:,} empty {piece.row_word}(s) among the values are skipped",) if skipped else ()
        yield replace(
            piece,
            columns=(replace(column, values=values, words={}),),
            lines=piece.lines[kept],
            notes=piece.notes + notes,
        )


def _flights(table: Table, column: Column) -> NDArray[np.int32] | None:
    """A flight lasts until another is named, so an empty cell goes with the one above."""
    if column.is_text:
        marks = np.array(column.text)
        named = np.flatnonzero(marks != "")
    else:
        marks, named = table.numbers(column, empty=0.0), np.flatnonzero(~np.isnan(column.values))
    begins = np.zeros(len(marks), bool)
    begins[named[1:]] = marks[named[1:]] != marks[named[:-1]]
    return begins.cumsum(dtype=np.int32) if len(named) else None


def _times(table: Table, length: int) -> list[Floats]:
    """Each column of time, in s. A MATLAB file cannot state units, so there `t` and `time` are taken as s."""
    found = []
    for column in table.columns:
        seconds = _SECONDS.get((column.unit or "").lower())
        if table.format == "MATLAB" and not column.unit and column.is_called("t", "time"):
            seconds = 1.0
        if seconds and column.length in (None, length) and np.isfinite(column.values[:length]).all():
            found.append(column.values[:length] * seconds)
    return found


def _history(table: Table, column: Column, rows: Integers | None = None) -> History:
    """The load `column` with what the table says of its samples. `rows` gives each one's row, if it was expanded."""
    taken = slice(len(column.values)) if rows is None else rows
    times = _times(table, len(column.values)) if rows is None else []
    interval = column.interval or table.interval or next(filter(None, map(even_step, times)), None)
    history = History(
        column.values,
        column.unit,
        column.name,
        table.notes,
        interval if rows is None else None,
        lines=None if table.lines is None else table.lines[taken],
        row_word=table.row_word,
        times=times[0] if times else None,
    )
    if (wild := np.abs(column.values) >= _OVERLOAD).any():
        cause = f"{column.values[wild.argmax()]:g} is no load: instruments write such values for an overload"
        raise InputError(cause, table.path, history.place(int(wild.argmax())))
    flight, label = table.find("flight"), table.find("label")
    if flight and flight is not column and (flights := _flights(table, flight)) is not None:
        history = replace(history, flights=flights[taken])
    if label and label is not column:
        names: dict[str, int] = {}
        labels = np.array([names.setdefault(text, len(names)) for text in label.text])
        if len(names) <= 65_536:
            history = replace(history, labels=labels.astype(np.uint16)[taken], names=tuple(names))
    return history
