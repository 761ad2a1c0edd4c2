"""The station file of a simulated rig."""

import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sim.load_frame import LoadFrame

_COMMISSIONING_SHARE = 0.2  # of the plan's range of force


def _keys(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _keys(value, f"{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value)}"


def station_text(frame: LoadFrame, controller: dict[str, Any], gauges: list[dict[str, Any]]) -> str:
    """`controller` may bring its own lists of tables, under "actuator" and "signal"."""
    design, controller = frame.design, dict(controller)
    load = float(f"{_COMMISSIONING_SHARE * min(design.force_range):.2g}")
    commission = {"load": f"{load:g} kN"}
    if design.part.geometry:
        commission["cod"] = (
            f"{load * float(frame.specimen.cod_compliance(np.array(frame.specimen.state))):.4g} mm"
        )
    actuators = [{"name": actuator.name, "mode": actuator.mode} for actuator in frame.actuators]
    tables = {
        "actuator": controller.pop("actuator", [] if design.modes == ("force",) else actuators),
        "signal": controller.pop(
            "signal", [{"name": s.name, "quantity": s.quantity} for s in design.further]
        ),
        "gauge": gauges,
    }
    lines = ["simulated = true", "", "[commission]", *_keys(commission)]
    for name, entries in tables.items():
        for entry in entries:
            lines += ["", f"[[{name}]]", *_keys(entry)]
    capacity = [f"{max(100, 100 * math.ceil(1.25 * full / 100))} kN" for full in design.force_range]
    controller.setdefault("capacity", capacity if len(capacity) > 1 else capacity[0])
    if design.hydraulics:
        controller["force_rate"] = f"{design.hydraulics.force_rate:.0f} kN/s"
    return "\n".join([*lines, "", "[controller]", *_keys(controller), ""])


def write_station(
    path: Path, frame: LoadFrame, controller: dict[str, Any], gauges: list[dict[str, Any]]
) -> None:
    draft = path.with_name(f"{path.name}.new")
    draft.write_text(station_text(frame, controller, gauges), encoding="utf-8")
    os.replace(draft, path)
