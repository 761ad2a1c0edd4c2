"""Each guard trips, does what the plan says, and stays latched."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.native.protection import Protection
from rig.engine.compensation import Compensator
from rig.results.audit.verdict import verify
from rigs import CT, PLAIN, cycles, plan, step
from spectra.errors import InputError

BIG = ("-1 kN", "20 kN")
GROWING = cycles(peak="6 kN", valley="1 kN", crack="24 mm")


@pytest.mark.parametrize(
    ("guard", "limit"),
    [
        ("displacement", 'displacement = ["-1 mm", "0.2 mm"]'),
        ("cod", 'cod = ["-1 mm", "0.2 mm"]'),
        ("crack", 'crack = "21 mm"'),
    ],
)
@pytest.mark.parametrize(("action", "force"), [("park", 1), ("stop", 0), ("interlock", 0)])
def test_a_limit_trips_with_its_action(lab, guard, limit, action, force):
    lab.mount(plan(GROWING, force=BIG, limits=limit, more=f'[guards]\n{guard} = "{action}"'))
    tripped = lab.run()
    assert (tripped["state"], tripped["guard"], tripped["outcome"]) == ("tripped", guard, "invalid")
    assert f"limits.{guard}" in tripped["reason"]
    assert lab.ledger.crack[-1] < 21.6 and lab.ledger.once_each(tripped["points"])
    assert lab.frame.force[0] == pytest.approx(force, abs=0.01)
    assert lab.frame.interlocked == (action == "interlock")


def test_the_controller_stops_at_the_very_point_that_passes_a_limit(lab):
    lab.mount(plan(GROWING, force=BIG, limits='cod = ["-1 mm", "0.2 mm"]')).run()
    opening = lab.ledger.force * lab.frame.specimen.cod_compliance(lab.ledger.crack)
    assert list(np.flatnonzero(opening > 0.200001)) in ([len(opening) - 1], [])
    assert opening[-1] == pytest.approx(0.2, abs=1e-3)


def test_a_warning_is_logged_once_and_the_test_goes_on(lab):
    text = plan(GROWING, force=BIG, limits='cod = ["-1 mm", "0.2 mm"]', more='[guards]\ncod = "warn"')
    assert lab.mount(text).run()["state"] == "finished"
    assert len(lab.messages("warning")) == 1


def test_a_force_beyond_the_limit_raises_the_interlock_and_spoils_the_test(lab):
    tripped = lab.mount(plan(cycles(1000, peak="5 kN"), specimen=PLAIN), force_noise=0.01).run()
    assert (tripped["guard"], lab.frame.interlocked) == ("force", True)
    assert (lab.ledger.force[:-1] < 5.06).all() and lab.ledger.force[-1] > 5.05


def test_peaks_that_fall_far_short_trip(lab):
    tripped = lab.mount(plan(cycles(1000), more="[control]\ncompensation = false"), bandwidth=8).run()
    assert tripped["guard"] == "peak_error" and tripped["points"] < 100
    assert not verify(lab.path).ok


@pytest.mark.parametrize(("failure", "state"), [(False, "tripped"), (True, "finished")])
@pytest.mark.long
def test_a_drop_in_stiffness_trips_or_is_the_planned_failure(lab, failure, state):
    steps = cycles(10**6, peak="4 kN", valley="-4 kN", failure=failure)
    text = plan(steps, specimen=PLAIN, force=("-5 kN", "5 kN"), limits='stiffness_drop = "5 %"')
    ended = lab.mount(text, growth=0.2).run()
    assert ended["state"] == state and "stiffness has dropped" in ended["reason"]
    assert not lab.frame.specimen.broken


def test_the_look_ahead_holds_before_an_overload_that_would_break_the_specimen(lab):
    text = plan(cycles(100), step("overload", peak="19 kN"), specimen=CT.replace("20 mm", "24 mm"), force=BIG)
    tripped = lab.mount(text).run()
    assert (tripped["guard"], tripped["points"]) == ("look_ahead", 200)
    assert lab.ledger.every_force.max() < 2.1
    assert lab.resume(acknowledge=True)["guard"] == "look_ahead"  # only an amended plan may break it


@pytest.mark.parametrize("growth", [1, 5])
def test_the_look_ahead_holds_a_growing_crack_short_of_fracture(lab, growth):
    tripped = lab.mount(plan(cycles(10**6, peak="8 kN"), force=BIG), growth=growth).run()
    assert tripped["guard"] == "look_ahead" and not lab.frame.specimen.broken
    assert lab.record.programme.geometry.k(8.0, lab.ledger.crack[-1]) > 0.8 * 68.2


def test_the_limit_check_refuses_a_command_and_does_not_clip_it(lab, monkeypatch):
    def gone_wrong(self, rows, lags):
        rows["command"][rows["offset"] == 50] = 5.5

    monkeypatch.setattr(Compensator, "_command", gone_wrong)
    tripped = lab.mount(plan(cycles(100))).run()
    assert tripped["guard"] == "limit" and "point 50 was not sent" in tripped["reason"]
    assert lab.ledger.every_force.max() < 2.1


def test_a_trip_stays_latched_until_a_person_acknowledges_it(lab):
    text = plan(cycles(300), more='[guards]\nreading = "hold"')
    running = lab.mount(text, faults=["gauge-off@100"]).start(attended=True)
    lab.wait_for("tripped")
    lab.frame.sensors.clip_gauge.stuck = None
    with pytest.raises(InputError, match="--acknowledge"):
        lab.ask("continue")
    assert lab.ask("acknowledge")["state"] == "held"
    lab.ask("continue")
    assert running.result()["state"] == "finished"
    assert lab.ledger.once_each(600)


def test_a_look_ahead_that_only_warns_lets_the_specimen_break(lab):
    ended = lab.mount(
        plan(cycles(10**6, peak="12 kN"), force=BIG, more='[guards]\nlook_ahead = "warn"')
    ).run()
    assert ended["guard"] == "fracture" and "could break" in lab.messages("warning")[0]


def test_nothing_moves_unless_the_controller_reads_back_the_limits_that_were_set(lab, monkeypatch):
    def forgetful(identity, limits, *rest):
        return Protection(identity, replace(limits, watchdog=60.0), *rest)

    monkeypatch.setattr("drivers.native.device.Protection", forgetful)
    lab.mount(plan(cycles(10))).start()
    assert "read back" in lab.wait_for("held")["reason"]
    assert not len(lab.ledger.every_force)
