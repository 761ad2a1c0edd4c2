"""The frame under a first-order loop, a whole segment at a time. A segment happens all at once, at its end."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.signals import COD_SLOT
from sim.frames import first_order
from sim.load_frame import STROKE_MM, LoadFrame
from sim.noise import Floats, noise
from sim.specimens.elastic import Specimen

_RUNAWAY_MM = 3.0  # in each step of the simulation, while nothing resists
_LOOP, _MOVE = 101, 200  # streams of noise; each actuator's level has its own number


class Motion(NamedTuple):
    """End points, a column for each."""

    levels: Floats
    truth: Floats
    readings: Floats
    states: Floats
    #: Where it began.
    start: Floats
    specimen: Specimen


class Segments:
    def __init__(self, frame: LoadFrame) -> None:
        self.frame, self._moves = frame, 0

    def follow(
        self, commands: Floats, seconds: Floats, first: int, allow: Callable[[Motion], int] | None = None
    ) -> Motion:
        """Go through `commands`, whose first has the index `first`.

        It ends early at the point that breaks the specimen. `allow` sees what would happen, and says how
        many of the points a controller that watched each would have let through.
        """
        frame = self.frame
        if frame.specimen.broken:
            return self._flail(commands[:, :1], seconds[:1], first)
        motion = self._move(commands, seconds, first)
        if allow and (count := allow(motion)) < len(motion.states):
            frame.specimen = motion.specimen
            motion = self._move(commands[:, :count], seconds[:count], first)
        self._arrive(motion, seconds, first)
        return motion

    def move_to(self, level: tuple[float, ...] | Floats, seconds: float = 0.0) -> Motion:
        """A slow move, which has no lag."""
        frame, levels = self.frame, self._true_levels(np.array(level, np.float32).astype(float)[:, None])
        if frame.specimen.broken:
            return self._flail(levels, np.array([seconds]), None)
        before = frame.specimen.copy()
        motion = self._motion(levels, frame.specimen.apply(levels), before)
        if (levels[:, 0] != frame.level).any():
            self._arrive(motion, np.array([seconds]), None)
        return motion

    def drop(self) -> None:
        """The pressure goes, or the interlock takes it away: the load falls to nothing."""
        if not self.frame.specimen.broken:
            self.move_to(self.frame.specimen.unloaded_level() + self._slip())

    def run_away(self, level: float) -> None:
        """With nothing to pull on, an actuator that is asked for tension goes to the end of its stroke."""
        frame = self.frame
        if frame.specimen.broken and frame.driven and level > 0:
            frame.runaway = min(frame.runaway + _RUNAWAY_MM, STROKE_MM)

    def sample(
        self, motion: Motion, points: list[int], first: int | None, samples: int, linear: bool
    ) -> Floats:
        """Every signal at even times along the segments that lead to these `points`: slots by points by samples."""
        frame, specimen, gauge = self.frame, motion.specimen, self.frame.sensors.clip_gauge
        along = np.arange(samples) / (samples - 1)
        along = along if linear else (1 - np.cos(np.pi * along)) / 2
        path, chosen = np.concatenate([motion.start[:, None], motion.levels], axis=1), np.array(points)
        starts, ends = path[:, chosen, None], path[:, chosen + 1, None]
        levels = starts + (ends - starts) * along
        traced = [specimen.trace(levels[:, i], motion.levels[:, :point]) for i, point in enumerate(points)]
        states = motion.states[chosen]
        forces = frame.specimen.force(np.concatenate(traced, axis=1), states.repeat(samples))
        flanks = forces[0].reshape(-1, samples)
        peaks = np.maximum(flanks[:, 0], flanks[:, -1]).repeat(samples)
        truth = frame.truth(levels.reshape(len(path), -1), forces, states.repeat(samples), peaks)
        cod = truth[COD_SLOT].reshape(-1, samples)
        if not frame.design.ideal and frame.design.part.geometry:
            self._moves += first is None
            stream, keys = (_MOVE, [self._moves]) if first is None else (_LOOP, (first + chosen).tolist())
            draws = np.array([noise(frame.design.seed, stream, key * samples, samples) for key in keys])
            cod += frame.cod_noise(flanks, states)[:, None] * draws
        falls = np.flatnonzero(flanks[:, -1] < flanks[:, 0])
        if gauge.spike and len(falls):
            cod[falls[0]] *= gauge.spike
            gauge.spike = None
        return frame.sensors.read(truth).reshape(len(truth), -1, samples)

    def _slip(self) -> float:
        """The loop holds what the extensometer reads, so a slip moves the specimen."""
        slip = self.frame.sensors.slip
        return slip if self.frame.design.modes[0] == "strain" and not math.isnan(slip) else 0.0

    def _true_levels(self, commands: Floats) -> Floats:
        return commands - slip if (slip := self._slip()) else commands

    def _move(self, commands: Floats, seconds: Floats, key: int) -> Motion:
        frame, commands = self.frame, np.ascontiguousarray(self._true_levels(commands), float)
        design, specimen, count = frame.design, frame.specimen, commands.shape[1]
        levels, states, before = np.empty(commands.shape), np.empty(count), specimen.copy()
        size = 0.0 if design.ideal else design.force_noise
        errors = [size * full * noise(design.seed, i, key, count) for i, full in enumerate(design.full_range)]
        at, start, span = 0, frame.level, count
        while at < count and not specimen.broken:
            compliance, stop_at = specimen.next_step()
            bandwidth = math.inf if design.ideal else first_order.bandwidth_with(frame.tuning, compliance)
            part = slice(at, at + span)
            for i, error in enumerate(errors):
                levels[i, part] = first_order.follow_points(
                    commands[i, part], seconds[part], float(start[i]), bandwidth, error[part]
                )
            taken = specimen.apply(levels[:, part], stop_at)
            states[at : at + len(taken)] = taken
            at, span = at + len(taken), 2 * len(taken) + 64
            start = levels[:, at - 1]
        return self._motion(levels[:, :at], states[:at], before)

    def _motion(self, levels: Floats, states: Floats, before: Specimen) -> Motion:
        frame = self.frame
        forces = frame.specimen.force(before.trace(levels), states)
        peaks = np.maximum(forces[0], np.concatenate([frame.force[:1], forces[0, :-1]]))
        truth = frame.truth(levels, forces, states, peaks)
        readings = frame.sensors.read(truth)
        if drift := frame.sensors.clip_gauge.drift:
            readings[COD_SLOT] += drift * np.arange(len(states))
        return Motion(levels, truth, readings, states, frame.level, before)

    def _arrive(self, motion: Motion, seconds: Floats, first: int | None) -> None:
        frame, count = self.frame, len(motion.states)
        # Whole microseconds, so that the time does not depend on how the points were cut into blocks.
        micros = round(frame.time * 1e6) + np.cumsum(np.rint(seconds[:count] * 1e6))
        frame.log(first, motion.truth, motion.states, micros / 1e6)
        forces = motion.truth[1 : 1 + len(frame.force)]
        frame.peak = float(max(forces[0, -1], forces[0, -2] if count > 1 else frame.force[0]))
        frame.level, frame.time = motion.levels[:, -1].copy(), float(micros[-1]) / 1e6
        frame.force = np.zeros(len(forces)) if frame.specimen.broken else forces[:, -1].copy()
        frame.count_end_points(count)
        if first is not None:
            frame.on_points(first + count, motion.levels)

    def _flail(self, commands: Floats, seconds: Floats, first: int | None) -> Motion:
        """One command to an actuator with no specimen: away on tension, and back into the faces otherwise."""
        frame, start = self.frame, self.frame.level
        if frame.design.modes[0] == "displacement":
            frame.level = commands[:, 0].astype(float)
        elif commands[0, 0] > 0:
            self.run_away(commands[0, 0])
        elif frame.runaway and frame.driven:
            frame.runaway, frame.hammered = 0.0, frame.hammered + 1
        truth, state = frame.truth_now(), np.array([frame.specimen.state])
        motion = Motion(frame.level[:, None], truth, frame.sensors.read(truth), state, start, frame.specimen)
        self._arrive(motion, seconds, first)
        return motion
