"""Exact rainflow of 10 million samples, beside pylife, rfcnt and typhoon-rainflow.

Each program gets its data ready in the type it likes, and its quickest settings; the best of several runs
counts. Ours and pylife give every cycle's two values and positions, ours on two threads. typhoon works in
32-bit floats on all cores, and gives no positions. rfcnt only counts in classes. typhoon is also timed with
classes, since it is slow at building a dictionary of millions of distinct cycles.
"""

import sys
import time

import numpy as np
import rfcnt
import typhoon
from pylife.stress import rainflow as pylife
from scipy import signal

from spectra.counting import rainflow

SAMPLES = 10_000_000
TARGET = 5.0


def programs(history):
    single, low, width = history.astype(np.float32), history.min(), np.ptp(history) / 99
    classes = {"class_count": 100, "class_offset": low - width / 2, "residual_method": 0, "spread_damage": -1}
    return {
        "ours": lambda: rainflow(history),
        "pylife, four-point": lambda: pylife.FourPointDetector(pylife.LoopValueRecorder()).process(history),
        "pylife, three-point": lambda: pylife.ThreePointDetector(pylife.LoopValueRecorder()).process(history),
        "rfcnt, 100 classes": lambda: rfcnt.rfc(history, width, **classes),
        "typhoon": lambda: typhoon.rainflow(single, bin_size=0.0),
        "typhoon, 100 classes": lambda: typhoon.rainflow(single, bin_size=float(width)),
    }


def best_times(runs):
    """Turn by turn, so that a busy moment of the machine falls on all alike."""
    times = {name: [] for name in runs}
    for _ in range(9):
        for name, run in runs.items():
            if sum(times[name]) < 1.5:
                start = time.perf_counter()
                run()
                times[name].append(time.perf_counter() - start)
    return {name: min(taken) for name, taken in times.items()}


def main():
    noise = np.random.default_rng(1).normal(size=SAMPLES)
    smooth = signal.sosfilt(signal.butter(4, 0.05, output="sos"), noise)
    rainflow(noise[:100])
    ratios = []
    for name, history in (("noise", noise), ("smooth", smooth)):
        cycles = rainflow(history)
        peer = pylife.FourPointDetector(pylife.LoopValueRecorder()).process(history)
        closed = np.abs(peer.recorder.values_to - peer.recorder.values_from)
        damage = (closed**3).sum() + (np.abs(np.diff(peer.residuals)) ** 3).sum() / 2
        assert np.isclose(cycles.damage(), damage, rtol=1e-9), "the counts differ"
        print(f"{name}: {SAMPLES:,} samples, {cycles.total:,} cycles, as pylife counts")
        del cycles, peer, closed
        times = best_times(programs(history))
        for program, seconds in times.items():
            print(f"  {program:22}{1000 * seconds:8.1f} ms{seconds / times['ours']:7.1f} x")
        ratios.append(min(seconds for program, seconds in times.items() if program != "ours") / times["ours"])
        print(f"  {ratios[-1]:.1f} times as fast as the fastest peer (target {TARGET:g})")
    return min(ratios) < TARGET


if __name__ == "__main__":
    sys.exit(main())
