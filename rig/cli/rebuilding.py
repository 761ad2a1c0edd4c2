"""Brings a new simulated rig to where a record's own one was."""

import json
import os
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rig.record.delivered import delivered
from rig.record.reader import Record
from sim.load_frame import LoadFrame
from spectra.sequence import Floats

_EVERY = 500_000  # points between two checkpoints: far more than are ever in flight
_PRINT = 8  # the last forces before a checkpoint, by which its record is known


def rebuild(frame: LoadFrame, path: Path) -> tuple[int, int, int, int]:
    """Put the recorded loads through the specimen. Returns the controller's boot id, test, count and clock.

    The new specimen has had exactly the points that the record has as done, so none is uncertain.
    A file beside the record keeps the specimen's last two checkpoints. It only saves time.
    """
    file = path.with_name(f"{path.name}.sim")
    record = Record(path) if path.exists() else None
    kept = [point for point in _read(file) if record and _belongs(point, record)]

    def keep(done: int, forces: Floats) -> None:
        if done >= (kept[-1]["done"] if kept else 0) + _EVERY and not frame.specimen.broken:
            memory = [np.trim_zeros(part.ravel(), "b").tolist() for part in frame.specimen.memory]
            kept[:] = [*kept[-1:], {"done": done, "forces": forces[0, -_PRINT:].tolist(), "memory": memory}]
            with suppress(OSError):
                (draft := file.with_name(f"{file.name}.new")).write_text(json.dumps(kept))
                os.replace(draft, file)

    frame.on_points = keep
    if record is None:
        return secrets.randbits(63), 0, 0, 0
    for part, values in zip(frame.specimen.memory, kept[-1]["memory"] if kept else (), strict=False):
        part.flat[:] = np.pad(values, (0, part.size - len(values)))
    for forces in delivered(record, kept[-1]["done"] if kept else 0):
        frame.specimen.apply(np.ascontiguousarray(forces.T))
    if not record.programme.in_force.all():  # it was left without pressure
        frame.level = frame.specimen.unloaded_level()
        frame.specimen.apply(frame.level[:, None].copy())
    (state,) = record.query("select engine, run from state")
    engine, tie = json.loads(state["engine"]), json.loads(state["run"])["tie"]
    clock = engine["clock"] - tie["clock_shift"]
    return tie["boot"] or 0, record.fact("test"), engine["cursor"]["point"], clock


def _read(file: Path) -> list[dict[str, Any]]:
    try:
        return list(json.loads(file.read_text()))
    except (OSError, ValueError):
        return []


def _belongs(point: dict[str, Any], record: Record) -> bool:
    start, recorded = point["done"] - len(point["forces"]), np.zeros(0)
    for first, _, rows in record.points(start):
        recorded = np.append(recorded, rows["achieved"][max(start - first, 0) : point["done"] - first, 0])
        if first + len(rows) >= point["done"]:
            return bool(np.allclose(recorded, point["forces"], 0, record.fact("resolution")))
    return False
