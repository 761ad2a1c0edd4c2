"""M(T), the middle tension specimen, following ASTM E647. W is its full width, and a is half of the crack."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from spectra.sequence import Floats
from spectra.specimens.base import Compliance, CrackedType, polynomial

_ACTUATOR_SPAN = 0.5  # of the width: the longest span for which the relation holds


def _centre(x: Floats, span: float, poisson: float) -> Any:
    """Under a uniform stress, between two points above and below the middle of the crack."""
    t, q = np.pi * x / 2, np.pi * span / 2
    opening = 2 / q * np.arccosh(np.cosh(q) / np.cos(t))
    plate = poisson - (1 + poisson) / np.sqrt(1 + (np.sin(t) / np.sinh(q)) ** 2)
    return span * np.sqrt(t / np.sin(t)) * (opening + plate)


class _CentreCompliance(Compliance):
    def at(self, x: Floats, span: float, poisson: float) -> Any:
        return self.forward(x, span, poisson)

    def u(self, c: Floats, span: float) -> Any:
        c = np.where(c > span, c, np.nan)  # c is the span when there is no crack
        return 1 - np.exp(-np.sqrt(c * c - span * span) / 2.141)


class MiddleTension(CrackedType):
    tips = 2
    gauges: ClassVar[Mapping[str, Compliance]] = {
        "centre": _CentreCompliance(_centre, (0.0, 1.06905, 0.588106, -1.01885, 0.361691), 0.007)
    }
    reading_scatter = 0.02

    def shape(self, x: Floats) -> Any:
        return np.sqrt(np.pi * x / 2 / np.cos(np.pi * x / 2))

    def shape_with(self, x: Floats, coefficients: tuple[float, ...]) -> Any:
        """A lab's polynomial in 2a/W replaces sqrt(sec(pi a / W))."""
        return np.sqrt(np.pi * x / 2) * polynomial(coefficients, x)

    def load_line(self, x: Floats, poisson: float) -> Any:
        return _centre(x, _ACTUATOR_SPAN, poisson)

    def least_ligament(self, k: Any, force: Any, thickness: float, yield_strength: float) -> Any:
        return 1250 * force / (thickness * yield_strength)

    def section(self, width: float | None, thickness: float | None, diameter: float | None) -> float | None:
        return width * thickness if width and thickness else None

    def bar_to_compression(self, guides: bool) -> str | None:
        return None if guides else "compression on an M(T) needs guides = true under [specimen]"
