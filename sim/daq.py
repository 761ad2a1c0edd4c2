"""An X Series DAQ device as NI documents it, wired to the frame: tasks, buffers, lines and their traps."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.clock import REAL_TIME, Clock
from sim.noise import Floats
from sim.servo import Servo

DEVICE = "Dev1"
OUTPUTS = ("ao0", "ao1", "ao2", "ao3")
READBACKS = tuple(f"_{output}_vs_aognd" for output in OUTPUTS)
PERMIT, TRIGGER, RUNNING = "port0/line0", "port0/line1", "port1/line0"
_CHANNELS = {
    "ao": OUTPUTS,
    "ai": (*(f"ai{n}" for n in range(32)), *READBACKS),
    "do": tuple(f"port{port}/line{line}" for port in range(3) for line in range(8)),
}
_CHANNELS["di"] = _CHANNELS["do"]
#: A differential input, and the input that is then its negative side.
_PAIRS = {f"ai{n}": f"ai{n + 8}" for n in (*range(8), *range(16, 24))}
TIMEBASE, _STEP_VOLTS, _RAIL_VOLTS = 100e6, 20 / 65536, 10.5
_IDLE_RATE = 1000.0
_FEWEST_SAMPLES = 8  # from one reversal to the next
_LONGEST_STALL, _WRITER_GONE = 0.1, 1.0  # s


class DaqError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(f"{text} Status Code: {code}")
        self.code = code


@dataclass(frozen=True)
class Model:
    """What differs between NI's devices."""

    name: str = "X Series"
    longest_watchdog: float = 34.0  # s; 0 if it has none
    watchdog_first: bool = False  # it cannot be started while another task is
    starts_with_inputs: bool = True  # the inputs' start trigger can be routed to the output
    fixed_ports: bool = False  # port 0 has only inputs, and port 1 only outputs
    input_timebase: float = TIMEBASE  # Hz


MODELS = {
    model.name: model
    for model in (
        Model(),
        Model("cDAQ-9185", longest_watchdog=107.0, watchdog_first=True),
        Model("cDAQ-9174 with 9239", longest_watchdog=0.0, input_timebase=12.8e6),
        Model("USB-6001", longest_watchdog=0.0, starts_with_inputs=False),
        Model("USB-6212", longest_watchdog=0.0, fixed_ports=True),
    )
}


@dataclass
class Task:
    name: str
    kind: str = ""  # ai, ao, di, do or watchdog
    channels: list[str] = field(default_factory=list)
    differential: set[str] = field(default_factory=set)  # those of its channels
    rate: float = 0.0  # none on demand
    size: int = 0  # of its buffer
    regenerate: bool = True  # NI's default
    triggered: bool = False
    started: bool = False
    error: DaqError | None = None
    ring: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    waiting: list[Floats] = field(default_factory=list)  # acquired, and not yet read
    put: int = 0  # samples written or acquired
    taken: int = 0  # samples generated or read
    timeout: float = math.inf
    expiry: dict[str, bool] = field(default_factory=dict)


