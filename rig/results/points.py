"""A record's points as a table: each actuator's levels, the place in the plan, and every other signal."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from drivers.signals import Signal
from rig.plan.points import Mark
from rig.record.reader import Points, Record
from rig.results import fixed_point
from rig.results.tables import Table, quoted

LEVEL_UNITS = {"force": "kN", "displacement": "mm", "strain": "strain"}
_LEVELS = ("target", "command", "achieved")
DECIMALS = {"force": 5, "displacement": 6, "strain": 8, "other": 6}


class _Column(NamedTuple):
    """Numbers, or places in `choices`."""

    values: np.ndarray
    decimals: int = 0
    choices: list[str] | None = None


def heading_of(signal: Signal, what: str = "") -> str:
    """Such as "cod_mm", or "strain_max"."""
    return "_".join(filter(None, [signal.name, what, signal.unit]))


def _other_slots(record: Record) -> list[int]:
    layout = record.layout
    if not record.fact("layout"):  # format 1 kept none
        return []
    return [
        slot for slot, signal in enumerate(layout.signals) if signal.wired and slot not in layout.controlled
    ]


def _heading(record: Record) -> list[str]:
    """The first actuator has the plain names."""
    programme = record.programme
    ends = ["", *(f"_{name}" for name in programme.channel_names[1:])]
    levels = [
        f"{name}_{LEVEL_UNITS[mode]}{end}"
        for end, mode in zip(ends, programme.modes, strict=True)
        for name in _LEVELS
    ]
    signals = [heading_of(record.layout.signals[slot]) for slot in _other_slots(record)]
    return ["index", *levels, "time_s", "cycles", "step", "flight", "uncertain", "label", *signals]


def _pieces(record: Record, labels: list[str]) -> Iterator[list[_Column]]:
    layout, slots, numbers = (
        record.layout,
        _other_slots(record),
        [stage.number for stage in record.programme.stages],
    )
    decimals = [max(-round(math.log10(step)), 0) for step in layout.resolution]

    def columns(piece: Points) -> list[_Column]:
        first, cycles, rows = piece
        return [
            _Column(np.arange(first, first + len(rows))),
            *(_Column(rows[name][:, i], places) for i, places in enumerate(decimals) for name in _LEVELS),
            _Column(rows["clock"] / 1e6, 6),
            _Column(cycles + np.cumsum(rows["marks"] & Mark.CYCLE != 0)),
            _Column(rows["stage"], choices=numbers),
            _Column(np.where(rows["flight"] > 0, rows["flight"], np.nan)),
            _Column((rows["marks"] & Mark.UNCERTAIN != 0).astype(int)),
            _Column(rows["label"], choices=labels),
            *(_Column(rows["values"][:, slot], DECIMALS[layout.signals[slot].quantity]) for slot in slots),
        ]

    return map(columns, record.points())


def points(record: Record) -> Table:
    """A point with no reading has an empty cell."""

    def cells(column: _Column) -> list[Any]:
        if column.choices:
            return [column.choices[place] for place in column.values.tolist()]
        values = (column.values.astype(float).round(column.decimals) + 0.0).tolist()
        return [None if math.isnan(value) else value if column.decimals else int(value) for value in values]

    yield _heading(record)
    for columns in _pieces(record, record.programme.labels):
        yield from map(list, zip(*map(cells, columns), strict=True))


def write_points(record: Record, out: BinaryIO) -> None:
    """`points` as CSV in UTF-8, many times faster than row by row."""
    out.write(",".join(map(quoted, _heading(record))).encode() + b"\n")
    with ThreadPoolExecutor(1) as thread:  # it formats one piece while this thread writes and unpacks others
        text = thread.submit(bytes)
        for columns in _pieces(record, [quoted(label) for label in record.programme.labels]):
            ready, text = text, thread.submit(_lines, columns)
            out.write(ready.result())
        out.write(text.result())


def _lines(columns: list[_Column]) -> bytes:
    cells = [
        fixed_point.texts(choices, values) if choices else fixed_point.numbers(values, decimals)
        for values, decimals, choices in columns
    ]
    return fixed_point.lines(cells)
