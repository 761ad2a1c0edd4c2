from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from spectra.errors import InputError
from spectra.fracture.files import read_readings
from spectra.fracture.fitting import fit_dmin, fit_law, fit_retardation, fitted_material
from spectra.fracture.forecast import forecast
from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import Crack, rate
from spectra.fracture.readings import Readings
from spectra.fracture.reduction import corrected, growth_rates, required_spacing, thinned, threshold
from spectra.fracture.scatter import sigma_log_z
from spectra.materials import load_material, material_text

CYCLES = np.tile([2.0, 0.0], 450_000)
PANEL = Geometry("M(T)", 152.4, 2.54)


def exact(geometry, material, peak=2.0, ratio=0.0, z=1.0, span=(20, 40)):
    crack = np.arange(*span, 0.01)
    pace = 1 / rate(material, geometry.k(peak * (1 - ratio), crack[1:] - 0.005), ratio, z)
    return Readings(np.append(0, np.cumsum(pace) / 100)[::25], crack[::25]).under(peak, peak * ratio)


def k_controlled(geometry, material, start, dk, gradient, end, random):
    """Noisy readings each 0.02 mm under K control at R = 0.1."""
    crack = np.arange(start, start + np.log(end / dk) / gradient, 0.02)
    target = dk * np.exp(gradient * (crack - 0.01 - start))
    peak = target / 0.9 / geometry.k(1, crack - 0.01)
    noisy = crack + random.normal(0, 0.01, len(crack))
    return Readings(np.cumsum(0.02 / rate(material, target, 0.1)), noisy, peak, peak / 10)


@pytest.fixture
def virkler(real):
    path = real / "virkler" / "VirklerData.csv"
    found = read_readings(path, specimen="V1", cycles=2, crack="V3", cycles_scale=1000, start=9)
    return [readings.under(23.35, 4.67) for readings in found]


@pytest.mark.parametrize("method", ["secant", "polynomial"])
def test_rates_and_the_papers_constants_come_back(alloy, compact, method):
    readings = exact(compact, alloy, ratio=0.1, span=(15, 43))
    rates = growth_rates(readings, compact, 440, method)
    assert len(rates) == len(readings) - (1 if method == "secant" else 6)
    # A parabola in cycles reads high where the rate climbs steeply within its seven points.
    assert rates.rate == approx(rate(alloy, rates.dk, 0.1), rel=0.004 if method == "secant" else 0.1)
    fit = fit_law(rates, "paper")
    assert (fit.m, fit.k0, fit.kc) == approx((2.24, 3.8, 68.2), rel=0.002 if method == "secant" else 0.04)
    assert fit.rate(10, 0.5) == approx(3.23384e-4, rel=0.04)


def test_noisy_k_control_gives_threshold_and_law(alloy, compact):
    random = np.random.default_rng(1)
    steps = [k_controlled(compact, alloy, *step, random) for step in [(14, 7, -0.08, 3.7), (22, 6, 0.1, 30)]]
    kept = [thinned(step, required_spacing(0.01)) for step in steps]
    assert all(np.diff(step.crack).min() >= 0.25 and "thinned" in step.notes[0] for step in kept)
    falling, rising = (growth_rates(step, compact, 440) for step in kept)
    fit, dk = fit_law([falling, rising], "paper"), np.geomspace(3.9, 30, 20)
    assert fit.m == approx(2.24, rel=0.03) and abs(fit.m - 2.24) < 3 * fit.m_error
    assert fit.k0 == approx(3.8, rel=0.05)
    assert fit.rate(dk, 0.1) == approx(rate(alloy, dk, 0.1), rel=0.1)
    assert threshold(falling).dk == approx(
        np.interp(1e-7, rate(alloy, fine := np.arange(3.5, 4, 0.01), 0.1), fine), rel=0.02
    )
    with pytest.raises(InputError, match="needs 5 valid rates"):
        threshold(rising)


