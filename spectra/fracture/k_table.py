"""A specimen's K as a table, so that the compiled loops need no formula of any specimen type."""

from functools import lru_cache

import numpy as np

from spectra.fracture.geometry import Floats, Geometry

_PIECES = 512
#: Chebyshev's points across one piece. None lies at an end, where K may be infinite.
_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2


@lru_cache(maxsize=32)
def k_table(geometry: Geometry) -> Floats:
    """A quintic for each equal piece of x = a / edge, in the place within that piece, lowest power first.

    It gives K^2 (1 - x)^3 for 1 kN. That is smooth at both ends, where K goes as sqrt(x) and (1 - x)^-1.5,
    so the table gives K to twelve digits.
    """
    x = (np.arange(_PIECES) + _NODES[:, None]) / _PIECES
    smooth = geometry.k(1.0, x.ravel() * geometry.edge).reshape(x.shape) ** 2 * (1 - x) ** 3
    return np.ascontiguousarray(np.linalg.solve(np.vander(_NODES, increasing=True), smooth).T, dtype=float)
