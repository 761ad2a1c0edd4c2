"""Crack growth by a material's law, with retardation and scatter.

The default is the model of Shim, Hwang and Kim (2002): da/dN = (Z * law(dK, R)) ^ (1/D), always evaluated in
mm/cycle and MPa*sqrt(m). docs/reference/materials.md has the others.
"""

import copy
import math
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from spectra.errors import InputError
from spectra.fracture import kernel
from spectra.fracture.closure import Closure, steady_state
from spectra.fracture.geometry import Floats, Geometry, plain
from spectra.fracture.k_table import k_table
from spectra.materials import RETARDATIONS, USUAL_CONSTRAINT, Growth, Material, Retardation
from spectra.units import factor

__all__ = ["RETARDATIONS", "Crack", "rate"]

_OPEN_REVERSALS = 4096
_NO_WATCH = np.zeros(kernel.WATCH_SIZE)
_MODEL_NAMES = {
    "paper": "The model of Shim, Hwang and Kim",
    "wheeler": "Wheeler's model",
    "willenborg": "Willenborg's model",
}


def _nasgro(growth: Growth) -> kernel.Nasgro:
    """The defaults are the usual ones of the NASGRO database."""
    alpha = growth.constraint or USUAL_CONSTRAINT
    stress = 0.3 if growth.smax_flow is None else growth.smax_flow
    a0 = (0.825 - 0.34 * alpha + 0.05 * alpha**2) * math.cos(math.pi * stress / 2) ** (1 / alpha)
    a1 = (0.415 - 0.071 * alpha) * stress
    a3 = 2 * a0 + a1 - 1
    cth_negative = 0.1 if growth.cth_negative is None else growth.cth_negative
    intrinsic = 0.0381 if growth.intrinsic_crack is None else growth.intrinsic_crack
    cubic = (a0, a1, 1 - a0 - a1 - a3, a3)
    return kernel.Nasgro(growth.p or 0.0, growth.q or 0.0, growth.cth or 0.0, cth_negative, intrinsic, cubic)


def _table(growth: Growth, k_unit: float, walker: float) -> Floats:
    """A row of ln rate; then for each ratio a row of ln dK, with the ratio in front."""
    if growth.ratios:
        dk = np.array(growth.dk_rows).T * k_unit
    else:  # shifted to R = 0
        dk = np.array([growth.dk or ()]) * k_unit * (1 - (growth.ratio or 0.0)) ** (walker - 1)
    logarithms = np.log(np.vstack([growth.rate or (), dk]))
    return np.ascontiguousarray(np.column_stack([(0.0, *(growth.ratios or [0.0])), logarithms]))


def compiled_law(material: Material, z: float, retardation: str) -> tuple[kernel.Law, Floats, Floats]:
    """The material's law, its table, and the steady state of strip yield, as the compiled loops take them."""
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
    c /= k_unit ** (m - 1 if growth.form in ("shim-hwang-kim", "forman") else m)
    closes = retardation == "strip-yield"
    law = kernel.Law(
        kernel.LAWS.index(growth.form),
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
        material.flow_stress,
        -math.inf if closes or growth.counts_compression else 0.0,
        _nasgro(growth),
    )
    steady = steady_state(material.constraint)[0] if closes else np.empty((0, 0))
    return law, _table(growth, k_unit, walker), steady


def growth_notes(material: Material, retardation: str, lowest: float) -> list[str]:
    """What a forecast by this model must say of itself, if its lowest load is `lowest`."""
    used = ["growth", "toughness"]
    if retardation != "none":
        used.append("yield_strength")
    if retardation == "strip-yield":
        return material.estimate_notes(*used, "ultimate")
    notes = material.estimate_notes(*used)
    advice = 'so the life may be too long. The retardation model "strip-yield" counts it.'
    if lowest < 0 and material.growth and not material.growth.counts_compression:
        model = _MODEL_NAMES.get(retardation, "The growth law")
        notes.append(f"{model} ignores the compression in these loads, {advice}")
    elif lowest < 0 and retardation != "none":
        notes.append(f"{_MODEL_NAMES[retardation]} ignores that compression undoes retardation, {advice}")
    return notes


