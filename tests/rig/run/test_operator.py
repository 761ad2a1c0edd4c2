"""Holding, stopping, pausing and the other things that a person does."""

import json
import shutil
import socket
import sqlite3
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from rig.plan.loading import load_plan
from rig.record.backup import is_backup
from rig.record.reader import Record
from rig.record.writer import Writer
from rig.results.audit.verdict import verify
from rig.service.client import address_file
from rigs import CT, PLAIN, cycles, plan, step, wait_until
from spectra.errors import InputError

HIGH_MEAN = plan(cycles(400, peak="3 kN", valley="1 kN"), force=("0.9 kN", "5 kN"))


@pytest.mark.long
def test_a_hold_acts_at_the_next_valley_and_not_after_the_queue(lab):
    running = lab.mount(HIGH_MEAN, speed=2).start()
    wait_until(lambda: lab.status()["queued"] > 50)
    lab.ask("hold")
    applied = len(lab.ledger.index)
    held = lab.wait_for("held")
    assert held["points"] % 2 == 0 and held["points"] < applied + 30
    assert lab.ledger.once_each(held["points"]) and not len(lab.ledger.moves)
    lab.ask("stop")
    assert running.result()["state"] == "stopped"
    assert list(lab.ledger.moves) == [0]


def test_a_stop_unloads_and_a_resume_goes_on_from_the_next_point(lab):
    running = lab.mount(HIGH_MEAN, speed=40).start()
    lab.wait_for(points=200)
    lab.ask("stop")
    assert running.result()["outcome"] == "invalid"
    assert lab.resume()["outcome"] == "run-out"
    assert lab.ledger.once_each(800)
    assert list(lab.ledger.moves) == pytest.approx([0, 2.4, 1, 0])  # unload, check, and the end
    assert [json.loads(move["force_kN"])[0] for move in lab.record.table("moves")] == pytest.approx(
        [0, 2.4, 1, 0]
    )
    assert verify(lab.path).ok


def test_a_park_is_never_an_underload_and_a_compressive_valley_is_not_made_twice(lab):
    text = plan(cycles(400, peak="1 kN", valley="-1 kN"), specimen=PLAIN, force=("-2 kN", "2 kN"))
    running = lab.mount(text, speed=40).start()
    lab.wait_for(points=200)
    lab.session.board.commands.interrupted = True
    assert running.result()["state"] == "stopped" and lab.frame.force[0] == 0
    lab.resume()
    assert (lab.ledger.every_force < -0.5).sum() == 400


def test_a_resume_refuses_another_controller_and_trips_on_another_specimen(lab):
    lab.mount(plan(cycles(2000)), faults=["pressure@1000"]).run()
    lab.power.set()
    lab.mount(plan(cycles(2000)), seed=9)
    with pytest.raises(InputError, match="not the test's own controller"):
        lab.resume(acknowledge=True)
    lab.power.set()
    lab.mount(plan(cycles(2000), specimen=CT.replace("20 mm", "22 mm")))
    tripped = lab.resume(acknowledge=True)
    assert (tripped["guard"], tripped["points"]) == ("compliance", 1000)


def test_a_pause_holds_the_crack_open_for_readings_and_the_spectrum_goes_on(lab):
    flights = step(
        "spectrum",
        generator="minitwist",
        scale="1 kN",
        offset="1 kN",
        frequency="20 Hz",
        until={"flights": 25},
    )
    pause = step("pause", "step.insert", every={"flights": 10}, load="1.5 kN", camera=True)
    running = lab.mount(plan(flights, pause)).start()
    held = lab.wait_for("held")
    assert held["at_pause"] and lab.frame.force[0] == pytest.approx(1.5, abs=0.01)
    with pytest.raises(InputError, match="not inside the specimen"):
        lab.ask("reading", lengths=[60])
    lab.ask("reading", lengths=[20.0, 20.2])
    lab.ask("continue")
    wait_until(lambda: lab.status()["points"] > held["points"] and lab.status()["state"] == "held")
    lab.ask("reading", lengths=[21], pause=1)
    lab.ask("continue")
    assert running.result()["state"] == "finished"
    rows = lab.points()
    own = rows[rows["stage"] == 0]
    assert list(own["offset"]) == list(range(len(own))) and own["flight"].max() == 25
    optical = lab.record.query("select crack_mm, cycles, flight from cracks where source = 'optical'")
    assert optical == [{"crack_mm": a, "cycles": held["cycles"], "flight": 10} for a in (20.1, 21)]
    assert verify(lab.path).ok


