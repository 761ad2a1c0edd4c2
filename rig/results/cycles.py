"""A record cycle by cycle: each signal's extremes, and each actuator's stiffness."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.signals import COD_SLOT, displacement_slot, first_further_slot, force_slot
from rig.plan.points import Mark
from rig.record.reader import Record
from rig.results.points import DECIMALS, heading_of
from rig.results.tables import Table
from spectra.sequence import Floats, Integers


class Cycles(NamedTuple):
    """`highest` and `lowest` have a row for each cycle and a column for each slot. NaN is no reading."""

    number: Integers  # from 1
    stage: Integers
    highest: Floats
    lowest: Floats

    def stiffness(self, actuator: int, actuators: int) -> Floats:
        """The range of force over that of displacement, in kN/mm."""
        ranges = self.highest - self.lowest
        stroke = ranges[:, displacement_slot(actuator, actuators)]
        return np.asarray(ranges[:, force_slot(actuator)] / np.where(stroke > 0, stroke, np.nan))


def cycles_of(record: Record, start: int = 0) -> Iterator[Cycles]:
    """In pieces, from the piece that holds the point `start`. Ramps and dwells belong to no cycle."""
    cycling = np.array([stage.wave is not None for stage in record.programme.stages])
    open_cycle = np.zeros((0, len(record.layout.signals)))
    for _, before, rows in record.points(start):
        counts, values = before + np.cumsum(rows["marks"] & Mark.CYCLE != 0), rows["values"]
        if not (kept := cycling[rows["stage"]]).all():
            rows, counts, values = rows[kept], counts[kept], values[kept]
        ends = np.flatnonzero(rows["marks"] & Mark.CYCLE)
        values, starts = np.concatenate([open_cycle, values]), np.append(0, ends + 1 + len(open_cycle))
        if len(ends):
            whole = values[: starts[-1]]
            extremes = (extreme.reduceat(whole, starts[:-1]) for extreme in (np.maximum, np.minimum))
            yield Cycles(counts[ends], rows["stage"][ends].astype(np.int64), *extremes)
        open_cycle = values[starts[-1] :]


def sampled_cycles(record: Record, most: int = 2000) -> Cycles:
    """For a plot: every one of the first and the last cycles, and an even share of the others."""
    total = record.summary()["cycles"]
    early = np.geomspace(1, max(total, 1), most // 4).round()
    wanted = np.unique([*early, *(total + 1 - early), *np.linspace(1, total, most // 2).round()])
    none = np.zeros((0, len(record.layout.signals)))
    pieces = [Cycles(np.zeros(0, np.int64), np.zeros(0, np.int64), none, none)]
    for piece in cycles_of(record):
        chosen = np.isin(piece.number, wanted)
        pieces.append(Cycles._make(column[chosen] for column in piece))
    return Cycles(*map(np.concatenate, zip(*pieces, strict=True)))


def cycles(record: Record) -> Table:
    """The first actuator has the plain names. The extensometer, further actuators and other signals follow."""
    signals, names = list(record.layout.signals), record.programme.channel_names
    count = len(names)
    for own, name, unit in (
        (force_slot(0), "force", "kN"),
        (displacement_slot(0, count), "displacement", "mm"),
    ):
        signals[own] = replace(signals[own], name=name, unit=unit)
    further = range(first_further_slot(count), len(signals))
    #: Each is a slot, or else the actuator whose stiffness is meant.
    order: list[tuple[int | None, int]] = []
    for i in range(count):
        order += [(force_slot(i), i), (displacement_slot(i, count), i), (None, i)]
        order += [(slot, i) for slot in further if i == 0 and signals[slot].name == "strain"]
    order += [
        (slot, 0) for slot in (COD_SLOT, *further) if signals[slot].wired and signals[slot].name != "strain"
    ]
    heading = ["cycle"]
    for slot, i in order:
        stiffness = f"{names[i]}_stiffness_kN_mm" if i else "stiffness_kN_mm"
        heading += [stiffness] if slot is None else [heading_of(signals[slot], end) for end in ("max", "min")]
    yield heading
    for piece in cycles_of(record):
        columns = []
        for slot, i in order:
            if slot is None:
                columns.append(piece.stiffness(i, count).round(4))
            else:
                decimals = DECIMALS.get(signals[slot].quantity, 0)
                columns += [
                    extreme[:, slot].round(decimals) + 0.0 for extreme in (piece.highest, piece.lowest)
                ]
        for number, row in zip(piece.number.tolist(), np.column_stack(columns).tolist(), strict=True):
            yield [number, *(None if math.isnan(value) else value for value in row)]
