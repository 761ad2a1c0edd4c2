"""Every signal's extremes against cycles, in a few hundred bins. A long record is sampled, so that it opens fast."""

from typing import NamedTuple

import numpy as np

from rig.record.reader import Record
from rig.results.cycles import Cycles, cycles_of

_BINS = 300
_AT_ONCE, _SAMPLES = 300_000, 24  # points that are read whole; and the pieces that stand for more than that


class Trend(NamedTuple):
    cycles: Cycles  # a row for each bin, numbered as its last cycle
    points: int  # of the record, when it was read


def read_trend(record: Record, known: Trend | None, points: int) -> Trend | None:
    """`known`, carried on to the record's `points`. None while no cycle is complete."""
    start, parts = (known.points, [known.cycles]) if known else (0, [])
    # The elastic cycles of a modulus check would set the scale of the plots.
    plain = not record.programme.geometry
    left_out = [stage.id for stage in record.programme.stages if plain and stage.step.is_preparation]
    whole = points - start <= _AT_ONCE
    for at in [start] if whole else np.linspace(start, points - 1, _SAMPLES).astype(int).tolist():
        for number, piece in enumerate(cycles_of(record, at)):
            new = (piece.number > (parts[-1].number[-1] if parts else 0)) & ~np.isin(piece.stage, left_out)
            if at and not number:  # the piece may begin in the middle of its first cycle
                new[0] = False
            if new.any():
                parts.append(_binned(Cycles._make(column[new] for column in piece)))
            if not whole:
                break
    if not parts:
        return None
    return Trend(_binned(Cycles(*map(np.concatenate, zip(*parts, strict=True)))), points)


def _binned(cycles: Cycles) -> Cycles:
    bins = cycles.number // (cycles.number[-1] // _BINS + 1)
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    ends = np.append(starts[1:], len(bins)) - 1
    extremes = np.fmax.reduceat(cycles.highest, starts), np.fmin.reduceat(cycles.lowest, starts)
    return Cycles(cycles.number[ends], cycles.stage[ends], *extremes)
