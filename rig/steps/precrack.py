"""Grows a sharp crack from the notch, shedding load as E647 asks."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import Field, model_validator

from rig.plan.programme import Stage
from rig.plan.values import Ratio, Strength
from rig.steps.k_control import UnderKControl
from spectra.errors import InputError

#: E647 lets a precrack shed at most this much of Kmax in one step.
SHED = 0.2


class Precrack(UnderKControl):
    """Lowers Kmax from `first` to `last` in equal steps of at most 20 %, while the crack grows to `until.crack`."""

    first: Strength = Field(description="Kmax at the start")
    last: Strength = Field(description="Kmax at the end")
    ratio: Ratio = Field(0.1, description="the load ratio R")

    ENDS: ClassVar[frozenset[str]] = frozenset({"cycles", "time", "crack"})
    is_preparation: ClassVar[bool] = True

    @model_validator(mode="after")
    def _sheds(self) -> Self:
        if self.last > self.first:
            raise InputError("'last' must not be above 'first'")
        if self.until.crack is None:
            raise InputError('a precrack ends at a length: until = { crack = "..." }')
        return self

    @property
    def sheds(self) -> int:
        return math.ceil(math.log(self.last / self.first) / math.log(1 - SHED) - 1e-9)

    def intensities(self, start: float, crack: float) -> tuple[float, float]:
        assert self.until.crack
        sheds, grown = self.sheds, (crack - start) / max(self.until.crack - start, 1e-9)
        shed = min(max(int(grown * (sheds + 1)), 0), sheds)
        kmax = self.first * (self.last / self.first) ** (shed / max(sheds, 1))
        return kmax, kmax * self.ratio

    def fault_of_new_end(self, was: Self) -> str | None:
        if was.sheds and was.until.crack != self.until.crack:
            return "its length sets each shedding, so Kmax would jump: end it by 'cycles', and add a new step after it"
        return None

    def doubts(self, stage: Stage) -> Iterator[str]:
        programme, length = stage.programme, self.until.crack
        specimen, material = programme.plan.specimen, programme.material
        assert specimen.crack and specimen.thickness and material and length
        least = max(0.1 * specimen.thickness, specimen.notch_height or 0, 1.0)
        if length - (specimen.notch or specimen.crack) < least:
            yield f"E647 wants a precrack of at least {least:.3g} mm from the notch"
        zone = 3000 / math.pi * (self.first / material.yield_strength) ** 2
        if self.sheds and (length - specimen.crack) / (self.sheds + 1) < zone:
            yield f"E647 wants {zone:.2f} mm of growth before each of the {self.sheds} sheddings: lengthen the precrack"
        after = next((other for other in programme.stages[stage.id + 1 :] if other.wave), None)
        if after and after.step.is_lasting and not (after.step.is_variable or after.step.is_preparation):
            bounds = after.step.bounds(after, after.visit(crack=length), length)
            assert bounds
            first = float(bounds[1][0]) * programme.k_per_kn(length)
            if self.last > first * (1 + 1e-9):
                yield f"E647 wants its last Kmax no higher than the test's first, {first:.3g} MPa*sqrt(m)"

    def description(self, stage: Stage) -> str:
        return f"Kmax from {self.first:.5g} to {self.last:.5g} MPa√m; R {self.ratio:g}"
