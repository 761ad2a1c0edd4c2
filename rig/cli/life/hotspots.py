"""`rig life hotspots`."""

import math
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from rig.cli.output import Json, compile_notice
from rig.cli.telling import Plot, check_outputs, table_text, tell
from spectra.errors import InputError

_HEADING = ("node", "damage", "passes", "hours", "cycles", "von_mises_MPa")


def hotspots(
    file: Annotated[Path, typer.Argument(help="A study of unit-load stresses and loads (.toml).")],
    top: Annotated[int, typer.Option(min=1, help="How many nodes to show.")] = 10,
    signed: Annotated[
        bool | None,
        typer.Option(
            "--signed/--plain", help="Give von Mises the sign of the hydrostatic stress, or leave it plain."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write all nodes, ranked: .csv or .xlsx.")
    ] = None,
    vtk: Annotated[Path | None, typer.Option(help="Write a VTK file, for ParaView.")] = None,
    address: Annotated[
        str | None,
        typer.Option("--cluster", metavar="ADDRESS", help="A Dask scheduler, in place of threads."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Rank the nodes of a model by damage under several loads at once."""
    from rig.results import tables
    from spectra.documents import load
    from spectra.formats.writing import replacing
    from spectra.life.curve import curve_of
    from spectra.life.hotspots import cluster, hot_spots, von_mises
    from spectra.life.nodes import read_nodes, write_vtk
    from spectra.life.studies import HotSpotStudy, blaming
    from spectra.materials import load_material

    study = load(file, HotSpotStudy)
    names = [study.material, study.stresses, *(source.file or "" for source in (*study.load, *study.rotate))]
    check_outputs([file, *(file.parent / name for name in names)], plot, output, vtk)
    with blaming(file, "material"):
        material = load_material(study.material, file.parent)
        ultimate = curve_of(material)[1]
    loads, signed = study.loads(file), study.signed if signed is None else signed
    nodes = read_nodes(file.parent / study.stresses, [case.case for case in study.load], study.stress_unit)
    if vtk and nodes.coordinates is None:
        raise InputError("a VTK file needs columns x, y and z", file.parent / study.stresses)
    with compile_notice(), cluster(address) if address else nullcontext() as executor, blaming(file):
        spots = hot_spots(nodes.stress, loads, material, signed, study.repeating, executor)
    ranking, notes = spots.ranking, [*nodes.notes, *material.estimate_notes("stress_life", "ultimate")]
    if over := int((spots.largest >= ultimate).sum()):
        notes.append(f"{over:,} nodes pass the ultimate strength, where an S-N curve does not hold.")

    def row(node: int) -> tuple[str, float, float, float | None, float, float]:
        damage = float(spots.damage[node])
        passes = 1 / damage if damage else math.inf
        hours = study.duration and passes * study.duration / 3600
        return nodes.names[node], damage, passes, hours, float(spots.cycles[node]), float(spots.largest[node])

    if output:
        tables.save(map(list, chain([_HEADING], map(row, ranking))), output, "hot spots")
    if vtk:
        with replacing(vtk) as draft:
            write_vtk(draft, nodes, spots)
    if plot:
        from rig.cli.life import plots

        history = von_mises(nodes.stress[ranking[:1]], loads, signed)[0]
        plots.hot_spots(plot, study.name or file.name, nodes, spots, history)
    rows = [row(node) for node in ranking[:top]]
    data = {"material": material.name, "nodes": len(ranking), "steps": len(loads), "signed": signed}
    data["table"] = [dict(zip(_HEADING, cells, strict=True)) for cells in rows]
    title = f"{len(ranking):,} nodes, {len(loads):,} steps, {'signed' if signed else 'plain'} von Mises"
    tell(data, [title, table_text(_HEADING, rows)], notes, as_json)
