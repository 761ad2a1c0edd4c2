"""The simulated load frame: actuators, specimen and transducers. Every emulated instrument is wired to one."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim import actuator
from sim.actuator import Floats
from sim.ledger import Ledger
from sim.specimen import Part, Specimen

STROKE_MM = 50.0
_RUNAWAY_MM = 3.0  # in each step of the simulation, while nothing resists
_FIT_WINDOW = (0.5, 0.95)
_COD, _LOOP, _MOVE = 100, 101, 200  # streams of noise; each channel's force has its own number


@dataclass(frozen=True)
class Design:
    part: Part
    full_range: tuple[float, ...]  # kN on each channel, which the load cell's noise goes by
    seed: int = 0
    ideal: bool = False
    force_noise: float = 0.0001  # of the full range, one standard deviation
    bandwidth: float = actuator.BANDWIDTH
    growth: float = 1.0  # the specimen's speed, as a multiple of its material's


class Motion(NamedTuple):
    """End points: what the transducers read, and the specimen's true state."""

    force: Floats  # points by channels
    displacement: Floats
    cod: Floats
    state: Floats


class ClipGauge:
    """The COD gauge between the specimen and any instrument, with what can go wrong with it."""

    def __init__(self) -> None:
        self.gain, self.offset, self.drift = 1.0, 0.0, 0.0  # drift in mm for each end point
        self.stuck: float | None = None
        self.spike: float | None = None  # a gain, for the next unloading flank only

    def read(self, cod: Floats) -> Floats:
        return self.gain * cod + self.offset if self.stuck is None else np.full(np.shape(cod), self.stuck)


