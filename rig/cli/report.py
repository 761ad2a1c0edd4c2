"""`rig report`."""

from pathlib import Path
from typing import Annotated

import typer

from rig.cli.output import Json, compile_notice, result
from rig.cli.reduce import Method, Surface, surface_lengths
from rig.cli.telling import check_outputs
from spectra.errors import InputError


def report(
    records: Annotated[list[Path], typer.Argument(help="Several are laid over each other.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="One HTML file, complete in itself.")],
    method: Method = "secant",
    surface: Surface = None,
    as_json: Json = False,
) -> None:
    """Write the test report."""
    from rig.results.report.page import write_report

    check_outputs(records, None, output)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report's name must end in .html", output)
    if surface and len(records) > 1:
        raise InputError("--surface is of one specimen, so give one record")
    with compile_notice():
        whole = write_report(records, output, method, surface_lengths(surface))
    result({"report": str(output), "ok": whole}, f"{output}" + "\nit shows faults" * (not whole), as_json)
