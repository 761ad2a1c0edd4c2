"""SE(B), the single-edge bend specimen on a span of 4 W, following ASTM E399 and E1820.

The actuator pushes. That force, which opens the crack, is written as positive.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from spectra.sequence import Floats
from spectra.specimens.base import Compliance, CrackedType, polynomial

_SPAN = 4.0  # widths


def _mouth(x: Floats) -> Any:
    return 6 * _SPAN * x * (polynomial((0.76, -2.28, 3.87, -2.04), x) + 0.66 / (1 - x) ** 2)


class SingleEdgeBend(CrackedType):
    needs_contact = True
    k_coefficients = (2.15, -3.93, 2.7)
    gauges: ClassVar[Mapping[str, Compliance]] = {
        "front face": Compliance(
            _mouth, (0.999748, -3.9504, 2.9821, -3.21408, 51.51564, -113.031), 0.0002, inverse_from=0.3
        )
    }

    def shape(self, x: Floats) -> Any:
        return self.shape_with(x, self.k_coefficients)

    def shape_with(self, x: Floats, coefficients: tuple[float, ...]) -> Any:
        series = 1.99 - x * (1 - x) * polynomial(coefficients, x)
        return _SPAN * 3 * np.sqrt(x) * series / (2 * (1 + 2 * x) * (1 - x) ** 1.5)

    def load_line(self, x: Floats, poisson: float) -> Any:
        return (_SPAN / (1 - x)) ** 2 * polynomial((1.193, -1.98, 4.478, -4.443, 1.739), x)

    def bar_to_compression(self, guides: bool) -> str:
        return "an SE(B) specimen cannot be pulled: write its bending force as positive"

    def net_stress(self, x: Any) -> Any:
        return 1.5 * _SPAN / (1 - x) ** 2
