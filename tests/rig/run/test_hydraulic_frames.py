"""Peaks on frames that are late, that overshoot, and that run out of oil. The ledger is the judge."""

import numpy as np
import pytest

from rig.results.audit.verdict import verify
from rig.station.check import check_station
from rig.station.model import load_station
from rig.station.timing import fastest_timings
from rigs import cycles, plan, step
from sim.frames.hydraulic import HydraulicLoop, load_frame
from spectra.counting import rainflow
from spectra.errors import InputError

COUPON, LIMITS = 'id = "P"\ntype = "plain"', ("-10 kN", "45 kN")
ONE_PER_CENT = '[control]\nerror_budget = "1 %"'


@pytest.mark.parametrize(
    ("name", "gains", "delay"),
    [
        ("tuned", (1.03, 0.95, 0.80), 5.7),
        ("soft", (0.91, 0.55, 0.36), 8.1),
        ("sharp", (1.06, 1.14, 1.32), 3.6),
        ("starved", (1.04, 0.94, 0.64), 5.7),
    ],
)
def test_the_model_gives_its_check_values(name, gains, delay):
    for hertz, gain in zip((10, 30, 50), gains, strict=True):
        loop, phases = HydraulicLoop(load_frame(name)), 2 * np.pi * hertz * np.arange(1, 10_001) / 5000
        loop.settle_at(10)
        force = loop.follow(10 + 5 * np.sin(phases), 1 / 5000)[5000:]
        assert np.ptp(force) / 10 == pytest.approx(gain, abs=0.02)
        if hertz == 30:
            behind = -np.angle(1j * (force * np.exp(-1j * phases[5000:])).sum())
            assert 1000 * behind / (2 * np.pi * hertz) == pytest.approx(delay, abs=0.3)


def overshoots(lab):
    """How far each point went beyond its target, by the ledger."""
    targets = lab.points()["target"][:, 0]
    return (lab.ledger.force - targets) * np.sign(np.diff(targets, prepend=0))


def damage(levels):
    counted = rainflow(np.concatenate([[0], levels, [0]]))
    return (counted.count * counted.range**3).sum()


@pytest.mark.parametrize(("frame", "hertz"), [("tuned", 30), ("delayed", 30), ("sharp", 30), ("soft", 15)])
def test_a_random_spectrum_and_an_overload_are_delivered(lab, frame, hertz):
    values = np.random.default_rng(3).normal(size=6000)
    np.savetxt(lab.folder / "random.txt", (values - values.min()) / np.ptp(values))
    spectrum = step("spectrum", file="random.txt", scale="40 kN", offset="-4 kN", frequency=f"{hertz} Hz")
    text = plan(spectrum, step("overload", peak="40 kN", valley="4 kN"), specimen=COUPON, force=LIMITS)
    assert lab.mount(text, frame=frame).run()["state"] == "finished"
    rows, force, verdict = lab.points(), lab.ledger.force, verify(lab.path)
    targets = rows["target"][:, 0]
    over = 100 * (force - targets) * np.sign(np.diff(targets, prepend=0)) / 40
    true_damage = damage(force) / damage(targets)
    print(frame, true_damage, verdict.loads.damage_ratio, np.abs(over).mean(), over.max(), force[-2] / 40)
    assert np.median(rows["micros"][2000:]) == pytest.approx(0.5e6 / hertz, rel=0.01)
    assert true_damage == pytest.approx(1, abs=0.02) and np.abs(over).mean() < 0.35
    assert over.max() < 2 and 0.99 * 40 < force[-2] < 1.005 * 40
    assert verdict.verdict == "proved" and verdict.loads.damage_ratio == pytest.approx(true_damage, abs=0.01)


@pytest.mark.parametrize("budget", [1, 2])
@pytest.mark.parametrize(("frame", "hertz"), [("tuned", 30), ("sharp", 30), ("starved", 20), ("soft", 10)])
def test_constant_amplitude_reaches_its_frequency_and_never_overshoots_on_the_way(lab, frame, hertz, budget):
    more = f'[control]\nerror_budget = "{budget} %"'
    lab.mount(plan(cycles(700, "3 kN", "0.3 kN", f"{hertz} Hz"), more=more), frame=frame).run()
    assert np.median(lab.points()["micros"][-100:]) == pytest.approx(0.5e6 / hertz, rel=0.01)
    assert overshoots(lab).max() < 3 * budget / 100


