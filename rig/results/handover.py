"""A plan handed to the maker's own software, as an MTS profile or an RPC III drive file."""

from pathlib import Path

import numpy as np

from drivers.messages import Rows
from drivers.signals import UNITS
from rig.engine.dry_run import planned_points
from rig.plan.points import Mark
from rig.plan.programme import Programme
from spectra.errors import InputError
from spectra.formats import History
from spectra.formats.writing import suffix_of, write

#: A whole plan is held in memory for this.
MAX_POINTS = 20_000_000


def whole_plan(programme: Programme, enough: int | None = None) -> Rows:
    """With `enough`, a plan that ends only by failure is followed for at least so many points."""
    pieces, count = [], 0
    for rows in planned_points(programme, endless=enough is not None):
        pieces.append(
            rows[["target", "micros", "marks"]].astype(
                [(n, rows.dtype[n]) for n in ("target", "micros", "marks")]
            )
        )
        if (count := count + len(rows)) > MAX_POINTS:
            raise InputError(
                f"has more than {MAX_POINTS:,} points, the limit here: take it in parts",
                programme.source.path,
            )
        if enough is not None and count >= enough:
            break
    return np.concatenate(pieces)


def export_plan(programme: Programme, path: Path, rate: float | None = None) -> list[str]:
    """Write every point with its timing, and then the way back to no load. Returns notes for the user."""
    suffix_of(path, (".blk", ".drv"))
    rows = whole_plan(programme)
    targets = np.array([float(f"{x:.7g}") for x in np.unique(rows["target"])])[
        np.unique(rows["target"], return_inverse=True)[1]
    ]
    seconds, linear = rows["micros"] / 1e6, rows["marks"] & Mark.LINEAR != 0
    if targets[-1].any():
        targets = np.concatenate([targets, programme.zero[None]])
        seconds, linear = np.append(seconds, programme.plan.control.ramp_time), np.append(linear, False)
    channels = [
        History(column, UNITS[mode] or "mm/mm", name)
        for name, mode, column in zip(programme.channel_names, programme.modes, targets.T, strict=True)
    ]
    notes = [f"{len(rows):,} points. The file holds no limits and no guards: set the controller's own"]
    if any(stage.step.stops_for_readings for stage in programme.stages):
        notes.append("a pause is written as a dwell: it does not wait for the operator, or fire a camera")
    return [*notes, *write(path, channels, durations=seconds, ramps=linear, rate=rate)]
