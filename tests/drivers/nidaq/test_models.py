"""Each family of NI's devices works, or is refused with what to change."""

import math
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from drivers.daq.backend import StreamError
from drivers.errors import InstrumentError
from drivers.nidaq.settings import Connections, declare
from drivers.registry import Wiring
from drivers.signals import Signal
from rig.cli.mounting import build_design, design_of
from rig.plan.loading import load_plan
from rigs import cycles, plan
from sim.daq import MODELS, PERMIT, RUNNING
from sim.faults import Faults
from sim.load_frame import LoadFrame

pytest.importorskip("nidaqmx")
SCALES = {"command_per_volt": 1.0, "force_per_volt": 1.0, "stroke_per_volt": 1.0}
USUAL = SCALES | {"interlock": PERMIT, "interlock_watchdog": 10.0, "running": RUNNING}


@pytest.fixture
def started(tmp_path):
    """Opens and starts a card on a device of some model. Returns both."""
    from drivers.nidaq.card import Card
    from sim.nidaq import NidaqRig

    (tmp_path / "plan.toml").write_text(plan(cycles(1)))
    frame = LoadFrame(build_design(design_of(load_plan(tmp_path / "plan.toml"), 0, False)))
    with ExitStack() as stack:

        def start(model, **options):
            rig = stack.enter_context(closing(NidaqRig(frame, Faults([], 0, frame), math.inf, 10)))
            rig.daq.model = MODELS[model]
            options = {key: value for key, value in (USUAL | options).items() if value}
            wired = Connections.of(Wiring(rig.station["address"], options=options, capacity=(5.0,)))
            card = stack.enter_context(closing(Card(rig.station["address"], wired)))
            card.start(np.zeros((1, 100)))
            card.permit(True)
            return card, rig.daq

        yield start


NO_DOG = {"interlock_watchdog": None}
SWAPPED = {"interlock": "port1/line1", "running": "port0/line1"}


@pytest.mark.parametrize(
    ("model", "options", "advice"),
    [
        ("USB-6212", SWAPPED, "no watchdog: leave out the option 'interlock_watchdog'"),
        ("USB-6212", NO_DOG, "option 'interlock' needs a line that can be an output"),
        ("X Series", {"interlock_watchdog": 60}, "'interlock_watchdog' shorter"),
        ("cDAQ-9185", {"interlock_watchdog": 110}, "'interlock_watchdog' shorter"),
        ("cDAQ-9174 with 9239", NO_DOG, "delta-sigma"),
        ("USB-6001", NO_DOG, "USB-6001.* cannot start its output"),
    ],
)
def test_what_a_device_cannot_do_is_named(started, model, options, advice):
    with pytest.raises(InstrumentError, match=advice):
        started(model, **options)


@pytest.mark.parametrize(
    ("model", "options"), [("cDAQ-9185", {"interlock_watchdog": 100}), ("USB-6212", SWAPPED | NO_DOG)]
)
def test_it_runs_with_the_right_options(started, model, options):
    card, device = started(model, **options)
    card.feed_watchdog()
    assert device.lines[options.get("interlock", PERMIT)]


def test_an_expired_watchdog_is_told_once_and_can_be_cleared(started):
    card, device = started("X Series", interlock_watchdog=1)
    time.sleep(1.1)
    with pytest.raises(StreamError):
        card.feed_watchdog()
    card.feed_watchdog()
    card.permit(False)
    assert not device.lines[PERMIT]
    card.permit(True)
    assert device.lines[PERMIT]


@pytest.mark.parametrize(("terminal", "differential"), [("default", True), ("rse", False)])
def test_inputs_are_differential_unless_the_station_says_otherwise(started, terminal, differential):
    _, device = started("X Series", terminal=terminal)
    assert any(task.differential for task in device.tasks.values()) == differential


def test_the_negative_side_of_an_input_is_no_input():
    wiring = Wiring(
        "Dev1", options=SCALES, capacity=(5.0,), signals=(Signal("lug", "strain", "", "ai8", 1e-3),)
    )
    with pytest.raises(InstrumentError, match="ai8 is the negative side of ai0"):
        declare(wiring)
    assert declare(replace(wiring, options=SCALES | {"terminal": "rse"})).further == 1
