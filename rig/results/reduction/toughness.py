"""A toughness test's curve, reduced with what its plan says of the specimen and the precrack."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from rig.plan.programme import Programme
from rig.results.reduction.visits import reference_forces
from spectra.errors import InputError
from spectra.fracture.files import LoadingCurve
from spectra.fracture.toughness import Toughness, toughness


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
