"""Crack length and crack closure from force and crack opening displacement (COD), following ASTM E647.

Compliance is in mm/kN, or in strain/kN (its size, without the sign) for a back-face gauge.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.fracture.geometry import Floats, Geometry, plain
from spectra.specimens.base import Compliance, polynomial

__all__ = [
    "Flank",
    "Gauge",
    "compliance_at",
    "crack_from_compliance",
    "effective_modulus",
    "fit_flank",
    "opening_load",
]

Position = Literal["front face", "load line", "back face", "centre"]


@dataclass(frozen=True)
class Gauge:
    """Where compliance is measured. "centre" is for M(T), and its points lie `half_span` mm from the crack.

    `polynomial` is a lab's own for a/W (2a/W in M(T)) in the standard's u, lowest power first.
    """

    position: Position
    half_span: float | None = None
    polynomial: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.position not in get_args(Position):
            known = ", ".join(get_args(Position))
            raise InputError(f"{self.position!r} is no gauge position; known: {known}")
        if self.position == "centre" and not (self.half_span or 0) > 0:
            raise InputError("a gauge at the centre needs its half span, above zero")
        if self.polynomial is not None:
            object.__setattr__(self, "polynomial", tuple(map(float, self.polynomial)))
            if len(self.polynomial) < 2:
                raise InputError("a compliance polynomial needs at least two coefficients")

    def waviness(self, geometry: Geometry) -> tuple[float, float]:
        """The polynomial's own error in mm: its standard deviation, and the growth over which it changes.

        A quintic's error makes about three waves over the width, and a wave changes over a radian of it.
        """
        return _relation(geometry, self).miss * geometry.width / 2, geometry.width / (3 * 2 * math.pi)

    def check(self, geometry: Geometry) -> None:
        """Refuse a gauge that does not fit the specimen."""
        if self.position not in (known := geometry.specimen_type.gauges):
            raise InputError(
                f"a gauge at the {self.position} does not fit the {geometry.kind} specimen, "
                f"which takes: {', '.join(known)}"
            )
        if self.position == "centre" and not self.polynomial and _span(geometry, self) > 0.5:
            raise InputError("the gauge's half span must be at most a quarter of the width")


class Flank(NamedTuple):
    """cod = slope * force + intercept; `error` is the slope's standard error. NaN with under 3 samples.

    Force is in kN, and COD in mm.
    """

    slope: float
    intercept: float
    error: float
    samples: int


def _span(geometry: Geometry, gauge: Gauge) -> float:
    return 2 * (gauge.half_span or 0.0) / geometry.width


def _relation(geometry: Geometry, gauge: Gauge) -> Compliance:
    gauge.check(geometry)
    return geometry.specimen_type.gauges[gauge.position]


def _scale(geometry: Geometry, gauge: Gauge | None = None) -> float:
    """What turns modulus times compliance into the standard's E B v / P."""
    full = geometry.thickness
    effective = full - (full - (geometry.net_thickness or full)) ** 2 / full
    return effective / 1000 * (geometry.width if gauge and gauge.position == "back face" else 1.0)


def _share(geometry: Geometry, crack: Any) -> Floats:
    x = np.asarray(crack, dtype=float) / geometry.edge
    return np.where((x > 0) & (x < 1), x, np.nan)


@overload
def crack_from_compliance(geometry: Geometry, gauge: Gauge, compliance: float, modulus: float) -> float: ...
@overload
def crack_from_compliance(geometry: Geometry, gauge: Gauge, compliance: Floats, modulus: float) -> Floats: ...
def crack_from_compliance(geometry: Geometry, gauge: Gauge, compliance: Any, modulus: float) -> Any:
    """The crack length in mm, or NaN where no crack in this specimen has that compliance."""
    c = np.asarray(compliance, dtype=float) * modulus * _scale(geometry, gauge)
    c = np.where((c > 0) & (c < 1e12), c, np.nan)
    relation, span = _relation(geometry, gauge), _span(geometry, gauge)
    x = polynomial(gauge.polynomial, relation.u(c, span)) if gauge.polynomial else relation.crack(c, span)
    return plain(np.where((x > 0) & (x < 1), x * geometry.edge, np.nan))


