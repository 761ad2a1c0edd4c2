"""How a DAQ device is wired to the frame, and what the bridge can promise with that."""

import json
import re
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from drivers.daq.backend import VOLTS
from drivers.errors import InstrumentError
from drivers.messages import Feature, Identity
from drivers.options import Options, Speed, Unit, pace_of
from drivers.registry import Wiring
from drivers.signals import Actuator, Signal, controlled_slots, displacement_slot, force_slot, in_slots

MOST_OUTPUTS = 4
_QUEUE, _CAPTURE_SAMPLES, _FEWEST_SAMPLES_A_CYCLE = 1 << 15, 32, 20
_ADDRESS = re.compile(r"(?:grpc://([^/]+:\d+)/)?([\w-]+)")


def _not_zero(scale: float | None) -> float | None:
    if scale == 0:
        raise ValueError("cannot be zero")
    return scale


class Settings(Options):
    """A signal's value is `per_volt * volts - zero`. A negative scale turns a signal round.

    The options from `command` to `cod_zero` are a short way to wire one actuator in force control.
    """

    command: str = Field(
        default="ao0", description="the output that commands the frame. `cDAQ1Mod2/ao0` names a module"
    )
    command_per_volt: Annotated[float | None, Unit("force"), AfterValidator(_not_zero)] = Field(
        default=None, description="the force that 1 V commands"
    )
    force: str = Field(default="ai0", description="the input of the force monitor")
    force_per_volt: Annotated[float | None, Unit("force"), AfterValidator(_not_zero)] = Field(
        default=None, description="the force that 1 V means. A negative scale changes the sign"
    )
    force_zero: Annotated[float, Unit("force")] = Field(
        default=0.0, description="taken off the force. `rig commission --tare` measures it"
    )
    stroke: str = Field(default="ai1", description="the input of the stroke monitor")
    stroke_per_volt: Annotated[float | None, Unit("length"), AfterValidator(_not_zero)] = Field(
        default=None, description="the stroke that 1 V means"
    )
    stroke_zero: Annotated[float, Unit("length")] = Field(default=0.0, description="taken off the stroke")
    cod: str = Field(default="ai2", description="the input of the clip gauge")
    cod_per_volt: Annotated[float | None, Unit("length"), AfterValidator(_not_zero)] = Field(
        default=None, description="the COD that 1 V means. Without it, no COD is read"
    )
    cod_zero: Annotated[float, Unit("length")] = Field(default=0.0, description="taken off the COD")
    readback: str | list[str] | None = Field(
        default=None,
        description="an input that sees each output; by default the internal `_ao0_vs_aognd`. On a device "
        "without that, wire the output to a spare input",
    )
    terminal: Literal["default", "differential", "rse", "nrse"] = Field(
        default="default",
        description="how the inputs are wired. NI's default is differential, where `ai8` is the negative "
        "side of `ai0`",
    )
    interlock: str | None = Field(
        default=None, description="a digital output, such as `port0/line0`. High lets the frame run"
    )
    interlock_watchdog: Annotated[float | None, Unit("time"), Field(ge=1, le=120)] = Field(
        default=None,
        description="the device drops the interlock line if the bridge is silent for this long. Set it if "
        "the device has a watchdog",
    )
    running: str | None = Field(
        default=None, description="a digital input, which is high while the frame runs"
    )
    trigger: str | None = Field(
        default=None,
        description="a digital output for a camera: a pulse of 5 ms, about 20 ms after its point",
    )
    rate: Annotated[float, Unit("frequency"), Field(ge=100, le=50_000)] = Field(
        default=5000.0,
        description="samples a second. A cycle has at least 20, and each half cycle a whole number",
    )
    lead: Annotated[float, Unit("time"), Field(ge=0.05, le=2)] = Field(
        default=0.3,
        description="the output is written one to four times this far ahead. More survives a longer stall, "
        "and makes a hold slower",
    )
    speed: Speed = Field(
        default=1.0, description="only for an emulator: its multiple of real time. `rig sim` writes it"
    )


def split(address: str) -> tuple[str | None, str]:
    """The gRPC server, if any, and the device's name."""
    if not (found := _ADDRESS.fullmatch(address)):
        raise InstrumentError(
            f"{address!r} is no DAQ device: write its name, such as Dev1, or grpc://host:port/Dev1"
        )
    return found[1], found[2]


