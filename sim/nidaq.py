"""The emulated DAQ behind NI's gRPC interface, so that NI's own client reaches it unchanged.

As on NI's server, a task outlives the client that made it.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2 as messages

from sim import daq
from sim.daq import Daq, DaqError, Task
from sim.daq_wiring import wire_up
from sim.faults import Faults
from sim.load_frame import LoadFrame
from sim.servo import Servo

# Attributes and values, as NIDAQmx.h numbers them
_TASK_NAME, _PRODUCT_TYPE, _SERIAL_NUMBER, _CLOCK_RATE = 0x1276, 0x0631, 0x0632, 0x1344
_REGENERATION, _GENERATED, _AVAILABLE, _OUTPUT_BUFFER = 0x1453, 0x192B, 0x1223, 0x186D
_ALLOW_REGENERATION, _HIGH, _CLEAR_EXPIRATION = 10097, 10192, 1
_TIMEBASE_RATE, _SINGLE_ENDED = 0x1303, (10083, 10078)
Reply = dict[str, Any] | None


class _Calls:
    """One method for each call that is served, under NI's name for it."""

    def __init__(self, device: Daq, serial: int) -> None:
        self._daq, self._serial = device, serial

    def _task(self, request: Any) -> Task:
        return self._daq.task(request.task.name)

    @staticmethod
    def _attribute(request: Any, values: dict[int, Any]) -> Any:
        if (attribute := request.attribute_raw or request.attribute) not in values:
            raise DaqError(-200197, f"The emulator does not support property {attribute:#x}.")
        return values[attribute]

    def GetSystemInfoAttributeUInt32(self, _: Any) -> Reply:  # each part of the driver's version
        return {"value": 23}

    def GetSystemInfoAttributeString(self, _: Any) -> Reply:
        return {"value": daq.DEVICE}

    def GetDeviceAttributeString(self, request: Any) -> Reply:
        self._daq.add_channel(Task(""), "ao", f"{request.device_name}/ao0")
        return {"value": self._attribute(request, {_PRODUCT_TYPE: f"{self._daq.model.name} (simulated)"})}

    def GetDeviceAttributeUInt32(self, request: Any) -> Reply:
        return {"value": self._attribute(request, {_SERIAL_NUMBER: self._serial})}

    def ResetDevice(self, _: Any) -> None:
        self._daq.reset()

    def CreateTask(self, request: Any) -> Reply:
        name = request.session_name or f"_unnamedTask<{time.monotonic_ns()}>"
        new = name not in self._daq.tasks
        self._daq.tasks.setdefault(name, Task(name))
        return {"task": {"name": name}, "new_session_initialized": new}

    def CreateWatchdogTimerTaskEx(self, request: Any) -> Reply:
        reply = self.CreateTask(request)
        assert reply
        self._daq.set_watchdog(self._daq.task(reply["task"]["name"]), request.timeout)
        return reply

    def GetTaskAttributeString(self, request: Any) -> Reply:
        return {"value": self._attribute(request, {_TASK_NAME: self._task(request).name})}

    def CreateAIVoltageChan(self, request: Any) -> None:
        single_ended = request.terminal_config_raw in _SINGLE_ENDED
        self._daq.add_channel(self._task(request), "ai", request.physical_channel, single_ended)

    def CreateAOVoltageChan(self, request: Any) -> None:
        self._daq.add_channel(self._task(request), "ao", request.physical_channel)

    def CreateDIChan(self, request: Any) -> None:
        self._daq.add_channel(self._task(request), "di", request.lines)

    def CreateDOChan(self, request: Any) -> None:
        self._daq.add_channel(self._task(request), "do", request.lines)

    def CfgSampClkTiming(self, request: Any) -> None:
        self._daq.set_clock(self._task(request), request.rate, request.samps_per_chan)

    def CfgDigEdgeStartTrig(self, request: Any) -> None:
        if (
            request.trigger_source != f"/{daq.DEVICE}/ai/StartTrigger"
            or not self._daq.model.starts_with_inputs
        ):
            raise DaqError(-89120, "Source terminal to be routed could not be found on the device.")
        self._task(request).triggered = True

    def CfgWatchdogDOExpirStates(self, request: Any) -> None:
        line = request.channel_names.partition("/")[2]
        self._task(request).expiry[line] = request.expir_state_array[0] == _HIGH

    def ControlWatchdogTask(self, request: Any) -> None:
        self._task(request)
        self._daq.feed_watchdog(request.action_raw == _CLEAR_EXPIRATION)

    def GetTimingAttributeDouble(self, request: Any) -> Reply:
        task = self._task(request)
        timebase = self._daq.model.input_timebase if task.kind == "ai" else daq.TIMEBASE
        return {"value": self._attribute(request, {_CLOCK_RATE: task.rate, _TIMEBASE_RATE: timebase})}

    def SetWriteAttributeInt32(self, request: Any) -> None:
        allowed = self._attribute(request, {_REGENERATION: request.value_raw == _ALLOW_REGENERATION})
        self._task(request).regenerate = allowed

    def SetBufferAttributeUInt32(self, request: Any) -> None:
        self._task(request).size = self._attribute(request, {_OUTPUT_BUFFER: request.value})

    def GetWriteAttributeUInt64(self, request: Any) -> Reply:
        return {"value": self._attribute(request, {_GENERATED: self._task(request).taken})}

    def GetReadAttributeUInt32(self, request: Any) -> Reply:
        return {"value": self._attribute(request, {_AVAILABLE: self._daq.available(self._task(request))})}

    def StartTask(self, request: Any) -> None:
        self._daq.start(self._task(request))

    def StopTask(self, request: Any) -> None:
        self._task(request).started = False

    def ClearTask(self, request: Any) -> None:
        del self._daq.tasks[self._task(request).name]

    def WriteAnalogF64(self, request: Any) -> Reply:
        self._daq.write(
            self._task(request), np.array(request.write_array).reshape(-1, request.num_samps_per_chan)
        )
        return {"samps_per_chan_written": request.num_samps_per_chan}

    def ReadAnalogF64(self, request: Any) -> Reply:
        samples = self._daq.read(self._task(request), request.num_samps_per_chan)
        return {"read_array": samples.ravel().tolist(), "samps_per_chan_read": samples.shape[1]}

    def WriteDigitalLines(self, request: Any) -> Reply:
        self._daq.write_line(self._task(request), bool(request.write_array[0]))
        return {"samps_per_chan_written": 1}

    def ReadDigitalLines(self, request: Any) -> Reply:
        high = self._daq.read_line(self._task(request))
        return {"read_array": bytes([high]), "samps_per_chan_read": 1, "num_bytes_per_samp": 1}


