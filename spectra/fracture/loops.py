"""Crack lengths from the force and COD histories that another controller exported."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spectra.counting import turning_positions
from spectra.errors import InputError
from spectra.fracture.compliance import (
    Gauge,
    crack_from_compliance,
    effective_modulus,
    fit_flank,
    opening_load,
)
from spectra.fracture.geometry import Floats, Geometry
from spectra.fracture.readings import Readings

__all__ = ["Loops", "measure_loops"]


@dataclass(frozen=True, eq=False)
class Loops:
    """A reading for each loop, with its compliance, its opening load (NaN if none) and the modulus used.

    `scatter` is the typical standard error of a length in mm, for `required_spacing`.
    """

    readings: Readings
    compliance: Floats
    opening: Floats
    modulus: float
    scatter: float


def measure_loops(
    force: ArrayLike,
    cod: ArrayLike,
    geometry: Geometry,
    gauge: Gauge,
    modulus: float,
    cycles: ArrayLike | None = None,
    first_crack: float | None = None,
    least_range: float | None = None,
    file: Path | None = None,
) -> Loops:
    """Measure the crack on each unloading of at least `least_range` kN (a tenth of the whole by default).

    `cycles` gives each sample's cycle, for files that keep only some loops; without it the unloadings are
    counted. With `first_crack`, the known length at the first loop, an effective modulus replaces `modulus`.
    """
    force, cod = np.asarray(force, dtype=float), np.asarray(cod, dtype=float)
    counter = None if cycles is None else np.asarray(cycles, dtype=float)
    if force.size < 8 or cod.shape != force.shape or (counter is not None and counter.shape != force.shape):
        raise InputError("force, COD and cycles need the same number of samples, at least 8", file)
    least_range = least_range or float(np.ptp(force)) / 10
    turns = turning_positions(force, min(least_range, float(np.ptp(force)) / 10))
    falls = [(top, bottom) for top, bottom in pairwise(turns) if force[top] > force[bottom]]
    rows: list[tuple[float, ...]] = []
    for number, (top, bottom) in enumerate(falls, 1):
        loop = np.arange(turns[max(np.searchsorted(turns, top) - 1, 0)], bottom + 1)
        cycle = float(number if counter is None else counter[(top + bottom) // 2])
        if counter is not None:  # loops that were kept far apart are of different cracks
            loop = loop[np.abs(counter[loop] - cycle) <= 1]
        down = loop[loop >= top]
        if np.ptp(force[down]) >= least_range and not (rows and rows[-1][0] == cycle):
            flank = fit_flank(force[down], cod[down])
            opening = opening_load(force[loop], cod[loop])
            # Gauges are wired either way round, and the back face is in compression.
            rows.append(
                (cycle, abs(flank.slope), flank.error, force[top], force[loop].min(), opening, top + 1)
            )
    table = np.array(rows).reshape(-1, 7)
    notes = [] if counter is not None else ["The file gives no cycles, so each unloading counts as one."]
    if first_crack is not None and (fitted := table[np.isfinite(table[:, 1]), 1]).size:
        stated, modulus = modulus, effective_modulus(geometry, gauge, float(fitted[0]), first_crack)
        doubt = "; more than 10 % suggests a wrong unit, gauge or length" * (abs(modulus / stated - 1) > 0.1)
        notes.append(
            f"The effective modulus is {modulus:.0f} MPa, {modulus / stated - 1:+.1%} from E{doubt}."
        )
    crack = crack_from_compliance(geometry, gauge, table[:, 1], modulus)
    good = np.isfinite(crack)
    if not good.any():
        cause = "no unloading gives a crack length: check the units, the gauge's position, and that each"
        raise InputError(f"{cause} has 3 or more samples from 50 to 95 % of its range", file)
    if not good.all():
        first = f"the first at sample {table[~good][0, 6]:.0f}"
        notes.append(f"{np.sum(~good):,} unloadings give no crack length, {first}.")
    if passed := len(falls) - len(rows):
        notes.append(
            f"{passed:,} unloadings are under {least_range:.3g} kN or repeat a cycle, and were not used."
        )
    count, compliance, error, peak, valley, opened, _ = table[good].T
    spread = np.nan_to_num(crack_from_compliance(geometry, gauge, compliance + error, modulus) - crack[good])
    opening_at = np.array(opened)
    opening_at[np.isnan(opened)] = np.maximum(valley, 0)[np.isnan(opened)]  # no closure: open throughout
    readings = Readings(count, crack[good], peak, valley, file=file, notes=tuple(notes), opening=opening_at)
    return Loops(readings, compliance, opened, modulus, float(np.median(spread)))
