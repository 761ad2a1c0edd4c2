"""`make bench`: each benchmark in turn. docs/reference/figures.md has their results."""

import subprocess
import sys
from pathlib import Path

NOT_BENCHMARKS = {
    "bench.py",
    "every.py",
    "kill_campaign.py",
    "pico_loop_back.py",
    "release.py",
    "viewers_terminal.py",
}

failed = []
for path in sorted(Path(__file__).parent.glob("*.py")):
    if path.name not in NOT_BENCHMARKS:
        print(f"\n== {path.name}", flush=True)
        if subprocess.run([sys.executable, path], check=False).returncode:
            failed.append(path.name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
