"""Rainflow counting by ASTM E1049: exact, unbinned, whole or in pieces, with each cycle's position."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectra import counting_kernels as kernels
from spectra.errors import InputError
from spectra.sequence import Floats, Integers, turning_indices

__all__ = ["Counter", "Cycles", "rainflow", "rainflow_rows", "turning_points", "turning_positions"]

_ROUNDING = 1e-9  # so that the range from 0.2 to 0.3 passes a gate of 0.1
_LONG = 1_000_000  # samples, from which a second thread pays


@dataclass(frozen=True, eq=False)
class Cycles:
    """Counted cycles, in no set order: sort by a position for the order in time.

    A cycle runs from the value `first`, at sample `start`, to the value `second`, at sample `end`.
    `count` is 1 or 0.5. In a repeating history a cycle may end in the next pass, with `end` before `start`.
    Values keep the unit of the history.
    """

    first: Floats
    second: Floats
    count: Floats
    start: Integers
    end: Integers

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, rows: slice | Integers | NDArray[np.bool_]) -> "Cycles":
        return Cycles(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def range(self) -> Floats:
        difference = self.second - self.first
        return np.abs(difference, out=difference)

    @cached_property
    def mean(self) -> Floats:
        return (self.first + self.second) / 2

    @property
    def peak(self) -> Floats:
        return np.maximum(self.first, self.second)

    @property
    def valley(self) -> Floats:
        return np.minimum(self.first, self.second)

    @property
    def peak_position(self) -> Integers:
        return np.where(self.first > self.second, self.start, self.end)

    @property
    def total(self) -> float:
        return float(self.count.sum())

    def damage(self, exponent: float = 3.0) -> float:
        """The sum of count * range^exponent: Miner's damage under a Basquin curve, up to a constant."""
        return float((self.count * self.range**exponent).sum())

    def equivalent_load(self, exponent: float = 3.0, cycles: float | None = None) -> float:
        """The damage-equivalent load: the one range that does this damage in `cycles`, by default as many."""
        return equivalent_range(self.damage(exponent), exponent, self.total if cycles is None else cycles)

    def passing(self, gate: float) -> "Cycles":
        """The cycles whose range is `gate` or more."""
        return self[self.range >= _least_range(gate)]

    @staticmethod
    def joined(parts: "Iterable[Cycles]") -> "Cycles":
        every = [Cycles(*_room(0)), *parts]
        return Cycles(*(np.concatenate([getattr(part, f.name) for part in every]) for f in fields(Cycles)))


def equivalent_range(damage: float, exponent: float, cycles: float) -> float:
    """The range of which `cycles` give `damage`, a sum of count * range^exponent."""
    if not 0 < exponent <= 50:
        raise InputError(f"the exponent of an S-N curve must be above 0 and at most 50, not {exponent:g}")
    if not (0 < cycles < np.inf or cycles == damage == 0):
        raise InputError(f"the number of equivalent cycles must be above zero, not {cycles:g}")
    return float((damage / cycles) ** (1 / exponent)) if damage else 0.0


class Counter:
    """Counts a history that comes in pieces of any size, and keeps only the turning points still open.

    The cycles returned by every `feed` and by `finish` are together the count of the whole.
    Values keep the unit of the history.
    """

    def __init__(self, repeating: bool = False) -> None:
        self._halves = not repeating
        self._state = np.zeros(kernels.FOUND + 1, np.int64)
        self._open = self._stack = np.empty(0), np.empty(0, np.int64)
        self._out = _room(0)
        self._last = 0.0

    @property
    def samples(self) -> int:
        return int(self._state[kernels.SEEN])

    @property
    def points(self) -> int:
        """The turning points so far, with both ends."""
        return int(self._state[kernels.POINTS]) + (self.samples > 0)

    def feed(self, values: ArrayLike) -> Cycles:
        """The cycles that this piece closes. Positions count from the start of the whole history."""
        piece = _history(values)
        state, stack = self._prepared(len(piece))
        before = self._last if self.samples or not len(piece) else float(piece[0])
        if not kernels.advance(piece, before, self._halves, state, stack, self._out):
            raise _not_finite(piece, self.samples)
        cycles, depth = self._found(state), int(state[kernels.DEPTH])
        self._state, self._open = state, (stack[0][:depth].copy(), stack[1][:depth].copy())
        self._last = float(piece[-1]) if len(piece) else self._last
        return cycles

    def finish(self) -> Cycles:
        """The cycles that remain if the history ends here. The counter may still be fed further."""
        state, stack = self._prepared(0)
        kernels.finish(self._last, self._halves, state, stack, self._out)
        return self._found(state)

    def _prepared(self, samples: int) -> tuple[Integers, kernels.Points]:
        """Copies of the state and the stack, so that a refused piece changes nothing."""
        depth = len(self._open[0])
        size = depth + samples + 2
        if size > len(self._stack[0]):  # kept between pieces: new arrays each time would fragment the heap
            size += size // 8
            self._stack, self._out = _points(size), _room(size)
        self._stack[0][:depth], self._stack[1][:depth] = self._open
        state = self._state.copy()
        state[kernels.FOUND] = 0
        return state, self._stack

    def _found(self, state: Integers) -> Cycles:
        return Cycles(*self._out)[np.arange(state[kernels.FOUND])]


