"""One cycle with a low valley."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.step import Fault, Request
from rig.plan.values import Load, Loads
from rig.steps.cycling import Cycling
from spectra.sequence import Floats, Integers


class Underload(Cycling):
    """One cycle with a low valley, which is sent alone."""

    valley: Loads = Field(description="the underload")
    peak: Loads | None = Field(None, description="by default, that of the last step that was no overload")

    lends_valley: ClassVar[bool] = False

    def _peak(self, stage: Stage) -> tuple[Load, ...] | None:
        """The default is the last ordinary peak, so that it never makes an overload again."""
        other: Stage | None = stage
        while (
            other and not other.step.is_lasting and (other.step.is_overload or "peak" not in other.step.loads)
        ):
            other = other.before
        return other.step.loads.get("peak") if other else None

    def faults(self, stage: Stage) -> Iterator[Fault]:
        yield from super().faults(stage)
        if not self._peak(stage):
            yield stage.key, "'peak' is missing, and the step before has none"

    def follows_k(self, stage: Stage) -> bool:
        return any(load.kind == "intensity" for load in (*self.valley, *(self._peak(stage) or ())))

    def scaling(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        valley = stage.levels(self.valley, crack)
        return valley, stage.levels(self._peak(stage), crack) - valley

    def large(self, stage: Stage, table: Integers, targets: Floats, resolution: Floats) -> np.ndarray:
        return np.asarray(table == 1)

    def park(self, stage: Stage, request: Request, lowest: Floats, highest: Floats) -> Floats:
        return np.array(request.cursor.park)
