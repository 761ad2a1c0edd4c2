"""Plays the device side's points on an Instron, from a thread of its own.

A run of equal cycles goes to the generator, and any other point is a ramp. The generator's sine starts and
finishes at the mean load, rising. So the way in is half of the first rise, and the way out is a whole planned
cycle made by ramps: a join adds no reversal. It is told to finish early, and ramps make up the count.
"""

import math
import threading
from collections import deque

import numpy as np

from drivers.errors import InstrumentError, LinkError
from drivers.instron.console import LOAD, POLL_SECONDS, POSITION, STRAIN, Console, Generator
from drivers.instron.tally import GeneratorRun, Tally
from drivers.messages import Cause, Flag, Levels, Rows, capture_type, result_type, values_of
from drivers.native.device import Device, Ramp

_SLACK_SECONDS = 3 * POLL_SECONDS  # from one look at the count until a request to finish would act
_PATIENCE_SECONDS = 8.0  # for a ramp or the generator to end, beyond its own time
_SHORTEST_RAMP = 0.2  # s
_NEAR = 0.002  # of full scale: the load is at its setpoint
_RAMP_TRIES, _SHORT_SHARE = 3, 0.25  # a ramp that ends this far short of its level is made again
_OBEY_SECONDS, _WAIT_SECONDS = 5.0, 0.005
_LOOK_EVERY = 3  # polls of the count


class _CutShortError(Exception):
    """A trip, or a new ramp, has taken the place of the move under way."""


