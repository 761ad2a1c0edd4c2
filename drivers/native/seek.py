"""Finding a force when the actuator holds a displacement or a strain.

After yielding, zero strain is not zero force, and the specimen's stiffness is not known. So the search moves
in legs: a small one first, and then each by the stiffness that the last one showed.
"""

import math
from typing import cast

import numpy as np

from drivers.messages import Levels, Limits

MOST_LEGS = 16
_FIRST_LEG = 0.01  # of the test's range
_GROWTH = 3.0  # a leg is at most this many times the last
_SHORT_OF = 0.8  # of the way that seems to remain, as a closing crack is stiffer than an open one
_NEAR = 0.001  # of the span of the force limits


def _single(value: float) -> float:
    """Whatever is worked out from it stays in single precision, so that firmware can take the very same legs."""
    return cast(float, np.float32(value))


class ForceSeek:
    def __init__(self, goal: Levels, start: Levels, modes: tuple[str, ...], limits: Limits) -> None:
        self._goal, self._start, self._modes, self._limits = goal, start, modes, limits
        self._before: tuple[Levels, Levels] | None = None  # level and force, before the last leg
        self._legs = 0

    def next_level(self, level: Levels, force: Levels) -> Levels | None:
        """Where to go next from `level`, at which the actuators carry `force`. None when the search is over."""
        level, force = tuple(map(_single, level)), tuple(map(_single, force))
        with np.errstate(all="ignore"):
            following = tuple(self._next_for(i, level[i], force[i]) for i in range(len(level)))
        self._before, self._legs = (level, force), self._legs + 1
        return None if following == level or self._legs > MOST_LEGS else tuple(map(float, following))

    def _next_for(self, actuator: int, level: float, force: float) -> float:
        limits, missing = self._limits.channels[actuator], self._goal[actuator] - force
        if self._modes[actuator] == "force":
            return self._goal[actuator]
        if not abs(missing) > _NEAR * (_single(limits.force[1]) - limits.force[0]):
            return level
        test_range = _single(limits.test_range)
        leg = _FIRST_LEG * test_range
        if self._before and (moved := level - self._before[0][actuator]):
            stiffness = (force - self._before[1][actuator]) / moved
            leg = min(
                _GROWTH * abs(moved), _SHORT_OF * abs(missing) / stiffness if stiffness > 0 else math.inf
            )
        # A load cell that has stuck must not lead it far.
        low = max(self._start[actuator] - test_range, min(limits.target[0], 0))
        high = min(self._start[actuator] + test_range, max(limits.target[1], 0))
        return float(min(max(level + math.copysign(leg, missing), min(low, level)), max(high, level)))
