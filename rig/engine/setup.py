"""What the engine knows of the station: its signals by name, and what it can do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

from drivers.signals import COD_SLOT, UNITS, Signal, displacement_slot, force_slot, standard_signals
from rig.plan.programme import Programme
from rig.plan.step import Speeds
from spectra.sequence import Floats


class Sampling(Enum):
    """How the crack readings that steer the test are taken."""

    NONE = "none"
    CAPTURE = "loops captured by the controller"
    LIVE = "a gauge that reads while the test runs"
    SLOW = "measuring cycles"


@dataclass(frozen=True)
class Setup:
    capacity: Floats  # kN
    resolution: Floats  # of each actuator's levels
    signals: tuple[Signal, ...]  # by slot, named as the plan names its actuators
    controlled: tuple[int, ...]  # each actuator's slot
    sampling: Sampling = Sampling.NONE
    captures: bool = False  # the controller is to return loops
    peaks: bool = True  # it reports every achieved peak
    fastest: Speeds = Speeds()  # noqa: RUF009 (a tuple)
    #: For each actuator: frequencies in Hz, and the gain that commissioning measured at each.
    responses: tuple[tuple[Floats, Floats] | None, ...] = ()

    def slot_of(self, name: str) -> int | None:
        return next(
            (slot for slot, signal in enumerate(self.signals) if signal.wired and signal.name == name), None
        )


def named_signals(
    programme: Programme, signals: Sequence[Signal], units: Mapping[str, str]
) -> tuple[Signal, ...]:
    """A controller's signals, with those of the fixed slots under the names of the plan's actuators.

    `units` are by name, for signals of another quantity than force, displacement or strain.
    """
    fixed = standard_signals(programme.channel_names)
    names = [signal.name for signal in (*fixed, *signals[len(fixed) :])]
    return tuple(
        Signal(name, signal.quantity, UNITS.get(signal.quantity, units.get(name, "")))
        for name, signal in zip(names, signals, strict=True)
    )


def loop_slots(programme: Programme, controlled: Sequence[int]) -> tuple[int, int]:
    """The two signals of a loop: force, against the COD of a crack, or else against what is controlled."""
    if programme.geometry:
        return force_slot(0), COD_SLOT
    return force_slot(0), displacement_slot(0, programme.channels) if programme.in_force[0] else controlled[0]
