"""ESE(T), the eccentrically loaded single-edge tension specimen, following ASTM E647.

The crack and the width are measured from the front face. The pins are 3 W apart, and 0.2 W from that face.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from spectra.sequence import Floats
from spectra.specimens.base import Compliance, CrackedType, polynomial

_OFFSET = 0.3  # of the width: from the axis to the pins


def _front_face(x: Floats) -> Any:
    return polynomial((0.0, 15.52, -26.38, 49.7, -40.74, 14.44), x) / (1 - x) ** 2


class EccentricTension(CrackedType):
    valid = (0.1, 0.95)  # K holds for any crack, but the compliance polynomial does not
    k_coefficients = (3.97, -10.88, 26.25, -38.9, 30.15, -9.27)
    gauges: ClassVar[Mapping[str, Compliance]] = {
        "front face": Compliance(
            _front_face, (1.00132, -3.58451, 6.599541, -19.22577, 41.54678, -31.75871), 0.0019
        )
    }
    uncracked_compliance = 3 * (1 + 12 * _OFFSET**2)  # a beam 3 W long

    def shape(self, x: Floats) -> Any:
        return self.shape_with(x, self.k_coefficients)

    def shape_with(self, x: Floats, coefficients: tuple[float, ...]) -> Any:
        return np.sqrt(x) * (1.4 + x) / (1 - x) ** 1.5 * polynomial(coefficients, x)

    def net_stress(self, x: Any) -> Any:
        return 1 / (1 - x) + 6 * (_OFFSET + x / 2) / (1 - x) ** 2