class Frame:
    """In force control. An emulator on a thread of its own holds `lock` while it uses the frame."""

    def __init__(self, design: Design, ledger: Ledger | None = None) -> None:
        self.design, self.ledger, self.lock = design, ledger, threading.RLock()
        self.specimen = Specimen(design.part, design.seed, design.ideal, design.growth)
        self.gauge = ClipGauge()
        self.force: Floats = np.zeros(len(design.full_range))
        self.peak = 0.0  # of the cycle under way on the first channel, which sets the crack's opening load
        self.pressure, self.interlocked = True, False
        self.runaway = 0.0  # mm that the actuator has gone past a broken specimen
        self.hammered = 0  # times that the broken faces were driven together
        self.end_points = self._moves = 0
        #: Told the index after each run of planned points, and their forces.
        self.on_points: Callable[[int, Floats], None] = lambda done, forces: None

    @property
    def driven(self) -> bool:
        return self.pressure and not self.interlocked

    @property
    def displacement(self) -> Floats:
        return self.force * self.specimen.stroke_compliance(np.array(self.specimen.state)) + self.runaway

    @property
    def cod(self) -> float:
        state = np.array(self.specimen.state)
        return float(self.gauge.read(self.specimen.cod(np.array(self.force[0]), np.array(self.peak), state)))

    def follow(
        self,
        commands: Floats,
        seconds: Floats,
        first: int | None,
        allow: Callable[[Motion], int] | None = None,
    ) -> Motion:
        """Go through `commands` (points by channels), whose first has the index `first`, if any.

        It ends early at the point that breaks the specimen. `allow` sees what would happen, and says how
        many of the points a controller that watched each would have let through.
        """
        key = self.end_points if first is None else first
        if self.specimen.broken:
            return self._flail(commands[:1], first)
        before = self.specimen.copy() if allow else self.specimen
        motion = self._move(commands, seconds, key)
        if allow and (count := allow(motion)) < len(motion.force):
            self.specimen = before
            motion = self._move(commands[:count], seconds[:count], key)
        self._arrive(motion.force, motion.state, first)
        return motion

    def move_to(self, level: tuple[float, ...]) -> None:
        """A slow move, which has no lag."""
        force = np.array([level], np.float32).astype(float)
        if self.specimen.broken:
            self._flail(force, None)
        elif (force[0] != self.force).any():
            self._arrive(force, self.specimen.apply(force[:, 0].copy()), None)

    def drop(self) -> None:
        """The pressure goes, or the interlock takes it away: the load falls to nothing."""
        if not self.specimen.broken:
            self.move_to((0.0,) * len(self.force))

    def run_away(self, level: float) -> None:
        """With nothing to pull on, an actuator that is asked for tension goes to the end of its stroke."""
        if self.specimen.broken and self.driven and level > 0:
            self.runaway = min(self.runaway + _RUNAWAY_MM, STROKE_MM)

    def snap(self) -> None:
        self.specimen.snap()
        self.force = np.zeros(len(self.force))

    def sample(
        self, starts: Floats, ends: Floats, states: Floats, keys: list[int] | None, samples: int
    ) -> tuple[Floats, Floats]:
        """Force and COD at even times along haversine segments, a row for each. `keys` are their indices."""
        if keys is None:
            self._moves += 1
        path = (1 - np.cos(np.pi * np.arange(samples) / (samples - 1))) / 2
        force = starts[:, None] + (ends - starts)[:, None] * path
        peaks = np.maximum(starts, ends)
        cod = self.specimen.cod(force, peaks[:, None], states[:, None])
        if not self.design.ideal and self.design.part.geometry:
            stream = _MOVE if keys is None else _LOOP
            draws = [
                actuator.noise(self.design.seed, stream, key * samples, samples)
                for key in keys or [self._moves]
            ]
            cod += self.cod_noise(force, states)[:, None] * np.array(draws)
        falls = np.flatnonzero(ends < starts)
        if self.gauge.spike and len(falls):
            cod[falls[0]] *= self.gauge.spike
            self.gauge.spike = None
        return force, self.gauge.read(cod)

    def cod_noise(self, force: Floats, states: Floats) -> Floats:
        """For each row of samples along a flank, the COD noise that makes its reading scatter as stated."""
        geometry = self.design.part.geometry
        assert geometry is not None
        tension = np.maximum(force, 0)
        low, extent = tension.min(axis=1, keepdims=True), np.ptp(tension, axis=1, keepdims=True)
        fitted = (tension >= low + _FIT_WINDOW[0] * extent) & (tension <= low + _FIT_WINDOW[1] * extent)
        mean = (tension * fitted).sum(axis=1, keepdims=True) / np.maximum(
            fitted.sum(axis=1, keepdims=True), 1
        )
        spread = np.sqrt((((tension - mean) * fitted) ** 2).sum(axis=1))
        softening = (
            self.specimen.cod_compliance(states + 0.05) - self.specimen.cod_compliance(states - 0.05)
        ) / 0.1
        return np.asarray(geometry.specimen_type.reading_scatter * softening * spread)

    def _move(self, commands: Floats, seconds: Floats, key: int) -> Motion:
        design, specimen, count = self.design, self.specimen, len(commands)
        forces, states = np.empty((len(self.force), count)), np.empty(count)
        size = 0.0 if design.ideal else design.force_noise
        errors = [
            size * full * actuator.noise(design.seed, i, key, count)
            for i, full in enumerate(design.full_range)
        ]
        at, start, span = 0, self.force, count
        while at < count and not specimen.broken:
            compliance, stop_at = specimen.next_step()
            bandwidth = design.bandwidth / math.sqrt(1 + compliance / actuator.FRAME_COMPLIANCE)
            part = slice(at, at + span)
            for i, error in enumerate(errors):
                column = np.ascontiguousarray(commands[part, i], float)
                forces[i, part] = actuator.follow(
                    column,
                    seconds[part],
                    float(start[i]),
                    math.inf if design.ideal else bandwidth,
                    error[part],
                )
            taken = specimen.apply(forces[0, part], stop_at)
            states[at : at + len(taken)] = taken
            at, span = at + len(taken), 2 * len(taken) + 64
            start = forces[:, at - 1]
        force, states = forces.T[:at], states[:at]
        peaks = np.maximum(force[:, 0], np.concatenate([self.force[:1], force[:-1, 0]]))
        cod = specimen.cod(force[:, 0], peaks, states) + self.gauge.drift * np.arange(at)
        return Motion(
            force, force * specimen.stroke_compliance(states)[:, None], self.gauge.read(cod), states
        )

    def _arrive(self, forces: Floats, states: Floats, first: int | None) -> None:
        if self.ledger:
            self.ledger.write(first, forces, states if self.design.part.geometry else states * math.nan)
        self.peak = float(max(forces[-1, 0], forces[-2, 0] if len(forces) > 1 else self.force[0]))
        self.force = np.zeros(len(self.force)) if self.specimen.broken else forces[-1].copy()
        self.gauge.offset += self.gauge.drift * len(forces)
        self.end_points += len(forces)
        if first is not None:
            self.on_points(first + len(forces), forces)

    def _flail(self, commands: Floats, first: int | None) -> Motion:
        """One command to an actuator with no specimen: away on tension, and back into the faces otherwise."""
        level = float(commands[0, 0])
        if level > 0:
            self.run_away(level)
        elif self.runaway and self.driven:
            self.runaway, self.hammered = 0.0, self.hammered + 1
        force, state = np.zeros((1, len(self.force))), np.array([self.specimen.state])
        self._arrive(force, state, first)
        return Motion(force, force + self.runaway, self.gauge.read(np.array([self.runaway])), state)
