"""Breaks a precracked specimen in one slow rise, following ASTM E399."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from drivers.messages import Feature
from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.step import Fault, load_text
from rig.plan.values import FixedLoads, IntensityOrLoadRate, Load, Until
from rig.steps.static import Slope, Static
from spectra.errors import InputError
from spectra.sequence import Floats

_USUAL_RATE = Load.model_construct(value=1.5, kind="intensity rate", unit="MPa*sqrt(m)/s")
_SLOWEST, _FASTEST = 0.55, 2.75  # MPa*sqrt(m)/s, as E399 allows
_PIECE_SECONDS, _MOST_PIECES = 0.025, 10_000


class Toughness(Static):
    """Rises until the specimen breaks. Its points, 25 ms apart, are the curve of force against COD."""

    rate: IntensityOrLoadRate | None = Field(
        None, description="the rate of K, force or displacement; in force control 1.5 MPa√m/s by default"
    )
    to: FixedLoads | None = Field(
        None,
        description="the step ends at this load if the specimen has not broken; by default the upper limit",
    )

    ENDS: ClassVar[frozenset[str]] = frozenset({"failure"})
    measures_toughness: ClassVar[bool] = True

    @property
    def ends(self) -> Until:
        return Until.model_construct(failure=True)

    def faults(self, stage: Stage) -> Iterator[Fault]:
        programme = stage.programme
        if not programme.geometry or programme.channels > 1:
            yield stage.key, "a toughness step needs a specimen with a crack, and one actuator"
            return
        try:
            self._rates(stage, stage.visit())
        except InputError as error:
            yield (
                (*stage.key, "rate"),
                error.cause if self.rate else "is missing: give a rate of displacement",
            )

    def doubts(self, stage: Stage) -> Iterator[str]:
        if self.rate and self.rate.kind == "intensity rate" and not _SLOWEST <= self.rate.value <= _FASTEST:
            yield f"E399 loads at {_SLOWEST} to {_FASTEST} MPa*sqrt(m)/s"
        programme, toughness = (
            stage.programme,
            stage.programme.material and stage.programme.material.toughness,
        )
        length = max(
            other.until.crack or programme.plan.specimen.crack or 0
            for other in programme.stages[: stage.id + 1]
        )
        if (
            toughness
            and programme.in_force[0]
            and self._top(stage)[0] * programme.k_per_kn(length) < toughness
        ):
            needed = toughness / programme.k_per_kn(length)
            yield f"the specimen should break at about {needed:.3g} kN, and this step ends below that"

    def needs(self) -> dict[Feature, Fault]:
        cause = "the controller cannot rise steadily and report the whole curve"
        return {Feature.QUEUE: ((), cause), Feature.PEAKS: ((), cause)}

    def slope(self, stage: Stage, visit: Visit) -> Slope:
        start, top = np.array(visit.level), self._top(stage)
        seconds = float(abs(top - start)[0] / self._rates(stage, visit)[0])
        return Slope.straight(start, top, seconds, max(_PIECE_SECONDS, seconds / _MOST_PIECES))

    def large(self, stage: Stage, targets: Floats, start: Floats, resolution: Floats) -> np.ndarray:
        """A wait for each piece would spoil the rate of loading."""
        return np.zeros(len(targets), bool)

    def description(self, stage: Stage) -> str:
        return f"at {load_text(self.rate or _USUAL_RATE)}, up to {stage.programme.text(self._top(stage)[0])}"

    def _top(self, stage: Stage) -> Floats:
        return stage.levels(self.to) if self.to else stage.programme.high

    def _rates(self, stage: Stage, visit: Visit) -> Floats:
        crack = visit.crack if visit.crack > 0 else stage.programme.plan.specimen.crack or np.nan
        return stage.programme.rates(self.rate or _USUAL_RATE, crack)
