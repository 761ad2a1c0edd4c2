"""Noise that depends only on the seed and the point's index."""

import math

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@njit(cache=True, nogil=True)
def _normal(seed: int, stream: int, index: int) -> float:
    """SplitMix64 of the counter, then the sum of four uniform numbers: near normal, and within 3.5 sigma."""
    x = uint64(seed) * uint64(0xD1342543DE82EF95) + uint64(stream) * uint64(0xAF251AF3B0F025B5)
    x += uint64(index + 1) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    x ^= x >> uint64(31)
    mask = uint64(0xFFFF)
    total = (x & mask) + (x >> uint64(16) & mask) + (x >> uint64(32) & mask) + (x >> uint64(48))
    return float(total) / 65535 * math.sqrt(3) - 2 * math.sqrt(3)


@njit(cache=True, nogil=True)
def noise(seed: int, stream: int, first: int, count: int) -> Floats:
    """Standard normal values for the indices from `first` on."""
    values = np.empty(count)
    for i in range(count):
        values[i] = _normal(seed, stream, first + i)
    return values