class Daq:
    """Each actuator's command comes from the output of its number. `inputs` says which slot each input reads.

    `per_output_volt` and `per_input_volt` are what one volt means, for each actuator and for each slot.
    """

    def __init__(
        self,
        servo: Servo,
        per_output_volt: list[float],
        per_input_volt: list[float],
        inputs: dict[str, int],
        pace: float,
        clock: Clock = REAL_TIME,
    ) -> None:
        self._servo, self._pace, self._clock, self._inputs = servo, pace, clock, inputs
        self._command_scales = np.array(per_output_volt)[:, None]
        self._input_scales = np.array(per_input_volt)[:, None]
        self.model, self.tasks = Model(), dict[str, Task]()
        self.volts, self.lines = np.zeros(len(OUTPUTS)), {PERMIT: False}
        #: Seconds from a sample's time until a read can have it, as on USB.
        self.latency, self._input_stalled = 0.0, False
        #: If the emulator itself was held up for longer, its clock was too.
        self.longest_stall = _LONGEST_STALL
        self.underflows = self.replayed = self.pulses = 0
        #: The largest step of the command that the frame was there to follow, in volts.
        self.largest_step = 0.0
        self.expired, self._fed, self._then, self._owed = False, 0.0, self._clock.now(), 0.0
        self._followed, self._generated_at = self.volts[: len(per_output_volt)], 0.0

    def task(self, name: str) -> Task:
        if name not in self.tasks:
            raise DaqError(-200088, "Task specified is invalid or does not exist.")
        return self.tasks[name]

    def add_channel(self, task: Task, kind: str, physical: str, single_ended: bool = False) -> None:
        device, _, name = physical.strip("/").partition("/")
        if device != DEVICE:
            raise DaqError(-200220, f"Device identifier is invalid. Device Specified: {device}")
        if name not in _CHANNELS[kind]:
            raise DaqError(-200170, f"Physical channel specified does not exist on this device: {name}")
        if self.model.fixed_ports and (kind, name[:5]) in (("do", "port0"), ("di", "port1")):
            raise DaqError(-200012, f"The line cannot be used in that direction: {name}")
        task.kind = kind
        task.channels.append(name)
        if name in _PAIRS and not single_ended:  # NI's default
            task.differential.add(name)

    def set_watchdog(self, task: Task, seconds: float) -> None:
        task.kind, task.timeout = "watchdog", seconds
        if not self.model.longest_watchdog:
            raise DaqError(-200662, "Selected device does not support a watchdog timer.")
        if seconds > self.model.longest_watchdog:
            raise DaqError(
                -200668, f"The time-out is out of range. Maximum Value: {self.model.longest_watchdog}"
            )

    def set_clock(self, task: Task, rate: float, samples: int) -> None:
        task.rate = TIMEBASE / round(TIMEBASE / rate)  # the clock is a whole division of the timebase
        if task.kind == "ai":
            task.size = samples

    def start(self, task: Task) -> None:
        self._reserve(task)
        if task.kind == "ao" and not task.put:
            raise DaqError(-200462, "Generation cannot be started, because the output buffer is empty.")
        if (
            task.kind == "watchdog"
            and self.model.watchdog_first
            and any(t.started for t in self.tasks.values())
        ):
            raise DaqError(-201477, "The watchdog task cannot be reserved while other tasks are.")
        task.started, self._fed = True, self._clock.now()
        self._input_stalled &= task.kind != "ai"
        if task.kind == "ai" and (output := self._running("ao")):
            output.triggered = False  # what it waited for has come

    def write(self, task: Task, volts: Floats) -> None:
        self._reserve(task)
        if task.error:
            raise task.error
        if np.abs(volts).max(initial=0) > 10:
            raise DaqError(-200561, "Attempted writing analog data that is too large or too small.")
        count = volts.shape[1]
        if not task.ring.size:  # unless it was set, the first write decides the buffer's size
            task.ring = np.zeros((len(volts), task.size or count))
        if task.put + count - min(task.taken, task.put) > task.ring.shape[1]:
            raise DaqError(
                -200292, "Some or all of the samples to write could not be written to the buffer yet."
            )
        task.ring[:, (task.put + np.arange(count)) % task.ring.shape[1]] = volts
        task.put += count

    def available(self, task: Task) -> int:
        if task.error:
            raise task.error
        if self._input_stalled:
            return 0
        return max(task.put - task.taken - round(self.latency * task.rate), 0)

    def read(self, task: Task, count: int) -> Floats:
        if not task.rate:
            self._reserve(task)
            return self._sample(task, self._move(self._held(count), _IDLE_RATE), self._held(count))
        if count > self.available(task):
            raise DaqError(-200284, "Some or all of the samples requested have not yet been acquired.")
        samples = np.concatenate(task.waiting, axis=1)
        task.waiting, task.taken = [samples[:, count:]], task.taken + count
        return samples[:, :count]

    def write_line(self, task: Task, high: bool) -> None:
        if self.expired:
            raise DaqError(-200678, "Write cannot be performed, because the watchdog timer task has expired.")
        line = task.channels[0]
        self.pulses += line == TRIGGER and high and not self.lines.get(line)
        self.lines[line] = high
        self._servo.frame.interlocked = not self.lines[PERMIT]

    def read_line(self, task: Task) -> bool:
        line = task.channels[0]
        return self._servo.frame.driven if line == RUNNING else self.lines.get(line, False)

    def feed_watchdog(self, clear: bool) -> None:
        if self.expired and not clear:
            raise DaqError(-200644, "The watchdog timer cannot be reset, because it has expired.")
        self.expired, self._fed = False, self._clock.now()

    def reset(self) -> None:
        """As a pulled USB cable does too."""
        self.tasks.clear()
        self.volts, self.lines, self.expired = np.zeros(len(OUTPUTS)), {PERMIT: False}, False

    def advance(self) -> None:
        """Up to the present. Above real time, the clock waits for the writer."""
        now = self._clock.now()
        if now == self._then and self._pace <= 1:
            return
        elapsed, self._then = min(now - self._then, self.longest_stall), now
        if (dog := self._running("watchdog")) and not self.expired and now - self._fed > dog.timeout:
            self.expired = True
            self.lines |= dog.expiry
        output, inputs = self._streams()
        rate = next((task.rate for task in (inputs, output) if task and task.rate), _IDLE_RATE)
        if output and self._pace > 1:
            self._owed = min(self._owed + max(elapsed, 1e-9) * self._pace * rate, output.put - output.taken)
        else:
            self._owed += elapsed * min(self._pace, 1) * rate
        count, self._owed = int(self._owed), self._owed % 1
        if count <= 0:
            # The frame does not wait for a writer that has gone. A busy computer must not shift the ledger's times.
            if output and now - self._generated_at > (_WRITER_GONE if self.lines[PERMIT] else _LONGEST_STALL):
                self._move(self._held(16), 16 / max(elapsed, 1e-3))
            return
        self._generated_at = now
        while count:  # in ever smaller pieces towards a fault, so that it strikes at its own reversal
            piece = min(count, max(_FEWEST_SAMPLES * (self._servo.until_fault - 1), 1))
            self._play(piece, rate)
            count -= piece

    def _streams(self) -> tuple[Task | None, Task | None]:
        """The output, if it is generating, and the inputs."""
        output = self._running("ao")
        return output if output and not output.triggered and not output.error else None, self._running("ai")

    def _play(self, count: int, rate: float) -> None:
        output, inputs = self._streams()
        volts = self._generate(output, count) if output else self._held(count)
        values = self._move(volts, rate)
        if inputs and inputs.rate and not inputs.error:
            inputs.waiting.append(self._sample(inputs, values, volts))
            inputs.put += volts.shape[1]
            if inputs.put - inputs.taken > inputs.size and not self._input_stalled:
                inputs.error = DaqError(
                    -200279, "The application is not able to keep up with the acquisition."
                )
                inputs.waiting.clear()
        due, self._servo.due = self._servo.due, []
        for fault in due:
            if fault.name == "input-stall":  # with no error, as nidaqmx-python's issue 931 reports
                self._input_stalled = True
            elif fault.name != "underflow":
                self.reset()
            elif output:
                self._underflow(output)

    def _generate(self, task: Task, count: int) -> Floats:
        places = task.taken + np.arange(count)
        if (short := task.taken + count - task.put) > 0:
            if task.regenerate:  # the buffer goes round, and what is still in it is played again
                self.replayed += min(short, count)
            else:
                places, count = np.minimum(places, task.put - 1), count - short
                self._underflow(task)
        task.taken += count
        volts = self._held(len(places))
        volts[[OUTPUTS.index(name) for name in task.channels]] = task.ring[:, places % task.ring.shape[1]]
        if not self._servo.frame.design.ideal:
            volts = np.rint(volts / _STEP_VOLTS) * _STEP_VOLTS
        self.volts = volts[:, -1]
        return volts

    def _held(self, count: int) -> Floats:
        return self.volts[:, None].repeat(count, axis=1)

    def _underflow(self, task: Task) -> None:
        self.underflows += 1
        task.error = DaqError(
            -200290, "The generation has stopped to prevent the regeneration of old samples."
        )

    def _move(self, volts: Floats, rate: float) -> Floats:
        frame = self._servo.frame
        frame.interlocked = not self.lines[PERMIT]
        wired = volts[: len(self._command_scales)]
        if frame.driven:
            steps = np.abs(np.diff(wired, axis=1, prepend=self._followed[:, None]))
            self.largest_step = max(self.largest_step, float(steps.max()))
        self._followed = wired[:, -1] if frame.driven else frame.level / self._command_scales[:, 0]
        return self._servo.run(wired * self._command_scales, 1 / rate, self._clock.now())

    def _sample(self, task: Task, values: Floats, volts: Floats) -> Floats:
        # An input with nothing on it floats to the rail, and so does the amplifier of a gauge that has come off.
        values = values / self._input_scales
        signals = {name: values[slot] for name, slot in self._inputs.items()} | dict(
            zip(READBACKS, volts, strict=True)
        )
        for name in task.differential & signals.keys():
            signals[name] = signals[name] - signals.get(_PAIRS[name], 0.0)
        rows = np.array([signals.get(name, volts[0] * math.nan) for name in task.channels])
        return np.asarray(np.clip(np.nan_to_num(rows, nan=_RAIL_VOLTS), -_RAIL_VOLTS, _RAIL_VOLTS))

    def _running(self, kind: str) -> Task | None:
        return next((task for task in self.tasks.values() if task.kind == kind and task.started), None)

    def _reserve(self, task: Task) -> None:
        if task.kind in ("ai", "ao") and self._running(task.kind) not in (None, task):
            raise DaqError(-50103, "The specified resource is reserved.")
