"""What a record's points hold: its actuators, its signals, and the step in which levels are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.messages import Rows
from drivers.signals import Signal, force_slot, standard_signals
from rig.plan.points import row_type
from spectra.sequence import Floats


@dataclass(frozen=True)
class Layout:
    """It is the same for the whole of a test."""

    resolution: Floats  # of each actuator's levels
    signals: tuple[Signal, ...]  # by slot
    controlled: tuple[int, ...]  # each actuator's slot
    captured: tuple[int, int]  # the two slots of a loop

    @classmethod
    def of(cls, fact: Callable[[str], Any]) -> "Layout":
        """From a record's facts. One that began in format 1 has the standard signals, in force control."""
        if (stored := fact("layout")) is not None:
            signals = tuple(Signal(*signal) for signal in stored["signals"])
            return cls(
                np.array(stored["resolution"]),
                signals,
                tuple(stored["controlled"]),
                tuple(stored["captured"]),
            )
        names = fact("channels")
        forces = tuple(map(force_slot, range(len(names))))
        return cls(np.full(len(names), fact("resolution")), standard_signals(names), forces, (forces[0], 0))

    def facts(self, actuators: Sequence[str]) -> dict[str, Any]:
        layout = {
            "resolution": self.resolution.tolist(),
            "signals": [[signal.name, signal.quantity, signal.unit] for signal in self.signals],
            "controlled": self.controlled,
            "captured": self.captured,
        }
        return {"resolution": float(self.resolution[0]), "channels": actuators, "layout": layout}

    @property
    def row(self) -> np.dtype[np.void]:
        return row_type(len(self.controlled), len(self.signals))

    def rows(self, data: bytes, count: int) -> Rows:
        """From the bytes of the journal or of a block. Those of format 1 are shorter."""
        if len(data) == count * self.row.itemsize:
            return np.frombuffer(data, self.row)
        old = np.frombuffer(data, _first_row_type(len(self.controlled)))
        rows = np.zeros(len(old), self.row)
        for name in (old.dtype.names or ())[:-1]:
            rows[name] = old[name]
        return self.filled_in(rows)

    def filled_in(self, rows: Rows) -> Rows:
        """Rows of format 1, which kept no planned time and no signal but the force."""
        rows["planned"], rows["values"] = rows["micros"], np.nan
        rows["values"][:, self.controlled] = rows["achieved"]
        return rows


def _first_row_type(channels: int) -> np.dtype[np.void]:
    forces = [(name, "<f4", (channels,)) for name in ("target", "command", "achieved")]
    place = [("offset", "<i8"), ("flight", "<i4"), ("stage", "<u2"), ("label", "<u2")]
    spare = ("spare", "<u2", (3 if channels % 2 else 1,))
    return np.dtype([("clock", "<i8"), *place, ("micros", "<u4"), *forces, ("marks", "<u2"), spare])