@overload
def rate(material: Material, dk: float, r: float, z: float = 1.0, length: float = math.inf) -> float: ...
@overload
def rate(
    material: Material, dk: Floats, r: float | Floats, z: float = 1.0, length: float = math.inf
) -> Floats: ...
def rate(material: Material, dk: Any, r: Any, z: float = 1.0, length: float = math.inf) -> Any:
    """da/dN in mm/cycle with no retardation; infinite from Kc on. For R < 0, `dk` is Kmax, as in E647.

    The crack's `length` in mm matters only to the NASGRO law, where a short crack has a lower threshold.
    """
    dk, r = np.broadcast_arrays(np.asarray(dk, dtype=float), np.asarray(r, dtype=float))
    if np.any(r >= 1):
        raise InputError("the load ratio R must be below 1")
    kmax, (law, table, _) = dk / (1 - np.maximum(r, 0.0)), compiled_law(material, z, "none")
    found = kernel.rates(law, table, kmax.flatten(), (kmax * r).flatten(), float(length))
    return plain(np.where(np.isnan(kmax), np.nan, found.reshape(dk.shape)))


class Crack:
    """The crack in one specimen, which starts unloaded and cannot look ahead.

    It grows on each rise. A rise that passes an earlier peak resumes the larger range that it had
    interrupted, and adds the rate of the new range less that of the range already counted.
    The specimen breaks at Kmax >= Kc, or when the crack would pass its edge; `length` then keeps
    its last stable value. `retardation` is one of `RETARDATIONS`: by default the material's own, or "paper".
    Lengths are in mm, and forces in kN.
    """

    def __init__(
        self,
        geometry: Geometry,
        material: Material,
        length: float,
        z: float = 1.0,
        retardation: str | None = None,
    ) -> None:
        if not 0 < length < geometry.edge:
            raise InputError(
                f"a crack of {length:g} mm is not inside the specimen, 0 to {geometry.edge:g} mm"
            )
        self._geometry, self._material = geometry, material
        self.retardation = retardation or material.retardation_model()
        self._model = (*compiled_law(material, z, self.retardation), k_table(geometry), float(geometry.edge))
        self._closure = None
        if self.retardation == "strip-yield":
            self._closure = Closure(material.flow_stress, material.constraint)
        self._state, self._turns = np.zeros(kernel.STATE_SIZE), np.zeros(_OPEN_REVERSALS)
        self._state[kernel.LENGTH] = length

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The tables never change, so a copy shares them."""
        twin = copy.copy(self)
        twin._state, twin._turns = self._state.copy(), self._turns.copy()
        twin._closure = copy.deepcopy(self._closure)
        return twin

    @property
    def length(self) -> float:
        return float(self._state[kernel.LENGTH])

    @property
    def memory(self) -> tuple[Floats, ...]:
        """All that it remembers. Writing to these arrays brings an earlier state back."""
        return self._state, self._turns, *(self._closure.memory if self._closure else ())

    @property
    def opening(self) -> float:
        """The force in kN above which the crack is open, as of the last valley. NaN unless under strip yield.

        It is that valley itself if the faces did not touch.
        """
        return float(self._closure.watch[kernel.OPENING]) if self._closure else math.nan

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
        state, closure, taken, due = self._state, self._closure, 0, True
        memory = state, self._turns, closure.watch if closure else _NO_WATCH
        while due:
            taken, due = kernel.follow(*self._model, *memory, forces, taken, float(stop_at), out)
            if due and closure:
                closure.update(self.length, float(state[kernel.K_UNIT]))
        return out[:taken]

    def notes(self, lowest: float, peak: float) -> list[str]:
        """What a forecast must say of itself. `lowest` is its lowest force, and `peak` its last, in kN."""
        notes = growth_notes(self._material, self.retardation, lowest)
        if self._geometry.net_stress(peak, self.length) > self._material.yield_strength:
            notes.append(
                f"The net section yields before {self.length:.4g} mm. K does not describe the crack from there."
            )
        return notes
