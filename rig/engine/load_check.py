"""The one check that every movement passes, last before the driver. It refuses; it never clips.

It keeps its own small state, and shares no logic with the code that it checks. It knows three things.

1. The limits.
2. The loads of this place in the plan. A point stays within its own step, and its command within the error
   budget of its target, once the shortfall that has been measured at that speed is allowed for. Any other move
   stays between zero and the loads that the present step has applied. Outside a test, all stays within the
   commissioning load.
3. How fast a measurement may change a load: a new crack length by `CRACK_CHANGE`, unless a person confirms it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.messages import Flag, Levels, Rows
from rig.engine.entries import Block
from rig.engine.limits import Bounds, LevelLimits, with_zero
from rig.plan.extremes import full_range
from rig.plan.points import Mark
from rig.plan.programme import Programme, Stage
from rig.plan.values import level_text
from spectra.sequence import Floats

#: The share by which a new crack length may raise a force under K control.
CRACK_CHANGE = 0.05
_OCTAVES = 33  # of durations, from a microsecond up
_REMEMBERED = 20_000  # points, over which a measured shortfall fades to half


class LoadRefusedError(Exception):
    """Nothing was sent. `needs_person` says that a measurement asks for more than it may do by itself."""

    def __init__(self, message: str, needs_person: bool = False) -> None:
        super().__init__(message)
        self.needs_person = needs_person


class LoadCheck:
    """By itself it knows only limits: that is the check outside a test, where they are the commissioning load."""

    def __init__(self, limits: LevelLimits, force: Bounds | None = None) -> None:
        """`force` bounds a search for a force. By default only zero may be sought."""
        self.limits = limits
        self._force = force or (limits.target[0] * 0, limits.target[0] * 0)
        self._slack = 2e-5 * np.maximum(-limits.target[0], limits.target[1])  # twice the coarsest resolution
        pairs = (limits.target, limits.command, with_zero(limits.target))
        self._target, self._command, self._static = (
            (a.astype(np.float32), b.astype(np.float32)) for a, b in pairs
        )

    def check_points(self, first: int, targets: Floats, commands: Floats, flags: np.ndarray) -> None:
        if self.limits.bar_to_compression and (pressed := targets[:, 0] < 0).any():
            row = int(pressed.argmax())
            cause = f"a target of {self._text(targets[row, 0], 0)} is below zero, and {self.limits.bar_to_compression}"
            raise LoadRefusedError(f"point {first + row} was not sent: {cause}")
        for name, levels, bounds in (("target", targets, self._target), ("command", commands, self._command)):
            good = (levels >= bounds[0]) & (levels <= bounds[1])
            if not good.all():
                static = (flags & Flag.STATIC != 0)[:, None]
                good |= static & (levels >= self._static[0]) & (levels <= self._static[1])
                self._refuse_point(first, ~good, name, levels, "the limits", bounds)

    def check_move(self, level: Levels, then: Levels | None = None) -> None:
        """A move outside the count of points. `then` is the next point's target."""
        self._refuse_outside("move to", level, with_zero(self.limits.target), "the limits")

    def check_force(self, force: Levels) -> None:
        """A force to park at or to seek, in any control mode."""
        in_force = np.array(self.limits.modes) == "force"
        self.check_move(tuple(np.where(in_force, force, 0.0).tolist()))
        sought = np.where(in_force, 0.0, force)
        if not ((sought >= self._force[0]) & (sought <= self._force[1])).all():
            raise LoadRefusedError(
                f"a search for {max(sought, key=abs):.6g} kN was not made: it is beyond what is allowed"
            )

    def _refuse_outside(self, what: str, level: Levels, bounds: Bounds, name: str) -> None:
        for i, value in enumerate(level):
            if not bounds[0][i] - self._slack[i] <= value <= bounds[1][i] + self._slack[i]:
                span = f"{self._text(bounds[0][i], i)} to {self._text(bounds[1][i], i)}"
                raise LoadRefusedError(
                    f"a {what} {self._text(value, i)} was not made: it is beyond {name}, {span}"
                )

    def _refuse_point(
        self,
        first: int,
        wrong: np.ndarray,
        what: str,
        levels: Floats,
        name: str,
        bounds: Sequence[np.ndarray],
    ) -> None:
        if wrong.any():
            row, i = (int(place) for place in np.argwhere(wrong)[0])
            span = f"{self._text(bounds[0][i], i)} to {self._text(bounds[1][i], i)}"
            cause = f"a {what} of {self._text(levels[row, i], i)} is beyond {name}, {span}"
            raise LoadRefusedError(f"point {first + row} was not sent: {cause}")

    def _text(self, level: float, actuator: int) -> str:
        return level_text(level, self.limits.modes[actuator], 6)


