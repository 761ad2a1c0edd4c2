"""An Instron 8800 on its GPIB command set, as the ISIS neutron source's driver describes it, with its traps.

A write outside `P909,1`, `C904,0` ... `P909,0` trips the hydraulics, and so do waveform settings in quick
succession. There is no error reply. The counter counts quarter cycles, and the generator runs past `C209`.
"""

import math
import re
from typing import Any

import numpy as np

from drivers.clock import REAL_TIME, Clock
from drivers.native.port import Port
from drivers.signals import COD_SLOT
from sim.bus import BusLines
from sim.faults import Faults
from sim.lines import Lines
from sim.load_frame import STROKE_MM, LoadFrame
from sim.servo import Servo
from spectra.errors import InputError

_LOAD, _ABSOLUTE = 2, 3
_CHANNELS = {"displacement": 1, "force": _LOAD, "strain": 3}
_STOPPED, _RUNNING, _FINISHING, _ABORTED = 0, 1, 3, 4
_COMMAND = re.compile(r"([CPQ])(\d+)((?:,-?\d+\.?\d*)*)")
_OF_A_CHANNEL = (2, 4, 86, 201, 202, 203)
_QUICK_SECONDS, _WATCHDOG_SECONDS = 0.1, 3.0
_POLL_SECONDS = 0.2  # at full speed, the clock moves this far at each poll of a ramp or the generator
_ALL_WELL, _EMERGENCY_STOP, _ACTUATOR_OFF = 15 << 9, 3 << 9, 1 << 3


