"""From a plan file to a checked programme."""

from collections.abc import Callable
from pathlib import Path

from rig.plan.check import check_plan
from rig.plan.model import Plan
from rig.plan.programme import Programme, Source, key_text, walk
from rig.plan.step import KeyedError
from spectra.documents import parse, read_text
from spectra.errors import InputError
from spectra.materials import load_material

__all__ = ["load_plan"]


def load_plan(
    path: Path, notes: list[str] | None = None, change: Callable[[Plan], Plan] | None = None
) -> Programme:
    """Read and check a plan. `notes` gains what the user should know of choices made and of doubts.

    `change` alters the plan between reading and checking. The result is in kN, mm, s and MPa.
    """
    notes = [] if notes is None else notes
    source = Source(path, read_text(path))
    plan = parse(source.text, Plan, path)
    try:
        plan = change(plan) if change else plan
    except InputError as error:
        raise source.error(("specimen",), error.cause) from None
    material = None
    if plan.specimen.material is not None:
        try:
            material = load_material(plan.specimen.material, path.parent)
        except InputError as error:
            raise source.error(("specimen", "material"), str(error)) from None
    waves = {}
    for key, step in walk(plan):
        try:
            if wave := step.read_sequence(plan, path.parent, notes):
                waves[key_text(key)] = wave
        except KeyedError as error:
            raise source.error((*key, error.key), error.cause) from None
    programme = Programme(plan, material, waves, source)
    notes += check_plan(programme)
    return programme
