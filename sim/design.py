"""What a simulated rig is made of."""

from dataclasses import dataclass

from sim.frames.first_order import BANDWIDTH
from sim.frames.hydraulic import Hydraulics
from spectra.fracture.compliance import Gauge
from spectra.fracture.geometry import Geometry
from spectra.materials import Material


@dataclass(frozen=True)
class Part:
    """What is mounted. Without a law, an S-N curve or a strain-life curve in its material, it never fails."""

    material: Material | None = None
    geometry: Geometry | None = None
    gauge: Gauge | None = None
    crack: float | None = None  # mm
    section: float | None = None  # mm2
    gauge_length: float | None = None  # mm


@dataclass(frozen=True)
class FurtherSignal:
    """An input beyond the standard ones. "strain" is the extensometer; any other follows the forces."""

    name: str
    quantity: str
    size: float = 0.0  # its value with every actuator at its largest force


@dataclass(frozen=True)
class Design:
    """A level is in the unit of the signal that its actuator is controlled on."""

    part: Part
    full_range: tuple[float, ...]  # of each actuator's levels in the plan, which the noise goes by
    seed: int = 0
    ideal: bool = False
    force_noise: float = 0.0001  # of the full range, one standard deviation
    bandwidth: float = BANDWIDTH
    growth: float = 1.0  # the specimen's speed, as a multiple of its material's
    hydraulics: Hydraulics | None = None  # in place of the first-order loop
    names: tuple[str, ...] = ()  # of the actuators
    modes: tuple[str, ...] = ()  # force, unless given
    force_range: tuple[float, ...] = ()  # kN; the full range, unless given
    further: tuple[FurtherSignal, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.full_range)
        object.__setattr__(self, "names", tuple(self.names or (f"actuator{i + 1}" for i in range(count))))
        object.__setattr__(self, "modes", tuple(self.modes or ("force",) * count))
        object.__setattr__(self, "force_range", tuple(self.force_range or self.full_range))
