"""One written-out test on the campaign's virtual time, on any route. Time passes only while the test waits."""

from contextlib import ExitStack, closing
from functools import partial

import numpy as np

from campaign.lab import Lab
from campaign.story import own_computer
from campaign.virtual_time import Process, World
from rig.plan.loading import load_plan
from rig.record.reader import Record
from rig.record.writer import Writer
from rig.results.audit.verdict import verify
from rig.service.session import Session
from rig.station.model import load_station
from rigs import Ledger
from sim.frames.hydraulic import FRAMES
from spectra.errors import InputError

_MODEL = {"end": "unknown", "cycles": 0, "seconds": 0.0}


class Scene(ExitStack):
    """`run`, `resume` and `unload` start a process as those commands do, and return once it has had its yes."""

    def __init__(self, text, route="native", faults=(), frame=None, files=None, commissioned=False, **design):
        super().__init__()
        self.folder = folder = self.enter_context(own_computer(0, None))
        for name, content in {"plan.toml": text, **(files or {})}.items():
            (folder / name).write_text(content)
        self.path, self.programme = folder / "test.db", load_plan(folder / "plan.toml")
        self.world = self.enter_context(closing(World()))
        hydraulics = frame and {"mass": 40.0} | FRAMES[frame]
        self.lab = Lab(self.world, folder, self.programme, 0, route, 1.0, faults, hydraulics, **design)
        self.callback(self.lab.close)
        if commissioned:
            self.lab.commission()
        self.frame, self._me = self.lab.frame, Process(self.world)

    def run(self, record=None):
        def work(stack):
            session = self._open(stack, self.programme)
            if refusal := session.unfinished():
                raise InputError(refusal)
            session.create(record or self.path, {"model": _MODEL}, attended=True)
            return session

        return self._start(work, "continue")

    def resume(self, record=None, amended=None, command="continue", **answers):
        def work(stack):
            writer = stack.enter_context(closing(Writer(record or self.path)))
            if amended:
                (self.folder / "plan.toml").write_text(amended)
            programme = load_plan(self.folder / "plan.toml") if amended else writer.record.programme
            session = self._open(stack, programme)
            session.reopen(writer, attended=True)
            if amended:
                session.loop.amend("", _MODEL)
            return session

        return self._start(work, command, **answers)

    def unload(self):
        return self.resume(command="stop").end()

    @property
    def now(self):
        return self.session.board.snapshot

    def wait(self, ready, seconds=600):
        assert self.world.run(lambda: self._me.until(ready, seconds)), self.now["reason"]
        return self

    def sleep(self, seconds):
        self.world.run(lambda: self._me.sleep(seconds))
        return self

    def past(self, points):
        self.wait(lambda: self.now["points"] >= points or self.now["state"] in ("tripped", "finished"))
        assert self.now["points"] >= points, self.now["reason"]
        return self

    def rest(self):
        """Until it waits for a person, or has ended. Returns its snapshot."""
        waits = ("held", "tripped")
        self.wait(lambda: self._ended.done() or (self.now["state"] in waits and not self.now["going"]))
        return self.sleep(0.01).now

    def end(self):
        now = self.rest()
        assert self.world.run(lambda: self._me.until(self._ended.done, 60)), now["reason"]
        return self.now

    def ask(self, command, **arguments):
        """Why it was refused, if it was."""
        answer = self.session.board.commands.submit(command, "test", **arguments)
        self.wait(answer.done, 60).sleep(0.01)
        return answer.result()

    def stop(self):
        assert not self.ask("stop")
        return self.wait(self._ended.done).now

    def interrupt(self):
        self.session.board.commands.interrupted = True
        return self.wait(self._ended.done).now

    def kill(self):
        self.host.dead = True
        return self.sleep(5)

    @property
    def record(self):
        return Record(self.path)

    @property
    def verdict(self):
        return verify(self.path)

    @property
    def ledger(self):
        return Ledger(self.folder / "ledger.csv")

    def points(self):
        return np.concatenate([piece.rows for piece in self.record.points()])

    def _open(self, stack, programme):
        connect = partial(self.lab.connect, self.host)
        return stack.enter_context(Session(programme, load_station(self.lab.station), connect=connect))

    def _start(self, work, command, **answers):
        self.host, answered = Process(self.world), []

        def process():
            with ExitStack() as stack:
                try:
                    self.session = session = work(stack)
                    stack.callback(session.close_record)
                    session.loop.order(command, "test", "{}", **answers)
                except InputError as refusal:
                    answered.append(refusal)
                    return
                answered.append(None)
                session.loop.run()

        self._ended = self.host.start(process, "host")
        if self.wait(lambda: answered) and answered[0]:
            raise answered[0]
        return self.wait(lambda: self._ended.done() or self.now["state"] not in ("held", "tripped"), 60)
