"""Workbooks (xlsx, xls, xlsb, ods). A sheet is read as the text table that it shows."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectra.errors import InputError
from spectra.formats.decoding import plain
from spectra.formats.delimited import read_text
from spectra.formats.table import Table, joined, library_errors

MAX_UNPACKED = 1_000_000_000
MAX_SHEET_CELLS = 20_000_000
_ERROR = "an error such as #DIV/0!"


def read_excel(path: Path, decimal: str | None, sheet: str | None) -> Iterator[Table]:
    """The named sheet, or else the first with numbers."""
    with library_errors(path, "a workbook"):
        _check_size(path)
        names, name, rows = _sheet(path, sheet)
    margin = min(
        (next(j for j, c in enumerate(row) if c != "") for row in rows if _is_filled(row)), default=0
    )
    lines = ["\t".join(_text(cell, decimal or ".") for cell in row[margin:]) for row in rows]
    notes = [f"sheet {name!r} of {len(names)} is used"] if len(names) > 1 and sheet is None else []
    # calamine gives an error as an empty cell. A sheet ends at its last cell that holds something, so an
    # empty last row is most likely an error, where several are most likely formulas that give no text.
    if len(rows) > 1 and _is_filled(rows[-2]) and not _is_filled(rows[-1]):
        raise InputError(f"shows no value, or {_ERROR}: correct it, or delete it", path, f"row {len(rows)}")
    table = joined(read_text(iter([lines]), path, decimal, "\t"))
    empty = np.isnan([column.values for column in table.columns if not column.is_text])
    if (empty.any(axis=-1) != empty.all(axis=-1)).any() or not _is_filled(rows[-1]):
        notes.append(f"some cells are empty. A cell with {_ERROR} is read as empty too")
    yield replace(table, notes=(*notes, *table.notes), row_word="row", format="Excel")


def _is_filled(row: Sequence[object]) -> bool:
    return any(cell != "" for cell in row)


def _sheet(path: Path, wanted: str | None) -> tuple[list[str], str, Sequence[Sequence[object]]]:
    """The names of the sheets; and the name and rows of the one that is read."""
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = book.sheet_names
        if wanted is not None and wanted not in names:
            raise InputError(f"has no sheet {wanted!r}; it has {', '.join(names)}", path)
        for name in [*names, names[0]] if wanted is None else [wanted]:  # numbers may be stored as text
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if sum(any(type(cell) in (int, float) for cell in row) for row in rows) > 1:
                break
    return names, name, rows


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):  # with an exponent, so that 1.125 is never in doubt as 1125
        written = repr(cell).removesuffix(".0")
        if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", written):
            written += "e0"
        return written.replace(".", mark)
    return re.sub(r'[\t\r\n"]+', " ", plain(str(cell)))


def _check_size(path: Path) -> None:
    """A sheet is unpacked as one full grid, so a stray cell in a far corner could take all memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED // 10**9} GB", path)
        for name in archive.namelist():
            with archive.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"', part.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**power for power, letter in enumerate(corner[1][::-1]))
                if columns * int(corner[2]) > MAX_SHEET_CELLS:
                    cell = (corner[1] + corner[2]).decode()
                    raise InputError(
                        f"a sheet reaches to {cell}, past the limit of {MAX_SHEET_CELLS:,} cells", path
                    )