def test_the_operator_changes_the_frequency_for_the_rest_of_the_step(lab):
    running = lab.mount(plan(cycles(400), cycles(5)), speed=20, station='top_frequency = "30 Hz"').start()
    lab.wait_for(points=100)  # past the slow start
    with pytest.raises(InputError, match="30 Hz"):
        lab.ask("frequency", hertz=40)
    lab.ask("frequency", hertz=25)
    lab.ask("note", text="faster")
    running.result()
    assert list(lab.points()["micros"][[99, 799, 800]]) == [50_000, 20_000, 50_000]
    assert lab.ledger.once_each(810)
    assert lab.messages("note") == ["faster"] and "frequency 25 Hz" in lab.messages("operator")[0]


def test_a_wrong_token_or_nonsense_is_refused(lab):
    lab.mount(HIGH_MEAN, speed=1).start()
    address = json.loads(address_file(lab.path).read_text())
    if sys.platform != "win32":  # there it has the rights of the user's own folder, and no mode
        assert address_file(lab.path).stat().st_mode & 0o077 == 0
    for request in (b'{"token": "guess", "command": "stop"}\n', b"\xff\x00\n", b"[1]\n"):
        with socket.create_connection(("127.0.0.1", address["port"])) as connection:
            connection.sendall(request)
            reply = json.loads(connection.makefile().readline())
        assert reply["error"] and reply["snapshot"] is None
    with pytest.raises(InputError, match="unexpected keyword"):
        lab.ask("hold", now=True)
    assert lab.wait_for("running")


def test_a_backup_is_whole(lab):
    (lab.folder / "second").mkdir()
    lab.mount(HIGH_MEAN, speed=100, station='[backup]\nfolder = "second"\nevery = "0.1 s"').run()
    (copy,) = (lab.folder / "second").glob("*.db")
    assert is_backup(copy) and verify(copy).hash == verify(lab.path).hash


def test_a_backup_of_a_test_that_was_cut_short_is_refused_by_resume(lab, rig):
    (lab.folder / "second").mkdir()
    lab.mount(HIGH_MEAN, faults=["pressure@100=0.01"], station='[backup]\nfolder = "second"').run()
    (copy,) = (lab.folder / "second").glob("*.db")
    assert "is a backup copy" in rig("resume", copy, "--yes", "--acknowledge", status=2).stderr
    assert lab.ledger.once_each(100)


def test_an_optical_reading_that_disagrees_is_warned_of_and_does_not_steer(lab):
    lab.mount(HIGH_MEAN, speed=10).start()
    lab.wait_for(points=40)
    assert lab.ask("reading", lengths=[22.0])["crack_mm"] == pytest.approx(20, abs=0.05)
    assert wait_until(lambda: lab.messages("warning"))[0].startswith("optical reads 22.00 mm, and cod")


def test_an_old_copy_of_a_record_is_not_resumed_past_the_controllers_count(lab):
    lab.mount(plan(cycles(2000)), faults=["pressure@1000=0.01", "pressure@3000=0.01"]).run()
    old = lab.path.read_bytes()
    lab.resume(acknowledge=True)
    lab.path.write_bytes(old)
    with pytest.raises(Exception, match="old copy"):
        lab.resume(acknowledge=True)
    assert lab.ledger.once_each(3000)
    Writer(lab.path).close()


