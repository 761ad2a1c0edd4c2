"""Two rehearsals, and the export of their points, against the last release. Wire and record are real."""

import os
import statistics
import tempfile
import time
from pathlib import Path

from release import CHECKOUT, RELEASE, python, release

from rig.record.reader import Record

ROUNDS = 3
SPECIMEN = """
[specimen]
id = "BENCH"
type = "M(T)"
width = "160 mm"
thickness = "10 mm"
crack = "5 mm"
material = "2124-T851"
guides = true
[limits]
force = ["-60 MPa", "140 MPa"]
"""
STEPS = {
    "three passes of TWIST": """
[[step]]
type = "spectrum"
generator = "twist"
scale = "40 MPa"
frequency = "10 Hz"
until = { passes = 3 }
""",
    "three million cycles at constant amplitude": """
[[step]]
type = "cycle"
peak = "30 MPa"
valley = "3 MPa"
frequency = "10 Hz"
until = { cycles = 3_000_000 }
""",
}


def seconds(source: Path, folder: Path, *arguments: str) -> float:
    began = time.perf_counter()
    python(source, "-m", "rig", *arguments, cwd=folder)
    return time.perf_counter() - began


def waits(source: Path, step: str) -> tuple[float, float, float]:
    """Seconds for the run and for the export, and the record's bytes for each point and signal."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plan.toml").write_text(SPECIMEN + step)
        run = seconds(source, folder, "run", "plan.toml", "--record", "test.db", "--speed", "max", "--yes")
        export = seconds(source, folder, "export", "test.db", "points", "-o", "points.csv")
        record = Record(folder / "test.db")
        values = record.summary()["points"] * sum(signal.wired for signal in record.layout.signals)
        return run, export, record.path.stat().st_size / values


def compare(old: Path, title: str, step: str) -> None:
    waits(old, step), waits(CHECKOUT, step)  # each compiles its loops
    rounds = [(waits(old, step), waits(CHECKOUT, step)) for _ in range(ROUNDS)]
    print(f"SIMULATED  {title} against release {RELEASE}, whole commands, median of {ROUNDS}")
    for i, name in enumerate(("rig run --speed max", "rig export points")):
        then, now = (statistics.median(pair[side][i] for pair in rounds) for side in (0, 1))
        print(f"{name}: {now:.1f} s, against {then:.1f} s: {then / now:.2f} times as fast")
    print(f"the record: {rounds[0][1][2]:.2f} bytes for each point and signal")


def commit_seconds() -> float:
    """The release syncs each commit of a rehearsal, so its time depends on the disk."""
    times = []
    with tempfile.TemporaryFile(buffering=0) as file:
        for _ in range(50):
            started = time.perf_counter()
            file.write(bytes(8192))
            os.fsync(file.fileno())
            times.append(time.perf_counter() - started)
    return statistics.median(times)


def main() -> None:
    with release() as old:
        for title, step in STEPS.items():
            compare(old, title, step)
    print(f"one durable commit on this disk: {1000 * commit_seconds():.2f} ms")


if __name__ == "__main__":
    main()
