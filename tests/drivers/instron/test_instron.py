"""Whole tests through pyvisa, against the emulated Instron."""

import math
import time
from contextlib import closing

import numpy as np
import pytest
from instruments import edit, go_on_until_refused, mount, once_past, reversals, run_and_kill

from drivers.errors import InstrumentError
from drivers.instron.console import Console
from drivers.instron.tally import GeneratorRun, Tally
from drivers.links import open_link
from drivers.messages import Mode
from drivers.registry import controller_driver
from rig.results.audit.verdict import verify
from rig.station.model import load_station
from rigs import cycles, plan, step, wait_until
from sim.instron import InstronRig

BLOCKS = plan(
    cycles(300, valley="0.2 kN"),
    step("overload", peak="3.2 kN"),
    cycles(3, "1 kN", "0.1 kN"),
    cycles(200, "2.5 kN", "1.5 kN", "5 Hz"),
    cycles(100, "1.2 kN", "0.4 kN", "20 Hz"),
)
LONG = plan(cycles(600, valley="0.2 kN"))


def peaks(lab):
    return int((reversals(lab.ledger.every_force) > 1.9).sum())


def test_a_block_programme_has_no_cycle_added_at_its_joins(lab):
    ended = mount(lab, BLOCKS, "instron").run()
    assert (ended["state"], ended["cycles"], lab.emulator.tripped) == ("finished", 604, None)
    rows = lab.points()
    planned, delivered = reversals(rows["target"][:, 0]), reversals(lab.ledger.every_force)
    assert len(delivered) == len(planned)
    assert np.abs(delivered - planned).max() < 0.04
    measured = np.isfinite(rows["achieved"][:, 0])
    assert measured[600] and measured.mean() < 0.15  # the generator did the rest, and nobody saw its peaks
    assert verify(lab.path).ok


def test_a_slow_block_is_finished_in_time_too(lab):
    mount(lab, plan(cycles(4, valley="0.2 kN", frequency="0.3 Hz")), "instron").run()
    assert reversals(lab.ledger.every_force) == pytest.approx([2, 0.2] * 3 + [2], abs=0.01)
    assert np.isnan(lab.points()["achieved"]).any()  # the generator took part


def lose(lab, **turns):
    """The emulator misses each command at that turn of it. `C1_1` is `C1,1`."""
    obey, left = lab.emulator._obey, {name.replace("_", ","): turn for name, turn in turns.items()}

    def unless_lost(line, now):
        if command := next((command for command in left if line.startswith(command)), None):
            left[command] -= 1
        return None if left.get(command) == 0 else obey(line, now)

    lab.emulator._obey = unless_lost
    return left


def test_a_command_that_is_lost_is_sent_again(lab):
    steps = cycles(1, "0.5 kN", "0.3 kN"), cycles(20, valley="0.2 kN"), cycles(20, "4 kN", "0.2 kN")
    left = lose(mount(lab, plan(*steps), "instron"), C1_1=2, C203=1, C200_4=1, C212_2=2)
    assert lab.run()["state"] == "finished"
    assert reversals(lab.ledger.every_force) == pytest.approx(
        reversals(lab.points()["target"][:, 0]), abs=0.05
    )
    assert max(left.values()) <= 0


def test_an_interlock_that_is_lost_is_sent_again(lab):
    lose(mount(lab, LONG, "instron", faults=["fracture@21"]), C23_0=1)
    assert (lab.run()["outcome"], lab.frame.interlocked) == ("failed", True)


def test_a_slow_generator_that_was_left_cycling_is_given_time_to_finish(lab):
    wiring = load_station(mount(lab, LONG, "instron").station).station.controller.wiring
    with closing(Console(open_link(wiring.address), math.inf)) as console:
        console.take_control()
        console.prepare_cycling(0.5, 0.04)
        console.go()
        Tally(wiring.address).keep(GeneratorRun(1, 0, 0.5, -0.5, 10))
        assert console.quarters() == 0
    with closing(controller_driver("instron").open(wiring)):
        assert reversals(lab.ledger.every_force) == pytest.approx([0.5, -0.5], abs=0.001)


def test_in_real_time_its_panel_is_not_hurried(lab):
    mount(lab, LONG, "instron", speed=1)
    with closing(Console(open_link(lab.emulator.station["address"]), 1.0)) as console:
        console.prepare_cycling(0.5, 5.0)
        assert (console.trouble(), lab.emulator.settings[203, 2]) == (None, 0.05)


