"""The report's section on what every actuator and signal did over the whole test."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import EngFormatter

from rig.plan.extremes import full_range
from rig.plan.points import Mark
from rig.plan.values import level_text
from rig.record.reader import Record
from rig.results.cycles import Cycles
from rig.results.report.plots import axis_of, new_figure
from rig.results.report.section import Column, Rows, Section
from rig.results.report.units import Units
from spectra.sequence import Floats

_BINS = 400
_PANELS = 6  # in one figure, so that it fits on a page
_BREAKING_POINTS = 2  # the last of a specimen that broke: it could not carry them
_LARGE_CYCLE = 0.2  # of the largest range of force; a smaller cycle's stiffness is mostly noise
_BAND = {"fill": True, "edgecolor": "C0", "facecolor": "#c6dbef", "linewidth": 0.8}


class Envelope(NamedTuple):
    """The test in bins of points. Targets and errors have a column for each actuator, and values for each slot."""

    cycles: Floats
    lowest_target: Floats
    highest_target: Floats
    error: Floats  # the largest
    lowest: Floats
    highest: Floats


def envelope(record: Record) -> Envelope:
    """Of a record that has points."""
    summary, parts = record.summary(), []
    width = summary["points"] // _BINS // 2 * 2 + 2
    whole = summary["points"] - (_BREAKING_POINTS if summary.get("outcome") == "failed" else 0)
    for first, cycles, rows in record.points():
        # A last bin of one point would hold only a peak, or only a valley.
        starts, targets = np.arange(0, max(len(rows) - width // 2, 1), width), rows["target"]
        errors = np.abs(rows["achieved"] - targets)
        errors[max(whole - first, 0) :] = np.nan
        counts = (cycles + np.cumsum(rows["marks"] & Mark.CYCLE != 0))[starts]
        columns = [(np.fmin, targets), (np.fmax, targets), (np.fmax, errors)]
        columns += [(np.fmin, rows["values"]), (np.fmax, rows["values"])]
        parts.append([counts, *(extreme.reduceat(values, starts) for extreme, values in columns)])
    return Envelope(*(np.concatenate(column).astype(float) for column in zip(*parts, strict=True)))


def actuators_section(record: Record, found: Envelope, units: Units) -> Section:
    """Each actuator's mode, limits, targets and peak error."""
    programme, summary = record.programme, record.summary()
    errors, edges = 100 * found.error / full_range(programme), np.append(found.cycles, summary["cycles"])
    section, rows = Section("Actuators"), []
    for i, (name, mode) in enumerate(zip(programme.channel_names, programme.modes, strict=True)):
        limits = [_span(programme.low[i], programme.high[i], mode)]
        if mode != "force":
            limits.append(_span(programme.force_low[i], programme.force_high[i], "force"))
        targets = _span(found.lowest_target[:, i].min(), found.highest_target[:, i].max(), mode)
        shown = name if programme.plan.channel else "1"
        rows.append(
            [shown, mode, units.text("; ".join(limits)), units.text(targets), np.fmax.reduce(errors[:, i])]
        )
        if not summary["cycles"]:
            continue
        figure, (above, below) = new_figure(summary["simulated"], 2.7, 2, sharex=True, height_ratios=[3, 2])
        label, scale = axis_of("Target", mode)
        above.stairs(
            scale * found.highest_target[:, i], edges, baseline=scale * found.lowest_target[:, i], **_BAND
        )
        above.use_sticky_edges = False
        above.set_ylabel(label)
        above.set_title(name if programme.plan.channel else "", fontsize=9, loc="left")
        below.stairs(errors[:, i], edges, color="C3", baseline=None)
        below.set(xlabel="Cycles N", ylabel="Error (%)", ylim=(0, None))
        below.xaxis.set_major_formatter(EngFormatter())
        section.figures.append((f"Targets and peak error of {name}", figure))
    columns = [Column(title) for title in ("Actuator", "Control", "Limits", "Targets")]
    section.tables = [Rows([*columns, Column("Largest peak error, %", ".3f")], rows)]
    return section


def _span(low: float, high: float, mode: str) -> str:
    return f"{level_text(low, mode).split()[0]} to {level_text(high, mode)}"


def signals_section(record: Record, found: Envelope, cycles: Cycles, units: Units) -> Section:
    """Every measured signal's extremes, and each actuator's stiffness, against cycles."""
    programme, summary, layout = record.programme, record.summary(), record.layout
    hidden = {signal.name for signal in programme.plan.signal if not signal.plot}
    section, rows, panels = Section("Signals and stiffness"), [], []
    for slot, signal in enumerate(layout.signals):
        if not signal.wired or not np.isfinite(found.highest[:, slot]).any():
            continue
        label, scale = axis_of(signal.name, signal.quantity, signal.unit)
        lowest, highest = scale * found.lowest[:, slot], scale * found.highest[:, slot]
        unit = label.partition("(")[2].rstrip(")")
        rows.append(
            [
                signal.name,
                units.name(unit),
                *(units.value(x, unit) for x in (np.nanmin(lowest), np.nanmax(highest))),
            ]
        )
        if slot not in layout.controlled and signal.name not in hidden:
            panels.append((label, found.cycles, lowest, highest))
    for i, name in enumerate(programme.channel_names):
        stiffness = cycles.stiffness(i, programme.channels)
        ranges = np.nan_to_num((cycles.highest - cycles.lowest)[:, 1 + i])
        if (kept := np.isfinite(stiffness) & (ranges > _LARGE_CYCLE * ranges.max(initial=0))).sum() > 1:
            title = f"{name}_stiffness" if programme.channels > 1 else "stiffness"
            panels.append(
                (f"{title} (kN/mm)", cycles.number[kept].astype(float), stiffness[kept], stiffness[kept])
            )
            extremes = (
                units.value(float(x), "kN/mm") for x in (stiffness[kept].min(), stiffness[kept].max())
            )
            rows.append([title, units.name("kN/mm"), *extremes])
    for first in range(0, len(panels) if summary["cycles"] else 0, _PANELS):
        own = panels[first : first + _PANELS]
        figure, grid = new_figure(summary["simulated"], 0.7 + 1.1 * len(own), len(own), sharex=True)
        for axes, (label, numbers, lowest, highest) in zip(np.atleast_1d(grid), own, strict=True):
            axes.fill_between(numbers, lowest, highest, color="#c6dbef")
            axes.plot(numbers, np.c_[lowest, highest], "C0", linewidth=0.8)
            axes.set_ylabel(label.replace("_", "\n").replace("$", r"\$"), fontsize=8)
            bottom, top = axes.get_ylim()  # never so close that noise fills the plot
            room = max(0.1 * abs(top) - (top - bottom), 0) / 2
            axes.set_ylim(bottom - room, top + room)
        axes.set_xlabel("Cycles N")
        axes.xaxis.set_major_formatter(EngFormatter())
        section.figures.append(("Signals and stiffness against cycles", figure))
    sql = "select gauge, min(value) low, max(value) high from gauges group by gauge"
    rows += [[f"gauge {row['gauge']}", "as recorded", row["low"], row["high"]] for row in record.query(sql)]
    columns = [Column("Signal"), Column("Unit"), Column("Lowest", "z.4g"), Column("Highest", "z.4g")]
    section.tables = [Rows(columns, rows)] if rows else []
    section.notes = [
        "Signals are read at the peaks and valleys. Stiffness is a cycle's range of force over that of stroke."
        if rows
        else "This controller reported no peaks."
    ]
    return section
