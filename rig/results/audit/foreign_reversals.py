"""Matches data that have no cycle counter with a plan, reversal by reversal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rig.results.audit.foreign_match import Match
from spectra.sequence import Floats

_AGREE = 16  # points that must match for the two to be back in step
_REACH = 50_000  # the longest gap, repeat or disturbance that is looked for
_GIVE_UP = 200  # places where points are missing or extra
_END = np.full(_AGREE, 1e30)  # makes the two ends agree with each other, and with nothing else


def match_reversals(planned: Floats, delivered: Floats, tolerance: float, may_break: bool) -> Match:
    """Forces are in kN. A wrong load in the right place is a peak error, and neither missing nor extra.

    If the plan `may_break` the specimen, the data may end early.
    """
    match = Match(planned, np.full(len(planned), np.nan), delivered)
    if (
        len(planned) > 1
        and len(delivered) - len(planned) in (0, 1)
        and _starts_the_other_way(planned, delivered, tolerance)
    ):
        delivered = np.roll(delivered, -1)[: len(planned)]  # that first valley stands for the plan's last
    elif (
        may_break
        and 1 < len(delivered) < len(planned)
        and _starts_the_other_way(planned, delivered, tolerance)
    ):
        match.delivered = delivered = delivered[1:]
    at, seen = 0, 0
    while at < len(planned) or seen < len(delivered):
        if may_break and at and seen == len(delivered):
            match.gaps.append(f"the log ends at reversal {at:,}, and cannot show that the specimen broke")
            match.planned, match.achieved = planned[:at], match.achieved[:at]
            break
        if len(match.faults) == _GIVE_UP:
            match.faults.append(f"from reversal {at:,} on, the data are too unlike the plan to be followed")
            break
        same, missing, extra = _next_stretch(planned, delivered, at, seen, tolerance)
        match.achieved[at : at + same] = delivered[seen : seen + same]
        if missing:
            match.faults.append(f"at reversal {at:,} of the plan, {missing:,} are missing")
        if extra:
            match.faults.append(
                f"at reversal {at:,} of the plan, {extra:,} were made that the plan does not hold"
            )
        match.missing, match.extra = match.missing + missing, match.extra + extra
        at, seen = at + same + missing, seen + same + extra
    return match


def _starts_the_other_way(planned: Floats, delivered: Floats, tolerance: float) -> bool:
    """Many machines go to the valley before the first peak."""
    return bool(delivered[0] * planned[0] < 0 and abs(delivered[0]) <= abs(planned[1]) + tolerance)


def _next_stretch(
    planned: Floats, delivered: Floats, at: int, seen: int, tolerance: float
) -> tuple[int, int, int]:
    """How many of the next points are in their place, how many are missing, and how many are extra."""
    to_come, to_see = len(planned) - at, len(delivered) - seen
    count = min(to_come, to_see, _REACH)
    if not count:
        return 0, to_come, to_see
    close = np.abs(planned[at : at + count] - delivered[seen : seen + count]) <= tolerance
    if close[0]:
        return count if close.all() else int(close.argmin()), 0, 0
    in_place = _first_run(np.append(close, [True] * _AGREE))
    # Only a skip that is no longer can explain the data better.
    reach = min(in_place + 2 if in_place < count else _REACH, _REACH)
    missing = _skip(planned[at:], delivered[seen:], tolerance, reach)
    extra = _skip(delivered[seen:], planned[at:], tolerance, reach)
    if missing is not None and (extra is None or missing <= extra) and in_place > 1:
        return 0, missing, 0
    # Among equal cycles, leaving out a disturbance also brings the two back in step. A true repeat differs
    # from a disturbance in that its loads are the plan's own.
    if extra is not None:
        made = delivered[seen : seen + min(extra, 2)]
        before = planned[max(at - extra, 0) : at][: len(made)], planned[max(at - 2, 0) : at][: len(made)]
        repeats = any(len(loads) == len(made) and np.abs(loads - made).max() <= tolerance for loads in before)
        if extra < in_place - 1 or (repeats and in_place > 1):
            return 0, 0, extra
    return in_place, 0, 0


def _first_run(close: np.ndarray) -> int:
    return int(sliding_window_view(close, _AGREE).all(axis=1).argmax())


def _skip(longer: Floats, other: Floats, tolerance: float, reach: int) -> int | None:
    """How many points of `longer`, fewer than `reach`, must be left out for it to go on as `other` does."""
    windows = sliding_window_view(np.append(longer[: reach + _AGREE], _END), _AGREE)[:reach]
    agree = (np.abs(windows - np.append(other[:_AGREE], _END)[:_AGREE]) <= tolerance).all(axis=1)
    return int(agree.argmax()) if agree.any() else None
