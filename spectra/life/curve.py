"""S-N curves as straight segments on log axes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.fracture.geometry import Floats
from spectra.materials import Material, StressLife
from spectra.units import factor

__all__ = ["amplitude_at", "fully_reversed"]


def curve_of(material: Material) -> tuple[StressLife, float]:
    """The material's S-N curve and its ultimate strength."""
    if material.stress_life is None or material.ultimate is None:
        raise InputError(f"the material {material.name} has no [stress_life] curve")
    return material.stress_life, material.ultimate


def segments(curve: StressLife) -> Floats:
    """A row a segment, the highest first: its least amplitude in MPa, its slope, and ln(1/N) at 1 MPa."""
    unit = factor(curve.unit, "stress")
    if curve.log_a is not None and curve.slope is not None:
        rows = [[0.0, curve.slope, -curve.log_a * math.log(10) - curve.slope * math.log(unit)]]
    else:
        s, n = np.log(np.array(curve.amplitude) * unit), np.log(np.array(curve.cycles))
        slopes = -np.diff(n) / np.diff(s)
        rows = np.column_stack([np.exp(s[1:]), slopes, -n[1:] - slopes * s[1:]]).tolist()
        rows[-1][0] = 0.0
    if curve.knee is not None:
        level = -math.log(curve.knee)
        at_knee = [math.exp((level - start) / slope) for _, slope, start in rows]
        last = next(i for i, row in enumerate(rows) if at_knee[i] >= row[0])
        rows = [*rows[:last], [at_knee[last], *rows[last][1:]]]
        if curve.slope_after is not None:
            rows.append([0.0, curve.slope_after, level - curve.slope_after * math.log(at_knee[last])])
    return np.array(rows)


def amplitude_at(curve: StressLife, cycles: ArrayLike) -> Floats:
    """The amplitude in MPa, at the curve's own load ratio, that lasts `cycles`."""
    level, rows = -np.log(np.asarray(cycles, dtype=float)), segments(curve)
    found = np.full(level.shape, rows[-1, 0])
    for least, slope, start in rows[::-1]:
        amplitude = np.exp((level - start) / slope)
        found = np.where(amplitude >= least, amplitude, found)
    return found


def fully_reversed(material: Material, cycles: tuple[float, float] = (1e4, 1e7)) -> StressLife:
    """The material's curve converted to R = -1 by Goodman's rule, and fitted by one power law over `cycles`.

    Damage sums need no such fit: they convert each cycle exactly. Stresses are in MPa.
    """
    curve, ultimate = curve_of(material)
    lives = np.geomspace(*cycles, 31)
    amplitude = amplitude_at(curve, lives)
    room = 1 - amplitude * (1 + curve.ratio) / (1 - curve.ratio) / ultimate
    if room.min() <= 0:
        raise InputError(f"at {cycles[0]:g} cycles the curve's mean stress is above the ultimate strength")
    slope, log_a = np.polyfit(np.log10(amplitude / room / factor(curve.unit, "stress")), np.log10(lives), 1)
    source = f"Converted from R = {curve.ratio:g} by Goodman's rule."
    return StressLife(unit=curve.unit, log_a=float(log_a), slope=float(-slope), source=source)
