"""Follows the crack from noisy readings: its length, how fast it may be growing, and which readings to doubt.

The length is a straight line through the latest readings against exposure (see `Cursor.exposures`), so no
growth law is needed.
"""

import math
from dataclasses import dataclass, field

#: The crack may turn out this many times faster than measured, and still stop within `STOP_TOLERANCE`.
SURPRISE = 5.0
STOP_TOLERANCE = 0.02  # mm
#: Readings set aside in a row, after which the gauge is not believed at all.
STRIKES = 3
#: A rate that ends a step is measured over the cycles that this much growth takes at that rate.
TREND_MM = 0.1

_READINGS, _WINDOW_MM = 32, 0.16
_MEMORY_MM = 1.0  # a rate measured before an overload is allowed for over this much growth
_TREND_BINS = 16
# After a change of load the crack may jump this far, within so many readings.
_JUMP_MM, _UNSETTLED = 0.5, 4


def _line(points: list[list[float]]) -> tuple[float, float, float]:
    """The value at the last x, the slope, and the sum of squares of x about its mean."""
    x0, y0, n = points[-1][0], points[-1][1], len(points)
    sx = sy = sxx = sxy = 0.0
    for x, y in points:
        x, y = x - x0, y - y0
        sx, sy, sxx, sxy = sx + x, sy + y, sxx + x * x, sxy + x * y
    spread = sxx - sx * sx / n
    slope = (sxy - sx * sy / n) / spread if spread > 0 else 0.0
    return y0 + (sy - slope * sx) / n, slope, spread


@dataclass
class Tracker:
    """Plain data, so that it can be stored in the record as it is. Lengths in mm."""

    width: float
    length: float
    longest: float
    readings: int = 0
    scatter: float = 0.0
    slope: float = 0.0  # per unit of exposure
    bound: float = 0.0  # the fastest that the readings allow; 0 while unknown
    window: list[list[float]] = field(default_factory=list)  # exposure, reading
    memory: list[float] = field(default_factory=lambda: [0.0, 0.0])  # a slope, and the length it holds to
    strikes: int = 0
    doubted: float | None = None  # the last reading, if it was set aside as too long
    unexplained: bool = False  # the doubted jump came before any load that could tear the crack
    trend_rate: float = 0.0  # mm/cycle that the present step is waiting for
    trend: list[list[float]] = field(default_factory=list)  # bins of count, sum of cycles, sum of readings
    unsettled: int = _UNSETTLED  # readings to come in which a small jump has an explanation
    trusting: bool = False  # a person has said that the next reading is to be believed

    @property
    def rate(self) -> float:
        """mm/cycle, if a step has asked for it and it is known."""
        if len(self.trend) <= _TREND_BINS:
            return math.nan
        return _line([[cycles / n, length / n] for n, cycles, length, _ in self.trend[:-1]])[1]

    def add(
        self, reading: float, scatter: float, exposure: float, cycles: int, tearing: bool = False
    ) -> bool:
        """Take a reading with its standard deviation. False if it is set aside.

        `tearing` says that the loads are near the toughness, where a crack does jump.
        """
        if not self._plausible(reading, exposure, tearing):
            self.strikes += 1
            return False
        self.strikes, self.doubted = 0, None
        self.readings, self.unsettled = self.readings + 1, max(self.unsettled - 1, 0)
        self.scatter += (scatter - self.scatter) / min(self.readings, 16)
        window = self.window
        window.append([exposure, reading])
        while len(window) > _READINGS or (len(window) > 4 and window[0][1] < reading - _WINDOW_MM):
            del window[0]
        length, self.slope, spread = _line(window)
        while len(window) > 2 and abs(length - reading) > 3.5 * self.scatter + 1e-3:
            del window[: len(window) // 2]  # the rate has changed, so the older readings mislead
            length, self.slope, spread = _line(window)
        error = max(self.scatter, 1e-4) / math.sqrt(spread) if spread > 0 else 0.0
        self.bound = max(self.slope, 0.0) + 2 * error
        self.length = length
        self.longest = max(self.longest, length) if self.readings > 4 else length
        if self.trend_rate:
            self._follow_trend(reading, cycles)
        return True

    def assume(self, length: float) -> None:
        """Take a length on a person's word, and start afresh from it."""
        self.length = self.longest = length
        self.window, self.bound, self.slope, self.strikes, self.doubted = [], 0.0, 0.0, 0, None
        self.unsettled, self.trusting = _UNSETTLED, False

    def change_of_load(self) -> None:
        """A new step or a large peak. It may retard the crack, which then speeds up without warning."""
        self.unsettled = _UNSETTLED
        if self.slope > self.bound / 2:
            earlier = self.memory[0] if self.length < self.memory[1] else 0.0
            self.memory = [max(self.slope, earlier), self.length + _MEMORY_MM]

    def await_rate(self, rate: float) -> None:
        """Start measuring afresh for a step that ends at `rate` mm/cycle. Zero is no such end."""
        self.trend_rate, self.trend = rate, []

    def exposure_for(self, growth: float) -> float:
        """The exposure in which the crack grows by at most `growth`, at the fastest rate that is likely."""
        if not self.bound or self.strikes:
            return 0.0
        fastest = max(self.bound, self.memory[0] if self.length < self.memory[1] else 0.0)
        return min(growth / fastest, 4 * (self.window[-1][0] - self.window[0][0]))

    def allowance(self, stop: float) -> float:
        """The growth to plan for at once, with two stretches in flight, on the way to the length `stop`."""
        room = max(stop - self.length, 0.0) + 0.75 * STOP_TOLERANCE
        return max(room / (2 * SURPRISE), 0.15 * self.scatter)

    def expected(self, exposure: float) -> float:
        """The growth since the last reading, at the fastest rate that is likely."""
        return self.bound * (exposure - self.window[-1][0]) if self.window else 0.0

    def _plausible(self, reading: float, exposure: float, tearing: bool) -> bool:
        change = reading - self.length
        if not self.readings:
            return -0.05 * self.width < change < 0.15 * self.width
        noise = max(6 * self.scatter, 0.08) if self.window else _JUMP_MM
        grown = noise + SURPRISE * self.expected(exposure)
        if -noise <= change <= grown:
            return True
        # A gauge that slips looks like a crack that jumps. So a jump needs a second reading, and a load to explain it.
        # A jump of more than `_JUMP_MM` is not explained by a tearing load that comes after it.
        self.unexplained = (self.unexplained and self.doubted is not None) or (
            not tearing and change > grown + _JUMP_MM
        )
        tearing = tearing and not self.unexplained
        explained = 0.05 * self.width if tearing else grown + _JUMP_MM if self.unsettled else 0.0
        if self.doubted is not None and self.doubted - noise < reading < self.length + explained:
            self.window = self.window[-1:]
            return True
        self.doubted = reading if change > 0 else None
        return False

    def _follow_trend(self, reading: float, cycles: int) -> None:
        number = cycles // max(TREND_MM / self.trend_rate / _TREND_BINS, 1)
        if not self.trend or self.trend[-1][3] != number:
            self.trend = [*self.trend[-_TREND_BINS:], [0, 0, 0, number]]
        for i, value in enumerate((1, cycles, reading)):
            self.trend[-1][i] += value
