"""From crack readings to growth rates and the threshold, following ASTM E647."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from spectra.errors import InputError
from spectra.fracture.geometry import Floats, Geometry
from spectra.fracture.readings import Readings, check_readings

__all__ = ["Rates", "Threshold", "corrected", "growth_rates", "required_spacing", "thinned", "threshold"]

_SPACING = 0.25  # mm
#: K control may step by 10 %. A load under this share of its neighbour is another load.
LOAD_STEP = 0.89
_ARRAYS = ("cycles", "crack", "rate", "dk", "kmax", "ratio")


@dataclass(frozen=True, eq=False)
class Rates:
    """One specimen's growth rates, in mm a cycle or a flight (`per`).

    For R <= 0, `dk` is Kmax. `flags` holds each point's reasons for being invalid: such points are kept.
    `dk_eff` is the range above the opening load, with NaN where that is not known.
    """

    cycles: Floats
    crack: Floats
    rate: Floats
    dk: Floats
    kmax: Floats
    ratio: Floats
    flags: tuple[tuple[str, ...], ...]
    specimen: str = ""
    per: Literal["cycle", "flight"] = "cycle"
    notes: tuple[str, ...] = ()
    dk_eff: Floats | None = None

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def valid(self) -> NDArray[np.bool_]:
        """Whether each point has no flag."""
        return np.array([not flags for flags in self.flags], dtype=bool)

    def take(self, which: slice | NDArray[np.int64] | NDArray[np.bool_]) -> Self:
        """Some of the rates."""
        arrays: dict[str, Any] = {name: getattr(self, name)[which] for name in _ARRAYS}
        flags = tuple(self.flags[row] for row in np.arange(len(self))[which])
        return replace(
            self, **arrays, flags=flags, dk_eff=None if self.dk_eff is None else self.dk_eff[which]
        )


def joined(parts: Sequence[Rates]) -> Rates:
    """Several sets of rates as one, under the first one's name."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS
    }
    effective = [np.full(len(part), np.nan) if part.dk_eff is None else part.dk_eff for part in parts]
    flags = tuple(each for part in parts for each in part.flags)
    return replace(parts[0], **arrays, flags=flags, dk_eff=np.concatenate(effective))


@dataclass(frozen=True)
class Threshold:
    """dK at 1e-7 mm/cycle, from a line through `points` rates of which `lowest_rate` is the least.

    It is `extrapolated` if that is over twice 1e-7. The curve bends there, so the line gives too low a dK.
    """

    dk: float
    points: int
    lowest_rate: float
    extrapolated: bool = False


def required_spacing(scatter: float = 0.0) -> float:
    """The least growth between readings, in mm, for a gauge whose standard deviation is `scatter`."""
    return max(_SPACING, 10 * scatter)


def corrected(readings: Readings, first: float, last: float) -> Readings:
    """The readings, brought to the `first` and `last` lengths that were measured on the fracture surface.

    The correction between them is linear in crack length. Lengths are in mm.
    """
    if len(readings) < 2 or readings.crack[-1] <= readings.crack[0]:
        raise InputError("the crack did not grow, so it cannot be corrected", readings.file)
    if not 0 < first < last < np.inf:
        raise InputError(f"the fracture surface's lengths must rise: {first:g} and {last:g} mm do not")
    start, end = readings.crack[[0, -1]]
    crack = first + (readings.crack - start) * (last - first) / (end - start)
    note = f"Corrected from the fracture surface by {first - start:+.3f} mm to {last - end:+.3f} mm."
    return replace(readings, crack=crack, notes=(*readings.notes, note))


def thinned(readings: Readings, spacing: float = _SPACING) -> Readings:
    """Dense readings, reduced to ones at least `spacing` apart. Readings that are sparse stay as they are.

    Each kept length comes from a line through its near neighbours, which averages the gauge's noise out.
    Each kept force is the mean over the cycles since the reading kept before. Give one step at a time.
    `spacing` is in mm.
    """
    check_readings(readings, tolerance=np.inf)
    if not spacing > 0:
        raise InputError(f"the spacing must be above zero, not {spacing:g} mm")
    cycles, crack = readings.cycles, readings.crack
    if np.all(np.diff(crack) >= spacing * (1 - 1e-9)):
        return readings
    trend = isotonic_regression(crack).x
    kept, lengths, index = [], [-np.inf], 0
    while index < len(crack):
        low, high = np.searchsorted(trend, [trend[index] - spacing / 3, trend[index] + spacing / 3])
        length = crack[index]
        if high - low >= 3:
            offset = cycles[low:high] - cycles[index]
            length = np.polyfit(offset / np.ptp(offset), crack[low:high], 1)[1]
        if length - lengths[-1] >= spacing * (1 - 1e-9):
            kept.append(index)
            lengths.append(length)
        index = max(index + 1, int(np.searchsorted(trend, lengths[-1] + spacing * (1 - 1e-9))))

    def averaged(force: Floats | None) -> Floats | None:
        if force is None:
            return None
        total = np.cumsum(force * np.diff(cycles, prepend=cycles[0]))
        return np.concatenate([force[:1], np.diff(total[kept]) / np.diff(cycles[kept])])

    note = f"{len(crack):,} readings were thinned to {len(kept):,}, at least {spacing:g} mm apart."
    return replace(
        readings.take(np.array(kept)),
        crack=np.array(lengths[1:]),
        peak=averaged(readings.peak),
        valley=averaged(readings.valley),
        opening=None
        if readings.opening is None
        else _medians(np.split(readings.opening, np.add(kept, 1))[:-1]),
        notes=(*readings.notes, note),
    )


