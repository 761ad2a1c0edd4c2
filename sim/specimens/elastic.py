"""A specimen that stays elastic: one with a crack, or a plain coupon that fails by Miner's sum.

Levels and forces are rows, one for each actuator. A level is in the unit of its actuator's control mode.
"""

import copy
import math
from typing import Self

import numpy as np

from sim.design import Design
from sim.noise import Floats, noise
from spectra.fracture.compliance import compliance_at, load_line_compliance
from spectra.fracture.growth import Crack
from spectra.fracture.scatter import sigma_log_z
from spectra.life.miner import Coupon

#: Unless its model says where, a crack opens at this share of a cycle's peak. Closed, it has half the compliance.
OPENING = 0.3
_PLAIN_LENGTH_MM, _PLAIN_COMPLIANCE = 100.0, 0.01
_LIFE_SIGMA = 0.12  # of log10 life, between plain coupons
_Z_STREAM = 1000


def luck_of(design: Design) -> float:
    """How far this specimen lies from the average, in standard deviations."""
    return 0.0 if design.ideal else float(noise(design.seed, _Z_STREAM, 0, 1)[0])


class Specimen:
    """`state` is the crack's length, or for a plain coupon Miner's sum.

    The first actuator loads a crack. A plain coupon adds up the damage from each actuator.
    """

    def __init__(self, design: Design) -> None:
        self.part, self._modes = design.part, design.modes
        self._in_force = all(mode == "force" for mode in design.modes)
        self._models: list[Crack | Coupon] = []
        self._broken, self.z = False, 1.0
        part, material = self.part, self.part.material
        if part.geometry and part.crack and material and material.growth:
            self.z = design.growth * 10 ** (luck_of(design) * sigma_log_z(material, part.geometry.thickness))
            self._models = [Crack(part.geometry, material, part.crack, self.z)]
        elif not part.geometry and part.section and material and material.stress_life:
            life = 10 ** (luck_of(design) * _LIFE_SIGMA) / design.growth
            self._models = [Coupon(material, part.section, life) for _ in design.modes]
        #: Strain for each kN, while it is whole.
        self.strain_compliance = (
            1000 / (material.modulus * part.section) if material and part.section else math.nan
        )
        if part.geometry and part.gauge and material:
            self._lengths = np.linspace(0.002, 0.998, 2000) * part.geometry.edge
            elastic = (self._lengths, material.modulus, material.poisson)
            self._cod = compliance_at(part.geometry, part.gauge, *elastic)
            self._stroke = load_line_compliance(part.geometry, *elastic)

    @property
    def broken(self) -> bool:
        return self._broken or any(model.broken for model in self._models)

    @property
    def state(self) -> float:
        if not self._models:
            return self.part.crack or 0.0
        return sum(model.length if isinstance(model, Crack) else model.damage for model in self._models)

    @property
    def crack(self) -> float:
        return self.state if self.part.geometry else math.nan

    @property
    def memory(self) -> tuple[Floats, ...]:
        """All that it remembers. Writing to these arrays brings an earlier state back."""
        return tuple(array for model in self._models for array in model.memory)

    def snap(self) -> None:
        self._broken = True

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._models = copy.deepcopy(self._models)
        return twin

    def next_step(self) -> tuple[float, float]:
        """The compliance in mm/kN that the actuator feels, and the state up to which that holds."""
        size = 0.25 if self.part.geometry else 0.01
        if not self._in_force:  # the force follows the compliance, so its steps must not show
            size /= 50 if self.part.geometry else 10
        number = math.floor(self.state / size + 1e-9)
        return float(self.stroke_compliance(np.array(number * size))), (number + 1) * size

    def trace(self, levels: Floats, after: Floats | None = None) -> Floats:
        """What `force` needs to know of a path that starts here, or `after` these further levels."""
        return levels

    def force(self, traced: Floats, states: Floats) -> Floats:
        """kN along a traced path."""
        if self._in_force:
            return traced
        stroke = self.stroke_compliance(states)
        strain = self.strain_compliance * stroke / self.stroke_compliance(np.zeros(1))
        compliances = {"force": 1.0, "displacement": stroke, "strain": strain}
        return np.array([row / compliances[mode] for row, mode in zip(traced, self._modes, strict=True)])

    def apply(self, levels: Floats, stop_at: float = math.inf) -> Floats:
        """The state after each level taken. It stops early at `stop_at`, or when it breaks."""
        if not self._models:
            return np.full(levels.shape[1], self.state)
        forces = levels if self._in_force else self.force(levels, np.array([self.state]))
        first, *others = self._models
        own = first.length if isinstance(first, Crack) else first.damage
        states = first.apply(forces[0], stop_at - (self.state - own))
        for model, row in zip(others, forces[1:], strict=False):
            more = model.apply(row[: len(states)])
            states = states[: len(more)] + more
        if others and len(states) and states[-1] >= 1:
            self._broken, states = True, states[: int(np.argmax(states >= 1)) + 1]
        return states

    def unloaded_level(self) -> Floats:
        return np.zeros(len(self._modes))

    def displacement(self, levels: Floats, forces: Floats, states: Floats) -> Floats:
        strokes = forces * self.stroke_compliance(states)
        for i, mode in enumerate(self._modes):
            if mode == "displacement":
                strokes[i] = levels[i]
        return strokes

    def strain(self, levels: Floats, forces: Floats) -> Floats:
        return np.asarray(levels[0] if self._modes[0] == "strain" else forces[0] * self.strain_compliance)

    def stroke_compliance(self, states: Floats) -> Floats:
        if self.part.geometry:
            return np.interp(states, self._lengths, self._stroke)
        material, section = self.part.material, self.part.section
        whole = (
            1000 * _PLAIN_LENGTH_MM / (material.modulus * section)
            if material and section
            else _PLAIN_COMPLIANCE
        )
        # A coupon softens in the last tenth of its life.
        return np.asarray(whole * (1 + 8 * np.maximum(states - 0.9, 0)))

    def cod_compliance(self, states: Floats) -> Floats:
        if not self.part.geometry:
            return np.full(np.shape(states), np.nan)
        return np.interp(states, self._lengths, self._cod)

    def opening(self, peaks: Floats) -> Floats:
        """The force at which the crack opens, in cycles that go up to `peaks`."""
        modelled = next((model.opening for model in self._models if isinstance(model, Crack)), math.nan)
        force = OPENING * peaks if math.isnan(modelled) else np.minimum(modelled, peaks)
        return np.asarray(np.maximum(force, 1e-9))

    def cod(self, forces: Floats, peaks: Floats, states: Floats) -> Floats:
        """The gauge's opening at `forces`, in a cycle that goes up to `peaks`."""
        if not self.part.geometry:
            return np.full(np.shape(forces), np.nan)
        opening = self.opening(peaks)
        below = np.clip(opening - forces, 0, opening)
        propped = below * below / (4 * opening) + np.maximum(-forces, 0) / 2
        return np.asarray(self.cod_compliance(states) * (forces + propped))
