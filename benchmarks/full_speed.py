"""`--speed max`, wire and record included, against a bare Python loop of the crack law."""

import math
import statistics
import tempfile
import time
from pathlib import Path

from bench import CT_PLAN, recorded_seconds, rig

ROUNDS = 5
STEP = """
[[step]]
type = "cycle"
peak = "2 kN"
valley = "0 kN"
frequency = "10 Hz"
until = { crack = "35 mm" }
"""


def bare_loop() -> float:
    """Cycles a second for the same crack, from 20 to 35 mm."""
    a, cycles, started = 20.0, 0, time.perf_counter()
    scale = 2.0 * math.sqrt(1000 / 50.8) / 10.16
    while a < 35:
        x = a / 50.8
        k = scale * (2 + x) / (1 - x) ** 1.5 * (0.886 + x * (4.64 + x * (-13.32 + x * (14.72 - 5.6 * x))))
        a += 7.19e-5 * (k - 3.8) ** 2.24 / (68.2 - k)
        cycles += 1
    return cycles / (time.perf_counter() - started)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, pairs = Path(name), []
        (folder / "plan.toml").write_text(CT_PLAN + STEP)
        for seed in range(ROUNDS):
            record = folder / f"{seed}.db"
            ended = rig(
                "run", folder / "plan.toml", "--record", record, "--speed", "max", "--seed", seed, "--yes"
            )
            pairs.append((ended["cycles"] / recorded_seconds(record), bare_loop()))
        ours, bare = (statistics.median(speeds) for speeds in zip(*pairs, strict=True))
        print(f"SIMULATED  C(T) from 20 to 35 mm with noise, running to finished, median of {ROUNDS}")
        print(f"rig:       {ours:12,.0f} cycles/s, {ours / 10:,.0f} times real time at 10 Hz")
        print(f"bare loop: {bare:12,.0f} cycles/s")
        print(f"ratio:     {statistics.median(a / b for a, b in pairs):12.3f} (target: 0.1 or more)")


if __name__ == "__main__":
    main()
