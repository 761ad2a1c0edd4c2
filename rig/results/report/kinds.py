"""A section for each kind of test that has results of its own: toughness, strain, displacement and timed history."""

from collections.abc import Iterator

import numpy as np

from drivers.signals import force_slot
from rig.plan.points import Mark
from rig.plan.programme import Stage
from rig.record.reader import Record, samples
from rig.results.cycles import Cycles
from rig.results.life import half_life, life_of, measured_modulus, preparing_cycles
from rig.results.reduction.plot import toughness_figure
from rig.results.reduction.toughness import recorded_toughness
from rig.results.report import plots
from rig.results.report.choices import Choices
from rig.results.report.section import Column, Pairs, Rows, Section
from spectra.errors import InputError
from spectra.fracture.toughness import Toughness
from spectra.sequence import Floats

_SHOWN_POINTS = 1500  # of a timed history
_ON_TIME = 1000  # µs


def toughness_section(record: Record, choices: Choices) -> tuple[Section, Toughness | None]:
    """KQ with its construction, and each rule of validity."""
    section = Section("Fracture toughness", method="fracture toughness following ASTM E399")
    lengths = choices.crack_lengths or (choices.surface or ())[1:]
    try:
        curve, found = recorded_toughness(record, lengths)
    except InputError as error:
        section.result, section.notes = "no toughness", [f"There is no toughness: the record {error.cause}."]
        return section, None
    broken = ", ".join(rule.name for rule in found.rules if rule.met is False)
    validity = "valid as KIc" if found.valid else f"not valid as KIc ({broken})"
    section.result = f"KQ = {found.kq:.3g} MPa√m, {validity}"
    origin = (
        "on the fracture surface"
        if lengths
        else "during the test, and not on the fracture surface as E399 asks"
    )
    section.pairs = [
        ("KQ", f"{found.kq:.4g} MPa√m, {validity}"),
        ("PQ, Pmax", f"{found.pq_kN:.4g} kN, {found.pmax_kN:.4g} kN: a curve of type {found.curve_type}"),
        ("crack length", f"{found.crack_mm:.4g} mm, measured {origin}"),
    ]
    if found.k_rate:
        section.pairs.append(("rate of loading", f"{found.k_rate:.3g} MPa√m/s"))
    figure = toughness_figure(curve.force, curve.cod, found, record.summary()["simulated"])
    figure.set_figheight(3.4)
    words = {True: "met", False: "NOT MET", None: "not checked"}
    rules = [[rule.name, words[rule.met], choices.units.text(rule.text)] for rule in found.rules]
    section.figures, section.notes = [("Force against COD", figure)], list(found.notes)
    section.tables = [Rows([Column("Rule"), Column(""), Column("")], rules)]
    return section, found


def strain_section(record: Record, cycles: Cycles) -> Section:
    """The life, the loop at half life, and how the peaks and the loops changed."""
    section = Section("Strain control", method="strain-controlled fatigue following ASTM E606")
    area, loop = record.programme.plan.specimen.section, half_life(record)
    section.pairs = _end_pairs(record)
    if modulus := measured_modulus(record):
        section.pairs.append(("modulus, measured", f"{modulus / 1000:.4g} GPa"))
    if loop:
        when = "at half life" if record.summary().get("outcome") == "failed" else "half way"
        section.result = f"±{100 * loop.strain_amplitude:.3g} % gave ±{loop.stress_amplitude:.4g} MPa {when}"
        section.pairs += [
            (f"strain amplitude {when}", f"{100 * loop.strain_amplitude:.3f} %"),
            (
                "stress amplitude, mean stress",
                f"{loop.stress_amplitude:.4g} MPa, {loop.mean_stress:z.1f} MPa",
            ),
        ]
        if loop.plastic_amplitude is not None:
            section.pairs.append(("plastic strain range", f"{200 * loop.plastic_amplitude:z.3f} %"))
    force = ("Stress (MPa)", 1000 / area) if area else ("Force (kN)", 1.0)
    _add_peaks_and_loops(section, record, cycles, force, ("Strain (%)", 100.0))
    return section


def displacement_section(record: Record, cycles: Cycles) -> Section:
    """The life, and how the force fell."""
    section = Section(
        "Displacement control", method="fatigue in displacement control", pairs=_end_pairs(record)
    )
    highest, lowest = cycles.highest[:, force_slot(0)], cycles.lowest[:, force_slot(0)]
    if (known := np.flatnonzero(np.isfinite(highest + lowest))).size:
        middle = known[np.abs(cycles.number[known] - life_of(record) / 2).argmin()]
        spans = {"in the first cycle": known[0], "half way": middle, "in the last cycle": known[-1]}
        section.pairs += [
            (f"force {when}", f"{lowest[i]:.4g} to {highest[i]:.4g} kN") for when, i in spans.items()
        ]
        section.result = f"force {lowest[middle]:.3g} to {highest[middle]:.3g} kN half way"
    _add_peaks_and_loops(section, record, cycles, ("Force (kN)", 1.0), ("Displacement (mm)", 1.0))
    return section


