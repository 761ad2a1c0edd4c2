"""The delay that each overload caused, from the crack readings alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from rig.record.reader import Record

_REACH_MM, _FEWEST = 1.5, 5  # readings used on each side of an overload


class Delay(NamedTuple):
    """`delay_cycles` is None where there are too few readings on either side."""

    cycles: int
    crack_mm: float
    peak_kN: float
    overload_percent: float | None
    delay_cycles: float | None


def _overloads(record: Record) -> list[dict[str, Any]]:
    programme = record.programme
    return (
        record.steps_begun(lambda step: step.is_overload)
        if programme.geometry and programme.in_force[0]
        else []
    )


def overload_zones(record: Record) -> list[tuple[float, float]]:
    """For each overload, the lengths between which it retards the crack."""
    geometry, material = record.programme.geometry, record.programme.material
    zones = []
    for event in _overloads(record):
        assert geometry and material
        start = event["data"]["crack_mm"]
        zones.append((start, start + material.retarded_mm(geometry.k(event["data"]["peak_kn"], start))))
    return zones


def overload_delays(record: Record) -> list[Delay]:
    """Beyond an overload's plastic zone, a against N is the curve from before it, moved along by the delay.

    So cycles are fitted against length as one cubic with one step in it.
    """
    programme, overloads = record.programme, _overloads(record)
    if not overloads:
        return []
    sql = "select cycles, raw_mm, peak_kN from cracks where source = ? and crack_mm + raw_mm > 0 order by cycles"
    rows = record.query(sql, programme.plan.crack_source)
    cycles, crack, peak = (
        np.array([row[key] for row in rows], float) for key in ("cycles", "raw_mm", "peak_kN")
    )
    starts, ends = np.array(overload_zones(record)).T
    loads = np.array([event["data"]["peak_kn"] for event in overloads])
    delays = []
    for i, event in enumerate(overloads):
        earliest = max([starts[i] - _REACH_MM, *ends[:i]])
        latest = min([ends[i] + _REACH_MM, *starts[i + 1 :]])
        before = (cycles <= event["cycles"]) & (crack > earliest)
        after = (cycles > event["cycles"]) & (crack > ends[i]) & (crack < latest - 0.03)
        delay = None
        if min(before.sum(), after.sum()) >= _FEWEST:
            x = crack[before | after] - starts[i]
            terms = np.stack([after[before | after], np.ones(len(x)), x, x * x, x * x * x], axis=1)
            delay = float(np.linalg.lstsq(terms, cycles[before | after])[0][0])
        usual = peak[before][-1] if before.any() else math.nan
        percent = float(100 * (loads[i] / usual - 1)) if usual > 0 else None
        delays.append(Delay(event["cycles"], float(starts[i]), float(loads[i]), percent, delay))
    return delays
