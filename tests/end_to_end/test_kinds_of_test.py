"""Strain, toughness, displacement and timed-history tests, from their examples to their results."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from rig.cli import app
from rig.cli.children import rig_command
from rig.cli.examples import config_folder
from rig.plan.loading import load_plan
from rig.results.audit.verdict import verify
from rig.results.life import half_life, life_of, series_of
from rig.service import client
from rigs import PLAIN, cycles, plan, step, wait_until
from spectra.errors import InputError
from spectra.formats import read_history
from spectra.materials import load_material
from spectra.replay import timed_points
from spectra.sequence import turning_indices


def call(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def example(name):
    return (config_folder() / name / "plan.toml").read_text("utf-8")


@pytest.mark.parametrize("name", ["strain", "toughness", "displacement", "timed"])
def test_each_example_suits_its_station(name, tmp_path):
    call("init", name, tmp_path)
    assert call("check", tmp_path / "plan.toml", "--station", tmp_path / "station.toml")["ok"]


def test_one_plan_precracks_a_bend_specimen_breaks_it_and_gives_its_toughness(lab):
    assert lab.mount(example("toughness"), seed=3).run()["outcome"] == "failed"
    found = call("reduce", lab.path, "--toughness")
    result = found["toughness"]
    assert result["kq"] == pytest.approx(load_material("7050-T7451", Path()).toughness, rel=0.03)
    assert found["simulated"] and result["valid"] and result["k_rate"] == pytest.approx(1.5, rel=0.02)
    assert "its last Kmax is 0.37 KQ" in result["rules"][3]["text"]
    longer = call("reduce", lab.path, "--toughness", "--plan", lab.plan, "--crack-length", "28 mm")[
        "toughness"
    ]
    assert longer["kq"] > 1.15 * result["kq"] and longer["reasons"][0].startswith("crack length")


def test_a_rise_that_gives_up_is_no_toughness(lab):
    head, _, _ = example("toughness").partition("[[step]]")
    lab.mount(head.replace('"22 mm"', '"25 mm"') + step("toughness", to="10 kN")).run()
    assert "only a lower bound" in call("reduce", lab.path, "--toughness")["toughness"]["reasons"][-1]


def test_a_record_without_a_toughness_step_is_refused(lab):
    lab.mount(plan(cycles(5))).run()
    with pytest.raises(InputError, match="has not begun a step of the type 'toughness'"):
        call("reduce", lab.path, "--toughness")


def cyclic_stress(material, strains):
    law, stresses = material.strain_life, np.linspace(0, 900, 9001)
    curve = stresses / material.modulus + (stresses / law.cyclic_strength) ** (1 / law.cyclic_exponent)
    return np.interp(strains, curve, stresses)


def strain_life(material, strains):
    law, reversals = material.strain_life, np.logspace(9, 0, 9001)
    curve = law.strength / material.modulus * reversals**law.b + law.ductility * reversals**law.c
    return np.interp(strains, curve, reversals) / 2


def test_a_strain_record_gives_its_loop_at_half_life(lab):
    text = example("strain").replace("1.5 %", "4 %").replace('0.8 %"', '3 %"')
    ended = lab.mount(text).run()  # with noise, so that some loops close beyond the last
    record, material = lab.record, load_material("Man-Ten", Path())
    loop = half_life(record)
    assert (
        life_of(record) == ended["outcome_cycle"] - 3 == pytest.approx(strain_life(material, 0.03), rel=0.15)
    )
    assert loop.stress_amplitude == pytest.approx(cyclic_stress(material, 0.03), rel=0.005)
    assert loop.plastic_amplitude == pytest.approx(0.03 - loop.stress_amplitude / 203_000, rel=0.005)
    assert series_of(record).ratios == [-1]


def test_a_coupon_in_displacement_control_is_a_result_in_mm(lab):
    lab.mount(example("displacement").replace("1_000_000", "20")).run()
    coupons = series_of(lab.record).coupons
    assert (coupons.unit, coupons.results) == ("mm", [(0.3, 20, True)])


@pytest.mark.long
@pytest.mark.timeout(900)
def test_a_strain_series_killed_on_the_way_gives_back_its_material(rig, tmp_path):
    call("init", "strain", tmp_path)
    series = ("series", "plan.toml", "coupons.csv", "--speed", "max", "--yes")
    for name in ("L2", "L4"):
        record = tmp_path / "series" / f"{name}.db"
        with subprocess.Popen(rig_command(*series), cwd=tmp_path) as process:
            try:
                wait_until(
                    lambda record=record: record.exists() and client.status(record)["cycles"] > 400, 300
                )
            finally:
                process.kill()
        assert "rig resume" in rig(*series, status=1).stderr
        rig("resume", record, "--headless", "--yes")
        assert len(verify(record).interruptions) == 1
    rig(*series)
    assert all(verify(record).ok for record in (tmp_path / "series").glob("*.db"))
    found = call("life", "fit", tmp_path / "series", "-o", tmp_path / "fitted.toml")
    assert found["simulated"] and len(found["strain_life"]["coupons"]) == 5
    fitted, truth = load_material("fitted.toml", tmp_path), load_material("Man-Ten", Path())
    strains = np.geomspace(0.004, 0.014, 20)
    assert cyclic_stress(fitted, strains) == pytest.approx(cyclic_stress(truth, strains), rel=0.03)
    assert strain_life(fitted, strains) == pytest.approx(strain_life(truth, strains), rel=0.2)


def timed_plan(folder, times, loads, **keys):
    np.savetxt(folder / "a.csv", np.c_[times, loads], "%.6f", ",", header="time (s),load (kN)", comments="")
    return plan(step("spectrum", file="a.csv", timing="file", **keys), specimen=PLAIN)


def test_uneven_times_are_kept(lab):
    times = 100 + np.cumsum([0, 0.2, 0.05, 0.31, 1.7, 0.11, 0.4])
    lab.mount(timed_plan(lab.folder, times, [0, 3, 1, 2, 0.5, 4, 0], slower=2), ideal=True).run()
    assert np.diff(lab.ledger.columns["time_s"][:7]) == pytest.approx(2 * np.diff(times), abs=1e-5)


@pytest.mark.parametrize(
    ("times", "message"),
    [([0, 1, 1, 3], "the time does not rise at line 4"), ([0, 1, 9000, 9001], "'quiet'")],
)
def test_times_that_cannot_be_kept_are_named(tmp_path, times, message):
    (tmp_path / "plan.toml").write_text(timed_plan(tmp_path, times, [0, 3, 1, 2]))
    with pytest.raises(InputError, match=message):
        load_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("seed", range(6))
def test_cutting_quiet_parts_keeps_every_other_time(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.002, 0.03, 3000) if seed % 2 else np.full(3000, 0.016))
    values = random.uniform(-0.01, 0.01, (3000, 2))
    # The second channel is busy alone for a while, and one lull is too short to be cut.
    for channel, first, last in ((0, 0, 300), (0, 320, 500), (1, 1200, 1500), (0, 2600, 3000)):
        values[first:last, channel] = random.uniform(0.5, 1, last - first) * (-1) ** np.arange(last - first)
    whole, _ = timed_points(values, times)
    kept, seconds = timed_points(values, times, (0.05, 1.0))
    cut = np.flatnonzero(np.abs(seconds[1:] - np.diff(times[kept])) > 1e-9)
    assert np.c_[kept[cut], kept[cut + 1]].tolist() == [[500, 1199], [1500, 2599]]
    assert seconds[cut + 1] == pytest.approx(1.0)
    assert set(whole[(whole < 500) | (whole > 2599) | ((whole > 1199) & (whole < 1500))]) <= set(kept)


def test_check_says_where_the_frame_is_too_slow(tmp_path):
    shutil.copytree(config_folder() / "timed", tmp_path, dirs_exist_ok=True)
    station = tmp_path / "station.toml"
    station.write_text(station.read_text().replace("300 kN/s", "40 kN/s"))
    notes = " ".join(call("check", tmp_path / "plan.toml", "--station", station)["notes"])
    assert "too slow for" in notes and "on vertical" in notes and "times slower" in notes


@pytest.mark.long
@pytest.mark.parametrize("ideal", [True, False])
def test_the_kerb_histories_keep_their_times_on_three_actuators_through_a_daq(lab, real, ideal):
    pytest.importorskip("nidaqmx")
    files = [real / "kerb" / f"kerb_lhf{name}.dac" for name in "xyz"]
    channels = "".join(f'[[channel]]\nname = "{name}"\nforce = ["-50 kN", "50 kN"]\n' for name in "xyz")
    replay = step("spectrum", file=list(map(str, files)), timing="file", slower=10)
    lab.mount(f'[specimen]\nid = "K"\ntype = "plain"\n{channels}{replay}', emulate="nidaq", ideal=ideal)
    assert lab.run()["state"] == "finished" and verify(lab.path).ok
    ledger, histories = lab.ledger.columns, [read_history(file) for file in files]
    interval, highest = 10 * histories[2].interval, ledger["force3_kN"] == ledger["force3_kN"].max()
    start, checked = ledger["time_s"][highest].min() - interval * histories[2].values.argmax(), 0
    for history, column in zip(histories, ("force_kN", "force2_kN", "force3_kN"), strict=True):
        forces = history.values / 1000
        full, turns = np.ptp(forces), turning_indices(forces)
        ranges = np.abs(np.diff(forces[turns]))
        # Behind a lag and the steps of the DAQ's output, only a sharp turn has one time.
        sizes = ranges / full if ideal else ranges / full / np.diff(turns)
        turns = turns[1:-1][np.minimum(sizes[:-1], sizes[1:]) > (0.002 if ideal else 0.015)]
        errors = np.abs(ledger["time_s"][:, None] - start - interval * turns)
        assert (errors.min(axis=0) < 0.001).all()
        assert ledger[column][errors.argmin(axis=0)] == pytest.approx(forces[turns], abs=0.01 * full)
        checked += len(turns)
    assert checked >= (50 if ideal else 3)
