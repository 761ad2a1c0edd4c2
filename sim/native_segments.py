"""The simulated native controller on a first-order frame: it applies each segment all at once, at its end."""

import math
import secrets
from typing import NamedTuple

import numpy as np

from drivers.clock import Clock
from drivers.messages import (
    Flag,
    Identity,
    Levels,
    Rows,
    capture_type,
    join,
    point_type,
    result_type,
    values_of,
)
from drivers.native.device import Device, Ramp
from sim.faults import Faults
from sim.load_frame import LoadFrame
from sim.noise import Floats
from sim.segments import Motion, Segments

_IDLE_SECONDS, _CURVE_SAMPLES = 0.02, 256


class Counter(NamedTuple):
    """A controller's count, for a simulator that carries on where an earlier one left off."""

    boot: int
    test: int
    done: int
    clock: int


def booted(frame: LoadFrame, identity: Identity, counter: Counter | None) -> Device:
    """A controller that has just started holds the frame where it is."""
    device = Device(identity, secrets.randbits(63))
    device.level = tuple(frame.level.astype(np.float32).tolist())
    if counter:
        device.boot, device.test, device.done, device.clock = counter
        device.begun = counter.done
    return device


class SegmentController:
    def __init__(
        self, frame: LoadFrame, faults: Faults, identity: Identity, counter: Counter | None, clock: Clock
    ) -> None:
        self._frame, self._faults, self._clock, self._segments = frame, faults, clock, Segments(frame)
        self.device, self._pace = booted(frame, identity, counter), identity.pace
        self._moving = np.zeros(0, point_type(identity.channels))
        self._ramp: Ramp | None = None
        self._started = clock.now() - self.device.clock / 1e6 / self._pace
        self._since = 0  # on the controller's clock: when the present segment or ramp began
        self._fault_due = False

    def advance(self, host_waits: bool) -> bool:
        device = self.device
        horizon = (
            (self._clock.now() - self._started) * 1e6 * self._pace if self._pace < math.inf else math.inf
        )
        self._observe()
        self._fault_due = False
        while self._abandon() or self._finish_ramp(horizon) or self._apply_points(horizon):
            self._observe()
        if not self._fault_due:
            device.clock = int(horizon) if horizon < math.inf else max(device.clock, self._since)
        return self._fault_due

    def idle_seconds(self) -> float:
        if self._ramp is None and not len(self._moving):
            return _IDLE_SECONDS
        micros = self._ramp.seconds * 1e6 if self._ramp else int(self._moving["micros"][0])
        return min(max((self._since + micros - self.device.clock) / 1e6 / self._pace, 0.001), _IDLE_SECONDS)

    def lose_load(self) -> None:
        self._segments.drop()

    def close(self) -> None:
        pass

    def _observe(self) -> None:
        device, frame = self.device, self._frame
        for _ in range(3):  # a runaway takes moments, and the controller watches all the while
            if frame.design.modes[0] != "displacement":
                self._segments.run_away(max(device.level[0], frame.peak))
            device.observe_signals(tuple(frame.read_now().tolist()), frame.driven, self._resting_command())
            if not frame.specimen.broken or device.interlock:
                break
        if device.interlock != frame.interlocked:
            frame.interlocked, self._ramp = device.interlock, None
            if not frame.driven:
                self._segments.drop()
            elif device.interlock:
                self._segments.move_to(device.level)
            device.observe_signals(tuple(frame.read_now().tolist()), frame.driven)
        if device.cause.is_trip:  # no segment is ever made in part
            self._moving = self._moving[:0]
            device.untouched()

    def _resting_command(self) -> Levels | None:
        return None if self._frame.specimen.broken else self.device.level

    def _abandon(self) -> bool:
        """Make the part of the segment or ramp that is due by now."""
        device, frame = self.device, self._frame
        if not device.abandoning:
            return False
        level = np.array(device.level)
        if self._ramp or len(self._moving):
            micros = self._ramp.seconds * 1e6 if self._ramp else int(self._moving["micros"][0])
            end = self._ramp.level if self._ramp else self._moving["target"][0]
            along = min(max(device.clock - self._since, 0) / micros, 1.0)
            linear = not self._ramp and self._moving["flags"][0] & Flag.LINEAR
            level += (end - level) * (along if linear else (1 - math.cos(math.pi * along)) / 2)
            if along and frame.driven:
                self._segments.move_to(level, along * micros / 1e6)
        self._ramp, self._moving, self._since = None, self._moving[:0], max(self._since, device.clock)
        device.abandon_at(tuple(level.astype(np.float32).tolist()))
        return True

    def _finish_ramp(self, horizon: float) -> bool:
        device, frame = self.device, self._frame
        if (ramp := device.take_ramp()) is not None:
            self._since = device.clock if self._ramp else max(self._since, device.clock)
            self._ramp = ramp
        ramp = self._ramp
        if ramp is None or self._since + ramp.seconds * 1e6 > horizon:
            return False
        capture = curve = None
        if frame.driven:
            motion = self._segments.move_to(ramp.level, ramp.seconds)
            if ramp.capture:
                capture = self._captures(motion, [0], None, False)
                curve = self._two_of(self._segments.sample(motion, [0], None, _CURVE_SAMPLES, False))[:, 0].T
        self._ramp, self._since = None, self._since + int(ramp.seconds * 1e6)
        device.observe_signals(tuple(frame.read_now().tolist()), frame.driven)
        device.end_ramp(ramp, capture, curve)
        return True

    def _apply_points(self, horizon: float) -> bool:
        device = self.device
        if self._ramp is not None:
            return False
        if not len(self._moving):
            self._since = max(self._since, device.clock)
        in_hand = self._since + int(self._moving["micros"].sum(dtype=np.int64))
        if in_hand <= horizon:
            self._moving = join(self._moving, device.take(horizon - in_hand))
        if not len(self._moving):
            return False
        ends = self._since + np.cumsum(self._moving["micros"], dtype=np.int64)
        count = int(np.searchsorted(ends, horizon, side="right"))
        if (fault := self._faults.next_index) is not None:
            self._fault_due, count = count > 0 and fault <= device.done, min(count, fault - device.done)
        if count <= 0:
            return False
        applied = self._apply(self._moving[:count], ends)
        self._moving, self._since = self._moving[applied:], int(ends[applied - 1])
        return True

    def _apply(self, points: Rows, ends: np.ndarray) -> int:
        device, first = self.device, self.device.done

        def results_of(motion: Motion) -> Rows:
            results = np.empty(
                len(motion.states), result_type(device.identity.channels, device.identity.further)
            )
            results["clock"], values_of(results)[:] = ends[: len(results)], motion.readings.T
            return results

        motion = self._segments.follow(
            points["command"].T, points["micros"] / 1e6, first, lambda m: device.screen(results_of(m))[0]
        )
        asked = np.flatnonzero(points["flags"][: len(motion.states)] & Flag.CAPTURE).tolist()
        linear = bool(asked and points["flags"][asked[0]] & Flag.LINEAR)
        device.complete(results_of(motion), self._captures(motion, asked, first, linear))
        return len(motion.states)

    def _captures(self, motion: Motion, points: list[int], first: int | None, linear: bool) -> Rows:
        samples = self.device.identity.samples
        captures = np.zeros(len(points), capture_type(samples))
        if points:
            captures["index"] = np.add(points, first or 0)
            captures["force"], captures["cod"] = self._two_of(
                self._segments.sample(motion, points, first, samples, linear)
            )
        return captures

    def _two_of(self, signals: Floats) -> Floats:
        assert self.device.protection
        return signals[list(self.device.protection.limits.captured)]
