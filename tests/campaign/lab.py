"""A simulated station on virtual time: the real emulators, bridge, drivers and codec, without sockets or processes."""

import json
import math
import secrets
from contextlib import closing

import numpy as np

from campaign.virtual_time import Cable, Process, Socket
from drivers.daq.backend import Scales, StreamError, UnderflowError
from drivers.daq.bridge import get_ready, serve
from drivers.daq.player import Player, Playing
from drivers.errors import InstrumentError, LinkError
from drivers.instron.host import Instron
from drivers.native.device import Device
from drivers.native.host import NativeController
from drivers.nidaq.settings import Connections, identity_of
from drivers.signals import COD_SLOT
from rig.cli.mounting import build_design, design_of, fittings_of
from rig.service.session import Instruments
from rig.station import commissioning
from rig.station.model import load_station
from rig.station.response import Response
from sim import daq
from sim.daq_wiring import wire_up
from sim.faults import Faults, parse_faults
from sim.frames.hydraulic import HydraulicLoop
from sim.instron import InstronRig
from sim.ledger import Ledger
from sim.load_frame import LoadFrame
from sim.native import NativeRig
from sim.servo import Servo
from sim.station_file import write_station

#: Seconds between two turns of each process. Slower than in a lab, so that a seed is quick.
POLL, TURN = 0.3, 0.2


class Lab:
    def __init__(self, world, folder, programme, seed, route, pace, faults, hydraulics, **design):
        self._world, self.route, self.station = world, route, folder / "station.toml"
        data = design_of(programme, seed, False, **design) | (
            {"hydraulics": hydraulics} if hydraulics else {}
        )
        self._ledger = (folder / "ledger.csv").open("w")
        self.frame = LoadFrame(build_design(data), Ledger(self._ledger, programme.channels))
        self._process, self.bridge = Process(world), None
        self._socket, script = Socket(self._process, TURN), Faults(parse_faults(faults), seed, self.frame)
        if route == "nidaq":
            self._servo = Servo(self.frame, script)
            self.daq, entry = wire_up(self._servo, 1.0, fittings_of(programme).top_frequency, self._process)
            self.daq.longest_stall, entry["options"]["lead"] = math.inf, f"{2 * TURN} s"
            step, self._close = self._advance_daq, self._servo.close
        else:
            kind = NativeRig if route == "native" else InstronRig
            rig = kind(self.frame, script, pace, port=self._socket, clock=self._process)
            step, self._close, entry = rig.step, rig.close, rig.station
        measure = programme.plan.measure
        self._gauge = "crack" if measure.source == "gauge" else "cod" if measure.slow_cycles else None
        gauge = {
            "name": "meter",
            "measures": self._gauge,
            "driver": "scpi",
            "address": "socket://127.0.0.1:2",
        }
        write_station(self.station, self.frame, entry, [gauge | {"scale": "1 mm"}] if self._gauge else [])

        def keep_serving():
            while True:
                step()

        self._process.start(keep_serving, "rig")

    def commission(self):
        """Save the response that commissioning would measure, straight from the model."""
        hertz, gains, delays = np.array([2.0, 5, 10, 15, 20, 30, 40]), [], []
        frame = self.frame.design.hydraulics
        for frequency in hertz:
            phases = 2 * np.pi * frequency * np.arange(1, 3501) / 5000
            size = min(0.2 * self.frame.design.force_range[0], frame.force_rate / (4 * np.pi * frequency))
            force = HydraulicLoop(frame).follow(size * np.sin(phases), 1 / 5000)[1000:] / size
            sine = complex(
                *np.linalg.lstsq(np.column_stack([np.sin(phases), np.cos(phases)])[1000:], force)[0]
            )
            gains.append(abs(sine))
            delays.append(-np.angle(sine) / (2 * np.pi * frequency) + frame.signal_delay)
        response = Response(hertz, np.array(gains), np.array(delays), 1.0).dump()
        result = {"ok": True, "fingerprint": commissioning.fingerprint(load_station(self.station).station)}
        result["response"] = [response] * len(self.frame.actuators)
        commissioning.path_of(self.station).write_text(json.dumps(result))

    def connect(self, process, station, stack):
        """As `rig.service.session.open_instruments`, for a host with this clock."""
        if self.route == "instron":
            controller = Instron(station.wiring, Cable(process, self._socket, station.controller.address))
        elif self.route == "native":
            controller = NativeController(
                Cable(process, self._socket, station.controller.address), station.wiring
            )
        else:
            controller = _Bridged(Cable(process, self._living_bridge(process, station.wiring), "bridge"))
        stack.enter_context(closing(controller))
        return Instruments(
            controller, [_Meter(self.frame, self._gauge, process)] if self._gauge else [], process, POLL
        )

    def kill_bridge(self):
        if self.bridge:
            self.bridge.dead = True
            self._socket.close()

    def close(self):
        self._close()
        self._ledger.close()

    def _advance_daq(self):
        self._process.sleep(2.0)
        self.daq.advance()

    def _living_bridge(self, host, wiring):
        if self.bridge is None or self._socket.closed:
            self.bridge, wired = Process(self._world), Connections.of(wiring)
            bridge, socket, ready = self.bridge, Socket(self.bridge, 0), []

            def work():
                card, identity = (
                    _Card(self.daq, wired, bridge),
                    identity_of(wired, "Dev1", "simulated DAQ", "1"),
                )
                playing = Playing(Scales(wired.actuators, wired.slots), wired.settings.lead, bridge)
                try:
                    player = Player(card, Device(identity, secrets.randbits(63)), playing)
                    get_ready(player, bridge)
                    ready.append(True)
                    serve(player, socket, bridge, TURN)
                    card.close()
                except (InstrumentError, StreamError):
                    self.daq.lines[daq.PERMIT] = False
                socket.close()

            self._socket = socket
            bridge.start(work, "bridge")
            host.until(lambda: ready or socket.closed, 90)
        return self._socket


