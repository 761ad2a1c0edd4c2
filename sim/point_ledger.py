"""The ledger of a controller that knows its points' indices, on a frame that is followed sample by sample.

Each point's row is the true extreme at the specimen. It shares no logic with the reading of peaks.
"""

from collections import deque

import numpy as np

from drivers.daq.tape import Move
from sim.load_frame import LoadFrame
from sim.noise import Floats
from sim.reversals import GATE

_SETTLING_SECONDS = 0.1  # after the command's own extreme, the frame's has come
_MOST_SECONDS = 10.0  # of samples; of older ones only the extremes are kept


class PointLedger:
    def __init__(self, frame: LoadFrame, rate: float) -> None:
        self._frame, self._settling, self._most = (
            frame,
            round(_SETTLING_SECONDS * rate),
            round(_MOST_SECONDS * rate),
        )
        self._controlled, self._gates = list(frame.controlled), GATE * np.array(frame.design.full_range)
        self._moves: deque[Move] = deque()
        #: Columns since the last row, from sample `_first` on: every signal, then the state and the time.
        self._samples: Floats = np.empty((len(frame.signals) + 2, 0))
        self._first = self._last_end = 0
        self._older = self._samples
        self._last_row, self._turned = frame.level.copy(), [0] * len(self._controlled)

    def expect(self, move: Move) -> None:
        """A move that takes the place of others shows that those were given up."""
        while self._moves and (self._moves[-1].end > move.start or self._is_replaced(self._moves[-1], move)):
            self._moves.pop()
        self._moves.append(move)

    def append_samples(self, truth: Floats, states: Floats, times: Floats) -> None:
        self._samples = np.concatenate([self._samples, np.vstack([truth, states, times])], axis=1)
        if (spare := self._samples.shape[1] - self._most) > self._most // 2:
            older = np.concatenate([self._older, self._samples[:, :spare]], axis=1)
            self._older, self._samples = self._extremes_of(older), self._samples[:, spare:]
            self._first += spare

    def write_up_to(self, done: int) -> None:
        """Write each point that the controller counts as done, and each ramp that has settled."""
        rows: list[Floats] = []
        first: int | None = None
        while self._moves:
            move = self._moves[0]
            unreached = move.index is not None and move.index >= done
            if unreached and any(
                later.ramp for later in self._moves
            ):  # it was abandoned, or a trip cut it off
                self._moves.popleft()
                continue
            if unreached or (move.ramp and move.end + self._settling > self._first + self._samples.shape[1]):
                break
            self._moves.popleft()
            if move.start > self._last_end or move.ramp:
                self._write(first, rows)
                self._write_stray(move)
            if not rows:
                first = move.index
            rows.append(self._row_of(move))
            self._last_end, self._last_row = move.end, rows[-1][self._controlled]
            if move.ramp:
                self._write(None, rows)
        self._write(first, rows)
        spent = max(min(self._turned) - self._first, 0)
        self._samples, self._first = self._samples[:, spent:], self._first + spent

    def start_again(self, count: int = 0) -> None:
        """The output was stopped, and its samples count from `count` on. What the frame did meanwhile is written."""
        if self._samples.shape[1]:
            self._write_beyond(self._samples, self._samples[:, -1])
            if (np.abs(self._samples[self._controlled, -1] - self._last_row) > self._gates).any():
                self._last_row = self._samples[self._controlled, -1]
                self._write(None, [self._samples[:, -1]])
        self._moves.clear()
        self._samples = self._older = self._samples[:, :0]
        self._first = self._last_end = count
        self._turned = [count] * len(self._controlled)

    @staticmethod
    def _is_replaced(earlier: Move, move: Move) -> bool:
        return earlier.index is not None and move.index is not None and earlier.index >= move.index

    def _row_of(self, move: Move) -> Floats:
        """At the first actuator's extreme, with each other actuator at its own."""
        samples, count, row = self._samples, len(self._controlled), None
        end = min(max(move.end - 1 - self._first, 0), samples.shape[1] - 1)
        for actuator, (slot, sense) in enumerate(zip(self._controlled, move.senses, strict=True)):
            stop, at = move.end + self._settling, end
            if following := next((m for m in self._moves if m.senses[actuator] or m.start >= stop), None):
                stop = min(stop, following.start if following.senses[actuator] == sense else following.end)
            if sense:
                first = min(max(self._turned[actuator] - self._first, end - (move.end - move.start), 0), end)
                at = first + int((sense * samples[slot, first : max(stop - self._first, end + 1)]).argmax())
            self._turned[actuator] = at + self._first
            if row is None:
                row = samples[:, at].copy()
            own = [1 + actuator, 1 + count + actuator]
            row[own] = samples[own, at]
        assert row is not None
        self._older = self._older[:, :0]
        return row

    def _write_stray(self, move: Move) -> None:
        """What the frame did in a rest, or in a move that was given up, on the way to `move`."""
        between = self._samples[:, max(min(self._turned) - self._first, 0) : max(move.start - self._first, 0)]
        if between.shape[1]:
            ahead = between[:, -1].copy()
            ahead[self._controlled] = move.target
            self._write_beyond(between, ahead)

    def _write_beyond(self, samples: Floats, ahead: Floats) -> None:
        """Write the extremes that lie outside the way from the last row to `ahead`."""
        ends = np.array([self._last_row, ahead[self._controlled]])
        low, high = ends.min(axis=0) - 5 * self._gates, ends.max(axis=0) + 5 * self._gates
        for column in self._extremes_of(np.concatenate([self._older, samples], axis=1)).T:
            if ((column[self._controlled] < low) | (column[self._controlled] > high)).any():
                self._last_row = column[self._controlled]
                self._write(None, [column])

    def _extremes_of(self, samples: Floats) -> Floats:
        levels = samples[self._controlled]
        return samples[:, np.union1d(levels.argmax(axis=1), levels.argmin(axis=1))]

    def _write(self, first: int | None, rows: list[Floats]) -> None:
        """Write and empty `rows`. `first` is the index of the first, if they have any."""
        if rows:
            *truth, states, times = np.array(rows).T
            self._frame.log(first, np.array(truth), states, times)
            rows.clear()
