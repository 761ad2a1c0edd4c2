"""Growth rates sorted by load ratio, each group with its own Paris law and threshold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from spectra.errors import InputError
from spectra.fracture.fitting import LawFit, LawName, fit_law
from spectra.fracture.reduction import Rates, Threshold, joined, threshold
from spectra.ratios import SAME_RATIO, ratio_groups

_SAME_KMAX = 0.03
#: In mm/cycle. A curve that goes below the second bends towards its threshold from about the first.
_TAIL = (1e-5, 1e-6)


class FitRange(NamedTuple):
    """The rates that are fitted: dK in MPa*sqrt(m), and the rate in mm a cycle or a flight."""

    dk: tuple[float, float] = (0.0, math.inf)
    rate: tuple[float, float] = (0.0, math.inf)

    def fit(self, rates: Sequence[Rates], law: LawName, **options: Any) -> LawFit:
        """`law` through the valid rates in this range."""
        inside = [
            each.take((each.rate >= self.rate[0]) & (each.rate <= self.rate[1]) | ~each.valid)
            for each in rates
        ]
        return fit_law(inside, law, self.dk, **options)


EVERYTHING = FitRange()


@dataclass(frozen=True, eq=False)
class Group:
    """The `rates` at one load `ratio`; or at one `kmax` in MPa*sqrt(m), and then `ratio` is None."""

    ratio: float | None
    kmax: float | None
    rates: list[Rates]
    paris: LawFit | None
    threshold: Threshold | None
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        """Such as "R = 0.1"."""
        return f"R = {self.ratio:g}" if self.kmax is None else f"Kmax = {self.kmax:.3g}"

    @property
    def opening_ratio(self) -> float | None:
        """The opening load over the peak, as the median of the valid rates. None if it was not measured."""
        every = joined(self.rates)
        if every.dk_eff is None or not (known := every.valid & np.isfinite(every.dk_eff)).any():
            return None
        return float(np.median(1 - every.dk_eff[known] / every.kmax[known]))

    def as_json(self) -> dict[str, Any]:
        """As in `rig reduce --json`."""
        fits = {
            "paris": self.paris and asdict(self.paris),
            "threshold": self.threshold and asdict(self.threshold),
        }
        more = {"kmax": self.kmax, "points": sum(map(len, self.rates)), "opening_ratio": self.opening_ratio}
        return {"ratio": self.ratio, **fits, **more}


def grouped(parts: Sequence[Rates], within: FitRange = EVERYTHING) -> list[Group]:
    """The groups that have a valid rate: the ratios from the lowest up, then those at a constant Kmax."""
    by_kmax: dict[float, list[Rates]] = {}
    others = []
    for rates in parts:
        rest = np.ones(len(rates), bool)
        for run in _constant_kmax(rates):
            kmax, rest[run] = float(np.median(rates.kmax[run])), False
            kmax = next((known for known in by_kmax if abs(kmax / known - 1) <= _SAME_KMAX), kmax)
            by_kmax.setdefault(kmax, []).append(rates.take(run))
        others.append(rates.take(rest))
    found, ends = [], np.cumsum([len(rates) for rates in others])
    for ratio, rows in ratio_groups(np.concatenate([[], *(rates.ratio for rates in others)])):
        member = np.split(np.isin(np.arange(ends[-1]), rows), ends[:-1])
        own = [rates.take(mask) for rates, mask in zip(others, member, strict=True) if mask.any()]
        found.append(_group(ratio, None, own, within))
    found += [_group(None, kmax, own, within) for kmax, own in sorted(by_kmax.items())]
    return [group for group in found if any(rates.valid.any() for rates in group.rates)]


def _constant_kmax(rates: Rates) -> Iterator[slice]:
    """Runs of rates at one Kmax in which R changes from each to the next."""
    first = 0
    for row in range(1, len(rates) + 1):
        same_kmax = row < len(rates) and abs(rates.kmax[row] / rates.kmax[first] - 1) <= _SAME_KMAX
        if not (same_kmax and abs(rates.ratio[row] - rates.ratio[row - 1]) > 1e-4):
            if (row - first > 2 or row - first == len(rates)) and np.ptp(rates.ratio[first:row]) > SAME_RATIO:
                yield slice(first, row)
            first = row


def _group(ratio: float | None, kmax: float | None, rates: list[Rates], within: FitRange) -> Group:
    paris, limit, notes = None, None, []
    try:
        paris = _paris(rates, within)
    except InputError as error:
        notes.append(f"There is no Paris fit: {error}.")
    every = joined(rates)
    try:
        limit = threshold(every)
    except InputError as error:
        if every.per == "cycle" and (every.rate[every.valid] < _TAIL[1]).any():
            notes.append(f"There is no threshold: {error}.")
    if limit and limit.extrapolated:
        lowest = (
            f"the lowest rate is {limit.lowest_rate:.2g} mm/cycle, and the threshold is read at 1e-7 mm/cycle"
        )
        notes.append(f"The threshold is extrapolated, and may be too low: {lowest}.")
    return Group(ratio, kmax, rates, paris, limit, (*notes, *(paris.notes if paris else ())))


def _paris(rates: list[Rates], within: FitRange) -> LawFit:
    """Unless a range is given, the threshold's tail is left out."""
    every = joined(rates)
    rate, dk = every.rate[every.valid], np.sort(every.dk[every.valid])
    if within != EVERYTHING or every.per != "cycle" or not (rate < _TAIL[1]).any():
        return within.fit(rates, "paris")
    for least in _TAIL:
        # The cut is made in dK. One made in the rate would keep only the fast side of the scatter.
        if len(above := dk[np.count_nonzero(rate < least) :]) >= 5:
            fit = FitRange((float(above[0]), math.inf)).fit(rates, "paris")
            note = f"The Paris fit leaves out the threshold's tail, below dK {above[0]:.3g} MPa*sqrt(m)."
            return replace(fit, notes=(note,))
    raise InputError("all but a few of the rates lie in the threshold's tail")


def effective_fit(groups: Sequence[Group], within: FitRange = EVERYTHING) -> LawFit | None:
    """One Paris law through all groups, against effective dK. It takes the rates of each group's own Paris fit."""
    parts = []
    for group in groups:
        low, high = group.paris.dk_range if group.paris else (math.inf, 0.0)
        for rates in group.rates:
            if rates.dk_eff is not None:
                used = rates.take(rates.valid & (rates.dk_eff > 0) & (rates.dk >= low) & (rates.dk <= high))
                parts.append(replace(used, dk=used.dk if used.dk_eff is None else used.dk_eff))
    try:
        return FitRange(rate=within.rate).fit(parts, "paris")
    except InputError:
        return None