def test_the_audit_sees_the_true_damage_behind_a_delay_on_the_daq(scenes):
    scene = scenes(
        plan(cycles(900, "36 kN", "8 kN", "30 Hz"), specimen=COUPON, force=LIMITS), "nidaq", frame="delayed"
    )
    scene.run().end()
    true_damage = damage(scene.ledger.every_force) / damage([36, 8] * 900)
    assert true_damage == pytest.approx(1, abs=0.02)
    assert scene.verdict.loads.damage_ratio == pytest.approx(true_damage, abs=0.01)


def test_twist_on_a_ringing_frame_keeps_the_budget_from_its_first_point(lab):
    twist = step("spectrum", generator="twist", scale="13 kN", frequency="30 Hz", until={"flights": 8})
    lab.mount(plan(twist, specimen=COUPON, force=LIMITS), frame="sharp").run()
    assert overshoots(lab).max() < 0.02 * np.ptp(lab.points()["target"])


def test_a_speed_that_the_frame_cannot_deliver_is_refused_with_one_that_it_can(scenes):
    def text(frequency):
        return plan(cycles(600, "36 kN", "4 kN", frequency), specimen=COUPON, force=LIMITS)

    scene = scenes(text("40 Hz"), frame="soft", commissioned=True)
    with pytest.raises(InputError, match="can run this step at") as refusal:
        check_station(scene.programme, load_station(scene.lab.station))
    offered = str(refusal.value).partition("can run this step at ")[2].partition(" Hz")[0].split()[-1]
    scene = scenes(text(f"{offered} Hz"), frame="soft", commissioned=True)
    (timing,) = fastest_timings(scene.programme, load_station(scene.lab.station))
    assert 10 < float(offered) < 30 and timing.peak_error_percent > 2
    assert scene.run().end()["state"] == "finished" and scene.verdict.verdict == "proved"


def test_auto_takes_each_segment_as_fast_as_the_valve_allows(lab):
    twist = step("spectrum", generator="minitwist", scale="13 kN", frequency="auto", until={"flights": 150})
    lab.mount(plan(twist, specimen=COUPON, force=LIMITS, more=ONE_PER_CENT), frame="starved").run()
    rows = lab.points()
    targets, late = rows["target"][:, 0], slice(len(rows) // 2, None)
    limit = np.pi / 2 * np.abs(np.diff(targets, prepend=0))[late].sum() / load_frame("starved").force_rate
    assert rows["micros"][late].sum() / 1e6 < 1.35 * limit
    assert np.abs(lab.ledger.force - targets).max() < 0.01 * np.ptp(targets)
    assert verify(lab.path).verdict == "proved"


@pytest.mark.parametrize("stalled", ["computer", "disk"])
@pytest.mark.parametrize(("frame", "hertz"), [("tuned", 30), ("sharp", 30), ("soft", 10)])
def test_the_first_peak_after_an_underrun_keeps_the_budget(scenes, frame, hertz, stalled):
    scene = scenes(plan(cycles(400, "3 kN", "0.3 kN", f"{hertz} Hz"), more=ONE_PER_CENT), frame=frame)
    station = scene.lab.station
    station.write_text(station.read_text().replace("[controller]", '[controller]\nwatchdog = "20 s"'))
    writer = scene.run().past(400).session.writer

    def slow_commit(entries, *rest):
        if entries.blocks:
            del writer.commit
            scene.host.sleep(4)
        type(writer).commit(writer, entries, *rest)

    if stalled == "disk":
        writer.commit = slow_commit
    else:
        scene.host.frozen_until = scene.world.now + 4
    assert scene.end()["state"] == "finished" and scene.verdict.verdict == "proved"
    assert overshoots(scene).max() < 0.01 * 3
    assert ["too late" in event["message"] for event in scene.record.events("controller")] == [True]


def test_at_full_speed_the_frame_does_not_rest_because_a_request_was_repeated(lab):
    late = [f"late@{point}=0.25" for point in range(200, 700, 60)]
    lab.mount(
        plan(cycles(400, "3 kN", "0.3 kN", "30 Hz"), more=ONE_PER_CENT), faults=late, frame="sharp"
    ).run()
    assert overshoots(lab).max() < 0.01 * 3
