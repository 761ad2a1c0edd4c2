"""Whole tests through the bridge's own process and NI's client, against the emulated DAQ."""

import os
import signal
import time

import numpy as np
import pytest
from instruments import edit, go_on_until_refused, mount, once_past, reversals, run_and_kill

from drivers.errors import InstrumentError
from drivers.nidaq.host import Bridge
from rig.results.audit.verdict import verify
from rig.station.model import load_station
from rigs import MT, cycles, plan, step, wait_until
from sim.daq import TRIGGER

pytest.importorskip("nidaqmx")
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
QUICK = '[control]\nramp_time = "0.2 s"'
OVERLOAD = plan(
    cycles(100, valley="0.5 kN"), step("overload", peak="4 kN"), cycles(300, valley="0.5 kN"), more=QUICK
)


@pytest.fixture
def daq(lab):
    """Afterwards the device goes, and no bridge may be left."""

    def start(text, **options):
        mount(lab, text, "nidaq", **options)
        lab.bridge = Bridge(load_station(lab.station).station.controller.address)
        return lab

    yield start
    lab.power.set()
    wait_until(lambda: not lab.bridge.alive)


def peaks(lab, above):
    return int((reversals(lab.ledger.every_force) > above).sum())


def test_a_spectrum_arrives_reversal_for_reversal_with_its_crack_measured(daq):
    flights = step(
        "spectrum", generator="minitwist", scale="45 MPa", frequency="10 Hz", until={"flights": 300}
    )
    lab = daq(plan(flights, specimen=MT, force=("-50 kN", "130 kN")))
    ended = lab.run()
    assert (ended["state"], ended["simulated"]) == ("finished", True)
    planned, delivered = reversals(lab.points()["target"][:, 0]), reversals(lab.ledger.every_force)
    assert len(delivered) == len(planned) > 8000
    assert np.abs(delivered - planned).max() < 0.005 * np.ptp(planned)
    assert ended["crack_mm"] == pytest.approx(lab.frame.specimen.crack, abs=0.1)
    assert ended["crack_mm"] > 12.2
    assert verify(lab.path).ok
    wait_until(lambda: not lab.bridge.alive)


@pytest.mark.long
def test_a_killed_engine_leaves_the_bridge_to_park_and_to_count(daq):
    lab = daq(OVERLOAD, speed=30, station='watchdog = "0.5 s"')
    run_and_kill(lab, 250)
    pid = lab.bridge.note["pid"]

    def parked():
        before = lab.frame.end_points
        time.sleep(0.5)
        return (lab.frame.end_points, lab.frame.force[0]) == (before, pytest.approx(0.5, abs=0.005))

    wait_until(parked)
    assert lab.bridge.note["pid"] == pid
    edit(lab.station, 'watchdog = "0.5 s"', 'watchdog = "30 s"')
    assert lab.resume()["state"] == "finished"
    assert "the controller's watchdog parked the load" in lab.messages("controller")
    assert (peaks(lab, 1.9), peaks(lab, 3), verify(lab.path).uncertain) == (401, 1, 0)
    wait_until(lambda: not lab.bridge.alive)


@pytest.mark.parametrize("expired", [False, True])
@pytest.mark.long
def test_a_killed_bridge_repeats_nothing_and_the_next_takes_over_without_a_jump(daq, expired):
    lab = daq(OVERLOAD, speed=60)
    edit(lab.station, 'interlock_watchdog = "10 s"', 'interlock_watchdog = "30 s"')
    once_past(lab, 250, lambda: os.kill(lab.bridge.note["pid"], KILL))
    assert "bridge" in lab.run()["reason"]
    device = lab.emulator.daq
    output = device._running("ao")
    wait_until(lambda: output.taken == output.put)  # what the bridge had written is played out
    device._fed -= 30 * expired
    wait_until(
        lambda: (
            device.expired == expired and lab.frame.force[0] == pytest.approx(0.5 * (not expired), abs=0.01)
        )
    )
    assert device.volts[0] == pytest.approx(0.5, abs=0.01)  # 1 kN a volt
    device.largest_step = 0
    assert lab.resume()["state"] == "finished"
    assert device.largest_step < 0.1  # the steepest step of a cycle is 0.074 V
    uncertain = verify(lab.path).uncertain
    assert 401 - uncertain / 2 <= peaks(lab, 1.9) <= 401
    assert (peaks(lab, 3), device.replayed) == (1, 0)


