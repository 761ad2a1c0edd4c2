"""Whole tests on a controller of protocol 1, and through a driver that was written against release 9e9dff8."""

import sys

import pytest

import sim.native
from rig.results.audit.verdict import verify
from rigs import cycles, plan

# It uses only names and members that the release has, and gives every argument by its place.
DRIVER = '''
import math

import numpy as np

from drivers.errors import RefusedError
from drivers.native.messages import Cause, Feature, Identity, Mode, Report, Status, capture_type, result_type
from drivers.registry import ControllerDriver

IDENTITY = Identity("Acme frame", "7", 1, 4096, Feature.ALL & ~Feature.CAPTURE, 100.0, math.inf)
APPLIED = []


class Frame:
    """Every move takes no time."""

    identity = IDENTITY

    def __init__(self, wiring):
        self.mode, self.test, self.epoch, self.ramps, self.level = Mode.IDLE, 0, 0, 0, (0.0,)
        self.results, self.clock = np.zeros(0, result_type(1)), 0

    def status(self):
        done, free, stroke = len(APPLIED), 4096, (self.level[0] / 100,)
        counts = (1, self.epoch, self.test, done, done, done, free, self.clock, 0, self.ramps)
        return Status(*counts, self.mode, Cause.NONE, True, False, math.nan, self.level, self.level, stroke)

    def poll(self, acknowledged, first):
        return Report(self.status(), first, self.results[first:], self.ramp_capture())

    def configure(self, limits):
        (channel,) = limits.channels
        own = type(channel)(channel.target, channel.command, channel.force, channel.displacement)
        return type(limits)((own,), limits.cod, limits.watchdog, limits.ramp, limits.interlocks)

    def start(self, test, index):
        self.mode, self.test = Mode.RUNNING, test

    def block_size(self):
        return 100

    def send(self, first, points, park):
        if first != len(APPLIED):
            raise RefusedError("out of order")
        results = np.zeros(len(points), result_type(1))
        results["clock"] = self.clock + np.cumsum(points["micros"])
        results["cod"], results["force"], results["displacement"] = math.nan, points["target"], points["target"] / 100
        APPLIED.extend(points["target"][:, 0].tolist())
        self.results, self.clock = np.concatenate([self.results, results]), int(results["clock"][-1])
        self.level = (APPLIED[-1],)

    def hold(self):
        self.mode = Mode.HELD

    def flush(self):
        self.mode, self.epoch = Mode.IDLE, self.epoch + 1
        return self.status()

    def ramp(self, level, seconds, park, capture=False):
        self.level, self.ramps = tuple(level), self.ramps + 1

    def ramp_capture(self):
        return np.zeros(0, capture_type(0))

    def interlock(self):
        raise AssertionError("nothing here should trip")

    def reset(self):
        pass

    release = close = reset


DRIVER = ControllerDriver(Frame, lambda wiring: IDENTITY)
'''


def test_todays_host_runs_a_test_on_a_controller_of_protocol_1(lab, monkeypatch):
    monkeypatch.setattr(sim.native, "VERSION", 1)
    summary = lab.mount(plan(cycles(60))).run()
    assert lab.session.identity.version == 1
    assert summary["state"] == "finished" and lab.ledger.once_each(summary["points"])
    assert summary["crack_mm"] == pytest.approx(lab.ledger.crack[-1], abs=0.1)
    assert verify(lab.path).verdict == "proved"


def test_a_driver_written_against_the_release_runs_a_test(lab, tmp_path, monkeypatch):
    (tmp_path / "released_driver.py").write_text(DRIVER)
    (info := tmp_path / "released_driver-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: released-driver\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[fatigue_rig.controllers]\nreleased = released_driver:DRIVER\n")
    monkeypatch.syspath_prepend(tmp_path)
    lab.plan.write_text(plan(cycles(30, "2 kN", "0.5 kN"), specimen='id = "P-01"\ntype = "plain"'))
    lab.station.write_text(
        'simulated = true\n[controller]\ndriver = "released"\naddress = "COM3"\ncapacity = "10 kN"'
    )
    assert lab.run()["state"] == "finished"
    applied = sys.modules.pop("released_driver").APPLIED
    assert applied[-60:] == [2.0, 0.5] * 30 and applied.count(2.0) == 30
    assert verify(lab.path).verdict == "proved"
