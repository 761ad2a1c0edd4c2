"""The fatigue limit: the level at which half of the coupons run out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from spectra.life.coupons import CouponResult
from spectra.life.fit import tolerance_factor
from spectra.sequence import Floats

_LEAST_STAIRS = 6  # coupons


@dataclass(frozen=True)
class FatigueLimit:
    """`level` and its standard `deviation` are in the unit of the coupons' levels. It rests on so many `coupons`.

    By `method`: "staircase" is Dixon and Mood's rule, and "probit" the greatest likelihood with log-normal
    strengths. Where failures and run-outs do not overlap, "finite life" takes the scatter of the S-N line,
    and "midpoint" has none.
    """

    level: float
    deviation: float | None
    method: Literal["staircase", "probit", "finite life", "midpoint"]
    coupons: int

    def design_level(self, survival: float, confidence: float) -> float | None:
        """The level that the share `survival` of all coupons endures, with this `confidence`."""
        if self.deviation is None or self.coupons < 2:
            return None
        drop = (
            float(tolerance_factor(survival, confidence, self.coupons - 1, self.coupons**-0.5))
            * self.deviation
        )
        return (
            max(self.level - drop, 0.0)
            if self.method == "staircase"
            else self.level * math.exp(-drop / self.level)
        )


def fatigue_limit(results: Sequence[CouponResult], log_scatter: float | None = None) -> FatigueLimit | None:
    """None without both failures and run-outs. `log_scatter` is that of log10 level about the S-N line."""
    level, _, ran_out = np.array(results, float).reshape(-1, 3).T
    broke = ran_out == 0
    if broke.all() or not broke.any() or level[broke].max() < level[~broke].max():
        return None
    if found := _staircase(level, broke):
        return found
    x, sign = np.log10(level), np.where(broke, 1, -1)
    middle = (x[broke].min() + x[~broke].max()) / 2
    near = int(np.count_nonzero(level <= max(level[~broke].max(), level[broke].min())))

    def unlikely(centre: float, scatter: float) -> float:
        return float(-special.log_ndtr(sign * (x - centre) / scatter).sum())

    method: Literal["probit", "finite life"]
    if x[broke].min() < x[~broke].max():
        start, options = [middle, math.log(x[~broke].max() - x[broke].min())], {"xatol": 1e-7, "fatol": 1e-10}
        top = optimize.minimize(
            lambda p: unlikely(p[0], math.exp(p[1])), start, method="Nelder-Mead", options=options
        )
        centre, scatter, method = float(top.x[0]), math.exp(top.x[1]), "probit"
        if scatter > 0.5:  # the level hardly decides which coupons break
            return None
    elif log_scatter and log_scatter > 1e-4:
        top = optimize.minimize_scalar(
            lambda c: math.log(unlikely(c, log_scatter) + 1e-300), bracket=(middle - 0.01, middle)
        )
        centre, scatter, method = float(top.x), log_scatter, "finite life"
    else:
        return FatigueLimit(float(10**middle), None, "midpoint", near)
    return FatigueLimit(10**centre, 10**centre * scatter * math.log(10), method, near)


def _staircase(level: Floats, broke: np.ndarray) -> FatigueLimit | None:
    """The longest run of rows that goes one step down after each failure, and one up after each run-out."""
    steps = np.diff(level) * np.where(broke[:-1], -1, 1)
    best, first = slice(0), 0
    for row, step in enumerate(steps):
        if step <= 0:
            first = row + 1
            continue
        if abs(step / steps[first] - 1) > 0.02:
            first = row
        if row + 2 - first > len(level[best]):
            best = slice(first, row + 2)
    near = np.count_nonzero(level <= level[~broke].max())
    level, broke = level[best], broke[best]
    if len(level) < max(_LEAST_STAIRS, 0.8 * near) or np.count_nonzero(np.diff(broke)) < 2:
        return None
    start = int(np.diff(broke).argmax())  # the way to the first change only finds the level
    step, level, broke = float(steps[best][:-1].mean()), level[start:], broke[start:]
    # Dixon and Mood (1948), as in ISO 12107: from the rarer outcome, half a step from its mean level.
    by_failures = broke.sum() <= (~broke).sum()
    counted = level[broke == by_failures]
    spread = float(counted.var()) / step**2
    deviation = 1.62 * step * (spread + 0.029) if spread >= 0.3 else 0.53 * step
    return FatigueLimit(
        float(counted.mean()) + (-step if by_failures else step) / 2, deviation, "staircase", len(level)
    )
