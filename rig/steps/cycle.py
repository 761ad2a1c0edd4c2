"""Constant amplitude: peak, valley, peak, valley."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.values import LONGEST_SEGMENT, Duration, Loads, Ratio
from rig.plan.waves import Wave
from rig.steps.cycling import Lasting
from spectra.errors import InputError
from spectra.sequence import Floats

Hold = Annotated[Duration, Field(le=LONGEST_SEGMENT)]


class Cycle(Lasting):
    """Cycles between one peak and one valley."""

    peak: Loads = Field(description="the highest load of each cycle")
    valley: Loads | None = Field(None, description="the lowest load of each cycle; or give `ratio`")
    ratio: Ratio | None = Field(None, description="R, the valley divided by the peak")
    peak_hold: Hold | None = Field(None, description="the load stays at each peak for this time")
    valley_hold: Hold | None = Field(None, description="the load stays at each valley for this time")

    @model_validator(mode="after")
    def _has_valley(self) -> Self:
        if (self.valley is None) == (self.ratio is None):
            raise InputError("give either 'valley' or 'ratio'")
        return self

    def wave(self, stage: Stage) -> Wave:
        if not (self.peak_hold or self.valley_hold):
            return super().wave(stage)
        points = [(1.0, math.nan), (1.0, self.peak_hold), (0.0, math.nan), (0.0, self.valley_hold)]
        values, seconds = np.array([point for point in points if point[1] is not None]).T
        return Wave(values[:, None].repeat(stage.programme.channels, axis=1), seconds=seconds)

    def scaling(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        peak = stage.levels(self.peak, crack)
        valley = stage.levels(self.valley, crack) if self.ratio is None else self.ratio * peak
        return valley, peak - valley

    def description(self, stage: Stage) -> str:
        parts = [super().description(stage)]
        if self.ratio is not None:
            parts.append(f"R {self.ratio:g}")
        parts += [
            f"{hold:g} s at each {at}"
            for at, hold in (("peak", self.peak_hold), ("valley", self.valley_hold))
            if hold
        ]
        return "; ".join(parts)
