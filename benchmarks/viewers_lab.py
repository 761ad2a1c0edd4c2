"""`rig lab` with 20 simulated rigs on the embedded broker: one is killed, and one frozen so that it sends no will.

Those two have processes of their own. The other 18 share this one, each with its own frame, engine and record.
"""

import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from bench import CT_PLAN, rig
from viewers_terminal import Terminal, broker

from rig.cli.children import rig_command

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from rigs import Lab, cycles

RIGS = 20
PLAN = CT_PLAN + cycles(100_000, frequency="5 Hz")


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        _, port = stack.enter_context(broker())
        labs = [stack.enter_context(closing(Lab(Path(name) / str(n)))) for n in range(RIGS)]
        for n, lab in enumerate(labs):
            # So many rigs in one Python process may keep each other waiting.
            lab.mount(
                PLAN,
                speed=1,
                seed=n,
                station=f'watchdog = "20 s"\n[mqtt]\nport = {port}\nrig = "rig {n:02}"\n',
            )
        processes = []
        for lab in labs[:2]:
            command = rig_command(
                "run", lab.plan, "--station", lab.station, "--record", lab.path, "--headless", "-y"
            )
            processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        for lab in labs[2:]:
            lab.start()
        terminal = stack.enter_context(closing(Terminal("lab", "--port", port)))
        terminal.wait_for(f"{RIGS} running")
        print(f"SIMULATED  `rig lab` shows {RIGS} rigs running, with telemetry each second")
        for lost, (how, number) in enumerate((("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)), 1):
            started = time.monotonic()
            processes[lost - 1].send_signal(number)
            terminal.wait_for(f"{lost} lost, {RIGS - lost} running")
            print(f"a {how} rig is shown as lost after {time.monotonic() - started:.1f} s")
        rows = rig("lab", "--port", port)["rigs"]
        print("a table opened afterwards:", dict(Counter(row["state"] for row in rows)))
        assert [row["rig"] for row in rows if row["state"] == "lost"] == ["rig 00", "rig 01"]
        for lab in labs[2:]:
            lab.session.board.commands.interrupted = True


if __name__ == "__main__":
    main()
