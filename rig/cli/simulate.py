"""`rig sim`, and the simulated rig that `run` and `resume` start for themselves."""

import json
import math
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rig.cli.children import apart, parent_gone, rig_command
from rig.cli.output import compile_notice, say
from spectra.errors import InputError

Speed = Annotated[str | None, typer.Option(metavar="N|max", help="A multiple of real time. [default: 1]")]
Seed = Annotated[
    int | None, typer.Option(min=0, max=2**63 - 1, help="Chooses the specimen and the noise. [default: 0]")
]
Ideal = Annotated[
    bool, typer.Option("--ideal", help="An average specimen (Z = 1), with no lag and no noise.")
]
LedgerFile = Annotated[
    Path | None,
    typer.Option(
        "--ledger", help="Write the loads that really reached the simulated specimen to this CSV file."
    ),
]
FrameName = Annotated[
    str | None,
    typer.Option(
        "--frame",
        metavar="NAME|FILE",
        help="A hydraulic frame: tuned, soft, sharp, starved, delayed, or a file.",
    ),
]
FaultTexts = Annotated[
    list[str] | None,
    typer.Option(
        "--fault", help="A fault to simulate: NAME[@INDEX|~CHANCE][=SIZE], or a script of them. Repeatable."
    ),
]

_PATIENT_SECONDS = 30.0


def pace_of(speed: str | None) -> float:
    with suppress(ValueError):
        if (pace := math.inf if speed == "max" else float(speed or 1)) >= 0.01:
            return pace
    raise InputError(f"--speed is a multiple of real time from 0.01 up, or max; not {speed!r}")


def refuse_used_ledger(ledger: Path | None) -> None:
    if ledger and ledger.exists() and ledger.stat().st_size:
        raise InputError("exists, and a ledger is never overwritten: name a new one", ledger)


def sim(
    plan: Annotated[Path, typer.Argument(help="A plan file, whose specimen is mounted.")],
    write_station: Annotated[Path, typer.Option(help="Write this station file, once the rig is ready.")],
    ledger: LedgerFile = None,
    emulate: Annotated[
        str, typer.Option(help="The controller: native, pico, nidaq, instron or instron-gpib.")
    ] = "native",
    gauge: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="Add cod, force, crack, potential, optical, temperature or humidity. Repeatable.",
        ),
    ] = None,
    fault: FaultTexts = None,
    speed: Speed = None,
    seed: Seed = None,
    ideal: Ideal = False,
    frame: FrameName = None,
    growth: Annotated[
        float,
        typer.Option(
            min=1e-3, max=1e3, help="The specimen fails this many times faster than its material says."
        ),
    ] = 1.0,
    bandwidth: Annotated[
        float, typer.Option(min=0.1, help="The bandwidth of the servo loop in Hz, with a rigid specimen.")
    ] = 100.0,
    noise: Annotated[
        float, typer.Option(min=0, max=5, help="The noise of the force, in per cent of the plan's range.")
    ] = 0.01,
) -> None:
    """Run a simulated rig in this process, until Ctrl-C."""
    from rig.cli.mounting import build_design, design_of, fittings_of
    from rig.plan.loading import load_plan
    from rig.station.memory import forget_station
    from sim.faults import parse_faults
    from sim.load_frame import LoadFrame
    from sim.process import serve

    pace, faults = pace_of(speed), parse_faults(fault or ())
    if write_station.exists() and "simulated = true" not in write_station.read_text(errors="replace"):
        raise InputError("exists, and is not a simulated station: it will not be overwritten", write_station)
    refuse_used_ledger(ledger)
    write_station.unlink(missing_ok=True)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with compile_notice():
        more = {"growth": growth, "bandwidth": bandwidth, "force_noise": noise / 100}
        programme = load_plan(plan)
        mounted = LoadFrame(build_design(design_of(programme, seed or 0, ideal, frame, **more)))
        say(f"SIMULATED rig for {plan}; its station file is {write_station}. Ctrl-C ends it.")
        fittings = fittings_of(programme, gauge or ())
        serve(mounted, write_station, stop, pace, ledger, faults, emulate, None, fittings, forget_station)


def own_rig() -> None:
    """Serve as the simulated rig of the command that started this process, and end when it does."""
    from rig.cli.mounting import build_design
    from sim.faults import parse_faults
    from sim.load_frame import LoadFrame
    from sim.native_segments import Counter
    from sim.process import Fittings, serve

    order, stop = json.loads(sys.stdin.readline()), parent_gone()
    frame, counter = LoadFrame(build_design(order["design"])), None
    if order["record"]:
        from rig.cli.rebuilding import rebuild

        counter = Counter(*rebuild(frame, Path(order["record"])))
    ledger = Path(order["ledger"]) if order["ledger"] else None
    pace, faults = pace_of(order["speed"]), parse_faults(order["faults"])
    # At full speed the clock waits for the host, so a laptop's stall need not leave a demo waiting for a person.
    fittings = Fittings(watchdog=_PATIENT_SECONDS if pace == math.inf and not faults else None)
    serve(frame, Path(order["station"]), stop, pace, ledger, faults, counter=counter, fittings=fittings)


class OwnRig:
    """Starts at once, so that it loads while the plan is checked."""

    def __init__(self, folder: Path, order: dict[str, Any]) -> None:
        self._station = folder / "simulated-station.toml"
        self._log = folder / "sim.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                rig_command("own-rig"), stdin=subprocess.PIPE, stdout=log, stderr=log, **apart()
            )
        assert self.process.stdin
        self.process.stdin.write(json.dumps(order | {"station": str(self._station)}).encode() + b"\n")
        self.process.stdin.flush()

    def station(self) -> Path:
        """Wait until it listens."""
        started, said = time.monotonic(), False
        while not self._station.exists():
            if self.process.poll() is not None:
                raise InputError(
                    f"the simulated rig did not start: {self._log.read_text(errors='replace').strip()}"
                )
            if not said and time.monotonic() - started > 3:
                say("Starting the simulated rig. The first time, it compiles its numerical loops.")
                said = True
            time.sleep(0.01)
        return self._station


@contextmanager
def starting_own_rig(
    design: dict[str, Any],
    speed: str | None,
    ledger: Path | None,
    faults: list[str],
    record: Path | None = None,
) -> Iterator[OwnRig]:
    """With a `record`, the specimen is rebuilt from the loads in it."""
    pace_of(speed)
    refuse_used_ledger(ledger)
    order: dict[str, Any] = {"design": design, "speed": speed, "faults": faults}
    order |= {"ledger": ledger and str(ledger), "record": record and str(record)}
    with tempfile.TemporaryDirectory(prefix="fatigue-rig-") as folder:
        rig = OwnRig(Path(folder), order)
        try:
            yield rig
        finally:
            rig.process.kill()
            rig.process.communicate()
