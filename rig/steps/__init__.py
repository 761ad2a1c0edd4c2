"""One file for each type of step: its keys, its checks, its points, its end and its description.

`cycling` and `static` are the two families. A package of your own can add a type: see docs/how-to/extending.md.
"""

from rig.steps.cycling import Lasting
from rig.steps.static import Slope, Static

__all__ = ["Lasting", "Slope", "Static"]
