"""One seed's whole test: a plan, a station, faults, and an operator who sees it through as the manual says."""

import os
import random as random_module
import secrets
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from campaign.judge import Claims, force_trip_was_due, judge
from campaign.lab import TURN, Lab
from campaign.plans import Author
from campaign.virtual_time import Killed, Process, StuckError, World
from drivers.errors import InstrumentError
from rig.plan.amending import check_amendment
from rig.plan.cursor import Cursor
from rig.plan.loading import load_plan
from rig.record.reader import Record
from rig.record.writer import Writer
from rig.results.audit.verdict import verify
from rig.run.ports import DiskError
from rig.service.session import Session
from rig.station.model import load_station
from sim.frames.hydraulic import Hydraulics
from sim.sensors import ClipGauge
from spectra.errors import InputError

_FAULTS = {
    "native": ["lose~0.03", "late~0.02", "double~0.03", "damage~0.03", "split~0.03", "disconnect@{}=0.5",
               "disconnect@{}=5", "reboot@{}", "pressure@{}", "emergency-stop@{}", "fracture@{}"],
    "nidaq": ["underflow@{}", "input-stall@{}", "reboot@{}", "pressure@{}", "fracture@{}"],
    "instron": ["disconnect@{}=0.5", "disconnect@{}=5", "pressure@{}"],
}  # fmt: skip
_GAUGE_FAULTS = [
    "gauge-slip@{}=1.2",
    "gauge-slip@{}=1.1",
    "gauge-slip@{}=0.8",
    "gauge-freeze@{}",
    "gauge-off@{}",
    "gauge-spike@{}",
]
_HABITS = [
    "hold",
    "hold",
    "retune",
    "stop",
    "stop",
    "interrupt",
    "interrupt",
    "frequency",
    "mistype",
    "amend",
    "copy_record",
    "note",
]
_MISHAPS = [
    "kill",
    "kill",
    "kill_at_commit",
    "kill_at_commit",
    "freeze",
    "full_disk",
    "slow_disk",
    "delete",
    "gremlin",
]
_MOST_SETBACKS, _LONGEST = 12, 1500.0
_MODEL = {"end": "unknown", "cycles": 0, "seconds": 0.0}


class Result(NamedTuple):
    seed: int
    faults: list[str]
    about: str
    tally: Counter


