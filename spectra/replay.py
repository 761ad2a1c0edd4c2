"""A measured history as points with their own times, for replaying it on one or several actuators."""

import numpy as np

from spectra.sequence import Floats, Integers, turning_indices


def timed_points(
    values: Floats, times: Floats, quiet: tuple[float, float] | None = None
) -> tuple[Integers, Floats]:
    """The samples to keep of `values` (samples by channels), and the time in s that leads to each.

    `times` are those of the samples, in s. They rise, evenly or not.

    Kept are each channel's reversals, both ends of any stretch in which it stands still, and the history's own
    ends. The first point is reached, from no load or from the pass before, no faster than the history ever moves.

    `quiet` is a share of each channel's range and a time in s. A longer part in which every channel stays within
    that share is cut down to that time, as one segment. Every other time stays as it was.
    """
    keep, saved = np.zeros(len(values), bool), np.zeros(len(values))
    for column in values.T:
        keep[turning_indices(column)] = True
        keep[len(column) - 1 - turning_indices(column[::-1])] = True
    if quiet:
        for first, last in _quiet_parts(values, times, *quiet):
            keep[first : last + 1], keep[[first, last]] = False, True
            saved[last] = times[last] - times[first] - quiet[1]
    kept = np.flatnonzero(keep)
    seconds = np.diff(times[kept]) - saved[kept[1:]]
    fastest = (np.abs(np.diff(values[kept], axis=0)) / seconds[:, None]).max(axis=0)
    way_in = np.maximum(np.abs(values[0]), np.abs(values[0] - values[-1]))
    first_seconds = max((way_in / np.where(fastest > 0, fastest, np.inf)).max(), np.diff(times).min())
    return kept, np.concatenate([[first_seconds], seconds])


def _quiet_parts(values: Floats, times: Floats, share: float, seconds: float) -> list[tuple[int, int]]:
    """The first and the last sample of each part, longer than `seconds`, in which every channel stays in its band."""
    band, ends = share * np.ptp(values, axis=0), times.searchsorted(times + seconds * (1 + 1e-9), "right")
    starts = np.flatnonzero((_spreads(values, ends[ends < len(values)]) <= band).all(axis=1))
    parts, at = [], 0
    while at < len(starts):
        first = int(starts[at])
        last, reach = first, int(ends[first]) - first + 1
        while last == first or (last == first + reach // 2 - 1 and last < len(values) - 1):
            part = values[first : first + reach]
            within = (np.maximum.accumulate(part) - np.minimum.accumulate(part) <= band).all(axis=1)
            last, reach = first + int(within.sum()) - 1, 2 * reach
        parts.append((first, last))
        at = int(starts.searchsorted(last))
    return parts


def _spreads(values: Floats, ends: Integers) -> Floats:
    """Each channel's range from sample i to sample `ends[i]`. Two windows whose size is a power of 2 cover that."""
    spreads, sizes = np.zeros((len(ends), values.shape[1])), ends - np.arange(len(ends)) + 1
    highest, lowest, size = values, values, 1
    while size <= sizes.max(initial=0):
        left = np.flatnonzero((sizes >= size) & (sizes < 2 * size))
        right = ends[left] - size + 1
        spreads[left] = np.maximum(highest[left], highest[right]) - np.minimum(lowest[left], lowest[right])
        highest, lowest = (
            np.maximum(highest[:-size], highest[size:]),
            np.minimum(lowest[:-size], lowest[size:]),
        )
        size *= 2
    return spreads
