"""A coupon or a part with no crack gauge."""

import math

from spectra.specimens.base import SpecimenType


class Plain(SpecimenType):
    def section(self, width: float | None, thickness: float | None, diameter: float | None) -> float | None:
        if diameter:
            return math.pi * diameter**2 / 4
        return width * thickness if width and thickness else None

    def bar_to_compression(self, guides: bool) -> None:
        return None
