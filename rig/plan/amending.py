"""Changing the plan of a test that has begun. What has been done stays as it was."""

import difflib
from typing import Any

import numpy as np

from rig.engine.limit_check import resolution_of
from rig.plan import steps
from rig.plan.cursor import Cursor, Frame
from rig.plan.programme import Programme, Stage, key_text
from rig.plan.waves import Wave

_FREE_IN_PRESENT_STEP = ("until", "times", "name", "frequency")
#: All that gives the crack's length, K or a stress.
_SPECIMEN = (
    *("type", "id", "width", "thickness", "diameter", "crack", "net_thickness"),
    *("gauge", "gauge_span", "k_polynomial", "compliance_polynomial"),
)


def _elastic(programme: Programme) -> float | None:
    return programme.material.modulus if programme.material else None


def _same_sequence(one: Wave, other: Wave) -> bool:
    flights = [() if wave.flights is None else wave.flights for wave in (one, other)]
    return np.array_equal(one.values, other.values) and np.array_equal(flights[0], flights[1])


def _fault_of_new_end(was: Stage, now: Stage, frame: Frame) -> str | None:
    """Why a step that the cursor is in cannot have its new end."""
    if (
        isinstance(was.step, steps.Precrack)
        and Programme.sheds(was.step)
        and was.until.crack != now.until.crack
    ):
        return "its length sets each shedding, so Kmax would jump: end it by 'cycles', and add a new step after it"
    # Its last value, which is left out between passes, has been applied.
    if frame.offset == was.closing != now.closing:
        return "this step is over, and cannot change"
    return None


def _without_ends(step: Any) -> Any:
    if isinstance(step, dict):
        return {key: _without_ends(value) for key, value in step.items() if key not in _FREE_IN_PRESENT_STEP}
    return [_without_ends(item) for item in step] if isinstance(step, list | tuple) else step


def check_amendment(old: Programme, new: Programme, cursor: Cursor) -> str:
    """Refuse an amendment that would rewrite the past; otherwise return the difference."""
    for key in _SPECIMEN:
        if getattr(old.plan.specimen, key) != getattr(new.plan.specimen, key):
            raise new.source.error(("specimen", key), "an amendment cannot change the specimen")
    if _elastic(old) != _elastic(new):
        raise new.source.error(("specimen", "material"), "an amendment cannot change the specimen's modulus")
    if old.channel_names != new.channel_names:
        raise new.source.error(("channel",), "an amendment cannot change the channels")
    if resolution_of(new) > 10.01 * resolution_of(old):
        raise new.source.error(("limits",), "the record cannot hold forces so far beyond the first limits")
    begun = cursor.frames[0].child if cursor.frames else len(old.top)
    for i, stage in enumerate(old.top[:begun]):
        if i >= len(new.top):
            raise new.source.error(("step",), f"step {stage.number} has begun, and must stay in the plan")
        was, now = stage.step.model_dump(), new.top[i].step.model_dump()
        if i == begun - 1 and _without_ends(was) != _without_ends(now):
            allowed = "only its end and its frequency can change: end it, and add a new step after it"
            raise new.source.error(stage.key, f"this step is under way, so {allowed}")
        if i < begun - 1 and was != now:
            raise new.source.error(stage.key, "this step is over, and cannot change")
    for stage in old.stages:
        key = key_text(stage.key)
        past = isinstance(stage.key[1], int) and stage.key[1] < begun
        if past and key in old.waves and not _same_sequence(old.waves[key], new.waves[key]):
            raise new.source.error(stage.key, "this step has begun, and its sequence is no longer the same")
    for frame in cursor.frames[1:]:
        stage = new.stages[frame.stage]
        if fault := _fault_of_new_end(old.stages[frame.stage], stage, frame):
            raise new.source.error((*stage.key, "until"), fault)
    before, after = (programme.source.text.splitlines() for programme in (old, new))
    return "\n".join(
        difflib.unified_diff(before, after, old.source.path.name, new.source.path.name, lineterm="", n=1)
    )
