"""Finds in the samples what each move achieved. No I/O.

A frame answers late, so a peak is sought from the valley before it until the next segment is over. An extreme
on the edge of that window is on a flank, and is no reading.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from drivers.daq.backend import Floats
from drivers.daq.tape import Move
from drivers.messages import Flag

#: The longest that a frame may lag. An extreme is sought no further than this from the command's own.
LAG_SECONDS = 0.1
_MOST_KEPT = 2_000_000  # samples; a longer segment's capture lacks its beginning
_FLAT = 0.005  # of the larger range beside a point: an edge this near the value on arrival is no flank
_SMALL = 0.2  # a range under this share of its neighbour may be lost in a frame's lag, and leave no extreme
_CLEAR = 30  # a range so many times the roughness of the samples has an extreme that stands out of the noise
_FOLLOWING = 0.1  # how much of each peak's own delay is taken over, where the delay is not given


class Measured(NamedTuple):
    move: Move
    values: Floats  # by slot
    trace: Floats | None  # every signal along the move, if it asked for a capture


class PeakReader:
    def __init__(self, rate: float, controlled: tuple[int, ...], slots: int) -> None:
        self._rate, self._controlled = rate, controlled
        self._others = np.array([slot for slot in range(slots) if slot not in controlled], int)
        self.lag = max(round(LAG_SECONDS * rate), 1)
        #: How many samples have been read.
        self.count = 0
        self._delay, self._following = 0.0, True
        self._kept, self._kept_from = np.empty((slots, 0)), 0
        self._new: list[Floats] = []
        self._last_extreme = [0] * len(controlled)
        self._last_values = np.zeros(slots)

    @property
    def delay(self) -> int:
        """In samples."""
        return round(self._delay)

    def set_delay(self, seconds: float | None) -> None:
        """With None, it follows the delay of the peaks themselves."""
        self._following = seconds is None
        if seconds is not None:
            self._delay = seconds * self._rate

    def append_samples(self, samples: Floats) -> None:
        self._new.append(samples)
        self.count += samples.shape[1]

    def measure(self, moves: deque[Move], played: int, final: bool = False) -> list[Measured]:
        """Take from `moves` each one whose answer has been seen.

        The output is known to have got as far as `played`. If that is `final`, nothing later is waited for.
        """
        self._gather(moves)
        found = []
        while moves and moves[0].end <= played:
            move = moves[0]
            if move.counts:
                ahead = [self._after(moves, actuator) for actuator in range(len(self._controlled))]
                needed = move.end if final else move.end + self.delay + max(room for room, _ in ahead)
                if needed > self.count:
                    break
                found.append(self._read(move, ahead))
            moves.popleft()
        return found

    def _gather(self, moves: deque[Move]) -> None:
        """Join the new samples to those that a move may still need."""
        needed = self.count - 3 * self.lag
        if moves:
            oldest = moves[0]
            needed = min(needed, oldest.start if oldest.flags & Flag.CAPTURE else oldest.end - self.lag - 1)
        if (
            moves
            and moves[0].flags & Flag.CAPTURE
            and moves[0].end > self.count
            and self.count - needed < _MOST_KEPT
        ):
            return  # a long capture is joined once, at its end
        first = max(needed, self.count - _MOST_KEPT, self._kept_from)
        joined = np.concatenate([self._kept, *self._new], axis=1)
        self._kept, self._kept_from, self._new = joined[:, first - self._kept_from :], first, []

    def _after(self, moves: deque[Move], actuator: int) -> tuple[int, float | None]:
        """For how many samples after its end the first move's extreme may come; and the range that turns it back."""
        move, room = moves[0], 0
        if not move.senses[actuator]:
            return 0, None
        for i in range(1, len(moves)):
            later = moves[i]
            if room >= self.lag or later.senses[actuator] == move.senses[actuator]:
                return min(room, self.lag), None
            room += later.end - later.start
            if later.senses[actuator]:
                return min(room, self.lag), abs(later.target[actuator] - move.target[actuator])
        return self.lag, None

    def _read(self, move: Move, ahead: list[tuple[int, float | None]]) -> Measured:
        if self._new:
            self._kept, self._new = np.concatenate([self._kept, *self._new], axis=1), []
        kept, length = self._kept, move.end - move.start
        arrival = min(move.end - 1 + self.delay, self.count - 1) - self._kept_from
        values, places = kept[:, arrival].copy(), []
        for actuator, slot in enumerate(self._controlled):
            place, values[slot] = self._extreme(move, actuator, arrival, *ahead[actuator])
            places.append(place)
        if reach := min(length // 2, max(room for room, _ in ahead) // 2):
            values[self._others] = self._other_extremes(places[0], reach)
        self._last_values = values
        trace = kept[:, max(arrival + 1 - length, 0) : arrival + 1] if move.flags & Flag.CAPTURE else None
        return Measured(move, values, trace)

    def _extreme(
        self, move: Move, actuator: int, arrival: int, room: int, back: float | None
    ) -> tuple[int, float]:
        """Where the controlled signal turned, and its value there. `back` is the range that follows."""
        signal, length = self._kept[self._controlled[actuator]], move.end - move.start
        on_arrival = float(signal[arrival])
        if not room:
            return arrival, on_arrival
        earliest = max(arrival - min(length, self.lag), self._last_extreme[actuator] - self._kept_from, 0)
        first = min(earliest, arrival)
        window = signal[first : arrival + room + 1]
        at = int(window.argmax() if move.senses[actuator] > 0 else window.argmin())
        place, value = first + at, float(window[at])
        if back is not None:
            own = abs(move.command[actuator] - move.origin[actuator])
            on_edge, larger = at in (0, len(window) - 1), max(own, back)
            distinct = min(own, back) > _SMALL * larger
            if (
                self._following
                and length + room < 2 * self.lag
                and _tells_delay(window, own, length, back, room)
            ):
                self._delay = min(max(self._delay + _FOLLOWING * (place - arrival), 0), self.lag)
            # In a slow turn a valve's overlap lets the load creep on for longer than any lag.
            nearby = (
                float(window[-1 - self.lag // 4]) if at and room == self.lag < len(window) else on_arrival
            )
            if on_edge and abs(value - nearby) > _FLAT * larger:
                place, value = arrival, math.nan if distinct else on_arrival
        self._last_extreme[actuator] = place + self._kept_from
        return place, value

    def _other_extremes(self, middle: int, reach: int) -> Floats:
        """Each signal's own extreme in the direction that it has come, or its value at `middle` if it goes on."""
        window = self._kept[self._others, max(middle - reach, 0) : middle + reach + 1]
        there = self._kept[self._others, middle]
        at = np.where(there >= self._last_values[self._others], window.argmax(axis=1), window.argmin(axis=1))
        turned = (at > 0) & (at < window.shape[1] - 1)
        return np.asarray(np.where(turned, window[np.arange(len(at)), at], there))


def _tells_delay(window: Floats, own: float, length: int, back: float, room: int) -> bool:
    """Whether a turn is as late as the frame is. The ranges `own` and `back` take `length` and `room` samples.

    After a quick segment, a slow one lets the load come nearer its target for much longer than that. And in a
    small turn, it is the noise that places the extreme.
    """
    bends = own / length**2, back / room**2
    if min(bends) <= _SMALL * max(bends) or min(own, back) <= _SMALL * max(own, back):
        return False
    return bool(min(own, back) > _CLEAR * np.abs(np.diff(window, 3)).mean()) if len(window) > 32 else True


def thinned(trace: Floats, count: int) -> Floats:
    """`count` samples at even times from the first to the last, each the mean of those around it."""
    length = trace.shape[1]
    middles = np.rint(np.arange(count) * (length - 1) / max(count - 1, 1)).astype(int)
    half = np.minimum(length // count // 2, np.minimum(middles, length - 1 - middles))
    sums = np.concatenate([np.zeros((len(trace), 1)), trace.cumsum(axis=1)], axis=1)
    return np.asarray((sums[:, middles + half + 1] - sums[:, middles - half]) / (2 * half + 1))
