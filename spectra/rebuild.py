"""A random sequence that has a given rainflow count."""

import numpy as np

from spectra.cycle_tables import CycleTable
from spectra.draws import Draws
from spectra.errors import InputError
from spectra.sequence import Floats, Sequence, check_size

__all__ = ["rebuild"]

MAX_WORK = 2e10  # kinds of cycle times points: about a minute


def rebuild(table: CycleTable, seed: int = 1, omit: float = 0.0) -> Sequence:
    """Start from the largest cycle, and put each smaller one into a rise or fall that spans it, at random.

    Rainflow counting takes such a cycle out again, and leaves the rest as it was. The sequence starts and
    ends at the lowest valley. Cycles with a range under `omit` are left out.
    Values and `omit` are in the table's unit.
    """
    if not 0 <= omit <= table.ranges[table.counts > 0].max(initial=0):
        raise InputError(f"omit must be a range from 0 to that of the largest cycle, not {omit:g}")
    notes, damage = list(table.notes), table.counts * table.ranges**3
    kept = (table.counts > 0) & (table.ranges > 0) & (table.ranges >= omit)
    if not kept.any():
        raise InputError("there are no cycles to rebuild")
    if dropped := table.counts[~kept].sum():
        notes.append(
            f"{dropped:,.10g} of {table.counts.sum():,.10g} cycles are left out, with "
            f"{f'a range under {omit:g}' if omit else 'no range'}:"
            f" {100 * damage[~kept].sum() / damage.sum():.1f} % of the sum of range^3"
        )
    cells = np.column_stack([-table.ranges, table.valleys, table.peaks])[kept]
    kinds, index = np.unique(cells, axis=0, return_inverse=True)
    exact = np.bincount(index.ravel(), table.counts[kept])
    counts = np.ceil(exact - 1e-9)
    if (counts - exact > 1e-9).any():
        notes.append(f"part cycles are made whole, which adds {(counts - exact).sum():,.6g} cycles")
    check_size(2 * counts.sum() + 1)
    if len(counts) * 2 * counts.sum() > MAX_WORK:
        raise InputError(
            f"{len(counts):,} different cycles are too many for this length: count them in classes"
        )
    valleys, peaks = kinds[:, 1], kinds[:, 2]
    low, high = valleys.min(), peaks.max()
    if (low, high) != (valleys[0], peaks[0]):
        notes.append(
            f"the largest cycle, {valleys[0]:g} to {peaks[0]:g}, is widened to {low:g} to {high:g},"
            " because smaller cycles lie outside it"
        )
    counts[0] -= 1
    values, draws = np.array([low, high, low]), Draws(seed, "rebuild")
    for valley, peak, count in zip(valleys, peaks, counts.astype(np.int64).tolist(), strict=True):
        values = _with_cycles(values, valley, peak, count, draws)
    notes.append(f"{len(values) // 2:,} cycles in an order drawn from seed {seed}")
    return Sequence(values, notes=tuple(notes), unit=table.unit)


def _with_cycles(values: Floats, valley: float, peak: float, count: int, draws: Draws) -> Floats:
    spans = np.flatnonzero(
        (np.minimum(values[:-1], values[1:]) <= valley) & (np.maximum(values[:-1], values[1:]) >= peak)
    )
    chosen = np.sort(spans[draws.below(len(spans), count)])
    pairs = np.where(chosen[:, None] % 2 == 0, [peak, valley], [valley, peak])  # even segments rise
    return np.insert(values, np.repeat(chosen + 1, 2), pairs.ravel())
