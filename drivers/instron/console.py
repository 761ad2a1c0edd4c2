"""The controller's commands, one method each. Their source is the ISIS neutron source's EPICS-instron.

It has no error query, so each setting is read back, and sent again if it was lost. Values travel as fractions
of a channel's full scale.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import TypeVar

from drivers.dialogue import Dialogue, number
from drivers.errors import BadReadingError, InstrumentError, LinkError
from drivers.links import Link

POSITION, LOAD, STRAIN = 1, 2, 3
CHANNELS = {"displacement": POSITION, "force": LOAD, "strain": STRAIN}
#: It is asked no faster than this, and its generator's settings are as far apart.
POLL_SECONDS = 0.2
#: The counter's event holds the generator on some controllers, and only stops the count on others. So the
#: event is put out of reach, and the host ends the cycling.
FAR_QUARTERS = 2_000_000_000

_TIMEOUT, _TRIES = 2.5, 10
_STAND_DOWN_SECONDS = 1.0  # ISIS turns the watchdog off again this often, and does not say what turns it on
_ABSOLUTE_RAMP, _PLAIN_RAMP, _SINE = 3, 0, 0
_ARMED = (2, 7)  # the counter, without and with its global disarm inhibited
_ACTUATOR_OFF = 1 << 3
_FAULTS = {
    1: "a travel limit is reached",
    2: "the power amplifier is too hot",
    3: "the emergency stop is pressed",
    6: "the emergency stop is pressed",
    7: "the oil is too hot",
    8: "the oil is low",
    9: "the motor is too hot",
    10: "the oil pressure is high",
    11: "the oil pressure is low",
    12: "a filter or manifold is blocked",
    13: "the oil level is falling",
    14: "the manifold pressure is low",
}
T = TypeVar("T")


class Generator(IntEnum):
    STOPPED = 0
    RUNNING = 1
    HOLDING = 2
    FINISHING = 3
    ABORTED = 4


class Console:
    def __init__(self, link: Link, pace: float, mode: str = "force", extensometer: bool = False) -> None:
        """With an `extensometer`, the strain channel reads a strain, and otherwise a clip gauge's opening."""
        self._talk = Dialogue(link, _TIMEOUT, "\r\n", "\n", terse=True)
        address = self.address = link.address
        self.clock, self._pace = link.clock, pace
        #: The channel that is controlled.
        self.channel = CHANNELS[mode]
        #: Hears of each failure of the link, and of None when it works. True means: try again.
        self.patience: Callable[[LinkError | None], bool] = lambda _: False
        self._set: dict[str, float] = {}
        self._stood_down = math.inf  # when; not before the first write
        try:
            # In N and m; ours are kN and mm.
            self.full_scale = {
                channel: self._ask(f"Q308,{channel}") * factor
                for channel, factor in ((POSITION, 1e3), (LOAD, 1e-3), (STRAIN, 1.0 if extensometer else 1e3))
            }
        except InstrumentError as error:
            self.close()
            cause = str(error).removeprefix(f"{address}: ")
            raise LinkError(f"no Instron controller answers at {address}: {cause}") from None

    def wait(self, seconds: float) -> None:
        if self._pace < math.inf:
            self.clock.sleep(seconds / self._pace)

    def feedback(self, channel: int) -> float:
        return self._ask(f"Q134,{channel},0") * self.full_scale[channel]

    def setpoint(self) -> float:
        return self._ask(f"Q4,{self.channel}") * self.full_scale[self.channel]

    def trouble(self) -> str | None:
        """Why the frame is not running."""
        word = int(self._ask("Q22"))
        if (code := word >> 9 & 15) not in (0, 15):
            return _FAULTS.get(code, f"its status word {word} is not valid")
        return "the actuator is off" if word & _ACTUATOR_OFF else None

    def in_control(self) -> bool:
        return self._ask("Q300") == self.channel

    def take_control(self) -> None:
        if not self.in_control():
            self._setting("300", self.channel, again=True)

    def start_ramp(self, level: float, seconds: float) -> None:
        self._ramp_type(_ABSOLUTE_RAMP)
        self._setting(f"86,{self.channel}", seconds)
        self._setting(f"4,{self.channel}", level / self.full_scale[self.channel], again=True)
        self._write("C1,1")

    def ramping(self) -> bool:
        return self._ask("Q1") == 1

    def end_ramp(self) -> None:
        self._write("C1,0")

    def prepare_cycling(self, amplitude: float, hertz: float) -> None:
        """A sine about the present load. `go` starts it."""
        fraction = amplitude / self.full_scale[self.channel]
        for code, value in (
            (f"201,{self.channel}", _SINE),
            (f"202,{self.channel}", hertz),
            (f"203,{self.channel}", fraction),
        ):
            if self._setting(code, value):
                self.wait(POLL_SECONDS)  # in quick succession, these can crash the panel
        if self._setting("209", FAR_QUARTERS):
            self.wait(POLL_SECONDS)
        self._ramp_type(_PLAIN_RAMP)
        # A counter that is off misses the cycles, and one that keeps its last count claims cycles never made.
        arming = ("C200,0", "C212,0", "C213,3", "C214,0", "C212,2")
        if not self._insist(arming, lambda: self._ask("Q212") in _ARMED and not self.quarters()):
            raise InstrumentError(f"{self.address} did not start its count of quarter cycles from zero")
        self.wait(1.0)

    def go(self) -> None:
        self._write("C200,1")

    def quarters(self) -> int:
        return int(self._ask("Q210"))

    def hertz(self) -> float:
        return self._ask(f"Q202,{self.channel}")

    def generator(self) -> int:
        return int(self._ask("Q200"))

    def finish_cycling(self) -> None:
        self._write("C200,4")

    def abort_cycling(self) -> None:
        self._write("C200,0")

    def restore_ramps(self) -> None:
        self._ramp_type(_ABSOLUTE_RAMP)

    def pressure_allowed(self) -> bool:
        return bool(self._ask("Q23"))

    def allow_pressure(self, allowed: bool) -> None:
        """False drops the pressure, and disables the Actuator On button until it is allowed again."""
        self.forget()
        if allowed:
            self._write("C23,1")
        elif not self._insist(["C23,0"], lambda: not self.pressure_allowed()):
            raise InstrumentError(f"{self.address} did not drop its pressure: press its emergency stop")

    def forget(self) -> None:
        """Someone may have been at the panel."""
        self._set.clear()

    def close(self) -> None:
        self._talk.close()

    def _ramp_type(self, kind: int) -> None:
        for channel in (POSITION, LOAD, STRAIN):
            self._setting(f"2,{channel}", kind)

    def _setting(self, code: str, value: float, again: bool = False) -> bool:
        """False if it was so already."""
        if self._set.get(code) == value and not again:
            return False
        text = str(value) if isinstance(value, int) else f"{value + 0.0:.8f}"  # it knows no exponents
        command, query = f"C{code},{text}", f"Q{code}"
        if not self._insist(
            [command], lambda: math.isclose(self._ask(query), value, rel_tol=1e-3, abs_tol=1e-6)
        ):
            raise InstrumentError(
                f"{self.address} did not take {command}: it reads back {self._ask(query):g}"
            )
        self._set[code] = value
        return True

    def _insist(self, commands: Sequence[str], obeyed: Callable[[], bool]) -> bool:
        """A command has no answer, so only its effect shows that it came. These must be safe to repeat."""
        for _ in range(_TRIES):
            for command in commands:
                self._write(command)
            if obeyed():
                return True
            self.wait(POLL_SECONDS)
        return False

    def _write(self, *commands: str) -> None:
        """Take control, stand its watchdog down, write, and hand back. A bare write trips the hydraulics."""

        def bracketed() -> None:
            for line in ("P909,1", "C904,0", *commands, "P909,0"):
                self._talk.tell(line)
            self._stood_down = self.clock.now()

        self._persist(bracketed)

    def _ask(self, query: str) -> float:
        def asked() -> float:
            try:
                return number(self._talk.ask(query), self.address)
            except BadReadingError as error:
                self._talk.lose_step()
                raise LinkError(str(error)) from None

        if self.clock.now() - self._stood_down > _STAND_DOWN_SECONDS:
            self._write()
        return self._persist(asked)

    def _persist(self, act: Callable[[], T]) -> T:
        while True:
            try:
                answer = act()
            except LinkError as error:
                if not self.patience(error):
                    raise
                self.clock.sleep(POLL_SECONDS)
            else:
                self.patience(None)
                return answer
