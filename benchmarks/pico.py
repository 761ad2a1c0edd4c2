"""The Pico's firmware in its emulator: the worst tick, and a minute at 50 Hz over the UART.

    make firmware && .venv/bin/python benchmarks/pico.py

The minute is a real test: `rig run` on the `tuned` frame, with crack length from COD, in real time. That frame loses
a fifth of the range at 50 Hz. The link is what is measured here, so the plan keeps its timing and allows the shortfall.
"""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from bench import CT_PLAN, rig, simulator
from pico_loop_back import LoopBack, limits_of, points_to, wiring_of

from drivers.messages import Cause, Flag
from sim.pico_board import PicoBoard, Workload, what_is_missing

CYCLES_A_MICRO, LEAD_TICKS = 125, 16
#: The control modes, and how many further gauges there are.
STATIONS = (
    (["force"], 1),
    (["strain"], 6),
    (["force"] * 4, 0),
    (["displacement"] * 4, 0),
    (["strain"] * 4, 0),
)
HERTZ, SECONDS = 50, 60
PLAN = f"""{CT_PLAN}peak_error = "20 %"

[control]
compensation = false
error_budget = "20 %"

[[step]]
type = "cycle"
peak = "3 kN"
valley = "0.3 kN"
frequency = "{HERTZ} Hz"
until = {{ cycles = {HERTZ * SECONDS} }}
"""


def hardest_work(board: PicoBoard, modes: list[str], gauges: int) -> Workload:
    """Captured segments of many lengths, so that every job meets every other; a curve; a trip; and its park."""
    count = len(modes)
    bench = LoopBack(wiring_of(modes, gauges=gauges), board)
    bench.host.configure(limits_of(count, force=8.0, tracking=7.0))
    bench.host.ramp((1.1,) * count, 0.1, (0.0,) * count, capture=True)
    bench.settle()
    points = points_to([5.3, -1.7] * 20 + [8.9, 0.0], 0.01, Flag.CAPTURE | Flag.TRIGGER, count)
    points["micros"] = 1400 + 200 * np.arange(len(points)) * (1 + (np.arange(len(points)) > 30))
    points["micros"][:8] = 2800
    bench.play(points)
    assert bench.settle().cause == Cause.FORCE
    bench.host.curve()
    return bench.board.workload


def period_of(modes: list[str]) -> int:
    """In microseconds."""
    return 200 if len(modes) == 1 else 400


def is_light(work: Workload, period: int) -> bool:
    """The worst tick takes under half of its period, and the longest request under half of the main loop's lead."""
    return (
        work.tick_instructions < period * CYCLES_A_MICRO / 2 and work.awake_micros < period * LEAD_TICKS / 2
    )


def minute(folder: Path) -> bool:
    plan, station, record, ledger = (folder / name for name in ("plan.toml", "s.toml", "r.db", "l.csv"))
    plan.write_text(PLAN)
    with simulator(plan, station, "--emulate", "pico", "--frame", "tuned", "--ledger", ledger):
        commissioned = rig("commission", station, "--plan", plan, "--yes")["ok"]
        before = len(ledger.read_text().splitlines())
        summary = rig("run", plan, "--station", station, "--record", record, "--headless", "--yes")
    forces, times = np.genfromtxt(ledger, delimiter=",", skip_header=before, usecols=(1, 5)).T
    peaks, verdict = times[forces > 2], rig("verify", record)["verdict"]
    cycle = 1000 * np.median(np.diff(peaks))
    print(f"{summary['state']} and {verdict}, with {summary['underruns']} underruns")
    print(
        f"{len(peaks):,} peaks in {np.ptp(peaks):.2f} s of the board's time; the median cycle {cycle:.2f} ms"
    )
    in_time = abs(cycle * HERTZ / 1000 - 1) < 0.01 and len(peaks) == HERTZ * SECONDS
    return commissioned and in_time and not summary["underruns"]


def main() -> bool:
    print("SIMULATED  the worst tick, with rp2040js running every instruction")
    good = True
    for modes, gauges in STATIONS:
        with closing(PicoBoard(plain=True)) as board:
            work, period = hardest_work(board, modes, gauges), period_of(modes)
        print(
            f"{len(modes)} in {modes[0]}, {2 * len(modes) + gauges} signals, a tick of {period} µs: "
            f"{work.tick_instructions:,.0f} instructions, {work.tick_instructions / period / CYCLES_A_MICRO:.0%} "
            f"of its cycles; {work.tick_micros:.0f} µs with the waits for SPI, {work.tick_micros / period:.0%}; "
            f"awake for {work.awake_micros:,.0f} µs at most"
        )
        good &= is_light(work, period)
    with tempfile.TemporaryDirectory() as scratch:
        return minute(Path(scratch)) and good


if __name__ == "__main__":
    if missing := what_is_missing():
        print(f"skipped: {missing}")
    else:
        sys.exit(not main())
