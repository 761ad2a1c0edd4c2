"""A straight move to a load."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.step import Fault, load_text
from rig.plan.values import NO_END, Duration, FixedLoads, LoadRate, Until
from rig.steps.static import Slope, Static
from spectra.errors import InputError
from spectra.sequence import Floats


class Ramp(Static):
    """Moves to a load, in a time or at a rate."""

    to: FixedLoads = Field(description="the load at its end")
    time: Duration | None = Field(None, description="how long it takes; or give `rate`")
    rate: LoadRate | None = Field(
        None, description="the rate of loading. With several actuators, that of the one that goes furthest"
    )
    until: Until | None = Field(None, description="`{ failure = true }` lets the specimen break on the way")

    ENDS: ClassVar[frozenset[str]] = frozenset({"failure"})

    @model_validator(mode="after")
    def _has_speed(self) -> Self:
        if (self.time is None) == (self.rate is None):
            raise InputError("give either 'time' or 'rate'")
        return self

    @property
    def ends(self) -> Until:
        return self.until or NO_END

    def faults(self, stage: Stage) -> Iterator[Fault]:
        try:
            self.steepest(stage, stage.visit())
        except InputError as error:
            yield (*stage.key, "rate"), error.cause

    def steepest(self, stage: Stage, visit: Visit) -> Floats:
        if self.rate is None:
            return stage.programme.zero
        return np.nan_to_num(stage.programme.rates(self.rate), posinf=0.0)

    def slope(self, stage: Stage, visit: Visit) -> Slope:
        start, end = np.array(visit.level), stage.levels(self.to)
        seconds = self.time or 0.0
        if self.rate:
            seconds = float((np.abs(end - start) / stage.programme.rates(self.rate)).max())
        return Slope.straight(start, end, seconds)

    def description(self, stage: Stage) -> str:
        return f"{super().description(stage)} {f'at {load_text(self.rate)}' if self.rate else f'in {self.time:g} s'}"
