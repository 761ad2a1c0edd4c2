"""SCPI instruments: a 34401A-style meter, a Keithley 2182A, and a bipolar current source."""

import math
import re
import struct
import time
from collections import deque
from collections.abc import Callable

from sim.lines import Lines

_OVERLOAD = 9.9e37
_NPLC_STEPS = (0.02, 0.2, 1, 10, 100)
_BYTE_SECONDS = 11 / 9600
Reply = str | bytes | None


def _short(header: str) -> str:
    """`:SENSe:VOLTage:DC:NPLCycles` as `VOLT:NPLC`: each keyword short, and without the optional ones."""
    words = [
        w[:3] if len(w) > 4 and w[3] in "AEIOU" else w[:4] for w in re.findall(r"\*?\w+", header.upper())
    ]
    return ":".join(w for w in words if w not in ("SENS", "DC", "LEV")) + "?" * header.endswith("?")


class Scpi:
    """A command that it does not know gets no reply, only an entry in the error queue."""

    def __init__(self, identity: str, defaults: dict[str, str], pace: float, end: str = "\r\n") -> None:
        self.lines, self._identity, self._pace, self._end = Lines(), identity, pace, end
        self._defaults, self.settings = defaults, dict(defaults)
        self._errors: deque[str] = deque(maxlen=20)

    def step(self) -> None:
        for line in self.lines.receive(0.02):
            header, _, value = line.strip().partition(" ")
            if (reply := self._obey(_short(header), value.strip("'\" "))) is not None:
                self._take(len(reply) * _BYTE_SECONDS)
                self.lines.send((reply.encode() if isinstance(reply, str) else reply) + self._end.encode())

    def close(self) -> None:
        self.lines.close()

    def _take(self, seconds: float) -> None:
        time.sleep(seconds / self._pace)

    def _obey(self, header: str, value: str) -> Reply:
        match header:
            case "*IDN?":
                return self._identity
            case "*OPC?":
                return "1"
            case "SYST:ERR?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self.settings = dict(self._defaults)
            case _ if header in self.settings and value:
                self.settings[header] = value.upper()
            case _:
                self._errors.append('-113,"Undefined header"')
        return None


class Meter(Scpi):
    """On its serial port it measures only in remote mode. Beyond 120 % of its range it reads 9.9E37."""

    def __init__(self, volts: Callable[[], float], pace: float, binary: bool = False) -> None:
        defaults = {"FUNC": "VOLT", "VOLT:RANG": "1000", "VOLT:RANG:AUTO": "ON", "VOLT:NPLC": "10"}
        defaults |= {"SAMP:COUN": "1", "TRIG:SOUR": "IMM"}
        formats = {"FORM:DATA": "ASC", "FORM:BORD": "NORM"} if binary else {}
        super().__init__(f"SIMULATED,{'34465A' if binary else '34401A'},0,1", defaults | formats, pace)
        self._volts, self._remote = volts, False
        #: Of a binary block. A 34465A has been seen to leave it out (opentap issue 1399).
        self.gives_length = False

    def _obey(self, header: str, value: str) -> Reply:
        if header in ("SYST:REM", "SYST:LOC"):
            self._remote = header == "SYST:REM"
        elif header == "READ?" and not self._remote:
            self._errors.append('+550,"Command not allowed in local"')
        elif header == "READ?":
            readings = [self._reading() for _ in range(int(self.settings["SAMP:COUN"]))]
            if not self.settings.get("FORM:DATA", "").startswith("REAL"):
                return ",".join(f"{reading:+.8E}" for reading in readings)
            size = str(8 * len(readings))
            return (f"#{len(size)}{size}" if self.gives_length else "#0").encode() + struct.pack(
                f">{len(readings)}d", *readings
            )
        else:
            if header == "VOLT:NPLC" and re.fullmatch(r"[\d.]+", value):
                value = next((f"{step:g}" for step in _NPLC_STEPS if step >= float(value)), "")
            if header == "VOLT:RANG":
                self.settings["VOLT:RANG:AUTO"] = "OFF"
            return super()._obey(header, value)
        return None

    def _reading(self) -> float:
        self._take(2 * float(self.settings["VOLT:NPLC"]) / 50)  # with the auto-zero
        wanted = 1000 if self.settings["VOLT:RANG:AUTO"] == "ON" else float(self.settings["VOLT:RANG"])
        span, volts = 10 ** max(math.ceil(math.log10(wanted)), -1), self._volts()
        return volts if abs(volts) <= 1.2 * span else -_OVERLOAD if volts < 0 else _OVERLOAD


class Nanovoltmeter(Scpi):
    def __init__(self, volts: Callable[[int], float], pace: float) -> None:
        defaults = {"CHAN": "1", "FUNC": "VOLT", "VOLT:NPLC": "5"}
        super().__init__("SIMULATED,MODEL 2182A,0,1", defaults, pace, "\r")
        self._volts = volts

    def _obey(self, header: str, value: str) -> Reply:
        if header != "READ?":
            return super()._obey(header, value)
        self._take(2 * float(self.settings["VOLT:NPLC"]) / 50)
        volts = self._volts(int(self.settings["CHAN"]))
        return f"{volts if abs(volts) <= 120 else _OVERLOAD:+.8E}"


class CurrentSource(Scpi):
    def __init__(self, pace: float) -> None:
        super().__init__("SIMULATED,CURRENT SOURCE,0,1", {"SOUR:CURR": "0", "OUTP": "OFF"}, pace, "\n")

    @property
    def amperes(self) -> float:
        return float(self.settings["SOUR:CURR"]) if self.settings["OUTP"] in ("ON", "1") else 0.0
