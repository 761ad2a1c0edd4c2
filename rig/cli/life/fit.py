"""`rig life fit`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rig.cli.output import Json
from rig.cli.telling import Decimal, Plot, Sheet, check_outputs, records_in, tell
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.life.coupons import Series
    from spectra.life.series_fit import RatioFit
    from spectra.life.strain_fit import StrainFit
    from spectra.materials import Material, StressLife


def fit(
    files: Annotated[
        list[Path], typer.Argument(help="Records, folders of them, or tables with a row for each coupon.")
    ],
    level: Annotated[str | None, typer.Option(help="The column of load levels, by name or number.")] = None,
    level_is: Annotated[
        Literal["amplitude", "range", "max"] | None,
        typer.Option(help="For -o: what the level is, if its heading does not say."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The unit of the levels, if the table does not say.")
    ] = None,
    life: Annotated[str | None, typer.Option(help="The column of lives, by name or number.")] = None,
    run_out: Annotated[float | None, typer.Option(min=1, help="Lives from this one up are run-outs.")] = None,
    slope: Annotated[float | None, typer.Option(help="Fix the slope, such as 3 for welds.")] = None,
    pool: Annotated[bool, typer.Option("--pool", help="Fit all load ratios as one.")] = False,
    confidence: Annotated[
        float, typer.Option(help="The confidence of the bands and the design curve, in per cent.")
    ] = 95.0,
    survival: Annotated[
        float, typer.Option(help="The design curve's probability of survival, in per cent.")
    ] = 95.0,
    modulus: Annotated[
        str | None, typer.Option(help='For strain-controlled tests, such as "208 GPa".')
    ] = None,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Write a material file.")] = None,
    material: Annotated[str | None, typer.Option(help="The material that takes the curve, for -o.")] = None,
    ratio: Annotated[float | None, typer.Option(help="The load ratio R of the tests, for -o.")] = None,
    knee: Annotated[bool, typer.Option("--knee", help="For -o: the finite-life line and its knee.")] = False,
    design: Annotated[
        bool, typer.Option("--design", help="For -o: the design curve, not the median.")
    ] = False,
    decimal: Decimal = None,
    sheet: Sheet = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit S-N curves with their fatigue limits, and the strain-life constants of strain-controlled tests."""
    from rig.record.reader import Record
    from rig.results.life import joined_series, series_of
    from spectra.formats import read_table
    from spectra.formats.writing import is_database, replacing
    from spectra.life.coupons import series_in
    from spectra.life.series_fit import fit_series
    from spectra.life.studies import blaming
    from spectra.materials import load_material, material_text
    from spectra.units import quantity

    check_outputs([*files, *([Path(material)] if material else [])], plot, output)
    for name, value in (("confidence", confidence), ("survival", survival)):
        if not 1 < value < 100:
            raise InputError(f"--{name} is in per cent, such as 95, not {value:g}")
    files = records_in(files)
    parts = [
        series_of(Record(file))
        if file.is_file() and is_database(file)
        else series_in(read_table(file, decimal=decimal, sheet=sheet), level, life, run_out, unit)
        for file in files
    ]
    series, shares = joined_series(files, parts), (survival / 100, confidence / 100)
    series, notes = replace(series, kind=level_is or series.kind), list(series.coupons.notes)
    base = load_material(material, Path()) if material else None
    groups = fit_series(series.coupons.results, None if pool else series.ratios, slope)
    with blaming(files[0]):
        stiffness = quantity(modulus, "stress") if modulus else base.modulus if base else None
        strain = _strain_fit(series, stiffness, modulus is not None, notes)
        if not (strain or any(group.curve or group.limit for group in groups)):
            cause = groups[0].no_curve if groups else "no coupon has a result"
            raise InputError(
                cause + (", at each R. --pool fits all ratios as one" if len(groups) > 1 else "")
            )
        if output:
            coupons = "SIMULATED coupons" if series.simulated else "coupons"
            source = f"Fitted to {len(series.coupons.results)} {coupons} in {files[0].name}."
            fitted = strain.material(source, base, output.stem) if strain else base
            if fitted is None:
                raise InputError("-o needs --material, which gives the modulus and the strengths")
            if not strain or ratio is not None:
                curve = _stress_life(series, groups, fitted, ratio, source, knee, shares if design else None)
                fitted = fitted.model_copy(update={"stress_life": curve})
    if output and fitted:
        with replacing(output) as draft:
            draft.write_text(material_text(fitted), encoding="utf-8")
    if plot:
        from rig.cli.life.plots import fitted_curves

        fitted_curves(plot, files[0].name, series, groups, strain, shares)
    _tell(series, groups, strain, shares, notes, as_json)