def test_scatter_over_specimens_and_the_material_file(alloy, compact, tmp_path):
    log_z = np.array([-0.08, -0.01, 0.03, 0.06])
    tests = [growth_rates(exact(compact, alloy, z=10**each), compact, 440) for each in log_z]
    fit = fit_law(tests, "paper", kc=68.2)
    assert list(fit.log_z.values()) == approx(log_z, abs=1e-6)
    (tmp_path / "fit.toml").write_text(material_text(fitted_material(alloy, fit, 'Lab "A", 시편.')), "utf-8")
    material = load_material("fit.toml", tmp_path)
    assert sigma_log_z(material, 3) == approx(log_z.std(ddof=1))
    assert len(Crack(compact, material, 24).apply(CYCLES, 30)) / 2 == approx(117_405, rel=0.002)
    with pytest.raises(InputError, match="a flight"):
        fitted_material(alloy, fit_law(replace(tests[0], per="flight")), "")


def test_forman(compact, tmp_path):
    sheet = load_material("7075-T6", tmp_path)
    tests = [growth_rates(exact(compact, sheet, 3, ratio), compact, 503) for ratio in (0, 0.5)]
    fit = fit_law(tests, "forman")
    assert (fit.c, fit.m, fit.kc) == approx((1.37e-5, 3.02, 63.9), rel=0.005)


def test_dmin_against_overload(alloy, compact):
    random, cycles, found = np.random.default_rng(2), np.arange(500, 20_000, 500), []
    for percent, start in ((60, 24), (80, 26), (100, 28), (120, 30)):
        lengths = Crack(compact, alloy, start).apply([2 + percent / 50, 0, *CYCLES[:40_000]])[2 * cycles]
        noisy = lengths + random.normal(0, 0.01, len(cycles))
        found.append(fit_dmin(compact, alloy, start, (2 + percent / 50, 2, 0), cycles, noisy))
    assert found == approx([0.8808, 0.8166, 0.7524, 0.6882], abs=0.005)
    line = fit_retardation([60, 80, 100, 120], found)
    assert (line.d_intercept, line.d_slope) == approx((1.0734, 0.00321), rel=0.03)


def test_virklers_odd_specimens_predict_the_even_ones(virkler, alloy):
    assert len(virkler) == 68
    fit = fit_law([growth_rates(readings, PANEL, 350) for readings in virkler[::2]])
    median = np.median([np.interp(20, readings.crack, readings.cycles) for readings in virkler[1::2]])
    predicted = (
        len(Crack(PANEL, fitted_material(alloy, fit, ""), 9).apply(np.tile([23.35, 4.67], 200_000), 20)) / 2
    )
    assert 2.9 <= fit.m <= 3.1
    assert median == approx(158_900, rel=0.005) and predicted == approx(median, rel=0.05)


