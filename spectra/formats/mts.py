"""MTS 793 and Multipurpose Elite: block-arbitrary profiles."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spectra.errors import InputError
from spectra.formats.decoding import text_lines
from spectra.formats.headings import unit_of
from spectra.formats.spelling import Dialect
from spectra.formats.table import Column, Table, written
from spectra.sequence import MAX_POINTS, Floats, Integers

_CELL = re.compile(r'"[^"]*"|<[^>]*>|\S+')
_WITHOUT_UNIT = ("shape", "action")
_LONG_RUN = 20  # segments


@dataclass
class _Channel:
    name: str
    constants: dict[str, list[str]] = field(default_factory=dict)  # key: value and unit
    keys: list[str] = field(default_factory=list)
    units: dict[str, str] | None = None
    rows: list[tuple[float, float, int, int]] = field(default_factory=list)  # levels, segments, line

    def unit(self, key: str) -> str:
        return (self.units or {}).get(key) or " ".join(self.constants.get(key, [])[1:])

    def add(self, line: int, cells: list[str], dialect: Dialect) -> None:
        if not self.keys:
            self.keys = [cell.lower() for cell in cells]
        elif self.units is None:
            keys = [key for key in self.keys if key not in _WITHOUT_UNIT]
            if dialect.number(cells[0]) is not None or len(cells) < len(keys):
                raise ValueError(f"expected a unit for each of {', '.join(keys)}")
            self.units = dict(zip(self.keys if len(cells) == len(self.keys) else keys, cells, strict=False))
            if self.unit("level2") not in ("", self.unit("level1")):
                raise ValueError("Level1 and Level2 have different units")
        elif not len(self.keys) - (self.keys[-1] == "action") <= len(cells) <= len(self.keys):
            raise ValueError(f"this row has {len(cells)} cells under {len(self.keys)} names")
        else:
            row = {key: value[0] for key, value in self.constants.items()} | dict(
                zip(self.keys, cells, strict=False)
            )
            if (
                row.get("shape", "").lower().startswith("truesine")
                or "tapered" in row.get("shape", "").lower()
            ):
                raise ValueError(
                    f"the shape {row['shape']} does not run from level to level, and is not read"
                )
            segments = _number(row, "count", dialect) if "count" in row else 1
            segments *= 2 if "count" in row and self.unit("count").lower().startswith("cycle") else 1
            if not (1 <= segments <= MAX_POINTS and segments == int(segments)):
                raise ValueError(f"the count must make 1 to {MAX_POINTS:,} whole segments")
            second = _number(row, "level2", dialect) if segments > 1 else 0.0
            self.rows.append((_number(row, "level1", dialect), second, int(segments), line))


def _number(row: dict[str, str], key: str, dialect: Dialect) -> float:
    value = dialect.number(row.get(key, ""))
    if value is None:
        raise ValueError(
            f"{key.title()} is {row[key]!r}, not a number" if key in row else f"{key.title()} is missing"
        )
    return value


def read_profile(path: Path, decimal: str | None) -> Table:
    """The end level of every segment. A row's segments go to Level1, Level2, Level1 and so on."""
    channels: list[_Channel] = []
    stated, dialect = "", Dialect(" ", decimal or ".")
    for line, text in text_lines(path):
        key, is_setting, value = (part.strip() for part in text.partition("="))
        try:
            if key.lower() == "filetype" and value.lower() != "block-arbitrary":
                raise ValueError(f"only Block-Arbitrary profiles are read, not {value!r}")
            if key.lower() == "channels":
                stated = value
            elif re.fullmatch(r"(?i)channel\s*\(\d+\)", key):
                channels.append(_Channel(value))
            elif channels and is_setting and value:
                channels[-1].constants[key.lower()] = value.split()
            elif channels and not is_setting:
                channels[-1].add(line, _CELL.findall(text), dialect)
        except ValueError as error:
            raise InputError(str(error), path, f"line {line}") from None
    if stated != str(len(channels)) or not channels or not all(each.rows for each in channels):
        filled = sum(bool(each.rows) for each in channels)
        raise InputError(f"says Channels= {stated}, but has rows for {filled}", path)
    sizes = [sum(row[2] for row in each.rows) for each in channels]
    if max(sizes) * len(sizes) > MAX_POINTS:
        raise InputError(f"expands to more than the limit of {MAX_POINTS:,} points", path)
    expanded = [_expanded(each, max(sizes)) for each in channels]
    columns = tuple(column for column, _ in expanded)
    return Table(path, columns, expanded[0][1] if len(columns) == 1 else None, format="MTS profile")


