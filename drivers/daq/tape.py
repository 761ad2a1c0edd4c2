"""Moves laid end to end on the sample clock, and rendered into samples. No I/O."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from drivers.daq.backend import Floats
from drivers.messages import Flag, Levels
from drivers.native.device import Ramp

_GLIDE_SECONDS = 0.3  # the time constant with which a resting command goes on to its target
#: After a quick segment a loop's integrator is wound up, and would carry the load this share of the range too far.
_WOUND_UP, _QUICK_SECONDS = 0.015, 0.1
#: A straight segment ends at full speed. The load runs on by about this share of the way that it lagged.
#: Slow cycles do not show the delay, and no hydraulic loop has much less than this, in s.
_RUNS_ON, _LEAST_DELAY = 0.4, 0.007


@dataclass(slots=True)
class Move:
    """From sample `start` up to `end`. A rest has neither `index` nor `ramp`."""

    start: int
    end: int
    origin: Levels
    command: Levels
    target: Levels
    senses: tuple[int, ...]  # for each actuator: 1 if its target rises, -1 if it falls, else 0
    clock: float  # s, on arrival
    flags: int = Flag.REST
    index: int | None = None
    ramp: Ramp | None = None

    @property
    def counts(self) -> bool:
        return self.index is not None or self.ramp is not None


class Tape:
    """written <= planned, each a count of samples."""

    def __init__(self, rate: float, level: Levels, clock: float, written: int) -> None:
        """The first `written` samples are a rest at `level`."""
        self.rate, self.clock = rate, clock
        self.written = self.planned = written
        #: Where the last move ends, and where the last sample written is.
        self.command = self.target = self.last_written = level
        #: The last sample written is at a rest point.
        self.at_rest = True
        #: Planned and not yet measured.
        self.moves: deque[Move] = deque()
        self._unwritten: deque[Move] = deque()
        self._senses = self._still = (0,) * len(level)
        #: The last move's ranges and duration, and whether it was straight, if the load may run on after it.
        self._quick: tuple[Levels, float, bool] | None = None
        #: The part of a sample that rounding has left over, so that errors of time do not add up.
        self._owed = 0.0

    def add(
        self,
        target: Levels,
        seconds: float,
        flags: int = Flag.REST,
        index: int | None = None,
        ramp: Ramp | None = None,
        command: Levels | None = None,
    ) -> Move:
        exact = seconds * self.rate + self._owed
        samples = max(round(exact), 1)
        self._owed = max(exact - samples, -0.5)
        self.clock += samples / self.rate
        self._senses = tuple((to > was) - (to < was) for to, was in zip(target, self.target, strict=True))
        ranges = tuple(to - was for to, was in zip(target, self.target, strict=True))
        straight = bool(flags & Flag.LINEAR)
        runs_on = command not in (None, target) and (straight or seconds < _QUICK_SECONDS)
        self._quick = (ranges, seconds, straight) if runs_on else None
        self.target = target
        return self._lay(samples, self.command, command or target, self._senses, flags, index, ramp)

    def rest(self, samples: int, timed: bool, delay: float = 0.0) -> None:
        """Rest at the target. The frame answers `delay` s late.

        A command beyond the target made up for lag: it steps back at once, to just short of the target.
        One that made up for overshoot steps back by half as much, as a stop overshoots more than a turn.
        From there it glides on to the target.
        """
        self.clock += timed * samples / self.rate
        left = math.exp(-samples / self.rate / _GLIDE_SECONDS)
        origin, command = [], []
        ranges, seconds, straight = self._quick or (self._still, math.inf, False)
        # Never back to where the load has already been, or the rest would add a reversal.
        shy = min(_WOUND_UP, (math.pi * delay / seconds) ** 2 / 12)
        if straight:
            shy = min(2 * _WOUND_UP, _RUNS_ON * max(delay, _LEAST_DELAY) / seconds)
        for at, target, sense, way in zip(self.command, self.target, self._senses, ranges, strict=True):
            short = (target - at) * sense > max(1e-6 * abs(target), straight * shy * abs(way))
            start = target - shy * way
            if short:
                start = at if straight else at - shy * way / 2
            origin.append(start)
            command.append(target + (start - target) * left)
        self._quick = None
        self._lay(samples, tuple(origin), tuple(command), self._still, Flag.REST | Flag.LINEAR)

    def cut(self) -> None:
        """Give up all that is not yet written. A move that is written in part becomes a move to where it stops."""
        for move in reversed(self._unwritten):
            if self.moves and self.moves[-1] is move:
                self.moves.pop()
        if self._unwritten and (move := self._unwritten[0]).start < self.written:
            stop = self.last_written
            self.moves.append(
                Move(move.start, self.written, move.origin, stop, stop, move.senses, self.clock)
            )
        if any(move.counts for move in self._unwritten):
            self.target = self.last_written
        self.clock -= (self.planned - self.written) / self.rate
        self._unwritten.clear()
        self.planned, self.command, self.at_rest = self.written, self.last_written, True

    def render(self, wanted: int, most: int) -> Floats:
        """The samples up to `wanted`, and on to a rest point if there is one by `most`. A row for each actuator."""
        stop = min(wanted, self.planned)
        for move in self._unwritten:
            if move.end > most:
                break
            if move.flags & Flag.REST and move.end >= wanted:
                stop = move.end
                break
        if wanted <= self.written or stop <= self.written:
            return np.empty((len(self.command), 0))
        moves = []
        while self._unwritten and self._unwritten[0].end <= stop:
            moves.append(self._unwritten.popleft())
        if self._unwritten and self._unwritten[0].start < stop:
            moves.append(self._unwritten[0])
        samples, last = _samples(moves, self.written, stop), moves[-1]
        self.written, self.last_written = stop, tuple(samples[:, -1].tolist())
        self.at_rest = bool(last.flags & Flag.REST) and (stop == last.end or not any(last.senses))
        return samples

    def _lay(
        self,
        samples: int,
        origin: Levels,
        command: Levels,
        senses: tuple[int, ...],
        flags: int,
        index: int | None = None,
        ramp: Ramp | None = None,
    ) -> Move:
        start, self.planned, self.command = self.planned, self.planned + samples, command
        move = Move(start, self.planned, origin, command, self.target, senses, self.clock, flags, index, ramp)
        self.moves.append(move)
        self._unwritten.append(move)
        return move


def _samples(moves: list[Move], first: int, stop: int) -> Floats:
    """Samples `first` to `stop` of moves that follow each other."""
    starts, ends, flags = np.array([(move.start, move.end, move.flags) for move in moves]).T
    counts = np.minimum(ends, stop) - np.maximum(starts, first)
    along = (np.arange(first + 1, stop + 1) - starts.repeat(counts)) / (ends - starts).repeat(counts)
    curved = (flags & Flag.LINEAR == 0).repeat(counts)
    along[curved] = (1 - np.cos(np.pi * along[curved])) / 2
    origins, commands = (np.array([getattr(move, end) for move in moves]).T for end in ("origin", "command"))
    return np.asarray(origins.repeat(counts, axis=1) + (commands - origins).repeat(counts, axis=1) * along)
