"""Columns of numbers as lines of CSV, whole arrays at a time.

A column is a matrix of bytes with a row for each line, in which a zero is padding.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.uint8]

_GROUP = 10_000
#: The text of each group of four digits: whole, without its leading zeros, and with nothing for zero.
_WHOLE, _LEADING, _HIGHER = (
    np.array([text(n).encode().rjust(4, b"\0") for n in range(_GROUP)], "S4").view("<u4")
    for text in (lambda n: f"{n:04d}", str, lambda n: str(n or ""))
)
_UNITS, _ABOVE = np.concatenate([_LEADING, _WHOLE]), np.concatenate([_HIGHER, _WHOLE])


def _digits(counts: NDArray[np.int64], places: int | None = None) -> Cells:
    """Of whole numbers from zero up. With `places`, that many digits, with leading zeros."""
    width = places or len(str(counts.max(initial=0)))
    groups = np.empty((len(counts), -(-width // 4)), "<u4")
    for at in range(1, groups.shape[1] + 1):
        higher = counts // _GROUP
        group = counts - higher * _GROUP
        table = _WHOLE if places else _UNITS if at == 1 else _ABOVE
        groups[:, -at], counts = table[group if places else group + _GROUP * (higher > 0)], higher
    return groups.view(np.uint8)[:, -width:]


def _letter(chosen: NDArray[np.bool_], letter: str) -> Cells:
    return (chosen * np.uint8(ord(letter)))[:, None]


def numbers(values: NDArray[np.number], decimals: int = 0) -> list[Cells]:
    """As "%.{decimals}f" writes them, with nothing for NaN and no sign for zero."""
    known = np.isfinite(values)
    scaled = values if not decimals else np.rint(values.astype(float) * 10.0**decimals)
    counts = (scaled if known.all() else np.where(known, scaled, 0)).astype(np.int64)
    whole = np.abs(counts) // 10**decimals
    parts = [_letter(counts < 0, "-")] if counts.min(initial=0) < 0 else []
    parts.append(_digits(whole))
    if decimals:
        parts += [_letter(known, "."), _digits(np.abs(counts) - whole * 10**decimals, decimals)]
    return parts if known.all() else [part * known[:, None] for part in parts]


def texts(choices: Sequence[str], chosen: NDArray[np.integer]) -> list[Cells]:
    low, high = int(chosen.min()), int(chosen.max())
    table = np.array([choice.encode() for choice in choices[low : high + 1]])
    return [table[chosen - low].view(np.uint8).reshape(len(chosen), -1)]


def lines(columns: Sequence[list[Cells]]) -> bytes:
    widths = [sum(part.shape[1] for part in parts) for parts in columns]
    cells = np.full((len(columns[0][0]), sum(widths) + len(columns)), ord(","), np.uint8)
    at = 0
    for parts in columns:
        for part in parts:
            whole = f"V{part.shape[1]}"  # copied as one item, which is faster than byte by byte
            cells[:, at : at + part.shape[1]].view(whole)[:] = part.view(whole)
            at += part.shape[1]
        at += 1
    cells[:, -1] = ord("\n")
    return cells.tobytes().translate(None, b"\0")
