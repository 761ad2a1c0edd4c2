"""The dashboard's layout and keys."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, Horizontal, Vertical, VerticalScroll
from textual.filter import LineFilter
from textual.widgets import Digits, Static

from rig.dashboard import orders, panels
from rig.dashboard.dialogs import Choice, Line
from rig.dashboard.feed import Feed
from rig.dashboard.letters import lettering
from rig.dashboard.plots import (
    CrackPlot,
    ForcePlot,
    LoopPlot,
    PeakPlot,
    Plot,
    RatePlot,
    SignalPlot,
    StiffnessPlot,
    Styled,
)
from rig.dashboard.sight import Sight
from rig.run.commands import CONFIRM_ADVICE
from rig.service.wording import printable
from spectra.errors import InputError

_TICK_SECONDS = 0.2
_LINGER_SECONDS = 2.0
_MESSAGE_SECONDS = 10.0
_ROOMY = (120, 36)  # columns and rows from which everything is shown at once
_PLAN_ROWS = 4  # at least, where the plan is above the peaks
_VIEWS = ("all", "crack", "rates", "loop", "points", "plan", "log", "limits", "signal")
_WITHOUT_CRACK = {"crack": "force", "rates": "stiffness"}  # the views that take these places
_STYLED = Styled()
_KEYS = {
    "h": "hold",
    "c": "continue",
    "s": "stop",
    "a": "acknowledge",
    "n": "note",
    "r": "reading",
    "f": "frequency",
    "q": "quit",
}


class Dashboard(App[None]):
    CSS_PATH = "dashboard.tcss"
    TITLE = "fatigue-rig"
    ENABLE_COMMAND_PALETTE = False
    AUTO_FOCUS = "Input"
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(f"{key},{key.upper()}", action) for key, action in _KEYS.items()),
        *(Binding(str(n), f"view('{view}')") for n, view in enumerate(_VIEWS, 1)),
        Binding("escape", "view('all')"),
        Binding("f2", "hold", priority=True),
        Binding("ctrl+c", "quit", priority=True),
    ]

    def __init__(self, record: Path, close_at_end: bool = False) -> None:
        super().__init__()
        self.feed, self._close_at_end = Feed(record), close_at_end
        self._recent: deque[Sight] = deque(maxlen=50)
        self._view = "all"
        self._message = ("", 0.0)  # and when it was said
        self._shown: dict[str, object] = {}
        self._plots: deque[Plot] = deque(
            [
                CrackPlot("crack"),
                RatePlot("rates"),
                ForcePlot("force"),
                StiffnessPlot("stiffness"),
                PeakPlot("points"),
                LoopPlot("loop"),
                SignalPlot("signal"),
            ]
        )
        self._ticks = 0

    def compose(self) -> ComposeResult:
        with Horizontal(id="head"):
            yield Static(id="title")
            yield Static(" SIMULATED ", id="simulated")
        with Vertical(id="banner"):
            with Horizontal(id="large"):
                yield Static(id="word")
                yield Static(id="counts")
                yield Digits(id="cycles")
                yield Digits(id="length")
            yield Static(id="detail")
        yield Static(id="progress")
        with Horizontal(id="middle"):
            with VerticalScroll(id="side"):
                for name in ("plan", "peaks", "margins"):
                    yield Static(id=name, classes="panel")
            yield Container(*self._plots, id="plots")
        with VerticalScroll(id="log", classes="panel"):
            yield Static(id="events")
        yield Static(id="message")
        yield Static(id="keys")

    def on_mount(self) -> None:
        self._main = self.screen
        titles = {
            "plan": "plan",
            "peaks": "recent peaks",
            "margins": "margins to the limits",
            "log": "events",
        }
        for name, text in (titles | {"cycles": "cycles"}).items():
            self._main.query_one(f"#{name}").border_title = text
        self._main.query_one("#log").anchor()
        self.feed.start()
        self.set_interval(_TICK_SECONDS, self._tick)
        self._tick()
        self.call_after_refresh(self._tick)

    def get_line_filters(self) -> Sequence[LineFilter]:
        filters = super().get_line_filters()
        return [_STYLED, *filters] if self.no_color else filters

    def on_unmount(self) -> None:
        self.feed.close()

    # Showing

    def _tick(self) -> None:
        sight, history = self.feed.sight, self.feed.history
        if not self._main.query("#keys"):  # closing
            return
        if not self._recent or self._recent[-1] is not sight:
            self._recent.append(sight)
        self._show_state(sight)
        self._put("progress", panels.progress(sight, self._room("progress")[0]))
        self._show_loads(sight)
        self._show_keys(sight)
        if history:
            self._put("plan", panels.plan(sight, history, *self._room("plan")))
            events = history.events[-(len(history.events) if self._view == "log" else 8) :]
            if self._changed("log", (history.last_ids["events"], len(events))):
                self._put("events", Text("\n").join(map(panels.event_line, events)))
            self._ticks += 1
            if sight.ended or self._ticks % 2:
                self._draw_a_plot(sight)
        if self._close_at_end and sight.ended:
            self._close_at_end = False
            self.set_timer(_LINGER_SECONDS, self.exit)

    def _show_loads(self, sight: Sight) -> None:
        """The overview shares its rows between the two panels. Their own view has all, and scrolls."""
        rows = self._room("middle")[1] - 2 - _PLAN_ROWS * self._main.has_class("roomy")
        whole = self._view == "limits"
        peaks = panels.peaks(sight, self._room("peaks")[0], None if whole else max(rows // 2, 4))
        left = None if whole else max(rows - len(peaks.plain.splitlines()), 2)
        self._put("peaks", peaks)
        self._put("margins", panels.margins(self._recent, self.feed.history, self._room("margins")[0], left))

    def _draw_a_plot(self, sight: Sight) -> None:
        """One at a time, so that a key never waits for more than one."""
        assert self.feed.history
        for _ in range(len(self._plots)):
            self._plots.rotate(-1)
            if self._plots[-1].follow(sight, self.feed.history):
                return

    def _show_state(self, sight: Sight) -> None:
        word, tone, detail = sight.headline(self.feed.verdict)
        roomy = self.size.width >= _ROOMY[0] and self.size.height >= _ROOMY[1]
        classes = {tone, "roomy" if roomy else "small", f"view-{self._view}"}
        classes |= {"zoomed"} if self._view != "all" else set()
        classes |= {"old"} if sight.stale else set()
        classes |= {"simulated"} if sight["simulated"] else set()
        classes |= {"plain"} if sight["crack_mm"] is None else set()
        before: Any = self._shown.get("classes", set())
        if self._changed("classes", classes):
            self._main.remove_class(*before - classes).add_class(*classes)
        if self._changed("plots", plots := self._plots_in_view(sight)):
            for plot in self._plots:
                plot.set_class(plot.id in plots, "shown")
        self._put("title", panels.title(sight))
        self._put("word", panels.lines(lettering(word, *self._room("word"))))
        self._put("detail", Text(printable(f"{word}: {detail}" if detail else word)))
        self._put("counts", panels.counts(sight))
        for name, figure in (("cycles", f"{sight['cycles']:,}"), ("length", f"{sight['crack_mm'] or 0:.3f}")):
            if self._changed(name, figure):
                self._main.query_one(f"#{name}", Digits).update(figure)
        if self._changed("followed", followed := sight["crack_followed"]):
            self._main.query_one("#length").border_title = "crack (mm)" if followed else "last known (mm)"

    def _named(self, view: str) -> str:
        return _WITHOUT_CRACK.get(view, view) if self.feed.sight["crack_mm"] is None else view

    def _plots_in_view(self, sight: Sight) -> list[str]:
        """The overview has four. A signal that the plan wants plotted comes before the last points."""
        if self._view != "all":
            return [self._named(self._view)]
        plots = [self._named("crack"), self._named("rates")]
        if sight["crack_mm"] is not None or (self.feed.history and self.feed.history.loop):
            plots.append("loop")
        if any(signal["plot"] for signal in sight["signals"]):
            plots.append("signal")
        return [*plots, "points", "signal"][:4]

    def _show_keys(self, sight: Sight) -> None:
        keys, views = Text(), Text()
        for key, action in _KEYS.items():
            idle = sight.ended and key not in "nrq"
            keys.append(key, "dim" if idle else "bold reverse").append(f" {action} ", "dim" * idle)
        for n, view in enumerate(_VIEWS, 1):
            views.append(f"{n} {self._named(view)}", "bold underline" if view == self._view else "dim")
            views.append("  " if self.size.width >= _ROOMY[0] else " ")
        message, said = self._message
        message = message if time.monotonic() - said < _MESSAGE_SECONDS else ""
        message = message or next(iter(self.feed.faults.copy().values()), "")
        self._put("message", Text(printable(message), "bold") if message else views)
        self._put("keys", panels.lines([keys]))

    def _room(self, name: str) -> tuple[int, int]:
        return self._main.query_one(f"#{name}").size

    def _changed(self, name: str, value: object) -> bool:
        changed, self._shown[name] = self._shown.get(name) != value, value
        return changed

    def _put(self, name: str, text: Text) -> None:
        if self._changed(name, text):
            grows = name in ("detail", "events", "message", "peaks", "margins")
            shape = len(text) if name in ("detail", "events", "message") else text.plain.count("\n")
            layout = grows and self._changed(f"shape of {name}", shape)
            self._main.query_one(f"#{name}", Static).update(text, layout=layout)

    def action_view(self, view: str) -> None:
        for plot in self._plots:
            if view == self._view and plot.id == self._named(view):
                plot.turn += 1
        self._view, self._message = view, ("", 0.0)
        log, side = self._main.query_one("#log"), self._main.query_one("#side")
        self._main.set_focus({"log": log, "limits": side}.get(view))
        log.anchor()
        side.scroll_home(animate=False)
        self._tick()
        self.call_after_refresh(self._tick)

    # Acting

    def _say(self, message: str) -> None:
        self._message = (message, time.monotonic())

    def _give(self, command: str, **arguments: Any) -> None:
        """From a thread of its own: a hold must not queue behind a command that is waiting."""
        running = self.feed.sight.owned

        def work() -> None:
            try:
                orders.give(self.feed.record, command, running, **arguments)
                self._say(f"{command}: accepted")
            except (InputError, OSError) as error:
                cause = str(getattr(error, "cause", error))
                doubt = cause.removesuffix(CONFIRM_ADVICE)
                self._say(f"{command} REFUSED: {doubt}")
                if doubt != cause:
                    question = f"This reading looks wrong: {doubt}Record it all the same?"
                    choice = ("confirm it: I have read it again", arguments | {"confirm": True})
                    self.call_from_thread(self._confirm, question, command, c=choice)

        self._say(f"{command}: sent")
        threading.Thread(target=work, name="order", daemon=True).start()

    def _reachable(self) -> bool:
        if self.feed.sight.ended:
            self._say(f"The test is not running: it is {self.feed.sight['state']}.")
        return not self.feed.sight.ended

    def _confirm(self, question: str, command: str, **choices: tuple[str, dict[str, Any]]) -> None:
        """`choices` gives, for each key, its meaning and the command's arguments."""
        asked = self.feed.sight

        def answered(key: str | None) -> None:
            now = self.feed.sight
            if key == "h":
                self.action_hold()
            elif key and command != "stop" and any(now[k] != asked[k] for k in ("state", "reason")):
                self._say(f"Nothing was sent: the test is now {now['state']}, and not as it was when asked.")
            elif key:
                answers = {"changes": asked["changes"]} if command in ("continue", "acknowledge") else {}
                self._give(command, **choices[key][1], **answers)

        text = f"{'SIMULATED: ' * asked['simulated']}{printable(question)}"
        self.push_screen(Choice(text, {key: meaning for key, (meaning, _) in choices.items()}), answered)

    def _prompt(self, question: str, then: Callable[[str], None]) -> None:
        def answered(text: str | None) -> None:
            try:
                if text:
                    then(text)
            except InputError as error:
                self._say(f"Nothing was sent: {error}")

        self.push_screen(Line(question), answered)

    def action_hold(self) -> None:
        if self._reachable():
            self._give("hold")

    def action_continue(self) -> None:
        sight = self.feed.sight
        if not self._reachable():
            return
        if sight["state"] == "tripped":
            self._say("The test has tripped. Look into it, then press a to acknowledge.")
        elif sight["state"] != "held":
            self._say(f"Only a held test can continue, and this one is {sight['state']}.")
        elif sight["uncertain"] and sight["uncertain"]["large"]:
            self._confirm(
                f"{sight['uncertain']['text']} may or may not have been applied. Put the load back on?",
                "continue",
                a=("apply it again", {"uncertain": "apply"}),
                s=("skip it", {"uncertain": "skip"}),
            )
        else:
            self._confirm(f"Put the load back on specimen {sight['specimen']}?", "continue", y=("yes", {}))

    def action_stop(self) -> None:
        if self._reachable():
            self._confirm("Unload to zero and end the test? It can be resumed.", "stop", y=("yes, stop", {}))

    def action_acknowledge(self) -> None:
        sight = self.feed.sight
        if self._reachable() and sight["state"] != "tripped":
            self._say("There is no trip to acknowledge.")
        elif not sight.ended:
            question = f"Acknowledge this trip? The test will stay held. It is: {sight['reason']}"
            self._confirm(question, "acknowledge", y=("yes, I have looked into it", {}))

    def action_note(self) -> None:
        self._prompt("A note for the record:", lambda text: self._give("note", text=text))

    def action_reading(self) -> None:
        def check(text: str) -> None:
            lengths = orders.lengths_of(text)
            listed, now = ", ".join(f"{length:g}" for length in lengths), self.feed.sight["crack_mm"]
            question = f"Record an optical reading of {listed} mm? The crack was last seen at {now:.3f} mm."
            self._confirm(question, "reading", y=("yes", {"lengths": lengths}))

        if self.feed.sight["crack_mm"] is None:
            self._say("A plain specimen has no crack to read.")
        else:
            self._prompt("Optical crack length a in mm: one value, two (front, back) or four:", check)

    def action_frequency(self) -> None:
        def check(text: str) -> None:
            hertz = orders.frequency_of(text)
            question = f"Run the rest of this step at {hertz:g} Hz? It is set to {old:g} Hz."
            self._confirm(question, "frequency", y=("yes", {"hertz": hertz}))

        old = self.feed.sight.frequency
        if not self._reachable():
            return
        if old is None:
            self._say("Only a step that is cycling has a frequency.")
        else:
            self._prompt(f"Frequency in Hz for the rest of this step, in place of {old:g} Hz:", check)
