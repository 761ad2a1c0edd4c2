"""Kills the real process again and again, resumes it, and holds the record against the simulator's ledger."""

import argparse
import collections
import csv
import random
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from bench import CT_PLAN, simulator

from rig.cli.children import rig_command
from rig.engine.dry_run import planned_points
from rig.plan.loading import load_plan
from rig.plan.points import Mark
from rig.record.reader import Record
from rig.results.audit.verdict import verify
from rig.service import client
from spectra.errors import InputError

KILLS_A_SPECIMEN, SPEED, LIMITS = 50, 50, (-0.2, 5.0)
WIRE_FAULTS = [
    "lose~0.004",
    "late~0.002",
    "split~0.01",
    "double~0.01",
    "damage~0.004",
    "disconnect~0.001=0.1",
]
STEPS = """
[[step]]
type = "repeat"
times = {times}

[[step.step]]
type = "spectrum"
file = "sequence.txt"
scale = "2 kN"
offset = "0.2 kN"
frequency = "10 Hz"

[[step.step]]
type = "overload"
peak = "4 kN"
"""


class Specimen:
    """One test, from its first start to its end, with `kills` on the way."""

    def __init__(
        self, folder: Path, seed: int, kills: int, reboots: bool, tally: collections.Counter
    ) -> None:
        self.random, self.kills, self.tally = random.Random(seed), kills, tally
        self.plan, self.station, self.record, self.ledger = (
            folder / name for name in ("plan.toml", "station.toml", "test.db", "ledger.csv")
        )
        (folder / "sequence.txt").write_text("".join(f"{self.random.random():.4f}\n" for _ in range(600)))
        self.plan.write_text(CT_PLAN + STEPS.format(times=2 * kills + 3))
        self.planned = np.concatenate(list(planned_points(load_plan(self.plan))))
        self.overloads = np.flatnonzero(self.planned["marks"] & Mark.LARGE)
        faults = list(WIRE_FAULTS)
        if reboots:  # at random, and on either side of an overload
            near = self.random.sample(list(self.overloads[: kills // 2 + 2]), kills // 10 + 1)
            faults += ["reboot~0.001", *(f"reboot@{at + self.random.randint(-1, 2)}" for at in near)]
        self.options = ["--ledger", self.ledger, "--speed", SPEED, "--seed", seed]
        self.options += [part for fault in faults for part in ("--fault", fault)]
        self.startup = 1.0

    def run(self) -> None:
        with simulator(self.plan, self.station, *self.options):
            self.station.write_text(self.station.read_text() + 'watchdog = "1 s"\n')
            kills = 0
            while kills < self.kills and self._state() != "finished":
                kills += self._run_until_killed(near_overload=self.tally["kills"] % 10 == 0)
                # Some resumes are to come after the watchdog has parked, however fast the computer is.
                if self.random.random() < 0.3:
                    time.sleep(1)
            while self._state() != "finished":
                self._run_to_the_end()

    def _start(self) -> subprocess.Popen:
        start = (
            ["resume", self.record] if self.record.exists() else ["run", self.plan, "--record", self.record]
        )
        doubt = client.status(self.record).get("uncertain") if self.record.exists() else None
        if doubt and doubt["large"]:  # as an operator who has looked at the controller's own chart
            start += ["--uncertain", "skip" if self._applied() > doubt["first"] else "apply"]
        command = rig_command(*start, "--station", self.station, "--headless", "--yes")
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def _run_until_killed(self, near_overload: bool) -> bool:
        process, started = self._start(), time.monotonic()
        if not near_overload and self.random.random() < 0.3:  # while it starts, surveys, checks or arms
            time.sleep(self.startup * self.random.uniform(0.7, 1.1))
        else:
            while process.poll() is None and self._state(live=True) not in ("running", "held"):
                time.sleep(0.01)
            self.startup = min(time.monotonic() - started, 3)
            if near_overload:
                self._wait_for_overload(process)
            time.sleep(self.random.uniform(0, 0.004 if near_overload else 0.15))
        killed = process.poll() is None
        process.kill()
        self._ended(process)
        self.tally["kills"] += killed
        self.tally["near an overload"] += killed and np.abs(self.overloads - self._applied()).min() <= 4
        return killed

    def _wait_for_overload(self, process: subprocess.Popen) -> None:
        """The fence makes the rig wait on both sides of an overload, which is where the kill should fall."""
        coming = self.overloads[self.overloads > self._applied()]
        goal, turns = (coming[0] if len(coming) else 0) + self.random.choice([-2, 0, 0, 1, 2]), 0
        while process.poll() is None and self._applied() < goal:
            time.sleep(0.0005)
            if (turns := turns + 1) % 200 == 0:
                self._continue_if_held(process)

    def _run_to_the_end(self) -> None:
        process = self._start()
        while process.poll() is None:
            time.sleep(0.05)
            self._continue_if_held(process)
        self._ended(process)

    def _continue_if_held(self, process: subprocess.Popen) -> None:
        try:
            now = client.ask(self.record, "status")
            if now["state"] == "held" and not now["going"]:
                client.ask(
                    self.record, "stop" if now["uncertain"] and now["uncertain"]["large"] else "continue"
                )
        except InputError:
            return

    def _ended(self, process: subprocess.Popen) -> None:
        said = process.communicate()[1]
        # A link fault before arming is a refusal too, and so is an overload that waits for a decision.
        refused = process.returncode == 2 and "--uncertain" not in said and "socket://" not in said
        if "Traceback" in said or refused or self._state() == "tripped":
            raise AssertionError(f"{self._state()}: {said}")

    def _state(self, live: bool = False) -> str | None:
        try:
            now = client.ask(self.record, "status") if live else client.status(self.record)
        except InputError:
            return None
        return None if live and now["going"] else now["state"]

    def _applied(self) -> int:
        """The index after the last one in the ledger."""
        with self.ledger.open("rb") as file:
            file.seek(max(self.ledger.stat().st_size - 8192, 0))
            indices = [line.partition(b",")[0] for line in file.read().split(b"\n")[1:-1]]
        return next((int(index) + 1 for index in reversed(indices) if index), 0)

    def check(self) -> None:
        with self.ledger.open() as file:
            ledger = list(csv.DictReader(file))
        forces = np.array([float(row["force_kN"]) for row in ledger])
        index = np.array([int(row["index"] or -1) for row in ledger])
        applied, truth = index[index >= 0], forces[index >= 0]
        record, verdict = Record(self.record), verify(self.record)
        rows = np.concatenate([piece.rows for piece in record.points()])
        uncertain = rows["marks"] & Mark.UNCERTAIN != 0
        missing = np.setdiff1d(np.arange(len(self.planned)), applied)
        decided = {event["data"]["first"] for event in record.events("uncertain") if event["data"]["large"]}
        certain = ~uncertain[applied]

        assert (np.diff(applied) > 0).all(), "a point was repeated, or came out of order"
        assert uncertain[missing].all(), "a point is missing, and the record does not call it uncertain"
        assert set(self.overloads[uncertain[self.overloads]]) <= decided, "an overload was left to chance"
        assert np.array_equal(rows["target"], self.planned["target"]), (
            "the record's targets are not the plan's"
        )
        assert np.abs(rows["achieved"][applied, 0] - truth)[certain].max() < 2e-5, "record and ledger differ"
        assert LIMITS[0] <= forces.min() and forces.max() <= LIMITS[1], "a force was beyond the limits"
        assert forces[index < 0].max(initial=0) <= 2.2, "a move between points was an overload"
        assert verdict.ok and not verdict.missing and not verdict.repeated, verdict.faults
        self.tally.update(
            {
                "specimens": 1,
                "points": len(self.planned),
                "overloads": len(self.overloads),
                "missing": len(missing),
                "uncertain": int(uncertain.sum()),
                "decisions on an overload": len(decided),
                "restarts": sum("restarted" in event["message"] for event in record.events("controller")),
                "watchdog parks": sum(
                    "watchdog" in event["message"] for event in record.events("controller")
                ),
            }
        )


def campaign(kills: int, reboots: bool, seed: int) -> collections.Counter:
    tally: collections.Counter = collections.Counter()
    while tally["kills"] < kills:
        with tempfile.TemporaryDirectory() as folder:
            share = min(KILLS_A_SPECIMEN, kills - tally["kills"])
            specimen = Specimen(Path(folder), seed * 1000 + tally["specimens"], share, reboots, tally)
            specimen.run()
            specimen.check()
        assert reboots or not tally["uncertain"], (
            "points are uncertain although the controller kept its count"
        )
        print("SIMULATED ", ", ".join(f"{count:,} {name}" for name, count in tally.items()), flush=True)
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--reboots", action="store_true", help="restart the controller too")
    parser.add_argument("--seed", type=int, default=1)
    campaign(**vars(parser.parse_args()))
    print("no point repeated, none missing unless the record calls it uncertain, no force beyond the limits")
