"""The report's sections on the instruments: their certificates, the station's commissioning, and the uncertainty."""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np

from drivers.signals import displacement_slot, force_slot
from rig.record.reader import Record
from rig.results.reduction.curve import Curve
from rig.results.report.choices import Choices
from rig.results.report.details import Details
from rig.results.report.section import Column, Pairs, Rows, Section
from rig.results.report.signals import Envelope
from rig.results.uncertainty import Uncertainty, reading_scatter
from rig.station import commissioning
from rig.station.calibration import CalibratedInstrument
from spectra.documents import restore
from spectra.fracture.reduction import joined
from spectra.fracture.toughness import Toughness

Instruments = dict[str, CalibratedInstrument]
#: By the plan's source of crack lengths and by what a gauge measures: whose uncertainty that gauge's is.
_ROLES = {
    ("cod", "cod"): "cod",
    ("cod", "strain"): "cod",
    ("gauge", "crack"): "crack",
    ("optical", "optical"): "crack",
}
_CHECK_WORDS = {True: "passed", False: "NOT PASSED", None: "not tried"}


def instruments_of(record: Record, details: Details) -> Instruments:
    """By what each measures. One in the report's details takes the place of the station's."""
    station, identity = record.fact("station"), record.fact("identity")
    found = {name: CalibratedInstrument(measures=name) for name in _measured(record)}
    controller = {"name": "controller", **station["controller"]}
    names = {"controller": identity["name"], **identity.get("gauges", {})}
    for entry in (controller, *station.get("gauge", ())):
        known = {key: entry[key] for key in ("calibrated", "calibration_due") if key in entry}
        known |= {"measures": entry["name"], "name": names.get(entry["name"], entry["driver"])[:200]}
        serial = identity["serial"] if entry is controller else ""
        found[entry["name"]] = restore(known | {"serial": serial or ""}, CalibratedInstrument)
    stated = [
        *(restore(each, CalibratedInstrument) for each in station.get("instrument", ())),
        *details.instrument,
    ]
    # One list may serve all of a lab's tests, so a gauge that this one cannot have used is left out.
    unused = {"strain"} - {signal.name for signal in record.layout.signals if signal.wired}
    unused |= set() if record.programme.geometry else {"cod", "crack"}
    found |= {each.measures: each for each in stated if each.measures not in unused}
    for gauge in station.get("gauge", ()):
        role = _ROLES.get((record.programme.plan.crack_source, gauge["measures"]))
        if role and found[gauge["name"]].uncertainty and not (role in found and found[role].uncertainty):
            found[role] = found[gauge["name"]]
    return found


def overdue(record: Record, instruments: Instruments) -> list[str]:
    """What those instruments measure whose calibration ran out before the test ended."""
    ended = date.fromtimestamp(record.summary().get("time") or 0)
    return list(
        dict.fromkeys(each.measures for each in instruments.values() if each.due and each.due < ended)
    )


def _measured(record: Record) -> Iterator[str]:
    """The signals that the results rest on."""
    layout, programme = record.layout, record.programme
    for i in range(programme.channels):
        yield from (layout.signals[slot].name for slot in (force_slot(i), layout.controlled[i]))
    if programme.plan.crack_source == "cod":
        yield "cod"
    yield from (signal.name for signal in programme.plan.signal)


def instruments_section(record: Record, instruments: Instruments) -> Section:
    """Each one's certificate. A calibration that ran out before the test ended is marked."""
    late, rows = overdue(record, instruments), []
    for each in {id(each): each for each in instruments.values()}.values():
        due = f"{each.due}{', OVERDUE' if each.measures in late else ''}" if each.due else ""
        cells = [
            each.name,
            each.serial,
            each.accuracy_class,
            each.certificate,
            each.uncertainty,
            each.calibrated,
            due,
        ]
        rows.append([each.measures, *(str(cell or "–") for cell in cells)])
    titles = ("Measures", "Instrument", "Serial", "Class", "Certificate", "Uncertainty", "Calibrated", "Due")
    return Section(
        "Instruments", tables=[Rows(list(map(Column, titles)), rows)], notes=["A dash means: not stated."]
    )


