"""Plans for tests, and a lab in one process: the simulated rig on a thread, reached over its real socket."""

import csv
import json
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress

import numpy as np

from rig.cli.mounting import build_design, design_of
from rig.engine.dry_run import dry_run
from rig.plan.loading import load_plan
from rig.record.reader import Record
from rig.record.writer import Writer
from rig.results.forecast import model_fact
from rig.service import client
from rig.service.hosting import host
from rig.service.session import Session
from rig.station.model import load_station
from sim.faults import parse_faults
from sim.load_frame import LoadFrame
from sim.process import serve
from spectra.errors import InputError

CT = """id = "CT-01"
type = "C(T)"
width = "50.8 mm"
thickness = "10.16 mm"
crack = "20 mm"
material = "2124-T851"
"""
MT = """id = "MT-01"
type = "M(T)"
width = "80.92 mm"
thickness = "10.16 mm"
crack = "12 mm"
material = "2124-T851"
guides = true
"""
PLAIN = """id = "P-01"
type = "plain"
width = "10 mm"
thickness = "2 mm"
material = "6061-T6"
"""


def step(type, table="step", **keys):
    """Text values are quoted, and a dict is an inline table."""

    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{key} = {value(v)}" for key, v in item.items()) + " }"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(item, ensure_ascii=False) if isinstance(item, str) else str(item).lower()

    lines = [f"{key} = {value(item)}" for key, item in {"type": type, **keys}.items()]
    return "\n".join([f"[[{table}]]", *lines, ""])


def cycles(count=None, peak="2 kN", valley="0 kN", frequency="10 Hz", table="step", **until):
    until = {"cycles": count, **until} if count else until
    return step("cycle", table, peak=peak, valley=valley, frequency=frequency, until=until)


def plan(*steps, specimen=CT, force=("-0.2 kN", "5 kN"), limits="", more=""):
    head = f'name = "A test"\n[specimen]\n{specimen}\n[limits]\nforce = ["{force[0]}", "{force[1]}"]\n'
    return "\n".join([head + limits, more, *steps])


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


class Ledger:
    def __init__(self, path):
        with path.open() as file:
            heading, *rows = csv.reader(file)
        table = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(
            len(rows), len(heading)
        )
        planned = np.isfinite(table[:, 0])
        self.every_force = table[:, 1]
        self.index = table[planned, 0].astype(int)
        self.force, self.crack = table[planned, 1], table[planned, 2]
        self.others = table[planned, 3 : heading.index("displacement_mm")]
        self.columns = dict(zip(heading, table.T, strict=True))
        self.moves = table[~planned, 1]

    def once_each(self, count):
        return np.array_equal(self.index, np.arange(count))


class Lab:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self._stack = folder, ExitStack()
        self.plan, self.station = folder / "plan.toml", folder / "station.toml"
        self.path, self.ledger_path = folder / "test.db", folder / "ledger.csv"
        self._threads = self._stack.enter_context(ThreadPoolExecutor(8))
        self.session = None

    def mount(
        self, text, speed=math.inf, faults=(), seed=0, ideal=False, station="", emulate="native", **design
    ):
        """Write the plan, and start a rig for it. `station` is added to the end of the station file."""
        self.plan.write_text(text, encoding="utf-8")
        self.frame = LoadFrame(build_design(design_of(load_plan(self.plan), seed, ideal, **design)))
        self.station.unlink(missing_ok=True)
        self.power = threading.Event()
        self._stack.callback(self.power.set)
        arguments = (
            self.frame,
            self.station,
            self.power,
            speed,
            self.ledger_path,
            parse_faults(faults),
            emulate,
        )
        self.rig = self._threads.submit(serve, *arguments)
        wait_until(lambda: self.station.exists() or (self.rig.done() and self.rig.result()), 120)
        # Unless the watchdog is the point, a stall of a busy computer must not leave the test waiting for a person.
        patience = "" if "watchdog" in station else 'watchdog = "30 s"\n'
        self.station.write_text(self.station.read_text() + patience + station)
        return self

    def run(self, attended=False):
        programme = load_plan(self.plan)
        with Session(programme, load_station(self.station)) as session:
            session.create(
                self.path, {"model": model_fact(programme, dry_run(programme, most=2_000_000))}, attended
            )
            return self._go(session)

    def resume(self, attended=False, amend=False, path=None, **answers):
        """With `amend`, by the plan file as it is now."""
        with closing(Writer(path or self.path)) as writer:
            programme = load_plan(self.plan) if amend else writer.record.programme
            with Session(programme, load_station(self.station)) as session:
                session.reopen(writer, attended)
                if amend:
                    session.loop.amend("", model_fact(programme, dry_run(programme, most=2_000_000)))
                return self._go(session, **answers)

    def start(self, how=None, **options):
        """Run on a thread, and return the future of the last snapshot once the service answers."""
        running = self._threads.submit(how or self.run, **options)
        self._stack.callback(
            lambda: self.session and setattr(self.session.board.commands, "interrupted", True)
        )
        wait_until(lambda: running.done() or (self.path.exists() and self.status()["live"]))
        return running

    def ask(self, command, **arguments):
        return client.ask(self.path, command, "test", **arguments)

    def status(self):
        return client.status(self.path)

    def wait_for(self, state=None, points=0):
        def reached():
            now = self.status()
            return state in (None, now["state"]) and now["points"] >= points and not now.get("going") and now

        return wait_until(reached)

    def see_through(self, running):
        """Continue a held test to its end. Under a short watchdog, a busy computer may hold it again."""
        while not wait([running], 0.1).done:
            with suppress(InputError):
                if self.status()["state"] == "held":
                    self.ask("continue")
        return running.result()

    @property
    def record(self):
        return Record(self.path)

    @property
    def ledger(self):
        return Ledger(self.ledger_path)

    def points(self):
        return np.concatenate([piece.rows for piece in self.record.points()])

    def messages(self, *kinds):
        return [event["message"] for event in self.record.events(*kinds)]

    def close(self):
        self._stack.close()
        if hasattr(self, "rig"):
            self.rig.result()

    def _go(self, session, **answers):
        self.session = session
        try:
            session.loop.order("continue", "test", "{}", **answers)
            session.loop.entries.events.pop()  # tests count the commands that they give themselves
        except Exception:
            session.close_record()
            raise
        return host(session)
