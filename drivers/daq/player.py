"""Plays the device side's points through a back end, and tells it what came of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.clock import REAL_TIME, Clock
from drivers.daq.backend import Backend, Floats, Scales, StreamError, UnderflowError
from drivers.daq.peaks import Measured, PeakReader, thinned
from drivers.daq.tape import Move, Tape
from drivers.messages import Cause, Flag, Levels, Mode, Rows, capture_type, result_type, values_of
from drivers.native.device import Device
from drivers.native.protection import Protection

CURVE_SAMPLES = 512
_MOST_AHEAD = 8192  # samples, above real time
_SAFE_SECONDS = 0.25  # for the command's way to no load behind a raised interlock
_STOP_SECONDS = 0.05  # that the output may run on between our last look and its stop
_WATCHDOG_SECONDS, _LIVE_SECONDS = 0.2, 0.005
#: Inputs that bring nothing for this long have stopped, though the device reports no error.
_SILENT_SECONDS = 0.6


@dataclass(frozen=True)
class Playing:
    """How to play: `lead` is how many seconds of samples are kept written ahead, at the least."""

    scales: Scales
    lead: float
    clock: Clock = REAL_TIME
    #: Told of each fault of the streams, in words.
    report: Callable[[str], None] = lambda _: None
    #: Told of each point and ramp as it is laid on the tape.
    on_move: Callable[[Move], None] = lambda _: None


class Player:
    def __init__(self, backend: Backend, device: Device, playing: Playing) -> None:
        """`backend.rate` is the rate asked for. The outputs go on from where they were left."""
        self._backend, self.device, self._playing = backend, device, playing
        self._scales, self._clock, identity = playing.scales, playing.clock, device.identity
        self._unpaced, self._fed = identity.pace == math.inf, 0.0
        self._lead = max(round(backend.rate * playing.lead), 1)
        if identity.pace > 1 and playing.lead:
            self._lead = round(min(max(self._lead, 0.03 * identity.pace * backend.rate), _MOST_AHEAD / 2))
        self._permitted = self._interlocked = self._abandoned = False
        self._protection: Protection | None = None
        held, values = self._read_once()
        device.observe_signals(values, device.frame_running)  # or its first status would show no load
        self._begin(held, 0.0)
        levels = []
        for level, slot, mode in zip(held, identity.controlled, identity.modes, strict=True):
            # A frame that is not following the output that was left must not meet it when it starts again.
            following = abs(values[slot] - level) <= abs(level) / 2
            levels.append(level if following else 0.0 if mode == "force" else values[slot])
        device.level = tuple(levels)
        if device.level != held:
            self._go_to_safe_level()

    @property
    def ready(self) -> bool:
        """The interlock line lets the frame run."""
        return self._permitted

    @property
    def busy(self) -> bool:
        return any(move.counts for move in self._tape.moves) or self._peaks.count < self._safe_from

    def turn(self, may_rest: bool = True) -> None:
        """Read what has come, and write what is due. Without `may_rest`, a queue that runs dry stops the clock."""
        try:
            self._obey()
            self._read()
            self._obey()
            self._write(may_rest)
            if self._clock.now() - self._fed > _WATCHDOG_SECONDS:
                self._fed = self._clock.now()
                self._backend.feed_watchdog()
        except StreamError as error:
            self._playing.report(str(error))
            if not (isinstance(error, UnderflowError) and self._carry_on()):
                self.device.trip(Cause.OUTPUT)
                self._interlocked = False
                self._obey()

    def _carry_on(self) -> bool:
        """After an underflow. If the output stopped at a rest point, that was only a wait, and the count is exact."""
        device, old = self.device, self._tape
        deadline = self._clock.now() + _SILENT_SECONDS
        try:
            # A device may hand its samples over late. All that was played must be seen, or it would count as unplayed.
            self._read()
            while self._peaks.count < self._played + self._peaks.lag and self._clock.now() < deadline:
                self._clock.sleep(_LIVE_SECONDS)
                self._read()
            self._read(final=True)
            self._backend.feed_watchdog()
        except StreamError:
            return False
        unseen = any(move.counts and move.start < self._played for move in old.moves)
        if self._played != self._rest_written or unseen or device.cause.is_trip:
            return False
        self._backend.stop()
        self._begin(old.last_written, device.clock / 1e6)
        self._tape.target = device.level
        device.underruns += device.mode == Mode.RUNNING
        for move in old.moves:
            if move.counts:
                seconds = (move.end - move.start) / old.rate
                self._playing.on_move(
                    self._tape.add(move.target, seconds, move.flags, move.index, move.ramp, move.command)
                )
        return True

    def _read_once(self) -> tuple[Levels, Levels]:
        outputs, inputs = self._backend.read_once()
        held, values = self._scales.levels(outputs[:, None]), self._scales.signals(inputs[:, None])
        return tuple(held[:, 0].tolist()), tuple(values[:, 0].tolist())

    def _begin(self, level: Levels, clock: float) -> None:
        identity = self.device.identity
        first = np.array(level)[:, None].repeat(
            max(round(self._playing.lead * self._backend.rate), 1), axis=1
        )
        self._backend.start(self._scales.volts(first))
        rate, count = self._backend.rate, first.shape[1]
        self._tape = Tape(rate, level, clock + count / rate, count)
        self._peaks = PeakReader(rate, identity.controlled, len(identity.signals))
        self._protection, self._abandoned = None, False
        #: The commands from sample `_commands_from` on, to hold the signals against.
        self._commands, self._commands_from = first, 0
        self._played, self._heard = 0, self._clock.now()
        #: The end of the last write that the back end took, if that is a rest point.
        self._rest_written: int | None = count
        #: The sample from which the command is where a frame may take it up.
        self._safe_from = 0

    def _cut(self) -> None:
        """Written samples cannot be recalled one by one, but stopping the output drops them all."""
        tape, device = self._tape, self.device
        generated = self._backend.stop()
        reached = (
            tape.written if generated is None else min(generated + _STOP_SECONDS * tape.rate, tape.written)
        )
        begun = [move.index + 1 for move in tape.moves if move.index is not None and move.start < reached]
        device.begun = min(device.begun, max(begun, default=device.done))
        self._begin(self._read_once()[0], max(tape.clock, device.clock / 1e6))

    def _go_to_safe_level(self) -> None:
        self._tape.add(self.device.level, _SAFE_SECONDS)
        self._safe_from = self._tape.planned

    def _obey(self) -> None:
        """Carry out what the device side has decided: the interlock first."""
        device = self.device
        if device.interlock and not self._interlocked:
            self._backend.permit(False)
            self._permitted = False
            self._cut()
            self._go_to_safe_level()
        elif self._interlocked and not device.interlock and device.level != self._tape.target:
            self._go_to_safe_level()  # outside force control, the specimen has sprung back meanwhile
        self._interlocked = device.interlock
        if not device.interlock and not self._permitted and self._peaks.count >= self._safe_from:
            self._backend.permit(True)
            self._permitted = True
        if device.abandoning and not self._abandoned:
            self._tape.cut()
        self._abandoned = device.abandoning
        if device.abandoning and not self.busy:
            device.abandon_at(self._tape.target)
        if self._permitted and (ramp := device.take_ramp()) is not None:
            if self.busy:
                self._cut()
            flags = Flag.REST | Flag.CAPTURE if ramp.capture else Flag.REST
            self._playing.on_move(self._tape.add(ramp.level, ramp.seconds, flags, ramp=ramp))
        if device.protection is not self._protection and device.protection:
            self._take_up_limits(device.protection)

    def _take_up_limits(self, protection: Protection) -> None:
        device, self._protection = self.device, protection
        self._peaks.set_delay(protection.limits.delay)
        if device.mode != Mode.IDLE or protection.allows_level(device.level):
            return
        # An earlier bridge died on a compensated command, just beyond the limits. The load rests within them.
        low, high = np.array([channel.target for channel in protection.limits.channels]).T
        near = np.clip(device.level, np.minimum(low, 0), np.maximum(high, 0))
        if (np.abs(near - device.level) <= 0.1 * (high - low)).all():
            device.level = tuple(near.tolist())
            self._tape.add(device.level, _SAFE_SECONDS)

    def _read(self, final: bool = False) -> None:
        device, tape, peaks = self.device, self._tape, self._peaks
        samples = self._scales.signals(self._backend.read())
        if samples.shape[1] or peaks.count >= tape.written:
            self._heard = self._clock.now()
        elif self._clock.now() - self._heard > _SILENT_SECONDS:
            raise StreamError(f"no input has come for {_SILENT_SECONDS} s")
        if not samples.shape[1] and not final:
            return
        first = peaks.count
        peaks.append_samples(samples)
        # Asked after the samples, so that they vouch for them. The inputs run on when the output has stopped.
        running, self._played = self._backend.frame_running(), self._backend.generated()
        commands = self._commands_for(first, samples)
        worst, broke = self._worst(samples, commands)
        if samples.shape[1] and broke is None:
            live = samples[:, -max(round(_LIVE_SECONDS * tape.rate), 1) :].mean(axis=1)
            worst.append((tuple(live.tolist()), None))
        measured = []
        if running and not device.interlock:
            # After a fracture, no later point met a specimen.
            played = self._played if broke is None else first + broke + 1
            measured = peaks.measure(tape.moves, played, final or broke is not None)
        self._complete([one for one in measured if one.move.ramp is None])
        ahead = 0 if self._unpaced else (tape.planned - peaks.count) / tape.rate
        device.clock = max(device.clock, round((tape.clock - ahead) * 1e6))
        for values, command in worst:
            device.observe_signals(values, running, command)
        for move, _, trace in measured:
            if move.ramp is not None:
                curve = None if trace is None else self._two_of(trace, min(CURVE_SAMPLES, trace.shape[1])).T
                device.end_ramp(move.ramp, None if trace is None else self._captures([(0, trace)]), curve)
        if broke is not None and device.cause == Cause.FRACTURE:
            device.untouched()

    def _commands_for(self, first: int, samples: Floats) -> Floats:
        """For each input sample from `first` on, the nearest command that it may answer to.

        The delay is known only roughly, and on a quick flank that must not look like a signal astray.
        """
        count, delay = samples.shape[1], self._peaks.delay
        places = np.arange(first, first + count) - self._commands_from
        taps = [self._commands.take(places - back, axis=1, mode="clip") for back in (0, delay, 2 * delay + 3)]
        signals = np.nan_to_num(samples[list(self.device.identity.controlled)])
        commands: Floats = np.clip(signals, np.minimum.reduce(taps), np.maximum.reduce(taps))
        spent = min(
            max(first + count - self._peaks.lag - self._commands_from, 0), self._commands.shape[1] - 1
        )
        self._commands, self._commands_from = self._commands[:, spent:], self._commands_from + spent
        return commands

    def _worst(
        self, samples: Floats, commands: Floats
    ) -> tuple[list[tuple[Levels, Levels | None]], int | None]:
        """The samples to hold against the limits; and the first that shows a broken specimen, if any."""
        protection = self.device.protection
        if protection is None or not samples.shape[1] or self.device.interlock:
            return [], None

        def sample(at: int) -> tuple[Levels, Levels | None]:
            return tuple(samples[:, at].tolist()), tuple(
                commands[:, at].tolist()
            ) if self._permitted else None

        def broken(at: int) -> bool:
            trip = protection.judge(sample(at)[0])
            return trip is not None and trip.cause == Cause.FRACTURE

        astray = np.abs(samples[list(self.device.identity.controlled)] - commands).argmax(axis=1)
        places = sorted(
            {*samples.argmax(axis=1).tolist(), *samples.argmin(axis=1).tolist(), *astray.tolist()}
        )
        if not any(map(broken, places)):
            return [sample(at) for at in places], None
        at = next(filter(broken, range(samples.shape[1])))
        return [sample(at)], at

    def _complete(self, points: list[Measured]) -> None:
        if not points:
            return
        identity = self.device.identity
        results = np.empty(len(points), result_type(identity.channels, identity.further))
        results["clock"] = [round(point.move.clock * 1e6) for point in points]
        values_of(results)[:] = [point.values for point in points]
        traces = [(move.index or 0, trace) for move, _, trace in points if trace is not None]
        if any(point.move.flags & Flag.TRIGGER for point in points):
            self._backend.pulse()
        self.device.complete(results, self._captures(traces))

    def _captures(self, traces: list[tuple[int, Floats]]) -> Rows:
        size = self.device.identity.samples
        return np.array([(index, *self._two_of(trace, size)) for index, trace in traces], capture_type(size))

    def _two_of(self, trace: Floats, count: int) -> Floats:
        assert self.device.protection
        return thinned(trace[list(self.device.protection.limits.captured)], count)

    def _write(self, may_rest: bool) -> None:
        """Points go up to two leads ahead. Only when there are none does a rest fill one lead."""
        device, tape, read = self.device, self._tape, self._peaks.count
        wanted = read + 2 * self._lead
        if self._permitted and tape.planned < wanted:
            points = device.take((wanted - tape.planned) / tape.rate * 1e6, to_rest=True)
            columns = (points[name].tolist() for name in ("target", "command", "micros", "flags"))
            for index, (target, command, micros, flags) in enumerate(
                zip(*columns, strict=True), device.begun - len(points)
            ):
                self._playing.on_move(
                    tape.add(tuple(target), micros / 1e6, flags, index, None, tuple(command))
                )
        short = read + self._lead - tape.planned
        if self._unpaced:  # the clock waits for the writer, so a rest is only as long as a reading needs
            idle = tape.planned <= read and (may_rest or device.mode != Mode.RUNNING)
            short = 0 if not idle else self._peaks.lag if self.busy else 8
        if short > 0:
            if device.mode == Mode.RUNNING:
                device.ran_dry()
            tape.rest(short, not self._unpaced, max(self._peaks.delay - 1, 0) / tape.rate)
        samples = tape.render(min(wanted, tape.planned), wanted + 2 * self._lead)
        if samples.shape[1]:
            self._commands = np.concatenate([self._commands, samples], axis=1)
            self._backend.write(self._scales.volts(samples))
            self._rest_written = tape.written if tape.at_rest else None
