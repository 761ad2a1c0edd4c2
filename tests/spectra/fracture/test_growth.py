import copy
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectra.counting import rainflow
from spectra.documents import restore
from spectra.errors import InputError
from spectra.fracture import kernel
from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import RETARDATIONS, Crack, rate
from spectra.fracture.k_table import k_table
from spectra.fracture.scatter import sigma_log_z, z_at
from spectra.generators import generate
from spectra.life.flaws import Flaw, grow_flaw
from spectra.life.loading import Loading
from spectra.materials import Growth, load_material

CYCLES = np.tile([2.0, 0.0], 450_000)
LEVELS = st.lists(st.integers(-2, 12).map(lambda level: level / 2), min_size=1, max_size=60)


def with_law(material, **law):
    units = {"rate_unit": "mm/cycle", "k_unit": "MPa*m^0.5"}
    return material.model_copy(update={"growth": restore(units | law, Growth)})


def test_rates_and_scatter(alloy):
    assert rate(alloy, np.array([6.0, 10, 20]), 0) == approx([6.76029e-6, 7.35806e-5, 7.63828e-4], rel=2e-6)
    assert rate(alloy, 10, 0.5, z=2) == approx(2 * 3.23384e-4, rel=2e-6)
    assert [rate(alloy, 3.8, 0), rate(alloy, 68.2, 0), rate(alloy, 10, -1)] == [
        0,
        math.inf,
        rate(alloy, 10, 0),
    ]
    assert sigma_log_z(alloy, 10.16) == approx(0.047746, abs=1e-6)
    assert [z_at(alloy, 10.16, 0.05), z_at(alloy, 10.16, 0.95)] == approx([1.19822, 0.83457], abs=1e-5)


def test_other_laws_and_their_units(alloy):
    ksi = 6.894757 * math.sqrt(0.0254)
    paris = with_law(alloy, law="paris", c=1e-9, m=3, rate_unit="in/cycle", k_unit="ksi*in^0.5", k0=3)
    assert rate(paris, np.array([2.9, 10 * ksi]), 0.4) == approx([0, 25.4e-6], rel=1e-5)
    forman = with_law(alloy, law="forman", c=1e-7, m=3, rate_unit="in/cycle", k_unit="ksi*in^0.5")
    assert rate(forman, 10 * ksi, 0.5) == approx(25.4e-4 / (34.1 / ksi - 10), rel=1e-5)
    assert rate(with_law(alloy, law="paris", c=1e-7, m=3, walker=0.5), 10, 0.75) == approx(8e-4)
    table = with_law(alloy, law="table", dk=[4, 8, 16], rate=[1e-6, 1.6e-5, 6.4e-5], ratio=0.5, walker=0.5)
    assert rate(table, np.array([3.9, 6, 12, 32]), 0.5) == approx([0, 1e-6 * 1.5**4, 3.6e-5, 2.56e-4])
    assert rate(table, 8 * math.sqrt(2), 0) == approx(1.6e-5)


def test_nasgro():
    plate, dk = load_material("7050-T7451", Path()), 6.6
    assert rate(plate, dk, 0, length=0) == approx(3.2668e-5, rel=2e-5)
    for ratio, opening in [(-1, 0.24376), (0, 0.32566), (0.1, 0.34217), (0.5, 0.54807), (0.7, 0.71250)]:
        kmax, cth = dk / (1 - max(ratio, 0)), 2.2 if ratio >= 0 else 0.1
        free = 6.35e-7 * ((1 - opening) * kmax) ** 2.5 / (1 - kmax / 35.16)
        threshold = 0.8 / ((1 - opening) / (1 - 0.32566) / (1 - ratio)) ** (1 + cth * ratio)
        for length, share in [(0, 0), (0.0381, 0.5**0.5), (math.inf, 1)]:
            expected = free * (1 - share * threshold / (kmax * (1 - ratio)))
            assert rate(plate, dk, ratio, length=length) == approx(expected, rel=1e-4)
    assert rate(plate, dk, -5) == rate(plate, dk, -2)
    assert [rate(plate, 0.79, 0), rate(plate, 35.16, 0)] == [0, math.inf]


