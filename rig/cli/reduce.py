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
    from rig.results.reduction.files import Layout
    from rig.results.reduction.groups import Group
    from spectra.fracture.fitting import LawFit

Method = Annotated[
    Literal["secant", "polynomial"],
    typer.Option(help="How rates are found. The polynomial goes through seven readings."),
]
Surface = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FIRST LAST", help="Correct to these lengths, measured on the fracture surface."),
]
Column = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The column that holds this, by name or by number from 1."),
]
Range = tuple[float, float]
DkRange = Annotated[Range, typer.Option(help="Fit only these dK, in MPa*sqrt(m).")]
RateRange = Annotated[Range, typer.Option(help="Fit only these rates, in mm a cycle or flight.")]
CrackLengths = Annotated[
    list[str] | None,
    typer.Option(help="For a toughness: from the fracture surface. Give it once, or 3 times."),
]
_SHOWN = 60  # rows printed; all are in --json and -o


def surface_lengths(surface: tuple[str, str] | None) -> tuple[float, float] | None:
    from spectra.units import quantity

    return (quantity(surface[0], "length"), quantity(surface[1], "length")) if surface else None


def reduce(
    files: Annotated[
        list[Path], typer.Argument(help="Records, tables of cycles and crack, or force and COD.")
    ],
    plan: Annotated[
        Path | None, typer.Option(help="For a table: the plan with its specimen and its loads.")
    ] = None,
    method: Method = "secant",
    per: Annotated[
        Literal["cycle", "flight"],
        typer.Option(help="For a record: give the rates in mm a cycle, or a flight."),
    ] = "cycle",
    source: Annotated[
        str | None, typer.Option(help="Which readings of a record to use: cod, potential, gauge, optical.")
    ] = None,
    spacing: Annotated[
        str | None, typer.Option(help='Keep readings at least this far apart, such as "0.5 mm".')
    ] = None,
    surface: Surface = None,
    law: Annotated[
        Literal["paris", "forman", "shim-hwang-kim", "paper"] | None,
        typer.Option(help="Fit this law too. paper is another name for shim-hwang-kim."),
    ] = None,
    dk_range: DkRange = (0, math.inf),
    rate_range: RateRange = (0, math.inf),
    kc: Annotated[
        str | None, typer.Option(help="The toughness, if it is known and not to be fitted.")
    ] = None,
    dmin: Annotated[bool, typer.Option("--dmin", help="Fit Dmin against a record's overloads.")] = False,
    material: Annotated[Path | None, typer.Option(help="Write the fit as a material file.")] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write the rates: .csv or .xlsx.")
    ] = None,
    plot: Plot = None,
    toughness: Annotated[
        bool, typer.Option("--toughness", help="Find KQ from a curve of force and COD, following ASTM E399.")
    ] = False,
    crack_length: CrackLengths = None,
    precrack_kmax: Annotated[
        str | None, typer.Option(help="For --toughness, if the plan has no precrack: its last Kmax.")
    ] = None,
    cycles: Column = None,
    crack: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="The column of crack lengths. Give it 1, 2 or 4 times."),
    ] = None,
    specimen: Column = None,
    force: Column = None,
    cod: Column = None,
    cycles_scale: Annotated[
        float | None, typer.Option(help="Multiplies the cycles: 1000 for a column in thousands.")
    ] = None,
    force_unit: Annotated[
        str | None, typer.Option(help="The unit of force, if the table does not say.")
    ] = None,
    length_unit: Annotated[
        str | None, typer.Option(help="The unit of crack or COD, if the table does not say.")
    ] = None,
    start: Annotated[str | None, typer.Option(help="The length at cycle 0, if the table lacks it.")] = None,
    only: Annotated[
        str | None, typer.Option(help="These specimens: odd, even, or names with commas.")
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Turn crack readings into da/dN against dK, following ASTM E647, and fit growth laws; or find a toughness."""
    from rig.plan.loading import load_plan
    from rig.record.reader import Record
    from rig.results import tables
    from rig.results.audit.integrity import check_integrity
    from rig.results.reduction.curve import Curve, curve_in_flights, law_text
    from rig.results.reduction.files import Layout, legs_of_file
    from rig.results.reduction.groups import FitRange, effective_fit
    from rig.results.reduction.legs import legs_of_record
    from spectra.formats.writing import is_database
    from spectra.units import quantity

    check_outputs([*files, *filter(None, [plan])], plot, output, material)
    law = "paper" if law == "shim-hwang-kim" else law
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
    if toughness:
        if len(files) > 1 or output or material or law or dmin:
            raise InputError("--toughness takes one file, and none of -o, --material, --law and --dmin")
        lengths = [quantity(text, "length") for text in crack_length or (surface or ())[1:]]
        kmax = quantity(precrack_kmax, "intensity") if precrack_kmax else None
        _toughness(files[0], plan, layout, lengths, kmax, plot, as_json)
        return
    within = FitRange(dk_range, rate_range)
    curve, records = Curve(), [Record(file) for file in files if is_database(file)]
    for unused, cause in (
        (
            layout != Layout() and len(records) == len(files),
            "options for a table's columns do not apply to a record",
        ),
        ((dmin or source) and not records, "--dmin and --source need a record"),
        (kc and law in (None, "paris"), "--kc needs --law forman or --law shim-hwang-kim"),
        (crack_length or precrack_kmax, "--crack-length and --precrack-kmax need --toughness"),
        (not all(0 <= low < high for low, high in within), "a range goes from its lower end to its higher"),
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
            legs = legs_of_record(
                record, source, per == "flight", gap, surface_lengths(surface), curve.notes, True
            )
            curve.add(legs, record.programme, method)
        for file in (file for file in files if not is_database(file)):
            curve.add(
                legs_of_file(file, programme, layout, gap, surface_lengths(surface), per == "flight"),
                programme,
                method,
            )
        if not curve.parts:
            if any(stage.step.measures_toughness for stage in programme.stages):
                curve.notes.append("For its toughness, give --toughness.")
            raise InputError(f"too few readings for a rate: {' '.join(curve.notes)}", files[0])
        counted = {rates.per for _, rates in curve.parts}
        if "cycle" in counted and "flight" in (per, *counted):
            raise InputError(
                "rates a flight need --per flight for each record, and a column of flights in each table"
            )
        simulated = any(record.summary()["simulated"] for record in records)
        groups = curve.groups(within)
        own_law = (
            curve.fit(law, within, kc=kc and quantity(kc, "intensity")) if law and law != "paris" else None
        )
        fit, effective = (
            own_law or (groups[0].paris if len(groups) == 1 else None),
            effective_fit(groups, within),
        )
        if (material or dmin) and len(groups) > 1 and not own_law:
            raise InputError(
                "the Paris law holds for one R, and these tests have several: give --law forman or shim-hwang-kim"
            )
        overloads = _material(
            curve, fit, programme, records if dmin else [], material, law is not None, files, simulated
        )
        in_flights = curve_in_flights(
            records if per == "cycle" else [], source, gap, surface_lengths(surface), method
        )
    if output:
        tables.save(curve.table(effective is not None), output, "SIMULATED rates" if simulated else "rates")
    if plot:
        from rig.results.reduction.plot import rates_figure
        from rig.results.report.plots import save
        from spectra.fracture.reduction import joined

        save(
            rates_figure(joined([rates for _, rates in curve.parts]), groups, own_law, effective, simulated),
            plot,
        )
    data, lines, notes = _results(curve, groups)
    data |= {"fit": fit and asdict(fit), "effective": effective and asdict(effective), "flights": None}
    data |= {"dmin": [{"overload_percent": percent, "dmin": least} for percent, least in overloads]}
    lines += [law_text(own_law)] if own_law else []
    lines += [f"against effective dK, {law_text(effective)}"] if effective else []
    lines += [f"overload of {percent:.0f} %: Dmin = {least:.4f}" for percent, least in overloads]
    if in_flights.parts:
        data["flights"], more, _ = _results(in_flights, in_flights.groups(FitRange(dk_range)))
        lines += ["", *more]
    lines = ["SIMULATED", *lines] if simulated else lines
    tell(data | {"simulated": simulated}, lines, [*notes, *(own_law.notes if own_law else ())], as_json)


def _toughness(
    file: Path,
    plan: Path | None,
    layout: "Layout",
    lengths: list[float],
    precrack_kmax: float | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    from rig.plan.loading import load_plan
    from rig.record.reader import Record
    from rig.results.audit.integrity import check_integrity
    from rig.results.reduction.files import Layout
    from rig.results.reduction.toughness import (
        recorded_toughness,
        toughness_json,
        toughness_of,
        toughness_text,
    )
    from spectra.formats.writing import is_database
    from spectra.fracture.files import read_curve
    from spectra.life.studies import blaming

    programme, simulated, notes = load_plan(plan) if plan else None, False, []
    if is_database(file):
        if layout != Layout():
            raise InputError("options for a table's columns do not apply to a record")
        record = Record(file)
        simulated, notes = record.summary()["simulated"], check_integrity(file).faults
        with blaming(file):
            curve, found = recorded_toughness(record, lengths, precrack_kmax, programme)
    elif programme is None:
        raise InputError("--toughness on a table needs --plan, for the specimen and its material")
    else:
        curve = read_curve(file, layout.force, layout.cod, layout.force_unit, layout.decimal, layout.sheet)
        with blaming(file):
            found = toughness_of(curve, programme, lengths, precrack_kmax)
        if not lengths:
            notes.append("The crack length is the plan's. Give --crack-length from the fracture surface.")
    if plot:
        from rig.results.reduction.plot import toughness_figure
        from rig.results.report.plots import save

        save(toughness_figure(curve.force, curve.cod, found, simulated), plot)
    lines = ["SIMULATED", *toughness_text(found)] if simulated else toughness_text(found)
    data = {"toughness": toughness_json(found), "simulated": simulated}
    tell(data, lines, [*curve.notes, *found.notes, *notes], as_json)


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


def _results(curve: "Curve", groups: "list[Group]") -> tuple[dict[str, Any], list[str], list[str]]:
    """The rates and each group's fits: as JSON, as text, and their notes."""
    from rig.results.reduction.curve import law_text

    heading, *rows = curve.table(effective=True)
    per, found = curve.parts[0][1].per, [group.as_json() for group in groups]
    data: dict[str, Any] = {"rates": [dict(zip(heading, row, strict=True)) for row in rows], "groups": found}
    data |= {key: found[0][key] if len(found) == 1 else None for key in ("paris", "threshold")}
    shown = [[row[7], *row[:4], row[9] or "valid"] for row in rows[:_SHOWN]]
    lines = [table_text(["specimen", f"{per}s", "a, mm", "dK", f"mm/{per}", ""], shown)]
    if len(rows) > _SHOWN:
        lines.append(f"... and {len(rows) - _SHOWN:,} more: -o FILE.csv has them all")
    notes = list(curve.notes) if groups else [*curve.notes, "There is no Paris fit: no rate is valid."]
    for group in groups:
        name = f"{group.name}, " if len(groups) > 1 else ""
        notes += [f"{group.name}: {note}" if name else note for note in group.notes]
        if group.paris:
            lines.append(name + law_text(group.paris))
        if limit := group.threshold:
            basis = f"{'extrapolated ' if limit.extrapolated else ''}from {limit.points} rates"
            lines.append(f"{name}threshold: dK = {limit.dk:.3g} MPa*sqrt(m) at 1e-7 mm/cycle, {basis}")
    return data | {"per": per}, lines, notes
