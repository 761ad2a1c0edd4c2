"""The dashboard's plots. Each has few points, since drawing one keeps a key waiting."""

import math
from collections.abc import Sequence

import numpy as np
from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual.color import Color
from textual.filter import LineFilter
from textual_plot import HiResMode, NumericAxisFormatter, PlotWidget

from drivers.signals import force_slot
from rig.dashboard.history import History
from rig.dashboard.sight import Sight, shown_as
from rig.record.reader import Record
from rig.results.cycles import Cycles
from rig.service.wording import printable
from spectra.sequence import Floats

#: The label of a plot, and its lines.
Choice = tuple[str, list[Floats]]


class Styled(LineFilter):
    """A plot's canvas leaves blank lines with no style at all, on which Textual's NO_COLOR filter fails."""

    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [Segment(s.text, Style.null(), s.control) if s.style is None else s for s in segments]


class _Numbers(NumericAxisFormatter):
    def get_ticks(self, min_: float, max_: float, max_ticks: int = 5) -> list[float]:
        power = 10.0 ** math.floor(math.log10((max_ - min_) / max_ticks))
        step = next(n * power for n in (1, 2, 5, 10) if (max_ - min_) / (n * power) <= max_ticks)
        return [n * step for n in range(math.ceil(min_ / step), math.floor(max_ / step) + 1)]

    def get_ticks_and_labels(
        self, min_: float, max_: float, max_ticks: int = 5
    ) -> tuple[list[float], list[str]]:
        return super().get_ticks_and_labels(min_, max_, max_ticks)

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        largest = max(map(abs, ticks), default=0)
        size, suffix = (1e6, "M") if largest >= 1e6 else (1e3, "k") if largest >= 1e4 else (1, "")
        return [f"{tick / size:.5g}{suffix}" if tick else "0" for tick in ticks]


class _Logarithms(_Numbers):
    """For values that are plotted as their logarithms."""

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 5) -> list[float]:
        if max_ - min_ < 0.7:
            return [math.log10(tick) for tick in super().get_ticks(10**min_, 10**max_, max_ticks)]
        powers = range(math.floor(min_), math.ceil(max_) + 1)
        return [power + math.log10(n) for power in powers for n in ((1,) if max_ - min_ > 2 else (1, 2, 5))]

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        return [
            f"{10**tick:.3g}" if tick > -2 else f"{10**tick:.1e}".replace(".0e", "e").replace("e-0", "e-")
            for tick in ticks
        ]


def _few(rows: Floats, most: int) -> Floats:
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)])


class Plot(PlotWidget, can_focus=False):
    HEADING = ""
    AXIS: type[_Numbers] = _Numbers

    def __init__(self, id: str) -> None:
        super().__init__(id=id, classes="panel", allow_pan_and_zoom=False)
        self.border_title = self.HEADING
        self._shown: object = None
        #: How often the operator has asked for the next actuator or signal.
        self.turn = 0

    def on_mount(self) -> None:
        self.margin_top, self.margin_bottom, self.margin_left = 0, 1, 7
        self.set_x_formatter(self.AXIS())
        self.set_y_formatter(self.AXIS())

    def follow(self, sight: Sight, history: History) -> bool:
        """Draw again if there is news. Returns whether there was."""
        news = (self.news(sight, history), self.size, self.turn)
        if news == self._shown or not self.size:
            return False
        self._shown = news
        self.clear()
        self.border_title = Text(printable(f"{self.HEADING}  {self.draw(sight, history)}".strip()))
        return True

    def news(self, sight: Sight, history: History) -> object:
        raise NotImplementedError

    def draw(self, sight: Sight, history: History) -> str:
        """Returns the legend."""
        raise NotImplementedError

    def line(self, rows: Floats, style: str = "bright_cyan") -> None:
        self.plot(rows[:, 0], rows[:, 1], style, HiResMode.BRAILLE)

    def marks(self, rows: Floats, marker: str, style: str = "bright_cyan") -> None:
        self.scatter(rows[:, 0], rows[:, 1], marker, style)

    def frame(self, rows: Floats, least_x: float, least_y: float) -> None:
        """Limits with some room, and never so close that noise fills the plot."""
        x, y = rows[np.isfinite(rows).all(axis=1)].T
        for values, least, set_limits in ((x, least_x, self.set_xlimits), (y, least_y, self.set_ylimits)):
            low, high = float(values.min()), float(values.max())
            room = max(least - (high - low), 0.04 * (high - low)) / 2
            set_limits(low - room, high + room)


