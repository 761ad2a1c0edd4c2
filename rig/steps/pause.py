"""A stop for optical readings."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field, StrictBool

from drivers.messages import Feature
from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.step import Fault
from rig.plan.values import Duration, FixedLoads
from rig.steps.static import Slope, Static

_OVERLOAD = 1.001  # times a peak


class Pause(Static):
    """Goes to a load, stays there, and comes back. Without a `time` it waits for the operator."""

    load: FixedLoads | None = Field(None, description="the load during the pause, which holds the crack open")
    time: Duration | None = Field(None, description="how long it stays")
    camera: StrictBool = Field(
        False, description="fire the trigger output after 1 s, and stay for at least 2 s"
    )

    lends_valley: ClassVar[bool] = False
    stops_for_readings: ClassVar[bool] = True

    def slope(self, stage: Stage, visit: Visit) -> Slope:
        start = np.array(visit.level)
        top = stage.levels(self.load) if self.load else start
        way = math.ceil(visit.ramp_time) if self.load else 0
        # Straight after an underload, the way back ends at the valley before it.
        back = np.array(visit.valley) if self.load and visit.valley[0] > start[0] else start
        # The camera fires after one second at rest, and needs another before the load moves again.
        stay = max(math.ceil(self.time), 1 + self.camera) if self.time else 1
        return Slope(
            knots=(0, way, way + stay, 2 * way + stay),
            levels=np.array([start, top, top, back]),
            seconds=1.0,
            trigger=way if self.camera else None,
            gate=None if self.time else way + stay,
        )

    def needs(self) -> dict[Feature, Fault]:
        return {Feature.TRIGGER: (("camera",), "the controller has no trigger output")} if self.camera else {}

    def doubts(self, stage: Stage) -> Iterator[str]:
        if (before := stage.ordinary_before) and not before.follows_k:
            bounds = before.step.bounds(before, before.visit(), math.nan)
            assert bounds
            yield from self.doubts_after(stage, float(bounds[1][0]))

    def doubts_after(self, stage: Stage, peak: float) -> Iterator[str]:
        if self.load and stage.levels(self.load)[0] > max(peak, 0) * _OVERLOAD:
            yield "its load is above the peaks before it, so this pause is an overload"

    def description(self, stage: Stage) -> str:
        stay = f"for {self.time:g} s" if self.time else "until the operator goes on"
        return "; ".join(
            filter(None, [super().description(stage), stay, "with a camera" if self.camera else ""])
        )
