"""A simulated rig that suits a plan: its specimen, its control modes and its signals."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.signals import standard_signals
from rig.plan.extremes import full_range
from rig.plan.programme import Programme
from rig.plan.specimen import Specimen
from spectra.documents import restore
from spectra.materials import Material

if TYPE_CHECKING:
    from sim.design import Design
    from sim.process import Fittings

_USUAL_SIZES = {
    "force": 1.0,
    "displacement": 0.1,
    "strain": 0.001,
    "other": 1.0,
}  # of a signal without limits
_AUTO_HERTZ = 50.0  # what a DAQ is set up for, if a step is to run as fast as it can
_TIMED_HERTZ = (
    80.0  # the least for a history at its own times, which needs samples a fraction of a millisecond apart
)


def design_of(
    programme: Programme, seed: int, ideal: bool, frame: str | None = None, **more: Any
) -> dict[str, Any]:
    """As plain data, which the record keeps. `frame` names a hydraulic frame."""
    material, levels = programme.material, full_range(programme)
    forces = np.where(programme.in_force, levels, np.maximum(-programme.force_low, programme.force_high))
    settings = {
        "full_range": levels.tolist(),
        "force_range": forces.tolist(),
        "seed": seed,
        "ideal": ideal,
        **more,
    }
    design = {
        "specimen": programme.plan.specimen.model_dump(mode="json", exclude_none=True),
        "material": material.model_dump(mode="json", exclude_none=True) if material else None,
        "settings": settings | {"names": programme.channel_names, "modes": programme.modes},
        "further": _further_signals(programme),
    }
    if frame:
        from sim.frames.hydraulic import load_frame

        design["hydraulics"] = load_frame(frame).model_dump(mode="json")
    return design


def _further_signals(programme: Programme) -> list[tuple[str, str, float]]:
    """Each one's name, quantity and size. It reaches half way to its nearer limit."""
    standard = {signal.name for signal in standard_signals(programme.channel_names)}
    found = {}
    if limits := programme.channel_limits()[0][1].strain:
        found["strain"] = ("strain", "strain", max(map(abs, limits)) / 2)
    for signal in programme.plan.signal:
        quantity = "strain" if signal.name == "strain" else signal.quantity or "other"
        size = _USUAL_SIZES[quantity]
        if signal.limits:
            low, high = signal.limits
            size = (min(-low, high) if low < 0 < high else max(low, high, key=abs)) / 2
        if signal.name not in standard:
            found.setdefault(signal.name, (signal.name, quantity, size))
    return list(found.values())


def build_design(data: dict[str, Any]) -> "Design":
    from sim.design import Design, FurtherSignal, Part
    from sim.frames.hydraulic import Hydraulics

    specimen = restore(data["specimen"], Specimen)
    material = restore(data["material"], Material) if data["material"] else None
    part = Part(
        material,
        specimen.geometry,
        specimen.cod_gauge,
        specimen.crack,
        specimen.section,
        specimen.gauge_length,
    )
    hydraulics = restore(data["hydraulics"], Hydraulics) if "hydraulics" in data else None
    further = tuple(FurtherSignal(*signal) for signal in data.get("further", ()))
    return Design(part, **data["settings"], hydraulics=hydraulics, further=further)


def fittings_of(programme: Programme, gauges: Iterable[str] = ()) -> "Fittings":
    from sim.process import Fittings

    tops = [
        min(stage.frequency, _AUTO_HERTZ) if stage.auto else _TIMED_HERTZ if stage.timed else stage.frequency
        for stage in programme.stages
        if stage.wave
    ]
    return Fittings(
        tuple(gauges), max(tops, default=1.0), programme.plan.measure.probe_spacing or Fittings.probe_spacing
    )
