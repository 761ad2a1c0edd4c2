"""What `frequency = "auto"` saves on a frame that runs out of oil. Times and errors are the simulator's own."""

import csv
import math
import tempfile
from pathlib import Path

import numpy as np
from bench import rig, simulator

from rig.record.reader import Record
from sim.frames.hydraulic import load_frame
from spectra.felix import felix
from spectra.twist import twist

POINTS, BUDGET = 15_000, 1.0  # per cent
PLAN = f"""
[specimen]
id = "BENCH"
type = "plain"
[limits]
force = ["-20 kN", "40 kN"]
[control]
error_budget = "{BUDGET} %"
compensation = {{compensation}}
[[step]]
type = "spectrum"
file = "../loads.txt"
scale = "1 kN"
frequency = "{{frequency}}"
"""


def run(folder: Path, frequency: str, compensation: bool = True) -> tuple[float, float]:
    """The seconds from the first point to the last, and the worst error in per cent of the range."""
    own = Path(tempfile.mkdtemp(dir=folder))
    plan, station, ledger = own / "plan.toml", own / "station.toml", own / "ledger.csv"
    plan.write_text(PLAN.format(frequency=frequency, compensation=str(compensation).lower()))
    with simulator(plan, station, "--frame", "starved", "--speed", "max", "--ledger", ledger):
        if compensation:
            rig("commission", station, "--plan", plan, "--yes")
        else:  # so that no frequency is refused before it has been tried
            station.write_text(station.read_text().replace("force_rate", "# force_rate"))
        rig("run", plan, "--station", station, "--record", own / "test.db", "--yes")
    targets = np.concatenate([piece.rows["target"][:, 0] for piece in Record(own / "test.db").points()])
    with ledger.open() as file:
        times, forces = np.array(
            [(row["time_s"], row["force_kN"]) for row in csv.DictReader(file) if row["index"]], float
        ).T
    return times[-1] - times[0], 100 * np.abs(forces[: len(targets)] - targets).max() / np.ptp(targets)


def best_fixed(folder: Path, fastest: float) -> tuple[float, float]:
    """The highest frequency that keeps the budget, in steps of 3 %, and its seconds."""
    frequency = 1.15 * fastest
    while (found := run(folder, f"{frequency:.3f} Hz", compensation=False))[1] > BUDGET:
        frequency *= 0.97
    return frequency, found[0]


def main() -> None:
    rate = load_frame("starved").force_rate
    sequences = {"MiniTWIST": 13 * twist(mini=True).values, "FELIX": felix().values}
    sequences["FELIX"] = sequences["FELIX"] * 33.8 / sequences["FELIX"].max()
    print(f"SIMULATED  {POINTS:,} points on the frame `starved`, with a budget of {BUDGET:g} %")
    for name, values in sequences.items():
        loads = values[:POINTS]
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "loads.txt"), loads, "%.4f")
            ranges = np.abs(np.diff(loads))
            limit = math.pi / 2 * ranges.sum() / rate
            auto, error = run(Path(folder), "auto")
            print(f"{name}: the valve's limit {limit:.0f} s; auto {auto:.0f} s, with a worst error of {error:.2f} %")
            frequency, fixed = best_fixed(Path(folder), rate / math.pi / ranges.max())
        print(f"  the best fixed frequency, {frequency:.1f} Hz: {fixed:.0f} s")
        print(f"  auto over the limit: {auto / limit:.2f}; auto over the fixed frequency: {auto / fixed:.2f}")


if __name__ == "__main__":
    main()
