"""A record's tables as a heading and rows, for CSV or a workbook."""

import json
import math

from rig.record.delivered import level_of
from rig.record.reader import Record, samples
from rig.results.points import LEVEL_UNITS
from rig.results.tables import Table
from spectra.fracture.compliance import opening_load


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
    """Outside force control a move has its level too, and a force only if it sought one."""
    names, modes = record.programme.channel_names, record.programme.modes
    others = [i for i, mode in enumerate(modes) if mode != "force"]
    levels = [f"level_{LEVEL_UNITS[modes[i]]}" + (f"_{names[i]}" if i else "") for i in others]
    yield ["before_point", "cycles", "force_kN", *(f"force_kN_{name}" for name in names[1:]), "why", *levels]
    for row in record.table("moves"):
        yield [
            row["point"],
            row["cycles"],
            *json.loads(row["force_kN"]),
            row["why"],
            *(level_of(row)[i] for i in others),
        ]


def gauges(record: Record) -> Table:
    columns = ["time", "gauge", "first_point", "last_point", "value", "note"]
    yield columns
    yield from ([row[name] for name in columns] for row in record.table("gauges"))
