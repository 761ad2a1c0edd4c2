"""The table of `rig lab`."""

from collections import Counter
from typing import Any, ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.widgets import Static

from rig.service.mqtt.roll import Roll
from rig.service.wording import duration_text, printable

_ALARMS = ("tripped", "lost", "interrupted")
_STYLES = {"running": "green", "held": "bold yellow", "unknown": "dim"}


def table_of(rows: list[dict[str, Any]], width: int) -> Table:
    """Rigs that need someone come first, in capitals."""
    columns = ["rig", "state", "specimen", "cycles", "a (mm)", "done", "left"] + ["heard", "reason"] * (
        width >= 110
    )
    table = Table(box=None, padding=(0, 1, 0, 0), header_style="bold underline")
    for name in columns:
        figure = name not in ("rig", "state", "specimen", "reason")
        widest = {"rig": width // 7, "specimen": width // 8, "reason": max(width * 5 // 7 - 66, 10)}.get(name)
        table.add_column(name, justify="right" if figure else "left", no_wrap=True, max_width=widest)
    # On a narrow screen, the test's mode gives way to its figures.
    modes = width >= 100 and any(set(row["modes"]) != {"force"} for row in rows)
    if modes:
        table.add_column("control", no_wrap=True, max_width=12)
    table.add_column("", no_wrap=True)
    for row in sorted(rows, key=lambda row: (row["state"] not in _ALARMS, row["state"] != "held")):
        state, alarm = printable(row["state"])[:11], row["state"] in _ALARMS
        cells: list[Text | str] = [
            Text(printable(row["rig"])),
            Text(state.upper(), "bold reverse #ff9090") if alarm else Text(state, _STYLES.get(state, "")),
            Text(printable(row["specimen"])),
            "" if row["cycles"] is None else f"{row['cycles']:,}",
            _damage(row),
            "" if row["fraction"] is None else f"{int(100 * row['fraction'])}%",
            Text(printable(row["verdict"] or "")[:8])
            if row["seconds_left"] is None
            else duration_text(row["seconds_left"]),
            "" if row["age_s"] is None else duration_text(row["age_s"]),
            Text(printable(row["reason"])),
        ]
        control = [Text(printable(", ".join(dict.fromkeys(row["modes"]))))] if modes else []
        table.add_row(*cells[: len(columns)], *control, Text("SIMULATED" * row["simulated"], "#ff9cf0"))
    return table


def _damage(row: dict[str, Any]) -> str:
    """The crack length; or without one, how far the peak force has dropped."""
    if row["crack_mm"] is not None:
        return f"{row['crack_mm']:.3f}"
    return "" if row["load_drop_percent"] is None else f"drop {max(row['load_drop_percent'], 0):.0f}%"


def tally(rows: list[dict[str, Any]]) -> str:
    counts = Counter(printable(row["state"]) for row in rows)
    return ", ".join(f"{count} {state}" for state, count in sorted(counts.items())) or "no rigs"


class LabTable(App[None]):
    TITLE = "fatigue-rig lab"
    ENABLE_COMMAND_PALETTE = False
    CSS = """
    #head { padding: 0 1; background: $panel; text-style: bold; }
    #head.fault { background: #c00000; }
    VerticalScroll { padding: 0 0 0 1; scrollbar-size-vertical: 1; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [Binding("q,ctrl+c", "quit", priority=True)]

    def __init__(self, roll: Roll) -> None:
        super().__init__()
        self.roll = roll
        self._head, self._table = Static(id="head"), Static()

    def compose(self) -> ComposeResult:
        yield self._head
        yield VerticalScroll(self._table)

    def on_mount(self) -> None:
        self.set_interval(0.5, self._tick)
        self._tick()

    def _tick(self) -> None:
        rows, fault = self.roll.rows(), self.roll.fault
        text = f"STALE: {fault}" if fault else f"{self.roll.access}: {tally(rows)}"
        self._head.set_class(bool(fault), "fault").update(Text(f"{printable(text)}  (q quits)"))
        self._table.update(table_of(rows, self.size.width))