class Player:
    def __init__(self, console: Console, device: Device, tally: Tally) -> None:
        self._console, self.device, self._time = console, device, console.clock
        self._controlled = device.identity.controlled[0]
        #: Held by whoever uses `device` or the three below. It is never held during a query.
        self.lock = threading.RLock()
        #: Set by whoever has given `device` something to do.
        self.awake = threading.Event()
        self.surplus: list[Levels] = []
        #: First and end index of the points that the generator made, whose peaks nobody saw.
        self.unseen: deque[tuple[int, int]] = deque()
        self.failure: InstrumentError | None = None
        self.trouble: str | None = None
        self._tally, self._closing, self._interlocked = tally, False, False
        self._began, self._planned_micros, self._furthest = self._time.now(), 0, 0.0
        self._next_ramp: Ramp | None = None
        self._controlling = self._moving = False
        self._inherited: dict[int, list[Levels]] = {}
        self._take_over()
        console.patience = self._patience
        self._working = self._time.start(self._work, "instron")

    def close(self) -> None:
        self._closing = True
        self.awake.set()
        while not self._working.done():
            self._time.sleep(_WAIT_SECONDS)

    def wait_until_obeyed(self) -> bool:
        """Until the frame has been told of the interlock, and any move that a trip cut short has been left."""
        deadline = self._time.now() + _OBEY_SECONDS
        while self._interlocked != self.device.interlock or (self._moving and self.device.interlock):
            if self.failure or self._time.now() > deadline:
                return False
            self._time.sleep(_WAIT_SECONDS)
        return True

    def _take_over(self) -> None:
        """Stop what a process that died has left running, and count what the record does not know of."""
        console, run = self._console, self._tally.left()
        if console.generator() in (Generator.RUNNING, Generator.HOLDING, Generator.FINISHING):
            if run is None:
                raise InstrumentError(
                    f"{console.address} is cycling, and this test did not start that: stop it at its panel"
                )
            self._finish(console.hertz() or 1.0)
        if run is not None:
            beyond = (console.quarters() + 1) // 4 - (run.queued - run.first) // 2
            self._inherited = {run.test: [(run.peak,), (run.valley,)] * beyond}
        if console.ramping():
            console.end_ramp()
        # An earlier process may have disabled the Actuator On button. A reset then enables it.
        self._interlocked = self.device.interlock = not console.pressure_allowed() and bool(console.trouble())
        value, setpoint = console.feedback(console.channel), console.setpoint()
        near = _NEAR * console.full_scale[console.channel]
        self._at = setpoint if abs(value - setpoint) < near else 0.0 if abs(value) < near / 4 else value
        self.device.level = (self._at,)
        self._look()

    def begin(self, test: int) -> None:
        """Cycles that were made while no process watched belong to their own test, and to no other."""
        with self.lock:
            if self._inherited:
                self.surplus += self._inherited.get(test, [])
                self._inherited = {}
                self._tally.clear()

    def _patience(self, error: LinkError | None) -> bool:
        self.failure = error
        return not self._closing

    def _work(self) -> None:
        try:
            while not self._closing:
                try:
                    self._turn()
                except _CutShortError:
                    with self.lock:
                        if self.device.abandoning:
                            self.device.abandon_at((self._at,))
            self._obey_interlock()
        except InstrumentError as error:
            self.failure = InstrumentError(f"{error}. The load stays at about {self.device.force[0]:.4g} kN")
        except BaseException as error:
            self.failure = InstrumentError(f"the Instron driver has failed: {error!r}")
            raise

    def _turn(self) -> None:
        device = self.device
        self._obey_interlock()
        self.awake.clear()
        with self.lock:
            if device.abandoning:
                device.abandon_at((self._at,))
            ramp, self._next_ramp = self._next_ramp or device.take_ramp(), None
            cycles = 0 if ramp else self._equal_cycles(device.peek()[:2], device.peek())
            pair = device.peek()[:2].copy()
            points = pair[:0]
            if cycles and cycles - 1 > _overrun(pair) and self._at <= pair["target"].mean():
                device.take(most=2 * min(cycles, self._reserve(pair)))
            elif not ramp:
                cycles, points = 0, device.take(most=1)
            self._moving = bool(ramp or cycles or len(points))
        if ramp:
            self._move(ramp.level[0], ramp.seconds)
            with self.lock:
                device.end_ramp(ramp)
        elif cycles:
            self._cycle(pair)
        elif len(points):
            self._point(float(points["target"][0, 0]), int(points["micros"][0]))
        else:
            self._look()
            self._time.wait(self.awake, max(POLL_SECONDS / device.identity.pace, 0.01))

    def _obey_interlock(self) -> None:
        if (raised := self.device.interlock) != self._interlocked:
            self._console.allow_pressure(not raised)
            self._controlling = False
            self._look()
            self._at = self.device.level[0]
            self._interlocked = raised

    def _look(self) -> None:
        console, device = self._console, self.device
        self.trouble = console.trouble()
        if self._controlling and not self.trouble and not console.in_control():
            self.trouble = f"it has left {device.identity.modes[0]} control"
        channels = (STRAIN, LOAD, POSITION, STRAIN)  # by slot: a clip gauge or an extensometer, but not both
        signals = zip(device.identity.signals, channels, strict=False)
        values = tuple(console.feedback(channel) if signal.wired else math.nan for signal, channel in signals)
        with self.lock:
            device.clock = self._clock()
            device.tick(self._time.now())
            device.observe_signals(values, not self.trouble)

    def _clock(self) -> int:
        pace = self.device.identity.pace
        return (
            self._planned_micros if pace == math.inf else round((self._time.now() - self._began) * pace * 1e6)
        )

    def _cut_short(self, ramping: bool = False) -> bool:
        """Only a ramp can be abandoned. The generator has to finish its cycle."""
        with self.lock:
            self._next_ramp = self._next_ramp or self.device.take_ramp()
            abandoned = ramping and self.device.abandoning
            return bool(self._next_ramp or self.device.interlock or self._closing or abandoned)

    def _move(self, level: float, seconds: float) -> None:
        """A ramp that never began reads as one that has ended, so the load has to show that it was made."""
        console = self._console
        if not self._controlling:
            console.take_control()
            self._controlling = True
        moving = level != self._at
        short = max(_SHORT_SHARE * abs(level - self._at), _NEAR / 4 * console.full_scale[console.channel])
        for _ in range(_RAMP_TRIES):  # the level is absolute, so a second ramp adds no load
            self._ramp(level, max(seconds, _SHORTEST_RAMP), moving)
            if not moving or abs(self.device.status().values[self._controlled] - level) <= short:
                break
        self._at = level

    def _ramp(self, level: float, seconds: float, moving: bool) -> None:
        console, waited = self._console, 0.0
        if self._cut_short():
            raise _CutShortError
        if moving:
            console.start_ramp(level, seconds)
        while True:
            console.wait(POLL_SECONDS)
            waited += POLL_SECONDS
            ended = not console.ramping() if moving else waited >= seconds
            self._look()
            if self._cut_short(ramping=not ended and seconds - waited > _SLACK_SECONDS):
                self._obey_interlock()
                console.end_ramp()
                self._at = self.device.level[0] if self._interlocked else console.feedback(console.channel)
                raise _CutShortError
            if ended:
                break
            if waited > seconds + _PATIENCE_SECONDS:
                console.end_ramp()
                raise InstrumentError(f"{console.address} did not end its ramp to {level:.4g}")
        if moving:
            console.end_ramp()

    def _point(self, level: float, micros: int) -> None:
        self._move(level, micros / 1e6)
        self._planned_micros += micros
        with self.lock:
            result = np.zeros(1, result_type(1, self.device.identity.further))
            result["clock"], values_of(result)[0] = self._clock(), self.device.status().values
            self._complete(result)

    def _complete(self, results: Rows) -> None:
        device = self.device
        if not device.cause.is_trip:  # a trip has given up the points in hand
            device.complete(results, np.zeros(0, capture_type(0)))

    @staticmethod
    def _equal_cycles(pair: Rows, points: Rows) -> int:
        """How many cycles at the head of `points` are those of `pair`, if that is a sine's peak and valley."""
        if (
            len(pair) < 2
            or pair["target"][0, 0] <= pair["target"][1, 0]
            or pair["micros"][0] != pair["micros"][1]
        ):
            return 0
        cycles = points[: min(len(points), 1024) // 2 * 2].reshape(-1, 2)
        plain = cycles["flags"] & (Flag.LINEAR | Flag.STATIC | Flag.TRIGGER) == 0
        same = (
            (cycles["target"][..., 0] == pair["target"][:, 0]) & (cycles["micros"] == pair["micros"]) & plain
        )
        equal = same.all(axis=1) & (cycles["flags"][:, 1] & Flag.REST != 0)
        return len(equal) if equal.all() else int(equal.argmin())

    @staticmethod
    def _reserve(pair: Rows) -> int:
        """The cycles to keep in hand: the one under way, those until a finish could act, and the way out."""
        return math.ceil(_SLACK_SECONDS * _hertz(pair)) + 3

    def _cycle(self, pair: Rows) -> None:
        console, device, hertz = self._console, self.device, _hertz(pair)
        (peak, valley), micros = pair["target"][:, 0].tolist(), int(pair["micros"][0])
        first, mean = device.done, (peak + valley) / 2
        self._move(mean, micros / 2e6)
        console.prepare_cycling(peak - mean, hertz)
        if self._cut_short():
            raise _CutShortError
        run = GeneratorRun(device.test, first, peak, valley, device.status().queued)
        self._tally.keep(run)
        console.go()
        try:
            self._follow(run, pair)
        finally:
            if device.interlock:
                try:
                    self._obey_interlock()
                finally:
                    console.abort_cycling()
            self._finish(hertz)
        made = self._count(run, pair, console.quarters())
        with self.lock:
            taken = device.begun - first
            self.surplus += [(peak,), (valley,)] * (made // 2 - taken // 2)
            self._tally.clear()
            if made >= taken and not device.cause.is_trip:  # no planned cycle is left for the way out
                self.surplus += [(mean,), (valley,)]
        if made >= taken:
            self._move(valley, micros / 1e6)
            with self.lock:
                self._report(run, pair, taken)
        for index in range(made, taken):
            self._point((peak, valley)[index % 2], micros)

    def _follow(self, run: GeneratorRun, pair: Rows) -> None:
        """Until the generator must be told to finish."""
        console, device, hertz = self._console, self.device, _hertz(pair)
        polls, moved, quarters = 0, 0, 0
        while not self._cut_short():
            with self.lock:
                lacking = self._reserve(pair) - (device.begun - run.first) // 2 + quarters // 4
                if (more := min(lacking, self._equal_cycles(pair, device.peek()))) > 0:
                    device.take(most=2 * more)
                taken, queued = (device.begun - run.first) // 2, device.status().queued
            if queued != run.queued:
                run = run._replace(queued=queued)
                self._tally.keep(run)
            if quarters / 4 + _overrun(pair) >= taken - 1:
                return
            console.wait(POLL_SECONDS)
            polls += 1
            if polls % _LOOK_EVERY == 0:
                self._look()
                stalled = (polls - moved) * POLL_SECONDS > _PATIENCE_SECONDS + 1 / hertz
                if (console.generator() != Generator.RUNNING or stalled) and not device.cause.is_trip:
                    with self.lock:
                        device.trip(Cause.FRAME)
            before, quarters = quarters, console.quarters()
            moved = polls if quarters != before else moved
            self._count(run, pair, quarters)

    def _count(self, run: GeneratorRun, pair: Rows, quarters: int) -> int:
        """The points that so many quarter cycles have made: a peak at the first, and a valley at the third."""
        made = (quarters + 1) // 2
        with self.lock:
            device = self.device
            lacking = (
                made + 3 - (device.begun - run.first)
            ) // 2  # after a late poll, the queue may cover it
            if (more := min(lacking, self._equal_cycles(pair, device.peek()))) > 0:
                device.take(most=2 * more)
            # The last point in hand is kept back, or the host would take the load to be at rest.
            self._report(run, pair, min(made, device.begun - run.first - 1))
        return made

    def _report(self, run: GeneratorRun, pair: Rows, made: int) -> None:
        device = self.device
        steps = np.arange(device.done - run.first, made)
        if not len(steps) or device.cause.is_trip:
            return
        self._planned_micros += len(steps) * int(pair["micros"][0])
        self._furthest = max(self._furthest, device.displacement[0], key=abs)
        # These stand in only for the device side's own watch for fracture. The host is given NaN.
        results = np.zeros(len(steps), result_type(1, device.identity.further))
        values_of(results)[:] = math.nan
        results["clock"], results["displacement"] = self._clock(), self._furthest
        values_of(results)[:, self._controlled] = pair["target"][steps % 2, 0]
        if self.unseen and self.unseen[-1][0] == run.first:
            self.unseen.pop()
        self.unseen.append((run.first, run.first + made))
        self._complete(results)

    def _finish(self, hertz: float) -> None:
        console, waited = self._console, 0.0
        console.finish_cycling()
        while (state := console.generator()) in (Generator.RUNNING, Generator.HOLDING, Generator.FINISHING):
            if state != Generator.FINISHING:  # the request was lost
                console.finish_cycling()
            if waited > _PATIENCE_SECONDS + 1 / hertz:
                console.abort_cycling()
                raise InstrumentError(
                    f"{console.address} did not finish cycling, so its generator was aborted"
                )
            console.wait(POLL_SECONDS)
            waited += POLL_SECONDS
        console.restore_ramps()


def _hertz(pair: Rows) -> float:
    return round(0.5e6 / int(pair["micros"][0]), 4)


def _overrun(pair: Rows) -> float:
    """Cycles beyond the count before a request to finish acts: the quarter under way, and the slack."""
    return 0.25 + _SLACK_SECONDS * _hertz(pair)
