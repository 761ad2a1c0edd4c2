import numpy as np
import pytest

from rig.engine.compensation import MAX_GAIN, Compensator
from rig.engine.limit_check import ForceLimits
from rig.plan.points import row_type

BOUNDS = np.array([0.0]), np.array([10.0])


def command_after(achieved, speed="a"):
    """The command for a peak of 6 kN from 2 kN, once these peaks and valleys have been seen."""
    compensator, rows = Compensator(ForceLimits(BOUNDS, BOUNDS, BOUNDS), 1e-4), np.zeros(100, row_type(1))
    rows["target"][:, 0] = rows["command"][:, 0] = [6, 2] * 50
    rows["achieved"][:, 0] = achieved
    compensator.learn(rows, (2.0,), "a")
    compensator.apply(rows, (2.0,), speed)
    return rows["command"][0, 0]


def test_it_makes_up_for_the_lag_seen_at_that_speed_alone():
    assert command_after([5.9, 2.1] * 50) == pytest.approx(6 + 0.1 / 3.8 * 4, abs=1e-3)
    assert command_after([5.9, 2.1] * 50, speed="b") == 6


def test_it_is_bounded():
    assert command_after([5.2, 2.8] * 50) == pytest.approx(6 + MAX_GAIN * 4)


@pytest.mark.parametrize("bad", [np.nan, 0.0, 9.0])
def test_one_bad_reading_freezes_it(bad):
    assert command_after([bad, 2.1] + [5.9, 2.1] * 49) == 6
