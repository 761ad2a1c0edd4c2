"""Ways in which an operator or an instrument could give the specimen a load that is not the plan's."""

import shutil

import numpy as np
import pytest

from rigs import PLAIN, cycles, plan, step
from spectra.errors import InputError

LIMITS = ("0 kN", "7 kN")
COUPON = PLAIN.replace('"2 mm"', '"10 mm"')
OVERLOAD = [
    cycles(20, "4 kN", "1 kN", "2 Hz"),
    step("overload", peak="6.5 kN"),
    cycles(20, "4 kN", "1 kN", "2 Hz"),
]


def test_the_specimen_check_stays_below_the_present_steps_peaks(scenes):
    moves = [step("ramp", "step.step", to=to, time="1 s") for to in ("2 kN", "0.5 kN")]
    slow = step("repeat", times=10) + moves[0] + step("dwell", "step.step", time="1 s") + moves[1]
    scene = scenes(plan(cycles(60, "6 kN", "0.6 kN"), slow, force=LIMITS))
    scene.run().past(130).stop()
    before = len(scene.ledger.every_force)
    assert scene.resume().end()["state"] == "finished"
    assert any(move["why"] == "compliance check" for move in scene.record.table("moves"))
    assert scene.ledger.every_force[before:].max() < 2.02
    assert scene.verdict.verdict == "proved"


def test_what_small_quick_cycles_have_taught_is_not_used_on_large_slow_ones(scenes):
    speed = {"peak": "6.9 kN", "frequency": "40 Hz", "rate": "240 kN/s", "until": {"cycles": 500}}
    steps = [step("cycle", valley=valley, **speed) for valley in ("4 kN", "0.1 kN")]
    scene = scenes(plan(*steps, force=LIMITS))
    assert scene.run().end()["state"] == "finished"
    assert scene.ledger.every_force.min() >= 0 and scene.ledger.every_force.max() <= 7


def test_a_servo_that_is_retuned_during_a_stop_is_approached_from_below(scenes):
    scene = scenes(plan(cycles(900, "6.9 kN", "0.7 kN", "20 Hz"), force=LIMITS), bandwidth=40)
    scene.run().past(900).stop()
    assert (scene.points()["command"] - scene.points()["target"]).max() > 0.2
    scene.frame.tuning = 200
    assert scene.resume().end()["state"] == "finished"
    assert scene.ledger.every_force.max() < 6.95


def test_a_mistyped_reading_steers_nothing_until_it_is_confirmed(scenes):
    under_k = step("k", dk="9 MPa*sqrt(m)", ratio=0.1, frequency="10 Hz", until={"cycles": 2000})
    scene = scenes(plan(under_k, force=LIMITS, more='[measure]\nsource = "optical"'))
    scene.run().past(100)
    assert "--confirm" in scene.ask("reading", lengths=[10.2])
    assert scene.ask("reading", lengths=[20.05]) is None
    peaks = scene.sleep(20).ledger.force[::2]
    assert peaks.max() < 1.02 * peaks[-1]
    assert scene.ask("reading", lengths=[17.0], confirm=True) is None
    assert scene.sleep(60).ledger.force[::2].max() > 1.1 * peaks[-1]


def test_a_gauge_that_slips_brings_no_overload_forward(lab):
    steps = [cycles(peak="4 kN", crack="22 mm"), step("overload", peak="6.5 kN"), cycles(10)]
    ended = lab.mount(plan(*steps, force=LIMITS), faults=["gauge-slip@3000=1.2"]).run()
    assert ended["state"] == "tripped" and "jump" in ended["reason"]
    assert lab.ledger.every_force.max() < 4.1


def test_a_force_monitor_with_a_wrong_scale_is_not_compensated(scenes):
    text = plan(cycles(2000, "6.9 kN", "-6.9 kN"), specimen=COUPON, force=("-7 kN", "7 kN"))
    scene = scenes(text, "nidaq", ["force-scale@100=0.95"])
    now = scene.run().rest()
    assert (now["state"], now["guard"]) == ("tripped", "scale")
    assert np.abs(scene.ledger.every_force).max() <= 7


@pytest.mark.parametrize("point", [0, 1], ids=["from the start", "after the first peak"])
def test_a_force_monitor_with_a_wrong_scale_brings_no_overload_forward(scenes, point):
    steps = [cycles(peak="4 kN", crack="20.25 mm"), step("overload", peak="6.5 kN"), cycles(10)]
    scene = scenes(plan(*steps, force=LIMITS), "nidaq", [f"force-scale@{point}=0.95"])
    now = scene.run().rest()
    assert scene.ledger.every_force.max() < 4.1
    assert (now["state"], now["guard"]) == ("tripped", "scale")


@pytest.mark.parametrize("route", ["native", "nidaq", "instron"])
def test_neither_an_old_copy_nor_a_second_run_repeats_an_overload(scenes, route):
    scene = scenes(plan(*OVERLOAD, force=LIMITS), route)
    scene.run().past(10).stop()
    copy = shutil.copy(scene.path, scene.folder / "copy.db")
    scene.resume().past(46).stop()
    with pytest.raises(InputError, match="old copy"):
        scene.resume(copy)
    with pytest.raises(InputError, match=r"rig resume .*test\.db"):
        scene.run(scene.folder / "again.db")
    assert scene.resume().end()["state"] == "finished"
    assert (scene.ledger.every_force > 5).sum() == 1


