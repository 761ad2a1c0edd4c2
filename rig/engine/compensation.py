"""Peak compensation: command = target + gain * (target - the target before).

The gain is the lag that was seen, (command - achieved) over the range achieved. That does not depend on
the gain in use, so there is no loop to wind up or ring. Each speed has one pooled gain, which follows
the specimen as it softens, and a correction to it for each from/to pair of levels.
"""

import base64
import math
from typing import Any

import numpy as np

from drivers.native.messages import Levels, Rows
from rig.engine.limit_check import ForceLimits
from rig.plan.points import Mark
from spectra.sequence import Floats, Integers

MAX_GAIN = 0.10
_LEVELS, _SPEEDS = 12, 4
_POOL_POINTS, _CELL_POINTS = 2000, 200  # how long each remembers
# A cell needs evidence worth one range of this share of the span before it counts for half.
_CELL_PRIOR = 0.25
# A large peak is never compensated. It is slowed until lag, which goes with the square of speed, is this.
_LARGE_LAG, _SLOWEST = 0.002, 8.0


class _Table:
    """What one speed has taught. For each channel: cells, then the pool, then the largest range."""

    def __init__(self, channels: int, numbers: Floats | None = None, points: int = 0) -> None:
        self.numbers = np.zeros((channels, 2, _LEVELS**2 + 2)) if numbers is None else numbers
        self.numbers, self.points = self.numbers.reshape(channels, 2, -1), points

    def pooled(self, channel: int) -> float:
        lag, weight = self.numbers[channel, :, -2]
        return float(lag / weight) if weight > 0 else 0.0


class Compensator:
    def __init__(self, limits: ForceLimits, resolution: float, state: dict[str, Any] | None = None) -> None:
        self._limits, self._resolution = limits, resolution
        self._low, self._span = limits.target[0], limits.target[1] - limits.target[0]
        self._tables = {
            speed: _Table(len(self._low), np.frombuffer(base64.b64decode(text), "<f8").copy(), points)
            for speed, (points, text) in (state or {}).items()
        }

    def dump(self) -> dict[str, Any]:
        return {
            speed: [table.points, base64.b64encode(table.numbers.astype("<f8").tobytes()).decode()]
            for speed, table in self._tables.items()
        }

    def reach(self, speed: str) -> int:
        """How many points to plan at once: few while little is known."""
        return max(16, self._tables[speed].points if speed in self._tables else 0)

    def apply(self, rows: Rows, level: Levels, speed: str) -> None:
        """Set the commands of `rows`, which start from `level`."""
        table = self._tables.get(speed)
        if (rows["marks"] & Mark.LARGE).any():
            rows["marks"] |= Mark.RAW
            lag = max(abs(table.pooled(channel)) for channel in range(len(level))) if table else 0.0
            slower = min(max(math.sqrt(lag / _LARGE_LAG), 1.0), _SLOWEST)
            rows["micros"] = np.minimum(rows["micros"] * slower, 4e9)
            return
        if table is None:
            return
        for channel, start in enumerate(level):
            target, ranges, cells = self._ranges(rows, channel, start)
            lag, weight = table.numbers[channel, :, :-2]
            prior = (_CELL_PRIOR * self._span[channel]) ** 2
            gains = np.clip(table.pooled(channel) + lag / (weight + prior), -MAX_GAIN, MAX_GAIN)
            known = 1.25 * table.numbers[channel, 0, -1]  # a far larger range may lag less
            extra = gains[cells] * np.clip(ranges, -known, known) * (rows["marks"] & Mark.RAW == 0)
            low, high = (bound[channel] for bound in self._limits.command)
            room = 2 * self._resolution
            command = np.clip(target + extra, np.minimum(low + room, target), np.maximum(high - room, target))
            rows["command"][:, channel] = np.rint(command / self._resolution) * self._resolution

    def learn(self, rows: Rows, level: Levels, speed: str) -> None:
        """Learn from applied rows. One reading that lag cannot explain, and nothing is learned from any."""
        usable = rows["marks"] & (Mark.RAW | Mark.UNCERTAIN) == 0
        if not usable.any():
            return
        lessons = []
        for channel, start in enumerate(level):
            _, ranges, cells = self._ranges(rows, channel, start)
            achieved = rows["achieved"][:, channel].astype(float)
            lag = rows["command"][:, channel] - achieved
            if not (np.abs(lag) <= 3 * MAX_GAIN * np.abs(ranges) + 0.01 * self._span[channel]).all():
                return
            ranges *= usable
            lessons.append((ranges, cells, lag * ranges, np.diff(achieved, prepend=start) * ranges))
        table = self._tables.pop(speed, None) or _Table(len(level))
        self._tables = {**dict(list(self._tables.items())[1 - _SPEEDS :]), speed: table}
        table.points += len(rows)
        for numbers, (ranges, cells, lag, weight) in zip(table.numbers, lessons, strict=True):
            pool = np.array([lag.sum(), weight.sum()])
            if pool[1] <= 0:
                continue
            counts, lags, weights = (np.bincount(cells, w, _LEVELS**2) for w in (None, lag, weight))
            numbers[:, :-2] *= np.exp(-counts / _CELL_POINTS)
            numbers[:, :-2] += [lags - pool[0] / pool[1] * weights, np.maximum(weights, 0)]
            numbers[:, -2] = numbers[:, -2] * math.exp(-len(rows) / _POOL_POINTS) + pool
            numbers[0, -1] = max(numbers[0, -1], np.abs(ranges).max())

    def _ranges(self, rows: Rows, channel: int, start: float) -> tuple[Floats, Floats, Integers]:
        """Each row's target, its signed range, and its from/to cell."""
        path = np.empty(len(rows) + 1)
        path[0], path[1:] = start, rows["target"][:, channel]
        levels = ((path - self._low[channel]) * (_LEVELS / self._span[channel])).astype(np.int64)
        np.clip(levels, 0, _LEVELS - 1, out=levels)
        return path[1:], path[1:] - path[:-1], levels[:-1] * _LEVELS + levels[1:]
