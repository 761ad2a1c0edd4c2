"""Where the numbers of a text file begin, and which names and units stand above them.

Each row of a sample is first written as a pattern, with a letter for each cell: n for a number, w for a
word, d for a damaged or missing number, and a blank for an empty cell. `Rate,100` is "wn".
"""

import re
from collections import Counter
from itertools import groupby, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spectra.errors import InputError
from spectra.formats.dialect import Line
from spectra.formats.headings import FORCE, is_unit, is_unit_cell, split_heading, unit_of
from spectra.formats.spelling import BLANKS, Dialect, is_comment, unit_after
from spectra.formats.table import Column

MAX_COLUMNS = 100_000
_ROUGH_VALUE = re.compile(r"[^\d,;:=]{1,8}\d+[.,]\d+|[~<>≈] ?-?\d+")  # such as "ca. 0.75"
_NAME_OR_UNIT = re.compile(r"(?i)k?cycle|zyklen|count|min|strain|segment")  # these alone make no row of units
_UNIT_IN_TITLE = re.compile(
    r"(?i:\bunits?\b\W+(?:in |are )?|\b(?:values?|loads?|forces?|stress(?:es)?) in )([^\s,;\"]+)"
)


class Layout(NamedTuple):
    """A table's first line of values, its columns without their values, and the rows above them."""

    first_line: int
    columns: list[Column]
    name_row: list[str]
    unit_row: list[str]
    above: list[Line]


def find_layout(sample: list[Line], dialect: Dialect, path: Path) -> Layout:
    """The layout of the table in these lines."""
    rows = {
        number: cells for number, line in sample if not is_comment(line) and (cells := dialect.cells(line))
    }
    if any(len(cells) > MAX_COLUMNS for cells in rows.values()):
        raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns", path)
    patterns = {number: "".join(map(dialect.letter, cells)) for number, cells in rows.items()}
    wanted = _number_columns(list(patterns.values()))
    if not wanted or (first := _first_row(list(patterns.values()), wanted)) is None:
        raise InputError("holds no numbers", path)
    if wanted == [0] and _ends_in_a_value([" ".join(cells) for cells in list(rows.values())[:first]]):
        first -= 1
    start = list(rows)[first]
    numbered = [number for number in rows if number >= start and "n" in patterns[number]]
    body = [number for number in numbered if not patterns[number].startswith("w", wanted[0])] or numbered
    above = [(number, line) for number, line in sample if number < start and dialect.cells(line)]

    usual = Counter(len(rows[number]) for number in body).most_common(1)[0][0]
    names, units = _heading_rows([line for _, line in above], dialect, usual)
    if not names and (before_gap := patterns[body[0]].find(" ")) > 1:  # notes may stand beside the table
        names, units = _heading_rows([line for _, line in above], dialect, before_gap)
    # A column needs a heading, or text, or a cell in most rows: a stray number must not pass for one.
    width = max(usual, len(names), len(units), *(len(rows[n]) for n in body if patterns[n].endswith("w")))
    if not names and dialect.separator != BLANKS:
        width = max(width, len(rows[body[0]]))
    votes = Counter(cell for number in body for cell in enumerate(patterns[number]))
    by_column = [[rows[number][j] for number in body if j < len(rows[number])] for j in range(width + 1)]
    stated = (match[1].rstrip(".)") for _, line in above for match in _UNIT_IN_TITLE.finditer(line))
    in_title = next(filter(is_unit, stated), None) if len(wanted) == 1 else None
    columns, headings, unit_cells = [], names + [""] * width, units + [""] * width
    for j in range(width):
        (name, own), is_text = split_heading(headings[j]), votes[j, "w"] > votes[j, "n"]
        elsewhere = None if is_text else _unit_beside(set(by_column[j + 1]), j, path) or in_title
        unit = unit_of(unit_cells[j]) or unit_after(next(iter(by_column[j]), "")) or own or elsewhere
        columns.append(Column(name, unit, np.empty(0), headings[j], is_text=is_text))
    return Layout(start, columns, names, units, above)


