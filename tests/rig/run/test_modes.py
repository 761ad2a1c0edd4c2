"""Displacement control, several actuators and further signals, across a kill."""

import numpy as np
import pytest

from campaign.plans import STEEL
from rig.results.cycles import cycles_of
from rigs import PLAIN, cycles, plan


@pytest.mark.parametrize("route", ["native", "nidaq"])
@pytest.mark.long
def test_a_displacement_test_runs_to_its_load_drop_across_a_kill(scenes, route):
    limits = 'displacement = ["0 mm", "0.25 mm"]\n[control]\nmode = "displacement"'
    steps = cycles(None, "0.2 mm", "0.02 mm", "20 Hz", load_drop="20 %")
    scene = scenes(plan(steps, force=("-0.2 kN", "8 kN"), limits=limits), route, growth=15)
    scene.run().past(300).kill()
    assert scene.sleep(10).frame.force[0] == pytest.approx(0, abs=0.1)
    ended = scene.resume().end()
    forces = scene.ledger.every_force
    assert (ended["state"], ended["outcome"], scene.verdict.verdict) == ("finished", "failed", "proved")
    assert forces[forces > 0.5 * forces.max()][-1] / forces.max() == pytest.approx(0.8, abs=0.02)
    assert scene.ledger.columns["displacement_mm"].max() < 0.203
    stiffness = np.concatenate([piece.stiffness(0, 1) for piece in cycles_of(scene.record)])
    assert stiffness[-1] / stiffness[5] == pytest.approx(0.8, abs=0.03)


def test_three_actuators_on_the_daq_are_proved_across_a_kill(scenes):
    channels = "".join(f'[[channel]]\nname = "{name}"\nforce = ["-2 kN", "4 kN"]\n' for name in "xyz")
    steps = cycles(300, ["2 kN", "3 kN", "1 kN"], ["0.2 kN", "-1 kN", "0.5 kN"])
    scene = scenes(f'name = "Three"\n[specimen]\n{PLAIN}\n{channels}\n{steps}', "nidaq")
    scene.run().past(200).kill()
    assert scene.resume().end()["state"] == "finished" and scene.verdict.verdict == "proved"
    for name, peak in (("force_kN", 2), ("force2_kN", 3), ("force3_kN", 1)):
        near = np.abs(scene.ledger.columns[name] - peak) < 0.03
        assert (np.diff(near.astype(int), prepend=0) > 0).sum() == 300


def test_a_further_signal_has_its_own_limit_and_action(lab):
    gauge = '[[signal]]\nname = "lug"\nlimits = ["-0.2 %", "{} %"]\naction = "stop"'
    lab.mount(plan(cycles(50), specimen=PLAIN, more=gauge.format(0.2)))
    lab.plan.write_text(plan(cycles(50), specimen=PLAIN, more=gauge.format(0.05)))
    ended = lab.run()
    assert (ended["state"], ended["guard"], ended["unloaded"]) == ("tripped", "lug", True)
    assert ended["points"] < 3


def test_a_coupon_whose_force_is_zero_beyond_the_steps_own_strains_is_stopped_and_resumed(scenes):
    coupon = 'id = "P"\ntype = "plain"\ndiameter = "8 mm"\nmaterial = "steel.toml"'
    steps = [cycles(2, "0.1 %", "-0.8 %", "1 Hz"), cycles(40, "-0.3 %", "-0.35 %", "1 Hz")]
    limits = 'strain = ["-1 %", "1 %"]\n[control]\nmode = "strain"'
    text = plan(*steps, specimen=coupon, force=("-45 kN", "45 kN"), limits=limits)
    scene = scenes(text, files={"steel.toml": STEEL})
    assert scene.run().past(24).stop()["unloaded"] and scene.frame.level[0] < -0.004
    assert scene.resume().end()["state"] == "finished" and scene.verdict.verdict == "proved"
