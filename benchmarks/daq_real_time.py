"""Ten minutes at 20 Hz in real time through the DAQ bridge and NI's client, with the dashboard open.

    .venv/bin/python benchmarks/daq_real_time.py [MINUTES]

The emulated DAQ runs in this process, which reads its own count of underflows. The engine, the bridge and
the dashboard are processes of their own. The dashboard draws into a pseudo-terminal, so this needs POSIX.
"""

import io
import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from bench import CT_PLAN

from rig.cli.children import rig_command
from rig.cli.mounting import build_design, design_of
from rig.plan.loading import load_plan
from sim.faults import Faults
from sim.ledger import Ledger
from sim.load_frame import LoadFrame
from sim.nidaq import NidaqRig
from sim.process import write_station
from sim.servo import Servo

HERTZ, SAMPLE_RATE = 20, 5000
PLAN = (
    CT_PLAN
    + """
[[step]]
type = "cycle"
peak = "3 kN"
valley = "0.3 kN"
frequency = "{hertz} Hz"
until = {{ cycles = {cycles} }}
"""
)


def open_dashboard(record: Path) -> tuple[subprocess.Popen[bytes], list[int]]:
    """Also returns the count of bytes that it has drawn, which keeps rising."""
    screen, terminal = os.openpty()
    size = {"TERM": "xterm-256color", "COLUMNS": "160", "LINES": "48"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    process, drawn = subprocess.Popen(rig_command("watch", record), env=os.environ | size, **streams), [0]

    def look() -> None:
        while True:
            drawn[0] += len(os.read(screen, 1 << 16))

    threading.Thread(target=look, daemon=True).start()
    return process, drawn


def main(folder: Path, minutes: float) -> bool:
    cycles = round(minutes * 60 * HERTZ)
    plan, station, record = (folder / name for name in ("plan.toml", "s.toml", "r.db"))
    plan.write_text(PLAN.format(hertz=HERTZ, cycles=cycles))
    rows = io.StringIO()
    frame = LoadFrame(build_design(design_of(load_plan(plan), 0, False)), Ledger(rows, 1))
    Servo(LoadFrame(frame.design), None).run(np.zeros((1, 4)), 0.1, 0.0)  # compiles, before the load is on
    emulator = NidaqRig(frame, Faults([], 0, frame), 1.0, HERTZ)
    emulator.station["options"]["rate"] = f"{SAMPLE_RATE} Hz"
    write_station(station, frame, emulator.station, [])
    command = rig_command(
        "run", plan, "--station", station, "--record", record, "--headless", "--yes", "--json"
    )
    engine = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    dashboard, drawn, began, ended, margin, stayed = None, [0], 0.0, 0.0, math.inf, False
    try:
        while engine.poll() is None:
            emulator.step()
            if dashboard is None and frame.end_points:
                (dashboard, drawn), began = open_dashboard(record), time.monotonic()
            if dashboard and frame.end_points < 2 * cycles - 1:
                ended, stayed = time.monotonic(), dashboard.poll() is None
                with frame.lock:
                    ahead = [
                        task.put - task.taken for task in emulator.daq.tasks.values() if task.kind == "ao"
                    ]
                margin = min([margin, *ahead])
    finally:
        for process in filter(None, (dashboard, engine)):
            process.terminate()
            process.wait()
        emulator.close()
    assert engine.stdout
    summary, daq = json.load(engine.stdout), emulator.daq
    peaks = int((np.loadtxt(rows.getvalue().splitlines(), delimiter=",", skiprows=1, usecols=1) > 2.9).sum())
    print(f"SIMULATED  {summary['state']}: {peaks:,} peaks reached the specimen, of {cycles:,} planned")
    print(f"wall time {ended - began:.1f} s, {(ended - began) / (cycles / HERTZ):.4f} of the plan's own")
    print(
        f"underflows {daq.underflows}, samples played again {daq.replayed}, underruns {summary['underruns']}"
    )
    print(f"least output in hand {margin / SAMPLE_RATE:.3f} s; load average {os.getloadavg()[1]:.1f}")
    print(f"dashboard {'open' if stayed else 'CLOSED'} to the end, {drawn[0] / 1e6:.1f} MB drawn")
    return peaks == cycles and not daq.underflows and stayed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch), float(sys.argv[1]) if len(sys.argv) > 1 else 10.0))
