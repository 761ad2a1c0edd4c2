"""What the player asks of a DAQ device. It speaks in volts, and knows nothing of points or tests."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.signals import Actuator, Signal

Floats = NDArray[np.float64]

VOLTS = 10.0


class StreamError(Exception):
    """Samples were lost, or the device's watchdog has expired. The streams can be started again."""


class UnderflowError(StreamError):
    """The output ran out of samples. It holds the last one, and the inputs run on."""


class Backend(Protocol):
    """Samples are rows: one for each output, or for each wired signal in the order of the slots.

    Any other fault is an `InstrumentError`.
    """

    rate: float  # samples a second, known after `start`

    def read_once(self) -> tuple[Floats, Floats]:
        """With the streams stopped: the volts on each output, and on each input."""

    def start(self, first: Floats) -> None:
        """Start outputs and inputs together, so that sample n of one is sample n of the other."""

    def write(self, volts: Floats) -> None:
        """Samples are played once, and never again."""

    def read(self) -> Floats:
        """What has come since the last read."""

    def generated(self) -> int:
        """How many samples have left."""

    def stop(self) -> int | None:
        """Freeze the outputs. Returns how many samples had left just before, if the device says."""

    def frame_running(self) -> bool: ...

    def permit(self, run: bool) -> None:
        """Set the interlock line. True lets the frame run."""

    def feed_watchdog(self) -> None: ...

    def pulse(self) -> None:
        """Fire the trigger line."""


class Scales:
    """Between a back end's volts, and levels and signals in their own units."""

    def __init__(self, actuators: Sequence[Actuator], slots: Sequence[Signal]) -> None:
        self._per_output_volt = np.array([actuator.per_volt for actuator in actuators], float)[:, None]
        self._count, self._wired = len(slots), [i for i, signal in enumerate(slots) if signal.wired]
        self._per_input_volt = np.array([slots[i].per_volt for i in self._wired], float)[:, None]
        self._zeros = np.array([slots[i].zero for i in self._wired])[:, None]

    def volts(self, levels: Floats) -> Floats:
        # Commands lie within what 10 V gives: the clip only absorbs rounding.
        return np.asarray(np.clip(levels / self._per_output_volt, -VOLTS, VOLTS))

    def levels(self, volts: Floats) -> Floats:
        return np.asarray(volts * self._per_output_volt)

    def signals(self, volts: Floats) -> Floats:
        """A row for each slot. One that is not wired is NaN."""
        values = np.full((self._count, volts.shape[1]), math.nan)
        values[self._wired] = volts * self._per_input_volt - self._zeros
        return values