def _medians(groups: Sequence[Floats] | Floats) -> Floats:
    """The median of each group's finite values, or NaN."""
    known = (group[np.isfinite(group)] for group in groups)
    return np.array([np.median(group) if group.size else math.nan for group in known])


def growth_rates(
    readings: Readings,
    geometry: Geometry,
    yield_strength: float,
    method: Literal["secant", "polynomial"] = "secant",
    tolerance: float = 0.05,
) -> Rates:
    """Rates by the secant between neighbours, or by a parabola through seven readings.

    A crack that shrinks by more than `tolerance` mm is refused; by less, it is noted and flagged.
    """
    if method not in ("secant", "polynomial"):
        raise InputError(f"{method!r} is no method of reduction; known: secant, polynomial")
    span = 2 if method == "secant" else 7
    notes = [*readings.notes, *check_readings(readings, geometry, tolerance, least=span)]
    if readings.peak is None or readings.valley is None:
        raise InputError("the readings have no peak and valley forces", readings.file)
    counts, lengths = sliding_window_view(readings.cycles, span), sliding_window_view(readings.crack, span)
    peaks, valleys = (sliding_window_view(force[1:], span - 1) for force in (readings.peak, readings.valley))
    if method == "secant":
        cycles, crack, peak, valley = counts.mean(1), lengths.mean(1), peaks[:, 0], valleys[:, 0]
        rate = np.diff(readings.crack) / np.diff(readings.cycles)
    else:
        cycles, peak, valley = counts[:, 3].copy(), peaks[:, 2:4].mean(1), valleys[:, 2:4].mean(1)
        extent = np.ptp(counts, axis=1)
        powers = ((counts - cycles[:, None]) / extent[:, None])[..., None] ** np.arange(3)
        parabola = (np.linalg.pinv(powers) @ lengths[..., None])[..., 0]
        crack, rate = parabola[:, 0], parabola[:, 1] / extent
        crack = np.clip(crack, lengths.min(1), lengths.max(1))

    def anywhere(faulty: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray(sliding_window_view(faulty, span).any(1))

    through, across = readings.unevenness()
    ranges = peaks - np.maximum(valleys, 0)
    faults = {
        "no growth": rate <= 1e-12 * crack / np.ptp(counts, axis=1),
        "outside the range of K": (crack < geometry.shortest) | (crack > geometry.longest),
        "ligament yields": ~geometry.ligament_valid(peak, crack, yield_strength),
        "front and back differ": anywhere(through > 0.25 * geometry.thickness),
        "left and right differ": anywhere(across > 0.025 * geometry.width),
        # A parabola across a step belongs to neither load.
        "load steps": (np.abs(np.diff(np.log(ranges))) > -np.log(LOAD_STEP)).any(1),
    }
    if close := np.count_nonzero(np.diff(readings.crack) < _SPACING * (1 - 1e-9)):
        notes.append(f"{close:,} readings lie less than {_SPACING} mm after the one before.")
    effective = None
    if readings.opening is not None:
        opening = _medians(sliding_window_view(readings.opening[1:], span - 1))
        effective = geometry.k(peak - np.clip(opening, valley, peak), crack)
    return Rates(
        cycles,
        crack,
        rate,
        geometry.k(peak - np.maximum(valley, 0), crack),
        geometry.k(peak, crack),
        valley / peak,
        tuple(tuple(name for name, where in faults.items() if where[i]) for i in range(len(rate))),
        readings.specimen,
        readings.per,
        tuple(notes),
        effective,
    )


def threshold(rates: Rates) -> Threshold:
    """dK at 1e-7 mm/cycle, on a line of log dK on log rate through the valid rates from 1e-7 to 1e-6."""
    if rates.per != "cycle":
        raise InputError("a threshold needs rates a cycle, not a flight")
    near = rates.valid & (rates.rate >= 1e-7) & (rates.rate <= 1e-6)
    rate = rates.rate[near]
    if len(rate) < 5:
        raise InputError(f"a threshold needs 5 valid rates from 1e-7 to 1e-6 mm/cycle; there are {len(rate)}")
    if rate.max() < 2 * rate.min():
        raise InputError("the rates from 1e-7 to 1e-6 mm/cycle are too alike to give a threshold")
    line = np.polyfit(np.log10(rate), np.log10(rates.dk[near]), 1)
    return Threshold(float(10 ** np.polyval(line, -7)), len(rate), float(rate.min()), bool(rate.min() > 2e-7))
