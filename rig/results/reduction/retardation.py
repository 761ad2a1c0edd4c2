"""Dmin against the size of the overload, from a record with single overloads."""

import numpy as np

from rig.record.reader import Record
from rig.results.delays import overload_delays, overload_zones
from rig.results.reduction.curve import Curve
from spectra.errors import InputError
from spectra.fracture.fitting import fit_dmin
from spectra.fracture.growth import rate
from spectra.materials import Material

_BEYOND_MM = 0.5  # of growth past the zone, so that the whole delay shows


def dmin_of(record: Record, material: Material, curve: Curve) -> list[tuple[float, float]]:
    """Per cent of overload and Dmin. The specimen's own Z is taken from its rates between the overloads."""
    geometry = record.programme.geometry
    own = [
        r for leg, r in curve.parts if leg.readings.file == record.path and not leg.variable and r.valid.any()
    ]
    if geometry is None or not own:
        return []
    z = np.exp(
        np.mean(np.concatenate([np.log(r.rate / rate(material, r.dk, r.ratio))[r.valid] for r in own]))
    )
    if not np.isfinite(z):
        raise InputError("the material's law gives no growth where this specimen grew", record.path)
    found, delays = [], overload_delays(record)
    for i, (delay, (_, end)) in enumerate(zip(delays, overload_zones(record), strict=True)):
        last = delays[i + 1].cycles if i + 1 < len(delays) else 10**15
        sql = "select cycles, raw_mm, peak_kN, valley_kN from cracks where source = 'cod' and crack_mm < ?"
        rows = record.query(
            f"{sql} and cycles > ? and cycles <= ? order by id", end + _BEYOND_MM, delay.cycles + 1, last
        )
        if delay.delay_cycles is not None and len(rows) > 1:
            forces = (delay.peak_kN, rows[0]["peak_kN"], rows[0]["valley_kN"])
            since, lengths = (
                [row["cycles"] - delay.cycles - 1 for row in rows],
                [row["raw_mm"] for row in rows],
            )
            dmin = fit_dmin(geometry, material, delay.crack_mm, forces, since, lengths, float(z))
            found.append((100 * (forces[0] / forces[1] - 1), dmin))
    return found
