"""The compiled loops behind `spectra.counting`, together because numba's cache looks at one file only.

A turning point is held as its height: a peak's value, or minus a valley's. A range is then at least as large
as the one before it exactly when its end is at least as high as the point two back, so no subtraction rounds
a tie the wrong way.

The time of a plain counter goes to branches that noise makes unpredictable. So `_turns` and `_peel` compare
64 values at a time into the bits of a word, and only what they leave goes through the stack of `_close`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import boolean, njit, void
from numba.extending import intrinsic
from numpy.typing import NDArray

from spectra.sequence import Floats, Integers

# The slots of a counter's state. PENDING is the position of the latest extreme, not yet known to turn.
# FOUND is the next row of the output, which `_peel` fills from there toward the start if BACKWARD is set.
SEEN, DIRECTION, PENDING, DEPTH, POINTS, BACKWARD, FOUND = range(7)
BLOCK = 32_768  # samples at a time, so that the scratch arrays stay in the processor's cache

Word = np.uint64  # also for indices: numba checks a signed one for counting from the end
_NONE, _ONE = Word(0), Word(1)

Points = tuple[Floats, Integers]  # heights, positions
Found = tuple[Floats, Floats, Floats, Integers, Integers]  # first, second, count, start, end


def _count_zeros(instruction: str) -> Any:
    """The processor's own count of a word's leading ("ctlz") or trailing ("cttz") zeros. The word is not zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_constant(boolean, True))

    return intrinsic(lambda context, word: (word(word), emit))


leading_zeros, trailing_zeros = _count_zeros("ctlz"), _count_zeros("cttz")


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    number, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
    reading, keep, data = number(0), number(3), number(1)
    prefetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(prefetch, [builder.inttoptr(arguments[0], pointer), reading, keep, data])


_prefetch_line: Any = intrinsic(lambda context, address: (void(address), _emit_prefetch))


@njit(cache=True, nogil=True)
def _prefetch(array: NDArray[Any], first: int, size: int) -> None:
    """Ask the processor for these 8-byte items before they are needed. Beyond the array's end that is harmless."""
    for item in range(0, size, 8):
        _prefetch_line(np.int64(array.ctypes.data) + 8 * (first + item))


@njit(cache=True, nogil=True)
def _steps(block: Floats, first: int, size: int) -> tuple[Word, Word]:
    """A bit for each step from sample `first` on: those that rise, and those that fall."""
    rises = falls = _NONE
    for bit in range(size):
        old, new, mask = block[Word(first + bit)], block[Word(first + bit + 1)], _ONE << Word(bit)
        rises |= mask if new > old else _NONE
        falls |= mask if new < old else _NONE
    return rises, falls


@njit(cache=True, nogil=True)
def _finite(values: Floats, first: int, size: int) -> bool:
    finite = True
    for i in range(first, first + size):
        finite &= abs(values[Word(i)]) < np.inf
    return finite


@njit(cache=True, nogil=True)
def _turns(block: Floats, state: Integers, points: Points) -> int:
    """Collect the turning points that the steps after `block[0]` reveal. Returns how many, or -1 for NaN."""
    heights, positions = points
    seen, direction, pending = state[SEEN], state[DIRECTION], state[PENDING]
    turns, steps = _NONE, len(block) - 1
    for first in range(0, steps, 64):
        _prefetch(block, first + 256, 64)
        size = min(64, steps - first)
        rises, falls = _steps(block, first, 64) if size == 64 else _steps(block, first, size)  # 64 unrolls
        moves, last = rises | falls, seen + first + 63
        if moves != ~_NONE and not _finite(block, first + 1, size):  # a step to NaN neither rises nor falls
            return -1
        if not moves:
            continue
        if direction == 0:  # so that the first move is a turn, and makes the start a turning point
            direction = -1 if rises >> Word(trailing_zeros(moves)) & _ONE else 1
        # Whether the last move before each step rose: a rise starts a carry, which runs across a plateau.
        was_rising = (~falls + rises + Word(direction > 0)) ^ ~falls ^ rises
        turning = (rises & ~was_rising) | (falls & was_rising)
        sign = float(direction)
        if moves == ~_NONE and pending == seen + first - 1:  # no plateau, so each point is where it turns
            while turning:
                sample = Word(first) + Word(trailing_zeros(turning))
                heights[turns], positions[turns] = sign * block[sample], seen - 1 + np.int64(sample)
                turning, turns, sign = turning & (turning - _ONE), turns + _ONE, -sign
        while turning:
            bit = Word(trailing_zeros(turning))
            earlier = moves & ((_ONE << bit) - _ONE)
            heights[turns] = sign * block[Word(first) + bit]
            positions[turns] = last - np.int64(leading_zeros(earlier)) if earlier else pending
            turning, turns, sign = turning & (turning - _ONE), turns + _ONE, -sign
        direction, pending = 1 if rises > falls else -1, last - np.int64(leading_zeros(moves))
    state[SEEN], state[DIRECTION], state[PENDING] = seen + steps, direction, pending
    state[POINTS] += np.int64(turns)
    return int(np.int64(turns))


