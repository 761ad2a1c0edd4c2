import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pylife.materiallaws import WoehlerCurve, notch_approximation_law
from pytest import approx
from scipy import optimize, stats

from spectra.counting import rainflow
from spectra.errors import InputError
from spectra.life.curve import amplitude_at, fully_reversed
from spectra.life.fit import CouponResult, fit_life_curve, read_coupons
from spectra.life.loading import Loading
from spectra.life.miner import Coupon, cycle_damage
from spectra.life.strain import cycles_to_crack, neuber, notch_path, strain_life
from spectra.life.stress import stress_life
from spectra.materials import StressLife, load_material

ALLOY, KGF = load_material("6061-T6", Path()), 9.80665
LEVELS = st.lists(st.integers(-10, 10).map(lambda level: 25.0 * level), min_size=2, max_size=40)


def with_curve(**curve):
    return ALLOY.model_copy(update={"stress_life": StressLife(unit="MPa", **curve)})


@pytest.mark.parametrize(("name", "log_a", "slope"), [("weld", 12.61, 6.89), ("base", 26.33, 14.37)])
def test_the_booms_curves_at_r_minus_one(name, log_a, slope):
    curve = fully_reversed(load_material(f"SM50A-{name}", Path()))
    assert (curve.log_a, curve.slope) == approx((log_a, slope), abs=0.006)


def test_goodman():
    weld = load_material("SM50A-weld", Path())
    reversed_amplitude = 10 / (1 - 10 / 70.36)
    lives = 1 / cycle_damage(weld, np.array([20, 2 * reversed_amplitude]) * KGF, [10 * KGF, 0])
    assert lives == approx(10 ** (13.215 - 7.973))
    metal = with_curve(log_a=15, slope=5)
    assert 1 / cycle_damage(metal, 100, [155, 0, -100, 310]) == approx([1e5, 3.2e6, 3.2e6, 1])
    assert cycle_damage(metal, [100, 0], 155, goodman=False) == approx([1 / 3.2e6, 0])


@pytest.mark.parametrize("after", [None, 9.0])
def test_a_knee_agrees_with_pylife(after):
    amplitude = np.linspace(20, 200, 30)
    theirs = WoehlerCurve(pd.Series({"k_1": 5.0, "k_2": after or np.inf, "ND": 1e6, "SD": 10**1.8})).cycles(
        amplitude
    )
    power = with_curve(log_a=15, slope=5, knee=1e6, slope_after=after)
    table = with_curve(amplitude=[1000, 100, 10, 1], cycles=[1, 1e5, 1e10, 1e11], knee=1e6, slope_after=after)
    for metal in (power, table):
        assert cycle_damage(metal, 2 * amplitude, 0) == approx(1 / theirs, rel=1e-9, abs=0)
        assert amplitude_at(metal.stress_life, [1e5, 1e15]) == approx([100, 10 ** (0.8 if after else 1.8)])


@pytest.mark.parametrize(
    ("rule", "mean", "reversed_amplitude"),
    [
        ("gerber", 155, 100 / 0.75),
        ("gerber", -155, 100),
        ("swt", 44, 120),
        ("swt", -100, 0),
        ("fkm", -300, 70),
        ("fkm", 50, 115),
        ("fkm", 200, 1.3 * 120 / 1.1),
        ("fkm", 305, 1.3 * 130 / 1.1),
    ],
)
def test_other_rules_for_the_mean_by_hand(rule, mean, reversed_amplitude):
    metal = with_curve(log_a=14, slope=5, mean_sensitivity=0.3)
    assert cycle_damage(metal, 200, mean, mean_stress=rule) == approx(reversed_amplitude**5 / 1e14, abs=1e-15)
    assert cycle_damage(metal, 200, 310, mean_stress=rule) == 1


@pytest.mark.parametrize("rule", ["goodman", "gerber", "swt", "fkm"])
@pytest.mark.parametrize("ratio", [-0.5, 0.1, 0.6])
def test_every_rule_leaves_a_cycle_at_the_curves_own_ratio_alone(rule, ratio):
    metal = with_curve(log_a=14, slope=5, ratio=ratio)
    life = stress_life(metal, Loading(200, 200 * ratio, 1), mean_stress=rule).life.cycles
    assert life == approx(1e14 / (100 * (1 - ratio)) ** 5)


