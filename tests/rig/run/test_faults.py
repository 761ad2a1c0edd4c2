"""Each fault of the simulated rig: its outcome, its message, and what reached the specimen."""

import sqlite3
import time

import numpy as np
import pytest

from drivers.native.host import NativeController
from rig.record.writer import Writer
from rig.results.audit.verdict import verify
from rigs import CT, PLAIN, cycles, plan, step
from spectra.errors import InputError

OVERLOAD = plan(cycles(100), step("overload", peak="4 kN"), cycles(100))  # the overload is point 200


def within_limits(lab):
    return lab.ledger.every_force.min() >= -0.2 and lab.ledger.every_force.max() <= 5


@pytest.mark.parametrize(
    "fault", ["lose~0.1", "late~0.1", "split~0.3", "double~0.3", "damage~0.1", "disconnect@150=0.3"]
)
def test_a_bad_wire_changes_nothing(labs, fault):
    clean, bad = labs("clean").mount(OVERLOAD), labs("bad").mount(OVERLOAD, faults=[fault])
    assert clean.run()["state"] == bad.run()["state"] == "finished"
    assert bad.ledger_path.read_text() == clean.ledger_path.read_text()
    assert bad.ledger.once_each(402)


@pytest.mark.long
def test_a_long_disconnection_parks_and_waits_for_a_person(lab):
    text = plan(cycles(300, valley="0.5 kN"))
    lab.mount(text, speed=20, faults=["disconnect@100=1.5"], station='watchdog = "1 s"')
    running = lab.start()
    held = lab.wait_for("held")
    assert "watchdog parked" in held["reason"]
    assert lab.frame.force[0] == pytest.approx(0.5)
    time.sleep(0.2)
    assert lab.status()["points"] == held["points"] < 600
    assert lab.see_through(running)["state"] == "finished"
    assert lab.ledger.once_each(600)
    assert [m.split(":")[0] for m in lab.messages("link")] == ["the link is lost", "the link is back"]


def test_a_link_that_stays_down_ends_the_process_with_a_record_to_resume(lab):
    lab.mount(plan(cycles(300)), speed=50, faults=["disconnect@100=1"], station='reconnect = "0.3 s"')
    ended = lab.run()
    assert (ended["state"], ended["outcome"]) == ("stopped", "invalid")
    assert "link is lost" in ended["reason"]
    assert verify(lab.path).uncertain == ended["queued"] > 0  # until the controller can be asked
    time.sleep(1)
    assert lab.resume()["state"] == "finished"
    assert lab.ledger.once_each(600)
    assert verify(lab.path).uncertain == 0


def test_after_a_reboot_small_cycles_are_passed_over_and_recorded_as_uncertain(lab):
    running = lab.mount(OVERLOAD, faults=["reboot@90"]).start()
    held = lab.wait_for("held")
    assert "controller restarted" in held["reason"]
    doubt = held["uncertain"]
    assert doubt["first"] <= 90 < doubt["end"] <= 200 and not doubt["large"]
    lab.ask("continue")
    assert running.result()["state"] == "finished"
    assert list(lab.ledger.index) == [*range(90), *range(doubt["end"], 402)]
    verdict = verify(lab.path)
    assert verdict.ok and verdict.uncertain == doubt["end"] - doubt["first"]
    assert verdict.interruptions[0].largest_kN == 2


@pytest.mark.parametrize(("decision", "overloads"), [("apply", 1), ("skip", 0)])
def test_an_uncertain_overload_waits_for_the_operator(lab, decision, overloads):
    running = lab.mount(OVERLOAD, faults=["reboot@200"]).start()
    doubt = lab.wait_for("held")["uncertain"]
    assert (doubt["first"], doubt["end"], doubt["largest"], doubt["large"]) == (200, 202, 4, True)
    with pytest.raises(InputError, match="--uncertain"):
        lab.ask("continue")
    lab.ask("stop")
    assert running.result()["state"] == "stopped"
    with pytest.raises(InputError, match="large peak of 4 kN"):
        lab.resume()
    assert lab.resume(uncertain=decision)["state"] == "finished"
    assert (lab.ledger.every_force > 3).sum() == overloads
    assert verify(lab.path).interruptions[0].decision == decision


