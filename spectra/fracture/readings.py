"""One specimen's crack lengths against cycles, and the checks that they must pass."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectra.errors import InputError
from spectra.fracture.geometry import Floats, Geometry

__all__ = ["Readings", "check_readings"]

_ARRAYS = ("cycles", "crack", "peak", "valley", "sides", "rows", "opening")


@dataclass(frozen=True, eq=False)
class Readings:
    """Crack lengths in mm. `cycles` counts flights if `per` says so.

    `peak` and `valley` are the forces in kN that led up to each reading; under a spectrum, its reference
    cycle. `sides` holds the optical readings behind each length: front and back, or front left, front
    right, back left and back right. `file` and `rows` name a reading in errors. `opening` is the force in kN
    at which the crack is fully open, with NaN where it was not measured.
    """

    cycles: Floats
    crack: Floats
    peak: Floats | None = None
    valley: Floats | None = None
    sides: Floats | None = None
    specimen: str = ""
    per: Literal["cycle", "flight"] = "cycle"
    file: Path | None = None
    rows: NDArray[np.int64] | None = None
    notes: tuple[str, ...] = ()
    opening: Floats | None = None

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            if (given := getattr(self, name)) is not None:
                values = np.asarray(given, dtype=np.int64 if name == "rows" else float)
                if values.ndim != 1 + (name == "sides") or len(values) != len(self.cycles):
                    raise InputError(f"{name!r} needs one entry for each reading", self.file)
                object.__setattr__(self, name, values)
        if self.sides is not None and self.sides.shape[1] not in (2, 4):
            raise InputError("a crack is read on two faces, or at four tips", self.file)

    def __len__(self) -> int:
        return len(self.cycles)

    def take(self, which: slice | NDArray[np.int64] | NDArray[np.bool_]) -> Self:
        """Some of the readings, such as those of one step."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return replace(self, **{name: array[which] for name, array in arrays.items() if array is not None})

    def under(self, peak: ArrayLike, valley: ArrayLike) -> Self:
        """The readings with these forces in kN: one pair for all, or one for each."""
        return replace(self, peak=np.full(len(self), peak, float), valley=np.full(len(self), valley, float))

    def unevenness(self) -> tuple[Floats, Floats]:
        """How far front and back differ, and left and right, at each reading. Zero where not measured."""
        if self.sides is None:
            return np.zeros(len(self)), np.zeros(len(self))
        tips = self.sides.reshape(len(self), 2, -1)
        return np.ptp(tips, axis=1).max(axis=1), np.ptp(tips.mean(axis=1), axis=1)

    def place(self, index: int) -> str:
        """Where reading `index` came from, as the user sees it."""
        row = self.rows[index] if self.rows is not None else 0
        where = f"row {row}" if row else f"reading {index + 1}"
        return f"{where} (specimen {self.specimen})" if self.specimen else where


def check_readings(
    readings: Readings, geometry: Geometry | None = None, tolerance: float = 0.05, least: int = 2
) -> list[str]:
    """Refuse readings that are too few, out of order, outside the specimen or shrinking, naming the row.

    A crack may seem to shrink by `tolerance` mm, which is noise; the notes returned name those rows.
    """

    def refuse(faulty: NDArray[np.bool_], cause: str, *values: Floats) -> None:
        if (found := np.flatnonzero(faulty)).size:
            more = f"; also {_places(readings, found[1:])}" if found.size > 1 else ""
            told = cause.format(*(array[found[0]] for array in values))
            raise InputError(told + more, readings.file, readings.place(found[0]))

    if len(readings) < least:
        place = readings.place(len(readings) - 1) if len(readings) else None
        raise InputError(f"too few readings: {len(readings)}, where {least} are needed", readings.file, place)
    cycles, crack = readings.cycles, readings.crack
    refuse(~np.isfinite(cycles + crack), "the reading is not a finite number")
    refuse(cycles < 0, f"{{:g}} {readings.per}s is below zero", cycles)
    before = np.concatenate([[-np.inf], cycles[:-1]])
    refuse(cycles <= before, f"out of order: {{:.10g}} {readings.per}s follows {{:.10g}}", cycles, before)
    edge = geometry.edge if geometry else np.inf
    hint = geometry.length_hint if geometry else ""
    for tip in [crack, *(() if readings.sides is None else readings.sides.T)]:
        refuse(~(tip > 0), "a crack of {:g} mm is not above zero", tip)
        refuse(
            tip >= edge, f"a crack of {{:g}} mm exceeds the specimen, which ends at {edge:g} mm{hint}", tip
        )
    longest = np.maximum.accumulate(crack)
    refuse(longest - crack > tolerance + 1e-9, "the crack shrinks to {:g} mm from {:g} mm", crack, longest)
    if readings.peak is not None and readings.valley is not None:
        peak, valley = readings.peak, readings.valley
        wrong = ~(np.isfinite(peak + valley) & (peak > np.maximum(valley, 0)))
        wrong[0] = False  # no growth leads up to the first reading
        refuse(wrong, "the peak of {:g} kN must be above zero and the valley of {:g} kN", peak, valley)
    shorter = np.flatnonzero(np.diff(crack) < 0) + 1
    return [f"The crack reads shorter than before at {_places(readings, shorter)}."] if shorter.size else []


def _places(readings: Readings, indices: NDArray[np.int64]) -> str:
    more = f" and {len(indices) - 5:,} more" if len(indices) > 5 else ""
    return ", ".join(readings.place(index) for index in indices[:5]) + more


def scatter_of(lengths: ArrayLike) -> float:
    """A gauge's standard deviation in mm, from dense readings; 0.02 is assumed of a few.

    Second differences take out the growth, and those of normal noise have a median size of 1.65 deviations.
    """
    differences = np.abs(np.diff(np.asarray(lengths, float), 2))
    return float(np.median(differences)) / 1.65 if len(differences) > 8 else 0.02
