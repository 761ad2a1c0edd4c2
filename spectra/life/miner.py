"""Miner's sum: for counted cycles, and on the fly for a plain coupon, by Goodman's rule."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.fracture.geometry import Floats
from spectra.life import kernel
from spectra.life.curve import curve_of, segments
from spectra.life.mean_stress import on_curve
from spectra.materials import Material

__all__ = ["Coupon", "cycle_damage"]

_OPEN_REVERSALS = 4096


def compiled_curve(material: Material, goodman: bool = True) -> tuple[Floats, kernel.Goodman]:
    """The material's S-N curve as the compiled loops take it."""
    curve, ultimate = curve_of(material)
    per_mean = 1 / ultimate if goodman else 0.0
    return segments(curve), kernel.Goodman(
        per_mean, per_mean * (1 + curve.ratio) / (1 - curve.ratio), ultimate
    )


def cycle_damage(
    material: Material,
    ranges: ArrayLike,
    means: ArrayLike,
    goodman: bool = True,
    mean_stress: str | None = None,
) -> Floats:
    """1 / N for each cycle, at most 1, from its range and mean in MPa.

    `mean_stress` is "goodman", "gerber", "swt", "fkm" or "none". Without it, `goodman` picks the first or the last.
    """
    ranges, means = np.broadcast_arrays(np.asarray(ranges, dtype=float), np.asarray(means, dtype=float))
    amplitude, mean = ranges.ravel() / 2, means.flatten()
    rule = mean_stress or ("goodman" if goodman else "none")
    if rule not in ("goodman", "none"):
        amplitude = on_curve(material, amplitude, mean, rule)
    return damage_on(*compiled_curve(material, rule == "goodman"), amplitude, mean).reshape(ranges.shape)


def damage_on(curve: Floats, goodman: kernel.Goodman, amplitude: Floats, mean: Floats) -> Floats:
    """The rule of the compiled coupon for whole arrays, where numpy's logarithm is the quicker.

    It overwrites both arguments, as fresh arrays would cost more than the arithmetic.
    """
    harm = np.maximum(mean, 0, out=mean)
    harm *= -goodman.per_mean
    harm += 1
    torn = harm <= 0
    if goodman.per_amplitude:
        harm += amplitude * goodman.per_amplitude
    with np.errstate(divide="ignore", invalid="ignore"):
        amplitude /= harm
        level = np.log(amplitude, out=harm)
    row = sum(amplitude <= least for least in curve[:-1, 0])
    level *= curve[row, 1]
    level += curve[row, 2]
    np.exp(np.minimum(level, 0, out=level), out=harm)
    harm *= amplitude > curve[-1, 0]
    harm[torn] = 1.0
    return harm


class Coupon:
    """A plain coupon that starts unloaded, and breaks at a Miner's sum of 1 or at its ultimate strength.

    It lasts `life_factor` times as long as the material's S-N curve says. Forces are in kN.
    """

    def __init__(self, material: Material, section_mm2: float, life_factor: float = 1.0) -> None:
        if not (0 < section_mm2 < math.inf and 0 < life_factor < math.inf):
            raise InputError("a coupon's section and its life factor must be above zero")
        self._curve, self._goodman = compiled_curve(material)
        self._curve[:, 2] -= math.log(life_factor)
        self._material, self._stress_per_kn = material, 1000 / section_mm2
        self._state, self._turns = np.zeros(3), np.zeros((3, _OPEN_REVERSALS))
        self._state[kernel.DEPTH] = 1

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The material and its curve never change, so a copy shares them."""
        twin = copy.copy(self)
        twin._state, twin._turns = self._state.copy(), self._turns.copy()
        return twin

    @property
    def damage(self) -> float:
        return float(self._state[kernel.DAMAGE])

    @property
    def memory(self) -> tuple[Floats, ...]:
        """All that it remembers. Writing to these arrays brings an earlier state back."""
        return self._state, self._turns

    @property
    def broken(self) -> bool:
        return self.damage >= 1

    def apply(self, forces: ArrayLike, stop_at: float = math.inf) -> Floats:
        """Move the load through `forces` (kN), in pieces of any size; returns the damage after each.

        It returns early, just after the point at which the damage reaches `stop_at` or 1.
        A broken coupon takes no more points.
        """
        stresses = np.asarray(forces, dtype=float) * self._stress_per_kn
        if not np.isfinite(stresses).all():
            raise InputError("a force is not a finite number")
        out = np.empty(0 if self.broken else stresses.size)
        if not out.size:
            return out
        stop_at = min(float(stop_at), 1.0)
        return out[
            : kernel.follow(self._curve, self._goodman, self._state, self._turns, stresses, stop_at, out)
        ]

    def notes(self, lowest: float, peak: float) -> list[str]:
        """What a forecast must say of itself, as `Crack.notes` does. A count alone ends an unbroken coupon's test."""
        return self._material.estimate_notes("stress_life", "ultimate") if self.broken else []