def test_an_interruption_before_an_overload_or_a_ramp_changes_none_of_their_targets(labs):
    reversed_cycles = cycles(3, valley="-2 kN")
    steps = [
        reversed_cycles,
        step("overload", peak="4 kN"),
        step("ramp", to="1 kN", time="3 s"),
        reversed_cycles,
    ]
    text = plan(*steps, specimen=PLAIN, force=("-5 kN", "5 kN"))
    lab = labs("cut").mount(text, ideal=True, faults=["pressure@6=0.01", "pressure@8=0.01"])
    lab.run()
    lab.resume(acknowledge=True)
    assert lab.resume(acknowledge=True)["state"] == "finished"
    assert list(lab.ledger.force[5:12]) == [-2, 4, -2, -1, 0, 1, 2] and verify(lab.path).ok


@pytest.mark.parametrize("fault", ["pressure@151=0.2", "emergency-stop@150=0.2"])
def test_no_point_counts_without_pressure(lab, fault):
    tripped = lab.mount(OVERLOAD, faults=[fault]).run()
    assert (tripped["state"], tripped["guard"]) == ("tripped", "frame")
    assert "loss of pressure, or an emergency stop" in tripped["reason"]
    assert tripped["points"] == len(lab.ledger.index) < 152
    time.sleep(0.3)
    assert lab.frame.force[0] == 0
    with pytest.raises(InputError, match="--acknowledge"):
        lab.resume()
    assert lab.resume(acknowledge=True)["state"] == "finished"
    assert lab.ledger.once_each(402) and within_limits(lab)
    assert (np.abs(lab.ledger.every_force - 2) < 0.05).sum() == 200  # no peak was made again on the way back


@pytest.mark.parametrize(
    ("fault", "words"),
    [("gauge-slip", "implausible"), ("gauge-freeze", "stale"), ("gauge-off", "not a number")],
)
def test_a_failed_gauge_trips(lab, fault, words):
    tripped = lab.mount(plan(cycles(50_000)), faults=[f"{fault}@1000"]).run()
    assert (tripped["state"], tripped["guard"]) == ("tripped", "reading")
    assert words in tripped["reason"]
    assert tripped["crack_mm"] == pytest.approx(lab.ledger.crack[999], abs=0.05)
    assert lab.ledger.once_each(tripped["points"])


def test_a_slipped_gauge_is_believed_only_on_a_second_acknowledgement(lab):
    lab.mount(plan(cycles(20_000)), faults=["gauge-slip@1000"]).run()
    again = lab.resume(acknowledge=True)
    assert again["guard"] == "compliance" and "same specimen" in again["reason"]
    assert lab.resume(acknowledge=True)["state"] == "finished"


def test_a_drifting_zero_warns_and_leaves_the_crack_length_alone(lab):
    ended = lab.mount(plan(cycles(10_000)), faults=["gauge-drift@100"]).run()
    assert ended["state"] == "finished"
    assert any("zero has drifted" in message for message in lab.messages("warning"))
    assert ended["crack_mm"] == pytest.approx(lab.ledger.crack[-1], abs=0.05)


def test_one_wild_reading_under_k_control_is_set_aside(lab):
    specimen = CT.replace("50.8", "50").replace("20 mm", "25 mm")
    text = plan(
        step("k", dk="10 MPa*sqrt(m)", ratio=0.1, frequency="10 Hz", until={"cycles": 2000}),
        specimen=specimen,
    )
    assert lab.mount(text, faults=["gauge-spike@1000=0.386"]).run()["state"] == "finished"
    (aside,) = lab.record.query("select raw_mm, note from cracks where crack_mm is null")
    assert aside["raw_mm"] == pytest.approx(15, abs=0.2) and "set aside" in aside["note"]
    assert lab.ledger.force.max() < 1.01 * lab.ledger.force[0]