@dataclass(frozen=True)
class Connections:
    """All that is wired to the device. `slots` are its signals, in the order of the slots."""

    settings: Settings
    actuators: tuple[Actuator, ...]
    slots: tuple[Signal, ...]

    @classmethod
    def of(cls, wiring: Wiring) -> Self:
        settings, count = Settings.read(wiring.options), len(wiring.capacity)
        if count > MOST_OUTPUTS:
            raise InstrumentError(f"the DAQ bridge drives up to {MOST_OUTPUTS} actuators")
        actuators = wiring.actuators or (Actuator("force"),)
        signals = list(wiring.signals)
        if count == 1 and actuators[0].output is None:
            if actuators[0].mode != "force":
                raise InstrumentError(
                    "outside force control, the [[actuator]] needs an 'output' and its 'per_volt'"
                )
            for option in ("command_per_volt", "force_per_volt", "stroke_per_volt"):
                if getattr(settings, option) is None:
                    raise InstrumentError(f"option {option!r} is missing")
            actuators = (replace(actuators[0], output=settings.command, per_volt=settings.command_per_volt),)
            signals = [*_signals_of_options(settings), *signals]
        if len(actuators) != count or not all(
            actuator.output and actuator.per_volt for actuator in actuators
        ):
            raise InstrumentError("each capacity needs an [[actuator]] with an 'output' and its 'per_volt'")
        for signal in signals:
            if not (signal.input and signal.per_volt):
                raise InstrumentError(f"signal {signal.name!r} needs an 'input' and its 'per_volt'")
        return cls(settings, actuators, in_slots(actuators, signals))

    @property
    def readbacks(self) -> list[str]:
        given = self.settings.readback
        return [given] if isinstance(given, str) else given or []

    def to_json(self) -> str:
        actuators, slots = ([asdict(one) for one in group] for group in (self.actuators, self.slots))
        return json.dumps([self.settings.model_dump(mode="json"), actuators, slots])

    @classmethod
    def from_json(cls, text: str) -> Self:
        settings, actuators, slots = json.loads(text)
        return cls(
            Settings.read(settings),
            tuple(Actuator(**a) for a in actuators),
            tuple(Signal(**s) for s in slots),
        )


def _signals_of_options(s: Settings) -> list[Signal]:
    signals = [
        Signal("force", "force", "", s.force, s.force_per_volt, s.force_zero),
        Signal("displacement", "displacement", "", s.stroke, s.stroke_per_volt, s.stroke_zero),
    ]
    if s.cod_per_volt:
        signals.append(Signal("cod", "displacement", "", s.cod, s.cod_per_volt, s.cod_zero))
    return signals


def declare(wiring: Wiring) -> Identity:
    wired = Connections.of(wiring)
    split(wiring.address)
    identity, count = identity_of(wired, wiring.address, "NI DAQ", ""), len(wired.actuators)
    for i, (actuator, capacity) in enumerate(zip(wired.actuators, wiring.capacity, strict=True)):
        scales = {"force_per_volt": wired.slots[force_slot(i)].per_volt}
        if actuator.mode == "force":
            scales = {"command_per_volt": actuator.per_volt, **scales}
        for name, per_volt in scales.items():
            if (reach := VOLTS * abs(per_volt or 0)) < capacity * (1 - 1e-6):
                raise InstrumentError(
                    f"by {name!r}, {VOLTS:g} V is {reach:g} kN: make 'capacity' no more than that"
                )
        if not (stroke := wired.slots[displacement_slot(i, count)]).wired:
            raise InstrumentError(
                f"signal {stroke.name!r} is missing: a fracture is seen by the stroke running away"
            )
    ends = [actuator.output for actuator in wired.actuators] + [s.input for s in wired.slots if s.wired]
    if twice := next((end for end in ends if ends.count(end) > 1), None):
        raise InstrumentError(f"{twice!r} is wired twice")
    if wired.settings.terminal in ("default", "differential"):
        for number in (*range(8), *range(16, 24)):
            if f"ai{number}" in ends and f"ai{number + 8}" in [*ends, *wired.readbacks]:
                raise InstrumentError(
                    f"ai{number + 8} is the negative side of ai{number} while inputs are differential: "
                    'choose another input, or set terminal = "rse"'
                )
    if len(wired.readbacks) not in (0, count):
        raise InstrumentError("option 'readback' names one input for each output")
    if wired.settings.interlock_watchdog and not wired.settings.interlock:
        raise InstrumentError("option 'interlock_watchdog' needs an 'interlock' line")
    return identity


def identity_of(wired: Connections, address: str, product: str, serial: str) -> Identity:
    settings = wired.settings
    features = Feature.QUEUE | Feature.COUNTER | Feature.WATCHDOG | Feature.PEAKS | Feature.LIMITS
    features |= Feature.CAPTURE | Feature.ABANDON | Feature.SEEK | Feature.CURVE
    if settings.interlock:
        features |= Feature.INTERLOCK
    if settings.trigger:
        features |= Feature.TRIGGER
    if "simulated" in product:
        features |= Feature.SIMULATED
    return Identity(
        product[:32],
        serial,
        len(wired.actuators),
        _QUEUE,
        features,
        settings.rate / _FEWEST_SAMPLES_A_CYCLE,
        pace_of(settings.speed, address),
        _CAPTURE_SAMPLES,
        version=2,
        signals=tuple(Signal(signal.name, signal.quantity) for signal in wired.slots),
        controlled=controlled_slots(wired.actuators, wired.slots),
    )
