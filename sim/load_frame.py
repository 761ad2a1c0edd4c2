"""The simulated load frame: actuators, specimen and transducers. Every emulated instrument is wired to one.

`sim.segments` moves it a whole segment at a time, and `sim.servo` sample by sample. Values are rows: one for
each actuator, or one for each signal in the order of the slots.
"""

import threading
from collections.abc import Callable
from typing import cast

import numpy as np

from drivers.signals import Actuator, ControlMode, Quantity, Signal, controlled_slots, standard_signals
from sim.design import Design
from sim.ledger import Ledger
from sim.noise import Floats
from sim.sensors import Sensors
from sim.specimens.elastic import Specimen
from sim.specimens.yielding import YieldingCoupon

STROKE_MM = 50.0
_FIT_WINDOW = (0.5, 0.95)


class LoadFrame:
    """An emulator on a thread of its own holds `lock` while it uses the frame."""

    def __init__(self, design: Design, ledger: Ledger | None = None) -> None:
        self.design, self.ledger, self.lock = design, ledger, threading.RLock()
        material, count = design.part.material, len(design.full_range)
        yields = design.modes == ("strain",) and material and material.strain_life
        self.specimen: Specimen = YieldingCoupon(design) if yields else Specimen(design)
        modes = cast(tuple[ControlMode, ...], design.modes)
        self.actuators = tuple(map(Actuator, design.names, modes))
        cod, *own = standard_signals(design.names)
        further = [Signal(signal.name, cast(Quantity, signal.quantity)) for signal in design.further]
        self.signals = (cod if design.part.geometry else Signal(cod.name, "none"), *own, *further)
        self.controlled = controlled_slots(self.actuators, self.signals)
        names = [signal.name for signal in self.signals]
        self.strain_slot = names.index("strain") if "strain" in names else None
        self.sensors = Sensors(self.strain_slot)
        #: The servo's tuning, which an operator may change: in Hz, the bandwidth or the hydraulic crossover.
        self.tuning = design.hydraulics.crossover if design.hydraulics else design.bandwidth
        self.level: Floats = np.zeros(count)  # the true value of each controlled signal
        self.force: Floats = np.zeros(count)
        self.peak = 0.0  # of the cycle under way on the first actuator, which sets the crack's opening load
        self.time = 0.0  # s
        self.pressure, self.interlocked, self.interlock_works = True, False, True
        self.runaway = 0.0  # mm that the actuator has gone past a broken specimen
        self.hammered = 0  # times that the broken faces were driven together
        self.end_points = 0
        #: Told the index after each run of planned points, and their levels.
        self.on_points: Callable[[int, Floats], None] = lambda done, levels: None

    @property
    def driven(self) -> bool:
        return self.pressure and not (self.interlocked and self.interlock_works)

    def truth(self, levels: Floats, forces: Floats, states: Floats, peaks: Floats) -> Floats:
        """Every signal, as perfect transducers would give it."""
        specimen, count = self.specimen, len(levels)
        rows = np.empty((len(self.signals), levels.shape[1]))
        rows[0], rows[1 : 1 + count] = specimen.cod(forces[0], peaks, states), forces
        rows[1 + count : 1 + 2 * count] = specimen.displacement(levels, forces, states)
        for slot, signal in enumerate(self.design.further, 1 + 2 * count):
            if slot == self.strain_slot:
                rows[slot] = specimen.strain(levels, forces)
            else:  # each gauge feels the actuators in another mix
                weights = np.roll(np.arange(count, 0, -1), slot) / np.array(self.design.force_range)
                rows[slot] = signal.size * 2 / (count * (count + 1)) * weights @ forces
        return rows

    def truth_now(self) -> Floats:
        """`truth` at this moment, as one column."""
        level, force, state = self.level[:, None], self.force[:, None], np.array([self.specimen.state])
        rows = self.truth(level, force, state, np.array([self.peak]))
        if self.specimen.broken and self.design.modes[0] != "displacement":
            rows[1 + len(level) : 1 + 2 * len(level)] = self.runaway
        return rows

    def read_now(self) -> Floats:
        """What each transducer reads at this moment, without noise."""
        return self.sensors.read(self.truth_now())[:, 0]

    def log(self, first: int | None, truth: Floats, states: Floats, times: Floats) -> None:
        """Write end points to the ledger. `first` is the index of the first, if they have any."""
        if self.ledger is None:
            return
        count, nothing = len(self.level), np.full(len(times), np.nan)
        cracks = states if self.design.part.geometry else nothing
        strains = nothing if self.strain_slot is None else truth[self.strain_slot]
        self.ledger.write(
            first, truth[1 : 1 + count], cracks, truth[1 + count : 1 + 2 * count], strains, times
        )

    def count_end_points(self, count: int) -> None:
        self.end_points += count
        self.sensors.clip_gauge.offset += self.sensors.clip_gauge.drift * count

    def snap(self) -> None:
        self.specimen.snap()
        self.force = np.zeros(len(self.force))

    def cod_noise(self, force: Floats, states: Floats) -> Floats:
        """For each row of samples along a flank, the COD noise that makes its reading scatter as stated."""
        geometry, compliance = self.design.part.geometry, self.specimen.cod_compliance
        assert geometry is not None
        tension = np.maximum(force, 0)
        low, extent = tension.min(axis=1, keepdims=True), np.ptp(tension, axis=1, keepdims=True)
        fitted = (tension >= low + _FIT_WINDOW[0] * extent) & (tension <= low + _FIT_WINDOW[1] * extent)
        mean = (tension * fitted).sum(axis=1, keepdims=True) / np.maximum(
            fitted.sum(axis=1, keepdims=True), 1
        )
        spread = np.sqrt((((tension - mean) * fitted) ** 2).sum(axis=1))
        softening = (compliance(states + 0.05) - compliance(states - 0.05)) / 0.1
        return np.asarray(geometry.specimen_type.reading_scatter * softening * spread)
