"""Crack growth for each load ratio, in flights, and against effective dK; and toughness."""

import json
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from rig.cli import app
from rig.results.data import crack_growth, table
from rigs import Lab, cycles, plan, step
from spectra.errors import InputError
from spectra.fracture.geometry import Geometry
from spectra.fracture.toughness import toughness

COMPACT = Geometry("C(T)", 50.8, 10.16)
WIDE = ("-1 kN", "20 kN")


def reduce(*arguments):
    done = CliRunner().invoke(app, ["reduce", *map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


@pytest.fixture
def tables(tmp_path):
    """Reduces made-up tests, each given as its dK and R. The threshold is 4 (1 - R), and above it m is 3."""

    def run(tests, *options):
        lines = ["specimen,cycles,crack_mm,peak_kN,valley_kN"]
        for number, (dk, ratio) in enumerate(tests):
            crack = 15 + 0.3 * np.arange(len(dk) + 1)
            rate = 1e-7 * dk**3 * (1 - (4 * (1 - ratio) / dk) ** 12) / (1 - ratio) ** 3
            peak = dk / (1 - ratio) / COMPACT.k(1.0, crack[1:] - 0.15)
            columns = np.cumsum([0, *(0.3 / rate)]), crack, np.append(1, peak), np.append(0, peak * ratio)
            lines += [f"S{number}," + ",".join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / "a.csv").write_text("\n".join(lines))
        (tmp_path / "plan.toml").write_text(plan(cycles(crack="40 mm"), force=WIDE))
        return reduce(tmp_path / "a.csv", "--plan", tmp_path / "plan.toml", *options)

    return run


def falling(ratio, lowest=0.0012):
    return 4 * (1 - ratio) * (1 + np.geomspace(3, lowest, 50)), ratio


def test_each_ratio_has_its_own_fit_and_threshold(tables, tmp_path):
    found = tables([falling(0.1), falling(0.7), falling(0.11)], "--plot", tmp_path / "a.png")
    assert found["paris"] is found["threshold"] is found["fit"] is None
    low, high = found["groups"]
    assert (low["ratio"], high["ratio"]) == approx((0.1, 0.7), abs=0.011)
    assert (low["threshold"]["dk"], high["threshold"]["dk"]) == approx((3.6, 1.2), rel=0.02)
    assert high["paris"]["m"] == approx(3, abs=0.1) and high["paris"]["variance_log_z"] is None
    with pytest.raises(InputError, match="holds for one R"):
        tables([falling(0.1), falling(0.7)], "--material", tmp_path / "m.toml")


def test_the_law_of_shim_hwang_and_kim_has_both_its_names(tables):
    first, second = (tables([falling(0.1)], "--law", name)["fit"] for name in ("shim-hwang-kim", "paper"))
    assert first == second and first["k0"] > 0


def test_a_fit_range_takes_the_place_of_the_cut_at_the_tail(tables):
    assert tables([falling(0.1)], "--dk-range", 0, 99)["paris"]["m"] > 3.5
    assert tables([falling(0.1)], "--rate-range", 5e-5, 1)["paris"]["m"] == approx(3, abs=0.01)


def test_a_test_at_constant_kmax_is_one_group(tables):
    dk = np.geomspace(9, 2, 30)
    groups = tables([(dk, 1 - dk / 12), falling(0.5)])["groups"]
    assert [(g["ratio"], g["kmax"], g["points"]) for g in groups] == [(0.5, None, 50), (None, approx(12), 30)]


@pytest.mark.parametrize(("method", "flagged"), [("secant", False), ("polynomial", True)])
def test_an_extrapolated_threshold_is_flagged(tables, method, flagged):
    found = tables([falling(0.1, 0.0021)], "--method", method)
    assert found["threshold"]["extrapolated"] == ("extrapolated" in str(found["notes"])) == flagged


@pytest.fixture(scope="module")
def two_ratios(tmp_path_factory):
    steps = (
        cycles(peak="6 kN", valley="0.6 kN", crack="22 mm"),
        cycles(peak="8 kN", valley="4 kN", crack="24 mm"),
    )
    with closing(Lab(tmp_path_factory.mktemp("ratios"))) as lab:
        lab.mount(plan(*steps, force=WIDE), seed=2).run()
    return lab.path


def test_effective_dk_comes_from_the_recorded_opening_load(two_ratios):
    found = reduce(two_ratios)
    closed, open_ = found["groups"]  # the simulated crack opens fully at 0.3 of the peak
    assert 0.24 < closed["opening_ratio"] < 0.32 and open_["opening_ratio"] == approx(0.5, abs=0.01)
    first = found["rates"][0]
    assert first["dk_eff"] == approx(first["kmax"] * (1 - closed["opening_ratio"]), rel=0.03)
    assert found["effective"]["points"] == sum(group["paris"]["points"] for group in found["groups"])


def test_pandas_takes_the_rates_and_the_tables(two_ratios):
    growth = crack_growth(two_ratios)
    assert pd.DataFrame(growth.rates)["dadn_mm"].tolist() == [
        row["dadn_mm"] for row in reduce(two_ratios)["rates"]
    ]
    assert [group.ratio for group in growth.groups] == [0.1, 0.5] and growth.simulated
    assert pd.DataFrame(table(two_ratios, "cracks"))["crack_mm"].max() == approx(24, abs=0.1)
    assert pd.DataFrame(table(two_ratios, "points"))["achieved_kN"].max() == approx(8, rel=0.01)
    with pytest.raises(InputError, match="known: points"):
        table(two_ratios, "nothing")


def test_markers_do_not_count_in_the_rate_of_the_flights(labs, tmp_path):
    (tmp_path / "f.csv").write_text(
        "load,flight\n" + "".join(f"{x},{n}\n" for n in (1, 2) for x in [5, 0.5] * 10)
    )
    flights = step(
        "spectrum", file=str(tmp_path / "f.csv"), scale="1 kN", frequency="10 Hz", until={"crack": "22 mm"}
    )
    marker = step(
        "cycle",
        "step.insert",
        every={"flights": 20},
        peak="5 kN",
        valley="0.5 kN",
        frequency="10 Hz",
        until={"cycles": 300},
    )
    found = []
    for name, steps in (("plain", [flights]), ("marked", [flights, marker])):
        lab = labs(name)
        lab.mount(plan(*steps, force=WIDE), seed=2).run()
        found.append(reduce(lab.path, "--per", "flight")["rates"])
    plain, marked = ([(row["crack_mm"], row["dadn_mm"]) for row in rates if row["valid"]] for rates in found)
    assert len(marked) > 1
    assert [rate for _, rate in marked] == approx(
        np.interp([a for a, _ in marked], *zip(*plain, strict=True)), rel=0.2
    )
    assert reduce(lab.path)["flights"]["rates"] == found[1]


def curve(kind, toe=0.0, noise=0.0, samples=1500):
    """Force and COD, with a compliance of 0.05 mm/kN, and the PQ that they have."""
    corners, pq = {
        "I": ([(0, 0), (0.4, 8), (0.7, 9), (0.9, 8)], 8 + (0.4 / 0.95 - 0.4) / (0.3 - 0.05 / 0.95)),
        "II": ([(0, 0), (0.4, 8), (0.41, 7.4), (0.5, 8.6), (0.6, 6)], 8),
        "III": ([(0, 0), (0.4, 8), (0.405, 8.05), (0.6, 1)], 8.05),
        "early": ([(0, 0), (0.25, 5), (0.26, 4.6), (0.55, 9), (0.7, 6)], 5),
    }[kind]
    cod = np.union1d(np.linspace(0, corners[-1][0], samples), [x for x, _ in corners])
    force = np.interp(cod, *zip(*corners, strict=True))
    rising = np.arange(len(force)) < np.argmax(force > 2)
    cod = cod + toe * (1 - np.where(rising, np.clip(1 - force / 2, 0, 1), 0) ** 2)
    random = np.random.default_rng(1)
    return force + random.normal(0, 8 * noise, len(cod)), cod + random.normal(0, 0.4 * noise, len(cod)), pq


@pytest.mark.parametrize("kind", ["I", "II", "III", "early"])
@pytest.mark.parametrize(
    ("toe", "noise", "samples"),
    [(0, 0, 1500), (0, 0, 2), (0.05, 0, 1500), (-0.02, 0, 300), (0.05, 0.001, 1500)],
)
def test_each_type_of_curve_gives_its_known_pq(kind, toe, noise, samples):
    force, cod, pq = curve(kind, toe, noise, samples)
    for sign in (1, -1):
        found = toughness(sign * force, 1 + sign * cod, COMPACT, 25.4, 440)
        assert (found.pq_kN, found.curve_type) == (
            approx(pq, rel=0.001 + 5 * noise),
            kind.replace("early", "II"),
        )
    assert found.kq == approx(COMPACT.k(pq, 25.4), rel=0.01)


@pytest.mark.parametrize(("noise", "within"), [(0, 0.003), (0.02, 0.01)])
def test_a_smooth_curve_gives_its_p5(noise, within):
    force = np.linspace(0, 10, 3000)
    cod = force + (1 / 0.95 - 1) * 9 * (force / 9) ** 8 + np.random.default_rng(1).normal(0, noise, 3000)
    assert toughness(force, cod, COMPACT, 25.4, 440).pq_kN == approx(9, rel=within)


@pytest.mark.parametrize(
    ("kind", "changes", "broken"),
    [
        ("III", {}, []),
        ("early", {}, ["force ratio"]),
        ("III", {"crack": 22}, ["crack length"]),
        ("III", {"yield_strength": 300}, ["ligament"]),
        ("III", {"precrack_kmax": 25}, ["precrack"]),
        ("III", {"crack": [24, 27, 25]}, ["crack front"]),
    ],
)
def test_each_rule_is_named(kind, changes, broken):
    found = toughness(
        *curve(kind)[:2], COMPACT, **{"crack": 25.4, "yield_strength": 440, "precrack_kmax": 9} | changes
    )
    assert ([reason.partition(":")[0] for reason in found.reasons], found.valid) == (broken, not broken)


def test_a_specimen_that_was_only_unloaded_has_no_toughness():
    force = 8 - np.abs(np.linspace(-8, 8, 401))
    assert "unloaded" in toughness(force, force / 20, COMPACT, 25.4, 440).reasons[0]


def test_the_command_takes_the_precrack_from_the_plan_and_the_length_from_the_surface(tmp_path):
    force, cod, pq = curve("II", 0.05)
    rows = np.column_stack([np.arange(len(cod)) / 50, 1000 * force, cod])
    np.savetxt(
        path := tmp_path / "k.csv",
        rows,
        delimiter=";",
        header="Zeit (s);Kraft (N);Ch 2 COD (mm)",
        comments="",
    )
    keys = {
        "first": "12 MPa*sqrt(m)",
        "last": "10 MPa*sqrt(m)",
        "frequency": "10 Hz",
        "until": {"crack": "25 mm"},
    }
    (tmp_path / "plan.toml").write_text(plan(step("precrack", **keys), force=WIDE))
    command = path, "--plan", tmp_path / "plan.toml", "--toughness"
    found = reduce(*command, "--plot", tmp_path / "k.png")["toughness"]
    assert (found["kq"], found["pq_kN"], found["pmax_kN"]) == approx((COMPACT.k(pq, 25.0), pq, 8.6))
    assert (found["valid"], found["reasons"]) == (True, []) and all(rule["met"] for rule in found["rules"])
    for option in (["--crack-length", "26 mm"], ["--surface", "20 mm", "26 mm"]):
        assert reduce(*command, *option)["toughness"]["kq"] == approx(COMPACT.k(pq, 26.0))
