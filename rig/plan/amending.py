"""Changing the plan of a test that has begun. What has been done stays as it was."""

import difflib
from typing import Any

import numpy as np

from rig.plan.cursor import Cursor, Visit
from rig.plan.programme import Programme, Stage, key_text
from rig.plan.resolution import resolution_of
from rig.plan.waves import Wave

_FREE_IN_PRESENT_STEP = ("until", "times", "name", "frequency", "max_frequency")
#: All that gives the crack's length, K or a stress.
_SPECIMEN = (
    *("type", "id", "width", "thickness", "diameter", "crack", "net_thickness", "gauge_length"),
    *("gauge", "gauge_span", "k_polynomial", "compliance_polynomial"),
)


def _elastic(programme: Programme) -> float | None:
    return programme.material.modulus if programme.material else None


def _same_sequence(one: Wave, other: Wave) -> bool:
    def arrays(wave: Wave) -> list[Any]:
        return [() if array is None else array for array in (wave.values, wave.flights, wave.seconds)]

    return all(map(np.array_equal, arrays(one), arrays(other)))


def _fault_of_new_end(was: Stage, now: Stage, visit: Visit) -> str | None:
    """Why a step that the cursor is in cannot have its new end."""
    if (
        visit.offset == was.closing != now.closing
    ):  # its last value, which is left out between passes, is applied
        return "this step is over, and cannot change"
    return now.step.fault_of_new_end(was.step)


def _keys(stage: Stage, without: tuple[str, ...] = ()) -> list[Any]:
    """Its keys, and those of the steps inside it."""
    own = {key: value for key, value in stage.step.settled_keys(stage).items() if key not in without}
    return [own, *(_keys(child, without) for child in stage.children)]


def check_amendment(old: Programme, new: Programme, cursor: Cursor) -> str:
    """Refuse an amendment that would rewrite the past; otherwise return the difference."""
    for key in _SPECIMEN:
        if getattr(old.plan.specimen, key) != getattr(new.plan.specimen, key):
            raise new.source.error(("specimen", key), "an amendment cannot change the specimen")
    if _elastic(old) != _elastic(new):
        raise new.source.error(("specimen", "material"), "an amendment cannot change the specimen's modulus")
    if old.channel_names != new.channel_names:
        raise new.source.error(("channel",), "an amendment cannot change the channels")
    if old.modes != new.modes:
        raise new.source.error(("control",), "an actuator keeps its control mode for the whole test")
    if (resolution_of(new) > 10.01 * resolution_of(old)).any():
        raise new.source.error(("limits",), "the record cannot hold loads so far beyond the first limits")
    begun = cursor.visits[0].child if cursor.visits else len(old.top)
    for i, stage in enumerate(old.top[:begun]):
        if i >= len(new.top):
            raise new.source.error(("step",), f"step {stage.number} has begun, and must stay in the plan")
        if i == begun - 1 and _keys(stage, _FREE_IN_PRESENT_STEP) != _keys(new.top[i], _FREE_IN_PRESENT_STEP):
            allowed = "only its end and its frequency can change: end it, and add a new step after it"
            raise new.source.error(stage.key, f"this step is under way, so {allowed}")
        if i < begun - 1 and _keys(stage) != _keys(new.top[i]):
            raise new.source.error(stage.key, "this step is over, and cannot change")
    for stage in old.stages:
        key = key_text(stage.key)
        past = isinstance(stage.key[1], int) and stage.key[1] < begun
        if past and key in old.waves and not _same_sequence(old.waves[key], new.waves[key]):
            raise new.source.error(stage.key, "this step has begun, and its sequence is no longer the same")
    for visit in cursor.visits[1:]:
        stage = new.stages[visit.stage]
        if fault := _fault_of_new_end(old.stages[visit.stage], stage, visit):
            raise new.source.error((*stage.key, "until"), fault)
    before, after = (programme.source.text.splitlines() for programme in (old, new))
    return "\n".join(
        difflib.unified_diff(before, after, old.source.path.name, new.source.path.name, lineterm="", n=1)
    )


def without_outdated_frequency(cursor: Cursor, old: Programme, new: Programme) -> Cursor:
    """An amendment that changes a step's frequency takes the place of the one that the operator set."""

    def speed(stage: Stage) -> tuple[float, bool]:
        return stage.frequency, stage.auto

    visits = [
        visit._replace(frequency=None)
        if visit.frequency and speed(old.stages[visit.stage]) != speed(new.stages[visit.stage])
        else visit
        for visit in cursor.visits
    ]
    return cursor._replace(visits=tuple(visits))
