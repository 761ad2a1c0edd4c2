"""Crack growth, with the retardation and scatter of Shim, Hwang and Kim (2002).

da/dN = (Z * law(dK, R)) ^ (1/D), always evaluated in mm/cycle and MPa*sqrt(m). Compression does not count.
"""

import copy
import math
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.fracture import kernel
from spectra.fracture.geometry import Floats, Geometry, plain
from spectra.fracture.k_table import k_table
from spectra.materials import Material, Retardation
from spectra.units import factor

__all__ = ["RETARDATIONS", "Crack", "rate"]

RETARDATIONS = kernel.RETARDATIONS
_OPEN_REVERSALS = 4096


def compiled_law(material: Material, z: float, retardation: str) -> tuple[kernel.Law, Floats]:
    """The material's law and its table as the compiled loops take them."""
    growth, delay = material.growth, material.retardation or Retardation()
    if growth is None:
        raise InputError(f"the material {material.name} has no [growth] law")
    if retardation not in RETARDATIONS:
        raise InputError(f"{retardation!r} is no retardation model; known: {', '.join(RETARDATIONS)}")
    if not 0 < z < math.inf:
        raise InputError(f"Z must be above zero, not {z}")
    k_unit, m = factor(growth.k_unit, "intensity"), growth.m or 0.0
    walker = 1.0 if growth.walker is None else growth.walker
    c = z * (growth.c or 1.0) * factor(growth.rate_unit, "growth rate")
    c /= k_unit ** (m - 1 if growth.law in ("paper", "forman") else m)
    dk = np.array(growth.dk or ()) * k_unit * (1 - (growth.ratio or 0.0)) ** (walker - 1)
    law = kernel.Law(
        kernel.LAWS.index(growth.law),
        c,
        m,
        growth.k0 or 0.0,
        material.toughness or math.inf,
        walker,
        RETARDATIONS.index(retardation),
        1000 / (delay.zone_factor * math.pi * material.yield_strength**2),
        delay.deepest,
        delay.d_intercept,
        delay.d_slope,
        delay.wheeler,
        delay.shut_off,
    )
    return law, np.log([dk, growth.rate or ()])


@overload
def rate(material: Material, dk: float, r: float, z: float = 1.0) -> float: ...
@overload
def rate(material: Material, dk: Floats, r: float | Floats, z: float = 1.0) -> Floats: ...
def rate(material: Material, dk: Any, r: Any, z: float = 1.0) -> Any:
    """da/dN in mm/cycle with no retardation; infinite from Kc on. For R < 0, `dk` is Kmax, as in E647."""
    dk, r = np.broadcast_arrays(np.asarray(dk, dtype=float), np.maximum(r, 0.0))
    if np.any(r >= 1):
        raise InputError("the load ratio R must be below 1")
    kmax = dk / (1 - r)
    found = kernel.rates(*compiled_law(material, z, "none"), kmax.flatten(), (kmax * r).flatten())
    return plain(np.where(np.isnan(kmax), np.nan, found.reshape(dk.shape)))


class Crack:
    """The crack in one specimen, which starts unloaded and cannot look ahead.

    It grows on each rise. A rise that passes an earlier peak resumes the larger range that it had
    interrupted, and adds the rate of the new range less that of the range already counted.
    The specimen breaks at Kmax >= Kc, or when the crack would pass its edge; `length` then keeps
    its last stable value.
    """

    def __init__(
        self,
        geometry: Geometry,
        material: Material,
        length: float,
        z: float = 1.0,
        retardation: str = "paper",
    ) -> None:
        if not 0 < length < geometry.edge:
            raise InputError(
                f"a crack of {length:g} mm is not inside the specimen, 0 to {geometry.edge:g} mm"
            )
        self._model = (*compiled_law(material, z, retardation), k_table(geometry), float(geometry.edge))
        self._state, self._turns = np.zeros(kernel.STATE_SIZE), np.zeros(_OPEN_REVERSALS)
        self._state[kernel.LENGTH] = length

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The tables never change, so a copy shares them."""
        twin = copy.copy(self)
        twin._state, twin._turns = self._state.copy(), self._turns.copy()
        return twin

    @property
    def length(self) -> float:
        return float(self._state[kernel.LENGTH])

    @property
    def memory(self) -> tuple[Floats, ...]:
        """All that it remembers. Writing to these arrays brings an earlier state back."""
        return self._state, self._turns

    @property
    def broken(self) -> bool:
        return bool(self._state[kernel.BROKEN])

    def apply(self, forces: ArrayLike, stop_at: float = math.inf) -> Floats:
        """Move the load through `forces` (kN), in pieces of any size; returns the length after each.

        It returns early, just after the point at which the length reaches `stop_at` or the specimen
        breaks. A broken specimen takes no more points.
        """
        forces = np.require(forces, np.float64, ["C", "W"])
        if not np.isfinite(forces).all():
            raise InputError("a force is not a finite number")
        out = np.empty(0 if self.broken else forces.size)
        if not out.size:
            return out
        return out[: kernel.follow(*self._model, self._state, self._turns, forces, float(stop_at), out)]
