"""Where a test of format 1 stands, in the terms of format 2. Its chained rows stay as they are."""

import itertools
from typing import Any

import numpy as np

from rig.engine.limits import LevelLimits
from rig.engine.load_check import PlanLoadCheck
from rig.plan.points import Mark
from rig.record.reader import Record
from rig.run.ports import Checkpoint


def upgraded_cursor(cursor: dict[str, Any], record: Record) -> dict[str, Any]:
    """A visit of format 1 goes by the plan's present `ramp_time`."""
    if all("ramp_time" in visit for visit in cursor["frames"]):
        return cursor
    ramp_time = record.programme.plan.control.ramp_time
    return cursor | {"frames": [{"ramp_time": ramp_time, **visit} for visit in cursor["frames"]]}


def upgraded_checkpoint(old: Checkpoint, record: Record) -> Checkpoint:
    """What compensation had learned is dropped, as it is after every break. The load check is told the last points."""
    if "compensation" not in old.engine:
        return old
    programme, engine = record.programme, dict(old.engine)
    check = PlanLoadCheck(
        programme, LevelLimits.of(programme, programme.zero + np.inf, record.layout.resolution)
    )
    engine["large"] = False
    for _, _, rows in record.points(max(engine["cursor"]["point"] - 20_000, 0)):
        starts = np.flatnonzero((np.diff(rows["stage"].astype(int)) != 0) | (rows["offset"][1:] == 0)) + 1
        for start, end in itertools.pairwise([0, *starts, len(rows)]):
            check.note_applied(rows[start:end])
        engine["large"] = bool(rows["marks"][-1] & Mark.LARGE)
    if engine["crack"]:
        check.confirm_crack(engine["crack"]["tracker"]["longest"])
    state = check.dump()
    engine["peak"] = np.minimum(
        engine["peak"], state["applied"][1]
    ).tolist()  # it could be that of an earlier step
    engine["experience"] = {speed: points for speed, (points, _) in engine.pop("compensation").items()}
    engine["cursor"] = upgraded_cursor(engine["cursor"], record)
    return Checkpoint(old.summary, engine, old.run | {"load_check": state})
