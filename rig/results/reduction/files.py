"""Legs from a lab's own file: a table of crack lengths, or the force and COD that another controller logged."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rig.plan.programme import Programme
from rig.results.reduction.legs import Leg, Surface, legs_of_table, to_surface
from spectra.errors import InputError
from spectra.fracture.files import has_loops, read_loops, read_readings
from spectra.fracture.readings import Readings, check_readings
from spectra.fracture.reduction import required_spacing, thinned

_TOO_DENSE = 'Noise hides the growth between some readings, which biases a fit: give --spacing "0.25 mm".'


class Layout(NamedTuple):
    """What the user has said about a file. Columns go by name, or by number from 1."""

    cycles: str | None = None
    crack: list[str] | None = None
    specimen: str | None = None
    force: str | None = None
    cod: str | None = None
    cycles_scale: float | None = None
    force_unit: str | None = None
    length_unit: str | None = None
    start: float | None = None
    only: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def legs_of_file(
    path: Path,
    programme: Programme,
    layout: Layout,
    spacing: float | None,
    surface: Surface,
    per_flight: bool = False,
) -> list[Leg]:
    """A table's readings are taken as they stand unless `spacing` is given; those from loops are thinned."""
    common: dict[str, Any] = {
        key: getattr(layout, key) for key in ("cycles", "force_unit", "decimal", "sheet")
    }
    if layout.cod or (not layout.crack and has_loops(path, layout.decimal, layout.sheet)):
        readings, scatter = _from_loops(path, programme, layout, common)
        specimens, spacing = [readings], spacing or required_spacing(scatter)
    else:
        common |= {key: getattr(layout, key) for key in ("crack", "specimen", "cycles_scale", "start")}
        every = read_readings(path, crack_unit=layout.length_unit, per_flight=per_flight, **common)
        specimens = _chosen(every, layout.only, path)
    if surface and len(specimens) > 1:
        raise InputError("holds several specimens, and --surface is of one: choose it with --only", path)
    legs = []
    for readings in specimens:
        check_readings(readings, programme.geometry, tolerance=spacing or 0.05)
        readings, correction = to_surface(replace(readings, specimen=readings.specimen or path.stem), surface)
        if spacing:
            readings = thinned(readings, spacing)
        elif (np.diff(readings.crack) <= 0).any():
            readings = replace(readings, notes=(*readings.notes, _TOO_DENSE))
        legs += legs_of_table(readings, programme, correction)
    return legs


def _from_loops(
    path: Path, programme: Programme, layout: Layout, common: dict[str, Any]
) -> tuple[Readings, float]:
    from spectra.fracture.loops import measure_loops

    specimen, measure, material = programme.plan.specimen, programme.plan.measure, programme.material
    if not (specimen.geometry and specimen.cod_gauge and material):
        raise InputError("is for a plain specimen, which has no crack to reduce", programme.source.path)
    force, cod, cycles = read_loops(
        path, force=layout.force, cod=layout.cod, cod_unit=layout.length_unit, **common
    )
    first = specimen.crack if measure.fit_modulus else None
    modulus = measure.modulus or material.modulus
    loops = measure_loops(
        force, cod, specimen.geometry, specimen.cod_gauge, modulus, cycles, first, file=path
    )
    return loops.readings, loops.scatter


def _chosen(specimens: list[Readings], only: str | None, path: Path) -> list[Readings]:
    if only in (None, "odd", "even"):
        return specimens if only is None else specimens[only == "even" :: 2]
    named, wanted = {readings.specimen: readings for readings in specimens}, str(only).split(",")
    if unknown := [name for name in wanted if name.strip() not in named]:
        raise InputError(f"has no specimen {unknown[0]!r}", path)
    return [named[name.strip()] for name in wanted]
