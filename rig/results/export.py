"""A record's tables as a heading and rows, for CSV or a workbook."""

import json
import math
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from rig.plan.points import Mark
from rig.record.reader import Record, samples
from rig.results.tables import Table, quoted
from spectra.fracture.compliance import opening_load


def _point_columns(record: Record) -> tuple[list[str], Iterator[list[list[Any]]]]:
    """The heading, and the columns in pieces. The first channel has the plain names."""
    programme = record.programme
    names = ("target", "command", "achieved")
    ends = ["", *(f"_{name}" for name in programme.channel_names[1:])]
    numbers = np.array([stage.number for stage in programme.stages], object)
    labels, digits = np.array(programme.labels, object), _digits(record)

    def pieces() -> Iterator[list[list[Any]]]:
        for first, cycles, rows in record.points():
            loads = [
                rows[name][:, i].astype(float).round(digits) + 0.0 for i in range(len(ends)) for name in names
            ]
            flights = np.where(rows["flight"] > 0, rows["flight"].astype(object), "")
            columns = [
                *(np.arange(first, first + len(rows)), *loads, rows["clock"] / 1e6),
                *(cycles + np.cumsum(rows["marks"] & Mark.CYCLE != 0), numbers[rows["stage"]], flights),
                *((rows["marks"] & Mark.UNCERTAIN != 0).astype(int), labels[rows["label"]]),
            ]
            yield [column.tolist() for column in columns]

    forces = [f"{name}_kN{end}" for end in ends for name in names]
    return ["index", *forces, "time_s", "cycles", "step", "flight", "uncertain", "label"], pieces()


def _digits(record: Record) -> int:
    return max(-round(math.log10(record.fact("resolution"))), 0)


def points(record: Record) -> Table:
    """An uncertain point has no achieved force."""
    heading, pieces = _point_columns(record)
    yield heading
    for columns in pieces:
        yield from ([None if x != x else x for x in row] for row in zip(*columns, strict=True))


def write_points(record: Record, out: TextIO) -> None:
    """`points` as CSV, several times faster than row by row."""
    heading, pieces = _point_columns(record)
    out.write(",".join(heading) + "\n")
    layout = "%d" + f",%.{_digits(record)}f" * (3 * record.programme.channels) + ",%.6f,%d,%s,%s,%d,"
    cells = {label: quoted(label) + "\n" for label in record.programme.labels}
    for *columns, labels in pieces:
        rows = zip(zip(*columns, strict=True), labels, strict=True)
        out.write("".join([(layout % row).replace("nan", "") + cells[label] for row, label in rows]))


def rates(record: Record) -> Table:
    from rig.results.reduction.curve import curve_of

    return curve_of(record).table()


def cracks(record: Record, everything: bool = False) -> Table:
    """The readings that steered the test; with `everything`, also those set aside and those of other sources."""
    columns = ["cycles", "crack_mm", "raw_mm", "point", "flight", "source", "signal", "peak_kN", "valley_kN"]
    yield [*columns, "opening_kN", "note"]
    source = record.programme.plan.crack_source
    loops = record.table("loops")
    loop = next(loops, None)
    for row in record.table("cracks"):
        if not everything and (row["crack_mm"] is None or source not in (row["source"], "none")):
            continue
        while loop and row["source"] == "cod" and loop["point"] < row["point"]:
            loop = next(loops, None)
        own = loop and row["source"] == "cod" and loop["point"] == row["point"]
        opening = opening_load(*samples(loop)) if loop and own else math.nan
        yield [
            *(row[name] for name in columns),
            round(opening, 6) if math.isfinite(opening) else None,
            row["note"],
        ]


def events(record: Record) -> Table:
    columns = ["time", "point", "cycles", "kind", "message", "data"]
    yield columns
    yield from ([row[name] for name in columns] for row in record.table("events"))


def moves(record: Record) -> Table:
    names = record.programme.channel_names
    yield ["before_point", "cycles", "force_kN", *(f"force_kN_{name}" for name in names[1:]), "why"]
    yield from (
        [r["point"], r["cycles"], *json.loads(r["force_kN"]), r["why"]] for r in record.table("moves")
    )


def gauges(record: Record) -> Table:
    columns = ["time", "gauge", "first_point", "last_point", "value", "note"]
    yield columns
    yield from ([row[name] for name in columns] for row in record.table("gauges"))
