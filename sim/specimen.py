"""The simulated specimen: it takes the loads achieved, and gives compliance, COD and its own end."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from sim.actuator import Floats, noise
from spectra.fracture.compliance import Gauge, compliance_at, load_line_compliance
from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import Crack
from spectra.fracture.scatter import sigma_log_z
from spectra.life.miner import Coupon
from spectra.materials import Material

#: The crack is closed below this share of a cycle's peak, and fully closed it has half the compliance.
OPENING = 0.3
#: Between these lengths, in mm, the compliance that the actuator feels is taken as it stands.
_STEP_MM = 0.25
_PLAIN_LENGTH_MM, _PLAIN_COMPLIANCE = 100.0, 0.01
_LIFE_SIGMA = 0.12  # of log10 life, between plain coupons
_Z_STREAM = 1000


@dataclass(frozen=True)
class Part:
    """What is mounted. Without a law or an S-N curve in its material, it never fails."""

    material: Material | None = None
    geometry: Geometry | None = None
    gauge: Gauge | None = None
    crack: float | None = None
    section: float | None = None  # mm2


class Specimen:
    """`state` is the crack's length, or for a plain coupon Miner's sum."""

    def __init__(self, part: Part, seed: int, ideal: bool, speed: float = 1.0) -> None:
        """`speed` multiplies its growth or damage, to try a material that is not as the plan believes."""
        self.part, material = part, part.material
        draw = 0.0 if ideal else float(noise(seed, _Z_STREAM, 0, 1)[0])
        self._model: Crack | Coupon | None = None
        self._broken, self.z = False, 1.0
        if part.geometry and part.crack and material and material.growth:
            self.z = speed * 10 ** (draw * sigma_log_z(material, part.geometry.thickness))
            self._model = Crack(part.geometry, material, part.crack, self.z)
        elif not part.geometry and part.section and material and material.stress_life:
            self._model = Coupon(material, part.section, 10 ** (draw * _LIFE_SIGMA) / speed)
        if part.geometry and part.gauge and material:
            self._lengths = np.linspace(0.002, 0.998, 2000) * part.geometry.edge
            elastic = (self._lengths, material.modulus, material.poisson)
            self._cod = compliance_at(part.geometry, part.gauge, *elastic)
            self._stroke = load_line_compliance(part.geometry, *elastic)

    @property
    def broken(self) -> bool:
        return self._broken or bool(self._model and self._model.broken)

    @property
    def state(self) -> float:
        if isinstance(self._model, Coupon):
            return self._model.damage
        return self._model.length if self._model else self.part.crack or 0.0

    @property
    def crack(self) -> float:
        return self.state if self.part.geometry else math.nan

    @property
    def memory(self) -> tuple[Floats, ...]:
        return self._model.memory if self._model else ()

    def snap(self) -> None:
        self._broken = True

    def copy(self) -> "Specimen":
        twin = copy.copy(self)
        twin._model = copy.deepcopy(self._model)
        return twin

    def next_step(self) -> tuple[float, float]:
        """The compliance in mm/kN that the actuator feels, and the state up to which that holds."""
        size = _STEP_MM if self.part.geometry else 0.01
        number = math.floor(self.state / size + 1e-9)
        return float(self.stroke_compliance(np.array(number * size))), (number + 1) * size

    def apply(self, forces: Floats, stop_at: float = math.inf) -> Floats:
        """The state after each force taken. It stops early at `stop_at`, or when it breaks."""
        return self._model.apply(forces, stop_at) if self._model else np.full(len(forces), self.state)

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
        return (
            np.interp(states, self._lengths, self._cod)
            if self.part.geometry
            else np.full(np.shape(states), np.nan)
        )

    def cod(self, forces: Floats, peaks: Floats, states: Floats) -> Floats:
        """The gauge's opening at `forces`, in a cycle that goes up to `peaks`."""
        opening = np.maximum(OPENING * peaks, 1e-9)
        below = np.clip(opening - forces, 0, opening)
        propped = below * below / (4 * opening) + np.maximum(-forces, 0) / 2
        return np.asarray(self.cod_compliance(states) * (forces + propped))