def _number_columns(patterns: list[str]) -> list[int]:
    """The columns that hold numbers in the longest run of rows. Runs with a row of numbers alone come first."""
    runs = [list(run) for numbered, run in groupby(patterns, lambda pattern: "n" in pattern) if numbered]
    main = max(reversed(runs), key=lambda run: (any("w" not in p for p in run), len(run)), default=[])
    if main == patterns[: len(main)]:  # with no names above it, it may open with settings
        main = main[len(main) // 2 :]
    votes = Counter(cell for pattern in main for cell in enumerate(pattern))
    return sorted(j for j, letter in votes if letter == "n" and votes[j, "n"] >= votes[j, "w"])


def _first_row(patterns: list[str], wanted: list[int]) -> int | None:
    """The first row of values. A damaged one counts, so that it is refused rather than taken for a heading."""
    seen = ["".join(pattern[j : j + 1] or " " for j in wanted) for pattern in patterns]
    names = [row for row, letters in enumerate(seen) if set(letters) == {"w"} and "n" not in patterns[row]]
    like_setting = [pattern[0] == "w" or len(pattern) <= wanted[-1] for pattern in patterns]  # "Rate, 100"
    for row, letters in enumerate(seen):
        names_follow = any(row < later < row + 60 and all(like_setting[row:later]) for later in names)
        if not set(letters) & {"n", "d"} or (names_follow and (letters[0] == "w" or row < names[0])):
            continue
        under_names = row - 1 in names and len(patterns[row]) == len(patterns[row - 1]) > 1
        if "w" not in letters or not like_setting[row] or under_names:
            return row
    return None


def _ends_in_a_value(above: list[str]) -> bool:
    """Whether the last line above a lone column is a value with a word before it, and so to be refused."""
    before, last = ["", "", *above][-2:]
    under_unit = split_heading(before)[1] or is_unit_cell(before)
    return bool(_ROUGH_VALUE.fullmatch(last) or (under_unit and last[-1].isdigit()))


def _heading_rows(above: list[str], dialect: Dialect, width: int) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, each empty if there is none."""
    above = [
        line for line in above if line.strip() == "-" or re.search(r"[^\s=_*#+|,;\"-]", line)
    ]  # no rules
    rows = [_heading_cells(line, dialect, width) for line in above if not is_comment(line)]
    comments = [line.strip().lstrip("#/!%* ") for line in takewhile(is_comment, reversed(above))]
    fitting = [
        cells for line in reversed(comments) if len(cells := _heading_cells(line, dialect, width)) == width
    ]
    if width == 1:  # any comment would fit, so only a unit shows that it is a heading
        fitting = [cells for cells in fitting if is_unit_cell(cells[0]) or split_heading(cells[0])[1]]
    has_units = any(split_heading(cell)[1] and ": " not in cell for cells in fitting for cell in cells)
    if has_units or not any(len(cells) >= width for cells in rows[-2:]):
        rows += fitting
    before, last = [[], [], *rows][-2:]
    given = [cell for cell in last if cell]
    has_unit = any(is_unit_cell(cell) and not _NAME_OR_UNIT.match(cell) for cell in given)
    has_name = any(all(split_heading(cell)) for cell in given)
    if len(before) >= max(width, len(last)) and (given == ["-"] or (has_unit and not has_name)):
        return before, last
    if len(last) >= width:
        return last, last if has_unit and all(map(is_unit_cell, given)) else []
    return last if 1 < len(last) == width - 1 else [], []


def _heading_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    if dialect.separator != BLANKS:
        return dialect.cells(line)
    # Between blanks, a heading of several words is set off by wider gaps, or by the brackets of its unit.
    ways = (
        dialect.cells(line),
        re.split(r"\s{2,}|\t", line.strip()),
        re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line),
        re.findall(r"[^\s(\[][^(\[]*[(\[][^)\]]*[)\]]", line),
    )
    return next((cells for cells in ways if len(cells) == width), [])


def _unit_beside(cells: set[str], column: int, path: Path) -> str | None:
    """A column's unit, where the `cells` of the next column give it in each row."""
    if not all(map(is_unit, cells)):
        return None
    if len(cells) > 1 and any(map(FORCE.fullmatch, cells)):
        listed = ", ".join(sorted(cells))
        raise InputError(f"the values of column {column + 1} are in several units: {listed}", path)
    return cells.pop() if len(cells) == 1 else None
