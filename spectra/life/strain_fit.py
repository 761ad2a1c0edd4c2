"""The cyclic stress-strain curve and the strain-life constants, from strain-controlled tests (ASTM E606)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from spectra.errors import InputError
from spectra.materials import Material, StrainLife
from spectra.sequence import Floats

__all__ = ["StrainFit", "StrainResult", "fit_strain_life"]

#: A smaller plastic strain is mostly the error of a difference between two large numbers.
LEAST_PLASTIC = 0.0005
_MOST_MEAN = 0.2  # of the stress amplitude, in a test that counts as fully reversed


class StrainResult(NamedTuple):
    """One coupon. Strains are fractions and stresses are in MPa, from the loop at half life. `life` is in cycles.

    Without `plastic_amplitude`, that is the strain amplitude less the stress amplitude over the modulus.
    """

    strain_amplitude: float
    stress_amplitude: float
    life: float
    run_out: bool = False
    plastic_amplitude: float | None = None
    modulus: float | None = None
    mean_stress: float = 0.0


@dataclass(frozen=True)
class StrainFit:
    """The `constants` with the `modulus` in MPa, and the `results` that they rest on, each with its plastic strain.

    `scatter` is the standard deviation of log10 life about the curve. At `transition_cycles`, the elastic and
    plastic strains are equal.
    """

    constants: StrainLife
    modulus: float
    results: list[StrainResult]
    scatter: float
    transition_cycles: float
    notes: tuple[str, ...]

    def material(self, source: str, base: Material | None = None, name: str = "fitted") -> Material:
        """`base` with these constants and this modulus. Without one, the cyclic curve gives the yield strength."""
        law = self.constants.model_copy(update={"source": source})
        if base:
            return base.model_copy(update={"strain_life": law, "modulus": self.modulus})
        cyclic_yield = law.cyclic_strength * 0.002**law.cyclic_exponent
        return Material.model_construct(
            name=name,
            source=f"{source} The yield strength is that of the cyclic curve, at 0.2 %.",
            modulus=self.modulus,
            yield_strength=cyclic_yield,
            estimated=("yield_strength",),
            strain_life=law,
        )


def fit_strain_life(results: Sequence[StrainResult], modulus: float | None = None) -> StrainFit:
    """Three lines on log axes: stress and plastic strain against reversals, and stress against plastic strain.

    `modulus` in MPa is for results that give none. Run-outs count only for the cyclic curve.
    """
    notes = []
    used = [each for each in results if abs(each.mean_stress) <= _MOST_MEAN * each.stress_amplitude]
    if len(used) < len(results):
        notes.append(
            f"{len(results) - len(used)} tests with a mean stress are left out of the strain-life fit."
        )
    if not all(min(each.strain_amplitude, each.stress_amplitude, each.life) > 0 for each in results):
        raise InputError("each coupon's strain amplitude, stress amplitude and life must be above zero")
    modulus = _modulus(used, modulus)
    used = [_with_plastic_strain(each, modulus) for each in used]
    columns = [
        (each.strain_amplitude, each.stress_amplitude, 2 * each.life, each.plastic_amplitude) for each in used
    ]
    strain, stress, reversals, plastic = np.array(columns, float).reshape(-1, 4).T
    broke, yields = np.array([not each.run_out for each in used], bool), plastic > LEAST_PLASTIC
    if (broke & yields).sum() < 2 or np.ptp(strain[broke & yields]) < 0.05 * strain[broke & yields].max():
        cause = f"failures at two or more strain amplitudes with a plastic strain above {LEAST_PLASTIC}"
        raise InputError(f"the strain-life constants need {cause}")
    if (broke & ~yields).any():
        notes.append(
            f"{np.sum(broke & ~yields)} failures with a plastic strain under {LEAST_PLASTIC} count only for b."
        )
    strength, b = _power_law(reversals[broke], stress[broke])
    ductility, c = _power_law(reversals[broke & yields], plastic[broke & yields])
    cyclic_strength, exponent = _power_law(plastic[yields], stress[yields])
    keys = {"strength": f"{strength!r} MPa", "b": b, "ductility": ductility, "c": c}
    try:
        law = StrainLife.model_validate(
            keys | {"cyclic_strength": f"{cyclic_strength!r} MPa", "cyclic_exponent": exponent}
        )
    except ValidationError:
        found = f"b = {b:.3g}, c = {c:.3g}, n' = {exponent:.3g}"
        raise InputError(f"these tests give no strain-life curve: {found}") from None
    lives = np.geomspace(1e15, 1e-3, 2000)
    on_curve = np.interp(
        np.log(strain), np.log(strength / modulus * lives**b + ductility * lives**c), np.log10(lives)
    )
    misfit = (np.log10(reversals) - on_curve)[broke]
    scatter = float(np.sqrt(misfit @ misfit / max(len(misfit) - 2, 1)))
    with np.errstate(over="ignore", divide="ignore"):
        transition = float(np.power(ductility * modulus / strength, 1 / np.float64(b - c))) / 2
    return StrainFit(law, modulus, used, scatter, transition, tuple(notes))


def _modulus(results: list[StrainResult], given: float | None) -> float:
    if stated := [each.modulus for each in results if each.modulus]:
        given = float(np.mean(stated))
    elif not given:
        known = [each for each in results if each.plastic_amplitude is not None]
        elastic = [(x.stress_amplitude, x.strain_amplitude - (x.plastic_amplitude or 0)) for x in known]
        if not (moduli := [stress / strain for stress, strain in elastic if strain > 0]):
            raise InputError("the strain-life constants need the modulus: give --modulus or --material")
        given = float(np.median(moduli))
    if results and given < 10 * min(each.stress_amplitude for each in results):
        raise InputError(f"a modulus of {given:g} MPa is under ten times the stress amplitudes: GPa?")
    return given


def _with_plastic_strain(result: StrainResult, modulus: float) -> StrainResult:
    if result.plastic_amplitude is not None:
        return result
    elastic = result.stress_amplitude / (result.modulus or modulus)
    return result._replace(plastic_amplitude=result.strain_amplitude - elastic)


def _power_law(x: Floats, y: Floats) -> tuple[float, float]:
    """The factor and the exponent of y = factor x^exponent."""
    (intercept, exponent), *_ = np.linalg.lstsq(np.column_stack([np.ones(len(x)), np.log(x)]), np.log(y))
    return float(np.exp(min(intercept, 700))), float(exponent)
