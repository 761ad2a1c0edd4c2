"""The plots of the life commands."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rig.results.life_plots import draw_cyclic_curve, draw_life_curves, draw_strain_life, plain
from spectra.formats.writing import replacing
from spectra.life.coupons import Series
from spectra.life.curve import amplitude_at
from spectra.life.flaws import FlawGrowth
from spectra.life.hotspots import HotSpots
from spectra.life.laminate import Response
from spectra.life.nodes import Nodes
from spectra.life.series_fit import RatioFit
from spectra.life.strain_fit import StrainFit
from spectra.life.stress import Damage
from spectra.materials import Material, StressLife
from spectra.sequence import Floats, Integers


@contextmanager
def page(path: Path, title: str, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
    """Axes to draw on, which are saved afterwards."""
    with rc_context({"axes.grid": True, "grid.alpha": 0.3, "axes.axisbelow": True}):
        figure = Figure(figsize=(10, max(4.8, 1.9 * rows + 2)), layout="constrained")
        figure.suptitle(title, parse_math=False)
        yield figure.subplots(rows, columns, squeeze=False, **options).ravel()
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=130)


def _shares(axes: Any, damage: Damage) -> None:
    share = 100 * damage.by_block / (damage.per_pass or 1.0)
    axes.hist(damage.amplitude, 30, range=(0, 1.02 * damage.amplitude.max()), weights=share)
    axes.set(xlabel="Local stress amplitude (MPa)", ylabel="Share of the damage (%)")


def damage(path: Path, title: str, count: Floats, found: Damage, curve: StressLife) -> None:
    """The S-N curve over the spectrum of one life, and where the damage comes from."""
    with page(path, title, columns=2) as (left, right):
        passes = found.life.passes if found.per_pass else 1.0
        order = np.argsort(-found.amplitude)
        exceeded = np.cumsum(count[order]) * passes
        lives = np.geomspace(1e3, max(1e9, exceeded[-1]), 200)
        left.semilogx(lives, amplitude_at(curve, lives), "k", label=f"S-N curve, R = {curve.ratio:g}")
        label = f"Exceedances in one {'life' if found.per_pass else 'pass'}, means not corrected"
        amplitudes = found.amplitude[order]
        left.step(np.append(exceeded[0] / 10, exceeded), np.append(amplitudes[0], amplitudes), label=label)
        left.set(xlabel="Cycles", ylabel="Stress amplitude (MPa)", ylim=(0, None))
        left.legend()
        _shares(right, found)


def loops(path: Path, title: str, material: Material, found: Damage) -> None:
    """The most damaging loops, and where the damage comes from."""
    law = material.strain_life
    assert law is not None
    with page(path, title, columns=2) as (left, right):
        kinds, index = np.unique(np.round([found.amplitude, found.mean], 1), axis=1, return_inverse=True)
        shares = np.bincount(index.ravel(), found.by_block) / (found.per_pass or 1.0)
        for kind in np.argsort(-shares)[:5]:
            amplitude, mean = kinds[:, kind]
            half = np.linspace(0, amplitude, 50)
            branch = 200 * (
                half / material.modulus + (half / law.cyclic_strength) ** (1 / law.cyclic_exponent)
            )
            strain, stress = branch - branch[-1] / 2, 2 * half - amplitude
            left.plot([*strain, *-strain], mean + np.append(stress, -stress), label=f"{shares[kind]:.1%}")
        left.set(xlabel="Strain about the loop's middle (%)", ylabel="Stress at the notch (MPa)")
        left.legend(title="Share of the damage")
        _shares(right, found)


def growth(path: Path, title: str, runs: Mapping[str, FlawGrowth]) -> None:
    """Crack length against cycles, for each order and percentile."""
    with page(path, title) as (axes,):
        (_, main), *others = runs.items()
        axes.plot(main.cycles, main.length, "k", linewidth=2, label="length, as given", zorder=3)
        if main.depth.any():
            axes.plot(main.cycles, main.depth, "k:", label="depth, as given")
        if main.net_yield:
            axes.plot(
                main.net_yield[1].cycles, main.net_yield[0], "rx", label="the net section yields", zorder=4
            )
        for name, run in others:
            axes.plot(run.cycles, run.length, "--" if name.endswith("%") else "-", linewidth=1, label=name)
        axes.set(xlabel="Cycles", ylabel="Crack (mm)", xlim=(0, None), ylim=(0, None))
        axes.xaxis.set_major_formatter(EngFormatter())
        axes.legend()


def laminates(path: Path, title: str, stations: Sequence[Mapping[str, Any]], worst: Response) -> None:
    """How much of its strength each station uses, and the stresses through the worst."""
    with page(path, title, columns=2) as (left, right):
        names = [plain(f"{station['laminate']}, {station['station']}") for station in stations]
        left.barh(range(len(names)), [1 / station["ratio"] for station in stations], tick_label=names)
        left.axvline(1, color="C3")
        left.invert_yaxis()
        left.set(xlabel="Design load over first-ply failure (1 / R)")
        heights, stresses = [face.z for face in worst.faces], np.array([face.stress for face in worst.faces])
        for values, name in zip(stresses.T, ("along the fibres", "across them", "shear"), strict=True):
            right.plot(values, heights, label=name)
        right.set(xlabel="Stress at the worst station (MPa)", ylabel="z (mm)")
        right.legend()


def hot_spots(path: Path, title: str, nodes: Nodes, spots: HotSpots, history: Floats) -> None:
    """A map of the damage, or else its ranking, over the worst node's stress."""
    order = spots.ranking[::-1]
    most = spots.damage.max() or 1.0
    level = np.log10(np.maximum(spots.damage[order], most * 1e-8))
    with page(path, title, rows=2) as (top, bottom):
        if nodes.coordinates is None:
            top.plot(np.arange(len(order), 0, -1), level)
            top.set(xlabel="Rank", ylabel="log10 damage", xscale="log")
        else:
            widest = np.sort(np.argsort(np.ptp(nodes.coordinates, axis=0))[1:])
            x, y = nodes.coordinates[order][:, widest].T
            dots = top.scatter(
                x, y, c=level, s=np.clip(8000 / len(order), 2, 40), cmap="YlOrRd", rasterized=True
            )
            top.plot(x[-1], y[-1], "ko", markersize=12, markerfacecolor="none")
            top.figure.colorbar(dots, ax=top, label="log10 damage")
            top.set(xlabel="xyz"[widest[0]], ylabel="xyz"[widest[1]])
        bottom.plot(history, linewidth=0.7)
        bottom.set(xlabel="Step", ylabel=plain(f"von Mises at node {nodes.names[order[-1]]} (MPa)"))


def channels(path: Path, title: str, names: Sequence[str], values: Floats, kept: Integers) -> None:
    """The first eight channels, with the steps that the reduction keeps."""
    with page(path, title, rows=min(len(names), 8), sharex=True) as rows:
        for axes, name, channel in zip(rows, names, values.T, strict=False):
            axes.plot(channel, color="0.6", linewidth=0.7, label="measured")
            axes.plot(kept, channel[kept], ".", markersize=2, label="kept", rasterized=True)
            axes.set(ylabel=plain(name))
        rows[0].legend(loc="upper right")
        rows[-1].set(xlabel="Step")


def fitted_curves(
    path: Path,
    title: str,
    series: Series,
    groups: list[RatioFit],
    strain: StrainFit | None,
    shares: tuple[float, float],
) -> None:
    """The S-N curves; or for strain-controlled tests, the strain-life and the cyclic curve."""
    with page(
        path, f"SIMULATED: {title}" if series.simulated else title, columns=2 if strain else 1
    ) as panels:
        if strain:
            draw_strain_life(panels[0], strain)
            draw_cyclic_curve(panels[1], strain)
        else:
            draw_life_curves(panels[0], series, groups, *shares)