class CrackPlot(Plot):
    HEADING = "a (mm), N"

    def news(self, sight: Sight, history: History) -> object:
        return history.last_ids, sight["forecast"], sight["state"]

    def draw(self, sight: Sight, history: History) -> str:
        if sight["crack_mm"] is None or history.cracks is None:
            return "no readings"
        own, optical, _ = history.cracks
        measured = np.vstack([np.c_[own.cycles, own.crack], [[sight["cycles"], sight["crack_mm"]]]])
        shown, legend = [measured, optical], []
        if sight["forecast"] and history.model is not None and sight["state"] != "finished":
            for key, style in (("low", "grey50"), ("high", "grey50"), ("median", "#ffd24d")):
                shown.append(
                    _ahead(history.model, sight["cycles"], sight["crack_mm"], sight["forecast"][key])
                )
                self.marks(shown[-1], "·", style)
            legend.append("·· forecast")
        self.line(_few(measured, 2 * self.size.width))
        steps = [event for event in history.events if event["data"].get("type") == "overload"]
        overloads = np.array([(e["cycles"], e["data"]["crack_mm"]) for e in steps], float).reshape(-1, 2)
        for rows, marker, name in ((overloads, "▲", "overload"), (optical, "o", "optical")):
            if 0 < len(rows) <= self.size.width or (len(rows) and name == "optical"):
                self.marks(_few(rows, 60), marker, "#ff9cf0")
                legend.append(f"{marker} {name}")
        self.frame(np.vstack(shown), 10, 0.5)
        return "  ".join(legend)


def _ahead(model: Floats, cycles: float, crack: float, end: float) -> Floats:
    """The rest of the model's curve, stretched so that it goes from the present reading to `end`."""
    counts = np.linspace(np.interp(crack, model[:, 1], model[:, 0]), model[-1, 0], 40)
    lengths = np.maximum(np.interp(counts, model[:, 0], model[:, 1]), crack)
    return np.asarray(np.c_[np.linspace(cycles, max(end, cycles), len(counts)), lengths])


class RatePlot(Plot):
    HEADING = "da/dN (mm), ΔK (MPa√m)"
    AXIS = _Logarithms

    def news(self, sight: Sight, history: History) -> object:
        return history.last_ids["cracks"]

    def draw(self, sight: Sight, history: History) -> str:
        rates = history.cracks.rates if history.cracks else None
        if rates is None or not (grown := (rates.rate > 0) & (rates.dk > 0)).any():
            return "no growth yet"
        points, valid = np.log10(np.c_[rates.dk, rates.rate][grown]), rates.valid[grown]
        self.marks(points[~valid], "x", "grey50")
        self.marks(points[valid], "•")
        self.frame(points, 0.1, 1.0)
        return "" if valid.all() else "x invalid"


class LoopPlot(Plot):
    def news(self, sight: Sight, history: History) -> object:
        return history.last_ids["loops"]

    def draw(self, sight: Sight, history: History) -> str:
        loop = history.loop
        if loop is None or history.record is None or not (finite := np.isfinite(loop.force + loop.cod)).any():
            return "no loop"
        layout = history.record.layout
        (force, per_kn), other = _force_axis(history.record), layout.signals[layout.captured[1]]
        unit, scale = shown_as(other.quantity, other.unit)
        points = _few(np.c_[scale * loop.cod, per_kn * loop.force][finite], 80)
        self.line(points)
        self.frame(points, 1e-4, 1e-3)
        opening = f"  opens at {loop.opening:.2g}" if math.isfinite(loop.opening) else ""
        return f"{force}, {'COD' if other.name == 'cod' else other.name} ({unit}){opening}"


