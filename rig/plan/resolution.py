"""The step in which levels are issued and recorded."""

import numpy as np

from rig.plan.programme import Programme
from spectra.sequence import Floats


def resolution_of(programme: Programme) -> Floats:
    """For each actuator: between a millionth and a 100,000th of the largest limit in its control mode."""
    limits, modes = np.maximum(-programme.low, programme.high), np.array(programme.modes)
    largest = [limits[modes == mode].max() for mode in modes]
    return np.array([10.0 ** (int(np.floor(np.log10(limit))) - 5) for limit in largest])