@overload
def compliance_at(
    geometry: Geometry, gauge: Gauge, crack: float, modulus: float, poisson: float
) -> float: ...
@overload
def compliance_at(
    geometry: Geometry, gauge: Gauge, crack: Floats, modulus: float, poisson: float
) -> Floats: ...
def compliance_at(geometry: Geometry, gauge: Gauge, crack: Any, modulus: float, poisson: float) -> Any:
    """The compliance at `crack`, by the forward relation. `crack_from_compliance` uses the inverse one.

    In mm/kN, or strain/kN on the back face. `crack` is in mm, and `modulus` in MPa.
    """
    c = _relation(geometry, gauge).at(_share(geometry, crack), _span(geometry, gauge), poisson)
    return plain(c / (modulus * _scale(geometry, gauge)))


def load_line_compliance(geometry: Geometry, crack: Floats, modulus: float, poisson: float) -> Floats:
    """The compliance in mm/kN that the actuator feels."""
    c = geometry.specimen_type.load_line(_share(geometry, crack), poisson)
    return np.asarray(c / (modulus * _scale(geometry)))


def effective_modulus(geometry: Geometry, gauge: Gauge, compliance: float, crack: float) -> float:
    """The modulus with which `compliance` reads as the known length `crack`. NaN if there is none.

    In MPa, from mm/kN and mm.
    """
    if not (0 < compliance < math.inf and 0 < crack < geometry.edge):
        return math.nan
    unit = 1 / (compliance * _scale(geometry, gauge))
    # A lab's polynomial may turn back outside its range: take the rising crossing at the largest compliance.
    c = np.geomspace(1e-3, 1e6, 1000)
    for _ in range(6):
        read = crack_from_compliance(geometry, gauge, c * compliance, unit)
        (crossings,) = np.nonzero((read[:-1] <= crack) & (read[1:] >= crack))
        if not crossings.size:
            return math.nan
        c = np.linspace(c[crossings[-1]], c[crossings[-1] + 1], 100)
    return float(c[0] * unit)


def _line(force: Floats, cod: Floats) -> Flank:
    n = force.size
    if n >= 3:
        mean_force, mean_cod = float(force.sum()) / n, float(cod.sum()) / n
        x, y = force - mean_force, cod - mean_cod
        if (spread := float(x @ x)) > 0:
            slope = float(x @ y) / spread
            y -= slope * x
            return Flank(slope, mean_cod - slope * mean_force, math.sqrt(y @ y / (n - 2) / spread), n)
    return Flank(math.nan, math.nan, math.nan, n)


def fit_flank(force: ArrayLike, cod: ArrayLike, window: tuple[float, float] = (0.5, 0.95)) -> Flank:
    """Fit one unloading flank, within `window` of its range of force: above closure, below the turn.

    Force is in kN, and COD in mm.
    """
    force, cod = np.asarray(force, dtype=float), np.asarray(cod, dtype=float)
    if force.size:
        low = force.min()
        extent = force.max() - low
        inside = (force >= low + window[0] * extent) & (force <= low + window[1] * extent)
        force, cod = force[inside], cod[inside]
    return _line(force, cod)


def opening_load(force: ArrayLike, cod: ArrayLike, offset: float = 0.02) -> float:
    """The force at which the crack is fully open, from one loop or flank; NaN if it shows no closure.

    The open crack's compliance comes from the top quarter of the unloading flank. Segments of the
    loading flank, a tenth of the range long and overlapping by half, are compared with it. The crack
    is open where, going up, they first come within `offset` of it. A lone flank serves as both.
    Force is in kN, and COD in mm.
    """
    force, cod = np.asarray(force, dtype=float), np.asarray(cod, dtype=float)
    if force.size < 8 or not 0 < (extent := np.ptp(force)) < math.inf:
        return math.nan
    level = (force - force.min()) / extent
    top, bottom, index = int(force.argmax()), int(force.argmin()), np.arange(force.size)
    between = (index >= min(top, bottom)) & (index <= max(top, bottom))
    falling = between if top < bottom else ~between
    up, down = (
        side if side.sum() >= 8 and np.ptp(level[side]) > 0.7 else index >= 0 for side in (~falling, falling)
    )
    high = down & (level >= 0.75)
    opened = _line(force[high], cod[high]).slope
    if not abs(opened) > 0:
        return math.nan
    level, force, cod = level[up], force[up], cod[up]
    last_force = last_offset = math.nan
    for middle in np.arange(1, 20) * 0.05:
        distance = np.abs(level - middle)
        segment = distance <= max(0.05, np.partition(distance, 2)[2])
        here, found = float(force[segment].mean()), 1 - _line(force[segment], cod[segment]).slope / opened
        if found <= offset:
            return last_force + (here - last_force) * (last_offset - offset) / (last_offset - found)
        if math.isfinite(found):
            last_force, last_offset = here, found
    return math.nan
