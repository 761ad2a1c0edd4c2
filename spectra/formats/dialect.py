"""Finds a text file's separator and decimal mark from a sample of its lines."""

import re
from itertools import pairwise
from pathlib import Path

from spectra.errors import InputError
from spectra.formats.headings import is_unit_cell
from spectra.formats.spelling import BLANKS, ONE_CELL, REMARK, Dialect, is_comment, possible_marks

Line = tuple[int, str]  # number, text

_QUOTED = re.compile(r'"[^"]*"')
_SETTLE = 'Say which with --decimal , or --decimal . (in a plan: decimal = "," or ".")'


def find_dialect(sample: list[Line], path: Path, decimal: str | None, separator: str | None) -> Dialect:
    """The dialect of these lines, or an error that names the doubt."""
    lines = [(number, line) for number, line in sample if line.strip() and not is_comment(line)]
    separator = separator or _separator(lines, path, decimal)
    if decimal:
        return Dialect(separator, decimal, grouped=True)
    cells = [
        (number, column, cell.split()[0] if cell[-1].isalpha() else cell.removesuffix("%"))
        for number, line in lines
        for column, cell in enumerate(Dialect(separator).cells(line))
        if cell
    ]
    cells = [(number, column, cell) for number, column, cell in cells if "." in cell or "," in cell]
    votes = [possible_marks(cell) for _, _, cell in cells]
    mark = "," if votes.count(",") > votes.count(".") else "."
    # 1,250 among 0.75 and 1.5 may be a slip of the hand. Among whole numbers, or beside 1,250.5, it is not.
    with_both = {column for _, column, cell in cells if "." in cell and "," in cell}
    with_decimals = {column for _, column, cell in cells if mark in cell and mark in possible_marks(cell)}
    unsure = [entry for entry, marks in zip(cells, votes, strict=True) if marks == ".,"]
    if (
        mark in votes or separator != ";"
    ):  # semicolons come from places where 1.250 may be a thousand and more
        unsure = [(number, column, cell) for number, column, cell in unsure if mark not in cell]
    for number, column, cell in unsure:
        if column in with_decimals - with_both or not (mark in votes or separator == ","):
            readings = f"{cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}"
            cause = f"{cell!r} may be {readings}: nothing tells a decimal mark from a thousands separator"
            raise InputError(f"{cause}. {_SETTLE}", path, f"line {number}")
    return Dialect(separator, mark, grouped=bool(unsure or with_both))


def _most(truths: list[bool]) -> bool:
    return 2 * sum(truths) > len(truths)


def _separator(lines: list[Line], path: Path, decimal: str | None) -> str:
    masked = [(number, REMARK.sub("", _QUOTED.sub("0", line))) for number, line in lines]
    numeric = [(number, line) for number, line in masked if re.search(r"(?<![^\s,;|+.-])\d", line)]
    wordless = [(number, line) for number, line in numeric if not re.search(r"[^\W\d_eEdD]", line)]
    # Titles have digits too, so trust the lines of numbers alone if there are enough, else the later lines.
    body = wordless if 3 * len(wordless) > len(numeric) else numeric[len(numeric) // 2 :]
    texts = [line.strip() for _, line in body]
    for mark in ";|":
        if _most([mark in line for line in texts]):
            return mark
    tabs = _most(["\t" in line.lstrip("\t") for _, line in body])
    if tabs and not all(line.endswith(",") or ",\t" in line for line in texts):
        only_align = len({line.rstrip().count("\t") for _, line in body}) > 1 and body is wordless
        return BLANKS if only_align and len({len(line.split()) for line in texts}) == 1 else "\t"
    if _most([bool(re.search('",|,"', _QUOTED.sub('"', line))) for _, line in lines]):
        return ","  # beside a cell in quotes, a comma is no decimal mark
    if any("," in line for line in texts):
        above = ["", *(line for number, line in lines if number < body[0][0] and re.search(r"[^\W\d]", line))]
        if (apart := _commas_separate(texts, above[-1], decimal)) is None:
            cause = "may be one number or two, and its comma a decimal mark or a thousands separator"
            raise InputError(
                f"{texts[0]!r} {cause}. {_SETTLE}, or name each column", path, f"line {body[0][0]}"
            )
        if apart:
            return ","
    spaced = [len(line.split()) > 1 for line in texts]
    thousands = not all(spaced) and all(possible_marks(line) for line in texts if " " in line)
    return BLANKS if _most(spaced) and not thousands else ONE_CELL


def _commas_separate(texts: list[str], heading: str, decimal: str | None) -> bool | None:
    """Whether the commas in these rows stand between cells, or inside numbers. None if nothing tells."""
    tokens = [token for line in texts for token in line.split() if "," in token]
    as_decimals = sum("," in possible_marks(token) and token[-1] != "," for token in tokens)
    as_thousands = all("." in possible_marks(token) for token in tokens)
    if not as_thousands and (as_decimals < 0.8 * len(tokens) or decimal == "."):
        return True
    commas, names = {line.count(",") for line in texts}, Dialect(",").cells(heading)
    if decimal == "," or ", " in heading:  # "Force, kN" is one name
        names = [heading]
    if commas == {len(names) - 1}:
        return True
    if decimal or any(len(line.split()) > 1 or re.match(r"-0,|[-+]?\d+,0\d", line) for line in texts):
        return False
    # A line without a comma is a whole number; but under two names it may be a row that was cut short.
    if max(commas) > 1 or (0 in commas and (len(names) != 2 or is_unit_cell(names[1]))):
        return False
    firsts = [float(re.sub(r"\D", "", line.split(",")[0]) or 0) for line in texts]
    like_time = len(firsts) > 1 and all(a < b for a, b in pairwise(firsts))
    return None if "," in heading or (like_time and not heading) else False
