"""The frame under a command that comes in samples, from a DAQ, a board or a waveform generator.

Each reversal goes to the specimen and the ledger, and so does a return to rest at no load.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from drivers.signals import COD_SLOT
from sim.faults import Fault, Faults
from sim.frames import first_order
from sim.frames.hydraulic import HydraulicLoop
from sim.load_frame import STROKE_MM, LoadFrame
from sim.noise import Floats
from sim.reversals import Reversals

_RUNAWAY = 100.0  # mm/s, with no specimen
_SLIP_RATE = 0.1  # strain a second, at which the loop works off a slip of its extensometer
_QUIET_SHARE = 0.25  # of the plan's range: a flank this long gives the frame's stated scatter of crack length
_FLANK = (1 + np.cos(np.linspace(0, np.pi, 32)))[None] / 2
_OWN_FAULTS = ("underflow", "reboot", "disconnect", "input-stall")  # an instrument's, and not the frame's


class Servo:
    def __init__(self, frame: LoadFrame, faults: Faults | None) -> None:
        """Without `faults`, whoever drives it strikes them."""
        self.frame, self._faults, design = frame, faults, frame.design
        self._random, self._reversals = np.random.default_rng(design.seed), Reversals(design.full_range)
        hydraulics = None if design.ideal else design.hydraulics
        self._loops = [HydraulicLoop(hydraulics) for _ in design.modes] if hydraulics else []
        self._delay, self._tuning = hydraulics.signal_delay if hydraulics else 0.0, frame.tuning
        self._first_compliance = frame.specimen.next_step()[0]
        # Outside force control the hydraulic loop is tuned alike, on a force in proportion to the level.
        self._kn_per_level = np.array(design.force_range) / design.full_range
        self._last_row, self._slipped = frame.level.copy(), 0.0
        self._earlier = np.array([frame.time]), frame.truth_now()  # for the signals' delay
        self._cod_noise = lru_cache(1)(self._noise_at)
        self._settle()
        #: Faults that have come due, and that are the instrument's own to act on.
        self.due: list[Fault] = []
        #: In place of the ledger's rows at reversals: told the truth at each sample, with its state and time.
        self.on_samples: Callable[[Floats, Floats, Floats], None] | None = None

    def run(self, commands: Floats, seconds: float, now: float) -> Floats:
        """Follow samples `seconds` apart, a row for each actuator. Returns what each transducer reads."""
        frame = self.frame
        if self._faults:
            self._faults.recover(now)
        times = frame.time + seconds * np.arange(1, commands.shape[1] + 1)
        truth, states = self._follow(commands, times, seconds)
        if (whole := truth.shape[1]) < len(times):
            truth = np.concatenate([truth, self._flail(commands[:, whole:], seconds)], axis=1)
            states = np.concatenate([states, np.full(len(times) - whole, frame.specimen.state)])
        frame.time = float(times[-1])
        if self.on_samples:
            self.on_samples(truth, states, times)
        readings = self._read(self._delayed(truth, times))
        for fault in self._faults.at(frame.end_points) if self._faults else ():
            if fault.name in _OWN_FAULTS:
                self.due.append(fault)
            elif self._faults:
                self._faults.strike(fault, now)
        return readings

    @property
    def until_fault(self) -> int:
        """How many reversals are still to come before the next fault is due."""
        return ((self._faults and self._faults.next_index) or 1 << 62) - self.frame.end_points

    def close(self) -> None:
        """The load that is left on is an end point too."""
        if (np.abs(self.frame.level - self._last_row) > self._reversals.gates).any():
            self._end_point_here()

    def _settle(self) -> None:
        for loop, force in zip(self._loops, self.frame.level * self._kn_per_level, strict=False):
            loop.settle_at(force)

    def _levels(self, commands: Floats, seconds: float) -> Floats:
        """The true value of each controlled signal."""
        frame, design = self.frame, self.frame.design
        if not frame.driven:
            commands = frame.specimen.unloaded_level()[:, None].repeat(commands.shape[1], axis=1)
        elif design.modes[0] == "strain" and (slip := frame.sensors.slip) != self._slipped:
            way = math.inf if math.isnan(slip) else slip - self._slipped  # an open bridge reads full scale
            worked_off = np.minimum(_SLIP_RATE * seconds * np.arange(1, commands.shape[1] + 1), abs(way))
            commands = commands - self._slipped - np.copysign(worked_off, way)
            self._slipped = (
                slip if worked_off[-1] == abs(way) else self._slipped + math.copysign(worked_off[-1], way)
            )
        else:
            commands = commands - self._slipped
        if design.ideal:
            return commands
        compliance = frame.specimen.next_step()[0]
        if not (self._loops and frame.driven):
            bandwidth = first_order.bandwidth_with(
                first_order.BANDWIDTH if self._loops else frame.tuning, compliance
            )
            starts = frame.level.tolist()
            pairs = zip(np.ascontiguousarray(commands), starts, strict=True)
            return np.array([first_order.follow_samples(row, seconds, at, bandwidth) for row, at in pairs])
        if frame.tuning != self._tuning:
            self._tuning = frame.tuning
            for loop in self._loops:
                loop.tune(frame.tuning)
        softened = [compliance - self._first_compliance if mode == "force" else 0.0 for mode in design.modes]
        each = zip(self._loops, commands, self._kn_per_level, softened, strict=True)
        return np.array([loop.follow(row * kn, seconds, softer) / kn for loop, row, kn, softer in each])

    def _follow(self, commands: Floats, times: Floats, seconds: float) -> tuple[Floats, Floats]:
        """The truth and the specimen's state at each sample, up to the one that breaks it."""
        frame, specimen = self.frame, self.frame.specimen
        if specimen.broken:
            return np.zeros((len(frame.signals), 0)), np.zeros(0)
        levels, state, peak = self._levels(commands, seconds), specimen.state, frame.peak
        traced = specimen.trace(levels)
        when, states, peaks = self._meet(*self._reversals.find(levels, times))
        if specimen.broken:
            whole = int(times.searchsorted(when[-1], "right"))
            levels, traced, times = levels[:, :whole], traced[:, :whole], times[:whole]
        since = np.maximum.accumulate(when).searchsorted(times, "right")
        states, peaks = np.concatenate([[state], states])[since], np.concatenate([[peak], peaks])[since]
        forces = specimen.force(traced, states)
        truth = frame.truth(levels, forces, states, peaks)
        if specimen.broken:
            frame.force = np.zeros(len(levels))
            frame.runaway = float(truth[1 + len(levels), -1]) if truth.shape[1] else 0.0
            return truth, states
        frame.level, frame.force = levels[:, -1].copy(), forces[:, -1].copy()
        if not frame.driven:
            self._settle()
        self._note_rest(commands[:, -1])
        return truth, states

    def _meet(self, times: Floats, levels: Floats, turns: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Put events through the specimen. Returns the time, the state and the cycle's peak after each one taken."""
        frame, specimen = self.frame, self.frame.specimen
        if not len(times):
            return times, times, times
        traced = specimen.trace(levels)
        states = specimen.apply(levels)
        count = len(states)
        times, levels, turns = times[:count], levels[:, :count], turns[:count].copy()
        forces, peaks = specimen.force(traced[:, :count], states), np.empty(count)
        turns[-1] |= specimen.broken
        last = self._last_row[0]
        for i, (turn, level, force) in enumerate(
            zip(turns.tolist(), levels[0].tolist(), forces[0].tolist(), strict=True)
        ):
            if turn:  # a cycle's peak stands through its valley, until the next peak
                frame.peak, last = force if level > last else frame.peak, level
            peaks[i] = frame.peak
        if turns.any():
            self._log(levels[:, turns], forces[:, turns], states[turns], times[turns])
        return times, states, peaks

    def _log(self, levels: Floats, forces: Floats, states: Floats, times: Floats) -> None:
        frame, self._last_row = self.frame, levels[:, -1]
        frame.count_end_points(len(times))
        if frame.ledger and not self.on_samples:
            frame.log(None, frame.truth(levels, forces, states, forces[0]), states, times)

    def _note_rest(self, command: Floats) -> None:
        frame, gates = self.frame, self._reversals.gates
        if abs(frame.force[0]) > 3 * gates[0] * self._kn_per_level[0]:
            return
        settled = not frame.driven or (np.abs(command - frame.level) < gates / 2).all()
        in_force = all(mode == "force" for mode in frame.design.modes)
        unloaded = np.abs(frame.force) < (0.1 if in_force else 3) * gates * self._kn_per_level
        at_extreme = np.abs(self._reversals.extremes - frame.level) < gates
        if settled and (unloaded & at_extreme).all() and (np.abs(self._last_row - frame.level) > gates).any():
            self._end_point_here()
            self._reversals.rest()

    def _end_point_here(self) -> None:
        frame = self.frame
        if not frame.specimen.broken:
            level = frame.level[:, None]
            self._log(level, frame.force[:, None], frame.specimen.apply(level), np.array([frame.time]))

    def _flail(self, commands: Floats, seconds: float) -> Floats:
        """With nothing to pull on, tension drives the actuator away, and compression back into the faces."""
        frame, count = self.frame, len(commands)
        truth = frame.truth_now().repeat(commands.shape[1], axis=1)
        if frame.design.modes[0] == "displacement":
            strokes = commands if frame.driven else frame.level[:, None]
            frame.level = strokes[:, -1].copy()
        else:
            travel = np.cumsum(np.sign(commands[0]) * frame.driven) * _RUNAWAY * seconds
            strokes = np.clip(frame.runaway + travel, 0, STROKE_MM)[None]
            frame.hammered += bool(frame.runaway and not strokes[0, -1])
            frame.runaway = float(strokes[0, -1])
        self._last_row = frame.level
        truth[1 + count : 1 + 2 * count] = strokes
        if frame.design.part.geometry:
            truth[COD_SLOT] = strokes[0]
        return truth

    def _delayed(self, truth: Floats, times: Floats) -> Floats:
        if not self._delay:
            return truth
        known, values = (
            np.concatenate([self._earlier[0], times]),
            np.concatenate([self._earlier[1], truth], axis=1),
        )
        kept = max(int(known.searchsorted(times[-1] - self._delay)) - 1, 0)
        self._earlier = known[kept:], values[:, kept:]
        return np.array([np.interp(times - self._delay, known, row) for row in values])

    def _noise_at(self, crack: float) -> float:
        flank = _QUIET_SHARE * self.frame.design.force_range[0] * _FLANK
        return float(self.frame.cod_noise(flank, np.array([crack]))[0])

    def _read(self, truth: Floats) -> Floats:
        frame, design, count = self.frame, self.frame.design, truth.shape[1]
        if not design.ideal:
            truth = truth.copy()
            sizes = {1 + i: design.force_noise * full for i, full in enumerate(design.force_range)}
            sizes |= {
                slot: design.force_noise * full
                for slot, full in zip(frame.controlled, design.full_range, strict=True)
            }
            if design.part.geometry:
                sizes[COD_SLOT] = self._cod_noise(round(frame.specimen.state, 1))
            for slot, size in sizes.items():
                truth[slot] += size * self._random.standard_normal(count)
        return frame.sensors.read(truth)
