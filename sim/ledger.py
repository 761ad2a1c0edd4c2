"""The simulator's own truth: a row for each end point that reached the specimen."""

from typing import TextIO

from sim.noise import Floats


class Ledger:
    def __init__(self, file: TextIO, actuators: int) -> None:
        self._file = file
        if not file.tell():
            forces, strokes = (
                "".join(f",{name}{i + 1}_{unit}" for i in range(1, actuators))
                for name, unit in (("force", "kN"), ("displacement", "mm"))
            )
            file.write(f"index,force_kN,crack_mm{forces},displacement_mm,strain,time_s{strokes}\n")
            file.flush()
        more = ",%.7g" * (actuators - 1)
        self._row = f"%s,%.7g,%.6f{more},%.7g,%.7g,%.6f{more}\n"

    def write(
        self,
        first: int | None,
        forces: Floats,
        cracks: Floats,
        strokes: Floats,
        strains: Floats,
        times: Floats,
    ) -> None:
        """`first` is None for loads that have no index. The rows are in the file when this returns."""
        indices = [""] * len(times) if first is None else range(first, first + len(times))
        columns = (forces[0], cracks, *forces[1:], strokes[0], strains, times, *strokes[1:])
        rows = zip(indices, *(column.tolist() for column in columns), strict=True)
        self._file.write("".join([self._row % cells for cells in rows]).replace("nan", ""))
        self._file.flush()
