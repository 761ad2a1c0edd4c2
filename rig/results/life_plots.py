"""S-N, strain-life and cyclic curves, for `rig life fit` and the report."""

from typing import Any

import numpy as np
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from spectra.life.coupons import Series
from spectra.life.series_fit import RatioFit
from spectra.life.strain_fit import StrainFit


def plain(text: str) -> str:
    """A user's words, not to be read as mathematics."""
    return text.replace("$", r"\$")


def draw_life_curves(
    axes: Any, series: Series, groups: list[RatioFit], survival: float, confidence: float
) -> None:
    """Each ratio's coupons and lines. A lone curve has its bands too."""
    lives = [each.life for each in series.coupons.results]
    for number, group in enumerate(groups):
        colour, alone = f"C{number}", len(groups) == 1
        level, life, run_out = np.array(group.results, dtype=float).T
        name = "failure" if group.ratio is None else f"R = {group.ratio:g}"
        label = name if alone or group.curve or group.limit else None
        axes.loglog(
            life[run_out == 0], level[run_out == 0], "o", color=colour, mec="k", label=label, zorder=3
        )
        axes.plot(life[run_out > 0], level[run_out > 0], ">", color=colour, mfc="none", zorder=3)
        levels = np.geomspace(level.min() / 1.03, level.max() * 1.03, 60)
        if curve := group.curve:
            axes.plot(curve.life(levels), levels, colour, label="median" if alone else None)
            design = f"{100 * survival:g} % survive, at {100 * confidence:g} % confidence"
            axes.plot(
                curve.design_life(levels, survival, confidence),
                levels,
                ":",
                color=colour,
                label=None if number else design,
            )
        if curve and alone:
            for band, what, alpha in (
                (curve.prediction_band, "one coupon", 0.12),
                (curve.confidence_band, "the line", 0.3),
            ):
                style = {"color": colour, "alpha": alpha, "lw": 0, "label": f"{100 * confidence:g} %, {what}"}
                axes.fill_betweenx(levels, *band(levels, confidence), **style)
        if group.limit:
            corner = [
                (group.knee or min(life), group.limit.level),
                (3 * max(*lives, group.knee or 0), group.limit.level),
            ]
            if group.finite:
                corner.insert(0, (float(group.finite.life(levels[-1])), levels[-1]))
            what = "finite life and fatigue limit" if group.finite else "fatigue limit"
            axes.plot(
                *zip(*corner, strict=True),
                "--",
                color="k" if alone else colour,
                lw=1,
                label=what if alone else None,
            )
    if any(each.run_out for each in series.coupons.results):
        axes.plot([], [], "k>", mfc="none", label="run-out")
    coupons = series.coupons
    axes.set(xlabel=plain(coupons.measure), xlim=(min(lives) / 10, max(lives) * 10))
    axes.set(ylabel=plain(f"{coupons.level} ({coupons.unit})" if coupons.unit else coupons.level))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend()


def draw_strain_life(axes: Any, fit: StrainFit) -> None:
    """Total, elastic and plastic strain against reversals."""
    law = fit.constants
    reversals = np.array([2 * each.life for each in fit.results])
    span = np.geomspace(reversals.min() / 3, reversals.max() * 3, 80)
    elastic, plastic = law.strength / fit.modulus * span**law.b, law.ductility * span**law.c
    total, yielded = np.array(
        [(each.strain_amplitude, each.plastic_amplitude) for each in fit.results], float
    ).T
    broke = np.array([not each.run_out for each in fit.results])
    for name, line, points, colour in (
        ("total", elastic + plastic, total, "k"),
        ("elastic", elastic, total - yielded, "C0"),
        ("plastic", plastic, np.where(yielded > 0, yielded, np.nan), "C1"),
    ):
        axes.loglog(span, 100 * line, colour, label=name)
        axes.plot(reversals[broke], 100 * points[broke], "o", color=colour)
        axes.plot(reversals[~broke], 100 * points[~broke], ">", color=colour, mfc="none")
    axes.set(xlabel="Reversals, 2N", ylabel="Strain amplitude (%)", ylim=(0.005, None))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.legend()


def draw_cyclic_curve(axes: Any, fit: StrainFit) -> None:
    """The tips of the loops at half life, and the curve through them."""
    law = fit.constants
    strain, stress = np.array([each[:2] for each in fit.results], float).T
    line = np.linspace(0, 1.03 * stress.max(), 200)
    axes.plot(
        100 * (line / fit.modulus + (line / law.cyclic_strength) ** (1 / law.cyclic_exponent)), line, "k"
    )
    axes.plot(100 * strain, stress, "ko")
    axes.set(
        xlabel="Strain amplitude (%)",
        ylabel="Stress amplitude (MPa)",
        xlim=(0, 115 * strain.max()),
        ylim=(0, None),
    )
