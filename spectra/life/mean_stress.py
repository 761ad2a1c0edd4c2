"""Rules for the mean stress, besides Goodman's: each turns a cycle into an amplitude on the S-N curve."""

from typing import Literal

import numpy as np

from spectra.errors import InputError
from spectra.life.curve import curve_of
from spectra.materials import Material
from spectra.sequence import Floats

Rule = Literal["goodman", "gerber", "swt", "fkm", "none"]


def sensitivity(material: Material) -> float:
    """FKM's M: the curve's own, or that guideline's estimate for a steel or a wrought aluminium alloy."""
    curve, ultimate = curve_of(material)
    if curve.mean_sensitivity is not None:
        return curve.mean_sensitivity
    if material.is_aluminium:
        return max(0.001 * ultimate - 0.04, 0.0)
    if 180_000 <= material.modulus <= 225_000:
        return max(0.00035 * ultimate - 0.1, 0.0)
    raise InputError(f"{material.name} is no steel or aluminium: give 'mean_sensitivity' under [stress_life]")


def _fkm(amplitude: Floats, mean: Floats, slope: float) -> Floats:
    """The amplitude at R = -1. The Haigh diagram is flat in compression and from R = 0.5 on."""
    mean = np.clip(mean, -amplitude, 3 * amplitude)
    gentler = (1 + slope) * (amplitude + slope / 3 * mean) / (1 + slope / 3)  # from R = 0 to 0.5
    return np.where(mean <= amplitude, amplitude + slope * mean, gentler)


def on_curve(material: Material, amplitude: Floats, mean: Floats, rule: str) -> Floats:
    """The amplitude in MPa that does the same damage at the curve's own R. Infinite if the mean breaks it."""
    curve, ultimate = curve_of(material)
    own = (1 + curve.ratio) / (1 - curve.ratio)  # the curve's mean for each unit of amplitude
    if rule == "gerber":
        room = 1 - (np.maximum(mean, 0) / ultimate) ** 2
        usable = np.where(room > 0, room, np.nan)
        found = 2 * amplitude / (usable + np.hypot(usable, 2 * own * amplitude / ultimate))
    elif rule == "swt":
        found = np.sqrt(np.maximum(mean + amplitude, 0) * amplitude / (1 + own))
    elif rule == "fkm":
        slope = sensitivity(material)
        found = _fkm(amplitude, mean, slope) / _fkm(np.ones(1), np.full(1, own), slope)
    else:
        raise InputError(f"{rule!r} is no rule for the mean stress; known: goodman, gerber, swt, fkm, none")
    return np.where(mean < ultimate, found, np.inf)
