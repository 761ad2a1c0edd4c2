"""How the results in a report are to be worked out."""

from typing import NamedTuple

from rig.results.reduction.curve import Method
from rig.results.reduction.groups import EVERYTHING, FitRange
from rig.results.reduction.legs import Surface
from rig.results.report.units import Units


class Choices(NamedTuple):
    """`surface` and `crack_lengths` are from the fracture surface, in mm: for crack growth, and for toughness."""

    method: Method = "secant"
    surface: Surface = None
    within: FitRange = EVERYTHING
    crack_lengths: tuple[float, ...] = ()
    units: Units = Units()
