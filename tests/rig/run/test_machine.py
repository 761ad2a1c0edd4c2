"""The state machine, stepped by hand: no clock, link or disk."""

import random

import pytest

from drivers.messages import Cause
from rig.engine.engine import UncertainRange
from rig.engine.guards.finding import Finding
from rig.engine.planner import Gate
from rig.run import machine as m
from rig.run.machine import Machine, Phase
from rig.run.run_state import RunState
from spectra.errors import InputError

LOADING = (m.Arm, m.CheckSpecimen, m.Start, m.Measure)
ACTIONS = {"force": "interlock", "look_ahead": "hold"}


def after(machine, *events):
    """The actions that the last event gives, apart from entries in the log."""
    actions = [machine.step(event) for event in events][-1]
    return [action for action in actions if not isinstance(action, m.Log)]


@pytest.fixture
def running():
    machine = Machine(RunState(), lambda guard: ACTIONS.get(guard, "park"), attended=True)
    assert after(machine, m.ResumeRequest(), m.Rested()) == [m.Arm()]
    assert after(machine, m.Done()) == [m.Start(after_break=True)]
    assert after(machine, m.Done()) == [] and machine.run.state == "running"
    return machine


def test_a_hold_rests_and_a_stop_unloads(running):
    assert after(running, m.Hold()) == [m.ComeToRest(hurry=False)]
    assert after(running, m.Rested()) == [] and running.run.state == "held"
    assert after(running, m.Stop(), m.Rested()) == [m.Unload()]
    after(running, m.Done())
    assert (running.run.state, running.phase) == ("stopped", Phase.LEFT)


def test_an_interlock_is_raised_before_anything_is_waited_for(running):
    found = (Finding("force", "too high"),)
    assert after(running, m.GuardsFound(found)) == [m.RaiseInterlock(), m.ComeToRest(hurry=True)]
    assert after(running, m.Rested(findings=found, interlock=True)) == []
    with pytest.raises(InputError, match="--acknowledge"):
        running.refuse_to_go_on(False, None)
    assert after(running, m.Acknowledge(), m.ResumeRequest(), m.Rested(), m.Done()) == [
        m.CheckSpecimen(False)
    ]


def test_a_large_peak_in_doubt_waits_for_a_choice(running):
    news = m.Rested(uncertain=UncertainRange(10, 12, 6.0, large=True))
    after(running, m.Failed(), news)
    assert after(running, m.ResumeRequest(), news) == [] and running.run.state == "held"
    assert after(running, m.ResumeRequest("skip"), news) == [m.SettleUncertain(passed_over=True), m.Arm()]


@pytest.mark.parametrize("seed", range(20))
def test_after_any_events_only_a_yes_puts_the_load_back_on(running, seed):
    choose, found = random.Random(seed).choice, (Finding("cod", "too wide"),)
    rests = [m.Rested(), m.Rested(findings=found), m.Rested(restarted=True), m.Rested(cause=Cause.WATCHDOG)]
    streaming = [
        m.Hold(),
        m.Failed(),
        m.GuardsFound(found),
        m.GateReached(Gate.MEASURE),
        m.DiskFailed("full"),
    ]
    yes, action = True, None
    for _ in range(300):
        if running.phase == Phase.WAITING:
            yes = False
            event = (
                m.Acknowledge() if running.run.state == "tripped" else choose([m.ResumeRequest(), m.Hold()])
            )
        elif running.phase == Phase.STREAMING:
            event = choose(streaming)
        else:
            event = choose(rests if isinstance(action, m.ComeToRest) else [m.Done(), m.Done(), m.Failed()])
        yes |= isinstance(event, m.ResumeRequest)
        for action in after(running, event):
            assert not isinstance(action, LOADING) or (yes and running.run.state in ("armed", "running"))