def test_a_law_that_knows_compression_gets_it(middle):
    plate, k = load_material("7050-T7451", Path()), middle.k(40, 12)
    lengths = Crack(middle, plate, 12).apply([-60, -20, -40, 40, -40, 40])
    assert lengths[2] == 12 and lengths[5] - lengths[3] == approx(rate(plate, k, -1, length=12), rel=1e-3)
    flaw = grow_flaw(Flaw("M(T)", 12, None, 80.92, 10.16), plate, Loading(40, -40, 1), limit=10)
    assert flaw.length[-1] - 12 == approx(10 * rate(plate, k, -1, length=12), rel=1e-3) and not flaw.notes
    assert "undoes retardation" in Crack(middle, plate, 12).notes(-1, 40)[-1]


def test_a_table_at_several_ratios(alloy):
    rows = [[3, 4, 2], [6, 8, 4], [12, 16, 6]]
    table = with_law(alloy, law="table", ratios=[-1, 0, 0.5], rate=[1e-6, 1.6e-5, 6.4e-5], dk_rows=rows)
    assert rate(table, np.array([3.9, 6, 32]), 0) == approx([0, 1e-6 * 1.5**4, 2.56e-4])
    dk, ratios = np.array([6, 6, 48**0.5, 32**0.5, 4]), np.array([-3, -1, -0.5, 0.25, 0.9])
    assert rate(table, dk, ratios) == approx(1.6e-5)


def test_the_papers_law_has_two_names(alloy):
    old = with_law(alloy, law="paper", c=7.19e-5, m=2.24, k0=3.8)
    assert alloy.growth.law == "shim-hwang-kim" and rate(old, 10, 0.1) == rate(alloy, 10, 0.1)


@pytest.mark.parametrize(("start", "end", "cycles"), [(20, 35, 415_580), (24, 30, 117_405)])
def test_constant_amplitude(alloy, compact, start, end, cycles):
    lengths = Crack(compact, alloy, start).apply(CYCLES, end)
    assert len(lengths) / 2 == approx(cycles, abs=2)
    assert lengths[-2] < end <= lengths[-1]


@pytest.mark.parametrize(
    ("percent", "start", "k", "zone", "dmin", "delayed", "plain"),
    [
        (60, 24, 12.428, 0.1016, 0.8808, 5949, 3846),
        (80, 26, 15.754, 0.1632, 0.8166, 7859, 3672),
        (100, 28, 19.932, 0.2613, 0.7524, 11035, 3479),
        (120, 30, 25.294, 0.4208, 0.6882, 16615, 3246),
    ],
)
def test_overloads(alloy, compact, percent, start, k, zone, dmin, delayed, plain):
    overload, crack = 2 + percent / 50, Crack(compact, alloy, start)
    assert compact.k(overload, start) == approx(k, abs=1e-3)
    assert crack.apply([overload, 0])[-1] - start == approx(rate(alloy, k, 0), rel=1e-3)
    lengths = crack.apply(CYCLES, start + zone)[::2]
    assert len(lengths) == approx(delayed, rel=0.003)
    d = np.log(rate(alloy, compact.k(2, lengths[:-1]), 0)) / np.log(np.diff(lengths))
    assert (d.min(), lengths[d.argmin()]) == approx((dmin, start + 0.22 * zone), abs=2e-4)
    assert len(Crack(compact, alloy, start).apply(CYCLES, start + zone)) / 2 == approx(plain, rel=0.003)


def test_wheeler_and_willenborg_by_hand(alloy, compact):
    def after(model, overload=3.0):
        return np.diff(Crack(compact, alloy, 25, retardation=model).apply([overload, 0, 2]))[-1]

    k = compact.k(2, 25)
    assert after("wheeler") == approx(rate(alloy, k, 0) * (2 / 3) ** (2 * 1.5), rel=0.005)
    assert after("willenborg") == approx(rate(alloy, k - (1 - 3.8 / k) / 2 * k / 2, 0), rel=0.005)
    assert after("willenborg", 6.2) == 0 < after("willenborg", 5.8)  # the shut-off ratio is 3


@given(LEVELS, st.lists(st.integers(0, 60)), st.sampled_from(RETARDATIONS))
def test_pieces_copies_and_points_on_the_way_change_nothing(alloy, compact, forces, cuts, model):
    whole, crack, parts = (
        Crack(compact, alloy, 25, 1, model).apply(forces),
        Crack(compact, alloy, 25, 1, model),
        [],
    )
    for piece in np.split(np.array(forces), sorted(cuts)):
        spare, crack = crack, copy.deepcopy(crack)
        spare.apply([7.0, 0.0])
        parts.append(crack.apply(piece))
    assert np.concatenate(parts).tolist() == whole.tolist()
    detailed = np.interp(np.arange(1, 4 * len(forces) + 1), 4 * np.arange(len(forces) + 1), [0, *forces])
    assert Crack(compact, alloy, 25, 1, model).apply(detailed)[3::4].tolist() == whole.tolist()


