"""`rig reduce`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rig.cli.output import Json, compile_notice
from rig.cli.telling import Decimal, Plot, Sheet, check_outputs, table_text, tell
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.plan.programme import Programme
    from rig.record.reader import Record
    from rig.results.reduction.curve import Curve
    from spectra.fracture.fitting import LawFit

Method = Annotated[
    Literal["secant", "polynomial"], typer.Option(help="The polynomial goes through seven points.")
]
Surface = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FIRST LAST", help="Correct to these lengths, measured on the fracture surface."),
]
Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="By name, or by number from 1.")]
_SHOWN = 60  # rows printed; all are in --json and -o


def surface_lengths(surface: tuple[str, str] | None) -> tuple[float, float] | None:
    from spectra.units import quantity

    return (quantity(surface[0], "length"), quantity(surface[1], "length")) if surface else None


def reduce(
    files: Annotated[
        list[Path], typer.Argument(help="Records, tables of cycles and crack, or force and COD.")
    ],
    plan: Annotated[Path | None, typer.Option(help="Gives a table its specimen and its loads.")] = None,
    method: Method = "secant",
    per: Annotated[Literal["cycle", "flight"], typer.Option(help="For a record.")] = "cycle",
    source: Annotated[
        str | None, typer.Option(help="Of a record's readings: cod, potential, gauge, optical.")
    ] = None,
    spacing: Annotated[str | None, typer.Option(help='Thin the readings to this, such as "0.5 mm".')] = None,
    surface: Surface = None,
    law: Annotated[Literal["paris", "forman", "paper"] | None, typer.Option(help="Fit this law too.")] = None,
    dk_range: Annotated[tuple[float, float], typer.Option(help="Fit only these dK, in MPa*sqrt(m).")] = (
        0,
        math.inf,
    ),
    kc: Annotated[
        str | None, typer.Option(help="The toughness, if it is known and not to be fitted.")
    ] = None,
    dmin: Annotated[bool, typer.Option("--dmin", help="Fit Dmin against a record's overloads.")] = False,
    material: Annotated[Path | None, typer.Option(help="Write the fit as a material file.")] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the rates: .csv or .xlsx.")
    ] = None,
    plot: Plot = None,
    cycles: Column = None,
    crack: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Give it 1, 2 or 4 times.")
    ] = None,
    specimen: Column = None,
    force: Column = None,
    cod: Column = None,
    cycles_scale: Annotated[float | None, typer.Option(help="1000 for a column in thousands.")] = None,
    force_unit: Annotated[str | None, typer.Option(help="If the table does not say.")] = None,
    length_unit: Annotated[
        str | None, typer.Option(help="Of crack or COD, if the table does not say.")
    ] = None,
    start: Annotated[str | None, typer.Option(help="The length at cycle 0, if the table lacks it.")] = None,
    only: Annotated[
        str | None, typer.Option(help="These specimens: odd, even, or names with commas.")
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Turn crack readings into da/dN against dK, following ASTM E647, and fit growth laws."""
    from rig.plan.loading import load_plan
    from rig.record.reader import Record
    from rig.results import tables
    from rig.results.audit.integrity import check_integrity
    from rig.results.reduction.curve import Curve
    from rig.results.reduction.files import Layout, legs_of_file
    from rig.results.reduction.legs import legs_of_record
    from spectra.formats.writing import is_database
    from spectra.units import quantity

    check_outputs([*files, *filter(None, [plan])], plot, output, material)
    if surface and len(files) > 1:
        raise InputError("--surface is of one specimen, so give one file")
    gap, first = (None if text is None else quantity(text, "length") for text in (spacing, start))
    layout = Layout(
        cycles,
        crack,
        specimen,
        force,
        cod,
        cycles_scale,
        force_unit,
        length_unit,
        first,
        only,
        decimal,
        sheet,
    )
    curve, records = Curve(), [Record(file) for file in files if is_database(file)]
    for unused, cause in (
        (
            layout != Layout() and len(records) == len(files),
            "options for a table's columns do not apply to a record",
        ),
        ((dmin or source) and not records, "--dmin and --source need a record"),
        (kc and law in (None, "paris"), "--kc needs --law forman or --law paper"),
        (gap is not None and gap <= 0, "--spacing must be above zero"),
    ):
        if unused:
            raise InputError(cause)
    with compile_notice():
        programme = load_plan(plan) if plan else records[0].programme if len(records) == len(files) else None
        if programme is None:
            raise InputError("a table of readings needs --plan, for its specimen and its loads")
        for record in records:
            curve.notes += [f"{record.path.name}: {fault}" for fault in check_integrity(record.path).faults]
            legs = legs_of_record(record, source, per == "flight", gap, surface_lengths(surface), curve.notes)
            curve.add(legs, record.programme, method)
        for file in (file for file in files if not is_database(file)):
            curve.add(
                legs_of_file(file, programme, layout, gap, surface_lengths(surface)),
                programme,
                method,
            )
        if not curve.parts:
            raise InputError(f"too few readings for a rate: {' '.join(curve.notes)}", files[0])
        counted = {rates.per for _, rates in curve.parts}
        if "cycle" in counted and "flight" in (per, *counted):
            raise InputError(
                "rates a flight need --per flight for each record, and a column of flights in each table"
            )
        simulated = any(record.summary()["simulated"] for record in records)
        paris = curve.paris(dk_range=dk_range)
        fit = curve.fit(law, dk_range=dk_range, kc=kc and quantity(kc, "intensity")) if law else paris
        overloads = _material(
            curve, fit, programme, records if dmin else [], material, law is not None, files, simulated
        )
    if output:
        tables.save(curve.table(), output, "SIMULATED rates" if simulated else "rates")
    if plot:
        from rig.results.report import plots

        plots.save(plots.growth_rates([(files[0].name, curve)], fit, simulated), plot)
    _tell(curve, paris, fit, overloads, simulated, as_json)


