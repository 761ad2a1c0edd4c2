"""A report is worked out in SI. This turns its numbers, sentences and figures into inch-pound units, if asked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FuncFormatter, Locator, LogLocator, NullLocator

System = Literal["si", "inch-pound"]

_INCH, _KIP = 25.4, 4.4482216152605  # mm; kN
_KSI = 1000 * _KIP / _INCH**2  # MPa
_KSI_ROOT_INCH = _KSI * (_INCH / 1000) ** 0.5
#: For each unit: the one that takes its place, and the size of that. The longer spellings come first.
_INCH_POUND = {
    "MPa*sqrt(m)": ("ksi√in", _KSI_ROOT_INCH),
    "MPa√m": ("ksi√in", _KSI_ROOT_INCH),
    "mm/cycle": ("in/cycle", _INCH),
    "mm/flight": ("in/flight", _INCH),
    "kN/mm": ("kip/in", _KIP / _INCH),
    "MPa": ("ksi", _KSI),
    "GPa": ("Msi", _KSI),
    "kN": ("kip", _KIP),
    "mm": ("in", _INCH),
}
_UNIT = "|".join(map(re.escape, _INCH_POUND))
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"(?<![\w.,])(?:({_NUMBER}) to )?({_NUMBER}) ({_UNIT})(?!\w)")


@dataclass(frozen=True)
class Units:
    system: System = "si"

    def name(self, unit: str) -> str:
        """What takes the place of an SI `unit`."""
        return self._instead(unit)[0]

    def value(self, value: float, unit: str) -> float:
        """A `value` in an SI `unit`, in the unit of that `name`."""
        return value / self._instead(unit)[1]

    def text(self, text: object) -> str:
        """One of our own sentences, with each quantity in it converted. Not for what a person wrote."""
        words = str(text).replace("MPa*sqrt(m)", "MPa√m")
        return words if self.system == "si" else _QUANTITY.sub(self._quantity, words)

    def convert(self, figure: Figure) -> None:
        """Each axis whose label ends with a unit in brackets, and the quantities in the legends."""
        if self.system == "si":
            return
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if found := re.fullmatch(rf"(.*)\(({_UNIT})\)", axis.get_label_text(), re.DOTALL):
                    name, size = self._instead(found[2])
                    axis.set_label_text(f"{found[1]}({name})")
                    axis.set_major_locator(_RoundInOtherUnit(size, axis.get_scale() == "log"))
                    axis.set_major_formatter(FuncFormatter(lambda tick, _, size=size: f"{tick / size:.4g}"))
                    axis.set_minor_locator(NullLocator())
            legend = axes.get_legend()
            for entry in legend.findobj(Text) if legend else ():
                entry.set_text(self.text(entry.get_text()))

    def _instead(self, unit: str) -> tuple[str, float]:
        return (unit, 1.0) if self.system == "si" else _INCH_POUND.get(unit, (unit, 1.0))

    def _quantity(self, found: re.Match[str]) -> str:
        *numbers, unit = found.groups()
        shown = [f"{self.value(float(number), unit):.4g}" for number in numbers if number]
        return f"{' to '.join(shown)} {self.name(unit)}"


class _RoundInOtherUnit(Locator):
    def __init__(self, size: float, logarithmic: bool) -> None:
        self._size, self._logarithmic = size, logarithmic

    def __call__(self) -> Sequence[float]:
        assert self.axis
        low, high = sorted(limit / self._size for limit in self.axis.get_view_interval())
        ticks: Any = AutoLocator()
        if self._logarithmic and high > 4 * low:
            ticks = LogLocator(subs=(1,) if high > 100 * low else (1, 2, 3, 5), numticks=12)
        else:
            ticks.set_params(nbins=6)
        return [tick * self._size for tick in ticks.tick_values(low, high)]