class _Bridged(NativeController):
    def request(self, kind, payload):
        try:
            return super().request(kind, payload)
        except LinkError:
            if self.link._socket.closed:
                raise InstrumentError("the DAQ bridge has ended") from None
            raise


class _Meter:
    identity, rate, delay = "meter", 5.0, 0.2

    def __init__(self, frame, measures, process):
        self._frame, self._measures, self._process = frame, measures, process
        self._random = np.random.default_rng(frame.design.seed)

    def read(self):
        self._process.sleep(self.delay)
        if self._measures == "crack":
            return self._frame.specimen.crack + self._random.normal(0, 0.005)
        return float(self._frame.read_now()[COD_SLOT]) + self._random.normal(0, 2e-6)


class _Card:
    """A `drivers.daq.backend.Backend` that does to the emulated device what `drivers.nidaq.card` does through NI."""

    def __init__(self, device, wired, process):
        self._daq, self._process, self.rate = device, process, wired.settings.rate
        self._outputs = [actuator.output for actuator in wired.actuators]
        self._inputs = [signal.input for signal in wired.slots if signal.wired]
        self._advanced = process.now()
        device.advance()
        device.tasks.clear()
        for role, line in (("permit", daq.PERMIT), ("running", daq.RUNNING)):
            self._open(role, "do", [line])

    def _open(self, role, kind, channels):
        self._daq.tasks[role] = daq.Task(role, kind, list(channels))
        return self._daq.tasks[role]

    def _call(self, method, role, *arguments):
        self._process.check_alive()
        try:
            if self._process.now() - self._advanced > 0.01:
                self._advanced = self._process.now()
                self._daq.advance()
            return method(self._daq.task(role), *arguments)
        except daq.DaqError as error:
            kinds = {
                -200290: UnderflowError,
                -200279: StreamError,
                -200678: StreamError,
                -200644: StreamError,
            }
            raise kinds.get(error.code, InstrumentError)(str(error)) from None

    def read_once(self):
        self._open("once", "ai", [*daq.READBACKS[: len(self._outputs)], *self._inputs])
        held, inputs = np.split(self._call(self._daq.read, "once", 16).mean(axis=1), [len(self._outputs)])
        return np.where(np.abs(held) < 0.003, 0.0, held), inputs

    def start(self, first):
        output, inputs = self._open("output", "ao", self._outputs), self._open("input", "ai", self._inputs)
        output.regenerate, output.triggered, output.size = False, True, int(12 * self.rate)
        for task in (output, inputs):
            self._daq.set_clock(task, self.rate, output.size)
        self.rate = inputs.rate
        self.write(first)
        for role in ("output", "input"):
            self._call(self._daq.start, role)

    def write(self, volts):
        self._call(self._daq.write, "output", volts)

    def read(self):
        count = self._call(self._daq.available, "input")
        return self._call(self._daq.read, "input", count) if count else np.empty((len(self._inputs), 0))

    def generated(self):
        return self._call(lambda task: task.taken, "output")

    def stop(self):
        generated = self.generated()
        del self._daq.tasks["output"], self._daq.tasks["input"]
        return generated

    def frame_running(self):
        return self._call(self._daq.read_line, "running")

    def permit(self, run):
        self._process.check_alive()
        self._daq.advance()
        self._daq.tasks.pop("watchdog", None)
        if run:
            self._open("watchdog", "watchdog", []).timeout = 10.0
            self._daq.feed_watchdog(clear=True)
            self._call(self._daq.start, "watchdog")
        if not self._daq.expired:
            self._call(self._daq.write_line, "permit", run)

    def feed_watchdog(self):
        if "watchdog" in self._daq.tasks:
            self._call(lambda _: self._daq.feed_watchdog(clear=False), "watchdog")

    def pulse(self):
        pass

    def close(self):
        self._daq.tasks.clear()