def _force_axis(record: Record) -> tuple[str, float]:
    """Stress in strain control, and otherwise force: the label, and the value of 1 kN."""
    if record.programme.modes == ("strain",) and (section := record.programme.plan.specimen.section):
        return "stress (MPa)", 1000 / section
    return "force (kN)", 1.0


class PeakPlot(Plot):
    def news(self, sight: Sight, history: History) -> object:
        return sight["points"]

    def draw(self, sight: Sight, history: History) -> str:
        if not any(sight.levels("target")):
            return "last points: none yet"
        most, i = max(self.size.width // 4, 2), self.turn % len(sight["channels"])
        target, achieved = (np.array(sight.levels(key)[i][-most:], float) for key in ("target", "achieved"))
        index = np.arange(1.0 - len(target), 1)
        self.line(np.c_[index, target], "grey62")
        self.marks(np.c_[index, achieved], "o")
        self.frame(np.c_[np.r_[index, index], np.r_[target, achieved]], 1, 1e-3)
        whose = f"{sight['channels'][i]}  " if len(sight["channels"]) > 1 else ""
        return f"last points ({shown_as(sight.modes[i])[0]})  {whose}o achieved"


class TrendPlot(Plot):
    """One quantity against cycles. Pressing the view's key again gives the next of its `choices`."""

    def choices(self, record: Record, cycles: Cycles) -> list[Choice]:
        raise NotImplementedError

    def news(self, sight: Sight, history: History) -> object:
        return history.trend and history.trend.points

    def draw(self, sight: Sight, history: History) -> str:
        if history.trend is None or history.record is None:
            return "no cycles yet"
        cycles = history.trend.cycles
        choices = self.choices(history.record, cycles)
        label, lines = choices[self.turn % len(choices)]
        count = f"  {self.turn % len(choices) + 1}/{len(choices)}" if len(choices) > 1 else ""
        shown = [np.c_[cycles.number, line][np.isfinite(line)] for line in lines]
        if not all(map(len, shown)):
            return f"{label}{count}: not measured"
        for rows in shown:
            self.line(_few(rows, 2 * self.size.width))
        self.frame(np.vstack(shown), 10, max(0.1 * float(np.abs(shown[0][:, 1]).max()), 1e-6))
        return f"{label}, N{count}"


def _whose(record: Record, actuator: int) -> str:
    return f"{record.programme.channel_names[actuator]} " if record.programme.channels > 1 else ""


def _extremes(cycles: Cycles, slot: int, scale: float) -> list[Floats]:
    return [scale * cycles.highest[:, slot], scale * cycles.lowest[:, slot]]


def _stiffnesses(record: Record, cycles: Cycles) -> list[Choice]:
    count = record.programme.channels
    return [(f"{_whose(record, i)}stiffness (kN/mm)", [cycles.stiffness(i, count)]) for i in range(count)]


class ForcePlot(TrendPlot):
    def choices(self, record: Record, cycles: Cycles) -> list[Choice]:
        label, per_kn = _force_axis(record)
        return [
            (f"{_whose(record, i)}peak {label}", _extremes(cycles, force_slot(i), per_kn))
            for i in range(record.programme.channels)
        ]


class StiffnessPlot(TrendPlot):
    def choices(self, record: Record, cycles: Cycles) -> list[Choice]:
        return _stiffnesses(record, cycles)


class SignalPlot(TrendPlot):
    """First come the signals that the plan wants plotted, and then the stiffness if it has no view of its own."""

    def choices(self, record: Record, cycles: Cycles) -> list[Choice]:
        wanted = {signal.name for signal in record.programme.plan.signal if signal.plot}
        first, others = [], []
        for slot, signal in enumerate(record.layout.signals):
            unit, scale = shown_as(signal.quantity, signal.unit)
            choice = f"{signal.name} ({unit})" if unit else signal.name, _extremes(cycles, slot, scale)
            if signal.name in wanted:
                first.append(choice)
            elif signal.wired and np.isfinite(cycles.highest[:, slot]).any():
                others.append(choice)
        if record.programme.geometry:
            return [*first, *_stiffnesses(record, cycles), *others]
        return [*first, *others]