@pytest.mark.skipif(os.name == "nt", reason="stops the bridge with a signal")
def test_a_late_write_plays_no_old_peak_and_waits_at_a_valley(daq):
    # A stopped output holds its command. With compensation, a stall at the last valley would add a small reversal.
    raw = f"{QUICK}\ncompensation = false"
    lab = daq(plan(cycles(30, valley="0.5 kN", frequency="20 Hz"), more=raw), speed=1)
    device = lab.emulator.daq

    def stall():
        device.underflows = 0  # a busy computer may have made some of its own
        os.kill(lab.bridge.note["pid"], signal.SIGSTOP)

    stalled, running = once_past(lab, 2, stall), lab.start()
    try:
        assert stalled.wait(30)
        wait_until(lambda: device.underflows or device.replayed)
    finally:
        held = device.volts[0]
        os.kill(lab.bridge.note["pid"], signal.SIGCONT)
    assert held == pytest.approx(1, abs=0.1)  # the valley, at 0.5 kN a volt
    assert running.result()["state"] == "finished"
    assert (device.replayed, len(reversals(lab.ledger.every_force))) == (0, 59)


def test_an_output_that_stops_in_mid_buffer_trips_and_counts_only_what_was_played(daq):
    lab = daq(OVERLOAD, faults=["underflow@50"])
    ended = lab.run()
    assert (ended["state"], ended["reason"]) == (
        "tripped",
        "the controller could not keep its output or its inputs going",
    )
    assert ended["points"] == pytest.approx(2 * peaks(lab, 1.9), abs=2)
    wait_until(lambda: (lab.frame.interlocked, lab.emulator.daq.volts[0]) == (True, 0))


def test_no_point_counts_while_the_frame_is_not_running_and_it_can_be_started_again(daq):
    lab = daq(OVERLOAD, faults=["pressure@90=600"])
    running = lab.start(attended=True)
    tripped = lab.wait_for("tripped")
    assert tripped["reason"].startswith("the frame stopped running")
    assert tripped["points"] <= 90
    assert peaks(lab, 3) == 0
    go_on_until_refused(lab)
    wait_until(lambda: not lab.frame.interlocked)  # only now can the frame be started
    lab.frame.pressure = True
    lab.ask("continue")
    assert (running.result(60)["state"], peaks(lab, 3)) == ("finished", 1)


def test_each_pause_fires_the_camera_once_while_the_crack_is_held_open(daq):
    first, second = (step("pause", load=f"{load} kN", camera=True) for load in (1.5, 1.2))
    lab = daq(plan(cycles(5), first, cycles(5), step("pause", time="1 s"), second, more=QUICK))
    device, edges = lab.emulator.daq, []

    def write_line(task, high, write=device.write_line):
        write(task, high)
        if task.channels == [TRIGGER]:
            edges.append((high, round(float(lab.frame.force[0]), 2)))

    device.write_line = write_line
    running, points = lab.start(), 0
    for pictures in (1, 2):
        points = lab.wait_for("held", points + 1)["points"]
        assert device.pulses == pictures
        lab.ask("continue")
    assert running.result()["state"] == "finished"
    assert edges == [(True, 1.5), (False, 1.5), (True, 1.2), (False, 1.2)]


def test_a_reset_device_is_named_without_the_noise_of_its_client(daq):
    reason = daq(OVERLOAD, faults=["reboot@10"]).run()["reason"]
    assert "-200088" in reason and "0 V if the device was reset" in reason and "Warning" not in reason


def test_a_fracture_raises_the_interlock(daq):
    lab = daq(OVERLOAD, faults=["fracture@301"])
    ended = lab.run()
    assert (ended["outcome"], lab.frame.interlocked, lab.frame.hammered) == ("failed", True, 0)
    assert ended["points"] == pytest.approx(301, abs=2)


def test_a_wrong_channel_is_named_and_leaves_no_bridge(daq):
    lab = daq(OVERLOAD, station='options.force = "ai99"')
    with pytest.raises(InstrumentError, match=r"did not start.*ai99"):
        lab.run()
    assert not lab.bridge.alive
