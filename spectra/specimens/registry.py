"""The specimen types by name: the built-in ones first, and then those of other packages."""

import inspect
from functools import cache

from spectra.errors import InputError
from spectra.specimens.base import CrackedType, SpecimenType
from spectra.specimens.bend import SingleEdgeBend
from spectra.specimens.compact import CompactTension
from spectra.specimens.eccentric import EccentricTension
from spectra.specimens.middle import MiddleTension
from spectra.specimens.plain import Plain

_GROUP = "fatigue_rig.specimens"
_BUILT_IN: dict[str, type[SpecimenType]] = {
    "C(T)": CompactTension,
    "M(T)": MiddleTension,
    "SE(B)": SingleEdgeBend,
    "ESE(T)": EccentricTension,
    "plain": Plain,
}


def specimen_type(name: str) -> SpecimenType:
    """The type that a plan calls `name`. An `InputError` lists the known ones."""
    if name in _BUILT_IN:
        return _BUILT_IN[name](name)
    return _added(name)


@cache  # a search of the entry points takes some tens of milliseconds
def _added(name: str) -> SpecimenType:
    from importlib.metadata import entry_points

    added = entry_points(group=_GROUP)
    if name not in added.names:
        known = ", ".join([*_BUILT_IN, *sorted(added.names)])
        raise InputError(f"{name!r} is no specimen type; known: {known}")
    origin = f"specimen type {name!r} ({added[name].value})"
    try:
        found = added[name].load()
    except Exception as error:  # another package's code
        raise InputError(f"{origin} cannot be loaded: {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, SpecimenType)):
        raise InputError(f"{origin} is no subclass of SpecimenType")
    if issubclass(found, CrackedType) and (inspect.isabstract(found) or not found.gauges):
        raise InputError(f"{origin} needs a 'shape', and at least one of 'gauges'")
    return found(name)


def cracked_type(name: str) -> CrackedType:
    """The same, for a type that must have a crack."""
    found = specimen_type(name)
    if not isinstance(found, CrackedType):
        raise InputError(f"a {name} specimen has no crack")
    return found
