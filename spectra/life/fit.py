"""An S-N or spectrum-life curve from a series of coupons, with run-outs as censored data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from spectra.errors import InputError
from spectra.life.coupons import CouponResult, CouponTable, read_coupons
from spectra.materials import StressLife
from spectra.sequence import Floats

__all__ = ["CouponResult", "CouponTable", "LifeCurve", "fit_life_curve", "read_coupons"]


@dataclass(frozen=True, eq=False)
class LifeCurve:
    """log10 life = log_a - slope log10 level, with normal `scatter`; `covariance` is of (log_a, slope).

    Level and life are in the units of the coupons.
    """

    log_a: float
    slope: float
    scatter: float
    covariance: Floats
    failures: int
    run_outs: int
    fixed_slope: bool = False

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the scatter."""
        return self.failures - (1 if self.fixed_slope else 2)

    def life(self, level: ArrayLike) -> Floats:
        """The median life."""
        return np.asarray(10 ** (self.log_a - self.slope * np.log10(level)))

    def confidence_band(self, level: ArrayLike, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Lives between which the whole median line lies, as in ASTM E739."""
        return self._band(level, self._line_factor(confidence) * self._error(level))

    def prediction_band(self, level: ArrayLike, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Lives between which one more coupon breaks."""
        error = self._error(level)
        width = special.stdtrit(self.freedom, (1 + _share(confidence)) / 2) * np.hypot(error, self.scatter)
        # With few coupons, the band that holds the whole line at once would else be the wider one.
        return self._band(
            level, np.maximum(width, np.hypot(self._line_factor(confidence) * error, self.scatter))
        )

    def design_life(self, level: ArrayLike, survival: float = 0.95, confidence: float = 0.95) -> Floats:
        """The life that the share `survival` of all coupons reaches, with this `confidence`, as in ISO 12107."""
        factor = tolerance_factor(survival, confidence, self.freedom, self._error(level) / self.scatter)
        return self._band(level, factor * self.scatter)[0]

    def stress_life(self, ratio: float, source: str) -> StressLife:
        """The curve for a material file, if its levels were amplitudes in MPa and its lives cycles."""
        return StressLife(unit="MPa", ratio=ratio, log_a=self.log_a, slope=self.slope, source=source)

    def _error(self, level: ArrayLike) -> Floats:
        """The standard error of the median's log10 life."""
        x, ((aa, ak), (_, kk)) = np.log10(level), self.covariance
        return np.asarray(np.sqrt(np.maximum(aa - 2 * x * ak + x * x * kk, 1e-30)))

    def _line_factor(self, confidence: float) -> float:
        constants = self.failures - self.freedom
        return math.sqrt(constants * special.fdtri(constants, self.freedom, _share(confidence)))

    def _band(self, level: ArrayLike, log_width: Floats) -> tuple[Floats, Floats]:
        width = 10 ** np.minimum(log_width, 99)
        return self.life(level) / width, self.life(level) * width


def tolerance_factor(survival: float, confidence: float, freedom: int, error: Floats | float) -> Floats:
    """How many standard deviations a one-sided bound lies below a mean whose standard error is `error` of them."""
    if not 0 < survival < 1:
        raise InputError(f"a probability of survival must lie between 0 and 100 %, not at {100 * survival:g}")
    return np.asarray(error * special.nctdtrit(freedom, special.ndtri(survival) / error, _share(confidence)))


def _share(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise InputError(f"a confidence must lie between 0 and 100 %, not at {100 * confidence:g}")
    return confidence


def fit_life_curve(results: Sequence[CouponResult], slope: float | None = None) -> LifeCurve:
    """The line of greatest likelihood. With no run-outs it is least squares, with its usual n - 2.

    `slope` fixes the slope, as for welds.
    """
    table = np.array(results, dtype=float).reshape(-1, 3)
    if not (np.isfinite(table).all() and (table[:, :2] > 0).all()):
        raise InputError("each coupon's level and life must be above zero")
    x, y, broke = np.log10(table[:, 0]), np.log10(table[:, 1]), table[:, 2] == 0
    failures = int(broke.sum())
    if slope is None and (failures < 3 or np.ptp(x[broke]) < 1e-6):
        raise InputError(f"a curve needs three or more failures, at two or more levels; there are {failures}")
    if slope is not None and (failures < 2 or not 0 < slope < math.inf):
        raise InputError(
            f"a fixed slope must be above zero, and needs two or more failures; there are {failures}"
        )
    design = np.column_stack([np.ones(len(x)), x.mean() - x])
    if slope is None:
        line, sigma, covariance = _censored_regression(design, y, broke)
    else:
        centre, sigma, variance = _censored_regression(design[:, :1], y - slope * design[:, 1], broke)
        line, covariance = np.append(centre, slope), np.pad(variance, (0, 1))
    if not line[1] > 0:
        raise InputError("life does not fall as the level rises, so these coupons give no curve")
    to_log_a = np.array([[1, x.mean()], [0, 1]])
    log_a, covariance = float(line[0] + line[1] * x.mean()), to_log_a @ covariance @ to_log_a.T
    return LifeCurve(log_a, float(line[1]), sigma, covariance, failures, len(x) - failures, slope is not None)


def _censored_regression(design: Floats, y: Floats, broke: np.ndarray) -> tuple[Floats, float, Floats]:
    """The coefficients, the scatter, and the coefficients' covariance. Where not `broke`, y is a lower bound."""
    failures, constants = int(broke.sum()), design.shape[1]
    line = np.linalg.lstsq(design[broke], y[broke])[0]
    sigma = max(float(np.std((y - design @ line)[broke])), 1e-6)
    # In (line, 1) / sigma the log-likelihood is concave (Olsen, 1978), so damped Newton steps find its top.
    terms = np.column_stack([-design, y - design @ line])
    point = np.append(np.zeros(constants), 1 / sigma)

    def likelihood(at: Floats) -> float:
        z = terms @ at
        return float(failures * np.log(at[-1]) - z[broke] @ z[broke] / 2 + special.log_ndtr(-z[~broke]).sum())

    for _ in range(200):
        z = terms @ point
        hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
        gradient = np.append(np.zeros(constants), failures / point[-1]) - terms.T @ np.where(broke, z, hazard)
        information = (terms.T * np.where(broke, 1, np.clip(hazard * (hazard - z), 0, 1))) @ terms
        information[-1, -1] += failures / point[-1] ** 2
        step = np.linalg.solve(information, gradient)
        if point[-1] + step[-1] > 1.001e6 or gradient @ step < 1e-18:  # no scatter at all, or the top
            break
        while point[-1] + step[-1] <= 0 or likelihood(point + step) < likelihood(point):
            step /= 2
        point += step
    sigma, unbiased = 1 / point[-1], failures / (failures - constants)
    change = np.column_stack([np.eye(constants), -point[:-1] * sigma]) * sigma
    covariance = change @ np.linalg.inv(information) @ change.T * unbiased
    return line + point[:-1] * sigma, float(sigma * math.sqrt(unbiased)), covariance
