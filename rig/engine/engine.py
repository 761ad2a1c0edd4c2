"""Every point once: which points are planned, which are shaped, which are sent, and which are done.

    done <= sent <= shaped <= planned

Planning gives a point its target, and shaping its command and duration. Points from `done` to `sent` are in the
controller's hands. The record learns of `sent` before they leave, and of `done` before the controller may
forget their results. The engine does no I/O: what is to be recorded goes into `entries`.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drivers.messages import Levels, Report, Rows, join, values_of
from rig.engine.compensation import Batch, Compensator
from rig.engine.entries import Block, Entries, Loop
from rig.engine.guards.finding import Finding
from rig.engine.guards.guards import Guards, action_of
from rig.engine.guards.readings import Liveness
from rig.engine.lag import expected_weights
from rig.engine.limits import LevelLimits, working_budget
from rig.engine.load_drop import LoadDrop
from rig.engine.measuring import Measurer, ReadingContext
from rig.engine.planner import Gate, Planner, Stretch
from rig.engine.probing import Prober, Procedure
from rig.engine.progress import next_large, step_progress
from rig.engine.sequencer import Sequencer
from rig.engine.setup import Sampling, Setup
from rig.plan.cursor import Cursor
from rig.plan.extremes import full_range
from rig.plan.points import Mark, count_marked, row_type, to_rest
from rig.plan.programme import Programme, Stage
from rig.plan.values import level_text
from spectra.errors import InputError

_IN_HAND = 2  # stretches, and batches
_RECENT = 64  # points


class UncertainRange(NamedTuple):
    """Points that were sent, and that may or may not have been applied."""

    first: int
    end: int
    largest: float  # level
    large: bool  # it holds a large peak, so the operator decides
    mode: str = "force"

    def __str__(self) -> str:
        what = "a large peak of" if self.large else "loads up to"
        return f"points {self.first} to {self.end - 1} ({what} {level_text(self.largest, self.mode)})"


@dataclass
class _Shaped:
    """Points of one stretch, up to `end`, that have their commands. Without `batch`, nothing is learned from them."""

    first: int
    end: int
    batch: Batch | None = None
    after_rest: bool = False


class Engine:
    def __init__(
        self,
        programme: Programme,
        setup: Setup,
        entries: Entries,
        state: dict[str, Any] | None = None,
        sent: Sequence[Block] = (),
    ) -> None:
        """`state` is from `dump`, and `sent` are the blocks that were on their way then."""
        state, control = state or {}, programme.plan.control
        self.programme, self.setup, self._entries = programme, setup, entries
        self.limits = LevelLimits.of(programme, setup.capacity, setup.resolution)
        self._sequencer, self._range = Sequencer(programme), full_range(programme)
        self._cursor = Cursor.restore(state["cursor"]) if state else Cursor.start(programme.channels)
        self._measurer = Measurer(programme, state.get("crack")) if programme.geometry else None
        self._tracker = self._measurer.tracker if self._measurer else None
        self._guards, self._drop = (
            Guards(programme, setup, state.get("guards")),
            LoadDrop(**state.get("drop", {})),
        )
        self._planner = Planner(
            self._sequencer, setup, self._tracker, self._drop, state.get("experience", {})
        )
        self._compensator = None
        if control.compensation and setup.peaks:
            responses = setup.responses or (None,) * programme.channels
            expected = [expected_weights(*response) if response else None for response in responses]
            budget, gently = working_budget(programme), not programme.in_force.all()
            self._compensator = Compensator(
                self._range, budget, self.limits.command, setup.resolution, expected, gently
            )
        self._stretches = deque(Stretch(block.cursor, block.rows.copy(), block.speed) for block in sent)
        self._shaped = deque(_Shaped(stretch.first, stretch.end) for stretch in self._stretches)
        self._sent = self._stretches[-1].end if sent else self.done
        self._clock: int = state.get("clock", 0)
        self._recent = np.zeros(0, row_type(programme.channels, len(setup.signals)))
        self._peak: Levels = tuple(state.get("peak", self._cursor.level))
        self._flight: int = state.get("flight", 0)
        self._was_large: bool = state.get("large", False)  # the last point
        self._in_large_cycle: bool = state.get("large cycle", False)  # the same, or a dwell there
        self._findings = [Finding(*finding) for finding in state.get("findings", ())]
        self._gate: Gate | None = None
        self._planning = self._plan_is_due = False
        self._rise: tuple[int, bytes, bytes] | None = None  # the last captured loading flank
        self._warned: set[str] = set()

    # Where the test stands

    @property
    def done(self) -> int:
        return self._cursor.point

    @property
    def sent(self) -> int:
        return self._sent

    @property
    def cycles(self) -> int:
        return self._cursor.cycles

    @property
    def clock(self) -> int:
        """Test time at the last point, in microseconds."""
        return self._clock

    @property
    def crack(self) -> float | None:
        """The best estimate of its length, in mm."""
        return self._tracker.length if self._tracker else None

    @property
    def gate(self) -> Gate | None:
        """What the engine waits for, once all that it could plan is applied."""
        return None if self._stretches else self._gate

    @property
    def last_target(self) -> Levels:
        return self._cursor.planned

    @property
    def level(self) -> Levels:
        """Where the next segment starts."""
        return self._cursor.level

    @property
    def at_rest_point(self) -> bool:
        return self._cursor.resting

    @property
    def may_fail(self) -> bool:
        """Whether the plan lets the specimen break here."""
        return self._sequencer.runs_to_failure(self._cursor) or self._sequencer.runs_to_failure(
            self._coming()
        )

    @property
    def load_dropped_at(self) -> int | None:
        """The cycle at which a step's `load_drop` was reached."""
        return self._drop.reached

    @property
    def at_pause(self) -> bool:
        place = self._coming()
        return bool(place.visits) and self._sequencer.at_pause(place)

    @property
    def coming_stage(self) -> Stage | None:
        """The step that the next point belongs to."""
        place = self._coming()
        return self._sequencer.stage(place) if place.visits else None

    @property
    def recent(self) -> Rows:
        """The last points done."""
        return self._recent

    def progress(self) -> dict[str, Any]:
        """For viewers. docs/reference/service-protocol.md lists the keys."""
        visits, readings, cursor = (
            self._sequencer.visits(self._coming()),
            self._planner.readings(),
            self._cursor,
        )
        drop = max(readings.load_drops.values(), default=None)
        return {
            "steps": [step_progress(stage, visit, readings.length, drop or 0.0) for stage, visit in visits],
            "next_large": next_large(self.programme, visits, readings.longest),
            "flight": self._flight or None,
            "planned_seconds": cursor.visits[0].micros / 1e6 if cursor.visits else 0.0,
            "stiffness_kN_mm": [round(one.latest, 4) or None for one in self._guards.stiffness],
            "load_drop_percent": None if drop is None else round(drop, 2),
        }

    def dump(self) -> dict[str, Any]:
        return {
            "cursor": self._cursor.dump(),
            "clock": self._clock,
            "peak": self._peak,
            "flight": self._flight,
            "large": self._was_large,
            "large cycle": self._in_large_cycle,
            "crack": self._measurer.dump() if self._measurer else None,
            "findings": self._findings,
            "guards": self._guards.dump(),
            "drop": vars(self._drop),
            "experience": self._planner.experience,
        }

    def log(self, kind: str, message: str, /, **data: Any) -> None:
        self._entries.log(self.done, self.cycles, kind, message, **data)

    # What the guards have found

    @property
    def findings(self) -> Sequence[Finding]:
        """Those that have not been acted on. While there are any, nothing more is sent."""
        return self._findings

    def note(self, findings: Iterable[Finding]) -> None:
        """Keep what calls for action, and log a warning once for each guard and step."""
        for finding in findings:
            if not finding.warning and action_of(self.programme, finding.guard) != "warn":
                self._findings.append(finding)
            elif finding.guard not in self._warned:
                self._warned.add(finding.guard)
                self.log("warning", finding.message, guard=finding.guard)

    def take_findings(self) -> list[Finding]:
        findings, self._findings = self._findings, []
        return findings

    def acknowledge(self) -> None:
        """A person has looked into the trip."""
        self._findings, self._guards.liveness = [], Liveness()
        if tracker := self._tracker:
            # With loops, the specimen check measures the crack again, and asks once more before it believes a jump.
            tracker.trusting = bool(tracker.strikes) and self.setup.sampling != Sampling.CAPTURE
            tracker.strikes = 0

    # On the way out

    def begin(self, level: Levels, after_break: bool) -> None:
        """Plan from the last point done, with the load at `level`. After a break the test starts slowly."""
        self.rewind()
        self._cursor, self._planning = self._cursor._replace(level=level), True
        if self._compensator and after_break:
            self._compensator.note_break(level)
        elif self._compensator:
            self._compensator.rest_at(level)
        self._plan()

    def queued_micros(self) -> int:
        return self.micros_between(self.done, self._sent)

    def micros_between(self, first: int, end: int) -> int:
        """How long these points take, of those in hand."""
        return int(sum(rows["micros"].sum(dtype=np.int64) for rows in self._between(first, end)))

    def seconds_to_rest(self) -> float:
        """The planned time from the last point done to the next rest point."""
        rows = next(self._between(self.done, self._sent), self._recent[:0])
        return float(rows["planned"][: to_rest(rows, 0)].sum(dtype=np.int64)) / 1e6

    def next_block(self, most: int, micros: float) -> Block | None:
        """Up to `most` points, lasting about `micros`. They may leave once `entries` is on disk."""
        shaped = next((shaped for shaped in self._shaped if shaped.end > self._sent), None)
        if shaped is None or self._findings or self._must_wait(shaped):
            return None
        stretch = self._stretch_at(self._sent)
        rows = stretch.rows[self._sent - stretch.first : shaped.end - stretch.first]
        count = min(most, len(rows))
        if micros < math.inf:
            count = min(count, int(np.searchsorted(np.cumsum(rows["micros"][:count]), micros)) + 1)
        count = len(rows) if stretch.large else to_rest(rows, count)
        if count > most and self._sent > self.done:
            return None
        rows = rows[: min(count, most)]
        if self._sent + len(rows) == shaped.end:
            after = next((other for other in self._shaped if other.first == shaped.end), None)
            if stretch.large or after is None or after.after_rest:
                rows["marks"][-1] |= Mark.WAIT
        block = Block(self._sent, rows, stretch.cursor_at(self._sent), stretch.speed, stretch.crack)
        self._entries.blocks.append(block)
        self._sent += len(rows)
        return block

    def minds_wait(self, block: Block) -> bool:
        """Whether a block that has not left yet must follow the points before it at once."""
        shaped = next(shaped for shaped in self._shaped if shaped.end > block.first)
        batch = shaped.batch
        if not (self._compensator and batch and batch.shortest):
            return False
        allows_for_wait = batch.from_rest and block.first == shaped.first
        return not allows_for_wait and self._compensator.minds_wait(block.rows)

    def _must_wait(self, shaped: _Shaped) -> bool:
        """A large peak leaves when all before it is confirmed, and nothing follows until it is too."""
        return self.done < shaped.first and (shaped.after_rest or self._stretches[0].large)

    def plan_ahead(self) -> None:
        """Plan what was put off so that waiting points could leave first. No results have come in since."""
        if self._plan_is_due:
            self._plan()

    def _plan(self) -> None:
        self._gate, self._plan_is_due = None, False
        while self._planning and len(self._stretches) < _IN_HAND:
            last = self._stretches[-1] if self._stretches else None
            planned = self._planner.next(last.cursor_at(last.end) if last else self._cursor, last is None)
            self.note(self._planner.warnings)
            self._planner.warnings.clear()
            if isinstance(planned, Finding):
                self.note([planned])
            if not isinstance(planned, Stretch):
                self._gate = planned if isinstance(planned, Gate) else None
                break
            self._stretches.append(planned)
        self._shape()

    def _shape(self) -> None:
        while self._planning and self._stretches and len(self._shaped) < _IN_HAND:
            first = self._shaped[-1].end if self._shaped else self.done
            if first == self._stretches[-1].end:
                return
            stretch = self._stretch_at(first)
            if self._compensator is None:
                self._shaped.append(_Shaped(first, stretch.end, None, stretch.large))
                continue
            rows, stage = stretch.rows[first - stretch.first :], self._sequencer.stage(stretch.cursor)
            goes_on = stretch is not self._stretches[-1] and not self._stretches[-1].large
            following = (
                self._stretches[-1].rows[:1]
                if goes_on and self._stretches[-1].speed == stretch.speed
                else rows[:0]
            )
            if not self._shaped:
                self._compensator.note_idle()
            batch = self._compensator.shape(
                rows, following, "" if stage.timed else stretch.speed, stretch.stops
            )
            self._shaped.append(_Shaped(first, first + batch.count, batch, stretch.large or batch.after_rest))
            if batch.held_back and not stage.auto:
                message = (
                    f"step {stage.number} runs at {0.5 / batch.shortest:.3g} Hz: "
                    "any faster, it misses control.error_budget"
                )
                self.note([Finding("frequency", message, warning=True)])

    def _stretch_at(self, index: int) -> Stretch:
        return next(stretch for stretch in self._stretches if stretch.end > index)

    def _between(self, first: int, end: int) -> Iterator[Rows]:
        for stretch in self._stretches:
            if stretch.first < end and stretch.end > first:
                yield stretch.rows[max(first - stretch.first, 0) : end - stretch.first]

    def _coming(self) -> Cursor:
        """The place of the next point, in the step that it belongs to."""
        if self._stretches:
            return self._stretches[0].cursor_at(max(self.done, self._stretches[0].first))
        return self._sequencer.settle(self._cursor, self._planner.readings()).cursor

    # On the way back

    def absorb(self, report: Report, clock_shift: int) -> list[Rows]:
        """Take the results of the points from `done` on. Adding `clock_shift` makes their clock test time.

        Returns those points, in pieces that are each of one step.
        """
        values, clocks, pieces = values_of(report.results), report.results["clock"], []
        while len(values):
            self.plan_ahead()
            stretch, shaped, first = self._stretches[0], self._shaped[0], self.done
            rows = stretch.rows[first - stretch.first : shaped.end - stretch.first][: len(values)]
            rows["values"], rows["clock"] = (
                values[: len(rows), : len(self.setup.signals)],
                clocks[: len(rows)] + clock_shift,
            )
            rows["achieved"] = values[: len(rows), self.setup.controlled]
            self._enter(stretch)
            start, stop = report.captures["index"].searchsorted([first, first + len(rows)])
            self._measure(stretch, shaped, report.captures[start:stop])
            self._judge(stretch, shaped, rows)
            self._complete(stretch, rows)
            values, clocks = values[len(rows) :], clocks[len(rows) :]
            pieces.append(rows)
        return pieces

    def _enter(self, stretch: Stretch) -> None:
        if self.done != stretch.first:
            return
        stage, new, tracker = (
            self._sequencer.stage(stretch.cursor),
            stretch.cursor.visits[-1].offset == 0,
            self._tracker,
        )
        if self._measurer and self.programme.in_force[0]:
            self._measurer.note_loads(float(stretch.rows["target"][:, 0].max()))
        if tracker:
            if new or stretch.large:
                tracker.change_of_load()
            rate = self._sequencer.awaited_rate(stretch.cursor)  # an amendment can change it within a step
            if rate != tracker.trend_rate or (new and stage.until.rate):
                tracker.await_rate(rate)
        if new:
            self._warned.clear()
            peak = float(stretch.rows["target"][:, 0].max())
            self.log(
                "step",
                f"step {stage.number}: {stage.name}",
                stage=stage.id,
                type=stage.step.type,
                flight=self._flight,
                crack_mm=self.crack,
                peak_kn=peak if self.programme.in_force[0] else None,
            )

    def _measure(self, stretch: Stretch, shaped: _Shaped, captures: Rows) -> None:
        if not len(captures):
            return
        rows, in_force = stretch.rows, self.programme.in_force[0]
        cycles = np.cumsum(rows["marks"] & Mark.CYCLE != 0) + stretch.cursor.cycles
        for index, force, cod in zip(
            captures["index"].tolist(), captures["force"], captures["cod"], strict=True
        ):
            at = index - stretch.first
            if not rows["marks"][at] & Mark.CYCLE:
                self._rise = (index, force.tobytes(), cod.tobytes())
                continue
            rise = self._rise[1:] if self._rise and self._rise[0] >= index - 2 else (b"", b"")
            self._entries.loops.append(Loop(index, rise[0] + force.tobytes(), rise[1] + cod.tobytes()))
            if self._measurer is None or self._doubts_scale(shaped, rows[max(at - 1, 0) : at + 1]):
                continue
            loads = (
                float(rows["target"][at - 1, 0]) if at else stretch.cursor.level[0],
                float(rows["target"][at, 0]),
            )
            loads = loads if in_force else (float(force.max()), float(force.min()))
            context = ReadingContext(
                index, int(cycles[at]), int(rows["flight"][at]), float(stretch.exposures[at]), *loads
            )
            self._measurer.from_flank(force, cod, context, self._entries)
            self.note(self._guards.liveness.check_zero(force, cod))

    def _doubts_scale(self, shaped: _Shaped, cycle: Rows) -> bool:
        """A force that reads low makes the crack look longer, and could bring the next step forward."""
        return bool(
            self._compensator and shaped.batch and self._compensator.doubts_scale(shaped.batch, cycle)
        )

    def _judge(self, stretch: Stretch, shaped: _Shaped, rows: Rows) -> None:
        found, stage = len(self._findings), self._sequencer.stage(stretch.cursor)
        self.note(self._guards.check(self.done, rows, self._cursor.level))
        self._check_crack()
        if stage.step.is_lasting and not self.programme.in_force[0]:
            bounds = stage.step.bounds(stage, stretch.cursor.visits[-1], stretch.crack)
            assert bounds
            furthest = float(bounds[1][0] if bounds[1][0] > 0 else bounds[0][0])
            awaited = self._sequencer.awaited_drop(stretch.cursor)
            if self._drop.add(rows, furthest, self.cycles, awaited):
                self.log(
                    "load drop", f"the peak force has dropped by {awaited:g} %", cycle=self._drop.reached
                )
        if len(self._findings) > found:
            shaped.batch = None
        elif self._compensator and shaped.batch and self._compensator.is_surprised(shaped.batch, rows):
            self._start_slowly()

    def _start_slowly(self) -> None:
        """At once: points that have their commands but are not yet sent lose them."""
        assert self._compensator
        while self._shaped[-1].first >= self._sent:
            self._shaped.pop()
        self._shaped[-1].end = self._sent
        for rows in self._between(self._sent, self._stretches[-1].end):
            rows["command"], rows["micros"] = rows["target"], rows["planned"]
        self._compensator.start_slowly(self._stretch_at(self._sent - 1).cursor_at(self._sent).level)
        self.note(
            [
                Finding(
                    "compensation", "peaks went beyond their targets, so the test starts slowly again", True
                )
            ]
        )

    def _complete(self, stretch: Stretch, rows: Rows) -> None:
        self._entries.points.append(rows)
        stage, before = self._sequencer.stage(stretch.cursor), self._cursor
        self._cursor, self._clock = stretch.cursor_at(self.done + len(rows)), int(rows["clock"][-1])
        self._note_peak(stage, rows, before)
        self._recent = rows[-_RECENT:] if len(rows) >= _RECENT else join(self._recent, rows)[-_RECENT:]
        self._flight = int(rows["flight"][-1]) or self._flight
        self._was_large = bool(rows["marks"][-1] & Mark.LARGE)
        if not (rows["marks"][-1] & Mark.STATIC and self.is_at(self._cursor.planned, before.planned)):
            self._in_large_cycle = self._was_large and not rows["marks"][-1] & Mark.STATIC
        if self.done == self._shaped[0].end:
            shaped = self._shaped.popleft()
            if self._compensator and shaped.batch and shaped.end - shaped.first == shaped.batch.count:
                learned = stretch.rows[shaped.first - stretch.first : shaped.end - stretch.first]
                if (wrong := self._compensator.learn(shaped.batch, learned)) is not None:
                    self._find_wrong_scale(wrong, learned)
        if self.done == stretch.end:
            self._planner.applied(self._stretches.popleft())
            if stage.step.concludes and self._cursor.visits[-1].offset == stage.end:
                self._conclude(stage)
            self._plan_is_due = True
            if self._sent > self.done or not self._shaped:
                self._plan()
        else:
            self._shape()

    def _note_peak(self, stage: Stage, rows: Rows, before: Cursor) -> None:
        """Keep the present step's highest ordinary level of late. A load below it is no overload."""
        if not stage.sets_ordinary_loads:
            return
        earlier = self._recent[
            len(self._recent) - max(min(_RECENT - len(rows), rows["offset"][0], len(self._recent)), 0) :
        ]
        if not (earlier["stage"] == stage.id).all():
            earlier = earlier[:0]
        late = join(earlier, rows[-_RECENT:])
        levels = late["target"][late["marks"] & Mark.LARGE == 0] if stage.wave else late["target"]
        if stage.wave is None and not rows["offset"][0]:
            levels = np.concatenate([levels, [before.planned]])
        if len(levels):
            self._peak = tuple(levels[levels[:, 0].argmax()].tolist())

    def _find_wrong_scale(self, actuator: int, rows: Rows) -> None:
        at = int(np.abs(rows["achieved"] - rows["target"])[:, actuator].argmax())
        read, asked = (
            level_text(rows[name][at, actuator], self.programme.modes[actuator])
            for name in ("achieved", "target")
        )
        name = self.setup.signals[self.setup.controlled[actuator]].name
        cause = f"the {name} reads {read} for a command of {asked}, even at rest: its scale or the command's is wrong"
        self.note([Finding("scale", cause)])

    def _conclude(self, stage: Stage) -> None:
        if conclusion := stage.step.conclusion(stage, self._recent[self._recent["stage"] == stage.id]):
            self.log("result", conclusion.message, stage=stage.id, **conclusion.data)
            if not conclusion.good:
                self.note([Finding(stage.step.type, conclusion.message)])

    # Crack readings from outside the controller

    def _context(self) -> ReadingContext:
        """The place of a reading that is taken between points."""
        forces = (
            self._recent["target"][-2:, 0] if self.programme.in_force[0] else self._recent["values"][-2:, 1]
        )
        loads = forces.tolist() or [math.nan]
        return ReadingContext(
            self.done - 1, self.cycles, self._flight, self._cursor.exposure, max(loads), min(loads)
        )

    def _check_crack(self) -> None:
        if self._tracker:
            self.note(self._guards.check_crack(self._tracker))

    def crack_stays_open(self, ratio: float) -> bool:
        """Whether the last cycle's valley is at least `ratio` times its peak."""
        context = self._context()
        return self.done > 1 and context.valley >= ratio * context.peak * (1 - 1e-4) > 0

    def add_gauge_reading(self, measures: str, value: float) -> None:
        """A crack length in mm, or a potential in V."""
        if self._measurer and measures == "crack":
            self._measurer.from_length("gauge", value, self._context(), self._entries)
        elif self._measurer and self.programme.plan.measure.probe_spacing:
            self._measurer.from_potential(value, self._context(), self._entries)
        self._check_crack()

    def check_optical(self, lengths: list[float]) -> str | None:
        """Refuse lengths that cannot be. Returns why a person should confirm them before they steer the test."""
        if self._measurer is None:
            raise InputError("a plain specimen has no crack to read")
        if fault := self._measurer.optical_fault(lengths):
            raise InputError(fault)
        return self._measurer.optical_doubt(lengths)

    def add_optical(self, lengths: list[float]) -> None:
        assert self._measurer
        self._measurer.from_optical(lengths, self._context(), self._entries)

    @contextmanager
    def undoing_on_error(self) -> Iterator[None]:
        """For a note or a reading that must be on disk, or else not be at all."""
        entries, measurer = self._entries, self._measurer
        counts, kept = (
            (len(entries.events), len(entries.readings)),
            deepcopy(measurer.dump()) if measurer else None,
        )
        try:
            yield
        except BaseException:
            del entries.events[counts[0] :], entries.readings[counts[1] :]
            if measurer and kept:
                vars(measurer.tracker).update(kept["tracker"])
            raise

    # Loads that the plan does not hold

    def specimen_check(self, now: Levels, accept: bool) -> Procedure:
        base = now
        if self.programme.modes == (
            "force",
        ):  # it stays inside the test's own range, so that it is no underload either
            base = (max(now[0], min(self._cursor.park[0], self._cursor.planned[0], self._prober().peak[0])),)
        return self._prober().check_specimen(base, accept)

    def measuring_cycle(self, now: Levels, measures: str) -> Procedure:
        yield from self._prober().measuring_cycle(now, measures)
        self._planner.measured()
        self._check_crack()
        return None

    def _prober(self) -> Prober:
        peak, place = np.array(self._peak), self._coming()
        stage = self._sequencer.stage(place) if place.visits else None
        if stage and stage.sets_ordinary_loads and peak[0] > 0:
            bounds = stage.step.bounds(stage, place.visits[-1], self._planner.readings().longest)
            assert bounds
            peak *= min(max(bounds[1][0], 0) / peak[0], 1.0)
        parts = (self._measurer, self._guards.stiffness, self._entries, self._context())
        return Prober(self.programme, self.setup, *parts, tuple(peak.tolist()), self._range)

    def parking_force(self, now: Levels, undisturbed: bool) -> Levels:
        """Only straight from the test's own last point may the load rise to a parking load above it."""
        cursor = self._cursor
        highest = (
            np.maximum(self._peak, now) if undisturbed and self.is_at(now, cursor.level) else np.array(now)
        )
        return tuple(np.minimum(cursor.park, np.maximum(highest, 0)).tolist())

    def next_target(self) -> Levels | None:
        """Of the point after the last one done. The queue must be empty."""
        return self._planner.peek(self._cursor._replace(level=self._cursor.planned))

    def way_back(self, now: Levels) -> Levels:
        """Where to take the load, so that the next point follows with no peak or valley made twice."""
        cursor, target = self._cursor, self.next_target()
        if target is None or self.is_at(now, cursor.planned):
            return now
        if len(now) > 1 and cursor.resting and not self._was_large:  # several actuators keep their phase
            return cursor.planned
        return tuple(
            np.clip(now, np.minimum(cursor.planned, target), np.maximum(cursor.planned, target)).tolist()
        )

    def is_at(self, level: Levels, other: Levels) -> bool:
        return bool((np.abs(np.subtract(level, other)) <= self.setup.resolution).all())

    # Interruptions

    def rewind(self) -> None:
        """The controller's queue is empty: all that is not done will be planned again, under its index."""
        if self._sent > self.done:
            self.log(
                "flush",
                f"points {self.done} to {self._sent - 1} were cancelled before they were applied",
                end=self._sent,
            )
        self._stretches.clear()
        self._shaped.clear()
        self._entries.blocks.clear()
        self._sent, self._gate, self._planning, self._entries.flushed = self.done, None, False, True

    def uncertain(self, end: int) -> UncertainRange | None:
        """What is at stake if nobody knows whether the points from `done` to `end` were applied."""
        if (end := min(end, self._sent)) <= self.done:
            return None
        pieces = list(self._between(self.done, end))
        levels = np.concatenate([rows["target"] for rows in pieces])
        row, actuator = np.unravel_index(np.abs(levels / self._range).argmax(), levels.shape)
        large = any(count_marked(rows, Mark.LARGE) for rows in pieces)
        return UncertainRange(
            self.done, end, float(levels[row, actuator]), large, self.programme.modes[actuator]
        )

    def was_made_in_part(self, level: Levels) -> bool:
        """Whether the next point is large, and its abandoned segment has got beyond the ordinary loads."""
        rows = next(self._between(self.done, self._sent), self._recent[:0])[:1]
        if not count_marked(rows, Mark.LARGE) or count_marked(rows, Mark.STATIC):
            return False
        start = np.array(self._cursor.planned)
        return bool(
            ((level > np.maximum(start, self._peak)) | (level < np.minimum(start, self._cursor.valley))).any()
        )

    def pass_over(self, uncertain: UncertainRange) -> list[Rows]:
        """Go on after the points in doubt, and record them as uncertain. Returns them as `absorb` does."""
        self._planning, pieces = False, []
        while self.done < uncertain.end:
            stretch, shaped = self._stretches[0], self._shaped[0]
            rows = stretch.rows[self.done - stretch.first : min(uncertain.end, shaped.end) - stretch.first]
            rows["marks"] |= Mark.UNCERTAIN
            rows["achieved"], rows["values"], rows["clock"], shaped.batch = np.nan, np.nan, self._clock, None
            self._enter(stretch)
            self._complete(stretch, rows)
            pieces.append(rows)
        return pieces

    def pass_over_large_dwell(self, now: Levels) -> list[Rows]:
        """The load has left a dwell at an overload or underload. To go back would be to make that load twice."""
        first, pieces, level = self.done, list[Rows](), self.last_target
        while self._in_large_cycle and not self.is_at(now, level) and self._stays_at(level):
            self.begin(level, after_break=True)
            if not self._stretches:  # a guard has something to say
                break
            pieces += self.pass_over(UncertainRange(self.done, self.done + 1, level[0], large=True))
        if pieces:
            self.rewind()
            self.log(
                "warning",
                f"points {first} to {self.done - 1} are passed over: they are the rest of a dwell at "
                f"{self.programme.text(level[0], 0)}, and that large load is not made twice",
            )
        return pieces

    def _stays_at(self, level: Levels) -> bool:
        stage, target = self.coming_stage, self.next_target()
        return bool(stage and stage.wave is None and target and self.is_at(target, level))

    def release_pause(self) -> None:
        self._cursor = self._coming().with_innermost(released=True)

    def top_frequency(self) -> float:
        """The fastest that the present step could go, by the lag that has been measured."""
        stage, place = self.coming_stage, self._coming()
        bounds = (
            stage.step.bounds(stage, place.visits[-1], self._planner.readings().longest) if stage else None
        )
        return (
            self._compensator.top_frequency(bounds[1] - bounds[0])
            if self._compensator and bounds
            else math.inf
        )

    def set_frequency(self, frequency: float) -> None:
        """For the rest of the present step. The queue must be empty."""
        if (place := self._coming()).visits:
            self._cursor = place.with_innermost(frequency=frequency)
