"""The data files of MTS 793: text tables in buffers, each under a title, a row of names and a row of units.

A test may run several acquisitions at once, such as timed samples and running extremes. Their buffers come
in turn, and differ in their columns.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from spectra.errors import InputError
from spectra.formats.decoding import text_chunks
from spectra.formats.delimited import read_text
from spectra.formats.headings import FORCE, is_unit_cell
from spectra.formats.table import Table

#: The first line, after any byte-order mark. Its sixth field is the decimal mark.
MARK = re.compile(rb'[\x80-\xff]{0,3}"?MTS[\w*]{3}\|')
_is_values = re.compile(r'[\s"]*[-+]?\d[\d.,eE+-]*"?(?:[\t;]|\s*$| +"?[-+]?\d)').match

Acquisition = frozenset[tuple[str, bool]]  # each column's name, and whether it is a force


def read_data(path: Path, decimal: str | None, number: str | None) -> Iterator[Table]:
    """One acquisition: that with this `number`, or else the longest that holds a force."""
    stated = [*next(text_chunks(path))[0].split("|"), *[""] * 6][5]
    decimal = decimal or (stated if stated in (".", ",") else None)
    starts, rows = _buffers(path)
    found, notes = list(rows), list[str]()
    listed = "; ".join(f"{i} has {rows[each]:,} rows of {_names(each)}" for i, each in enumerate(found, 1))
    if number is not None and number not in [str(i + 1) for i in range(len(found))]:
        raise InputError(f"has no acquisition {number!r}: {listed}", path)
    chunks = text_chunks(path)
    chunks = chain([["", *next(chunks)[1:]]], chunks)
    if len(found) > 1:
        chosen = max(found, key=lambda each: (any(is_force for _, is_force in each), rows[each]))
        chosen = found[int(number) - 1] if number else chosen
        chunks = _only(chunks, {line: each == chosen for line, each in starts.items()})
        notes.append(
            f"acquisition {found.index(chosen) + 1} is used, and --sheet N chooses another: {listed}"
        )
    for piece in read_text(chunks, path, decimal):
        yield replace(piece, format="MTS data", notes=(*notes, *piece.notes))


def _names(acquisition: Acquisition) -> str:
    return ", ".join(sorted(name for name, _ in acquisition))


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ("\t", ";", ",", '" "') if mark in line), "\t")
    return [cell.strip('" ') for cell in line.split(separator) if cell.strip('" ')]


def _buffers(path: Path) -> tuple[dict[int, Acquisition], Counter[Acquisition]]:
    """The first line of text above each buffer, with its acquisition; and the rows of each acquisition."""
    starts, rows = dict[int, Acquisition](), Counter[Acquisition]()
    above: list[str] = []  # the last two lines of text since any values
    start, current = 1, None
    for number, line in enumerate(chain.from_iterable(text_chunks(path)), 1):
        if not _is_values(line):
            if _cells(line):
                start, above = start if above else number, [*above[-1:], line]
            continue
        if len(above) == 2:
            names, units = map(_cells, above)
            if len(names) >= len(units) and any(map(is_unit_cell, units)):
                forces = [bool(FORCE.fullmatch(unit)) for unit in units + [""] * len(names)]
                current = starts[start] = frozenset(zip(names, forces, strict=False))
        above = []
        if current:
            rows[current] += 1
    return starts, rows


def _only(chunks: Iterator[list[str]], wanted: dict[int, bool]) -> Iterator[list[str]]:
    """The lines, with those of other acquisitions made comments, so that the rest keep their numbers."""
    number, keep, kept = 0, True, 0
    lines: list[str] = []
    for chunk in chunks:
        for line in chunk:
            number += 1
            keep = wanted.get(number, keep)
            lines.append(line if keep else "#")
            kept += keep
        if kept > 20:  # the first chunk must show the table
            yield lines
            lines = []
    yield lines
