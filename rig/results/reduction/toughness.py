"""A toughness test's curve, reduced with what its plan says of the specimen and the precrack."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from drivers.signals import COD_SLOT, force_slot
from rig.plan.programme import Programme
from rig.record.reader import Record
from rig.results.reduction.visits import reference_forces
from spectra.errors import InputError
from spectra.fracture.files import LoadingCurve
from spectra.fracture.toughness import Rule, Toughness, toughness

_LAST_POINTS = 16  # of the precrack, whose highest gives its last Kmax


def _planned_precrack(programme: Programme) -> tuple[float, float] | None:
    """The length in mm at which the plan's precrack ends, and its peak there in kN."""
    for stage in reversed(programme.top):
        if stage.step.is_preparation and (length := stage.until.crack):
            return length, reference_forces(
                programme, stage, length, programme.plan.specimen.crack or length
            )[0]
    return None


def toughness_of(
    curve: LoadingCurve,
    programme: Programme,
    lengths: Sequence[float] = (),
    precrack_kmax: float | None = None,
) -> Toughness:
    """`lengths` are from the fracture surface, in mm. Without them, the crack is as long as the plan makes it."""
    geometry, material, crack = programme.geometry, programme.material, programme.plan.specimen.crack
    if not (geometry and material and crack):
        raise InputError("is for a plain specimen, which has no crack", programme.source.path)
    precrack = _planned_precrack(programme)
    lengths = list(lengths) or [precrack[0] if precrack else crack]
    if precrack and precrack_kmax is None:  # the force was planned, and the true length gives its K
        precrack_kmax = geometry.k(precrack[1], sum(lengths) / len(lengths))
    return toughness(
        curve.force, curve.cod, geometry, lengths, material.yield_strength, precrack_kmax, curve.times
    )


def recorded_toughness(
    record: Record,
    lengths: Sequence[float] = (),
    precrack_kmax: float | None = None,
    programme: Programme | None = None,
) -> tuple[LoadingCurve, Toughness]:
    """The curve of a record's last `toughness` step, and its reduction.

    Without `lengths` from the fracture surface, in mm, the crack is as long as the test last measured it.
    `programme` takes the place of the record's own specimen and material.
    """
    begun, programme = record.steps_begun(lambda step: step.measures_toughness), programme or record.programme
    if not begun:
        raise InputError("has not begun a step of the type 'toughness'", record.path)
    start, stage = begun[-1]["point"], begun[-1]["data"]["stage"]
    pieces = list(record.points(max(start - _LAST_POINTS, 0)))
    rows, at = np.concatenate([piece.rows for piece in pieces]), start - pieces[0].first
    before, rise = rows[max(at - _LAST_POINTS, 0) : at], rows[at:][rows["stage"][at:] == stage]
    force, cod = (rise["values"][:, slot].astype(float) for slot in (force_slot(0), COD_SLOT))
    if not (known := np.isfinite(force + cod)).any():
        raise InputError(
            "holds no COD of its toughness step: that needs a clip gauge on the controller", record.path
        )
    notes = []
    if not lengths:
        lengths = [begun[-1]["data"]["crack_mm"] or programme.plan.specimen.crack or 0.0]
        origin = (
            "as the test measured it" if record.summary().get("crack_followed", True) else "the last known"
        )
        notes.append(
            f"The crack length is {origin}. E399 takes it from the fracture surface: give --crack-length."
        )
    cycling = np.array([stage.wave is not None for stage in record.programme.stages])
    peaks = before["values"][cycling[before["stage"]], force_slot(0)]
    if precrack_kmax is None and programme.geometry and np.isfinite(peaks).any():
        precrack_kmax = programme.geometry.k(float(np.nanmax(peaks)), sum(lengths) / len(lengths))
    curve = LoadingCurve(force[known], cod[known], rise["clock"][known] / 1e6, tuple(notes))
    found = toughness_of(curve, programme, lengths, precrack_kmax)
    if record.summary().get("outcome") != "failed" and found.p5_kN is None:
        rule = Rule(
            "fracture", False, "the rise ended before the specimen broke, so KQ is only a lower bound"
        )
        found = replace(found, rules=(*(other for other in found.rules if other.name != rule.name), rule))
    return curve, found


def toughness_json(found: Toughness) -> dict[str, Any]:
    """As under `toughness` in `rig reduce --json`."""
    rules = [rule._asdict() for rule in found.rules]
    return asdict(found) | {"valid": found.valid, "reasons": found.reasons, "rules": rules}


def toughness_text(found: Toughness) -> list[str]:
    """The result, and then each rule."""
    verdict = "valid as KIc" if found.valid else "not valid as KIc"
    words = {True: "met", False: "NOT MET", None: "not checked"}
    return [
        f"KQ = {found.kq:.4g} MPa*sqrt(m): {verdict}; a curve of type {found.curve_type}",
        f"PQ = {found.pq_kN:.4g} kN, Pmax = {found.pmax_kN:.4g} kN, a = {found.crack_mm:.4g} mm",
        *(f"{words[rule.met]:12}{rule.name}: {rule.text}" for rule in found.rules),
    ]
