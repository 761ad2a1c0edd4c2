import csv
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from rig.cli import app
from rigs import MT, cycles, plan
from spectra.errors import InputError
from spectra.formats import read_channels, read_history
from spectra.materials import load_material, material_text

CONFIG = Path(__file__).parents[3] / "config"


@pytest.fixture
def life(tmp_path, monkeypatch):
    """Runs a command on an example in this process, which spares each test the import of numba."""
    monkeypatch.chdir(tmp_path)

    def run(example, command, edit=None):
        shutil.copytree(CONFIG / f"life-{example}", tmp_path, dirs_exist_ok=True)
        if edit:
            study = tmp_path / command.split()[1]
            assert edit[0] in study.read_text()
            study.write_text(study.read_text().replace(*edit))
        done = CliRunner().invoke(app, ["life", *command.split(), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        assert "--plot" not in command or (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
        return json.loads(done.stdout)

    return run


def test_the_car(life):
    found = life("car", "stress stress.toml")
    assert found["cycles"] * found["damage"] == approx((307_898 + 300) / 2)


def test_the_tilt_rotor(life):
    stress = life("tiltrotor", "stress stress.toml --plot a.png")
    assert stress["design_damage"] == approx(4 * stress["damage"]) and stress["hours"] == approx(
        5 * stress["flights"]
    )
    swt, morrow = (
        life("tiltrotor", f"strain strain.toml {more}") for more in ("--plot a.png", "--method morrow")
    )
    assert swt["cycles"] < morrow["cycles"]
    crack = life("tiltrotor", "crack crack.toml --plot a.png")
    assert (crack["crack_mm"], crack["total_life"]["cycles"]) == approx((15.24, crack["cycles"] + 13_670))
    assert [order["cycles"] for order in crack["orders"].values()] == approx([crack["cycles"]] * 5, rel=0.03)
    estimated = life("tiltrotor", "crack crack.toml", ("cycles = 13670", 'kt = 3\nmaterial = "6061-T6"'))
    assert estimated["initiation"]["cycles"] == approx(swt["cycles"])
    assert "estimates for 6061-T6: its S-N curve" in stress["notes"][0]
    assert all("its strain-life constants" in str(each["notes"]) for each in (swt, estimated))
    assert "Morrow" in str(morrow["notes"]) and "Morrow" not in str(swt["notes"])


def test_the_tilt_rotors_three_studies_have_one_joint():
    stress, strain, crack = (
        tomllib.loads((CONFIG / f"life-tiltrotor/{name}.toml").read_text())
        for name in ("stress", "strain", "crack")
    )
    assert stress["loading"] == strain["loading"] == crack["loading"] and stress["kt"] == strain["kt"]
    assert 3 * stress["kt"] * float(stress["loading"]["scale"].split()[0]) == approx(224, abs=0.1)


def test_rules_for_the_mean_stress(life):
    goodman, gerber = (
        life("tiltrotor", f"stress stress.toml {more}") for more in ("", "--mean-stress gerber")
    )
    assert (goodman["mean_stress"], gerber["mean_stress"]) == ("goodman", "gerber")
    assert gerber["cycles"] > 2 * goodman["cycles"]
    old = life("tiltrotor", "stress stress.toml", ('mean_stress = "goodman"', "goodman = false"))
    assert old == life("tiltrotor", "stress stress.toml --mean-stress none")


def test_a_plan_and_a_study_take_the_materials_own_model(life, tmp_path):
    alloy = material_text(load_material("2124-T851", Path()))
    (tmp_path / "own.toml").write_text(f'retardation = "strip-yield"\n{alloy}', "utf-8")
    steps = cycles(peak="80 kN", valley="-40 kN", crack="12.5 mm")
    for name, material in (("usual", "2124-T851"), ("closing", "own.toml")):
        text = plan(steps, specimen=MT.replace("2124-T851", material), force=("-50 kN", "90 kN"))
        (tmp_path / f"{name}.toml").write_text(text)
    usual, closing = (life("flight", f"crack {name}.toml") for name in ("usual", "closing"))
    assert "Shim, Hwang and Kim ignores the compression" in usual["notes"][0] and not closing["notes"]
    assert closing == life("flight", "crack usual.toml --retardation strip-yield")
    assert usual == life("flight", "crack closing.toml --retardation paper") != closing
    checked = CliRunner().invoke(app, ["check", "usual.toml", "--json"])
    assert usual["notes"][0] in json.loads(checked.stdout)["notes"]
    edit = ('"2124-T851"\nretardation = "paper"', '"own.toml"\nlimit = 2000')
    study = life("flight", "crack crack.toml", edit)
    assert study["retardation"] == "strip-yield" and "compression" not in str(study["notes"])


def test_flight_loading_and_a_flaw(life):
    found = life("flight", "crack crack.toml")
    assert found["percentiles"]["5"]["cycles"] < found["cycles"] < found["percentiles"]["95"]["cycles"]
    assert life("flight", "crack crack.toml --percentile 5")["cycles"] == found["percentiles"]["5"]["cycles"]
    assert life("flight", "crack crack.toml --retardation none")["cycles"] < found["cycles"]
    assert "ignores the compression" in str(found["notes"])
    stopped = life("flight", "crack crack.toml", ("[flaw]", "stop_at_yield = true\n[flaw]"))
    assert stopped["end"] == "net-section yield"
    assert stopped["cycles"] == found["net_section_yield"]["cycles"] < found["cycles"]
    flaw = life("flaw", "crack crack.toml")
    assert (flaw["shape"], flaw["depth_mm"], flaw["end"]) == ("corner at hole", 6, "fracture")
    arrested = life("flaw", "crack crack.toml --plot a.png", ('"70 MPa"', '"1 MPa"'))
    assert (arrested["end"], arrested["cycles"]) == ("arrest", None)


def test_the_boom(life, tmp_path):
    found = life("boom", "hotspots boom.toml --plot a.png --vtk a.vtk -o all.csv")
    with open("all.csv", newline="") as file:
        damage = [float(row["damage"]) for row in csv.DictReader(file)]
    assert damage == sorted(damage, reverse=True) and damage[0] == approx(found["table"][0]["damage"])
    vtk = (tmp_path / "a.vtk").read_text().splitlines()
    assert vtk[4] == "POINTS 95 double"
    assert float(vtk[vtk.index("damage 1 95 double") + int(found["table"][0]["node"])]) == approx(damage[0])

    turns = "--rotate arm_x,arm_y,boom --rotate lug_x,lug_y,boom"
    counted = life(
        "boom", f"channels loads.csv {turns} -o kept.csv --count n.csv --regenerate new.csv --plot a.png"
    )
    assert len(read_channels("new.csv")[3].values) == counted["kept"] < counted["steps"]
    assert read_history("n.csv", channel="cycles").values.sum() == counted["cycles"]
    study = (tmp_path / "boom.toml").read_text().partition("[[rotate]]")[0]
    (tmp_path / "kept.toml").write_text(study.replace("loads.csv", "kept.csv"))
    assert life("boom", "hotspots kept.toml")["table"][0]["damage"] == approx(damage[0], rel=0.1)


def test_a_dask_cluster_gives_the_same_table(life):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options) as local:
        remote = life("boom", f"hotspots boom.toml --top 95 --cluster {local.scheduler_address}")
        assert local.scheduler.n_tasks > 0
        assert {node.http_server.address for node in (local.scheduler, *local.workers.values())} == {
            "127.0.0.1"
        }
    assert remote == life("boom", "hotspots boom.toml --top 95")


def test_the_blade(life, tmp_path):
    (tmp_path / "units.txt").write_text("-28\n100\n4\n60\n")
    spar = life("blade", "laminate blade.toml --part spar --sequence units.txt -o spar.csv --plot a.png")[
        "laminates"
    ]["spar"]
    assert (spar["station"], spar["ply"]) == ("0.1 R", 32)
    assert spar["scale_MPa"] == approx((640 / 8 + 6 * 150 / 8**2) / 100)
    stress = read_history("spar.csv")
    assert (stress.unit, stress.values[0]) == ("MPa", approx(-28 * spar["scale_MPa"]))


@pytest.mark.parametrize("option", ["-o", "--vtk"])
def test_hot_spots_never_overwrite_a_record(life, tmp_path, option):
    (tmp_path / "test.db").write_bytes(mark := b"SQLite format 3\0")
    with pytest.raises(InputError, match="never overwritten"):
        life("boom", f"hotspots boom.toml {option} test.db")
    assert (tmp_path / "test.db").read_bytes() == mark


def test_hot_spots_as_a_workbook(life, tmp_path):
    worst = life("boom", "hotspots boom.toml -o ranked.xlsx")["table"][0]
    assert (tmp_path / "ranked.xlsx").read_bytes().startswith(b"PK")
    assert read_history("ranked.xlsx", channel="damage").values[0] == approx(worst["damage"])


def test_lives_at_the_cycle_limit_are_called_lower_bounds(life):
    found = life("flaw", "crack crack.toml", ("[flaw]", "limit = 1000\n[flaw]"))
    assert found["end"] == "cycle limit" and any("lower bounds" in note for note in found["notes"])


def test_a_column_of_other_lives_is_not_taken_for_cycles(life, tmp_path):
    (tmp_path / "own.csv").write_text("amplitude (MPa),kcycles\n200,10\n150,200\n120,900\n")
    assert life("coupons", "fit own.csv --life kcycles")["measure"] == "kcycles"
    with pytest.raises(InputError, match="needs cycles"):
        life("coupons", "fit own.csv --life kcycles -o m.toml --material 6061-T6 --ratio -1")


def test_a_fitted_curve_serves_a_history(life, tmp_path):
    curve = life("coupons", "fit coupons.csv --plot a.png -o fit.toml --material 6061-T6 --ratio -1")
    assert (curve["failures"], curve["run_outs"]) == (13, 2)
    np.savetxt(tmp_path / "loads.txt", [1, -1] * 3)
    found = life("coupons", "stress loads.txt --material fit.toml --scale 190MPa")
    assert found["cycles"] == approx(curve["levels"][1]["median"])
    with pytest.raises(InputError, match=r"loads\.txt: .* give a scale"):
        life("coupons", "stress loads.txt --material fit.toml")


@pytest.mark.parametrize(
    ("example", "command", "edit", "message"),
    [
        (
            "tiltrotor",
            "stress stress.toml",
            ('"24.89 MPa"', "74.67"),
            r"line \d+, loading, scale: 74.67 has no unit",
        ),
        ("tiltrotor", "stress stress.toml", ("24.89 MPa", "2 kN"), "loading: the load must be a stress"),
        ("tiltrotor", "stress stress.toml", ('duration = "1000 h"', ""), "stress.toml: 'design_life' needs"),
        ("tiltrotor", "stress stress.toml --material 2024-T3", None, r"no \[stress_life\]"),
        ("tiltrotor", "stress stress.toml --mean-stress walker", None, "--mean-stress: should be 'goodman'"),
        ("tiltrotor", "strain strain.toml --kt -1", None, "--kt: should be greater than 0"),
        ("tiltrotor", "crack crack.toml --percentile 5", None, "flaw: percentiles need the 'thickness'"),
        ("tiltrotor", "crack crack.toml --plot a.txt", None, "must end in .png"),
        ("flaw", "crack crack.toml", ("radius", "raduis"), "did you mean 'radius'"),
        ("blade", "laminate blade.toml", ("72 N/mm", "72 N"), "station 1, forces 1: .* unit of width"),
        ("blade", "laminate blade.toml", ('= "spar"', '= "spa"'), "station 4: no laminate"),
        ("boom", "hotspots boom.toml -o loads.csv", None, "already an input"),
        ("boom", "hotspots boom.toml", ('case = "arm_x"', 'case = "arm_y"'), "load 2: .* twice"),
        ("boom", "channels loads.csv --rotate arm_x,arm_y,lug_x", None, "not a unit of angle"),
        ("coupons", "fit coupons.csv -o m.toml", None, "needs --material"),
        ("coupons", "fit coupons.csv --confidence 0.95", None, "in per cent"),
    ],
)
def test_mistakes_are_named(life, example, command, edit, message):
    with pytest.raises(InputError, match=message):
        life(example, command, edit)