def test_forecast_when_c_is_twice_the_plans(alloy, compact):
    model = np.append(24, Crack(compact, alloy, 24).apply(CYCLES, 30)[::2])
    curve = np.arange(len(model))[::50], model[::50]
    start, random, inside = forecast(*curve), np.random.default_rng(7), 0
    assert start.median == approx(curve[0][-1], rel=0.05) and start.low < start.median / 2
    for z in 2 * 10 ** random.normal(0, sigma_log_z(alloy, 10.16), 200):
        lengths = Crack(compact, alloy, 24, z).apply(CYCLES[:200_000], curve[1][-1])[::2]
        cycles = np.arange(1, len(lengths) // 2, 250)
        band = forecast(*curve, cycles, lengths[cycles - 1] + random.normal(0, 0.01, len(cycles)))
        inside += band.low <= len(lengths) <= band.high
        assert band.high - band.low < (start.high - start.low) / 10
    assert 0.80 <= inside / 200 <= 0.97


def test_forecast_of_a_plan_with_overloads(alloy, compact):
    def curve(z):
        crack, parts = Crack(compact, alloy, 26, z), [[26]]
        for length, overload in ((26.5, 3.6), (28, 4), (30, 4.4), (31, 0)):
            parts += [crack.apply(CYCLES[:100_000], length)[::2], crack.apply([0, overload, 0])[1:2]]
        lengths = np.concatenate(parts)
        kept = np.append(np.arange(0, len(lengths) - 1, 100), len(lengths) - 1)
        return kept, lengths[kept]

    model, doubled, random, inside = curve(1), curve(2), np.random.default_rng(3), []
    for z in np.geomspace(0.8, 3, 40):
        cycles, lengths = curve(z)
        half = len(cycles) // 2
        read = lengths[:half] + random.normal(0, 0.01, half)
        band = forecast(*model, cycles[:half], read, doubled=doubled)
        inside.append(band.low <= cycles[-1] <= band.high)
    assert np.mean(inside) >= 0.8


def test_forecast_widens_for_real_specimens_that_stray_from_the_model(virkler, alloy):
    material = fitted_material(alloy, fit_law([growth_rates(each, PANEL, 350) for each in virkler[::2]]), "")
    model = np.append(9, Crack(PANEL, material, 9).apply(np.tile([23.35, 4.67], 200_000), 20)[::2])
    inside = []
    for each in virkler[1::2]:
        band = forecast(np.arange(len(model)), model, each.cycles[:5], each.crack[:5], scatter=0.05)
        inside.append(band.low <= np.interp(20, each.crack, each.cycles) <= band.high)
    assert np.mean(inside) >= 0.7


def test_forecast_from_awkward_readings():
    curve = [0, 1000, 1500, 2000], [20, 21, 21, 24]
    for cycles, crack in ([0], [19.9]), ([10, 500], [20, 20]), ([100, 900], [np.nan, 25]), ([5, 5], [22, 19]):
        band = forecast(*curve, cycles, crack)
        assert max(cycles) <= band.low <= band.median <= band.high < np.inf
    assert forecast(*curve).remaining(500).median == approx(1500, rel=0.05)
    with pytest.raises(InputError):
        forecast([0, 10], [20, 20])


def test_flags_keep_every_point(compact):
    crack = np.array([9.0, 10, 20, 19.98, 22, 24, 46, 47])
    sides = np.column_stack([crack, crack]) + np.outer(crack == 24, [1.3, -1.3])
    rates = growth_rates(Readings(np.arange(8), crack, sides=sides).under(3, -1), compact, 440)
    uneven = ("front and back differ",)
    assert rates.flags == (
        ("outside the range of K",),
        (),
        ("no growth",),
        (),
        uneven,
        uneven,
        ("ligament yields",),
    )
    assert rates.dk == approx(rates.kmax) and "reading 4" in rates.notes[0]
    stepped = Readings(np.arange(14), np.arange(20, 34)).under(np.repeat([2, 3], 7), 0)
    assert growth_rates(stepped, compact, 440, "polynomial").valid.tolist() == [
        True,
        *[False] * 5,
        True,
        True,
    ]


def test_correction_from_the_fracture_surface():
    raw = Readings([0, 10, 20], [20, 22, 30])
    assert corrected(raw, 20.2, 30.7).crack == approx([20.2, 22.3, 30.7]) and raw.crack[0] == 20


def test_a_labs_table(tmp_path, middle):
    path = tmp_path / "lab.csv"
    path.write_text(
        "Specimen;Flights;Front left (in);Front right (in);Back left (in);Back right (in);Pmax (N);Pmin (N)\n"
        "A;0;0,5;0,5;0,5;0,5;50000;0\nB;0;0,5;0,5;0,5;0,5;50000;0\n"
        "A;100;0,55;0,65;0,55;0,65;40000;4000\nB;200;0,6;0,6;0,6;0,6;50000;0\n"
    )
    a, b = (growth_rates(readings, middle, 440) for readings in read_readings(path))
    assert (a.specimen, a.per, a.flags, b.flags) == ("A", "flight", (("left and right differ",),), ((),))
    assert (a.rate[0], a.dk[0]) == approx((0.0254, middle.k(36, 13.97)))
    path.write_text("cycles (x1000),2A_MM\n1,24\n2,26\n")
    (readings,) = read_readings(path)
    assert (readings.cycles.tolist(), readings.crack.tolist()) == ([1000, 2000], [12, 13])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,20\n200,21\n100,22", "row 4: out of order"),
        ("0,20\n100,21\n200,20.5", "row 4: the crack shrinks"),
        ("0,20\n100,51", "row 3: a crack of 51 mm exceeds"),
        ("0,20", "row 2: too few"),
        ("0,20\n100,\n200,22", "line 3: the cell .* is empty"),
        ("0,20\n100,n/a\n200,22", "line 3: 'n/a'"),
    ],
)
def test_bad_rows_are_named(tmp_path, compact, rows, message):
    (tmp_path / "a.csv").write_text(f"cycles,crack_mm\n{rows}\n")
    with pytest.raises(InputError, match=f"a.csv: {message}"):
        growth_rates(read_readings(tmp_path / "a.csv")[0].under(2, 0), compact, 440)
