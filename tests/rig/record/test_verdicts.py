"""The record and the audit say only what is so."""

import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pytest

from rig.record import file
from rig.record.backup import back_up
from rig.results.audit.verdict import verify
from rig.run.ports import DiskError
from rigs import PLAIN, cycles, plan
from spectra.errors import InputError


def test_cycles_that_an_instron_made_while_the_engine_was_frozen_fail_the_test(scenes):
    scene = scenes(plan(cycles(200, frequency="20 Hz"), specimen=PLAIN), "instron", bandwidth=400)
    scene.run().past(100)
    scene.host.frozen_until = scene.world.now + 15
    assert scene.sleep(16).rest()["state"] == "held"
    scene.ask("continue")
    scene.end()
    made = (scene.ledger.every_force > 1.5).sum()
    assert made > 300 and scene.verdict.verdict == "failed"
    assert scene.now["surplus_cycles"] == pytest.approx(made - 200, abs=1)


def test_peaks_that_were_not_measured_leave_a_test_unproved(scenes):
    scene = scenes(plan(cycles(100, frequency="4 Hz"), specimen=PLAIN), "instron")
    scene.run().end()
    assert scene.verdict.verdict == "unproved" and scene.verdict.ok
    assert "of 200 peaks and valleys were measured" in scene.verdict.gaps[0]


def test_a_wider_budget_does_not_excuse_earlier_points(scenes):
    def text(budget):
        control = f'[control]\ncompensation = false\nerror_budget = "{budget} %"'
        return plan(cycles(400, frequency="15 Hz"), specimen=PLAIN, more=control)

    scene = scenes(text(1), bandwidth=50)
    scene.run().past(300).stop()
    assert scene.verdict.verdict == "failed"
    scene.resume(amended=text(10)).end()
    assert scene.verdict.verdict == "failed"
    scene = scenes(text(10), bandwidth=50)
    scene.run().end()
    assert scene.verdict.verdict == "proved"


def test_a_record_that_is_deleted_holds_the_test_and_is_put_back(scenes):
    scene = scenes(plan(cycles(500), specimen=PLAIN))
    scene.run().past(100).path.unlink()
    began = scene.world.now
    assert scene.rest()["state"] == "held" and scene.world.now - began < 3
    assert scene.record.summary()["points"] >= 100
    assert scene.ask("continue") is None and scene.end()["state"] == "finished"
    assert scene.ledger.once_each(1000) and scene.verdict.verdict == "proved"


@pytest.mark.parametrize("words", [("note", "the lamp went out"), ("reading", "20.1mm")])
def test_a_note_or_a_reading_that_is_not_on_disk_is_refused(lab, rig, words):
    running = lab.mount(plan(cycles(10**6)), speed=1).start(attended=True)
    lab.wait_for("running")
    commit = lab.session.writer.commit

    def full(*_):
        raise DiskError("the record cannot be written: the disk is full")

    lab.session.writer.commit = full
    assert "disk is full" in rig(words[0], lab.path, words[1], status=2).stderr
    lab.session.writer.commit = commit
    lab.ask("stop")
    running.result()
    assert not any(words[1] in text or "20.1 mm" in text for text in lab.messages())


@pytest.mark.parametrize("number", [-1, 0, 10**6])
def test_the_chain_covers_a_row_with_any_id(lab, number):
    lab.mount(plan(cycles(10), specimen=PLAIN)).run()
    with closing(sqlite3.connect(lab.path)) as connection, connection:
        columns = [row[1] for row in connection.execute("pragma table_info(events)")][1:]
        connection.execute(f"insert into events select {number}, {', '.join(columns)} from events limit 1")
    assert verify(lab.path).verdict == "failed"


def test_what_is_not_damage_is_not_called_damage(labs, tmp_path):
    assert file.uri_of(PureWindowsPath(r"\\server\share\a b.db")) == "file:////server/share/a%20b.db"
    lab = labs("a")
    lab.mount(plan(cycles(10), specimen=PLAIN)).run()
    with pytest.raises(InputError, match="no table") as error:
        list(lab.record.table("markers"))
    assert "damaged" not in str(error.value)
    with pytest.raises(InputError, match=r"backup\.db.*its folder has gone"):
        back_up(lab.path, tmp_path / "gone")


def test_displacement_is_recorded_at_each_point(lab):
    lab.mount(plan(cycles(50))).run()
    slot = [signal.name for signal in lab.record.layout.signals].index("displacement")
    truth = lab.ledger.columns["displacement_mm"][:100]
    assert np.ptp(truth) > 0.05 and lab.points()["values"][:, slot] == pytest.approx(truth, abs=0.002)


def test_a_force_that_sticks_on_the_second_actuator_is_named(lab):
    channels = "".join(
        f'[[channel]]\nname = "{name}"\nforce = ["-1 kN", "5 kN"]\n' for name in ("lift", "drag")
    )
    steps = cycles(5000, ["2 kN", "3 kN"], ["0 kN", "0.5 kN"])
    lab.mount(f'name = "Two"\n[specimen]\n{PLAIN}\n{channels}\n{steps}', faults=["force-freeze@200=2"])
    ended = lab.run()
    assert ended["state"] == "tripped" and "drag" in ended["reason"] and "lift" not in ended["reason"]
    assert verify(lab.path).verdict != "proved"
