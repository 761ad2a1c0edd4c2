"""The report's sections on crack growth: of all its tests together, and of each one."""

from collections import Counter

from rig.record.reader import Record
from rig.results.delays import overload_delays
from rig.results.forecast import forecast_of
from rig.results.markers import markers
from rig.results.reduction.curve import Curve
from rig.results.reduction.groups import FitRange, Group, effective_fit
from rig.results.reduction.plot import rates_figure
from rig.results.report import plots
from rig.results.report.choices import Choices
from rig.results.report.section import Column, Rows, Section
from rig.results.report.units import Units
from spectra.fracture.fitting import LawFit
from spectra.fracture.reduction import joined

_MOST_STEPS = 2000  # a test with more has too many overloads for their delays to be told apart


def grows_crack(record: Record) -> bool:
    """Whether it cycles a crack, other than to prepare it."""
    stages = record.programme.stages
    return bool(record.programme.geometry) and any(s.wave and not s.step.is_preparation for s in stages)


def lengths_section(records: list[Record], simulated: bool) -> Section:
    """Of tests with a crack. One that has not finished has its forecast."""
    section = Section("Crack length against cycles")
    section.figures.append(("Crack length against cycles", plots.crack_lengths(records, simulated)))
    for record in records:
        if record.summary()["state"] != "finished" and (band := forecast_of(record)):
            section.notes.append(
                f"{record.programme.plan.specimen.id}: the end is forecast at {band.median:,.0f} cycles "
                f"(5 to 95 %: {band.low:,.0f} to {band.high:,.0f})."
            )
    return section


def rates_section(curve: Curve, choices: Choices, simulated: bool) -> Section:
    """The rates a cycle or a flight, with a Paris law and a threshold for each R."""
    every = joined([rates for _, rates in curve.parts])
    within = choices.within if every.per == "cycle" else FitRange(choices.within.dk)
    groups, units = curve.groups(within), choices.units
    effective = effective_fit(groups, within)
    title = "da/dN against ΔK" if every.per == "cycle" else "Growth in each flight against ΔK"
    section = Section(title, "; ".join(filter(None, (_result(group, units) for group in groups))))
    figure = rates_figure(every, groups, None, effective, simulated)
    figure.set_size_inches(7.6, 4.0)
    section.figures.append((title, figure))
    columns = [Column("Group"), Column("Rates", ","), Column("C", ".3e"), Column("m", ".3f")]
    columns += [Column("Fitted from ΔK", ".3g", "MPa√m"), Column("to", ".3g", "MPa√m")]
    columns += [Column("Scatter of log₁₀ rate", ".3f"), Column("Threshold", ".3g", "MPa√m")]
    rows = [
        [units.text(_name(group)), *_law(group.paris, units), group.threshold and group.threshold.dk]
        for group in groups
    ]
    if effective:
        rows.append(["all, by effective ΔK", *_law(effective, units), None])
    section.tables = [Rows(columns, rows)] if rows else []
    method = "secant" if choices.method == "secant" else "seven-point polynomial"
    section.notes = [
        f"The rates are by the {method} method. Flagged rates are shown, and not fitted. The Paris law is "
        f"rate = C ΔK^m, in {units.name(f'mm/{every.per}')} and {units.name('MPa√m')}."
    ]
    if any(group.threshold for group in groups):
        section.notes.append("The threshold is read at 1e-7 mm/cycle.")
    if curve.variable:
        section.notes.append(
            "The amplitude varies, so the law holds for this spectrum, and not for the material."
        )
    section.notes += [f"{_name(group)}: {note}" for group in groups for note in group.notes]
    return section


def _name(group: Group) -> str:
    return group.name if group.kmax is None else f"{group.name} MPa√m"


def _constant(fit: LawFit, units: Units) -> float:
    return float(units.value(fit.c, "mm") / units.value(1.0, "MPa√m") ** fit.m)


def _law(fit: LawFit | None, units: Units) -> list[float | None]:
    if fit is None:
        return [None] * 6
    return [fit.points, _constant(fit, units), fit.m, *fit.dk_range, fit.scatter]


def _result(group: Group, units: Units) -> str:
    parts = []
    if fit := group.paris:
        measure = f"{units.name(f'mm/{fit.per}')}, {units.name('MPa√m')}"
        parts.append(f"rate = {_constant(fit, units):.3g} ΔK^{fit.m:.2f} ({measure})")
    if limit := group.threshold:
        parts.append(f"threshold {limit.dk:.3g} MPa√m{', extrapolated' if limit.extrapolated else ''}")
    return f"at {_name(group)}, {', '.join(parts)}" if parts else ""


def own_sections(record: Record, curve: Curve) -> list[Section]:
    """One test's validity, overloads, marker bands and optical readings."""
    summary, start = record.summary(), record.programme.plan.specimen.crack
    validity = Section("Crack growth", method="fatigue crack growth following ASTM E647")
    if summary["crack_mm"] is not None:
        known = "" if summary.get("crack_followed", True) else ", last known"
        validity.result = f"crack from {start:.4g} to {summary['crack_mm']:.4g} mm{known}"
    flags = [flags for _, rates in curve.parts for flags in rates.flags]
    validity.pairs = [("valid rates", f"{flags.count(())} of {len(flags)}")]
    validity.pairs += [
        (f"flagged: {flag}", str(n)) for flag, n in Counter(f for own in flags for f in own).items()
    ]
    validity.notes = list(dict.fromkeys(curve.notes))
    cycle, length = Column("Cycle", ","), Column("a", "#.4g", "mm")
    delays = overload_delays(record) if len(record.events("step")) < _MOST_STEPS else []
    of_overloads = [cycle, length, Column("Peak", "#.4g", "kN"), Column("Overload, %", ".0f")]
    of_markers = [Column("Band", "d"), Column("Name"), cycle, Column("Flight", ",")]
    of_markers += [Column(title, "#.5g", "mm") for title in ("From a", "To a", "From the notch")]
    sql = "select cycles, raw_mm, crack_mm is null as gone from cracks where source = 'optical' order by id"
    reasons = {event["data"]["reading"]: event["data"]["reason"] for event in record.events("withdrawal")}
    readings = [
        [
            n,
            row["cycles"],
            row["raw_mm"],
            f"withdrawn: {reasons[n]}" if n in reasons else "set aside" if row["gone"] else "",
        ]
        for n, row in enumerate(record.query(sql), 1)
    ]
    tables = {
        "Overloads": Rows(
            [*of_overloads, Column("Delay, cycles", ",.0f")], [list(delay) for delay in delays]
        ),
        "Marker bands": Rows(of_markers, list(markers(record))[1:]),
        "Optical readings": Rows([Column("Reading", "d"), cycle, length, Column("")], readings),
    }
    return [validity, *(Section(title, tables=[table]) for title, table in tables.items() if table.rows)]


def rates_table(curve: Curve) -> Rows:
    """Every rate, valid or not."""
    columns = [
        Column("Step"),
        Column("Cycles", ",.0f"),
        Column("a", "#.5g", "mm"),
        Column("ΔK", "#.4g", "MPa√m"),
    ]
    columns += [Column("R", ".2f"), Column("da/dN", ".3e", "mm/cycle"), Column("Flags")]
    return Rows(columns, [[row[i] for i in (8, 0, 1, 2, 6, 3, 9)] for row in list(curve.table())[1:]])
