"""An NI device as a `drivers.daq.backend.Backend`, through NI's own client."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, Level, RegenerationMode, TerminalConfiguration
from nidaqmx.errors import DaqError, Error
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalSingleChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter
from nidaqmx.system import Device
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from drivers.daq.backend import VOLTS, Floats, StreamError, UnderflowError
from drivers.errors import InstrumentError
from drivers.nidaq.settings import Connections, split

_UNDERFLOWS, _LOST_INPUT = (-200290, -200621, -200018, -200016), -200279
_BUFFER_SECONDS, _LEAST_BUFFER = 12, 1 << 15
_ZERO_VOLTS = 0.003  # an output that reads back as less than this is at zero
_PULSE_SECONDS = 0.005
_TERMINALS = {
    "default": TerminalConfiguration.DEFAULT,
    "differential": TerminalConfiguration.DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
}
_WATCHDOG_ADVICE = {
    -200662: "the device has no watchdog: leave out the option 'interlock_watchdog'",
    -200668: "make the option 'interlock_watchdog' shorter",
    -201477: "the watchdog must start before any other task: close other programs that use the device, and resume",
}


def _is_expiry(error: DaqError) -> bool:
    return "WATCHDOG" in error.error_type.name and "EXPIRED" in error.error_type.name


@contextmanager
def _advising(advice: str) -> Iterator[None]:
    try:
        yield
    except DaqError as error:
        raise InstrumentError(f"{advice} ({error})") from None


@contextmanager
def _own_errors() -> Iterator[None]:
    """NI's errors, as a back end's."""
    try:
        yield
    except DaqError as error:
        if error.error_code in _UNDERFLOWS:
            raise UnderflowError(str(error)) from None
        if error.error_code == _LOST_INPUT or _is_expiry(error):
            raise StreamError(str(error)) from None
        if advice := _WATCHDOG_ADVICE.get(error.error_code):
            raise InstrumentError(f"{advice} ({error})") from None
        raise InstrumentError(str(error)) from None
    except Error as error:
        raise InstrumentError(str(error)) from None


class Card:
    """Closing it resets nothing: the output keeps its last sample, and each line its level."""

    @_own_errors()
    def __init__(self, address: str, wired: Connections) -> None:
        server, self._device = split(address)
        settings = wired.settings
        self._settings, self._tasks, self._channel = settings, dict[str, Any](), None
        if server:
            import grpc

            options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
            self._channel = grpc.insecure_channel(server, options)
        warnings.simplefilter("ignore", nidaqmx.DaqWarning)  # stopping an output in mid-buffer is meant
        warnings.simplefilter("ignore", nidaqmx.DaqResourceWarning)  # of tasks that went with their device
        device = Device(self._device, grpc_options=self._session())
        self.product, self.serial = str(device.product_type), f"{device.serial_num:08X}"
        if server:  # a server keeps the tasks of a client that died, and they hold the device
            for role in ("watchdog", "output", "input", "once", "interlock", "running", "trigger"):
                nidaqmx.Task(self._name(role), grpc_options=self._session(role)).close()
        self._outputs = [self._full(actuator.output or "") for actuator in wired.actuators]
        self._inputs = [self._full(signal.input or "") for signal in wired.slots if signal.wired]
        internal = ["{}/_{}_vs_aognd".format(*output.split("/", 1)) for output in self._outputs]
        self._readbacks = [self._full(name) for name in wired.readbacks] or internal
        self._own_readbacks, self._lines, self._expired = not wired.readbacks, dict[str, Any](), False
        if settings.interlock and settings.interlock_watchdog:
            session = self._session("watchdog")
            dog = WatchdogTask(self._device, self._name("watchdog"), settings.interlock_watchdog, session)
            self._tasks["watchdog"] = dog
            dog.cfg_watchdog_do_expir_states([DOExpirationState(self._full(settings.interlock), Level.LOW)])
            self._start_watchdog()  # first, as some chassis refuse it once another task is running
        for role in ("interlock", "trigger", "running"):
            if line := getattr(settings, role):
                self._open_line(role, line)
        self.rate = settings.rate

    @_own_errors()
    def read_once(self) -> tuple[Floats, Floats]:
        task, names = self._open("once"), [*self._readbacks, *self._inputs]
        for name in names:
            self._add_input(task, name)
        volts = np.empty((len(names), 16))
        self._reader(task).read_many_sample(volts, volts.shape[1])
        self._shut("once")
        held, inputs = np.split(volts.mean(axis=1), [len(self._readbacks)])
        return np.where(np.abs(held) < _ZERO_VOLTS, 0.0, held), inputs

    @_own_errors()
    def start(self, first: Floats) -> None:
        size = max(int(_BUFFER_SECONDS * self._settings.rate), _LEAST_BUFFER)
        output, inputs = self._open("output"), self._open("input")
        for name in self._inputs:
            self._add_input(inputs, name)
        for name in self._outputs:
            output.ao_channels.add_ao_voltage_chan(name, min_val=-VOLTS, max_val=VOLTS)
        output.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION  # or old peaks play again
        continuous = {"sample_mode": AcquisitionType.CONTINUOUS, "samps_per_chan": size}
        inputs.timing.cfg_samp_clk_timing(self._settings.rate, **continuous)
        self.rate = float(inputs.timing.samp_clk_rate)
        output.timing.cfg_samp_clk_timing(self.rate, **continuous)
        slower, faster = sorted(float(task.timing.samp_clk_timebase_rate) for task in (inputs, output))
        if faster % slower:
            raise InstrumentError(
                "the inputs have a clock of their own, as delta-sigma modules such as the 9239 do, "
                "and would drift from the output: use inputs that share its clock, such as the 9215"
            )
        if not math.isclose(own := float(output.timing.samp_clk_rate), self.rate, rel_tol=1e-12):
            raise InstrumentError(
                f"inputs at {self.rate} Hz and an output at {own} Hz would drift apart: choose another 'rate'"
            )
        alone = f"the {self.product} cannot start its output with its inputs: use an X Series device"
        with _advising(alone):
            output.triggers.start_trigger.cfg_dig_edge_start_trig(f"/{self._device}/ai/StartTrigger")
        output.out_stream.output_buf_size = size  # or the first write sets it
        self._writer, self._samples = AnalogMultiChannelWriter(output.out_stream), self._reader(inputs)
        self._writer.verify_array_shape = False  # which costs a call each time
        self.write(first)
        with _advising(alone) if self.product.startswith("USB-600") else nullcontext():
            output.start()  # NI may look for the trigger's route only now
        inputs.start()

    @_own_errors()
    def write(self, volts: Floats) -> None:
        self._writer.write_many_sample(np.ascontiguousarray(volts), 1.0)

    @_own_errors()
    def read(self) -> Floats:
        count = int(self._tasks["input"].in_stream.avail_samp_per_chan)
        volts = np.empty((len(self._inputs), count))
        if count:
            self._samples.read_many_sample(volts, count, 1.0)
        return volts

    @_own_errors()
    def generated(self) -> int:
        return int(self._tasks["output"].out_stream.total_samp_per_chan_generated)

    def stop(self) -> int | None:
        generated = None
        with suppress(InstrumentError, StreamError):
            generated = self.generated()
        self._shut("output")
        self._shut("input")
        return generated

    @_own_errors()
    def frame_running(self) -> bool:
        return "running" not in self._lines or bool(self._lines["running"].read_one_sample_one_line())

    @_own_errors()
    def permit(self, run: bool) -> None:
        """Set the interlock line. The device's own watchdog drops it if we fall silent."""
        if not self._settings.interlock:
            return
        with suppress(StreamError):
            self.feed_watchdog()
        if run and self._expired:
            self._tasks["watchdog"].stop()
            self._start_watchdog()
        try:
            self._lines["interlock"].write_one_sample_one_line(run)
        except DaqError:
            if run:  # an expired watchdog refuses writes, and has made the line low itself
                raise

    @_own_errors()
    def feed_watchdog(self) -> None:
        if "watchdog" in self._tasks and not self._expired:
            try:
                self._tasks["watchdog"].reset_timer()
            except DaqError as error:
                self._expired = _is_expiry(error)
                raise

    @_own_errors()
    def pulse(self) -> None:
        if "trigger" in self._lines:
            self._lines["trigger"].write_one_sample_one_line(True)
            time.sleep(_PULSE_SECONDS)
            self._lines["trigger"].write_one_sample_one_line(False)

    def close(self) -> None:
        for role in list(self._tasks):
            with suppress(Error):
                self._shut(role)
        if self._channel:
            self._channel.close()

    def _start_watchdog(self) -> None:
        self._tasks["watchdog"].clear_expiration()
        self._tasks["watchdog"].start()
        self._expired = False

    def _open_line(self, role: str, line: str) -> None:
        task, direction = self._open(role), "input" if role == "running" else "output"
        with _advising(
            f"option {role!r} needs a line that can be an {direction}, and {line} cannot. "
            "On a USB-621x, port 0 has the inputs and port 1 the outputs"
        ):
            if role == "running":
                task.di_channels.add_di_chan(self._full(line))
            else:
                task.do_channels.add_do_chan(self._full(line))
        if role == "running":
            task.start()
            self._lines[role] = DigitalSingleChannelReader(task.in_stream)
        else:
            self._lines[role] = DigitalSingleChannelWriter(task.out_stream, auto_start=True)

    def _add_input(self, task: Any, name: str) -> None:
        internal = self._own_readbacks and name in self._readbacks
        terminal = _TERMINALS["default" if internal else self._settings.terminal]
        task.ai_channels.add_ai_voltage_chan(name, terminal_config=terminal, min_val=-VOLTS, max_val=VOLTS)

    def _full(self, name: str) -> str:
        """`ai0` and `port0/line0` are of our device; `cDAQ1Mod2/ai0` names its own."""
        return f"{self._device}/{name}" if "/" not in name or name.startswith("port") else name

    def _name(self, role: str) -> str:
        return f"fatigue-rig-{self._device}-{role}"

    def _session(self, role: str | None = None) -> Any:
        return self._channel and nidaqmx.GrpcSessionOptions(self._channel, self._name(role) if role else "")

    def _open(self, role: str) -> Any:
        self._shut(role)
        with suppress(StreamError):  # a task can take long to open
            self.feed_watchdog()
        self._tasks[role] = nidaqmx.Task(self._name(role), grpc_options=self._session(role))
        return self._tasks[role]

    def _shut(self, role: str) -> None:
        if task := self._tasks.pop(role, None):
            with suppress(DaqError):  # clearing a task reports the error that stopped it once more
                task.close()

    @staticmethod
    def _reader(task: Any) -> Any:
        reader = AnalogMultiChannelReader(task.in_stream)
        reader.verify_array_shape = False
        return reader
