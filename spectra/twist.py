"""TWIST and MiniTWIST, the transport-wing standards: 4,000 flights of ten types.

Values are multiples of the mean stress in flight. The content is the standard's; the order is seeded.
"""

from dataclasses import dataclass

import numpy as np

from spectra.bundled import FOLDER
from spectra.draws import Draws
from spectra.errors import InputError
from spectra.formats import read_table
from spectra.sequence import Floats, Integers, Sequence, check_size

__all__ = ["twist"]

BLOCK = 4000  # flights
GROUND = -0.5
TYPES = tuple("ABCDEFGHIJ")
# The standard fixes where the severe flights come, counting from 1.
_SEVERE = {
    "A": (1656,),
    "B": (2856,),
    "C": (501, 2936, 3841),
    "D": (106, 412, 684, 1099, 1653, 2682, 3360, 3538, 3898),
}


@dataclass(frozen=True, eq=False)
class Gusts:
    """Each flight's type and number of gusts, and for each gust in turn its amplitude up and down."""

    types: Integers
    sizes: Integers
    up: Floats
    down: Floats


def draw_gusts(
    seed: int, flights: int, mini: bool, clip: float | None, omit: float | None, purpose: str = "twist"
) -> Gusts:
    """The gusts of the first flights. A seed gives one order of flight types, whatever the `purpose`."""
    table = read_table(FOLDER / ("minitwist.csv" if mini else "twist.csv"))
    amplitudes = np.array([float(column.heading) for column in table.columns[2:]])
    cycles = np.column_stack([table.numbers(column, 0) for column in table.columns[2:]]).astype(np.int64)
    if clip is not None and not amplitudes.min() <= clip <= amplitudes.max():
        raise InputError(
            f"clip is a gust amplitude from {amplitudes.min()} to {amplitudes.max()}, not {clip:g}"
        )
    if omit is not None and not 0 <= omit <= amplitudes.max():
        raise InputError(f"omit is a gust amplitude from 0 to {amplitudes.max()}, not {omit:g}")
    if flights < 1:
        raise InputError(f"flights must be 1 or more, not {flights}")
    per_type = table.numbers(table.columns[1]).astype(np.int64)
    check_size(flights * 2 * (1 + per_type @ cycles.sum(axis=1) / BLOCK))
    types = np.resize(_flight_order(per_type, seed), flights)
    sizes = cycles[types].sum(axis=1)
    flight = np.repeat(np.arange(flights, dtype=np.min_scalar_type(flights)), sizes)  # small types sort fast
    gusts = np.repeat(np.tile(amplitudes, flights), cycles[types].ravel())
    halves = []
    for half in ("up", "down"):  # omitted after shuffling, so that the larger gusts keep their order
        order = np.argsort(Draws(seed, f"{purpose} {half}").words(len(gusts)))  # no two words are equal
        shuffled = gusts[order[np.argsort(flight[order], kind="stable")]]
        halves.append(np.minimum(shuffled[shuffled >= (omit or 0)], clip or np.inf))
    return Gusts(types, cycles[types][:, amplitudes >= (omit or 0)].sum(axis=1), *halves)


def _flight_order(per_type: Integers, seed: int) -> Integers:
    order = np.full(BLOCK, -1)
    for name, positions in _SEVERE.items():
        order[np.array(positions) - 1] = TYPES.index(name)
    others = np.repeat(np.arange(len(TYPES)), per_type)[np.count_nonzero(order >= 0) :]
    order[order < 0] = others[Draws(seed, "twist flights").order(len(others))]
    return order


def twist(
    seed: int = 1,
    *,
    mini: bool = False,
    clip: float | None = None,
    omit: float | None = None,
    flights: int = BLOCK,
) -> Sequence:
    """The block, or its first `flights`. Amplitudes above `clip` are cut to it; those under `omit` left out.

    It starts on the ground. A flight is its gusts, up then down, a return to 1, and the ground load.
    Values are multiples of the mean stress in flight.
    """
    gusts = draw_gusts(seed, flights, mini, clip, omit)
    flight = np.append(0, np.repeat(np.arange(flights), 2 * gusts.sizes + 2))
    values = np.ones(len(flight))
    values[0] = values[(2 * gusts.sizes + 2).cumsum()] = GROUND
    ups = 1 + 2 * (np.arange(len(gusts.up)) + np.repeat(np.arange(flights), gusts.sizes))
    values[ups], values[ups + 1] = 1 + gusts.up, 1 - gusts.down
    notes = [
        f"{'MiniTWIST' if mini else 'TWIST'}, {flights:,} flights with {len(ups):,} gust cycles:"
        f" the standard's content in an order drawn from seed {seed}, not the official order of points"
    ]
    notes += [f"gust amplitudes are clipped at {clip:g}"] if clip else []
    notes += [f"gust amplitudes under {omit:g} are left out"] if omit else []
    labels = gusts.types[flight].astype(np.uint16)
    return Sequence(values.round(9), flight.astype(np.int32), labels, TYPES, tuple(notes))
