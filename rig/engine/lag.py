"""What one actuator's servo loop does to a peak: a regression of (command - achieved) on the ranges around it.

Each term is something that a real loop does. The estimate is Bayesian, so it also says how sure it is of a
point that it has not seen. Levels are shares of the test's range, and times are in seconds.
"""

from typing import NamedTuple

import numpy as np

from spectra.sequence import Floats

#: Points before the first that `terms` looks back on.
HISTORY = 32
#: Time constants of an integrator that may be in the loop. It makes a slow peak overshoot.
_INTEGRATORS = np.array([[0.08], [0.25]])
#: How large each term may be in a frame that is not known: one standard deviation.
_PRIOR = np.array(
    [
        2e-4,
        2e-4,
        4e-4,
        1e-4,
        1e-4,
        1e-4,
        5e-5,
        2e-3,
        2e-3,
        4e-3,
        1e-4,
        2e-3,
        1e-2,
        1e-4,
        0.03,
        0.03,
        0.01,
        0.01,
    ]
)
_SIDES = np.array([[1.0], [2.2], [1 / 2.2]])
TERMS = len(_PRIOR)
_SCATTER = 0.0007  # of one peak about the regression
_FIRST_POINTS = 150
_LEAST_GAIN = 0.65  # below this, no compensation would be tried


def terms(levels: Floats, seconds: Floats) -> Floats:
    """A row for each term, and a column for each point.

    `levels` has HISTORY points before them, and one after. `seconds` is the time that leads to each level.
    """
    ranges, times = levels[1:] - levels[:-1], seconds[1:]
    speeds = ranges / times
    bends = speeds / times  # the command's curvature at a peak, which a lagging loop rounds off
    earlier, own, after = slice(HISTORY - 2, -2), slice(HISTORY - 1, -1), slice(HISTORY, None)
    found = np.empty((TERMS, len(levels) - HISTORY - 1))
    found[0], found[1] = bends[own], bends[after]
    sense, turn = np.sign(ranges[own]), np.maximum(-bends[own] * bends[after], 0)
    entering, leaving = np.abs(bends[own]) + 1e-12, np.abs(bends[after])
    # The gentler side of a turn decides how much of it is lost. Where the level goes on, these are zero.
    found[2:5] = sense * turn / (_SIDES * entering + leaving / _SIDES)
    found[5], found[6] = bends[earlier], bends[HISTORY - 3 : -3]
    found[7], found[8] = speeds[own], speeds[after]
    found[9] = (
        sense * np.maximum(-speeds[own] * speeds[after], 0) / (np.abs(speeds[own] - speeds[after]) + 1e-12)
    )
    # A valve passes less oil when it is nearly wide open, and when it pushes against the load.
    against = np.abs(ranges) * (levels[1:] - ranges / 2)
    found[10], found[11] = found[2] * np.abs(ranges[own]), against[own] / times[own]
    found[12] = sense * 0.1 / (0.1 + times[own])  # its overlap, until the integrator has crossed it
    found[13] = np.abs(found[2]) * levels[HISTORY:-1]
    phases = times[:-1] / _INTEGRATORS
    kept = np.exp(-phases)
    # How far each is ahead of the integrator, after a haversine.
    ahead = np.array([ranges, against])[:, None, :-1] * (
        (0.5 + 0.5 * kept) / (1 + phases * phases / np.pi**2)
    )
    for back in (1, 2, 4, 8, 16):
        ahead[..., back:] += kept[:, back:] * ahead[..., :-back]
        kept[:, back:] *= kept[:, :-back]
    found[14:] = ahead.reshape(4, -1)[:, HISTORY - 1 :]
    found *= _PRIOR[:, None] / _SCATTER
    return found


class _Evidence(NamedTuple):
    gram: Floats
    moments: Floats
    points: float = 0.0

    def plus(self, found: Floats, lags: Floats, remembered: float) -> "_Evidence":
        kept = min(remembered / max(self.points, 1e-9), 1.0)
        gram, moments = kept * self.gram + found @ found.T, kept * self.moments + found @ lags
        return _Evidence(gram, moments, kept * self.points + len(lags))


class LagModel:
    """What the first points of each speed have taught is kept apart, so that a long run of equal cycles leaves it."""

    def __init__(self, expected: Floats | None = None) -> None:
        """`expected` are the `weights` of a frame whose response has been measured."""
        self._expected = np.zeros(TERMS) if expected is None else expected
        self._first = self._latest = _Evidence(np.zeros((TERMS, TERMS)), np.zeros(TERMS))
        self._solve()

    @property
    def points(self) -> float:
        return self._first.points + self._latest.points

    def lag(self, found: Floats) -> Floats:
        return np.asarray(self.weights @ found)

    def doubt(self, found: Floats) -> Floats:
        """One standard deviation of `lag`."""
        return np.asarray(_SCATTER * np.sqrt(((self._covariance @ found) * found).sum(axis=0)))

    def learn(self, found: Floats, lags: Floats, remembered: float, new_speed: bool = False) -> None:
        """Earlier points count as `remembered` points at the most."""
        if new_speed:
            self._first = self._first.plus(found, lags, _FIRST_POINTS)
            self._latest = self._latest.plus(found[:, :0], lags[:0], remembered)
        else:
            self._latest = self._latest.plus(found, lags, remembered)
        self._solve()

    def _solve(self) -> None:
        self._covariance = np.linalg.inv(self._first.gram + self._latest.gram + np.eye(TERMS))
        self.weights: Floats = self._covariance @ (
            self._first.moments + self._latest.moments + self._expected
        )


def expected_weights(hertz: Floats, gains: Floats) -> Floats:
    """The weights of a loop that delivers these shares of a sine's range at these frequencies."""
    model, cycles = LagModel(), np.resize([0.0, 0.5], HISTORY + 3)
    for frequency, gain in zip(hertz.tolist(), gains.tolist(), strict=True):
        if gain > _LEAST_GAIN:
            lags = np.array([-1.0, 1.0]) * (1 / gain - 1) / 4
            model.learn(terms(cycles, np.full(len(cycles), 0.5 / frequency)) / 4, lags / 4, np.inf)
    return model.weights
