"""`rig export` and `rig verify`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from rig.cli.output import Json, Status, compile_notice, result, say
from rig.service.wording import duration_text
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.results.audit.verdict import Verdict

Tables = Literal["points", "cycles", "cracks", "events", "rates", "markers", "moves", "gauges"]


def export(
    record: Annotated[Path, typer.Argument(metavar="RECORD|PLAN", help="A record, or a plan file.")],
    table: Annotated[Tables | None, typer.Argument(help="Which table of the record to write.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv or .xlsx file. [default: CSV on standard output]"),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="For cracks: also readings set aside, and those of other sources.")
    ] = False,
    rate: Annotated[float | None, typer.Option(min=1, help="Samples a second, in a drive file.")] = None,
) -> None:
    """Write a record's table; or a whole plan as an MTS profile (-o X.blk) or drive file (-o X.drv)."""
    if record.suffix.lower() == ".toml":
        if table or output is None:
            raise InputError(
                "a plan is exported whole: give -o NAME.blk or -o NAME.drv, and no table", record
            )
        from rig.plan.loading import load_plan
        from rig.results.handover import export_plan

        with compile_notice():
            say("\n".join(f"note: {note}" for note in export_plan(load_plan(record), output, rate)))
        return
    if table is None:
        raise InputError(f"name the table to export: {', '.join(get_args(Tables))}")
    from rig.record.reader import Record
    from rig.results import cycles, export, markers, points, tables

    source = Record(record)
    if simulated := source.summary()["simulated"]:
        say("SIMULATED: this record is of a simulated rig.")
    if table == "cracks":
        rows = export.cracks(source, everything)
    elif table == "rates":
        from rig.results.reduction.curve import curve_of

        curve = curve_of(source)
        for note in dict.fromkeys(curve.notes):
            say(f"note: {note}")
        rows = curve.table()
    else:
        module = {"markers": markers, "points": points, "cycles": cycles}.get(table, export)
        rows = getattr(module, table)(source)
    if output and (table != "points" or tables.is_workbook(output)):
        tables.save(rows, output, f"{'SIMULATED ' * simulated}{table}")
    elif output:
        from spectra.formats.writing import replacing

        with replacing(output) as draft, draft.open("wb") as out:
            points.write_points(source, out)
    else:
        try:
            if table == "points":
                points.write_points(source, sys.stdout.buffer)
            else:
                tables.write_csv(rows, sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:  # such as `| head`: the reader has all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def verify(
    record: Annotated[
        Path, typer.Argument(metavar="RECORD|DATA", help="A record, or another controller's data.")
    ],
    plan: Annotated[
        Path | None, typer.Option(help="Audit another controller's data against this plan.")
    ] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(help="The data's column of force, by name or number. For each actuator: NAME=COLUMN."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The unit of that column, if the file does not say.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The data's decimal mark.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The data's sheet, or MTS acquisition.")] = None,
    as_json: Json = False,
) -> None:
    """Check that a record is unaltered, and that the specimen got the planned loads."""
    with compile_notice():
        if plan is None:
            from rig.results.audit import verdict
            from spectra.formats.writing import SUFFIXES, is_database

            if record.suffix.lower() in (
                *SUFFIXES,
                ".dat",
                ".toml",
                ".mat",
                ".uff",
                ".mf4",
            ) and not is_database(record):
                raise InputError("is not a record. To audit another controller's data, give --plan", record)
            found = verdict.verify(record)
        else:
            from rig.plan.loading import load_plan
            from rig.results.audit.foreign import audit_data

            found, notes = audit_data(record, load_plan(plan), channel or (), unit, decimal, sheet)
            for note in notes:
                say(f"note: {note}")
    result(found.as_json(), verdict_text(found), as_json)
    raise typer.Exit(Status.DONE if found.ok else Status.FAULT)


def verdict_text(verdict: "Verdict") -> str:
    from rig.results.audit.verdict import LONG_STOP_SECONDS

    lines = [f"{'SIMULATED  ' * verdict.simulated}{verdict.verdict}"]
    lines += [f"fault: {fault}" for fault in verdict.faults]
    lines += [f"missing evidence: {gap}" for gap in verdict.gaps]
    counts = f"{verdict.missing:,} missing, {verdict.repeated:,} repeated, {verdict.uncertain:,} uncertain"
    lines.append(f"{verdict.points:,} points: {counts}")
    if loads := verdict.loads:
        errors = f"mean {loads.mean_error_percent:.3f} %, largest {loads.max_error_percent:.3f} %"
        lines.append(
            f"peak error, of the range: {errors}"
            + f" at point {loads.max_error_point}" * bool(loads.max_error_percent)
        )
        lines.append(
            f"rainflow: {loads.delivered_cycles:,.1f} cycles delivered, {loads.planned_cycles:,.1f} planned"
        )
        lines += [f"damage, delivered over planned: {loads.damage_ratio:.4f}"] if loads.damage_ratio else []
    for stop in verdict.interruptions:
        length = "" if stop.seconds is None else f" for {duration_text(stop.seconds)}"
        length += " (over ten minutes)" if (stop.seconds or 0) > LONG_STOP_SECONDS else ""
        doubt = (
            f"; {stop.uncertain:,} points uncertain, up to {stop.largest_kN:.4g} kN ({stop.decision})"
            if stop.uncertain
            else ""
        )
        lines.append(f"interrupted at point {stop.point}{length}: {stop.cause}{doubt}")
    if verdict.hash:
        lines.append(f"{'final hash' if verdict.sealed else 'hash so far'}: {verdict.hash}")
    return "\n".join(lines)
