"""`rig life fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rig.cli.output import Json
from rig.cli.telling import Decimal, Plot, Sheet, check_outputs, table_text, tell
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.life.fit import CouponTable


def fit(
    files: Annotated[
        list[Path], typer.Argument(help="Records, folders of them, or tables with a row for each coupon.")
    ],
    level: Annotated[str | None, typer.Option(help="The column of load levels, by name or number.")] = None,
    life: Annotated[str | None, typer.Option(help="The column of lives, by name or number.")] = None,
    run_out: Annotated[float | None, typer.Option(min=1, help="Lives from this one up are run-outs.")] = None,
    confidence: Annotated[float, typer.Option(help="Of the bands, in per cent.")] = 95.0,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Write a material file.")] = None,
    material: Annotated[str | None, typer.Option(help="The material that takes the curve, for -o.")] = None,
    ratio: Annotated[float | None, typer.Option(help="The load ratio R of the tests, for -o.")] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit an S-N or spectrum-life curve, with run-outs as censored data."""
    from rig.results.series import coupon_of
    from spectra.formats.writing import is_database, replacing
    from spectra.life.fit import fit_life_curve, read_coupons
    from spectra.life.studies import blaming

    check_outputs([*files, *([Path(material)] if material else [])], plot, output)
    if confidence <= 1:
        raise InputError(f"--confidence is in per cent, such as 95, not {confidence:g}")
    files = [
        found for file in files for found in (sorted(file.glob("*.db")) if file.is_dir() else []) or [file]
    ]
    tables = [
        coupon_of(file)
        if file.is_file() and is_database(file)
        else read_coupons(file, level, life, run_out, decimal, sheet)
        for file in files
    ]
    coupons = _pooled(files, tables)
    with blaming(files[0]):
        curve = fit_life_curve(coupons.results)
    levels = sorted({coupon.level for coupon in coupons.results}, reverse=True)
    bands = curve.confidence_band(levels, confidence / 100), curve.prediction_band(levels, confidence / 100)
    columns = levels, curve.life(levels).tolist(), *(edge.tolist() for band in bands for edge in band)
    rows = list(zip(*columns, strict=True))
    if output:
        from spectra.materials import load_material, material_text

        if material is None or ratio is None or not -1 <= ratio < 1:
            raise InputError("-o needs --material, and the tests' --ratio from -1 to under 1")
        amplitude = "amp" in coupons.level.lower() or coupons.level.lower() == "sa"
        if not amplitude or coupons.unit != "MPa" or coupons.measure != "cycles":
            raise InputError('a material needs cycles against a column like "amplitude (MPa)"', files[0])
        base = load_material(material, Path())
        if base.ultimate is None:
            raise InputError(f"{base.name} has no 'ultimate', which an S-N curve needs for Goodman's rule")
        source = f"Fitted to {curve.failures} failures and {curve.run_outs} run-outs in {files[0].name}."
        fitted = base.model_copy(update={"stress_life": curve.stress_life(ratio, source)})
        with replacing(output) as draft:
            draft.write_text(material_text(fitted), encoding="utf-8")
    if plot:
        from rig.cli.life import plots

        plots.life_curve(plot, files[0].name, coupons, curve, confidence)
    keys = ("level", "median", "confidence_low", "confidence_high", "prediction_low", "prediction_high")
    data = {key: getattr(curve, key) for key in ("log_a", "slope", "scatter", "failures", "run_outs")}
    data |= {
        "slope_error": float(curve.covariance[1, 1] ** 0.5),
        "unit": coupons.unit,
        "measure": coupons.measure,
    }
    data |= {"confidence": confidence, "levels": [dict(zip(keys, row, strict=True)) for row in rows]}
    lines = [
        f"{coupons.measure} = 10^{curve.log_a:.3f} * {coupons.level}^-{curve.slope:.3f}",
        f"{curve.failures} failures, {curve.run_outs} run-outs; scatter of log10 life {curve.scatter:.3f};"
        f" standard error of the slope {data['slope_error']:.3g}",
        "",
        table_text([coupons.unit, "median", f"{confidence:g} % from", "to", "one coupon from", "to"], rows),
    ]
    tell(data, lines, coupons.notes, as_json)


def _pooled(files: list[Path], tables: "list[CouponTable]") -> "CouponTable":
    """Several sources of coupons as one. They must measure the same thing."""
    first = tables[0]
    for file, table in zip(files, tables, strict=True):
        if (table.level.lower(), table.unit, table.measure) != (
            first.level.lower(),
            first.unit,
            first.measure,
        ):
            raise InputError(f"does not give {first.measure} against {first.level}, as {files[0]} does", file)
    results = [coupon for table in tables for coupon in table.results]
    return first._replace(results=results, notes=tuple(note for table in tables for note in table.notes))
