"""`rig life crack`."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.output import Json, compile_notice
from rig.cli.telling import Plot, check_outputs, life_text, table_text, tell
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.life.flaws import Flaw, FlawGrowth
    from spectra.life.loading import Loading
    from spectra.life.studies import CrackStudy


def crack(
    file: Annotated[Path, typer.Argument(help="A test plan, or a study of a flaw in a part.")],
    percentile: Annotated[
        float | None,
        typer.Option(help="The life that this per cent of specimens fall short of. Without it Z = 1."),
    ] = None,
    retardation: Annotated[
        str | None,
        typer.Option(
            help="none, paper, wheeler, willenborg or strip-yield. By default the study's or the material's own; "
            "otherwise paper for a plan, and none for a study."
        ),
    ] = None,
    orders: Annotated[bool, typer.Option("--orders", help="Compare a study's five block orders.")] = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Forecast a plan as the rig would run it, or grow a flaw in a part."""
    from spectra.documents import read_text
    from spectra.materials import RETARDATIONS

    check_outputs([file], plot)
    if percentile is not None and not 0 < percentile < 100:
        raise InputError(f"--percentile must lie between 0 and 100, not at {percentile:g}")
    if retardation not in (None, *RETARDATIONS):
        raise InputError(f"--retardation is one of {', '.join(RETARDATIONS)}; not {retardation!r}")
    if re.search(r"(?m)^\s*(\[\[\s*step\s*\]\]|step\s*=|\[\s*specimen\s*\])", read_text(file)):
        from rig.cli.forecast import forecast_plan

        if orders:
            raise InputError("--orders is for a study: a plan's steps run in their own order", file)
        forecast_plan(file, percentile, retardation, plot, as_json)
    else:
        with compile_notice():
            _study(file, percentile, retardation, orders, plot, as_json)


def _study(
    file: Path,
    percentile: float | None,
    retardation: str | None,
    orders: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    from spectra.documents import load
    from spectra.fracture.scatter import scatter_notes, z_at
    from spectra.life.flaws import grow_flaw
    from spectra.life.loading import ORDERS
    from spectra.life.studies import CrackStudy, blaming
    from spectra.materials import load_material

    study = load(file, CrackStudy)
    with blaming(file, "material"):
        material = load_material(study.material, file.parent)
    model = retardation or study.retardation or material.retardation_model("none")
    with blaming(file, "flaw"):
        flaw = study.flaw.flaw()
        by_thickness = material.scatter is None or material.scatter.thickness_exponent
        if (percentile or study.percentiles) and by_thickness and flaw.thickness is None:
            raise InputError("percentiles need the 'thickness', on which scatter depends")
    per_kind = {"force": 1.0} if flaw.specimen else {}
    if flaw.load_for_stress:
        per_kind["stress"] = flaw.load_for_stress
    with blaming(file, "loading"):
        loading, notes = study.loading.read(file.parent, per_kind)

    if percentile or study.percentiles:
        notes = (*notes, *scatter_notes(material))

    def z(percent: float | None) -> float:
        return z_at(material, flaw.thickness or 1.0, percent / 100) if percent else 1.0

    def grown(case: "tuple[Loading, float]") -> "FlawGrowth":
        final = study.flaw.final or math.inf
        return grow_flaw(flaw, material, case[0], model, case[1], final, study.limit, study.stop_at_yield)

    shares = {f"{percent:g} %": percent for percent in study.percentiles}
    arranged = ORDERS if orders or study.orders else ()
    cases = {"as given": (loading, z(percentile))}
    cases |= {order: (loading.ordered(order, study.loading.seed), z(percentile)) for order in arranged}
    cases |= {name: (loading, z(percent)) for name, percent in shares.items()}
    with blaming(file), ThreadPoolExecutor() as threads:
        runs = dict(zip(cases, threads.map(grown, cases.values()), strict=True))

    main = runs["as given"]
    data = {"material": material.name, "shape": flaw.shape, "retardation": model, "z": z(percentile)}
    data |= _summary(main) | {
        "orders": {order: _summary(runs[order]) for order in arranged},
        "percentiles": {f"{percent:g}": _summary(runs[name]) for name, percent in shares.items()},
    }
    lines = [
        f"Flaw: {flaw.shape}, {material.name}, retardation {model}, Z = {z(percentile):.4g}",
        f"Growth from {flaw.length:.4g} to {main.length[-1]:.4g} mm ({main.end}): "
        + "more than " * (main.end == "cycle limit")
        + life_text(main.life),
    ]
    if study.initiation or study.inspection:
        lives, remarks = _lives(file, study, flaw, loading, main)
        notes = (*notes, *remarks)
        data |= {name: asdict(life) for name, life in lives.items()}
        for name, life in lives.items():
            bound = "more than " * (main.end == "cycle limit" and name != "initiation")
            lines.append(f"{name.replace('_', ' ').capitalize()}: {bound}{life_text(life)}")
    if any(run.end == "cycle limit" for run in runs.values()):
        notes = (
            *notes,
            f"Growth was given up at {study.limit:g} cycles, so lives are lower bounds: raise 'limit'.",
        )
    if len(runs) > 1:
        rows = [
            (n, run.life.cycles, run.life.passes, run.life.hours, run.length[-1], run.end)
            for n, run in runs.items()
        ]
        lines += ["", table_text(["", "cycles", "passes", "hours", "mm", "end"], rows)]
    if plot:
        from rig.cli.life import plots

        plots.growth(plot, study.name or file.name, runs)
    tell(data, lines, [*notes, *main.notes], as_json)


def _summary(growth: "FlawGrowth") -> dict[str, Any]:
    sizes = {"crack_mm": float(growth.length[-1]), "depth_mm": float(growth.depth[-1]) or None}
    net_yield = growth.net_yield and {"crack_mm": growth.net_yield[0], **asdict(growth.net_yield[1])}
    return asdict(growth.life) | sizes | {"end": growth.end, "net_section_yield": net_yield}


def _lives(
    file: Path, study: "CrackStudy", flaw: "Flaw", loading: "Loading", growth: "FlawGrowth"
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The lives beyond that of the growth, and the notes on the initiation."""
    from spectra.life.flaws import inspection
    from spectra.life.strain import strain_life
    from spectra.life.studies import InspectionTable, blaming
    from spectra.materials import load_material

    start, checks = study.initiation, study.inspection or InspectionTable()
    cycles = (start.cycles or 0.0) if start else 0.0
    notes: tuple[str, ...] = ()
    if start and start.kt:
        with blaming(file, "initiation"):
            if flaw.specimen:
                raise InputError(f"the {flaw.shape} specimen has no notch stress, so give 'cycles'")
            material = load_material(start.material or study.material, file.parent)
            damage = strain_life(material, loading, start.kt, start.method)
            cycles, notes = damage.life.cycles, damage.notes
    with blaming(file, "inspection"):
        found = inspection(growth, loading, cycles, checks.detectable or 0.0, checks.factor)
    lives = {"initiation": loading.life(cycles)} if start else {}
    lives |= {
        "total_life": found.total,
        "first_inspection": found.first,
        "inspection_interval": found.interval,
    }
    return lives, notes
