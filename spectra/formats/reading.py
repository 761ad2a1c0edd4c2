"""Chooses the reader of a file: by its first bytes where the format has a mark, else by its suffix."""

import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from tokenize import TokenError

import numpy as np

from spectra.errors import InputError
from spectra.formats import afgrow, dac, excel, matlab, mdf, mts, mts_data, rpc, tdms, uff
from spectra.formats.decoding import text_chunks
from spectra.formats.delimited import read_text
from spectra.formats.table import Table, channel, check_cells, joined

FileName = str | os.PathLike[str]

MAX_BYTES = 2_000_000_000  # of a file that is read whole


def read_table(path: FileName, *, decimal: str | None = None, sheet: str | None = None) -> Table:
    """Read any file of numbers. `decimal` ("." or ",") settles a doubt; `sheet` picks a workbook's sheet.

    In an MTS data file, `sheet` is the number of an acquisition. Values keep the file's own unit.
    """
    return joined(table_pieces(Path(path), decimal, sheet, whole=True))


def table_pieces(path: Path, decimal: str | None, sheet: str | None, whole: bool) -> Iterator[Table]:
    """A text file in pieces of flat memory, and any other file in one piece."""
    if decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark is "." or ",", not {decimal!r}')
    try:
        if path.exists() and not path.is_file():
            raise InputError("is a folder" if path.is_dir() else "is not a regular file", path)
        if whole and path.stat().st_size > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES // 10**9} GB to be read at once", path)
        yield from _pieces(path, decimal, sheet)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None


def _pieces(path: Path, decimal: str | None, sheet: str | None) -> Iterator[Table]:
    with path.open("rb") as file:
        mark = file.read(512)
    suffix = path.suffix.lower()
    if not mark:
        raise InputError("is empty", path)
    if mark.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        yield from excel.read_excel(path, decimal, sheet)
    elif mts_data.MARK.match(mark.replace(b"\0", b"")):
        yield from mts_data.read_data(path, decimal, sheet)
    elif sheet is not None:
        raise InputError("is not a workbook, so it has no sheets", path)
    elif re.match(rb"MATLAB \d\.\d MAT-file", mark) or (suffix == ".mat" and b"\0" in mark):
        yield matlab.read_matlab(path)
    elif mark.startswith((b"MDF     ", b"UnFinMF ")):
        yield mdf.read_mdf(path)
    elif suffix in (".uff", ".unv", ".uf", ".bunv") or uff.MARK.match(mark):
        yield uff.read_uff(path)
    elif mark.startswith(b"TDSm"):
        yield tdms.read_tdms(path)
    elif re.match(rb"FORMAT[\0 ]{26}", mark):
        yield rpc.read_rpc(path)
    elif mark.startswith(b"\x93NUMPY"):
        yield _read_npy(path)
    elif suffix == ".dac":
        yield dac.read_dac(path)
    elif suffix == ".sp3":
        yield afgrow.read_sp3(path, decimal)
    else:
        chunks = text_chunks(path)
        head = next(chunks, [""])
        if re.match(r"(?i)\s*filetype\s*=", "".join(head[:20])):
            yield mts.read_profile(path, decimal)
        elif suffix == ".sub" or afgrow.looks_like_sub(head[:100]):
            yield afgrow.read_sub(path, decimal)
        else:
            yield from read_text(chain([head], chunks), path, decimal)


def _read_npy(path: Path) -> Table:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TokenError) as error:
        raise InputError(f"cannot be read as a NumPy array: {error}", path) from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "iuf" or not array.size:
        raise InputError("should hold numbers in one column, or one column a channel", path)
    check_cells(array.size, path)
    return Table(
        path, tuple(channel("", None, np.array(c)) for c in array.reshape(len(array), -1).T), format="NumPy"
    )
