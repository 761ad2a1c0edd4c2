"""`rig report`."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from rig.cli.output import Json, compile_notice, result
from rig.cli.reduce import CrackLengths, DkRange, Method, RateRange, Surface, surface_lengths
from rig.cli.telling import check_outputs, records_in
from spectra.errors import InputError


def report(
    records: Annotated[
        list[Path], typer.Argument(help="Records, or folders of them. Several make one report.")
    ],
    output: Annotated[Path, typer.Option("-o", "--output", help="One HTML file, complete in itself.")],
    details: Annotated[
        Path | None, typer.Option(help="A TOML file with the lab, its logo, the job and the instruments.")
    ] = None,
    number: Annotated[str | None, typer.Option(help="The report's number.")] = None,
    customer: Annotated[str | None, typer.Option(help="The customer's name and address.")] = None,
    units: Annotated[
        Literal["si", "inch-pound"], typer.Option(help="The units of the results and the figures.")
    ] = "si",
    method: Method = "secant",
    surface: Surface = None,
    dk_range: DkRange = (0, math.inf),
    rate_range: RateRange = (0, math.inf),
    crack_length: CrackLengths = None,
    as_json: Json = False,
) -> None:
    """Write the test report."""
    from rig.results.reduction.groups import FitRange
    from rig.results.report.choices import Choices
    from rig.results.report.details import Details, load_details
    from rig.results.report.page import write_report
    from rig.results.report.units import Units
    from spectra.units import quantity

    records, within = records_in(records), FitRange(dk_range, rate_range)
    check_outputs([*records, *filter(None, [details])], None, output)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report's name must end in .html", output)
    if (surface or crack_length) and len(records) > 1:
        raise InputError(
            f"--{'surface' if surface else 'crack-length'} is of one specimen, so give one record"
        )
    if not all(0 <= low < high for low, high in within):
        raise InputError("a range goes from its lower end to its higher")
    given = {key: text for key, text in (("number", number), ("customer", customer)) if text is not None}
    job = (load_details(details) if details else Details()).model_copy(update=given)
    lengths = tuple(quantity(text, "length") for text in crack_length or ())
    with compile_notice():
        verdict = write_report(
            records, output, job, Choices(method, surface_lengths(surface), within, lengths, Units(units))
        )
    data = {"report": str(output), "ok": verdict != "failed", "verdict": verdict}
    result(data, f"{output}\nverdict: {verdict}", as_json)
