"""Bytes to text, whatever the encoding and the line ends. Every file that a user gives is decoded here."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import chardet

from spectra.errors import InputError

CHUNK = 1 << 19  # characters in the first chunk, which settles how the file is read
MAX_LINE = 4_000_000
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "cp1251", "cp949", "cp932", "gb18030")
_NOT_TEXT = "is neither text nor a known binary format, or is damaged"
# Full-width forms, minus signs from word processors, unusual spaces, invisible marks, and DOS's end of file.
_PLAIN = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(ord("!"), ord("~") + 1)}
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a\x0c", "")
)


def open_text(path: Path) -> TextIO:
    """The file, opened to be read as text."""
    with path.open("rb") as file:
        # chardet is made for prose. Rows of numbers would drown the few letters that show the encoding.
        letters = re.sub(rb"[\x01-\x7f]+", b"e", file.read(1 << 19))
    if letters == b"e":
        letters = b""  # spares chardet the loading of its models, which takes 0.1 s
    encoding = chardet.detect(letters, include_encodings=_UNICODE + _CODE_PAGES)["encoding"]
    if encoding is None:
        raise InputError(_NOT_TEXT, path)
    return path.open(encoding=encoding, errors="replace")


def plain(text: str) -> str:
    """Text with the signs and spaces of a keyboard in place of their typographic forms."""
    return text if text.isascii() and "\x1a" not in text and "\x0c" not in text else text.translate(_PLAIN)


def text_chunks(path: Path) -> Iterator[list[str]]:
    """The file's lines without their ends, some thousands at a time."""
    with open_text(path) as file:
        size = CHUNK
        while text := file.read(size):
            size = CHUNK // 8  # a line is a Python object, some 30 times its size in the file
            rest = file.readline(MAX_LINE)
            if "\0" in text or "\0" in rest:
                raise InputError(f"{_NOT_TEXT}: it has NUL bytes", path)
            if len(rest) == MAX_LINE:
                raise InputError(f"has a line longer than the limit of {MAX_LINE:,} characters", path)
            yield plain(text + rest).removesuffix("\n").split("\n")


def text_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number."""
    lines = (line.strip() for chunk in text_chunks(path) for line in chunk)
    return ((number, line) for number, line in enumerate(lines, 1) if line)