def commissioning_section(record: Record) -> Section:
    """Each check of `rig commission`, as it stood when the test last started."""
    found, section = record.fact("commissioning"), Section("Commissioning of the station")
    doubt = commissioning.doubt(found)
    if not found or "ok" not in found:
        simulated = record.summary()["simulated"]
        section.notes = [
            "A simulated station needs none." if simulated else "NOT PROVED: the station is not commissioned."
        ]
        return section
    section.pairs = [
        ("result", f"NOT PROVED: the station {doubt}" if doubt else "passed"),
        ("done", f"{found.get('time', '')[:10]}, at {found.get('load_kN', math.nan):.4g} kN"),
    ]
    rows = [[check["name"], _CHECK_WORDS[check["ok"]], check["detail"]] for check in found.get("checks", ())]
    section.tables = [Rows([Column("Check"), Column("Result"), Column("")], rows)]
    return section


def uncertainty_section(
    record: Record,
    instruments: Instruments,
    found: Envelope,
    curve: Curve,
    toughness: Toughness | None,
    choices: Choices,
) -> Section:
    """What the certificates' uncertainties come to in this test's results."""
    section, own = Section("Uncertainty of measurement"), Uncertainty(record.programme, instruments)
    if not any(each.uncertainty for each in instruments.values()):
        section.notes = ["No instrument's uncertainty is stated, so that of the results is not known."]
        return section
    section.pairs = _of_signals(record, found, own)
    if toughness:
        from_surface = bool(choices.crack_lengths or choices.surface)
        share = own.intensity(toughness.pq_kN, toughness.crack_mm, from_surface)
        section.pairs.append(("KQ", f"±{100 * share:.2g} %, or ±{share * toughness.kq:.2g} MPa√m"))
    if groups := curve.groups(choices.within):
        slope = max((group.paris.m for group in groups if group.paris), default=math.nan)
        section.tables = [_of_rates(record, curve, own, slope)]
        section.notes.append(
            "A rate holds the scatter of its readings. At a stated ΔK, it also holds m times the uncertainty of ΔK."
        )
    section.notes.append(
        "These are expanded uncertainties (k = 2, about 95 %), from the instruments, added in squares. "
        "They hold neither the peak errors nor the scatter of the material."
    )
    if own.lacking:
        section.notes.append(f"INCOMPLETE: no uncertainty is stated for {', '.join(own.lacking)}.")
    return section


def _of_signals(record: Record, found: Envelope, own: Uncertainty) -> Pairs:
    programme, signals, pairs = record.programme, record.layout.signals, []
    largest = np.fmax.reduce(np.fmax(np.abs(found.lowest), np.abs(found.highest)))
    for i, mode in enumerate(programme.modes):
        target = max(-found.lowest_target[:, i].min(), found.highest_target[:, i].max())
        force = float(target if mode == "force" else largest[force_slot(i)])
        shares = {f"{signals[force_slot(i)].name}, at {force:.4g} kN": own.force(force, i)}
        if mode == "strain":
            shares["strain"] = own.of(signals[record.layout.controlled[i]].name, target, "strain")
        elif mode == "displacement":
            name = signals[displacement_slot(i, programme.channels)].name
            shares[f"{name}, at {target:.4g} mm"] = own.of(name, target, "length")
        if programme.channels == 1 and programme.plan.specimen.section and not programme.geometry:
            shares["stress"] = own.stress(force)
        pairs += [(name, f"±{100 * share:.2g} %") for name, share in shares.items() if share > 0]
    return pairs


def _of_rates(record: Record, curve: Curve, own: Uncertainty, slope: float) -> Rows:
    """At the shortest, the middle and the longest crack that has a valid rate."""
    geometry, rates = record.programme.geometry, joined(curve.fitted_rates())
    assert geometry
    steps = np.concatenate([np.abs(np.diff(leg.readings.crack)) for leg, _ in curve.parts])
    rates, growth, rows = rates.take(rates.valid), float(np.median(steps[steps > 0])), []
    scatter = reading_scatter(record)
    for i in np.argsort(rates.crack)[sorted({0, len(rates) // 2, len(rates) - 1})]:
        crack, dk = float(rates.crack[i]), float(rates.dk[i])
        force = dk / geometry.k(1.0, crack)
        of_k, of_rate = own.intensity(force, crack), own.rate(force, crack, growth, scatter)
        shares = own.force(force), of_k, of_rate, math.hypot(of_rate, slope * of_k)
        rows.append([crack, dk, own.crack(force, crack), *(100 * share for share in shares)])
    columns = [Column("At a", "#.4g", "mm"), Column("ΔK", "#.3g", "MPa√m"), Column("a, ±", ".2g", "mm")]
    columns += [Column(f"{name}, ± %", ".2g") for name in ("Force", "ΔK", "Rate", "Rate at a stated ΔK")]
    return Rows(columns, rows)
