"""Stress-life: an S-N curve, a rule for the mean stress, and Miner's sum."""

from dataclasses import dataclass

import numpy as np

from spectra.life.curve import curve_of
from spectra.life.loading import Life, Loading
from spectra.life.mean_stress import sensitivity
from spectra.life.miner import cycle_damage
from spectra.materials import Material
from spectra.sequence import Floats

__all__ = ["Damage", "stress_life"]


@dataclass(frozen=True, eq=False)
class Damage:
    """Miner's sum for one pass, and the life. Each block has its share, and its local stresses in MPa."""

    per_pass: float
    life: Life
    by_block: Floats
    amplitude: Floats
    mean: Floats
    notes: tuple[str, ...] = ()


def stress_life(
    material: Material,
    loading: Loading,
    kt: float = 1.0,
    goodman: bool = True,
    mean_stress: str | None = None,
) -> Damage:
    """The damage of `loading` (MPa), raised by the notch factor `kt`.

    `mean_stress` is "goodman", "gerber", "swt", "fkm" or "none". Without it, `goodman` picks the first or the last.
    Goodman's and Gerber's rules give no credit for a compressive mean.
    """
    amplitude, mean = kt * loading.range / 2, kt * loading.mean
    rule = mean_stress or ("goodman" if goodman else "none")
    by_block = loading.count * cycle_damage(material, 2 * amplitude, mean, mean_stress=rule)
    largest, total = float(np.max(np.abs(mean) + amplitude)), float(by_block.sum())
    notes = []
    if largest >= (material.ultimate or np.inf):
        notes.append(
            f"{largest:.4g} MPa is above the ultimate strength: the part may break at the first peak."
        )
    elif largest > material.yield_strength:
        notes.append(f"{largest:.4g} MPa is above the yield strength: strain-life suits this loading better.")
    used = ["stress_life"] if rule in ("swt", "none") else ["stress_life", "ultimate"]
    notes += material.estimate_notes(*used)
    if rule == "fkm" and curve_of(material)[0].mean_sensitivity is None:
        notes.append(f"FKM's M of {sensitivity(material):.3g} is an estimate from the ultimate strength.")
    return Damage(total, loading.life_at(total), by_block, amplitude, mean, tuple(notes))