def _strain_fit(
    series: "Series", modulus: float | None, needed: bool, notes: list[str]
) -> "StrainFit | None":
    from spectra.life.strain_fit import fit_strain_life

    if not series.strains:
        if needed:
            raise InputError(
                '--modulus is for a table with columns like "strain amplitude (%)" and "stress amplitude (MPa)"'
            )
        return None
    try:
        found = fit_strain_life(series.strains, modulus)
    except InputError as error:
        if needed:
            raise
        notes.append(f"There is no strain-life fit: {error.cause}.")
        return None
    notes += found.notes
    return found


def _stress_life(
    series: "Series",
    groups: "list[RatioFit]",
    base: "Material",
    ratio: float | None,
    source: str,
    knee: bool,
    design: tuple[float, float] | None,
) -> "StressLife":
    """The S-N curve for -o. `ratio` states the tests' R, or chooses among several."""
    from spectra.ratios import SAME_RATIO

    ratio = groups[0].ratio if ratio is None and len(groups) == 1 else ratio
    if ratio is None or not -1 <= ratio < 1:
        raise InputError("-o needs --material, and the tests' --ratio from -1 to under 1")
    chosen = [group for group in groups if group.ratio is None or abs(group.ratio - ratio) <= SAME_RATIO]
    if not chosen:
        raise InputError(
            f"no coupon was tested at R = {ratio:g}; there are {', '.join(f'{g.ratio:g}' for g in groups)}"
        )
    if series.kind is None or series.coupons.unit != "MPa" or series.coupons.measure != "cycles":
        like = '"amplitude (MPa)", "range (MPa)" or "max stress (MPa)"; or give --level-is and --unit'
        raise InputError(f"a material needs cycles against a column like {like}")
    if base.ultimate is None:
        raise InputError(f"{base.name} has no 'ultimate', which an S-N curve needs for Goodman's rule")
    if design:
        source += f" Design curve: {100 * design[0]:g} % survive, at {100 * design[1]:g} % confidence."
    return chosen[0].stress_life(series.kind, ratio, source, knee, design)


def _tell(
    series: "Series",
    groups: "list[RatioFit]",
    strain: "StrainFit | None",
    shares: tuple[float, float],
    notes: list[str],
    as_json: bool,
) -> None:
    from rig.cli.life.fit_results import NO_FIT, group_data, group_lines, strain_data, strain_lines

    coupons, found = series.coupons, [group_data(group, *shares) for group in groups]
    data: dict[str, Any] = dict(found[0] if len(found) == 1 else NO_FIT | {"ratio": None})
    data |= {key: sum(each[key] for each in found) for key in ("failures", "run_outs")}
    data |= {"unit": coupons.unit, "measure": coupons.measure, "simulated": series.simulated, "groups": found}
    data |= {"survival": round(100 * shares[0], 9), "confidence": round(100 * shares[1], 9)}
    data["strain_life"] = strain_data(strain) if strain else None
    blocks = [["SIMULATED"]] if series.simulated else []
    if strain:
        blocks.append(strain_lines(strain))
    blocks += [
        group_lines(each, coupons, *shares) for each in found if each["levels"] or each["fatigue_limit"]
    ]
    lacking = [group for group in groups if not group.curve]
    if len(groups) == 1 and lacking:
        notes.append(f"There is no S-N line: {groups[0].no_curve}.")
    elif lacking:
        ratios = ", ".join("unknown" if group.ratio is None else f"{group.ratio:g}" for group in lacking[:9])
        ratios += f" and {len(lacking) - 9} more" if len(lacking) > 9 else ""
        notes.append(f"There is no S-N line at R = {ratios}: {lacking[0].no_curve}.")
    tell(data, ["\n\n".join("\n".join(block) for block in blocks)], notes, as_json)
