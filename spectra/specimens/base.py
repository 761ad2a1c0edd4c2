"""What a specimen type must tell.

The relations have no units. P is the force, B the thickness, W the width, E the modulus, and v an opening.
x is the crack length as a share of its longest: a/W, or 2a/W for a crack with two tips.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spectra.errors import InputError
from spectra.sequence import Floats

_GRID = np.linspace(0, 1, 8001)[1:-1]  # of x, where a relation is inverted or integrated


def polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """c0 + c1 x + ..., by Horner's rule: for a single float, far quicker than numpy's own."""
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


@dataclass(frozen=True)
class Compliance:
    """What one gauge reads: c = E B v / P, or E B W strain / P on the back face.

    `forward` gives c at an array of x, and must rise. `inverse` is the standard's polynomial for x in
    u = 1 / (sqrt(c) + 1), lowest power first, which holds from x = `inverse_from`. Where there is none,
    `forward` is inverted. `miss` is the most by which the two disagree, as a share of the width.
    """

    forward: Callable[..., Any]
    inverse: tuple[float, ...] = ()
    miss: float = 0.0
    inverse_from: float = 0.0

    def at(self, x: Floats, span: float, poisson: float) -> Any:
        """c at x. `span` is the distance between the gauge's two points over W, where it has a span."""
        return self.forward(x)

    def u(self, c: Floats, span: float) -> Any:
        """The variable of the standard's polynomial, and of a lab's own."""
        return 1 / (np.sqrt(c) + 1)

    def crack(self, c: Floats, span: float) -> Any:
        """x at c."""
        if not self.inverse:
            return self._inverted(c)
        x = polynomial(self.inverse, self.u(c, span))
        if self.inverse_from and np.any(short := c < self.forward(self.inverse_from)):
            return np.where(short, self._inverted(c), x)
        return x

    def _inverted(self, c: Floats) -> Any:
        return np.interp(c, self.forward(_GRID), _GRID, left=np.nan, right=np.nan)


class SpecimenType:
    """A type of specimen. One with a crack derives from `CrackedType`. Lengths are in mm."""

    #: Whether it only rests on its supports, so that its force must stay above zero while it is cycled.
    needs_contact: ClassVar[bool] = False

    def __init__(self, name: str) -> None:
        self.name = name

    def section(self, width: float | None, thickness: float | None, diameter: float | None) -> float | None:
        """The gross section in mm2 that a stress in a plan refers to. None if it has none, as in bending."""
        return None

    def bar_to_compression(self, guides: bool) -> str | None:
        """Why its force must not go below zero, or None if it may. `guides` hold it against buckling."""
        return f"the {self.name} specimen cannot take compression"


class CrackedType(SpecimenType, ABC):
    """A type of specimen with a through crack. It needs only `shape` and `gauges`."""

    #: 1 for a crack from an edge. 2 for one in the middle, where a is half of the crack.
    tips: ClassVar[int] = 1
    #: The least and the greatest x for which K holds.
    valid: ClassVar[tuple[float, float]] = (0.0, 0.95)
    #: The polynomial in the standard's K that a lab may replace with its own, lowest power first.
    k_coefficients: ClassVar[tuple[float, ...]] = ()
    #: By position: "load line", "front face", "back face" or "centre". The first is the default.
    gauges: ClassVar[Mapping[str, Compliance]] = {}
    #: E B v / P along the load line, with no crack.
    uncracked_compliance: ClassVar[float] = 5.0
    #: One standard deviation of a crack length that the simulator gives from one loop, in mm.
    reading_scatter: ClassVar[float] = 0.01

    @abstractmethod
    def shape(self, x: Floats) -> Any:
        """K B sqrt(W) / P at an array of x."""

    def shape_with(self, x: Floats, coefficients: tuple[float, ...]) -> Any:
        """The same, with a lab's own polynomial."""
        raise InputError(f"the {self.name} specimen takes no 'k_polynomial'")

    def load_line(self, x: Floats, poisson: float) -> Any:
        """E B v / P along the load line, which is what the actuator feels.

        By default it follows from K, through Irwin's relation: dc/dx = 2 shape^2.
        """
        slope = 2 * np.nan_to_num(self.shape(_GRID)) ** 2
        added = np.append(0.0, np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(_GRID)))
        return self.uncracked_compliance + np.interp(x, _GRID, added)

    def net_stress(self, x: Any) -> Any:
        """The highest nominal stress in the ligament, over P / (B W). The default is tension alone."""
        return 1 / (1 - x)

    def least_ligament(self, k: Any, force: Any, thickness: float, yield_strength: float) -> Any:
        """The uncracked width in mm that stays mainly elastic at `k` (MPa*sqrt(m)) and `force` (kN).

        `thickness` is the net one in mm, and `yield_strength` is in MPa. The default is E647's rule for C(T).
        """
        return 4000 / np.pi * (k / yield_strength) ** 2
