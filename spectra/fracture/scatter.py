"""Scatter between specimens: each has one factor Z on its growth rate, and log10 Z is normal with mean 0."""

import math
from statistics import NormalDist

from spectra.errors import InputError
from spectra.materials import Material, Scatter

__all__ = ["sigma_log_z", "z_at"]

# Shim, Hwang and Kim (2002), equation 3: measured on 7075-T6, and found alike in 2024.
_ALUMINIUM = Scatter(variance=0.0143, thickness_exponent=-0.792)


def sigma_log_z(material: Material, thickness: float) -> float:
    """The standard deviation of log10 Z. A material that states no scatter takes that of 7075-T6.

    `thickness` is in mm.
    """
    scatter = material.scatter or _ALUMINIUM
    return math.sqrt(scatter.variance * thickness**scatter.thickness_exponent)


def scatter_notes(material: Material) -> list[str]:
    """What a percentile must say of itself."""
    if material.scatter:
        return []
    return [f"{material.name} states no scatter, so percentiles rest on an estimate: the scatter of 7075-T6."]


def z_at(material: Material, thickness: float, gamma: float) -> float:
    """The Z that the fraction `gamma` of specimens exceed: 0.05 gives the life that 5 % fall short of.

    `thickness` is in mm.
    """
    if not 0 < gamma < 1:
        raise InputError(f"a percentile must lie between 0 and 100, not at {100 * gamma:g}")
    return float(10 ** (-sigma_log_z(material, thickness) * NormalDist().inv_cdf(gamma)))
