"""Where a record's flights lie among its cycles."""

from typing import NamedTuple

import numpy as np

from rig.plan.points import Mark
from rig.record.reader import Record
from spectra.sequence import Floats, Integers

_NEAR_MM = 0.5


class Flights(NamedTuple):
    """Counts of cycles: at which each flight began, and between which other cycles were made, such as markers."""

    starts: Integers
    breaks: Integers  # a row for each: after the first count, up to the second

    def begun(self, since: float, cycles: Floats) -> Floats:
        """How many flights had begun at each count of `cycles`, from the count `since` on."""
        return (np.searchsorted(self.starts, cycles) - np.searchsorted(self.starts, since)).astype(float)

    def in_break(self, cycles: Floats) -> np.ndarray:
        """Whether each count lies inside a break, short of its end."""
        latest = np.searchsorted(self.breaks[:, 0], cycles) - 1
        return np.asarray(cycles < np.append(self.breaks[:, 1], -1)[latest])

    def growth_in_breaks(self, cycles: Floats, crack: Floats) -> Floats:
        """How much of the growth up to each reading came in breaks, in mm."""
        breaks = np.clip(self.breaks, cycles[0], cycles[-1])
        if not len(breaks := breaks[breaks[:, 1] > breaks[:, 0]]):
            return np.zeros(len(cycles))
        lengths = np.interp(breaks, cycles, crack)
        made, grown = (np.append(0, np.diff(ends).cumsum()) for ends in (breaks, lengths))
        # One marker grows the crack by little more than the gauge's noise, so its neighbours share their rate.
        place = np.maximum.accumulate(lengths[:, 0])
        first, last = np.searchsorted(place, place - _NEAR_MM), np.searchsorted(place, place + _NEAR_MM)
        rate = np.maximum(grown[last] - grown[first], 0) / (made[last] - made[first])
        total = np.append(0, np.cumsum(rate * np.diff(made)))
        return np.asarray(np.interp(cycles, breaks.ravel(), np.repeat(total, 2)[1:-1]))


def has_flights(record: Record) -> bool:
    """Whether any of the plan's sequences is divided into flights."""
    return any(stage.wave is not None and stage.wave.flights is not None for stage in record.programme.stages)


def flights_of(record: Record) -> Flights:
    """It reads all the points, in flat memory."""
    starts, edges, flight, flying, total = list[int](), list[int](), (0, 0), True, 0
    for _, cycles, rows in record.points():
        ends = rows["marks"] & Mark.CYCLE != 0
        before, total = cycles + np.cumsum(ends) - ends, cycles + int(ends.sum())
        changes = (np.diff(rows["flight"]) != 0) | (np.diff(rows["stage"]) != 0)
        for row in np.flatnonzero(np.append(len(rows) > 0, changes)).tolist():
            here = int(rows["stage"][row]), int(rows["flight"][row])
            if bool(here[1]) != flying:
                edges.append(int(before[row]))
                flying = not flying
            if flying and here != flight:  # else a flight goes on after an inserted step
                starts.append(int(before[row]))
                flight = here
    if not flying:
        edges.append(total)
    return Flights(np.array(starts, np.int64), np.array(edges, np.int64).reshape(-1, 2))
