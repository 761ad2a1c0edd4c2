"""Specimen types, one file each. Another package can add its own: see docs/reference/specimens.md."""

from spectra.specimens.base import Compliance, CrackedType, SpecimenType
from spectra.specimens.registry import specimen_type

__all__ = ["Compliance", "CrackedType", "SpecimenType", "specimen_type"]
