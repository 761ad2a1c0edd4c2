"""Finds the reversals of each actuator in a stream of samples."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sim.noise import Floats

#: A smaller turn of a level, as a share of the plan's range, is the servo's own unrest and no reversal.
GATE = 0.001
_WAYPOINT_SECONDS = 0.05
# A row of the state: the sense of the flank under way, and the time and every level at its extreme so far.
_SENSE, _TIME, _LEVELS = 0, 1, 2


class Reversals:
    def __init__(self, full_range: tuple[float, ...]) -> None:
        self.gates = GATE * np.array(full_range)
        self._state = np.zeros((len(full_range), _LEVELS + len(full_range)))
        self._last = np.zeros(1 + len(full_range))  # the time and levels of the last event

    @property
    def extremes(self) -> Floats:
        """Of the flanks under way."""
        return np.array(self._state[:, _LEVELS:].diagonal())

    def rest(self) -> None:
        """The load has come to rest, and that was an end point: whichever way it goes next is no reversal."""
        self._state[:, _SENSE] = 0

    def find(self, levels: Floats, times: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Events in order: their times, every actuator's level then, and which of them are reversals.

        The others are waypoints on a long flank, so that a specimen can break on the way up.
        """
        events = _find(self._state, self._last, self.gates, np.ascontiguousarray(levels), times)
        return events[:, 1], np.ascontiguousarray(events[:, 2:].T), events[:, 0] > 0


@njit(cache=True, nogil=True)
def _find(state: Floats, last: Floats, gates: Floats, levels: Floats, times: Floats) -> Floats:
    count, found = len(levels), 0
    events = np.empty((len(times) * (count + 1), 2 + count))
    for i in range(len(times)):
        for a in range(count):
            own = state[a]
            change = levels[a, i] - own[_LEVELS + a]
            if change * own[_SENSE] > 0 or abs(change) > gates[a]:
                turns = change * own[_SENSE] < 0
                if turns and (own[_TIME] != last[0] or not found or not events[found - 1, 0]):
                    # A slow turn is seen late. What other actuators did meanwhile has been told already.
                    if own[_TIME] > last[0]:
                        last[0], last[1:] = own[_TIME], own[_LEVELS:]
                    last[1 + a] = own[_LEVELS + a]
                    events[found, 0], events[found, 1], events[found, 2:] = 1.0, own[_TIME], last[1:]
                    found += 1
                own[_SENSE], own[_TIME], own[_LEVELS:] = np.sign(change), times[i], levels[:, i]
                if not turns and a == 0 and times[i] > last[0] + _WAYPOINT_SECONDS and count == 1:
                    last[0], last[1:] = times[i], levels[:, i]
                    events[found, 0], events[found, 1], events[found, 2:] = 0.0, times[i], last[1:]
                    found += 1
    return events[:found]