class Story:
    def __init__(self, seed, folder):
        self._seed, self._folder, self.world = seed, folder, World()
        self._random = random = random_module.Random(seed)
        self.route = random.choice(["native"] * 10 + ["nidaq"] * 4 + ["instron"])
        self.hydraulics = self._frame() if self.route != "instron" and random.random() < 0.25 else None
        self._pace = (
            random.choice([1.0, 1.0, float("inf")]) if self.route == "native" and not self.hydraulics else 1.0
        )
        top = 4 if self.route == "instron" else random.choice([10, 20, 30])
        size = 12 if self.route == "instron" else 40 if self._pace == 1 else 120
        self.plan = Author(random, self.route != "instron", top, size).plan(
            1 if self.route == "instron" else 3, bool(self.hydraulics)
        )
        self._bandwidth = random.choice([40, 100, 200])
        if (
            self.route != "instron"
            and not self.hydraulics
            and random.random() < 0.1
            and "auto" not in self.plan.text
        ):
            self.plan.control["compensation"], self._bandwidth = False, 400
        mood = random.choice(["calm", "busy", "busy", "unlucky", "unlucky", "unlucky"])
        self.acts = (
            random.choices(_HABITS, k=random.randint(1, 3)) if mood == "busy" or random.random() < 0.4 else []
        )
        self.acts, self.faults = [] if mood == "calm" else self.acts, []
        for _ in range(random.randint(1, 2) if mood == "unlucky" else 0):
            self._add_fault(size)
        if self.acts and self.plan.source == "optical":
            self.acts.append("mistype")
        random.shuffle(self.acts)
        self._unlucky, self._gap = mood == "unlucky", size
        self.about = (
            f"{self.route} x{self._pace:g}, {self.plan.kind}, {self.hydraulics}, {self.acts}, {self.faults}"
        )
        self.claims, self.wrong, self.tally = Claims(blind=self.route == "instron"), [], Counter()
        # Nothing compensates a history at its own times, and `rig check` only warns of that.
        self.claims.loose = 0.03 if self.hydraulics and "timing" in self.plan.text else 0.0
        self.claims.rebounds = (
            bool(self.hydraulics) and self.route == "nidaq" and "reboot" in str(self.faults)
        )
        self._record, self._copy, self._budget = (
            folder / "test.db",
            None,
            float(self.plan.control["error_budget"][0]),
        )
        self._amendment, self._commits_left, self._disk = None, None, {"full": 0.0, "slow": 0.0}

    def _frame(self):
        random = self._random
        changes = {"crossover": random.uniform(15, 42), "signal_delay": random.choice([0, 0, 0.003, 0.008])}
        changes |= (
            {"stiffness": 20.0, "valve_flow": 9.5}
            if random.random() < 0.25
            else {"valve_delay": random.uniform(0.0004, 0.0012)}
        )
        return (
            Hydraulics()
            .model_copy(update={key: round(value, 4) for key, value in changes.items()})
            .model_dump(exclude_defaults=True)
        )

    def _add_fault(self, size):
        random, choice = self._random, self._random.random()
        if "until = { crack" in self.plan.text and random.random() < 0.5:
            self.faults.append(f"gauge-slip@{random.randint(size // 2, size)}=1.2")
        elif choice < 0.45:
            self.acts.append(
                random.choice(_MISHAPS + ["kill_bridge", "stall_bridge"] * 2 * (self.route == "nidaq"))
            )
        elif choice < 0.65 and self.route == "nidaq" and self.plan.kind not in ("displacement", "strain"):
            self.faults.append(f"force-scale@{random.randint(1, size)}={random.choice([0.9, 0.95])}")
        elif choice < 0.8 and self.plan.source == "cod":
            self.faults.append(random.choice(_GAUGE_FAULTS).format(random.randint(size // 2, 2 * size)))
        elif choice < 0.55 and self.plan.kind == "strain" and self.route != "instron":
            self.faults.append(
                random.choice(["extensometer-slip@{}=0.004", "extensometer-off@{}"]).format(
                    random.randint(1, size)
                )
            )
        else:
            self.faults.append(random.choice(_FAULTS[self.route]).format(random.randint(1, 2 * size)))

    # The whole of it

    def tell(self):
        for name, text in (self.plan.files | {"plan.toml": self.plan.text}).items():
            (self._folder / name).write_text(text)
        self._programme = load_plan(self._folder / "plan.toml")
        arguments = (self._seed, self.route, self._pace, self.faults, self.hydraulics)
        self.lab = Lab(
            self.world,
            self._folder,
            self._programme,
            *arguments,
            growth=self.plan.growth,
            bandwidth=self._bandwidth,
        )
        # The guard against a slipped extensometer has to know the signals' delay.
        if self.hydraulics and (self._random.random() < 0.5 or self.plan.kind == "strain"):
            self.lab.commission()
        if self.route == "nidaq":
            self.lab.daq.latency = self._random.choice([0, 0.003, 0.02])
        self._station = load_station(self.lab.station)
        with closing(self.world):
            self.world.run(self._operate)
        if self._record.exists():
            self._conclude()
        elif not self.tally["refused before arming"]:
            self.wrong.append("the record is gone, so nothing was judged")

    def _operate(self):
        self._me = Process(self.world)
        self._setbacks = 0
        self._choose_moment(0)
        try:
            refusal = self._command(self._run)
            if refusal and not self._record.exists():
                self.tally["refused before arming"] += 1
                if not (self.hydraulics and "can run this step at" in refusal):
                    self.wrong.append(f"a needless refusal: {refusal}")
            while self._record.exists() and not self._is_over() and self._setback():
                self._between_processes()
                if refusal := self._command(self._resume):
                    self.claims.notes.append(refusal)
            if self._record.exists():
                self._unload()
            self._me.sleep(1)
        finally:
            self.lab.close()

    def _is_over(self):
        summary = Record(self._record).summary()
        return (summary["state"] == "finished" and summary.get("sealed")) or summary.get(
            "outcome"
        ) == "failed"

    def _setback(self):
        """Whether the operator tries again."""
        self._setbacks += 1
        return self._setbacks <= _MOST_SETBACKS

    def _conclude(self):
        record, claims = Record(self._record), self.claims
        summary, verdict = record.summary(), verify(self._record)
        claims.finished, claims.broke = summary["state"] == "finished", self.lab.frame.specimen.broken
        claims.uncertain, claims.surplus, claims.verdict = (
            verdict.uncertain,
            summary.get("surplus_cycles", 0),
            verdict.verdict,
        )
        claims.uncertain_large += sum(event["data"]["large"] for event in record.events("uncertain"))
        claims.uncertain_large += bool(summary.get("uncertain"))
        slipped = any(fault.startswith("extensometer") for fault in self.faults)
        if not (slipped and verdict.verdict != "proved"):  # no controller can keep a slip from the specimen
            self.wrong += judge(self._folder, self._budget, claims)
        states = record.events("state")
        trips = [event["message"] for event in states if event["data"]["state"] == "tripped"]
        holds = [
            e["message"] for e in states if e["data"]["state"] == "held" and not e["data"]["for_operator"]
        ]
        self.tally.update(
            [self.route, self.plan.kind, verdict.verdict, "finished" if claims.finished else "not finished"]
        )
        self.tally.update(["hydraulic"] * bool(self.hydraulics) + ["tripped"] * bool(trips))
        may_fall_short = claims.loose or (self.plan.kind == "strain" and "timing" in self.plan.text)
        if self._unlucky or (may_fall_short and verdict.verdict == "failed"):
            return
        at_limit = trips and all("beyond limits.force" in trip for trip in trips)
        if claims.loose and at_limit and force_trip_was_due(self._folder):
            return
        wanted = ("unproved",) if claims.blind else ("proved",)
        wanted += ("proved", "unproved") if claims.blind or claims.uncertain else ()
        if trips or not claims.finished or (holds and not claims.breaks):
            self.wrong.append(
                f"a needless trip, hold or refusal: {[*trips, *holds, *claims.notes, summary['reason']]}"
            )
        elif verdict.verdict not in wanted:
            self.wrong.append(f"a test without faults is {verdict.verdict}: {verdict.faults + verdict.gaps}")

    # Commands. Each is a process of its own.

    def _command(self, work, attend=True):
        """Returns why it was refused, if it was."""
        self._host, self._session, refusal = Process(self.world), None, []

        def process():
            try:
                with ExitStack() as stack:
                    work(stack)
            except (InputError, InstrumentError) as error:
                refusal.append(str(error))

        ended = self._host.start(process, "host")
        while not ended.done():
            if self.world.now > _LONGEST:
                raise StuckError(
                    f"the test does not end: {self._session and self._session.board.snapshot['reason']}"
                )
            self._me.until(lambda: ended.done() or (attend and self._needs_me()), 2.0)
            if attend and not ended.done() and self._session:
                self._attend()
        return refusal[0] if refusal else None

    def _open(self, stack, programme):
        return stack.enter_context(
            Session(programme, self._station, connect=partial(self.lab.connect, self._host))
        )

    def _run(self, stack, record=None):
        session = self._open(stack, self._programme)
        if refusal := session.unfinished():
            raise InputError(refusal)
        session.create(record or self._record, {"model": _MODEL}, attended=True)
        self._go(session, "continue", acknowledge=True)

    def _resume(self, stack, record=None, command="continue"):
        writer = stack.enter_context(closing(Writer(record or self._record)))
        programme, amended = writer.record.programme, command == "continue" and not record and self._amendment
        if amended:
            self._amendment, file = None, self._folder / "amended.toml"
            file.write_text(amended)
            cursors = [
                Cursor.restore(writer.checkpoint().engine["cursor"]),
                *(block.cursor for block in writer.blocks()),
            ]
            check_amendment(programme, programme := load_plan(file), cursors[-1])
        session = self._open(stack, programme)
        session.reopen(writer, attended=command == "continue")
        if command == "stop" or session.loop.run_state.state == "finished":
            self._go(session, "stop")
            return
        if amended:
            session.loop.amend("", _MODEL)
            (self._folder / "plan.toml").write_text(amended)
        self.claims.breaks += 1
        self._go(session, "continue", acknowledge=True, uncertain=self._random.choice(["apply", "skip"]))

    def _go(self, session, command, **answers):
        session.writer.commit = partial(self._commit, session.writer.commit, self._host)
        try:
            session.loop.order(command, "campaign", "{}", **answers)
        except InputError:
            session.close_record()
            raise
        self._session = session
        session.loop.run()
        self._last = session.close_record()

    def _commit(self, commit, host, *arguments):
        host.check_alive()
        if self.world.now < self._disk["full"]:
            raise DiskError("the record cannot be written: the disk is full")
        if self._disk["slow"]:
            stall, self._disk["slow"] = self._disk["slow"], 0.0
            host.sleep(stall)
        if self._commits_left is not None:
            self._commits_left -= 1
        if self._commits_left != 0 or self._random.random() < 0.5:
            commit(*arguments)
        if self._commits_left == 0:
            self._commits_left, host.dead = None, True
            raise Killed

    def _unload(self):
        self._mend()
        self._last = None
        refusal = self._command(partial(self._resume, command="stop"), attend=False)
        said_done = not refusal and self._last and self._last["unloaded"] and self._last["link"] == "up"
        self._me.sleep(0.5)
        frame = self.lab.frame
        left = np.abs(frame.force) / (self._programme.force_high - self._programme.force_low)
        if said_done and (left > 0.03).any():
            self.wrong.append(f"`rig unload` said that it was done, and {frame.force} kN is on")
        elif not said_done and not self._unlucky:
            self.wrong.append(f"`rig unload` failed: {refusal or self._last['force_kN']}")

    def _between_processes(self):
        random, progress = self._random, Record(self._record).summary()["points"]
        self._me.sleep(random.choice([0.1, 1, 4, 12]))
        self._mend()
        if progress and random.random() < 0.25:
            self.tally["repeated runs"] += 1
            again = self._folder / f"again{self._setbacks}.db"
            if (
                "unfinished test" not in (self._command(partial(self._run, record=again), attend=False) or "")
                and again.exists()
            ):
                self.wrong.append("`rig run` started again on a specimen with an unfinished test")
        if random.random() < (0.3 if Record(self._record).summary().get("unloaded") else 0.7):
            self._unload()
        if self._copy and progress > self._copy[1]:
            self.tally["old copies"] += 1
            (copy, _), self._copy, self._last = self._copy, None, None
            self._command(partial(self._resume, record=copy), attend=False)
            if self._last:
                self.wrong.append("an old copy of the record was resumed")
        elif self._copy == ():
            self._copy = shutil.copy(self._record, self._folder / "copy.db"), progress
            self.acts.insert(0, "stop")

    # The operator at the dashboard

    def _needs_me(self):
        now = self._session and self._session.board.snapshot
        if not now or now["going"]:
            return False
        return now["state"] in ("held", "tripped") or (now["state"] == "running" and self._is_due(now))

    def _choose_moment(self, points):
        """Slow steps have few points, so half of the acts wait for one of those, if the plan has any."""
        self._due = points + self._random.randint(0, self._gap)
        self._in_slow_step = '"ramp"' in self.plan.text and self._random.random() < 0.5

    def _is_due(self, now):
        if self.acts and self._in_slow_step:
            return any(step["type"] == "dwell" for step in now["steps"])
        return self.acts and now["points"] >= self._due

    def _ask(self, command, **arguments):
        """Why it was refused, if it was."""
        answer = self._session.board.commands.submit(command, "campaign", **arguments)
        self._me.until(lambda: answer.done() or self._host.dead, 30)
        return "no answer" if answer.cancel() or not answer.done() else answer.result()

    def _attend(self):
        now, random = self._session.board.snapshot, self._random
        if now["going"]:
            return
        if now["state"] in ("held", "tripped"):
            self._me.sleep(random.choice([0.2, 1.5, 4]))
            self._mend()
            if self._retuning:
                self._retune()
            if (
                now["outcome"] == "failed"
                or now["guard"] == "crack_change"
                or not (now["at_pause"] or self._setback())
            ):
                self._ask("stop")
                self._setbacks = _MOST_SETBACKS
            elif now["at_pause"] and self.acts[:1] == ["amend"]:
                self._amend()
            else:
                self.claims.breaks += not now["at_pause"]
                self._ask("continue", acknowledge=True, uncertain=random.choice(["apply", "skip"]))
            self._me.sleep(0.05)
        elif now["state"] == "running" and self._is_due(now):
            self._me.sleep(random.uniform(0, 0.5 if self._pace == 1 else 0.002))
            self._choose_moment(now["points"] + 1)
            getattr(self, f"_{self.acts.pop(0)}")()
        elif now["state"] == "running" and self.plan.source == "optical":
            self._ask("reading", lengths=[self.lab.frame.specimen.crack + random.gauss(0, 0.01)])

    def _mend(self):
        sensors = self.lab.frame.sensors
        sensors.clip_gauge, sensors.monitor_gain, sensors.slip = ClipGauge(), 1.0, 0.0

    _retuning = False

    def _hold(self):
        self._ask("hold")

    def _retune(self):
        """Only while the test is held."""
        frame, self._retuning = self.lab.frame, not self._retuning
        if self._retuning:
            self._ask("hold")
        elif self.plan.control.get("compensation", True) and self.route != "instron":
            frame.tuning = (
                self._random.uniform(20, 42) if self.hydraulics else self._random.choice([60, 200, 400])
            )

    def _stop(self):
        self._ask("stop")

    def _interrupt(self):
        self._session.board.commands.interrupted = True

    def _frequency(self):
        hertz = (
            self._session.board.snapshot["steps"][-1:]
            and self._session.board.snapshot["steps"][-1]["frequency_hz"]
        )
        if hertz:
            typo = (
                self.plan.control.get("compensation", True)
                and self.route != "instron"
                and self._random.random() < 0.5
            )
            self.claims.breaks += 1
            self._ask("frequency", hertz=hertz * (10 if typo else 0.7))

    def _mistype(self):
        if self.plan.source == "optical" and not self._ask(
            "reading", lengths=[self.lab.frame.specimen.crack - 10]
        ):
            self.claims.notes.append("a mistyped reading was taken")

    def _note(self):
        if not self._ask("note", text="a note") and not Record(self._record).events("note"):
            self.wrong.append("a note was taken, and is not on disk")

    def _amend(self):
        plan, self.acts = self.plan, [act for act in self.acts if act != "amend"]
        plan.control["ramp_time"] = self._random.choice(["0.4 s", "2.5 s"])
        plan.steps.append(plan.extra_step)
        self._amendment = plan.text
        self._ask("stop")

    def _copy_record(self):
        self._copy = ()
        self._ask("stop")

    def _kill(self):
        self._host.dead = True

    def _kill_at_commit(self):
        self._commits_left = self._random.randint(1, 6)
        if self._random.random() < 0.3:
            self._ask(self._random.choice(["hold", "stop"]))

    def _freeze(self):
        self._host.frozen_until = self.world.now + self._random.choice([1, 3, 8])

    def _full_disk(self):
        self._disk["full"] = self.world.now + self._random.choice([1, 5])
        self._note()

    def _slow_disk(self):
        self._disk["slow"] = self._random.choice([1.0, 1.8, 4.0])

    def _delete(self):
        """Only a process that lives on can put the record back."""
        if self._host.dead or self._commits_left or self._session.board.snapshot["sealed"]:
            return
        self._record.unlink()
        self._me.until(self._record.exists, 10)

    def _kill_bridge(self):
        self.lab.kill_bridge()

    def _stall_bridge(self):
        self.lab.bridge.frozen_until = self.world.now + self._random.choice([0.5, 1, 3])

    def _gremlin(self):
        """A fault of the engine's own, which only the load check stands against."""
        engine, top = self._session.loop.engine, self._programme.high.astype(np.float32)
        honest, by_move = engine.next_block, self._random.random() < 0.4

        def next_block(*arguments):
            if block := honest(*arguments):
                del engine.next_block
                block.rows["target"][0] = block.rows["command"][0] = top
            return block

        def way_back(_):
            del engine.way_back
            return tuple(top.tolist())

        if by_move:
            engine.way_back = way_back
            self._ask("hold")
        elif "toughness" not in self.plan.text:
            engine.next_block = next_block


@contextmanager
def own_computer(seed, keep):
    """A state folder of its own, and no randomness but the seed's. Memory stands in for the disk, if it can."""
    with (
        tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as name,
        mock.patch.dict(os.environ, XDG_STATE_HOME=name),
        mock.patch("sim.native_samples.LEAD_SECONDS", TURN),
        mock.patch.object(secrets, "randbits", random_module.Random(seed).getrandbits),
    ):
        try:
            yield Path(name)
        finally:
            if keep:
                shutil.copytree(name, keep, dirs_exist_ok=True)


def play(seed, keep=None):
    """`keep` is a folder for the seed's files."""
    with own_computer(seed, keep) as folder:
        story = Story(seed, folder)
        try:
            story.tell()
        except Exception as error:
            if keep:
                raise
            story.wrong.append(f"{type(error).__name__}: {error}")
    return Result(seed, story.wrong, story.about, story.tally)
