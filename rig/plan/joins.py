"""Steps follow each other as they are written, so where two meet a load may turn out to be no reversal."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rig.plan.programme import Programme, Stage
from rig.plan.values import Every
from rig.plan.waves import Wave
from spectra.sequence import Integers

_DECIMALS = 9  # of a kN, so that two ways to write one load compare as equal


class _Ends(NamedTuple):
    """The first two and the last two loads of a step, on the first channel."""

    first: float
    second: float
    last_but_one: float
    last: float


def join_doubts(programme: Programme) -> list[str]:
    """As far as the loads are known before the test."""
    doubts: list[str] = []
    _follow(programme, programme.top, None, doubts)
    for stage in programme.stages:
        if stage.wave and not stage.follows_k:
            doubts += _insert_doubts(programme, stage, stage.wave)
    return list(dict.fromkeys(doubts))


def _follow(
    programme: Programme, stages: list[Stage], before: tuple[Stage, _Ends] | None, doubts: list[str]
) -> tuple[Stage, _Ends] | None:
    """Returns the last of the stages with its ends, if they are known."""
    for stage in stages:
        if stage.step.is_group:
            before = _follow(programme, stage.children, before, doubts)
            if stage.repeats:
                opening = stage
                while opening.step.is_group:
                    opening = opening.children[0]
                _follow(programme, [opening], before, doubts)
            before = None if set(stage.until.given) - {"passes", "failure"} else before
            continue
        ends = _ends(programme, stage, before[1].last if before else 0.0)
        if before and ends:
            doubts += _meeting(*before, stage, ends)
        before = (stage, ends) if ends and not math.isnan(ends.last) else None
    return before


def _ends(programme: Programme, stage: Stage, valley: float) -> _Ends | None:
    if stage.wave is None or stage.follows_k:
        return None
    offset, scale = stage.step.scaling(stage, stage.visit(programme.zero + valley), math.nan)
    end = stage.end or stage.wave.after_passes(1, True)
    if stage.wave.seconds is not None:  # its holds and its times are meant as they are
        return None
    rows = [0, 1, *stage.wave.rows(max(end - 2, 0), 2, stage.closing)[0]]
    ends = _Ends(*(offset + scale * stage.wave.values[rows])[:, 0].round(_DECIMALS).tolist())
    unknown = stage.step.is_variable and stage.end is None
    return ends._replace(last_but_one=math.nan, last=math.nan) if unknown else ends


def _is_steady(stage: Stage) -> bool:
    return stage.step.is_lasting and not (stage.step.is_variable or stage.step.marks_surface)


def _meeting(earlier: Stage, was: _Ends, stage: Stage, now: _Ends) -> Iterator[str]:
    way, text = now.first - was.last, stage.programme.text
    if (was.last - was.last_but_one) * way > 0:
        yield f"step {stage.number} goes on from {text(was.last)} the same way, so that is no reversal"
    if way * (now.second - now.first) > 0:
        yield f"step {stage.number}: its first load of {text(now.first)} is passed on the way, and is no reversal"
    if stage.step.is_overload and _is_steady(earlier) and now.first <= was.first:
        yield f"step {stage.number}: this overload is no higher than the peaks before it"


def _insert_doubts(programme: Programme, stage: Stage, wave: Wave) -> Iterator[str]:
    offset, scale = stage.step.scaling(stage, stage.visit(), math.nan)
    for insert in stage.children:
        assert insert.step.every
        rests = _rests(wave, insert.step.every)
        if not len(rests):
            continue
        valleys, peaks = (
            np.round(offset[0] + scale[0] * wave.values[wave.row_at(rests + i), 0], _DECIMALS) for i in (0, 1)
        )
        if (ends := _ends(programme, insert, float(valleys.min()))) is None:
            continue
        if insert.step.is_overload and _is_steady(stage) and ends.first <= peaks[0]:
            yield f"step {insert.number}: this overload is no higher than the peaks before it"
        elif ends.first > ends.second and ends.first <= valleys.max():
            yield (
                f"step {insert.number} can come after a valley of {programme.text(valleys.max())}, "
                "so its first peak is no reversal"
            )
        if ends.last < ends.last_but_one and ends.last >= peaks.min():
            yield (
                f"step {insert.number} ends at {programme.text(ends.last)}, and step {stage.number} can go on with a "
                f"peak of {programme.text(peaks.min())}, which is then no reversal"
            )


def _rests(wave: Wave, every: Every) -> Integers:
    """The offsets of the valleys, in one pass, after which an insert can come."""
    end = wave.after_passes(1, False)
    rests = np.flatnonzero(wave.valleys[wave.row_at(np.arange(end + 2))])
    if every.passes:
        due = np.array([end])
    elif every.flights and wave.flights is not None:
        due = np.append(np.flatnonzero(np.diff(wave.flights)) + 1, end)
    else:
        return rests
    after = np.searchsorted(rests, due - 1)
    return np.asarray(rests[after[after < len(rests)]])
