"""Cycles that leave a band on the fracture surface."""

from typing import ClassVar

from rig.steps.cycle import Cycle


class Marker(Cycle):
    """Cycles that leave a band on the fracture surface. The record lists where each band lies."""

    ENDS: ClassVar[frozenset[str]] = frozenset({"cycles", "time", "crack", "failure"})
    marks_surface: ClassVar[bool] = True