def test_fkm_agrees_with_pylife_and_says_when_its_slope_is_an_estimate():
    from pylife.strength.meanstress import fkm_goodman

    amplitude, mean, steel = (
        np.full(5, 100.0),
        np.array([-250.0, -60, 70, 150, 290]),
        load_material("RQC-100", Path()),
    )
    slope = 0.00035 * 820 - 0.1
    theirs = np.asarray(fkm_goodman(amplitude, mean, slope, slope / 3, -1))
    ours = cycle_damage(steel, 2 * amplitude, mean, mean_stress="fkm")
    assert ours == approx(cycle_damage(steel, 2 * theirs, 0), rel=1e-9, abs=0)
    assert "M of 0.187 is an estimate" in stress_life(steel, Loading(9, 0, 1), mean_stress="fkm").notes[0]
    with pytest.raises(InputError, match="give 'mean_sensitivity'"):
        cycle_damage(steel.model_copy(update={"modulus": 110_000}), 1, 0, mean_stress="fkm")


def test_miner_in_passes_flights_and_hours():
    loading = Loading([100, 50], [-100, -50], [10, 320], flights=20, hours=50)
    life = stress_life(with_curve(log_a=15, slope=5), loading).life
    assert (life.passes, life.cycles, life.flights, life.hours) == approx((5000, 1.65e6, 1e5, 2.5e5))
    assert stress_life(with_curve(log_a=15, slope=5, knee=1e4), loading).life.hours == np.inf
    assert "ultimate" in stress_life(ALLOY, loading, kt=4).notes[0]


@given(LEVELS, st.integers(0, 40))
def test_a_coupon_sums_the_rainflow_damage_in_any_pieces(stresses, cut):
    metal = with_curve(log_a=18, slope=5, ratio=0.1, knee=1e8, slope_after=9)
    cycles, coupon = rainflow([0, *stresses]), Coupon(metal, 1000, life_factor=2)
    whole = copy.deepcopy(coupon).apply(stresses)
    assert whole[-1] == approx(
        cycles.count @ cycle_damage(metal, cycles.range, cycles.mean) / 2, rel=1e-9, abs=0
    )
    assert [*coupon.apply(stresses[:cut]), *coupon.apply(stresses[cut:])] == whole.tolist()


def test_a_coupon_breaks():
    coupon = Coupon(with_curve(log_a=14, slope=5), 100)
    assert len(coupon.apply(np.tile([10, -10], 20_000))) / 2 == approx(1e4, abs=1)
    assert coupon.broken and coupon.damage == 1 and len(coupon.apply([1])) == 0
    assert Coupon(ALLOY, 100).apply([10, 31, 0])[1:].tolist() == [1]
    dying = np.linspace(9, 5, 10_000) * np.resize([1, -1], 10_000)
    cycles = rainflow([0, *dying])
    expected = cycles.count @ cycle_damage(ALLOY, 20 * cycles.range, 20 * cycles.mean)
    assert Coupon(ALLOY, 50).apply(dying)[-1] == approx(expected, rel=1e-3)


def test_neuber_agrees_with_pylife():
    elastic = np.array([10.0, 200, 400, 900])
    theirs = notch_approximation_law.ExtendedNeuber(69000, 499.1, 0.11, K_p=1e6).stress(pd.Series(elastic))
    stress, strain = neuber(ALLOY, -elastic)
    assert -stress == approx(np.asarray(theirs), rel=1e-4)
    assert stress * strain == approx(elastic**2 / 69000)


def test_memory():
    elastic, stress, strain = notch_path(ALLOY, [600, -200, 300, 0, 500, -400])
    plain = notch_path(ALLOY, [600, -200, 500, -400])
    assert elastic.tolist() == [600, -200, 300, 0, 500, -400, 600]
    assert (stress[[0, 1, 4, 5, 6]], strain[[0, 1, 4, 5, 6]]) == (approx(plain[1]), approx(plain[2]))
    assert stress[5] == approx(neuber(ALLOY, 600)[0] - 2 * neuber(ALLOY, 500)[0])


@given(LEVELS)
def test_the_notch_follows_a_model_of_springs_and_sliders(levels):
    """Iwan's elements have Masing's memory by construction, with no stack."""
    elastic, stress, _ = notch_path(ALLOY, 3 * np.array(levels))
    limits = np.arange(1, 22) * 37.5
    slopes = np.diff(neuber(ALLOY, np.append(0, limits))[0]) / 37.5
    stiffness, held = -np.diff(slopes, append=0), np.zeros(21)
    for step, expected in zip(np.diff(elastic, prepend=0), stress, strict=True):
        held = np.clip(held + step, -limits, limits)
        assert stiffness @ held == approx(expected, abs=1e-6)


