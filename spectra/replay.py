"""A measured history as points with their own times, for replaying it on one or several actuators."""

import numpy as np

from spectra.sequence import Floats, Integers, turning_indices


def timed_points(
    values: Floats, interval: float, quiet: tuple[float, float] | None = None
) -> tuple[Integers, Floats]:
    """The samples to keep of `values` (samples by channels), and the time in s that leads to each.

    Kept are each channel's reversals, both ends of any stretch in which it stands still, and the history's own
    ends. The first point is reached, from no load or from the pass before, no faster than the history ever moves.

    `quiet` is a share of each channel's range and a time in s. A longer part in which every channel stays within
    that share is cut down to that time, as one segment. Every other time stays as it was.
    """
    keep = np.zeros(len(values), bool)
    for column in values.T:
        keep[turning_indices(column)] = True
        keep[len(column) - 1 - turning_indices(column[::-1])] = True
    times = np.arange(len(values)) * interval
    for first, last in _quiet_parts(values, quiet[0], quiet[1] / interval) if quiet else ():
        assert quiet
        keep[first : last + 1], keep[[first, last]] = False, True
        times[last:] -= (last - first) * interval - quiet[1]
    kept = np.flatnonzero(keep)
    seconds = np.diff(times[kept])
    fastest = (np.abs(np.diff(values[kept], axis=0)) / seconds[:, None]).max(axis=0)
    way_in = np.maximum(np.abs(values[0]), np.abs(values[0] - values[-1]))
    return kept, np.concatenate(
        [[max((way_in / np.where(fastest > 0, fastest, np.inf)).max(), interval)], seconds]
    )


def _quiet_parts(values: Floats, share: float, samples: float) -> list[tuple[int, int]]:
    """The first and the last sample of each part, longer than `samples`, in which every channel stays in its band."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    band, window = share * np.ptp(values, axis=0), int(samples) + 2
    if window > len(values):
        return []
    ahead = {"size": window, "axis": 0, "origin": -(window // 2)}
    spread = maximum_filter1d(values, **ahead) - minimum_filter1d(values, **ahead)
    starts = np.flatnonzero((spread <= band).all(axis=1)[: len(values) - window + 1])
    parts, at = [], 0
    while at < len(starts):
        first = int(starts[at])
        last, reach = first, window
        while last == first or (last == first + reach // 2 - 1 and last < len(values) - 1):
            part = values[first : first + reach]
            within = (np.maximum.accumulate(part) - np.minimum.accumulate(part) <= band).all(axis=1)
            last, reach = first + int(within.sum()) - 1, 2 * reach
        parts.append((first, last))
        at = int(starts.searchsorted(last))
    return parts
