"""C(T), the compact tension specimen, following ASTM E647. The crack is measured from the load line."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spectra.sequence import Floats
from spectra.specimens.base import Compliance, CrackedType, polynomial


def _load_line(x: Floats) -> Any:
    return polynomial((2.1630, 12.219, -20.065, -0.9925, 20.609, -9.9314), x) / (1 - x) ** 2 * (1 + x) ** 2


def _front_face(x: Floats) -> Any:
    series = polynomial((1.6137, 12.678, -14.231, -16.610, 35.050, -14.494), x)
    return series / (1 - x) ** 2 * (1 + x) ** 2 * (1 + 0.25 / x)


def _back_face(x: Floats) -> Any:
    return polynomial((1.41, -1.462, 20.45, -26.83, 11.45), x) / (1 - x) ** 2


class CompactTension(CrackedType):
    valid = (0.2, 0.95)
    k_coefficients = (0.886, 4.64, -13.32, 14.72, -5.6)
    gauges: ClassVar[Mapping[str, Compliance]] = {
        "load line": Compliance(_load_line, (1.0002, -4.0632, 11.242, -106.04, 464.33, -650.68), 0.0003),
        "front face": Compliance(_front_face, (1.0010, -4.6695, 18.460, -236.82, 1214.9, -2143.6), 0.0006),
        "back face": Compliance(_back_face, (1.0033, -2.35, 1.3694, -15.294, 63.182, -74.42), 0.0015),
    }

    def shape(self, x: Floats) -> Any:
        return self.shape_with(x, self.k_coefficients)

    def shape_with(self, x: Floats, coefficients: tuple[float, ...]) -> Any:
        return (2 + x) / (1 - x) ** 1.5 * polynomial(coefficients, x)

    def load_line(self, x: Floats, poisson: float) -> Any:
        return _load_line(x)

    def net_stress(self, x: Any) -> Any:
        return 2 * (2 + x) / (1 - x) ** 2