@given(LEVELS)
def test_counting_on_the_fly_is_rainflow(alloy, compact, forces):
    cycles = rainflow(np.maximum([0, *forces, 0], 0))
    expected = cycles.count @ rate(alloy, compact.k(cycles.range, 25), cycles.valley / cycles.peak, 0.01)
    assert Crack(compact, alloy, 25, 0.01, "none").apply(forces)[-1] - 25 == approx(expected, rel=2e-4)


def test_a_long_dying_oscillation_needs_no_more_memory(alloy, compact):
    forces = [*(3 + np.linspace(2.9, 0.1, 30_000) * np.resize([1, -1], 30_000)), 6, 0]
    cycles = rainflow([0, *forces])
    expected = cycles.count @ rate(alloy, compact.k(cycles.range, 25), cycles.valley / cycles.peak, 1e-5)
    assert Crack(compact, alloy, 25, 1e-5, "none").apply(forces)[-1] - 25 == approx(expected, rel=1e-3)


def test_breaking(alloy, middle):
    assert not (crack := Crack(middle, alloy, 32.05)).broken
    assert len(crack.apply([50, 0, 100.1, 0, 50])) == 3 and crack.broken and crack.length < 32.06
    assert len(crack.apply([1, 0])) == 0
    tough = with_law(alloy, law="paris", c=1e-6, m=3).model_copy(update={"toughness": None})
    lengths = (crack := Crack(middle, tough, 30)).apply(CYCLES * 50)
    assert crack.broken and lengths[-1] < middle.edge
    with pytest.raises(InputError, match="finite"):
        Crack(middle, alloy, 12).apply([1, np.nan])
    with pytest.raises(InputError, match="growth"):
        Crack(middle, alloy.model_copy(update={"growth": None}), 12)


@pytest.mark.parametrize("kind", ["C(T)", "M(T)", "SE(B)", "ESE(T)"])
@pytest.mark.parametrize("own", [None, (1.0, 0.3, 0.5)])
def test_the_compiled_k_is_the_geometrys(alloy, kind, own):
    geometry = Geometry(kind, 60, 10, 8, own)
    assert Crack(geometry, alloy, 20).apply([14])[0] - 20 == approx(rate(alloy, geometry.k(14, 20), 0))
    part = kernel.Part(kernel.SPECIMEN, geometry.edge, 10.0, 0.0)
    lengths = np.linspace(0.002, 0.97, 1000) * geometry.edge
    compiled = [kernel.unit_k(part, k_table(geometry), length, 0.0)[0] for length in lengths]
    assert compiled == approx(geometry.k(1, lengths), rel=1e-11, abs=0)


def flight_block(seed=1, omit=0):
    return 100 * generate("rebuild", {"matrix": "flight", "omit": omit}, seed, Path()).values[1:]


def flight_life(alloy, loading, model):
    return grow_flaw(Flaw("M(T)", 12, None, 80.92, 10.16), alloy, loading, model).life.passes


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(("model", "low", "high"), [("none", 1.965, 1.975), ("paper", 2.0, 2.1)])
def test_the_flight_block_from_its_highest_peak(alloy, middle, seed, model, low, high):
    """Over a life of two blocks it matters where in the block the test starts. E1049 starts at the top."""
    block = flight_block(seed)
    highest = np.flatnonzero(block == block.max())  # they lie together
    forces = np.tile(np.roll(block, -highest[len(highest) // 2]), 3)
    assert low <= len(Crack(middle, alloy, 12, retardation=model).apply(forces)) / len(block) <= high


def test_the_flight_block_without_its_smallest_row_in_any_order(alloy):
    counted = Loading.of_history(flight_block(omit=0.1))
    assert flight_life(alloy, counted.ordered("random"), "paper") == approx(16, abs=0.5)


@pytest.mark.parametrize(
    ("omit", "model", "agree"), [(0, "none", 0.002), (0, "paper", 0.05), (0.1, "paper", 0.05)]
)
def test_flight_blocks_on_the_fly_and_counted(alloy, middle, omit, model, agree):
    block = flight_block(omit=omit)
    counted = flight_life(alloy, Loading.of_history(block), model)
    points = len(Crack(middle, alloy, 12, retardation=model).apply(np.tile(block, int(counted) + 2)))
    assert points / len(block) == approx(counted, rel=agree)