def rainflow(values: ArrayLike, repeating: bool = False) -> Cycles:
    """Count a history once through, with half cycles; or as one pass of many, where every cycle closes.

    Values keep the unit of the history.
    """
    history = _history(values)
    if len(history) >= _LONG:
        return _in_two_threads(history, not repeating)
    size = len(history) + 2
    state, out = np.zeros(kernels.FOUND + 1, np.int64), _room(size)
    stack = _points(size)
    if len(history):
        if not kernels.advance(history, history[0], not repeating, state, stack, out):
            raise _not_finite(history, 0)
        kernels.finish(history[-1], not repeating, state, stack, out)
    return _trimmed(out, int(state[kernels.FOUND]))


def _in_two_threads(history: Floats, halves: bool) -> Cycles:
    """Each thread takes the inner cycles out of half of the history. The few points left are counted in turn.

    The threads fill the output from one row in opposite directions, so that nothing needs to be copied.
    """
    middle, last = len(history) // 2, len(history) - 1
    origin = middle // 2 + 1  # a cycle takes two points
    out = _room(origin + len(history) + 2)
    states = np.zeros((2, 16), np.int64)  # longer than needed, so that they share no line of the cache
    early, late = states[:, : kernels.FOUND + 1]
    early[kernels.BACKWARD], early[kernels.FOUND], late[kernels.FOUND] = 1, origin - 1, origin
    with ThreadPoolExecutor(1) as thread:
        other = thread.submit(kernels.sift_part, history, 0, middle, early, out)
        late_left, late_size = kernels.sift_part(history, middle, last, late, out)
        early_left, early_size = other.result()
    if min(early_size, late_size) < 0 or not np.isfinite(history[0]):
        raise _not_finite(history, 0)
    stack = _points(early_size + late_size + 2)
    kernels.close_part(early_left, early_size, early, halves, late, stack, out)
    kernels.close_part(late_left, late_size, late, halves, late, stack, out)
    kernels.finish(history[-1], halves, late, stack, out)
    return _trimmed(out, int(late[kernels.FOUND]))[early[kernels.FOUND] + 1 :]


def rainflow_rows(series: ArrayLike, repeating: bool = False) -> tuple[Cycles, Integers]:
    """Count each row of a 2-D array in one call that releases the GIL, so that threads can share many rows.

    Row i has `cycles[offsets[i]:offsets[i + 1]]`. The result takes up to 40 bytes a sample, so give
    about a million samples at a time. Values keep the unit of the history.
    """
    rows = np.require(series, np.float64, ["C", "W", "A"])
    if rows.ndim != 2:
        raise InputError(f"expected one series a row, not an array of shape {rows.shape}")
    out, offsets = _room(rows.size), np.zeros(len(rows) + 1, np.int64)
    if rows.size and not kernels.count_rows(rows, not repeating, out, offsets):
        row, step = np.argwhere(~np.isfinite(rows))[0]
        raise InputError(f"{rows[row, step]} cannot be counted", place=f"series {row + 1}, sample {step + 1}")
    return _trimmed(out, int(offsets[-1])), offsets


def turning_positions(values: ArrayLike, gate: float = 0.0) -> Integers:
    """Where the peaks and valleys are, after reversals smaller than `gate` are dropped.

    The true extremes stay, so an end gives way to a more extreme point within the gate of it.
    `gate` is in the unit of `values`.
    """
    history, least = _history(values), _least_range(gate)
    if not np.isfinite(history).all():
        raise _not_finite(history, 0)
    positions = turning_indices(history)
    if not least:
        return positions
    kept = np.zeros(len(positions), np.int64)
    size = kernels.pass_gate(history[positions], least, kept)
    return positions[kept[: max(size, 1)]]


def turning_points(values: ArrayLike, gate: float = 0.0) -> Floats:
    """The peaks and valleys themselves; see `turning_positions`. Values keep the unit of the history."""
    history = _history(values)
    return history[turning_positions(history, gate)]


def _least_range(gate: float) -> float:
    if not 0 <= gate < np.inf:
        raise InputError(f"a gate is a range of zero or more, not {gate:g}")
    return gate * (1 - _ROUNDING)


def _history(values: ArrayLike) -> Floats:
    # One array type, read-only ones included, means one compilation.
    history: Floats = np.require(values, np.float64, ["C", "W", "A"])
    if history.ndim != 1:
        raise InputError(f"a history is one row of numbers, not an array of shape {history.shape}")
    return history


def _not_finite(history: Floats, offset: int) -> InputError:
    index = int(np.argmin(np.isfinite(history)))
    return InputError(f"{history[index]} cannot be counted", place=f"sample {offset + index + 1}")


def _points(size: int) -> kernels.Points:
    return np.empty(size), np.empty(size, np.int64)


def _room(size: int) -> kernels.Found:
    # Room for the worst case costs nothing until it is written to.
    return np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)


def _trimmed(out: kernels.Found, size: int) -> Cycles:
    for array in out:
        array.resize(size, refcheck=False)
    return Cycles(*out)