class NidaqRig:
    def __init__(self, frame: LoadFrame, faults: Faults, pace: float, top_frequency: float) -> None:
        self._frame, self._servo = frame, Servo(frame, faults)
        self.daq, self.station = wire_up(self._servo, pace, top_frequency)
        calls = _Calls(self.daq, frame.design.seed % (1 << 32))
        handlers = {
            name: self._handler(name, getattr(calls, name)) for name in dir(calls) if name[0].isupper()
        }
        self._threads = ThreadPoolExecutor(2, "nidaq")
        self._server = grpc.server(
            self._threads, [grpc.method_handlers_generic_handler("nidaqmx_grpc.NiDAQmx", handlers)]
        )
        port = self._server.add_insecure_port("127.0.0.1:0")
        self._server.start()
        self.station["address"] = f"grpc://127.0.0.1:{port}/{daq.DEVICE}"

    def step(self) -> None:
        time.sleep(0.02)
        with self._frame.lock:
            self.daq.advance()

    def close(self) -> None:
        self._server.stop(0).wait()
        self._threads.shutdown()
        self._servo.close()

    def _handler(self, name: str, call: Callable[[Any], Reply]) -> Any:
        asked, answered = getattr(messages, f"{name}Request"), getattr(messages, f"{name}Response")

        def serve(request: Any, context: Any) -> Any:
            try:
                with self._frame.lock:
                    self.daq.advance()
                    return answered(**call(request) or {})
            except DaqError as error:
                context.set_trailing_metadata([("ni-error", str(error.code))])
                context.abort(grpc.StatusCode.UNKNOWN, str(error))

        return grpc.unary_unary_rpc_method_handler(serve, asked.FromString, answered.SerializeToString)