class InstronRig:
    def __init__(
        self,
        frame: LoadFrame,
        faults: Faults,
        pace: float,
        port: Port | None = None,
        clock: Clock = REAL_TIME,
        gpib: bool = False,
    ) -> None:
        """On `gpib` a reply has no end of line: the bus's own signal ends it."""
        if len(frame.actuators) > 1 or [signal.name for signal in frame.design.further] not in (
            [],
            ["strain"],
        ):
            raise InputError("an Instron has one actuator, and no signal beyond force, position and strain")
        self._frame, self._servo, self._pace, self._clock = frame, Servo(frame, faults), pace, clock
        self._lines = BusLines(rb"\r\n") if gpib else Lines(rb"\r\n", port)
        self._reply_end, self._channel = "" if gpib else "\r\n", _CHANNELS[frame.design.modes[0]]
        cell = max(10, 10 * math.ceil(frame.design.force_range[0] / 8))
        # Position, load and strain. The third channel has a clip gauge of 10 mm, or an extensometer of 10 %.
        self._slots = {1: 2, 2: 1, 3: frame.strain_slot or COD_SLOT}
        self._scale = {1: STROKE_MM, 2: cell, 3: 0.1 if frame.strain_slot else 10.0}
        self._to_si = {1: 1e-3, 2: 1e3, 3: 1.0 if frame.strain_slot else 1e-3}
        self.settings: dict[tuple[int, ...], float] = {
            (300,): 1 + (self._channel == 1),
            (209,): 0,
            (212,): 0,
            (23,): 1,
        }
        self.tripped: str | None = None
        self._remote = self._watchdog_off = False
        self._remote_since, self._last_waveform, self._deaf_until = 0.0, -math.inf, 0.0
        self._level, self._read = 0.0, frame.read_now()
        self._ramp: tuple[float, float, float] | None = None  # from, to, and the share that is done
        self._generator, self._phase, self._quarters = _STOPPED, 0.0, 0
        self._then = self._clock.now()
        options: dict[str, Any] = {"cod": bool(frame.design.part.geometry)}
        self.station: dict[str, Any] = {
            "driver": "instron",
            "address": self._lines.visa,
            "capacity": f"{cell} kN",
            "options": options | ({} if pace == 1 else {"speed": "max" if pace == math.inf else pace}),
        }

    def step(self) -> None:
        lines = self._lines.receive(0.02)
        with self._frame.lock:
            now = self._clock.now()
            elapsed, self._then = now - self._then, now
            self._advance(elapsed * self._pace if self._pace < math.inf else 0.0)
            if self._remote and not self._watchdog_off and now - self._remote_since > _WATCHDOG_SECONDS:
                self._trip("its watchdog ran out")
            if now < self._deaf_until:
                self._lines.hang_up()
                return
            for line in lines:
                if (reply := self._obey(line, now)) is not None:
                    self._lines.send(
                        (f"{reply:.7g}" if isinstance(reply, float) else str(reply)) + self._reply_end
                    )

    def close(self) -> None:
        self._lines.close()
        self._servo.close()

    def _obey(self, line: str, now: float) -> float | int | None:
        if not (found := _COMMAND.fullmatch(line)):
            return None
        kind, code, values = found[1], int(found[2]), [float(v) for v in found[3].split(",")[1:]]
        if kind == "Q":
            return self._answer(code, tuple(map(int, values)))
        if not values:
            return None
        if (kind, code) == ("P", 909):
            self._remote, self._watchdog_off, self._remote_since = bool(values[0]), False, now
        elif self._remote and code == 904:
            self._watchdog_off = True
        elif not (self._remote and self._watchdog_off):
            self._trip(f"{line} was not bracketed")
        else:
            self._command(code, values, now)
        return None

    def _answer(self, code: int, arguments: tuple[int, ...]) -> float | int | None:
        if self._pace == math.inf and (code in (1, 210) or (code == 200 and self._generator == _FINISHING)):
            self._advance(_POLL_SECONDS)
        channel = arguments[0] if arguments and arguments[0] in self._scale else 0
        match code:
            case 1:
                return 0 if self._ramp is None else 1 if self._ramp[2] < 1 else 2
            case 22:
                fault = _ALL_WELL if self._frame.pressure else _EMERGENCY_STOP
                return fault | _ACTUATOR_OFF * (not self._frame.driven)
            case 134 if channel:
                if self._generator not in (_RUNNING, _FINISHING) and not (self._ramp and self._ramp[2] < 1):
                    self._advance(0.02)
                value = float(self._read[self._slots[channel]]) / self._scale[channel]
                return (
                    value if math.isfinite(value) else 1.05
                )  # an open bridge drives its amplifier off scale
            case 200:
                return self._generator
            case 210:
                return self._quarters
            case 308 if channel:
                return self._scale[channel] * self._to_si[channel]
            case 909:
                return int(self._remote)
        if code in _OF_A_CHANNEL or (code,) in self.settings:
            value = self.settings.get((code, *arguments), 0.0)
            return int(value) if value == int(value) else value
        return None

    def _command(self, code: int, values: list[float], now: float) -> None:
        if code in (201, 202, 203):
            if self._pace <= 1 and now - self._last_waveform < _QUICK_SECONDS:
                self._trip("waveform settings came in quick succession, and its panel crashed")
            self._last_waveform = now
        if code in _OF_A_CHANNEL:
            self.settings[code, int(values[0])] = values[-1]
            return
        self.settings[(code,)] = value = values[0]
        if code == 1:
            to = self._setting(4) * self._scale[self._channel] + self._level * (self._setting(2) != _ABSOLUTE)
            self._ramp = (self._level, to, 0.0) if value == 1 and self._in_control else None
        elif code == 200 and value == 1 and self._in_control:
            self._generator, self._phase = _RUNNING, 0.0
        elif code == 200 and self._generator in (_RUNNING, _FINISHING) and value in (0, 4):
            self._generator = _FINISHING if value == 4 else _ABORTED
        elif code == 212 and value == 2:
            self._quarters = 0
        elif code == 23:  # once it is allowed to, the operator presses Actuator On
            self._frame.interlocked, self.tripped = not value, None

    @property
    def _in_control(self) -> bool:
        return self._frame.driven and self.settings[(300,)] == self._channel

    def _setting(self, code: int) -> float:
        return self.settings.get((code, self._channel), 0.0)

    def _trip(self, why: str) -> None:
        self.tripped, self._frame.interlocked, self.settings[(23,)] = why, True, 0

    def _advance(self, seconds: float) -> None:
        if not self._frame.driven:
            self._level, self._ramp = float(self._frame.specimen.unloaded_level()[0]), None
            self._generator = _ABORTED if self._generator in (_RUNNING, _FINISHING) else self._generator
        if seconds <= 0:
            return
        count, commands = 16, np.full(16, self._level)
        if self._generator in (_RUNNING, _FINISHING) and (hertz := self._setting(202)) > 0:
            # On a grid of the sine's own, so that its crests are samples.
            end = self._phase + seconds * hertz
            if self._generator == _FINISHING and end >= math.ceil(self._phase):
                end, self._generator = math.ceil(self._phase), _STOPPED
            phases = np.arange(math.floor(64 * self._phase) + 1, math.floor(64 * end) + 1) / 64
            if self.settings[(212,)] == 2:
                self._quarters += math.floor(4 * end) - math.floor(4 * self._phase)
            self._phase, count, seconds = end, len(phases), len(phases) / 64 / hertz
            commands = self._level + self._setting(203) * self._scale[self._channel] * np.sin(
                2 * np.pi * phases
            )
        elif self._ramp is not None:
            start, to, done = self._ramp
            shares = np.minimum(
                done + np.linspace(0, seconds, count + 1)[1:] / max(self._setting(86), 1e-3), 1
            )
            commands = start + (to - start) * shares
            self._ramp, self._level = (start, to, float(shares[-1])), float(commands[-1])
        if count:
            self._read = self._servo.run(commands[None], seconds / count, self._clock.now())[:, -1]
        due, self._servo.due = self._servo.due, []
        for fault in due:
            self._deaf_until = self._clock.now() + fault.size
