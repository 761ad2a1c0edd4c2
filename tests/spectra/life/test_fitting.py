"""S-N and strain-life fits, against the cases, pyLife, tables of tolerance factors and measured tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from rig.cli import app
from spectra.errors import InputError
from spectra.life.coupons import CouponResult, read_coupons
from spectra.life.curve import amplitude_at
from spectra.life.fit import fit_life_curve
from spectra.life.loading import Loading
from spectra.life.series_fit import fit_series
from spectra.life.strain import strain_history_life, strain_life
from spectra.life.strain_fit import StrainResult, fit_strain_life
from spectra.materials import load_material

EXAMPLE = Path(__file__).parents[3] / "config" / "life-coupons"


@pytest.fixture
def life(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        words = [
            word
            for each in arguments
            for word in (each.split() if str(each).startswith("-o ") else [str(each)])
        ]
        done = CliRunner().invoke(app, ["life", *words, "--json"], catch_exceptions=False)
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize(("name", "slope"), [("comment", 13.650), ("censor", 11.856)])
def test_run_outs_as_labs_mark_them(life, cases, name, slope):
    found = life("fit", cases / f"03-runout-{name}.csv")
    assert (found["failures"], found["run_outs"], found["slope"]) == (7, 3, approx(slope, abs=5e-4))


@pytest.mark.parametrize(
    ("heading", "broke", "ran_out"),
    [
        ("cycles;censor", ";0", "9000000;1"),
        ("cycles;censor", ";1", "9000000;0"),
        ("cycles;not_failed", ";0", "9000000;1"),
        ("Lastspielzahl;Bruch", ";x", "9000000;"),
        ("Schwingspiele;Bemerkung", ";Riss an Nr 2", "9000000;Durchläufer"),
        ("Nombre de cycles;Résultat", ";rompue", "9000000;non rompue"),
        ("cycles;remark", ";pump stopped overnight", "9000000;no failure"),
        ("cycles", "", ">9000000"),
        ("cycles", "", "9e6+"),
        ("cycles", "", "9.000.000 (run-out)"),
    ],
)
def test_other_marks(tmp_path, heading, broke, ran_out):
    rows = [
        f"Spannung [MPa];{heading}",
        f"300;1000{broke}",
        f"250;8000{broke}",
        f"200;{ran_out}",
        f"210;70000{broke}",
    ]
    (tmp_path / "a.csv").write_text("\n".join(rows), "utf-8")
    results = read_coupons(tmp_path / "a.csv").results
    assert [each for each in results if each.run_out] == [(200, 9e6, True)] and len(results) == 4


def test_a_flag_that_the_lives_do_not_explain_is_asked_about(tmp_path):
    (tmp_path / "a.csv").write_text("load,cycles,censor\n4,10,1\n3,20,0\n2,30,1\n1,40,0\n")
    with pytest.raises(InputError, match="nothing tells whether 1"):
        read_coupons(tmp_path / "a.csv")


def test_unmarked_lives_at_one_round_limit_are_run_outs(tmp_path):
    (tmp_path / "a.csv").write_text("load,cycles\n4,1e5\n3,4e5\n2,1e7\n1,1e7\n")
    assert [each.run_out for each in read_coupons(tmp_path / "a.csv").results] == [False, False, True, True]


def test_a_curve_for_each_ratio(life, cases):
    found = life("fit", cases / "06-mixed-ratio.csv", "--plot", "a.png")
    assert [(g["ratio"], round(g["slope"], 3)) for g in found["groups"]] == [(-1, 17.259), (0.1, 12.404)]
    assert found["slope"] is found["log_a"] is found["levels"] is None
    life("fit", cases / "06-mixed-ratio.csv", "-o m.toml --material 6061-T6 --ratio 0.1 --unit MPa")
    assert load_material("m.toml", Path()).stress_life.slope == approx(12.404, abs=5e-4)


def test_ratios_within_two_hundredths_are_one_group():
    results = [CouponResult(100, 1e5)] * 5
    assert [(g.ratio, len(g.results)) for g in fit_series(results, [0.1, 0.12, 0.11, 0.15, -1])] == [
        (-1, 1),
        (0.11, 3),
        (0.15, 1),
    ]


def test_a_knee_and_its_material(life, cases):
    found = life("fit", cases / "11-knee.csv", "-o m.toml --material 6061-T6 --ratio -1 --knee")
    assert (found["slope"], found["knee"]["slope"]) == approx((12.065, 7.624), abs=5e-4)
    assert 250 < found["fatigue_limit"]["level"] < 280
    curve = load_material("m.toml", Path()).stress_life
    assert amplitude_at(curve, 1e9) == approx(found["fatigue_limit"]["level"])


def test_a_staircase(life, cases):
    found = life("fit", cases / "11-staircase.csv", "--plot", "a.png")
    limit = found["fatigue_limit"]
    assert (limit["method"], limit["level"], found["slope"]) == ("staircase", 255, None)
    assert limit["deviation"] == approx(1.62 * 10 * (0.4 + 0.029))
    assert limit["design"] == approx(255 - 2.911 * limit["deviation"], abs=0.01)  # k for ten at 95 / 95


@pytest.mark.parametrize(("heading", "share"), [("max stress", 0.45), ("stress range", 0.5)])
def test_a_material_holds_amplitudes(life, cases, heading, share):
    Path("a.csv").write_text((cases / "12-max-stress.csv").read_text().replace("max stress", heading))
    top = life("fit", "a.csv", "-o", "m.toml", "--ratio", "0.1", "--material", "6061-T6")["levels"][0]
    assert amplitude_at(load_material("m.toml", Path()).stress_life, top["median"]) == approx(400 * share)


def test_a_design_material_lies_below_the_design_curve(life):
    found = life("fit", EXAMPLE / "coupons.csv", "-o m.toml --material 6061-T6 --ratio -1 --design")
    curve = load_material("m.toml", Path()).stress_life
    shares = [amplitude_at(curve, row["design"]) / row["level"] for row in found["levels"]]
    assert max(shares) == approx(1)


def test_against_pylife():
    from pylife.materialdata import woehler

    random = np.random.default_rng(5)
    level = np.repeat([420.0, 380, 340, 315, 305, 295, 285], 6)
    broke = level > 300 * 10 ** random.normal(0, 0.02, len(level))
    cycles = np.where(broke, 1e6 * (level / 300) ** -9 * 10 ** random.normal(0, 0.15, len(level)), 1e7)
    (ours,) = fit_series(list(map(CouponResult, level, cycles, ~broke)))
    data = pd.DataFrame({"load": level, "cycles": cycles, "fracture": broke})
    theirs = woehler.MaxLikeInf(data.fatigue_data).analyze()
    assert (ours.finite.slope, ours.limit.level, ours.knee) == approx(
        (theirs.k_1, theirs.SD, theirs.ND), rel=1e-3
    )
    assert np.exp(2 * 1.28155 * ours.limit.deviation / ours.limit.level) == approx(theirs.TS, rel=1e-3)


def test_a_fixed_slope_has_the_tabled_tolerance_factor():
    lives = 10 ** np.random.default_rng(1).normal(6, 0.2, 10)
    curve = fit_life_curve([CouponResult(100, each) for each in lives], slope=3)
    assert (curve.slope, curve.scatter) == (3, approx(np.log10(lives).std(ddof=1)))
    assert np.log10(curve.life(50) / curve.design_life(50, 0.9, 0.95)) / curve.scatter == approx(
        2.355, abs=1e-3
    )


def test_the_design_curve_keeps_its_confidence():
    random, level, safe = np.random.default_rng(3), np.repeat([300.0, 200], 4), 0
    for _ in range(400):
        curve = fit_life_curve(
            list(map(CouponResult, level, 1e26 * level**-9 * 10 ** random.normal(0, 0.2, 8)))
        )
        safe += curve.design_life(180, 0.95, 0.9) <= 1e26 * 180.0**-9 * 10 ** (-1.645 * 0.2)
    assert safe / 400 == approx(0.9, abs=0.04)


def test_a_coupons_band_is_wider_than_the_medians():
    curve, levels = (
        fit_life_curve([(280, 2e4, 0), (260, 7e4, 0), (240, 9e4, 0), (200, 1e6, 1)]),
        [150, 200, 260, 400],
    )
    assert (curve.prediction_band(levels)[1] > curve.confidence_band(levels)[1]).all()
    assert (curve.prediction_band(levels)[0] < curve.confidence_band(levels)[0]).all()


def test_six_measured_tests_give_the_published_constants(life, real):
    records = json.loads((real / "measured/sae1137.json").read_text("utf-8"))["records"]
    tests = [r["test"] | r["response"] | r["failure"] for r in records]
    rows = [
        f"{100 * t['strain_amplitude']},{t['stress_amplitude']},{t['reversals_to_failure']}" for t in tests
    ]
    Path("a.csv").write_text("\n".join(["strain amplitude (%),stress amplitude (MPa),reversals", *rows]))
    life("fit", "a.csv", "--modulus", "208 GPa", "-o", "m.toml", "--plot", "a.png")
    law = load_material("m.toml", Path()).strain_life
    assert (law.strength, law.b, law.ductility, law.c) == approx((1072.8, -0.0836, 1.106, -0.620), rel=1e-3)


@pytest.mark.parametrize(("cell", "note"), [("", "1 coupons have no strain"), ("n/a", "line 4: 'n/a'")])
def test_a_missing_strain_is_never_passed_over_in_silence(life, cell, note):
    Path("a.csv").write_text((EXAMPLE / "strain.csv").read_text().replace("L02,0.8", f"L02,{cell}"))
    assert note in " ".join(life("fit", "a.csv", "--material", "6061-T6")["notes"])


def exact_results():
    reversals = np.array([1e3, 1e4, 5e4, 1e7])
    stress, plastic = 1000 * reversals**-0.1, 0.4 * reversals**-0.5
    return list(
        map(StrainResult, stress / 2e5 + plastic, stress, reversals / 2, [False] * 4, plastic, [2e5] * 4)
    )


def test_results_from_records_give_back_their_curves():
    ran_out, pulled = StrainResult(0.001, 190, 1e6, True), StrainResult(0.004, 300, 50, mean_stress=200)
    found = fit_strain_life([*exact_results(), ran_out, pulled])
    law = found.constants
    assert (law.strength, law.b, law.ductility, law.c, law.cyclic_exponent) == approx(
        (1000, -0.1, 0.4, -0.5, 0.2)
    )
    assert found.scatter < 1e-3
    with pytest.raises(InputError, match="two or more strain amplitudes"):
        fit_strain_life(exact_results()[2:])


@pytest.mark.parametrize(
    ("heading", "times", "options"), [("gauge (%)", 100, []), ("gauge", 1e6, ["--scale", "1 µm/m"])]
)
def test_a_strain_history_has_the_life_of_the_curve(life, heading, times, options):
    from spectra.materials import material_text

    Path("m.toml").write_text(material_text(fit_strain_life(exact_results()).material("made up")))
    strain = times * exact_results()[1].strain_amplitude
    Path("a.csv").write_text(f"{heading}\n" + f"{strain}\n{-strain}\n" * 3, "utf-8")
    assert life("strain", "a.csv", "--material", "m.toml", *options)["cycles"] == approx(5000, rel=1e-4)


def test_small_nominal_strains_are_as_their_elastic_stresses():
    material, stresses = (
        fit_strain_life(exact_results()).material("made up"),
        np.array([60.0, -20, 40, 0, 50, -60]),
    )
    by_strain = strain_history_life(material, Loading.of_history(stresses / 2e5), kt=6)
    assert by_strain.per_pass == approx(
        strain_life(material, Loading.of_history(stresses), kt=6).per_pass, rel=0.01
    )