def test_swt_and_morrow_invert_their_equations():
    reversals = np.array([1e2, 1e5, 1e9])
    elastic, plastic = 517.7 / 69000 * reversals**-0.095, 0.35 * reversals**-0.69
    strain = 517.7 * reversals**-0.095 * (elastic + plastic) / 250
    assert cycles_to_crack(ALLOY, strain, 200, 50) == approx(reversals / 2)
    assert cycles_to_crack(ALLOY, elastic * (1 - 50 / 517.7) + plastic, 200, 50, "morrow") == approx(
        reversals / 2
    )
    assert cycles_to_crack(ALLOY, 0.001, 69, -70) == np.inf


@pytest.mark.parametrize("method", ["swt", "morrow"])
def test_an_overloads_residual_stress_and_blocks_on_the_safe_side(method):
    def small_cycles(*history):
        found = strain_life(ALLOY, Loading.of_history([*history, *[100, 20] * 50]), 3, method)
        return np.median(found.by_block), found.per_pass

    assert small_cycles(200, 0)[0] < small_cycles(100, 20)[0] < small_cycles(100, -200)[0]
    for history in ([200, 0], [100, -200]):
        blocks = Loading([history[0], 100], [history[1], 20], [1, 50])
        assert strain_life(ALLOY, blocks, 3, method).per_pass == approx(small_cycles(*history)[1], rel=0.01)


def series(random, limit=np.inf):
    level = np.repeat([220, 190, 160, 140, 125], 4)
    life = 10 ** (26 - 9 * np.log10(level) + random.normal(0, 0.2, 20))
    return level, np.minimum(life, limit), life > limit


def test_without_run_outs_the_fit_is_least_squares():
    level, life, _ = series(np.random.default_rng(1))
    curve, line = (
        fit_life_curve(list(map(CouponResult, level, life))),
        stats.linregress(np.log10(level), np.log10(life)),
    )
    assert (curve.log_a, curve.slope) == approx((line.intercept, -line.slope))
    assert np.sqrt(np.diag(curve.covariance)) == approx([line.intercept_stderr, line.stderr])
    centre = stats.gmean(level)
    width = np.log10(curve.confidence_band(centre)[1] / curve.life(centre))
    assert width == approx(np.sqrt(2 * 3.5546 / 20) * curve.scatter, rel=1e-4)  # F(2, 18) at 95 %
    assert fit_life_curve([(1, 1e6, False), (10, 1e3, False), (100, 1, False)]).slope == approx(3)


def test_run_outs_are_censored():
    random, slopes, covered = np.random.default_rng(2), [], 0
    for _ in range(200):
        level, life, ran_out = series(random, 3e6)
        curve = fit_life_curve(list(map(CouponResult, level, life, ran_out)))
        (low, high), truth = curve.confidence_band(level), 1e26 * level**-9.0
        slopes.append(curve.slope)
        covered += np.all((low < truth) & (truth < high))
    assert np.mean(slopes) == approx(9, abs=0.15) and 0.9 <= covered / 200 <= 0.995

    def unlikely(p):
        about = stats.norm(p[0] - p[1] * np.log10(level / 160), abs(p[2]))
        return -np.where(ran_out, about.logsf(np.log10(life)), about.logpdf(np.log10(life))).sum()

    assert curve.slope == approx(
        optimize.minimize(unlikely, [6, 9, 0.2], method="Nelder-Mead").x[1], abs=1e-3
    )
    with pytest.raises(InputError, match="three or more failures"):
        fit_life_curve([(100, 1e5, False), (90, 1e6, False), (80, 1e7, True)])


def test_tables_of_coupons(tmp_path):
    path = tmp_path / "series.csv"
    path.write_text("scale (ksi),flights,failed\n10,4000,yes\n8,90000,no\n")
    table = read_coupons(path)
    assert (table.unit, table.measure) == ("MPa", "flights")
    assert table.results == [(approx(68.94757), 4000, False), (approx(55.15806), 90000, True)]
    path.write_text("level,cycles,result\n10,4000,failed\n8,90000,maybe\n")
    with pytest.raises(InputError, match="line 3: 'maybe'"):
        read_coupons(path)