@njit(cache=True, nogil=True)
def _inner(heights: Floats, first: int, size: int) -> Word:
    """A bit for each four points from `first` on: whether the middle two are a cycle inside the others."""
    found = _NONE
    for bit in range(size):
        smaller = heights[Word(first + bit + 2)] < heights[Word(first + bit)]
        passed = heights[Word(first + bit + 3)] >= heights[Word(first + bit + 1)]
        found |= _ONE << Word(bit) if smaller & passed else _NONE
    return found


@njit(cache=True, nogil=True)
def _peel(points: Points, size: int, sign: float, words: NDArray[Word], state: Integers, out: Found) -> int:
    """Take out the innermost cycles, just as the stack would pair them. Returns how many points are left."""
    heights, positions = points
    first, second, count, start, end = out
    for word in range((size + 63) // 64):
        rest = size - 3 - 64 * word
        words[word] = _inner(heights, 64 * word, 64) if rest >= 64 else _inner(heights, 64 * word, rest)
    row, step, left, before = Word(state[FOUND]), Word(-1 if state[BACKWARD] else 1), _NONE, _NONE
    for word in range((size + 63) // 64):
        inner, base = words[word], Word(64 * word)
        taken = inner << _ONE | inner << Word(2) | before >> Word(62) | before >> Word(63)
        kept, before = ~taken & (~_NONE >> Word(max(0, 64 * word + 64 - size))), inner
        ahead = int(np.int64(row + step * Word(96)))
        _prefetch(first, ahead, 24)  # about as many cycles as a word of noise holds
        _prefetch(second, ahead, 24)
        _prefetch(count, ahead, 24)
        _prefetch(start, ahead, 24)
        _prefetch(end, ahead, 24)
        while inner:
            older = base + Word(trailing_zeros(inner)) + _ONE
            side = -sign if older & _ONE else sign
            first[row], second[row], count[row] = side * heights[older], -side * heights[older + _ONE], 1.0
            start[row], end[row] = positions[older], positions[older + _ONE]
            inner, row = inner & (inner - _ONE), row + step
        while kept:
            point = base + Word(trailing_zeros(kept))
            heights[left], positions[left] = heights[point], positions[point]
            kept, left = kept & (kept - _ONE), left + _ONE
    state[FOUND] = row
    return int(np.int64(left))


@njit(cache=True, nogil=True)
def _close(
    points: Points, size: int, sign: float, halves: bool, state: Integers, stack: Points, out: Found
) -> None:
    """Put turning points on the stack, and take off each cycle that they close (ASTM E1049, 5.4.4).

    `sign` is 1 if the first point is a peak. Without `halves` a range that holds the start stays open.
    """
    heights, places = stack
    first, second, count, start, end = out
    depth, found = state[DEPTH], state[FOUND]
    for i in range(size):
        height = points[0][i]
        while depth >= 2:
            older, newer, row = Word(depth - 2), Word(depth - 1), Word(found)
            if height < heights[older]:
                break
            if not halves and (depth == 2 or heights[Word(depth - 3)] < heights[newer]):
                break
            first[row], second[row] = sign * heights[older], -sign * heights[newer]
            start[row], end[row] = places[older], places[newer]
            found += 1
            if depth == 2:
                count[row], heights[0], places[0], depth = 0.5, heights[1], places[1], 1
            else:
                count[row] = 1.0
                depth -= 2
        heights[Word(depth)], places[Word(depth)] = height, points[1][i]
        depth += 1
        sign = -sign
    state[DEPTH], state[FOUND] = depth, found


@njit(cache=True, nogil=True)
def _first_sign(state: Integers, size: int) -> float:
    """1 if the first of the last `size` turning points is a peak, or else -1."""
    return float(-state[DIRECTION] if size % 2 else state[DIRECTION])


@njit(cache=True, nogil=True)
def _sift(block: Floats, state: Integers, points: Points, words: NDArray[Word], out: Found) -> int:
    """Find a block's turning points, and take out most of its cycles. Returns how many points are left.

    It returns -1 if a value is not finite. An infinity is the last value, or among the points that are left.
    """
    size = _turns(block, state, points)
    sign, earlier = _first_sign(state, size), 2 * size
    while 16 < size < 0.8 * earlier:  # for as long as it pays
        earlier, size = size, _peel(points, size, sign, words, state, out)
    return size if _finite(points[0], 0, size) and abs(block[-1]) < np.inf else -1


@njit(cache=True, nogil=True)
def sift_part(values: Floats, start: int, end: int, state: Integers, out: Found) -> tuple[Points, int]:
    """`_sift` the steps from sample `start` to `end`, with no need for the count of the steps before them.

    Returns the points that are left, and how many or -1. It is followed by `close_part`, for each part in turn.
    """
    pending = start
    while pending and values[pending - 1] == values[pending]:
        pending -= 1
    state[SEEN], state[PENDING] = start + 1, pending
    if pending:
        state[DIRECTION] = 1 if values[pending] > values[pending - 1] else -1
    # numpy would ask for huge pages, which take long to clear. Most of this room is never touched.
    left = np.empty(end - start), np.empty(end - start, np.int64)
    words, size = np.empty(BLOCK // 64 + 1, Word), 0
    for offset in range(start, end, BLOCK):
        block = values[offset : min(offset + BLOCK, end) + 1]
        added = _sift(block, state, (left[0][size:], left[1][size:]), words, out)
        if added < 0:
            return left, -1
        size += added
    return left, size


@njit(cache=True, nogil=True)
def close_part(
    left: Points, size: int, part: Integers, halves: bool, state: Integers, stack: Points, out: Found
) -> None:
    """Count the points that `sift_part` has left, which ended in the state `part`."""
    _close(left, size, _first_sign(part, size), halves, state, stack, out)


@njit(cache=True, nogil=True)
def advance(values: Floats, before: float, halves: bool, state: Integers, stack: Points, out: Found) -> bool:
    """Count `values`, which follow the sample `before`. False if one of them is not finite."""
    if not len(values):
        return True
    room = min(BLOCK, len(values))
    points, words, lead = (
        (np.empty(room), np.empty(room, np.int64)),
        np.empty(room // 64 + 1, Word),
        np.empty(2),
    )
    lead[0], lead[1] = before, values[0]
    for offset in range(-BLOCK, len(values) - 1, BLOCK):  # first the step into this piece
        size = _sift(lead if offset < 0 else values[offset : offset + BLOCK + 1], state, points, words, out)
        if size < 0:
            return False
        _close(points, size, _first_sign(state, size), halves, state, stack, out)
    return True


@njit(cache=True, nogil=True)
def _settle(last: float, halves: bool, state: Integers, stack: Points, out: Found) -> None:
    """Take the history's last extreme as a turning point."""
    point = np.empty(1), np.empty(1, np.int64)
    point[0][0], point[1][0] = state[DIRECTION] * last, state[PENDING]
    _close(point, len(point[0]), float(state[DIRECTION]), halves, state, stack, out)


@njit(cache=True, nogil=True)
def finish(last: float, halves: bool, state: Integers, stack: Points, out: Found) -> None:
    """Count what is still open: as half cycles, or as the cycles that close when the history repeats."""
    _settle(last, halves, state, stack, out)
    heights, places = stack
    first, second, count, start, end = out
    depth, found = state[DEPTH], state[FOUND]
    residue = np.empty(2 * depth)
    for i in range(depth):
        sign = state[DIRECTION] if (depth - i) % 2 else -state[DIRECTION]
        residue[i] = residue[depth + i] = sign * heights[i]
    if halves:
        for i in range(depth - 1):
            row = found + i
            first[row], second[row], count[row] = residue[i], residue[i + 1], 0.5
            start[row], end[row] = places[i], places[i + 1]
        state[FOUND] += depth - 1
        return
    # A residue followed by itself closes just the cycles that repetition adds (Amzallag et al., 1994).
    again, scratch = np.zeros(len(state), np.int64), (np.empty(2 * depth), np.empty(2 * depth, np.int64))
    again[FOUND] = found
    advance(residue, residue[0], halves, again, scratch, out)
    _settle(residue[-1], halves, again, scratch, out)
    for row in range(found, again[FOUND]):
        start[row], end[row] = places[start[row] % depth], places[end[row] % depth]
    state[FOUND] = again[FOUND]


@njit(cache=True, nogil=True)
def count_rows(rows: Floats, halves: bool, out: Found, offsets: Integers) -> bool:
    """Count each row on its own. False if a value is not finite."""
    steps = rows.shape[1]
    stack = np.empty(steps + 1), np.empty(steps + 1, np.int64)
    for row in range(len(rows)):
        state = np.zeros(FOUND + 1, np.int64)
        state[FOUND] = offsets[row]
        if not advance(rows[row], rows[row, 0], halves, state, stack, out):
            return False
        finish(rows[row, steps - 1], halves, state, stack, out)
        offsets[row + 1] = state[FOUND]
    return True


@njit(cache=True, nogil=True)
def pass_gate(points: Floats, gate: float, kept: Integers) -> int:
    """Collect the turning points from which the load goes back by `gate` or more, and return how many."""
    low = high = size = 0
    for i in range(1, len(points)):
        if size == 0:
            low, high = (i if points[i] < points[low] else low), (i if points[i] > points[high] else high)
            if points[high] - points[low] >= gate:
                kept[0], kept[1], size = min(low, high), i, 2
            continue
        extreme = points[kept[size - 1]]
        beyond = points[i] - extreme if extreme > points[kept[size - 2]] else extreme - points[i]
        if beyond > 0:
            kept[size - 1] = i
        elif -beyond >= gate:
            kept[size] = i
            size += 1
    return size
