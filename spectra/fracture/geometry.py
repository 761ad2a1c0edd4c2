"""A specimen with a crack: its type, its sizes, and from these its stress intensity."""

import math
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from spectra.errors import InputError
from spectra.specimens.base import CrackedType
from spectra.specimens.registry import cracked_type

__all__ = ["Geometry"]

Floats = NDArray[np.float64]


def plain(value: Any) -> Any:
    """A Python scalar for a numpy scalar; an array as it is."""
    return value if np.ndim(value) else np.asarray(value).item()


@dataclass(frozen=True)
class Geometry:
    """A specimen of the type called `kind`, in mm. docs/reference/specimens.md says how each type's crack is measured.

    `width` is the full width. `net_thickness` lies between the roots of side grooves.
    `k_polynomial` is a lab's own, lowest power first, in place of the one in the standard's K.
    """

    kind: str
    width: float
    thickness: float
    net_thickness: float | None = None
    k_polynomial: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        cracked_type(self.kind)
        if not (0 < self.width < math.inf and 0 < self.thickness < math.inf):
            raise InputError("the width and the thickness must be above zero")
        if self.net_thickness is not None and not 0 < self.net_thickness <= self.thickness:
            raise InputError("the net thickness must be above zero and at most the thickness")
        if self.k_polynomial is not None:
            object.__setattr__(self, "k_polynomial", tuple(map(float, self.k_polynomial)))
            x = np.linspace(self.shortest, self.longest, 100) / self.edge
            if not np.all(self.shape(x[x > 0]) > 0):
                raise InputError("the K polynomial must stay above zero; write its lowest power first")

    @property
    def specimen_type(self) -> CrackedType:
        return cracked_type(self.kind)

    @property
    def edge(self) -> float:
        """The crack length at which no ligament is left."""
        return self.width / self.specimen_type.tips

    @property
    def shortest(self) -> float:
        """The shortest crack for which K holds."""
        return self.specimen_type.valid[0] * self.edge

    @property
    def longest(self) -> float:
        """The longest crack for which K holds."""
        return self.specimen_type.valid[1] * self.edge

    @property
    def length_hint(self) -> str:
        """What to add to a message about a crack that is too long."""
        return " (a is half the crack)" if self.specimen_type.tips == 2 else ""

    @property
    def k_thickness(self) -> float:
        """The thickness that enters K: sqrt(B Bn) with side grooves."""
        return math.sqrt(self.thickness * self.net_thickness) if self.net_thickness else self.thickness

    @property
    def k_coefficients(self) -> tuple[float, ...]:
        """The polynomial in force: empty for an M(T) that uses the secant formula."""
        return self.k_polynomial or self.specimen_type.k_coefficients

    def shape(self, x: Floats) -> Any:
        """K B sqrt(W) / P, where the crack is the share `x` of `edge`."""
        if self.k_polynomial:
            return self.specimen_type.shape_with(x, self.k_polynomial)
        return self.specimen_type.shape(x)

    @overload
    def k(self, force: float, crack: float) -> float: ...
    @overload
    def k(self, force: float | Floats, crack: Floats) -> Floats: ...
    @overload
    def k(self, force: Floats, crack: float) -> Floats: ...
    def k(self, force: Any, crack: Any) -> Any:
        """K in MPa*sqrt(m) at `force` (kN) and `crack` (mm). NaN for a crack outside the specimen."""
        x = np.asarray(crack, dtype=float) / self.edge
        x = np.where((x >= 0) & (x < 1), x, np.nan)
        scale = math.sqrt(1000 / self.width) / self.k_thickness
        return plain(force * scale * self.shape(x))

    @overload
    def ligament_valid(self, force: float, crack: float, yield_strength: float) -> bool: ...
    @overload
    def ligament_valid(
        self, force: float | Floats, crack: Floats, yield_strength: float
    ) -> NDArray[np.bool_]: ...
    def ligament_valid(self, force: Any, crack: Any, yield_strength: float) -> Any:
        """Whether the ligament stays mainly elastic under the peak `force`."""
        kind, thickness = self.specimen_type, self.net_thickness or self.thickness
        least = kind.least_ligament(self.k(force, crack), force, thickness, yield_strength)
        return plain(self.width - kind.tips * crack >= least)

    def net_stress(self, force: Any, crack: Any) -> Any:
        """The highest nominal stress in the ligament in MPa, from tension and bending, at `force` (kN)."""
        gross = 1000 * force / (self.width * (self.net_thickness or self.thickness))
        return gross * self.specimen_type.net_stress(crack / self.edge)
