"""The report's figures."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from drivers.messages import Rows
from drivers.signals import UNITS
from rig.plan.programme import Programme
from rig.record.reader import Record
from rig.results.forecast import forecast_of
from rig.results.report.units import Units
from spectra.formats.writing import replacing

_DOTS = 1500  # of one record, in a figure


def new_figure(
    simulated: bool, height: float = 4.0, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    """As wide as the page, with its axes. `height` is in inches."""
    figure = Figure(figsize=(7.6, height), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for each in np.atleast_1d(axes):
        each.grid(alpha=0.3, which="both", linewidth=0.5)
    if simulated:
        figure.suptitle("SIMULATED", color="#b3261e", fontsize=9, x=0.99, ha="right", weight="bold")
    return figure, axes


def axis_of(name: str, quantity: str, own_unit: str = "") -> tuple[str, float]:
    """The label for a signal or a level, and what its values are multiplied by. Strain is shown in per cent."""
    unit = "%" if quantity == "strain" else UNITS.get(quantity, own_unit)
    return f"{name} ({unit})" if unit else name, 100.0 if quantity == "strain" else 1.0


def _plain(text: str) -> str:
    """A user's words are not mathematics, and a legend hides those that start with an underscore."""
    return " " + text.replace("$", r"\$")


def crack_lengths(records: list[Record], simulated: bool) -> Figure:
    figure, axes = new_figure(simulated, 3.4)
    for i, record in enumerate(records):
        colour, plan = f"C{i}", record.programme.plan
        rows = record.query(
            "select cycles, crack_mm, source from cracks where crack_mm is not null order by cycles"
        )
        for source in dict.fromkeys(row["source"] for row in rows):
            own = [(row["cycles"], row["crack_mm"]) for row in rows if row["source"] == source]
            shown = np.array([*own[:: len(own) // _DOTS + 1], own[-1]]).T
            style = (
                {"linewidth": 1.6}
                if source == plan.crack_source != "optical"
                else {"marker": "x", "linestyle": ""}
            )
            axes.plot(*shown, color=colour, label=_plain(f"{plan.specimen.id}, {source}"), **style)
        events = record.steps_begun(lambda step: step.is_overload)
        if 0 < len(events) <= 50:
            places = [(event["cycles"], event["data"]["crack_mm"]) for event in events]
            axes.plot(*np.array(places).T, "v", color=colour, label=None if i else " overload")
        model, band = record.fact("model") or {}, forecast_of(record)
        if "curve" in model and band:
            axes.plot(
                *np.array(model["curve"]).T,
                "--",
                color=colour if i else "0.4",
                linewidth=0.9,
                label=None if i else " the plan's model",
            )
            if record.summary()["state"] != "finished":
                spread = [[band.median - band.low], [band.high - band.median]]
                label = _plain(f"{plan.specimen.id}, forecast end, 5 to 95 %")
                axes.errorbar(
                    band.median,
                    model["curve"][-1][1],
                    xerr=spread,
                    fmt="o",
                    capsize=4,
                    color=colour,
                    label=label,
                )
    axes.set(xlabel="Cycles N", ylabel="Crack length a (mm)")
    axes.xaxis.set_major_formatter(EngFormatter())
    if axes.lines:
        axes.legend(fontsize=8)
    return figure


def timed_history(rows: Rows, programme: Programme, simulated: bool) -> Figure:
    """Each actuator's targets and what it achieved, against time."""
    figure, panels = new_figure(
        simulated, min(0.9 + 1.4 * programme.channels, 10), programme.channels, sharex=True
    )
    times, planned = (
        (clock - clock[0]) / 1e6 for clock in (rows["clock"], np.cumsum(rows["planned"], dtype=float))
    )
    for i, axes in enumerate(np.atleast_1d(panels)):
        label, scale = axis_of(
            programme.channel_names[i] if programme.plan.channel else "Level", programme.modes[i]
        )
        axes.plot(planned, scale * rows["target"][:, i], "0.4", linewidth=0.8, label="planned")
        axes.plot(times, scale * rows["achieved"][:, i], "o", markersize=2.5, label="achieved")
        axes.set_ylabel(label)
    axes.set_xlabel("Time (s)")
    np.atleast_1d(panels)[0].legend(fontsize=8, ncols=2)
    return figure


def embedded(figure: Figure, units: Units) -> str:
    """As an image's address, which keeps the figure's own ids and styles out of the page."""
    units.convert(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)