def test_the_command_refuses_to_start_again_unless_it_is_told_to(lab, rig):
    lab.mount(plan(*OVERLOAD, force=LIMITS), faults=["pressure@60=0.01"]).run()
    line = ["run", lab.plan, "--station", lab.station, "--headless", "--yes", "--acknowledge"]
    assert "rig resume" in rig(*line, "--record", "again.db", status=2).stderr
    assert (lab.ledger.every_force > 5).sum() == 1
    rig(*line, "--record", "again.db", "--start-again")
    assert (lab.ledger.every_force > 5).sum() == 2


@pytest.mark.parametrize("route", ["nidaq", "instron"])
def test_unload_takes_off_what_ctrl_c_has_parked(scenes, route):
    scene = scenes(plan(cycles(500, "6 kN", "3 kN", "2 Hz"), force=LIMITS), route)
    scene.run().past(10).interrupt()
    assert scene.sleep(3).frame.force[0] == pytest.approx(3, abs=0.05)
    assert scene.unload()["unloaded"] and abs(scene.sleep(3).frame.force[0]) < 0.05


def test_unload_sees_the_load_that_a_dead_bridge_has_left_on(scenes):
    limits = 'displacement = ["0 mm", "0.1 mm"]\n[control]\nmode = "displacement"'
    text = plan(cycles(500, "0.06 mm", "0.04 mm"), specimen=COUPON, force=("-1 kN", "30 kN"), limits=limits)
    scene = scenes(text, "nidaq")
    scene.run().past(20).lab.kill_bridge()
    scene.end()
    assert scene.frame.force[0] > 2
    assert scene.unload()["unloaded"] and abs(scene.sleep(1).frame.force[0]) < 0.1


def test_a_pause_ends_as_planned_though_ramp_time_is_amended_in_it(scenes):
    steps = [cycles(10, "4 kN", "1 kN"), step("pause", load="3 kN"), cycles(10, "4 kN", "1 kN")]
    scene = scenes(plan(*steps, force=LIMITS, more='[control]\nramp_time = "0.5 s"'))
    assert scene.run().rest()["at_pause"]
    scene.stop()
    amended = plan(*steps, force=LIMITS, more='[control]\nramp_time = "4 s"')
    assert scene.resume(amended=amended).end()["state"] == "finished"
    targets = scene.points()["target"][:, 0]
    assert targets[targets.size - 21] == pytest.approx(1, abs=0.001) and (targets > 3.9).sum() == 20
    assert scene.verdict.verdict == "proved"


def test_a_frequency_that_the_frame_cannot_do_is_refused_and_one_can_be_set_while_held(scenes):
    scene = scenes(plan(cycles(5000, "6 kN", "0.6 kN", "15 Hz"), force=LIMITS), bandwidth=40)
    scene.run().past(400)
    assert "this step can run at" in scene.ask("frequency", hertz=150)
    scene.ask("hold")
    assert scene.rest()["state"] == "held" and scene.ask("frequency", hertz=5) is None
    scene.ask("continue")
    assert scene.sleep(40).points()["micros"][-1] == 100_000


@pytest.mark.parametrize("route", ["native", "nidaq"])
@pytest.mark.parametrize("how", ["stop", "interrupt"])
def test_a_stop_early_in_a_very_slow_cycle_does_not_make_the_peak(scenes, route, how):
    scene = scenes(plan(cycles(2, "6 kN", "0 kN", "0.001 Hz"), force=LIMITS), route)
    reached, began = 3 * (1 - np.cos(np.pi * 100 / 500)), scene.run().sleep(100).world.now
    getattr(scene, how)()
    assert scene.world.now - began < 6
    assert scene.sleep(1).ledger.every_force.max() < reached + 0.05
    made = next(move for move in scene.record.table("moves") if move["why"] == "abandoned")
    assert float(made["level"].strip("[]")) == pytest.approx(reached, abs=0.05)


def test_samples_that_were_played_during_a_stall_are_not_played_again(scenes):
    steps = [
        cycles(20, "4 kN", "1 kN", "20 Hz"),
        step("overload", peak="6.5 kN"),
        cycles(19, "4 kN", "1 kN", "20 Hz"),
    ]
    for points in (24, 36, 44):
        scene = scenes(
            plan(*steps, force=LIMITS, more="[control]\ncompensation = false"), "nidaq", bandwidth=400
        )
        scene.lab.daq.latency = 0.003
        scene.run().past(points)
        scene.lab.bridge.frozen_until = scene.world.now + 2
        while scene.rest()["state"] != "finished":
            scene.ask("continue", acknowledge=True, uncertain="skip")
        forces = scene.ledger.every_force
        assert scene.lab.daq.underflows and (forces > 5).sum() == 1 and (forces > 3.9).sum() == 40


def test_inputs_that_stop_without_an_error_trip_within_a_second(scenes):
    scene = scenes(plan(cycles(5000), force=LIMITS), "nidaq", ["input-stall@100"])
    scene.run().wait(lambda: scene.frame.end_points >= 100)
    scene.wait(lambda: scene.frame.interlocked, 1.0)
    assert scene.rest()["state"] == "tripped"


def test_a_dwell_at_an_underload_is_not_taken_up_again_after_a_stop(scenes):
    steps = cycles(10), step("underload", valley="-5 kN"), step("dwell", time="20 s"), cycles(10)
    scene = scenes(plan(*steps, specimen=PLAIN, force=("-6 kN", "6 kN")))
    scene.run().past(25)
    scene.stop()
    assert scene.resume().end()["state"] == "finished"
    low = scene.ledger.every_force < -4
    assert (np.diff(low.astype(int)) == 1).sum() == 1
    assert scene.verdict.verdict == "unproved"
    assert any("not made twice" in event["message"] for event in scene.record.events("warning"))
