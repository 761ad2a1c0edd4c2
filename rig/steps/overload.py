"""One cycle with a high peak."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from rig.plan.cursor import Visit
from rig.plan.programme import Stage
from rig.plan.values import Loads
from rig.steps.cycling import Cycling
from spectra.sequence import Floats, Integers


class Overload(Cycling):
    """One cycle with a high peak, which is sent alone."""

    peak: Loads = Field(description="the overload")
    valley: Loads | None = Field(None, description="by default, the last valley that was no underload")

    is_overload: ClassVar[bool] = True

    def scaling(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        valley = stage.levels(self.valley, crack) if self.valley else np.array(visit.valley)
        return valley, stage.levels(self.peak, crack) - valley

    def large(self, stage: Stage, table: Integers, targets: Floats, resolution: Floats) -> np.ndarray:
        return np.asarray(table == 0)
