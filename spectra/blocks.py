"""Programmed blocks: runs of constant-amplitude cycles, in one of the usual orders."""

from typing import Literal

import numpy as np

from spectra.cycle_tables import CycleTable
from spectra.draws import Draws
from spectra.errors import InputError
from spectra.sequence import Sequence, check_size

__all__ = ["Order", "blocks"]

Order = Literal["listed", "low-high", "high-low", "low-high-low", "high-low-high", "random"]


def blocks(table: CycleTable, order: Order = "listed", seed: int = 1) -> Sequence:
    """One block for each row of the table, sorted by range and then by mean, and labelled by its row.

    An order there and back flies half of each block each way; the way there takes an odd cycle.
    Values keep the table's unit.
    """
    if (table.counts != table.counts.round()).any():
        raise InputError("a block needs a whole number of cycles")
    check_size(2 * table.counts.sum() + 1)
    cycles = np.where(table.peaks > table.valleys, table.counts, 0).astype(np.int64)
    rows = np.lexsort((table.peaks, table.ranges))
    if order in ("high-low", "high-low-high"):
        rows = rows[::-1]
    elif order in ("listed", "random"):
        rows = np.arange(len(rows)) if order == "listed" else Draws(seed, "blocks").order(len(rows))
    sizes = cycles[rows]
    if order in ("low-high-low", "high-low-high"):
        rows, sizes = np.append(rows, rows[::-1]), np.append(sizes - sizes // 2, sizes[::-1] // 2)
    each = np.repeat(rows, sizes)
    peaks, valleys = table.peaks[each], table.valleys[each]
    # Before a block that lies wholly below this one, go down to its valley: its first peak must be a peak.
    valleys[:-1] = np.where(peaks[1:] <= valleys[:-1], valleys[1:], valleys[:-1])
    flown = each[np.append(True, each[1:] != each[:-1])] + 1
    listed = ", ".join(map(str, flown[:30])) + ", ..." * (len(flown) > 30)
    return Sequence(
        np.append(table.valleys[each[0]], np.column_stack([peaks, valleys])),
        labels=np.append(each[0], np.repeat(each, 2)),
        names=tuple(f"block {row + 1}" for row in range(len(cycles))),
        notes=(*table.notes, f"{len(each):,} cycles, {order}: blocks {listed}"),
        unit=table.unit,
    )