def _material(
    curve: "Curve",
    fit: "LawFit | None",
    programme: "Programme",
    records: "list[Record]",
    path: Path | None,
    own_law: bool,
    files: list[Path],
    simulated: bool,
) -> list[tuple[float, float]]:
    """Fit Dmin to `records`, and write the material file if one is asked for. Returns the Dmin found."""
    if not (path or records):
        return []
    from rig.results.reduction.retardation import dmin_of
    from spectra.formats.writing import replacing
    from spectra.fracture.fitting import fit_retardation, fitted_material
    from spectra.materials import material_text

    base = programme.material
    if fit is None or base is None or curve.variable:
        raise InputError("a material and Dmin need a law fitted to rates of constant amplitude", files[0])
    origin = f"{'SIMULATED tests' if simulated else 'Tests'} in {', '.join(file.name for file in files)}."
    fitted = fitted_material(base, fit, origin)
    overloads = [
        x
        for record in records
        for x in dmin_of(record, fitted if own_law or not base.growth else base, curve)
    ]
    if records:
        line = fit_retardation([x[0] for x in overloads], [x[1] for x in overloads], base.retardation)
        curve.notes.append(f"Dmin = {line.d_intercept:.4f} - {line.d_slope:.5f} * per cent of overload.")
        fitted = fitted_material(base, fit, origin, line)
    if path:
        with replacing(path) as draft:
            draft.write_text(material_text(fitted), encoding="utf-8")
    return overloads


def _tell(
    curve: "Curve",
    paris: "LawFit | None",
    fit: "LawFit | None",
    overloads: list[tuple[float, float]],
    simulated: bool,
    as_json: bool,
) -> None:
    from rig.results.reduction.curve import law_text

    heading, *rows = curve.table()
    limit, per = curve.threshold(), curve.parts[0][1].per
    data: dict[str, Any] = {
        "rates": [dict(zip(heading, row, strict=True)) for row in rows],
        "paris": paris and asdict(paris),
        "fit": fit and asdict(fit),
        "threshold": limit and asdict(limit),
        "dmin": [{"overload_percent": percent, "dmin": least} for percent, least in overloads],
        "per": per,
        "simulated": simulated,
    }
    shown = [[row[7], *row[:4], row[9] or "valid"] for row in rows[:_SHOWN]]
    lines = [
        *["SIMULATED"] * simulated,
        table_text(["specimen", f"{per}s", "a, mm", "dK", f"mm/{per}", ""], shown),
    ]
    lines += [f"... and {len(rows) - _SHOWN:,} more: -o FILE.csv has them all"] * (len(rows) > _SHOWN)
    lines += [law_text(found) for found in (paris, fit if fit is not paris else None) if found]
    lines += (
        [f"threshold: dK = {limit.dk:.3g} MPa*sqrt(m) at 1e-7 mm/cycle, from {limit.points} rates"]
        if limit
        else []
    )
    lines += [f"overload of {percent:.0f} %: Dmin = {least:.4f}" for percent, least in overloads]
    tell(data, lines, [*curve.notes, *(fit.notes if fit else ())], as_json)
