"""At 50 Hz in real time: what failing viewers do to a test, and the delay from the hold key to rest."""

import json
import random
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path

from bench import CT_PLAN, simulator
from viewers_terminal import Terminal, broker, wait_until

from rig.cli.children import rig_command
from rig.record.reader import Record
from rig.service import client

HERTZ, SECONDS, HOLDS = 50, 30, 30
#: Without compensation there is no slow start, so the test is at its frequency again right after each hold.
SETTINGS = "[control]\ncompensation = false\n[measure]\ncycles = 25\n"
STEP = '[[step]]\ntype = "cycle"\npeak = "2 kN"\nvalley = "0 kN"\nfrequency = "{} Hz"\nuntil = {{ cycles = {} }}\n'


@contextmanager
def running(folder: Path, seconds: int, table: str = "") -> Iterator[Path]:
    """Leaves when the test has ended."""
    folder.mkdir()
    plan, station, record = (folder / name for name in ("plan.toml", "station.toml", "test.db"))
    plan.write_text(f"{CT_PLAN}{SETTINGS}{STEP.format(HERTZ, HERTZ * seconds)}")
    with simulator(plan, station, "--ledger", folder / "ledger.csv"):
        station.write_text(station.read_text() + table)
        command = rig_command("run", plan, "--station", station, "--record", record, "--headless", "--yes")
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as test:
            try:
                wait_until(lambda: record.exists() and client.status(record)["state"] == "running")
                yield record
                test.wait()
            finally:
                test.kill()


def beset(folder: Path) -> Path:
    with ExitStack() as stack:
        process, port = stack.enter_context(broker())
        with running(folder, SECONDS, f'\n[mqtt]\nport = {port}\nevery = "0.1 s"\n') as record:
            killed, stalled = (stack.enter_context(closing(Terminal("watch", record))) for _ in range(2))
            for terminal in (killed, stalled):
                terminal.wait_for("RUNNING", "o achieved")
            stalled.reading = False
            address = json.loads(client.address_file(record).read_text())
            request = json.dumps({"token": address["token"], "command": "status"}).encode() + b"\n"
            for n in range(20):
                deaf = stack.enter_context(socket.create_connection(("127.0.0.1", address["port"])))
                deaf.sendall(request if n % 2 else request[:10])
                time.sleep(0.1)
            killed.process.kill()
            process.kill()
            assert client.status(record)["state"] == "running", "the test ended before its viewers failed"
    return record


def hold_delays(folder: Path) -> list[float]:
    """To the record's `held`, which is entered once the controller is at rest and its queue is empty."""
    pressed, chance = [], random.Random(0)
    with running(folder, 3600) as record, closing(Terminal("watch", record)) as terminal:
        terminal.wait_for("RUNNING", "o achieved")
        for _ in range(HOLDS):
            time.sleep(chance.uniform(0.4, 1.2))
            pressed.append(time.time())
            terminal.press("h")
            terminal.wait_for("HELD")
            client.ask(record, "continue")
            terminal.shown.clear()
            terminal.wait_for("RUNNING")
        client.ask(record, "stop")
    held = [event["time"] for event in Record(record).events("state") if event["data"]["state"] == "held"]
    return [datetime.fromisoformat(when).timestamp() - key for key, when in zip(pressed, held, strict=True)]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with running(folder / "alone", SECONDS) as alone:
            pass
        watched = beset(folder / "watched")
        print(f"SIMULATED  {HERTZ} Hz in real time for {SECONDS} s")
        for label, record in (
            ("alone", alone),
            ("killed and stalled dashboards, deaf clients, dead broker", watched),
        ):
            ended = client.status(record)
            print(f"{ended['state']}, {ended['points']:,} points, {ended['underruns']} underruns: {label}")
        same = len({(record.parent / "ledger.csv").read_bytes() for record in (alone, watched)}) == 1
        print(f"the ledgers are {'the same' if same else 'DIFFERENT'}")
        delays, target = [1000 * delay for delay in hold_delays(folder / "held")], 1000 / HERTZ + 100
        print(
            f"key to hold, {HOLDS} times: median {statistics.median(delays):.0f} ms, worst {max(delays):.0f} ms, "
            f"{max(delays) / target:.2f} of the target of {target:.0f} ms"
        )


if __name__ == "__main__":
    main()
