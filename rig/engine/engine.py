"""Every point once: which points are planned, which are sent, and which are done.

    done <= sent <= planned

Points from `done` to `sent` are in the controller's hands. The record learns of `sent` before they leave,
and of `done` before the controller may forget their results.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.native.messages import Levels, Report, Rows, join
from rig.engine.compensation import Compensator
from rig.engine.entries import Block, Entries, Loop
from rig.engine.guards.finding import Applied, Finding
from rig.engine.guards.watch import Watch
from rig.engine.limit_check import ForceLimits
from rig.engine.measuring import Measurer, When
from rig.engine.planner import Gate, Planner, Sampling, Stretch
from rig.engine.sequencer import Sequencer
from rig.engine.targets import to_rest
from rig.plan.cursor import Cursor
from rig.plan.points import Mark, count_marked, row_type
from rig.plan.programme import Programme
from spectra.sequence import Floats

_IN_HAND = 2  # stretches
_RECENT = 64  # points kept for viewers


class Setup(NamedTuple):
    """What the engine needs to know of the station."""

    capacity: Floats
    resolution: float
    sampling: Sampling
    captures: bool  # the controller returns loops of force and COD
    peaks: bool = True  # it reports every achieved force


class Doubt(NamedTuple):
    """Points that were sent, and that may or may not have been applied."""

    first: int
    end: int
    largest: float  # kN
    large: bool  # it holds a large peak, so the operator decides

    def __str__(self) -> str:
        what = "a large peak of" if self.large else "loads up to"
        return f"points {self.first} to {self.end - 1} ({what} {self.largest:.4g} kN)"


class Engine:
    def __init__(
        self,
        programme: Programme,
        setup: Setup,
        state: dict[str, Any] | None = None,
        sent: Sequence[Block] = (),
    ) -> None:
        """`state` is from `dump`, and `sent` are the blocks that were on their way then."""
        state = state or {}
        self.programme, self.setup = programme, setup
        self.sequencer = Sequencer(programme)
        self.limits = ForceLimits.of(programme, setup.capacity, setup.resolution)
        self.cursor = Cursor.restore(state["cursor"]) if state else Cursor.start(programme.channels)
        self.measurer = Measurer(programme, state.get("crack")) if programme.geometry else None
        self.tracker = self.measurer.tracker if self.measurer else None
        self.watch = Watch(programme, self.limits, state.get("guards"))
        self._compensator = Compensator(self.limits, setup.resolution, state.get("compensation"))
        compensator = self._compensator if programme.plan.control.compensation and setup.peaks else None
        self._planner = Planner(
            self.sequencer, setup.resolution, compensator, self.tracker, setup.sampling, setup.captures
        )
        self._stretches = deque(Stretch(Cursor.restore(b.cursor), b.rows.copy(), b.speed) for b in sent)
        self.sent = self._stretches[-1].end if sent else self.done
        self.clock: int = state.get("clock", 0)  # test time at the last point, microseconds
        self.recent = np.zeros(0, row_type(programme.channels))
        #: The highest ordinary peak of late. A load below it can be added without being an overload.
        self.peak: Levels = tuple(state.get("peak", self.cursor.level))
        self.flight: int = state.get("flight", 0)  # the last that was flown
        self.entries = Entries()
        self.findings = [Finding(*finding) for finding in state.get("findings", ())]  # not yet acted on
        self._gate: Gate | None = None
        self._planning = False
        self._rise: tuple[int, bytes, bytes] | None = None  # the last captured loading flank
        self._warned: set[str] = set()

    @property
    def done(self) -> int:
        return self.cursor.point

    @property
    def gate(self) -> Gate | None:
        """What the engine waits for, once all that it could plan is applied."""
        return None if self._stretches else self._gate

    @property
    def coming(self) -> Cursor:
        """The place of the next point, in the step that it belongs to."""
        if self._stretches:
            return self._stretches[0].cursor_at(max(self.done, self._stretches[0].first))
        return self.sequencer.settle(self.cursor, self._planner.crack()).cursor

    def dump(self) -> dict[str, Any]:
        return {
            "cursor": self.cursor.dump(),
            "clock": self.clock,
            "peak": self.peak,
            "flight": self.flight,
            "crack": self.measurer.dump() if self.measurer else None,
            "findings": self.findings,
            "guards": self.watch.dump(),
            "compensation": self._compensator.dump(),
        }

    def log(self, kind: str, message: str, /, **data: Any) -> None:
        self.entries.log(self.done, self.cursor.cycles, kind, message, **data)

    def note(self, findings: Iterable[Finding]) -> None:
        """Keep what calls for action, and log a warning once for each guard and step."""
        for finding in findings:
            if not finding.warning and getattr(self.programme.plan.guards, finding.guard) != "warn":
                self.findings.append(finding)
            elif finding.guard not in self._warned:
                self._warned.add(finding.guard)
                self.log("warning", finding.message, guard=finding.guard)

    # On the way out

    def begin(self, level: Levels | None = None) -> None:
        """Plan from the last point done. `level` is where the load is, if it has been moved since."""
        self.rewind()
        self.cursor = self.cursor._replace(level=level or self.cursor.planned)
        self._planning = True
        self._plan()

    def next_target(self) -> Levels | None:
        return tuple(self._stretches[0].rows["target"][0].tolist()) if self._stretches else None

    def queued_micros(self) -> int:
        ahead = (
            s.rows["micros"][max(self.done - s.first, 0) : max(self.sent - s.first, 0)]
            for s in self._stretches
        )
        return sum(int(micros.sum(dtype=np.int64)) for micros in ahead)

    def next_block(self, most: int, micros: float) -> Block | None:
        """Up to `most` points, lasting about `micros`. They may leave once `entries` is on disk."""
        stretch = next((s for s in self._stretches if s.end > self.sent), None)
        if stretch is None or self.findings or self._fenced_off(stretch):
            return None
        rows = stretch.rows[self.sent - stretch.first :]
        count = min(most, len(rows))
        if micros < math.inf:
            count = min(count, int(np.searchsorted(np.cumsum(rows["micros"][:count]), micros)) + 1)
        count = len(rows) if stretch.fenced else to_rest(rows, count)
        if count > most and self.sent > self.done:
            return None
        rows = rows[: min(count, most)]
        if self.sent + len(rows) == stretch.end:
            after = next((s for s in self._stretches if s.first == stretch.end), None)
            if stretch.fenced or after is None or after.fenced:
                rows["marks"][-1] |= Mark.WAIT
        if (breach := self.limits.breach(rows)) is not None:
            self.findings.append(Finding("limit", f"point {self.sent + breach[0]} was not sent: {breach[1]}"))
            return None
        block = Block(self.sent, rows, stretch.cursor_at(self.sent).dump(), stretch.speed)
        self.entries.blocks.append(block)
        self.sent += len(rows)
        return block

    def _fenced_off(self, stretch: Stretch) -> bool:
        """A large peak leaves when all before it is confirmed, and nothing follows until it is too."""
        return self.done < stretch.first and (stretch.fenced or self._stretches[0].fenced)

    def _plan(self) -> None:
        self._gate = None
        while self._planning and len(self._stretches) < _IN_HAND:
            last = self._stretches[-1] if self._stretches else None
            planned = self._planner.next(last.cursor_at(last.end) if last else self.cursor, last is None)
            self.note(self._planner.warnings)
            self._planner.warnings.clear()
            if not isinstance(planned, Stretch):
                self._gate = planned if isinstance(planned, Gate) else None
                self.note([planned] if isinstance(planned, Finding) else [])
                return
            self._stretches.append(planned)

    # On the way back

    def absorb(self, report: Report, clock_shift: int) -> None:
        """Take the results of the points from `done` on. Adding `clock_shift` makes their clock test time."""
        results = report.results
        while len(results):
            stretch, first = self._stretches[0], self.done
            rows = stretch.rows[first - stretch.first :][: len(results)]
            rows["achieved"] = results["force"][: len(rows)]
            rows["clock"] = results["clock"][: len(rows)] + clock_shift
            self._enter(stretch)
            span = np.searchsorted(report.captures["index"], [first, first + len(rows)])
            self._measure(stretch, report.captures[span[0] : span[1]])
            found = len(self.findings)
            signals = ["force"] * self.setup.peaks + ["cod"] * (self.setup.sampling == Sampling.CAPTURE)
            self.note(self.watch.check(Applied(first, rows, results[: len(rows)]), signals, self.tracker))
            stretch.spoilt |= len(self.findings) > found
            results = results[len(rows) :]
            self._complete(stretch, rows)

    def _enter(self, stretch: Stretch) -> None:
        if self.done != stretch.first:
            return
        stage, new = self.sequencer.stage(stretch.cursor), stretch.cursor.frames[-1].offset == 0
        if self.tracker:
            if new or stretch.fenced:
                self.tracker.change_of_load()
            rate = self.sequencer.awaited_rate(stretch.cursor)  # an amendment can change it within a step
            if rate != self.tracker.trend_rate or (new and stage.until.rate):
                self.tracker.await_rate(rate)
        if new:
            self._warned.clear()
            self.log(
                "step",
                f"step {stage.number}: {stage.name}",
                stage=stage.id,
                type=stage.step.type,
                flight=self.flight,
                crack_mm=self.tracker.length if self.tracker else None,
                peak_kn=float(stretch.rows["target"][:, 0].max()),
            )

    def _measure(self, stretch: Stretch, captures: Rows) -> None:
        if not len(captures) or self.measurer is None:
            return
        rows = stretch.rows
        cycles = np.cumsum(rows["marks"] & Mark.CYCLE != 0) + stretch.cursor.cycles
        for index, force, cod in zip(
            captures["index"].tolist(), captures["force"], captures["cod"], strict=True
        ):
            at = index - stretch.first
            if not rows["marks"][at] & Mark.CYCLE:
                self._rise = (index, force.tobytes(), cod.tobytes())
                continue
            rise = self._rise[1:] if self._rise and self._rise[0] == index - 1 else (b"", b"")
            self.entries.loops.append(Loop(index, rise[0] + force.tobytes(), rise[1] + cod.tobytes()))
            peak = float(rows["target"][at - 1, 0]) if at else stretch.cursor.level[0]
            loads = (peak, float(rows["target"][at, 0]))
            when = When(index, int(cycles[at]), int(rows["flight"][at]), float(stretch.exposures[at]), *loads)
            self.measurer.from_flank(force, cod, when, self.entries)
            self.note(self.watch.signals.check_zero(force, cod))

    def _complete(self, stretch: Stretch, rows: Rows) -> None:
        self.entries.points.append(rows)
        self.cursor, self.clock = stretch.cursor_at(self.done + len(rows)), int(rows["clock"][-1])
        self.recent = rows[-_RECENT:] if len(rows) >= _RECENT else join(self.recent, rows)[-_RECENT:]
        self.flight = int(rows["flight"][-1]) or self.flight
        if stretch.speed and not stretch.fenced:
            ordinary = (self.recent["stage"] == rows["stage"][0]) & (self.recent["marks"] & Mark.LARGE == 0)
            targets = self.recent["target"][ordinary]
            self.peak = tuple(targets[targets[:, 0].argmax()].tolist())
        if self.done == stretch.end:
            self._stretches.popleft()
            if not stretch.spoilt:
                self._compensator.learn(stretch.rows, stretch.cursor.level, stretch.speed)
            self._plan()

    def now(self) -> When:
        """The place of a reading that is taken between points."""
        targets = self.recent["target"][-2:, 0].tolist() or [math.nan]
        return When(
            self.done - 1, self.cursor.cycles, self.flight, self.cursor.exposure, max(targets), min(targets)
        )

    # Interruptions

    def rewind(self) -> None:
        """The controller's queue is empty: all that is not done will be planned again, under its index."""
        if self.sent > self.done:
            self.log(
                "flush", f"points {self.done} to {self.sent - 1} were taken back unapplied", end=self.sent
            )
        self._stretches.clear()
        self.entries.blocks.clear()
        self.sent, self._gate, self._planning, self.entries.flushed = self.done, None, False, True

    def doubt(self, end: int) -> Doubt | None:
        """What is at stake if nobody knows whether the points from `done` to `end` were applied."""
        end = min(end, self.sent)
        pieces = [
            s.rows[max(self.done - s.first, 0) : end - s.first] for s in self._stretches if s.first < end
        ]
        if end <= self.done:
            return None
        loads = np.concatenate([rows["target"].ravel() for rows in pieces])
        large = any(count_marked(rows, Mark.LARGE) for rows in pieces)
        return Doubt(self.done, end, float(loads[np.abs(loads).argmax()]), large)

    def pass_over(self, doubt: Doubt) -> None:
        """Go on after the points in doubt, and record them as uncertain."""
        self._planning = False
        while self.done < doubt.end:
            stretch = self._stretches[0]
            rows = stretch.rows[self.done - stretch.first : doubt.end - stretch.first]
            rows["marks"] |= Mark.UNCERTAIN
            rows["achieved"], rows["clock"], stretch.spoilt = np.nan, self.clock, True
            self._enter(stretch)
            self._complete(stretch, rows)

    def measured(self) -> None:
        """The measuring cycle that was waited for has been made."""
        self._planner.measured()

    @property
    def at_pause(self) -> bool:
        place = self.coming
        return bool(place.frames) and self.sequencer.at_pause(place)

    def release_pause(self) -> None:
        self.cursor = self.coming.with_innermost(released=True)

    def set_frequency(self, frequency: float) -> None:
        """For the rest of the present step. The queue must be empty."""
        self.cursor = self.coming.with_innermost(frequency=frequency)