def _expanded(channel: _Channel, longest: int) -> tuple[Column, Integers]:
    rows = np.array(channel.rows)
    segments = rows[:, 2].astype(np.int64)
    row = np.repeat(np.arange(len(rows)), segments)
    values = np.full(longest, np.nan)
    values[: len(row)] = rows[row, (np.arange(len(row)) - (segments.cumsum() - segments)[row]) % 2]
    column = Column(channel.name, unit_of(channel.unit("level1")), values, channel.name, length=len(row))
    return column, rows[row, 3].astype(np.int64)


def write_profile(path: Path, columns: list[Column], frequencies: Floats, ramps: NDArray[np.bool_]) -> None:
    """One segment to each point, at its frequency: half a period long, and straight where `ramps` says so."""
    with path.open("w", encoding="cp1252", errors="replace", newline="\r\n") as file:
        file.write(
            f"FileType= Block-Arbitrary\nDescription= Written by fatigue-rig\nChannels= {len(columns)}\n"
        )
        for number, column in enumerate(columns, 1):
            file.write(f"\nChannel({number})= {' '.join(column.name.split())}\n")
            file.writelines(_channel_text(column, frequencies, ramps))


def _channel_text(column: Column, frequencies: Floats, ramps: NDArray[np.bool_]) -> Iterator[str]:
    values, unit = column.values, (column.unit or "unitless").replace(" ", "")
    starts = _row_starts(values, frequencies, ramps)
    counts = np.diff(starts, append=len(values))
    fields = {
        "Frequency": ("Hz", frequencies[starts]),
        "Count": ("segments", counts.astype(np.float64)),
        "Shape": ("", ramps[starts].astype(np.float64)),
        "Level1": (unit, values[starts]),
        "Level2": (unit, values[starts + (counts > 1)]),
    }
    if len(starts) == len(values):
        del fields["Level2"]

    def texts(key: str, numbers: Floats) -> list[str]:
        return ["Ramp" if ramp else "Sine" for ramp in numbers] if key == "Shape" else written(numbers)

    yield "Max= {1} {2}\nMin= {0} {2}\n".format(*written(np.array([values.min(), values.max()])), unit)
    for key, (own, numbers) in list(fields.items())[:3]:
        if not np.ptp(numbers):
            yield f"{key}= {texts(key, numbers[:1])[0]} {own}".rstrip() + "\n"
            del fields[key]
    keys = sorted(fields, key=lambda key: key == "Shape")  # last, because it has no unit
    yield "\t".join(keys) + "\n" + "\t".join(fields[key][0] for key in keys).rstrip() + "\n"
    for first in range(0, len(starts), 100_000):
        cells = [texts(key, fields[key][1][first : first + 100_000]) for key in keys]
        yield "\n".join(map("\t".join, zip(*cells, strict=True))) + "\n"


def _row_starts(values: Floats, frequencies: Floats, ramps: NDArray[np.bool_]) -> Integers:
    """The points that begin a row. A long run at constant amplitude is one row; other points are one each."""
    alike = (frequencies[1:] == frequencies[:-1]) & (ramps[1:] == ramps[:-1])
    repeats = (values[2:] == values[:-2]) & alike[1:] & alike[:-1]
    runs = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
    begins, taken = np.ones(len(values), bool), 0
    for first, last in runs[runs[:, 1] - runs[:, 0] >= _LONG_RUN].tolist():
        begins[max(first, taken) + 1 : last + 2], taken = False, last + 2
    return np.flatnonzero(begins)
