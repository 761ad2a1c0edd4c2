"""The check of the elastic modulus before a strain-controlled test, following ASTM E606."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers.messages import Feature, Rows
from drivers.signals import force_slot
from rig.plan.cursor import Visit
from rig.plan.model import Strain
from rig.plan.programme import Stage
from rig.plan.step import Conclusion, Fault
from rig.plan.values import Share
from rig.plan.waves import Wave
from rig.steps.cycling import Cycling
from spectra.sequence import Floats

_YIELD_SHARE = 0.3  # the usual amplitude, of the strain at which the material yields
_USUAL_HERTZ = 0.5


class Modulus(Cycling):
    """A few elastic cycles. A wrong gauge length, section or extensometer shows as a wrong modulus."""

    amplitude: Annotated[Strain, Field(gt=0)] | None = Field(
        None, description="the strain amplitude; 30 % of the yield strain by default"
    )
    cycles: Annotated[int, Field(ge=1, le=30)] = Field(3, description="the number of cycles")
    tolerance: Share = Field(
        10.0, description="the test trips if the modulus differs from the material's by more"
    )

    concludes: ClassVar[bool] = True
    is_preparation: ClassVar[bool] = True

    def wave(self, stage: Stage) -> Wave:
        return Wave(np.tile([[1.0], [0.0]], (self.cycles, stage.programme.channels)))

    def faults(self, stage: Stage) -> Iterator[Fault]:
        programme = stage.programme
        if programme.modes != ("strain",) or not (programme.material and programme.plan.specimen.section):
            yield stage.key, "a modulus check needs strain control, a material, and the specimen's section"
        elif self._amplitude(stage) >= programme.material.yield_strength / programme.material.modulus:
            yield (*stage.key, "amplitude"), "the material yields at this strain: give a smaller one"

    def needs(self) -> dict[Feature, Fault]:
        return {Feature.PEAKS: ((), "the controller does not report the peaks that a modulus check needs")}

    def scaling(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        amplitude = stage.programme.zero + self._amplitude(stage)
        return -amplitude, 2 * amplitude

    def conclusion(self, stage: Stage, rows: Rows) -> Conclusion | None:
        material, section = stage.programme.material, stage.programme.plan.specimen.section
        assert material and section
        strain, force = (
            np.diff(rows["achieved"][:, 0].astype(float)),
            np.diff(rows["values"][:, force_slot(0)]),
        )
        if not (known := np.isfinite(strain + force)).any():
            return None
        modulus = float(force[known] @ strain[known] / (strain[known] @ strain[known]) * 1000 / section)
        off = modulus / material.modulus - 1
        good = abs(off) <= self.tolerance / 100
        remedy = "" if good else ": look at the extensometer, its gauge length, and the specimen's section"
        message = (
            f"the modulus measures {modulus / 1000:.1f} GPa, {100 * off:+.1f} % from the material's{remedy}"
        )
        return Conclusion(message, {"modulus_MPa": modulus}, good)

    def description(self, stage: Stage) -> str:
        return f"{self.cycles} cycles of ±{100 * self._amplitude(stage):.3g} %"

    def _amplitude(self, stage: Stage) -> float:
        material = stage.programme.material
        assert material
        return self.amplitude or _YIELD_SHARE * material.yield_strength / material.modulus

    def _set_speed(self, stage: Stage) -> None:
        if self.frequency or self.rate or stage.before:
            super()._set_speed(stage)
        else:
            stage.frequency = _USUAL_HERTZ
