"""A first-order servo loop, which can only fall short. It is quick, and so it serves for rehearsals."""

import math

import numpy as np
from numba import njit

from sim.noise import Floats

#: The loop's bandwidth in Hz with a rigid specimen, and the compliance in mm/kN at which the specimen is as
#: soft as the frame, so that the bandwidth has fallen by the root of two.
BANDWIDTH, _FRAME_COMPLIANCE = 100.0, 0.05


def bandwidth_with(rigid: float, compliance: float) -> float:
    return rigid / math.sqrt(1 + compliance / _FRAME_COMPLIANCE)


@njit(cache=True, nogil=True)
def follow_points(
    commands: Floats, seconds: Floats, start: float, bandwidth: float, errors: Floats
) -> Floats:
    """The level at the end of each segment. It falls short as the loop's amplitude does at that speed."""
    levels = np.empty(len(commands))
    for i in range(len(commands)):
        gain = 1 / math.sqrt(1 + (0.5 / seconds[i] / bandwidth) ** 2)
        start = commands[i] - (1 - gain) / (1 + gain) * (commands[i] - start) + errors[i]
        levels[i] = start = float(np.float32(start))  # as the wire will report it
    return levels


@njit(cache=True, nogil=True)
def follow_samples(commands: Floats, seconds: float, start: float, bandwidth: float) -> Floats:
    """The level at each of the samples, which are `seconds` apart."""
    levels, share = np.empty(len(commands)), 1 - math.exp(-2 * math.pi * bandwidth * seconds)
    for i in range(len(commands)):
        levels[i] = start = start + share * (commands[i] - start)
    return levels
