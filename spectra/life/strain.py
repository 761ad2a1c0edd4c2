"""Strain-life at a notch: Neuber's rule with material memory, then Smith-Watson-Topper or Morrow."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spectra.counting import rainflow, turning_points
from spectra.errors import InputError
from spectra.life import kernel
from spectra.life.loading import Loading
from spectra.life.stress import Damage
from spectra.materials import Material, StrainLife
from spectra.sequence import Floats

__all__ = ["cycles_to_crack", "neuber", "notch_path", "strain_history_life", "strain_life"]

Method = Literal["swt", "morrow"]
#: The stress and strain on the cyclic curve under a load, which is an elastic stress or a strain.
Response = Callable[[Floats], tuple[Floats, Floats]]


def _constants(material: Material) -> StrainLife:
    if material.strain_life is None:
        raise InputError(f"the material {material.name} has no [strain_life] constants")
    return material.strain_life


def _solve(first: Floats | float, p: float, second: float, q: float, total: Floats) -> Floats:
    """ln x, where e^first x^p + e^second x^q = total. In logarithms it is convex, so Newton cannot fail."""
    goal = np.log(np.maximum(total, 1e-300))
    x = (goal - first) / p
    for _ in range(100):
        one = first + p * x
        both = np.logaddexp(one, second + q * x)
        step = (both - goal) / (q + (p - q) * np.exp(one - both))
        x = x - step
        if np.all(np.abs(step) < 1e-10):
            break
    return np.asarray(x)


def neuber(material: Material, elastic: ArrayLike) -> tuple[Floats, Floats]:
    """The stress and strain on the cyclic curve whose product is that of the `elastic` stress in MPa."""
    constants, elastic = _constants(material), np.asarray(elastic, dtype=float)
    modulus, power = material.modulus, 1 / constants.cyclic_exponent
    plastic = -power * np.log(constants.cyclic_strength)
    stress = np.exp(_solve(-np.log(modulus), 2, plastic, 1 + power, elastic**2 / modulus))
    strain = stress / modulus + (stress / constants.cyclic_strength) ** power
    return np.sign(elastic) * stress, np.sign(elastic) * strain


def notch_path(material: Material, history: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Elastic stress, true stress and strain at each reversal of a repeating history, from its largest.

    Each branch is the cyclic curve doubled (Masing). When a loop closes, the branch it interrupted goes on.
    Stresses are in MPa, and strains are fractions.
    """
    return _path(history, lambda elastic: neuber(material, elastic))


def _path(history: ArrayLike, respond: Response) -> tuple[Floats, Floats, Floats]:
    points = turning_points(history)
    largest = int(np.abs(points).argmax())
    points = turning_points(np.concatenate([points[largest:], points[: largest + 1]]))
    origin = kernel.origins(points)
    doubled = np.where(origin < 0, 1.0, 2.0)
    path = doubled * np.array(respond((points - np.where(origin < 0, 0, points[origin])) / doubled))
    while (linked := origin >= 0).any():  # add up each chain of branches, halving its length every time
        path[:, linked] += path[:, origin[linked]]
        origin[linked] = origin[origin[linked]]
    return points, path[0], path[1]


def cycles_to_crack(
    material: Material, strain: ArrayLike, stress: ArrayLike, mean: ArrayLike, method: Method = "swt"
) -> Floats:
    """The life of loops with these amplitudes of `strain` and `stress`, and this `mean` stress.

    Strains are fractions, and stresses are in MPa.
    """
    law, modulus = _constants(material), material.modulus
    strain, stress, mean = (np.asarray(values, dtype=float) for values in (strain, stress, mean))
    if method == "swt":
        harm = (mean + stress) * strain
        elastic, plastic = np.log(law.strength**2 / modulus), np.log(law.strength * law.ductility)
        reversals = _solve(elastic, 2 * law.b, plastic, law.b + law.c, harm)
    elif method == "morrow":
        harm, elastic = strain, np.log(np.maximum(law.strength - mean, 1e-9) / modulus)
        reversals = _solve(elastic, law.b, np.log(law.ductility), law.c, harm)
    else:
        raise InputError(f"{method!r} is no strain-life method; known: swt, morrow")
    return np.where(harm > 0, np.exp(np.clip(reversals, 0, 700)) / 2, np.inf)


def strain_life(material: Material, loading: Loading, kt: float = 1.0, method: Method = "swt") -> Damage:
    """The life until a crack starts, under nominal stresses in MPa at a notch of factor `kt`.

    A history is followed point by point. Blocks have lost that order, so each loop is hung from the
    rising branch of the largest one, which gives it the highest mean stress that it could have.
    """
    notes = []
    if (nominal := max(loading.peak.max(), -loading.valley.min())) > material.yield_strength:
        notes.append(
            f"The nominal {nominal:.4g} MPa is above yield, where Neuber's rule underrates the strain."
        )
    return _life(material, loading, lambda stress: neuber(material, kt * stress), method, notes)


def strain_history_life(
    material: Material, loading: Loading, kt: float = 1.0, method: Method = "swt"
) -> Damage:
    """The life until a crack starts, under strains given as fractions. The stresses follow from the cyclic curve.

    With `kt`, they are nominal strains beside a notch, and Neuber's rule gives those at its root.
    """
    constants, modulus = _constants(material), material.modulus
    if (largest := max(loading.peak.max(), -loading.valley.min())) > 0.2:
        raise InputError(f"a strain of {largest:.0%} is beyond the strain-life method: check its unit")
    power = 1 / constants.cyclic_exponent

    def respond(strain: Floats) -> tuple[Floats, Floats]:
        plastic = -power * np.log(constants.cyclic_strength)
        stress = np.exp(_solve(-np.log(modulus), 1, plastic, power, np.abs(strain)))
        return neuber(material, kt * np.sign(strain) * np.sqrt(modulus * stress * np.abs(strain)))

    return _life(material, loading, respond, method, [])


def _life(
    material: Material, loading: Loading, respond: Response, method: Method, notes: list[str]
) -> Damage:
    if loading.points is not None:
        loads, stress, _ = _path(loading.points, respond)
        loops = rainflow(loads, repeating=True)
        ranges, count, top = loops.range, loops.count, stress[loops.peak_position]
    else:
        ranges, count, low = loading.range, loading.count, loading.valley.min()
        bottom = _path([loading.peak.max(), low], respond)[1].min()
        top = bottom + 2 * respond((loading.peak - low) / 2)[0]
    amplitude, strain = respond(ranges / 2)
    by_block = count / cycles_to_crack(material, strain, amplitude, top - amplitude, method)
    if method == "morrow" and material.is_aluminium:
        notes.append(
            "Morrow's rule underrates a tensile mean stress in aluminium alloys, so the life may be far too long. "
            "Use swt."
        )
    notes += material.estimate_notes("strain_life", "modulus")
    total = float(by_block.sum())
    return Damage(total, loading.life_at(total), by_block, amplitude, top - amplitude, tuple(notes))
