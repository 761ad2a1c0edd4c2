"""A coupon in strain control. It yields, with Masing's branches and memory, and softens before it fails.

Each reversal adds half a cycle of damage by the strain-life curve, for the range of the branch that it ends.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np
from numba import njit

from sim.design import Design
from sim.noise import Floats
from sim.specimens.elastic import Specimen, luck_of

_LIFE_SIGMA = 0.03  # of log10 life, between coupons
#: From this damage on a crack takes the tensile force down, to half at a damage of 1.
_CRACKED, _BROKEN = 0.9, 1.06
_GAUGE_MM, _GRIPS_COMPLIANCE = 12.5, 0.004  # mm/kN
_OPEN_REVERSALS = 2048
_DEPTH, _STRAIN, _STRESS, _SENSE, _DAMAGE, _COUNTED = range(6)


class _Curve(NamedTuple):
    """Stress in MPa against strain, and the damage of one reversal against strain amplitude."""

    strains: Floats
    stresses: Floats
    log_amplitudes: Floats
    log_damages: Floats


class YieldingCoupon(Specimen):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        material, self._section = design.part.material, design.part.section or math.nan
        assert material and material.strain_life
        self._models, curve = [], material.strain_life
        stresses = np.linspace(0, curve.cyclic_strength, 20_001)
        strains = stresses / material.modulus + (stresses / curve.cyclic_strength) ** (
            1 / curve.cyclic_exponent
        )
        reversals = np.logspace(30, -2, 3201)
        amplitudes = (
            curve.strength / material.modulus * reversals**curve.b + curve.ductility * reversals**curve.c
        )
        life = 10 ** (luck_of(design) * _LIFE_SIGMA) / design.growth
        self._curve = _Curve(strains, stresses, np.log(amplitudes), -np.log(reversals * life))
        self._state, self._turns = np.zeros(6), np.zeros((_OPEN_REVERSALS, 2))

    @property
    def broken(self) -> bool:
        return self._broken or self.state >= _BROKEN

    @property
    def state(self) -> float:
        return float(self._state[_DAMAGE])

    @property
    def memory(self) -> tuple[Floats, ...]:
        return self._state, self._turns

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._state, twin._turns = self._state.copy(), self._turns.copy()
        return twin

    def next_step(self) -> tuple[float, float]:
        return _GRIPS_COMPLIANCE, math.inf

    def trace(self, levels: Floats, after: Floats | None = None) -> Floats:
        path = levels[0] if after is None else np.concatenate([after[0], levels[0]])
        stresses = _follow(
            self._curve, self._state.copy(), self._turns.copy(), np.ascontiguousarray(path), math.inf
        )[0]
        return stresses[None, len(path) - levels.shape[1] :]

    def force(self, traced: Floats, states: Floats) -> Floats:
        left = np.clip(1 - 0.5 * (states - _CRACKED) / (1 - _CRACKED), 0, 1)
        return np.asarray(np.where(traced > 0, traced * left, traced) * self._section / 1000)

    def apply(self, levels: Floats, stop_at: float = math.inf) -> Floats:
        if self.broken:
            return np.zeros(0)
        return _follow(self._curve, self._state, self._turns, np.ascontiguousarray(levels[0]), _BROKEN)[1]

    def unloaded_level(self) -> Floats:
        strain, stress = self._state[_STRAIN], self._state[_STRESS]
        elastic = stress * self._curve.strains[1] / self._curve.stresses[1]
        path = strain - elastic * np.linspace(0, 3, 600)
        stresses = self.trace(path[None])[0] * -np.sign(stress)
        return np.array([np.interp(0, stresses, path)])

    def displacement(self, levels: Floats, forces: Floats, states: Floats) -> Floats:
        return np.asarray(levels * (self.part.gauge_length or _GAUGE_MM) + forces * _GRIPS_COMPLIANCE)


@njit(cache=True, nogil=True)
def _follow(
    curve: _Curve, state: Floats, turns: Floats, strains: Floats, stop_at: float
) -> tuple[Floats, Floats]:
    """The stress and the damage after each strain, up to the one at which the damage reaches `stop_at`."""
    stresses, damages = np.empty(len(strains)), np.empty(len(strains))
    depth = int(state[_DEPTH])
    for i in range(len(strains)):
        strain = strains[i]
        sense = np.sign(strain - state[_STRAIN])
        if sense * state[_SENSE] < 0:
            depth = min(depth + 1, len(turns))
            turns[depth - 1, 0], turns[depth - 1, 1], state[_COUNTED] = state[_STRAIN], state[_STRESS], 0.0
        if sense:
            state[_SENSE] = sense
        # Memory: a loop that closes is forgotten, and the branch that it had interrupted goes on.
        while depth >= 2 and sense * (strain - turns[depth - 2, 0]) > 0:
            closed = _damage(curve, abs(turns[depth - 1, 0] - turns[depth - 2, 0]) / 2)
            state[_DAMAGE] += max(closed - state[_COUNTED], 0.0)
            depth -= 2
            resumed = abs(turns[depth, 0] - turns[depth - 1, 0]) / 2 if depth else abs(turns[0, 0])
            state[_COUNTED] = _damage(curve, resumed)
        if depth == 1 and sense * (strain + turns[0, 0]) > 0:
            closed = _damage(curve, abs(turns[0, 0]))
            state[_DAMAGE] += max(closed - state[_COUNTED], 0.0)
            depth, state[_COUNTED] = 0, closed
        if depth:
            amplitude = abs(strain - turns[depth - 1, 0]) / 2
            stress = turns[depth - 1, 1] + state[_SENSE] * 2 * np.interp(
                amplitude, curve.strains, curve.stresses
            )
        else:
            amplitude = abs(strain)
            stress = math.copysign(np.interp(amplitude, curve.strains, curve.stresses), strain)
        damage = _damage(curve, amplitude)
        state[_DAMAGE] += max(damage - state[_COUNTED], 0.0)
        state[_DEPTH], state[_STRAIN], state[_STRESS] = depth, strain, stress
        state[_COUNTED] = max(damage, state[_COUNTED])
        stresses[i], damages[i] = stress, state[_DAMAGE]
        if damages[i] >= stop_at:
            return stresses[: i + 1], damages[: i + 1]
    return stresses, damages


@njit(cache=True, nogil=True)
def _damage(curve: _Curve, amplitude: float) -> float:
    return math.exp(np.interp(math.log(max(amplitude, 1e-12)), curve.log_amplitudes, curve.log_damages))