def test_a_viewer_that_keeps_a_read_open_does_not_stop_the_test(lab):
    from rig.record.file import reading

    running = lab.mount(plan(cycles(30_000)), speed=3000).start()
    with reading(lab.path) as viewer:
        before = viewer.execute("select count(*) from chunks").fetchone()
        assert running.result()["state"] == "finished"
        assert viewer.execute("select count(*) from chunks").fetchone() == before
    assert verify(lab.path).points == 60_000


def test_three_actuators_stay_in_phase_and_unload_together(lab, real):
    channels = "".join(f'[[channel]]\nname = "{name}"\nforce = ["-60 kN", "100 kN"]\n' for name in "xyz")
    files = [str(real / "kerb" / f"kerb_lhf{name}.dac") for name in "xyz"]
    spectrum = step("spectrum", file=files, frequency="5 Hz", until={"passes": 4})
    lab.mount(
        f'[specimen]\nid = "K"\ntype = "plain"\n{channels}{spectrum}', speed=100, faults=["pressure@500=0.01"]
    )
    assert lab.run()["guard"] == "frame" and not lab.frame.force.any()
    time.sleep(0.05)
    ended = lab.resume(acknowledge=True)
    assert ended["state"] == "finished" and lab.ledger.once_each(ended["points"])
    truth = np.column_stack([lab.ledger.force, lab.ledger.others])
    assert np.abs(truth - lab.points()["target"]).max() < 0.3
    assert verify(lab.path).ok


def test_a_set_parking_load_is_used_and_never_an_overload(lab):
    text = plan(cycles(10_000, valley="0.2 kN"), limits='park = "1 kN"')
    running = lab.mount(text, speed=40).start()
    lab.wait_for(points=50)
    lab.session.board.commands.interrupted = True
    running.result()
    assert list(lab.ledger.moves) == [1]
    lab.plan.write_text(text.replace("1 kN", "4 kN"))
    with pytest.raises(InputError, match="would be an overload"):
        load_plan(lab.plan)


def test_a_yes_to_an_earlier_state_puts_no_load_on(lab):
    lab.mount(HIGH_MEAN, speed=2).start()
    seen = lab.wait_for("running")
    lab.ask("hold")
    held = lab.wait_for("held")
    with pytest.raises(InputError, match="has become held"):
        lab.ask("continue", changes=seen["changes"])
    address = json.loads(address_file(lab.path).read_text())
    with socket.create_connection(("127.0.0.1", address["port"])) as connection:
        stale = {"token": address["token"], "command": "continue", "time": time.time() - 60}
        connection.sendall(json.dumps(stale).encode() + b"\n")
        assert "waited too long" in json.loads(connection.makefile().readline())["error"]
    lab.ask("continue", changes=held["changes"])
    assert lab.wait_for("running")


def test_unload_takes_a_parked_load_off_without_one_more_point(lab, rig):
    running = lab.mount(HIGH_MEAN, speed=40).start()
    lab.wait_for(points=50)
    lab.session.board.commands.interrupted = True
    points = running.result()["points"]
    assert "rig unload" in rig("stop", lab.path, status=2).stderr
    rig("unload", lab.path)
    assert lab.ledger.once_each(points) and lab.frame.force[0] == 0 and verify(lab.path).ok


def test_an_altered_plan_is_not_resumed(lab):
    lab.mount(HIGH_MEAN, faults=["pressure@100=0.01"]).run()
    with closing(sqlite3.connect(lab.path)) as connection, connection:
        connection.execute("update facts set value = replace(value, '3.0', '4.0') where key = 'plan'")
    with pytest.raises(InputError, match="has been altered"):
        lab.resume(acknowledge=True)
    assert lab.ledger.force.max() < 3.1


def test_the_file_alone_holds_all_that_was_sent(lab):
    lab.mount(HIGH_MEAN, speed=10).start()
    lab.wait_for(points=100)
    lab.ask("hold")
    held = lab.wait_for("held")
    lab.ask("note", text="one more commit")
    wait_until(lambda: lab.messages("note"))
    copy = shutil.copy(lab.path, lab.folder / "copy.db")
    assert Record(copy).summary()["points"] == held["points"]
