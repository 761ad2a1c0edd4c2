"""`rig life crack PLAN`: a plan forecast as the rig would run it."""

from pathlib import Path

from rig.cli.check import dry_run_text
from rig.cli.output import compile_notice, result


def forecast_plan(
    file: Path, percentile: float | None, retardation: str | None, plot: Path | None, as_json: bool
) -> None:
    from rig.engine.dry_run import dry_run
    from rig.plan.loading import load_plan
    from spectra.fracture.scatter import scatter_notes, z_at

    with compile_notice():
        programme = load_plan(file)
        material, geometry = programme.material, programme.geometry
        if not (geometry and material and material.growth):
            raise programme.source.error(
                ("specimen",), "a forecast needs a crack, and a material with a growth law"
            )
        z = 1.0 if percentile is None else z_at(material, geometry.thickness, percentile / 100)
        run = dry_run(programme, z, retardation)
        run.doubts += scatter_notes(material) if percentile else []
    if plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 4.8), layout="constrained")
        axes = figure.subplots()
        axes.plot(*zip(*run.curve, strict=True))
        axes.set(xlabel="Cycles", ylabel="Crack length a (mm)")
        axes.set_title(f"{programme.plan.name}: forecast, Z = {z:.3f}", parse_math=False)
        axes.grid(alpha=0.3)
        figure.savefig(plot, dpi=130)
    data = {"cycles": run.cycles, "crack_mm": run.crack, "points": run.points, "seconds": run.seconds}
    text = f"{programme.plan.name}, Z = {z:.4g}\n{dry_run_text(programme, run)}"
    result(data | {"end": run.end, "z": z, "notes": run.doubts}, text, as_json)
