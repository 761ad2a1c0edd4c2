"""Tests at about the same load ratio R belong to one curve."""

import numpy as np

from spectra.sequence import Floats, Integers

SAME_RATIO = 0.02


def ratio_groups(ratios: Floats) -> list[tuple[float | None, Integers]]:
    """Each group's R and the positions of its members, the lowest R first. NaN is a group whose R is None."""
    groups: list[list[float]] = []
    for ratio in np.unique(ratios[~np.isnan(ratios)]).tolist():
        if groups and ratio - np.mean(groups[-1]) <= SAME_RATIO + 1e-9:
            groups[-1].append(ratio)
        else:
            groups.append([ratio])
    members = [np.flatnonzero(np.isin(ratios, group)) for group in groups]
    found: list[tuple[float | None, Integers]] = [
        (round(float(np.median(ratios[m])), 3) + 0.0, m) for m in members
    ]
    if np.isnan(ratios).any():
        found.append((None, np.flatnonzero(np.isnan(ratios))))
    return found
