"""The figures of `rig reduce`: growth rates by load ratio, and the curve of a toughness test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from rig.results.reduction.groups import Group
from spectra.fracture.fitting import LawFit
from spectra.fracture.reduction import Rates, joined
from spectra.fracture.toughness import SECANT, Toughness, upright
from spectra.sequence import Floats

_MARKERS = "os^Dv<>"


def _figure(simulated: bool, columns: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.6 if columns == 1 else 10, 4.8), layout="constrained")
    panels = figure.subplots(1, columns, sharey=True, squeeze=False)[0]
    for axes in panels:
        axes.grid(alpha=0.3, which="both", linewidth=0.5)
    if simulated:
        figure.suptitle("SIMULATED", color="#b3261e", fontsize=9, x=0.99, ha="right", weight="bold")
    return figure, panels


def rates_figure(
    every: Rates, groups: Sequence[Group], law: LawFit | None, effective: LawFit | None, simulated: bool
) -> Figure:
    """`every` rate, each group with its Paris line or `law`, and beside them the rates against effective dK."""
    figure, panels = _figure(simulated, 2 if effective else 1)
    left, right = panels[0], panels[-1]
    fitted = np.concatenate([[], *(rates.rate[rates.valid] for group in groups for rates in group.rates)])
    if (others := ~np.isin(every.rate, fitted) & (every.rate > 0)).any():
        left.loglog(
            every.dk[others], every.rate[others], "o", ms=4, color="0.5", mfc="none", label="not fitted"
        )
    for number, group in enumerate(groups):
        own, colour = joined(group.rates), f"C{number}"
        own = own.take(own.valid)
        style = {
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": 4,
            "linestyle": "",
            "color": colour,
        }
        fit = law or group.paris
        left.loglog(own.dk, own.rate, label=group.name + (f", m = {fit.m:.2f}" if fit else ""), **style)
        if fit:
            line = own.take(np.argsort(own.dk))
            line = line.take((line.dk >= fit.dk_range[0]) & (line.dk <= fit.dk_range[1]))
            left.loglog(line.dk, fit.rate(line.dk, line.ratio), "k", linewidth=0.9)
        if group.threshold:
            left.plot(
                group.threshold.dk,
                1e-7,
                "*",
                color=colour,
                mec="k",
                ms=10,
                label=f"threshold {group.threshold.dk:.3g} MPa√m",
            )
        if effective and own.dk_eff is not None:
            right.loglog(own.dk_eff, own.rate, **style)
    left.set(xlabel="ΔK (MPa√m)", ylabel=f"da/d{'N' if every.per == 'cycle' else 'F'} (mm/{every.per})")
    if effective:
        dk = np.array(effective.dk_range)
        right.loglog(dk, effective.rate(dk), "k", linewidth=0.9, label=f"all ratios, m = {effective.m:.2f}")
        right.set(xlabel="Effective ΔK (MPa√m)")
    for axes in panels:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=8)
    return figure


def toughness_figure(force: Floats, cod: Floats, found: Toughness, simulated: bool) -> Figure:
    """Force in kN against COD in mm, with the initial slope, the secant, PQ and Pmax."""
    figure, (axes,) = _figure(simulated)
    axes.plot(upright(cod), upright(force), "k", linewidth=1)
    line = np.array([0, 1.1 * found.pmax_kN])
    axes.plot(found.origin + found.compliance * line, line, "C0", linewidth=0.8, label="initial slope")
    axes.plot(
        found.origin + found.compliance * line / SECANT, line, "C0--", linewidth=0.8, label="95 % secant"
    )
    axes.axhline(
        found.pq_kN, color="C3", linewidth=0.8, label=f"PQ = {found.pq_kN:.4g} kN, type {found.curve_type}"
    )
    axes.axhline(
        found.pmax_kN, color="0.5", linewidth=0.8, linestyle=":", label=f"Pmax = {found.pmax_kN:.4g} kN"
    )
    axes.set(xlabel="COD (mm)", ylabel="Force (kN)", ylim=(0, 1.15 * found.pmax_kN))
    axes.set_xlim(right=min(axes.get_xlim()[1], found.origin + 4 * found.compliance * found.pmax_kN))
    axes.legend(fontsize=8, loc="lower right")
    return figure