@pytest.mark.parametrize("at", [500, 501])
def test_early_fracture_raises_the_interlock_before_the_faces_are_hammered(lab, at):
    tripped = lab.mount(plan(cycles(1000)), faults=[f"fracture@{at}"]).run()
    assert (tripped["state"], tripped["outcome"]) == ("tripped", "failed")
    assert "specimen broke" in tripped["reason"]
    assert tripped["outcome_cycle"] in (250, 251)
    assert lab.frame.interlocked and lab.frame.runaway > 0 and lab.frame.hammered == 0
    with pytest.raises(InputError, match="broke at cycle"):
        lab.resume(acknowledge=True)


def test_a_plan_that_runs_to_fracture_finishes_there(lab):
    ended = lab.mount(plan(cycles(peak="12 kN", failure=True), force=("-1 kN", "13 kN"))).run()
    assert (ended["state"], ended["outcome"]) == ("finished", "failed")
    assert lab.frame.hammered == 0 and lab.ledger.once_each(ended["points"])
    assert ended["outcome_cycle"] == (ended["points"] + 1) // 2
    assert verify(lab.path).ok


def test_a_coupon_that_outlives_its_cycles_is_a_run_out(lab):
    ended = lab.mount(plan(cycles(500, failure=True), specimen=PLAIN)).run()
    assert (ended["state"], ended["outcome"], ended["outcome_cycle"]) == ("finished", "run-out", 500)


def test_a_full_disk_holds_the_test_with_the_record_intact(lab):
    running = lab.mount(plan(cycles(20_000)), speed=1000).start()
    lab.wait_for(points=200)
    connection = lab.session.writer._connection
    connection.execute("pragma max_page_count = 1")  # SQLite then reports a full disk for any growth
    held = lab.wait_for("held")
    assert "disk is full" in held["reason"]
    for _ in range(2):
        with pytest.raises(InputError, match="disk is full"):
            lab.ask("continue")
        time.sleep(0.6)  # a small commit may get through meanwhile, which is not room
    assert len(lab.ledger.index) == held["points"] < 40_000
    connection.execute("pragma max_page_count = 1000000")
    lab.ask("continue")
    assert running.result()["state"] == "finished"
    assert lab.ledger.once_each(40_000) and verify(lab.path).ok


@pytest.mark.long
def test_a_stalled_disk_lets_the_watchdog_park(lab):
    running = lab.mount(plan(cycles(1000)), speed=50, station='watchdog = "1 s"').start()
    lab.wait_for(points=100)
    with sqlite3.connect(lab.path, isolation_level=None) as other:
        other.execute("begin immediate")  # no commit can get through meanwhile
        time.sleep(2.5)
        other.execute("rollback")
    assert "the disk stalled" in lab.wait_for("held")["reason"]
    assert lab.see_through(running)["state"] == "finished"
    assert lab.ledger.once_each(2000) and verify(lab.path).ok


def test_the_record_has_one_owner(lab):
    lab.mount(plan(cycles(10_000)), speed=1).start()
    with pytest.raises(InputError, match="in use"):
        Writer(lab.path)


def test_on_a_station_every_block_is_on_the_disk_before_it_is_sent(lab, monkeypatch):
    send, sent = NativeController.send, []

    def checked_send(controller, first, points, park):
        recorded = lab.record.query("select count from blocks where first = ?", first)
        synced = lab.session.writer._connection.execute("pragma synchronous").fetchone()
        sent.append(recorded == [{"count": len(points)}] and synced == (2,))  # 2 is "full"
        send(controller, first, points, park)

    monkeypatch.setattr(NativeController, "send", checked_send)
    assert lab.mount(plan(cycles(2000), step("overload", peak="5 kN"))).run()["state"] == "finished"
    assert len(sent) > 5 and all(sent)
