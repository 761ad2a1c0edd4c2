"""What `frequency = "auto"` saves on a frame that runs out of oil. Times and errors are the simulator's own."""

import csv
import math
import tempfile
from pathlib import Path

import numpy as np
from bench import rig, simulator

from rig.record.reader import Record
from sim.frames.hydraulic import HydraulicLoop, load_frame
from spectra.felix import felix
from spectra.twist import twist

POINTS, BUDGET = 15_000, 1.0  # per cent
RATE = 5000  # samples a second
PLAN = f"""
[specimen]
id = "BENCH"
type = "plain"
[limits]
force = ["-20 kN", "40 kN"]
[control]
error_budget = "{BUDGET} %"
[[step]]
type = "spectrum"
file = "loads.txt"
scale = "1 kN"
frequency = "auto"
"""


def run_auto(folder: Path) -> tuple[float, float]:
    """The seconds from the first point to the last, and the worst error in per cent of the range."""
    plan, station, ledger = folder / "plan.toml", folder / "station.toml", folder / "ledger.csv"
    plan.write_text(PLAN)
    with simulator(plan, station, "--frame", "starved", "--speed", "max", "--ledger", ledger):
        rig("commission", station, "--plan", plan, "--yes")
        rig("run", plan, "--station", station, "--record", folder / "test.db", "--yes")
    targets = np.concatenate([piece.rows["target"][:, 0] for piece in Record(folder / "test.db").points()])
    with ledger.open() as file:
        rows = [(row["time_s"], row["force_kN"]) for row in csv.DictReader(file) if row["index"]]
    times, forces = np.array(rows[-len(targets) :], float).T  # those before them are commissioning's
    return times[-1] - times[0], 100 * np.abs(forces - targets).max() / np.ptp(targets)


def keeps_budget(loads: np.ndarray, frequency: float, each_point: bool) -> bool:
    """On the model itself, after rehearsals. The commands are corrected by a fit on the ranges beside each point.

    Or `each_point` is corrected by itself, which drives the valve wide open. No test can rehearse like that.
    """
    ranges = np.diff(loads, prepend=0)
    beside = np.column_stack([np.roll(ranges, back) for back in range(-1, 4)])
    samples, commands = round(RATE / 2 / frequency), loads.copy()
    flank, senses = (
        (1 - np.cos(np.linspace(0, np.pi, samples + 1)[1:])) / 2,
        np.sign(np.diff(loads, prepend=0)),
    )
    for _ in range(6 if each_point else 3):
        ends = np.concatenate([[0], commands, commands[-1:]])
        wave = (ends[:-1, None] + np.diff(ends)[:, None] * flank).ravel()
        forces = HydraulicLoop(load_frame("starved")).follow(wave, 1 / RATE)
        around = forces[samples * 2 // 3 :][: samples * len(loads)].reshape(-1, samples)
        errors = (around * senses[:, None]).max(axis=1) * senses - loads
        if np.abs(errors).max() <= BUDGET / 100 * np.ptp(loads):
            return True
        if not each_point:
            errors = beside @ np.linalg.lstsq(beside, errors)[0]
        commands -= np.clip(errors, -0.03 * np.ptp(loads), 0.03 * np.ptp(loads))
    return False


def best_fixed(loads: np.ndarray, each_point: bool) -> float:
    """The highest frequency that keeps the budget, within 2 %."""
    low, high = 5.0, 20.0
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if keeps_budget(loads, middle, each_point) else (low, middle)
    return low


def main() -> None:
    rate = load_frame("starved").force_rate
    sequences = {"MiniTWIST": 13 * twist(mini=True).values, "FELIX": felix().values}
    sequences["FELIX"] = sequences["FELIX"] * 33.8 / sequences["FELIX"].max()
    print(
        f"SIMULATED  the {POINTS:,} points around the highest peak, "
        f"on the frame `starved`, with a budget of {BUDGET:g} %"
    )
    for name, values in sequences.items():
        first = max(min(int(values.argmax()) - POINTS // 2, len(values) - POINTS), 0)
        loads = values[first : first + POINTS]
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "loads.txt"), loads, "%.4f")
            ranges = np.abs(np.diff(loads))
            limit = math.pi / 2 * ranges.sum() / rate
            auto, error = run_auto(Path(folder))
            print(
                f"{name}: the valve's limit {limit:.0f} s; auto {auto:.0f} s, with a worst error of {error:.2f} %"
            )
        print(f"  auto over the limit: {auto / limit:.2f}")
        for each_point, how in ((False, "a fitted compensation"), (True, "every point rehearsed")):
            frequency = best_fixed(loads, each_point)
            fixed = POINTS / 2 / frequency
            print(
                f"  best fixed frequency with {how}: {frequency:.1f} Hz, "
                f"{fixed:.0f} s; auto over it: {auto / fixed:.2f}"
            )


if __name__ == "__main__":
    main()