def test_cycles_made_while_the_link_was_down_are_in_the_record(lab, monkeypatch):
    monkeypatch.setattr("drivers.instron.console._TIMEOUT", 0.3)
    emulator = mount(lab, plan(cycles(400, valley="0.2 kN")), "instron", faults=["disconnect@3=0.1"]).emulator
    hang_up, outage = emulator._lines.hang_up, iter([45.0])  # seconds of the generator's

    def cycle_on():
        hang_up()
        emulator._advance(next(outage, 0))

    emulator._lines.hang_up = cycle_on
    assert lab.run()["state"] == "finished"
    beyond = [move for move in lab.record.table("moves") if move["why"] == "beyond the count"]
    assert peaks(lab) > 400
    assert len(reversals(lab.ledger.every_force)) == 799 + len(beyond)
    assert "beyond the count" in lab.messages("warning")[0]


def test_a_generator_left_cycling_by_a_killed_engine_is_stopped_and_counted(lab):
    mount(lab, plan(cycles(500, valley="0.2 kN")), "instron")
    run_and_kill(lab, 10)
    with lab.frame.lock:
        lab.emulator._advance(55)  # seconds: beyond all that was queued
    assert lab.resume()["state"] == "finished"
    beyond = [move for move in lab.record.table("moves") if move["force_kN"] == "[2.0]"]
    assert peaks(lab) > 500
    assert peaks(lab) - len(beyond) == pytest.approx(500, abs=verify(lab.path).uncertain / 8)
    assert lab.emulator.tripped is None


def test_a_hold_rests_at_a_valley_and_the_count_stays_exact(lab):
    def hold():
        lab.ask("hold")
        wait_until(lambda: lab.session.loop._sync.status.mode == Mode.STOPPING)

    once_past(mount(lab, LONG, "instron"), 100, hold)
    running = lab.start()
    held = lab.wait_for("held")
    assert (lab.frame.force[0], 2 * peaks(lab)) == (pytest.approx(0.2, abs=0.001), held["points"])
    lab.ask("continue")
    assert (running.result()["state"], peaks(lab)) == ("finished", 600)


@pytest.mark.parametrize("attended", [False, True])
def test_an_emergency_stop_trips_and_repeats_nothing(lab, attended):
    mount(lab, plan(cycles(300, valley="0.2 kN")), "instron", faults=["emergency-stop@201=600"])

    def slow_to_finish(line, now, obey=lab.emulator._obey):  # so that the operator is quicker than the driver
        time.sleep(0.3 * (attended and line == "C200,4" and lab.frame.interlocked))
        return obey(line, now)

    lab.emulator._obey = slow_to_finish
    running = lab.start(attended=attended)
    assert "emergency stop" in lab.wait_for("tripped")["reason"]
    wait_until(lambda: lab.frame.interlocked)
    if attended:  # the actuator cannot be turned on before the interlock is cleared
        go_on_until_refused(lab)
        wait_until(lambda: not lab.frame.interlocked)
        lab.frame.pressure = True
        lab.ask("continue")
    else:
        running.result()
        lab.frame.pressure = True
        running = lab.start(lab.resume, acknowledge=True)
    assert running.result(60)["state"] == "finished"
    assert 300 - verify(lab.path).uncertain / 2 <= peaks(lab) <= 300


def test_a_capacity_beyond_the_load_cell_is_refused(lab):
    mount(lab, LONG, "instron")
    edit(lab.station, 'capacity = "10 kN"', 'capacity = "100 kN"')
    with pytest.raises(InstrumentError, match="load cell of 10 kN"):
        lab.run()


def test_a_reply_that_only_the_bus_ends_is_read(lab):
    ended = mount(lab, plan(cycles(20, valley="0.2 kN")), "instron-gpib").run()
    assert "INSTR" in lab.station.read_text()
    assert (ended["state"], peaks(lab), lab.emulator.tripped) == ("finished", 20, None)


def test_the_watchdog_is_turned_off_again_each_second(scenes, monkeypatch):
    scene, times = scenes(plan(cycles(100, valley="0.2 kN", frequency="4 Hz")), "instron"), []

    def obey(rig, line, now, obey=InstronRig._obey):
        times.extend([now] if line == "C904,0" else [])
        return obey(rig, line, now)

    monkeypatch.setattr(InstronRig, "_obey", obey)
    assert scene.run().end()["state"] == "finished"
    assert times[-1] > 25 and np.diff(times).max() < 2
