"""What a release has stored still opens, and what it has offered is still there."""

import json
import shutil
from pathlib import Path

import pytest

from drivers.controller import Controller
from formats import surface
from rig.audit.verdict import verify
from rig.dry_run import dry_run
from rig.plan.loading import load_plan
from rig.record.file import FORMAT
from rig.record.reader import Record
from rig.station.model import load_station
from spectra import editing

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request, tmp_path):
    """Never write a fixture again: a new format gets a new folder."""
    shutil.copytree(HERE / str(request.param), tmp_path, dirs_exist_ok=True)
    return json.loads((tmp_path / "expected.json").read_text())


def test_a_stored_plan_station_and_record_open_whole(stored, tmp_path):
    assert dry_run(load_plan(tmp_path / "plan.toml")).points == stored["planned"]
    assert load_station(tmp_path / "station.toml").station.controller.capacity == (100,)
    verdict, record = verify(tmp_path / "finished.db"), Record(tmp_path / "finished.db")
    assert verdict.ok and (verdict.points, verdict.hash) == (stored["points"], stored["hash"])
    assert sum(float(piece.rows["achieved"].sum(dtype=float)) for piece in record.points()) == pytest.approx(
        stored["sum_kN"]
    )


def test_a_stored_record_of_a_crash_resumes(stored, tmp_path, rig):
    assert (
        json.loads(rig("resume", "interrupted.db", "--yes", "--speed", "max", "--json").stdout)["state"]
        == "finished"
    )
    assert verify(tmp_path / "interrupted.db").ok


def test_nothing_public_is_taken_away_and_nothing_becomes_public_by_accident():
    promised, now = json.loads(surface.FILE.read_text()), dict(surface.surface())
    assert not list(surface.breaks(promised, now))
    assert not now.keys() - promised.keys(), "run tests/formats/surface.py, to promise these for good"


def test_a_renamed_member_and_a_new_required_parameter_are_breaks(monkeypatch):
    def gate(sequence, threshold, mode):
        raise NotImplementedError

    monkeypatch.setattr(editing, "gate", gate)
    monkeypatch.setattr(Controller, "most_points", Controller.block_size, raising=False)
    monkeypatch.delattr(Controller, "block_size")
    found = set(surface.breaks(json.loads(surface.FILE.read_text()), dict(surface.surface())))
    assert {"spectra.editing.gate needs mode", "drivers.controller.Controller.* has lost block_size"} <= found
    assert "drivers.controller.Controller.* needs most_points" in found
