"""A controller's signals and actuators, by name.

Signals travel in a fixed order of *slots*: the COD, each actuator's force, each actuator's displacement, and
then any further ones, such as an extensometer or the strain gauges on a component.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from drivers.errors import InstrumentError

__all__ = ["Actuator", "Signal"]

ControlMode = Literal["force", "displacement", "strain"]
#: A slot with nothing wired to it has the quantity "none".
Quantity = Literal["none", "force", "displacement", "strain", "other"]

#: Strain is a fraction, and so has no unit.
UNITS = {"force": "kN", "displacement": "mm", "strain": ""}
COD_SLOT, MOST_SIGNALS = 0, 64


@dataclass(frozen=True)
class Signal:
    """Something that the controller measures: in kN, mm, as a strain, or in `unit` for any other quantity.

    On an analogue `input`, its value is `per_volt * volts - zero`.
    """

    name: str
    quantity: Quantity
    unit: str = ""
    input: str | None = None
    per_volt: float | None = None
    zero: float = 0.0

    @property
    def wired(self) -> bool:
        return self.quantity != "none"


@dataclass(frozen=True)
class Actuator:
    """`mode` is the quantity that its servo loop holds. On an analogue `output`, 1 V commands `per_volt`.

    That is in kN, mm or strain.
    """

    name: str
    mode: ControlMode = "force"
    output: str | None = None
    per_volt: float | None = None


def force_slot(actuator: int) -> int:
    return 1 + actuator


def displacement_slot(actuator: int, actuators: int) -> int:
    return 1 + actuators + actuator


def first_further_slot(actuators: int) -> int:
    return 1 + 2 * actuators


def signal_name(actuators: Sequence[str], actuator: int, quantity: str) -> str:
    """An actuator's own signal: "force" if it is the only actuator, and otherwise such as "lateral_force"."""
    return quantity if len(actuators) == 1 else f"{actuators[actuator]}_{quantity}"


def standard_signals(actuators: Sequence[str]) -> tuple[Signal, ...]:
    """The signals of the fixed slots."""
    quantities: tuple[Quantity, ...] = ("force", "displacement")
    own = [Signal(signal_name(actuators, i, q), q) for q in quantities for i in range(len(actuators))]
    return (Signal("cod", "displacement"), *own)


def in_slots(actuators: Sequence[Actuator], signals: Iterable[Signal]) -> tuple[Signal, ...]:
    """`signals` in the order of the slots. A fixed slot that none of them fills is not wired."""
    by_name = {signal.name: signal for signal in signals}
    fixed = standard_signals([actuator.name for actuator in actuators])
    return (*[by_name.pop(s.name, Signal(s.name, "none")) for s in fixed], *by_name.values())


def controlled_slots(actuators: Sequence[Actuator], slots: Sequence[Signal]) -> tuple[int, ...]:
    """For each actuator, the slot of the signal that it is controlled on."""
    names = [actuator.name for actuator in actuators]
    wired = {signal.name: slot for slot, signal in enumerate(slots) if signal.wired}
    for i, actuator in enumerate(actuators):
        for quantity in ("force", actuator.mode):
            if (name := signal_name(names, i, quantity)) not in wired:
                raise InstrumentError(f"an actuator in {actuator.mode} control needs the signal {name!r}")
    return tuple(wired[signal_name(names, i, actuator.mode)] for i, actuator in enumerate(actuators))
