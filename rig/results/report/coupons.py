"""The report's section on a series of plain coupons: its S-N curves, or its strain-life and cyclic curves."""

import math

from rig.record.reader import Record
from rig.results.life import joined_series, series_of
from rig.results.life_plots import draw_cyclic_curve, draw_life_curves, draw_strain_life
from rig.results.report.plots import new_figure
from rig.results.report.section import Column, Rows, Section
from rig.results.report.units import Units
from spectra.errors import InputError
from spectra.life.coupons import Series
from spectra.life.series_fit import fit_series
from spectra.life.strain_fit import fit_strain_life

_SURVIVAL = _CONFIDENCE = 0.95


def series_section(records: list[Record], units: Units) -> Section:
    """A series that allows no fit says why."""
    try:
        series = joined_series([record.path for record in records], [series_of(record) for record in records])
        section = _strain_life(series) if series.strains else _stress_life(series, units)
    except InputError as error:
        return Section("The series", notes=[f"There is no curve: {error}."])
    section.notes += [f"{note}." for note in dict.fromkeys(series.coupons.notes) if "SIMULATED" not in note]
    return section


def _stress_life(series: Series, units: Units) -> Section:
    coupons, groups = series.coupons, fit_series(series.coupons.results, series.ratios)
    if not groups:
        raise InputError("no coupon has a result")
    figure, axes = new_figure(series.simulated, 4.4)
    draw_life_curves(axes, series, groups, _SURVIVAL, _CONFIDENCE)
    section, rows, results = Section("S-N curve", figures=[("S-N curve", figure)]), [], []
    for group in groups:
        name = "all" if group.ratio is None else f"R = {group.ratio:g}"
        run_outs, limit = sum(each.run_out for each in group.results), group.limit and group.limit.level
        line: list[float | None] = [None] * 3
        if curve := group.curve:
            # The constant is that of the levels as the report shows them.
            log_a = float(curve.log_a + curve.slope * math.log10(units.value(1.0, coupons.unit)))
            line = [log_a, curve.slope, curve.scatter]
            law = f"N = 10^{log_a:.2f} × ({coupons.level} in {units.name(coupons.unit)})^-{curve.slope:.2f}"
            results.append(law if group.ratio is None else f"at {name}, {law}")
        else:
            section.notes.append(f"{name}: there is no line, as {group.no_curve}.")
        if limit:
            results.append(f"fatigue limit {limit:.4g} {coupons.unit}")
        rows.append([name, len(group.results) - run_outs, run_outs, *line, limit, group.knee])
    columns = [Column("Group"), Column("Failures", "d"), Column("Run-outs", "d"), Column("log₁₀ A", ".3f")]
    columns += [Column("k", ".3f"), Column("Scatter of log₁₀ N", ".3f")]
    columns += [Column("Fatigue limit", ".4g", coupons.unit), Column("Knee, cycles", ",.0f")]
    section.result, section.tables = "; ".join(results), [Rows(columns, rows)]
    section.notes.append(
        f"The median life is N = A / S^k, where S is the {coupons.level} in {units.name(coupons.unit)}."
    )
    return section


def _strain_life(series: Series) -> Section:
    fit = fit_strain_life(series.strains)
    law = fit.constants
    figure, (left, right) = new_figure(series.simulated, 3.6, columns=2)
    draw_strain_life(left, fit)
    draw_cyclic_curve(right, fit)
    life = f"σf′ = {law.strength:.4g} MPa, b = {law.b:.4f}, εf′ = {law.ductility:.3g}, c = {law.c:.3f}"
    cyclic = f"K′ = {law.cyclic_strength:.4g} MPa, n′ = {law.cyclic_exponent:.3f}"
    pairs = [
        ("strain-life curve", life),
        ("cyclic curve", cyclic),
        ("modulus", f"{fit.modulus / 1000:.4g} GPa"),
        ("scatter of log₁₀ N", f"{fit.scatter:.3f}"),
    ]
    columns = [Column("Strain amplitude, %", ".3f"), Column("Plastic part, %", ".3f")]
    columns += [Column("Stress amplitude", "#.4g", "MPa"), Column("Mean stress", "z.1f", "MPa")]
    rows = []
    for each in fit.results:
        strains = 100 * each.strain_amplitude, 100 * (each.plastic_amplitude or 0)
        ending = "run-out" if each.run_out else "failed"
        rows.append([*strains, each.stress_amplitude, each.mean_stress, each.life, ending])
    return Section(
        "Strain-life and cyclic curves",
        f"{life}; {cyclic}",
        pairs=pairs,
        figures=[("Strain-life and cyclic curves", figure)],
        tables=[Rows([*columns, Column("Cycles", ",.0f"), Column("")], rows)],
        notes=[
            "The strain amplitude is σf′/E (2N)^b + εf′ (2N)^c. Stresses are those at half life.",
            *fit.notes,
        ],
    )
