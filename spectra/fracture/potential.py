"""Crack length from direct-current potential drop, by Johnson's formula.

`half_spacing` is half the distance between the probes, and `crack0` the length at the reference voltage.
"""

from typing import Any, overload

import numpy as np

from spectra.fracture.geometry import Floats, Geometry, plain

__all__ = ["crack_from_potential", "potential_ratio"]


def _johnson(geometry: Geometry, crack: Any, half_spacing: float) -> Any:
    x = np.asarray(crack, dtype=float) / geometry.edge
    x = np.where((x >= 0) & (x < 1), x, np.nan)
    return np.arccosh(np.cosh(np.pi * half_spacing / (2 * geometry.edge)) / np.cos(np.pi * x / 2))


@overload
def potential_ratio(geometry: Geometry, crack: float, crack0: float, half_spacing: float) -> float: ...
@overload
def potential_ratio(geometry: Geometry, crack: Floats, crack0: float, half_spacing: float) -> Floats: ...
def potential_ratio(geometry: Geometry, crack: Any, crack0: float, half_spacing: float) -> Any:
    """V / V0 at `crack`. Lengths are in mm."""
    return plain(_johnson(geometry, crack, half_spacing) / _johnson(geometry, crack0, half_spacing))


@overload
def crack_from_potential(geometry: Geometry, ratio: float, crack0: float, half_spacing: float) -> float: ...
@overload
def crack_from_potential(geometry: Geometry, ratio: Floats, crack0: float, half_spacing: float) -> Floats: ...
def crack_from_potential(geometry: Geometry, ratio: Any, crack0: float, half_spacing: float) -> Any:
    """The crack length at V / V0 = `ratio`, or NaN where no crack gives that voltage. Lengths are in mm."""
    f = np.asarray(ratio, dtype=float) * _johnson(geometry, crack0, half_spacing)
    uncracked = np.pi * half_spacing / (2 * geometry.edge)
    f = np.where((f >= uncracked) & (f < 30), f, np.nan)  # by 30, the ligament is 1e-13 of the width
    return plain(2 * geometry.edge / np.pi * np.arccos(np.cosh(uncracked) / np.cosh(f)))
