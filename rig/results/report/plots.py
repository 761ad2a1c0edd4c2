"""The report's figures."""

import base64
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FormatStrFormatter, LogLocator, NullFormatter

from rig.plan.points import Mark
from rig.record.reader import Record
from rig.results.forecast import forecast_of
from rig.results.reduction.curve import Curve
from spectra.formats.writing import replacing
from spectra.fracture.fitting import LawFit

_DOTS = 1500  # of one record, in a figure
_BINS = 400
_MARKERS = "os^Dv<>"


class Envelope(NamedTuple):
    """The first channel over the test, in bins of points."""

    cycles: Any
    lowest: Any
    highest: Any
    error: Any  # the largest, kN


def _figure(simulated: bool, height: float = 4.0, rows: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.6, height), layout="constrained")
    axes = figure.subplots(rows, **options)
    for each in np.atleast_1d(axes):
        each.grid(alpha=0.3, which="both", linewidth=0.5)
    if simulated:
        figure.suptitle("SIMULATED", color="#b3261e", fontsize=9, x=0.99, ha="right", weight="bold")
    return figure, axes


def _plain(text: str) -> str:
    """A user's words are not mathematics, and a legend hides those that start with an underscore."""
    return " " + text.replace("$", r"\$")


def crack_lengths(records: list[Record], simulated: bool) -> Figure:
    figure, axes = _figure(simulated)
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


def growth_rates(curves: list[tuple[str, Curve]], fit: LawFit | None, simulated: bool) -> Figure:
    figure, axes = _figure(simulated, 4.8)
    per = "cycle"
    for i, (name, curve) in enumerate(curves):
        parts = [rates for _, rates in curve.parts]
        dk, rate, valid = (
            np.concatenate([getattr(r, key) for r in parts]) for key in ("dk", "rate", "valid")
        )
        style, per = (
            {"marker": _MARKERS[i % len(_MARKERS)], "markersize": 4, "linestyle": "", "color": f"C{i}"},
            parts[0].per,
        )
        axes.loglog(dk[valid], rate[valid], label=_plain(name), **style)
        if (flagged := ~valid & (rate > 0)).any():
            axes.loglog(
                dk[flagged], rate[flagged], markerfacecolor="none", label=_plain(f"{name}, flagged"), **style
            )
    if fit:
        ratio = float(np.median(np.concatenate([rates.ratio for _, c in curves for _, rates in c.parts])))
        dk = np.geomspace(*fit.dk_range, 100)
        axes.loglog(
            dk, fit.rate(dk, ratio), "k", linewidth=0.9, label=f" {fit.law.capitalize()} fit, m = {fit.m:.2f}"
        )
    axes.set(xlabel="ΔK (MPa√m)", ylabel=f"da/dN (mm/{per})")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(fontsize=8)
    return figure


def envelope(record: Record) -> Envelope:
    width, parts = record.summary()["points"] // _BINS + 2, []
    for _, cycles, rows in record.points():
        starts, target = np.arange(0, len(rows), width), rows["target"][:, 0]
        count = (cycles + np.cumsum(rows["marks"] & Mark.CYCLE != 0))[starts]
        error = np.fmax.reduceat(np.abs(rows["achieved"][:, 0] - target), starts)
        parts.append([count, np.minimum.reduceat(target, starts), np.maximum.reduceat(target, starts), error])
    return Envelope(*np.concatenate(parts, axis=1))


def loading(found: Envelope, cycles: int, full_range: float, simulated: bool) -> Figure:
    figure, (above, below) = _figure(simulated, 3.6, 2, sharex=True, height_ratios=[2, 1])
    edges = np.append(found.cycles, cycles)
    above.stairs(
        found.highest,
        edges,
        baseline=found.lowest,
        fill=True,
        edgecolor="C0",
        facecolor="#c6dbef",
        linewidth=0.8,
    )
    above.use_sticky_edges = False
    above.set(ylabel="Target force (kN)")
    below.stairs(100 * found.error / full_range, edges, color="C3", baseline=None)
    below.set(xlabel="Cycles N", ylabel="Peak error (%)", ylim=(0, None))
    below.xaxis.set_major_formatter(EngFormatter())
    return figure


def embedded(figure: Figure) -> str:
    """As an image's address, which keeps the figure's own ids and styles out of the page."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)
