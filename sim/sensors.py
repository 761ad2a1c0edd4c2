"""The transducers between the specimen and any instrument, with what can go wrong with them."""

import math

import numpy as np

from drivers.signals import COD_SLOT, force_slot
from sim.noise import Floats


class ClipGauge:
    def __init__(self) -> None:
        self.gain, self.offset, self.drift = 1.0, 0.0, 0.0  # drift in mm for each end point
        self.stuck: float | None = None
        self.spike: float | None = None  # a gain, for the next unloading flank only

    def read(self, cod: Floats) -> Floats:
        return self.gain * cod + self.offset if self.stuck is None else np.full(np.shape(cod), self.stuck)


class Sensors:
    def __init__(self, strain_slot: int | None) -> None:
        self.clip_gauge = ClipGauge()
        #: Of the first actuator's force, as it goes to a DAQ, an Instron's host or a meter.
        self.monitor_gain = 1.0
        #: The forces that stand still, by actuator.
        self.frozen: dict[int, float] = {}
        #: What the extensometer reads too much. NaN once it has fallen off.
        self.slip = 0.0
        self._strain_slot = strain_slot

    def read(self, truth: Floats) -> Floats:
        """`truth` has a row for each slot."""
        values = truth.copy()
        values[COD_SLOT] = self.clip_gauge.read(truth[COD_SLOT])
        values[force_slot(0)] *= self.monitor_gain
        for actuator, force in self.frozen.items():
            values[force_slot(actuator)] = force
        if self._strain_slot is not None and (self.slip or math.isnan(self.slip)):
            values[self._strain_slot] += self.slip
        return values