class PlanLoadCheck(LoadCheck):
    """The check during a test."""

    def __init__(
        self, programme: Programme, limits: LevelLimits, state: dict[str, Any] | None = None
    ) -> None:
        """`state` is from `dump`."""
        super().__init__(limits)
        zero = [0.0] * programme.channels
        state = state or {"stage": None, "applied": [zero, zero], "last": zero, "large": False, "crack": None}
        self._programme, self._allowed_error = (
            programme,
            programme.plan.control.error_budget / 100 * full_range(programme),
        )
        self._stage: int | None = state["stage"]
        self._applied = np.array(
            state["applied"], float
        )  # the lowest and the highest level of the present step
        self._last, self._last_was_large = np.array(state["last"], float), bool(state["large"])
        self._crack: float = state["crack"] or programme.plan.specimen.crack or math.nan
        #: Kept apart, as points that were planned for the old length may still be on their way.
        self._confirmed = math.nan
        self._last_range = programme.zero  # of the last block
        #: For each octave of duration and each actuator: the shortfall seen, as a share of the ranges beside it.
        self._shortfalls = np.zeros((_OCTAVES, programme.channels))

    def dump(self) -> dict[str, Any]:
        return {
            "stage": self._stage,
            "applied": self._applied.tolist(),
            "last": self._last.tolist(),
            "large": self._last_was_large,
            "crack": None if math.isnan(self._crack) else self._crack,
        }

    def check_block(self, block: Block) -> None:
        rows, stage = block.rows, self._programme.stages[block.cursor.visits[-1].stage]
        targets, commands = rows["target"], rows["command"]
        self.check_points(block.first, targets, commands, rows["marks"])
        low, high = self._bounds(stage, block)
        outside = (targets < low - self._slack) | (targets > high + self._slack)
        self._refuse_point(block.first, outside, "target", targets, f"step {stage.number}", (low, high))
        extra = np.abs(commands - targets)
        if (extra > self._allowed_error).any():
            self._check_commands(block, extra)
        self._last_range = np.abs(targets[-1] - (targets[-2] if len(rows) > 1 else block.cursor.level))
        waiting = with_zero((np.minimum(self._applied[0], low), np.maximum(self._applied[1], high)))
        in_force = self._programme.in_force
        self._refuse_outside(
            "parking load of",
            block.cursor.park,
            (waiting[0] * in_force, waiting[1] * in_force),
            "the present step",
        )

    def check_move(self, level: Levels, then: Levels | None = None) -> None:
        super().check_move(level)
        # A large peak is never made again. But the load may go back to where the last and the next point both are.
        near = self._last * (not self._last_was_large)
        if self._last_was_large and then is not None:
            near = np.clip(0, np.minimum(self._last, then), np.maximum(self._last, then))
        bounds = with_zero((np.minimum(self._applied[0], near), np.maximum(self._applied[1], near)))
        self._refuse_outside("move to", level, bounds, "the loads that the present step has applied")

    def note_applied(self, rows: Rows) -> None:
        """Points of one step that are done."""
        stage, targets, large = (
            self._programme.stages[rows["stage"][0]],
            rows["target"],
            rows["marks"] & Mark.LARGE != 0,
        )
        if stage.sets_ordinary_loads:
            if stage.id != self._stage or not rows["offset"][0]:
                self._stage, self._applied[:] = stage.id, self._last * (stage.wave is None)
            ordinary = targets[~large] if large.any() and stage.wave else targets
            self._applied[0] = np.minimum(self._applied[0], ordinary.min(axis=0, initial=math.inf))
            self._applied[1] = np.maximum(self._applied[1], ordinary.max(axis=0, initial=-math.inf))
        self._note_shortfalls(rows)
        self._last, self._last_was_large = targets[-1].astype(float), bool(large[-1])

    def note_unloaded(self, level: Levels) -> None:
        """The force is zero at this level. A specimen that has yielded may be there beyond the step's own levels."""
        unloaded = np.where(self._programme.in_force, 0.0, level)
        self._applied[:] = np.minimum(self._applied[0], unloaded), np.maximum(self._applied[1], unloaded)

    def note_break(self) -> None:
        """Someone may have retuned the frame, so what was measured of it holds no longer."""
        self._shortfalls[:] = 0

    def confirm_crack(self, length: float) -> None:
        """A person has said that this is the crack's length."""
        self._crack = self._confirmed = length

    def _bounds(self, stage: Stage, block: Block) -> Bounds:
        visit = block.cursor.visits[-1]
        bounds = stage.step.bounds(stage, visit, block.crack)
        assert bounds is not None
        if block.crack == self._confirmed:
            self._crack, self._confirmed = block.crack, math.nan
        if stage.follows_k and block.crack != self._crack:
            before = stage.step.bounds(stage, visit, self._crack)
            assert before is not None
            if not bounds[1][0] <= before[1][0] * (1 + CRACK_CHANGE):
                raise LoadRefusedError(
                    f"a crack of {block.crack:.2f} mm, after {self._crack:.2f} mm, would raise the peak from "
                    f"{before[1][0]:.4g} to {bounds[1][0]:.4g} kN. If you acknowledge, that length is accepted",
                    needs_person=True,
                )
        if stage.follows_k:  # what the step applied to a shorter crack would now be an overload
            self._applied[1] = np.minimum(self._applied[1], np.maximum(bounds[1], self._last))
        self._crack = block.crack if stage.follows_k else float(np.fmax(self._crack, block.crack))
        return bounds

    def _check_commands(self, block: Block, extra: Floats) -> None:
        rows, octaves = block.rows, np.arange(_OCTAVES)
        senses, beside = _ranges(rows["target"], block.cursor.level)
        beside[0] = np.maximum(beside[0], self._last_range)
        # Lag goes with the square of speed, so what was seen in faster segments counts for less.
        fading = 0.25 ** np.maximum(octaves[:, None] - octaves[None, :] - 1, 0)
        known = (self._shortfalls[None] * fading[:, :, None]).max(axis=1)[_octaves(rows)]
        outwards = (rows["command"] - rows["target"]) * senses >= 0
        # A command short of its target loads less, unless it goes back beyond the points beside it.
        allowed = self._allowed_error + np.where(outwards, known, 1.0) * beside
        if (wrong := extra > allowed).any():
            row, i = (int(place) for place in np.argwhere(wrong)[0])
            command, target = (self._text(rows[name][row, i], i) for name in ("command", "target"))
            cause = f"a command of {command} for a target of {target} is more than the measured lag explains"
            raise LoadRefusedError(f"point {block.first + row} was not sent: {cause}")

    def _note_shortfalls(self, rows: Rows) -> None:
        self._shortfalls *= 0.5 ** (len(rows) / _REMEMBERED)
        shortfalls = rows["command"] - rows["achieved"]
        if not (np.abs(shortfalls) > self._allowed_error / 10).any():
            return
        senses, beside = _ranges(rows["target"], self._last)
        shares = np.nan_to_num((shortfalls * senses - self._allowed_error / 10) / (beside + self._slack))
        octaves = _octaves(rows)
        for known, seen in zip(self._shortfalls.T, np.minimum(shares, 1.0).T, strict=True):
            np.maximum.at(known, octaves, seen.astype(known.dtype))


def _ranges(targets: Floats, start: Levels | Floats) -> tuple[Floats, Floats]:
    """For each point: whether it rises or falls, and the larger of its own range and the one before."""
    ranges = np.diff(targets, axis=0, prepend=np.array([start], targets.dtype))
    beside = np.abs(ranges)
    beside[1:] = np.maximum(beside[1:], beside[:-1])
    beside[0] = beside.max(axis=0)
    return np.sign(ranges), beside


def _octaves(rows: Rows) -> np.ndarray:
    return np.asarray(np.frexp(rows["micros"])[1])
