"""A wait at the last load."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.values import Duration, Until
from rig.steps.static import Slope, Static
from spectra.errors import InputError


class Dwell(Static):
    """Stays at the last load."""

    time: Duration | None = Field(None, description="how long it stays")
    until: Until | None = Field(
        None, description="`{ time = ... }` says the same, and an amendment can change it"
    )

    lends_valley: ClassVar[bool] = False

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if (self.time is None) == (self.until is None) or (self.until and self.until.given != ["time"]):
            raise InputError("a dwell needs a 'time', and ends at nothing else")
        return self

    @property
    def seconds(self) -> float:
        return self.time or (self.until and self.until.time) or 0.0

    def slope(self, stage: Stage, visit: Visit) -> Slope:
        return Slope.straight(np.array(visit.level), np.array(visit.level), self.seconds)

    def description(self, stage: Stage) -> str:
        return f"for {self.seconds:g} s"
