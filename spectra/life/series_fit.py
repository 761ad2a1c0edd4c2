"""A series of coupons, fitted as labs do: for each load ratio a line, a knee and a fatigue limit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from spectra.errors import InputError
from spectra.life.coupons import CouponResult, LevelKind
from spectra.life.fatigue_limit import FatigueLimit, fatigue_limit
from spectra.life.fit import LifeCurve, fit_life_curve
from spectra.materials import StressLife
from spectra.ratios import ratio_groups

__all__ = ["RatioFit", "fit_series"]


@dataclass(frozen=True, eq=False)
class RatioFit:
    """The `results` at one load ratio. Each fit is None where they do not allow it, and `no_curve` says why.

    `curve` goes through all coupons. `finite` goes through the finite-life zone alone, which lies above the
    highest run-out. It meets the fatigue `limit` at the knee.
    """

    ratio: float | None
    results: list[CouponResult]
    curve: LifeCurve | None
    finite: LifeCurve | None
    limit: FatigueLimit | None
    no_curve: str = ""

    @property
    def knee(self) -> float | None:
        """The life at which the finite-life line reaches the fatigue limit."""
        return float(self.finite.life(self.limit.level)) if self.finite and self.limit else None

    def stress_life(
        self,
        kind: LevelKind,
        ratio: float,
        source: str,
        knee: bool = False,
        design: tuple[float, float] | None = None,
    ) -> StressLife:
        """The curve for a material file, in amplitudes, if the levels are in MPa and the lives in cycles.

        With `design`, a survival and a confidence, it is the highest parallel line below that design curve.
        """
        line = self.finite if knee else self.curve
        if line is None or (knee and self.limit is None):
            raise InputError("these coupons give no knee" if knee else self.no_curve)
        log_a, limit = line.log_a, self.limit.level if knee and self.limit else None
        if design:
            levels = [each.level for each in self.results if each.level >= (limit or 0)]
            log_a += float(np.log10(line.design_life(levels, *design) / line.life(levels)).min())
            limit = self.limit.design_level(*design) if limit and self.limit else None
        cycles = 10 ** (log_a - line.slope * math.log10(limit)) if limit else None
        share = {"amplitude": 1.0, "range": 0.5, "max": (1 - ratio) / 2}[kind]  # amplitude over level
        log_a += line.slope * math.log10(share)
        if not line.slope <= 100 or (cycles or 2) <= 1:
            raise InputError("these coupons scatter too much to give a material's curve")
        return StressLife(unit="MPa", ratio=ratio, log_a=log_a, slope=line.slope, knee=cycles, source=source)


def fit_series(
    results: Sequence[CouponResult], ratios: Sequence[float] | None = None, slope: float | None = None
) -> list[RatioFit]:
    """A fit for each load ratio, the lowest first. Ratios within 0.02 are one. `slope` fixes that of the lines."""
    known = np.full(len(results), np.nan) if ratios is None else np.asarray(ratios, float)
    return [
        _fit(ratio, [CouponResult(*results[i]) for i in rows], slope) for ratio, rows in ratio_groups(known)
    ]


def _fit(ratio: float | None, results: list[CouponResult], slope: float | None) -> RatioFit:
    curve, finite, no_curve = None, None, ""
    try:
        curve = fit_life_curve(results, slope)
    except InputError as error:
        no_curve = error.cause
    if run_outs := [each.level for each in results if each.run_out]:
        with suppress(InputError):
            finite = fit_life_curve([each for each in results if each.level > max(run_outs)], slope)
    limit = fatigue_limit(results, finite.scatter / finite.slope if finite else None)
    if limit and limit.method == "staircase" and not finite and not slope:
        curve, no_curve = None, "a staircase has all its coupons near the fatigue limit, so it gives no slope"
    return RatioFit(ratio, results, curve, finite, limit, no_curve)