def _end_pairs(record: Record) -> Pairs:
    failed, first = record.summary().get("outcome") == "failed", preparing_cycles(record)
    apart = (
        f", after {first:,} elastic cycles that are not counted"
        if first and not record.programme.geometry
        else ""
    )
    pairs = [("cycles to failure" if failed else "cycles without failure", f"{life_of(record):,}{apart}")]
    drops = dict.fromkeys(stage.until.load_drop for stage in record.programme.stages if stage.until.load_drop)
    return pairs + [("failure means", f"a drop of {drop:g} % from the stable peak force") for drop in drops]


def _add_peaks_and_loops(
    section: Section, record: Record, cycles: Cycles, force: tuple[str, float], level: tuple[str, float]
) -> None:
    """`force` and `level` are each a label and a factor."""
    first, life = 0 if record.programme.geometry else preparing_cycles(record), life_of(record)
    own = cycles.number > first
    if not own.any():
        return
    loops = {} if record.programme.geometry else dict(_loops(record, first, life))
    figure, panels = plots.new_figure(record.summary()["simulated"], 3.4, columns=2 if loops else 1)
    peaks = np.atleast_1d(panels)[0]
    for name, extreme in (("peak", cycles.highest), ("valley", cycles.lowest)):
        peaks.semilogx(cycles.number[own] - first, force[1] * extreme[own, force_slot(0)], label=name)
    peaks.set(xlabel="Cycles N", ylabel=force[0])
    peaks.legend(fontsize=8)
    for cycle, (forces, levels) in loops.items():
        panels[1].plot(level[1] * levels, force[1] * forces, linewidth=1, label=f"cycle {cycle:,}")
        panels[1].set(xlabel=level[0], ylabel=force[0])
        panels[1].legend(fontsize=8)
    section.figures.append(("Peaks against cycles, and loops", figure))


def _loops(record: Record, first: int, life: int) -> Iterator[tuple[int, tuple[Floats, Floats]]]:
    """The kept loops that are nearest to the start, to half life and to the end, by their cycle."""
    points = np.array([row["point"] for row in record.query("select point from loops order by id")], np.int64)
    numbers = np.zeros(len(points), np.int64)
    for start, before, rows in record.points() if len(points) else ():
        inside = (points >= start) & (points < start + len(rows))
        numbers[inside] = (before - first + np.cumsum(rows["marks"] & Mark.CYCLE != 0))[
            points[inside] - start
        ]
    points, numbers = points[numbers > 0], numbers[numbers > 0]
    for wanted in (1, life / 2, life) if len(points) else ():
        nearest = int(np.abs(numbers - wanted).argmin())
        (row, *_) = record.query("select force, cod from loops where point = ?", int(points[nearest]))
        yield int(numbers[nearest]), samples(row)


def timed_section(record: Record, stage: Stage) -> Section:
    """How well a history's own times were kept, and its first pass on each actuator."""
    assert stage.wave is not None and stage.wave.seconds is not None
    programme, length = record.programme, len(stage.wave.values)
    count, late, worst, shown, clock = 0, 0, 0, [], None
    for _, _, rows in record.points():
        took = np.diff(rows["clock"], prepend=rows["clock"][0] if clock is None else clock)
        own, clock = rows["stage"] == stage.id, rows["clock"][-1]
        errors = np.abs(took - rows["planned"])[own & (rows["offset"] > 0)]
        shown.append(rows[own][: max(min(length, _SHOWN_POINTS) - count, 0)])
        count, late = count + int(own.sum()), late + int((errors > _ON_TIME).sum())
        worst = max(worst, int(errors.max(initial=0)))
    section = Section(f"Timed history, step {stage.number}", method="replay of a history at its own times")
    if not count:
        section.notes = ["The test did not reach this step."]
        return section
    seconds = float(stage.wave.seconds.sum())
    section.result = f"{count / length:,.4g} passes of {seconds:.4g} s"
    section.pairs = [
        ("one pass", f"{length:,} points in {seconds:.4g} s"),
        ("passes made", f"{count / length:,.4g}"),
        (
            "segments over 1 ms off",
            f"{late:,} of {count:,}; the largest error is {worst / 1000:,.1f} ms",
        ),
    ]
    section.notes = ["The times are those of the controller's clock. The frame follows with its own delay."]
    figure = plots.timed_history(np.concatenate(shown), programme, record.summary()["simulated"])
    section.figures.append(("The start of the history", figure))
    return section
