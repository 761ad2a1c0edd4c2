"""The crack's opening load at a record's readings, from the loops that it holds."""

import math

import numpy as np

from rig.record.reader import Record, samples
from spectra.fracture.compliance import opening_load
from spectra.sequence import Floats

_MOST = 1500  # loops, spread over the test: each rate takes the median of several


def opening_loads(record: Record, points: Floats) -> Floats:
    """In kN at each of `points`, or NaN where no loop is used. A loop with no closure is open from its valley."""
    found = np.full(len(points), np.nan)
    wanted = {int(points[row]): row for row in range(0, len(points), len(points) // _MOST + 1)}
    for loop in record.table("loops"):
        if (row := wanted.get(loop["point"])) is not None:
            force, cod = samples(loop)
            if len(force) >= 8:
                opening = opening_load(force, cod)
                found[row] = opening if math.isfinite(opening) else max(float(force.min()), 0.0)
    return found
