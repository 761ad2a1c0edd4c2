"""Writes a table as CSV or as a workbook. A user's text stays text in both."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from spectra.errors import InputError
from spectra.formats.writing import inert, replacing

Table = Iterator[list[Any]]  # the heading first

_SHEET_ROWS = 1_048_576


def quoted(text: str) -> str:
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value).lower()


def write_csv(table: Table, out: TextIO) -> None:
    for row in table:
        out.write(",".join(map(_cell, row)) + "\n")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def save(table: Table, path: Path, title: str) -> None:
    """The suffix chooses: .xlsx is a workbook, and any other is CSV."""
    with replacing(path) as draft:
        if is_workbook(path):
            _write_workbook(table, draft, title, path)
        else:
            with draft.open("w", encoding="utf-8", newline="") as out:
                write_csv(table, out)


def _write_workbook(table: Table, draft: Path, title: str, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def text(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"  # and never a formula
        return cell

    try:
        for number, row in enumerate(table):
            if number == _SHEET_ROWS:
                raise InputError(
                    f"a sheet holds {_SHEET_ROWS:,} rows, and this table has more: use CSV", path
                )
            sheet.append([text(value) if isinstance(value, str) else value for value in row])
    finally:
        book.save(draft)
