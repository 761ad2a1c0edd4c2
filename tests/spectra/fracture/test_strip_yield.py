import copy
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import Crack, rate
from spectra.generators import generate
from spectra.life.flaws import Flaw, grow_flaw
from spectra.life.loading import Loading
from spectra.materials import Retardation, load_material

MODEL = "strip-yield"
PANEL = Geometry("M(T)", 1000, 1)  # so wide that 1 kN is 1 MPa, with no correction
STEADY = np.tile([40.0, 4.0], 60_000)


@pytest.mark.parametrize(
    ("ratio", "newman"), [(-1, 0.24376), (0, 0.32566), (0.1, 0.34217), (0.5, 0.54807), (0.7, 0.71250)]
)
@pytest.mark.parametrize("name", ["2124-T851", "7050-T7451"])
def test_constant_amplitude_has_newmans_opening_and_the_materials_life(name, ratio, newman):
    """His ratios are for a constraint of 2, and a peak of 0.3 times the flow stress."""
    material = load_material(name, Path())
    peak = 0.3 * material.flow_stress
    forces, crack, points = np.tile([peak, ratio * peak], 100_000), Crack(PANEL, material, 3, 1, MODEL), 0
    for length in np.linspace(3.1, 4, 19):
        points += len(crack.apply(forces, length))
        assert crack.opening / peak == approx(newman, abs=0.04)
    assert points == approx(len(Crack(PANEL, material, 3, 1, "none").apply(forces, 4)), rel=0.05)


@pytest.fixture
def alloy():
    """Its law has no threshold, near which a delay is too sensitive to compare."""
    return load_material("2024-T3", Path())


def after(alloy, middle, *loads):
    """The lengths over the next millimetre, and their rates as shares of the law's."""
    crack = Crack(middle, alloy, 13.8, 1, MODEL)
    crack.apply(STEADY, 14)
    crack.apply([4, *loads])
    lengths = crack.apply(STEADY, 15)[::2]
    return lengths, np.diff(lengths) / rate(alloy, middle.k(36, lengths[:-1]), 0.1)


def test_an_overload_retards_after_a_delay_and_an_underload_undoes_much_of_it(alloy, middle):
    plain, (lengths, shares) = after(alloy, middle)[0], after(alloy, middle, 80, 4)
    zone = 1000 * math.pi / 8 * (middle.k(80, 14) / (2 * alloy.flow_stress)) ** 2
    assert shares[0] > 1 and shares.min() < 0.2
    assert 0.1 < (lengths[shares.argmin()] - 14) / zone < 0.7
    recovered = lengths[:-1] > 14 + alloy.model_copy(
        update={"retardation": Retardation(model=MODEL)}
    ).retarded_mm(middle.k(80, 14))
    assert shares[recovered].mean() == approx(1, abs=0.1)
    delay = len(lengths) - len(plain)
    assert 0 < len(after(alloy, middle, 80, -80)[0]) - len(plain) < 0.6 * delay
    assert len(after(alloy, middle, -80, 80, 4)[0]) - len(plain) > 0.8 * delay  # before it, it undoes little


@pytest.mark.parametrize("loads", [(80, 4), (4, -80, 80, 4)])
def test_an_overload_at_the_very_start_is_not_taken_for_the_precrack(alloy, middle, loads):
    crack = Crack(middle, alloy, 14, 1, MODEL)
    crack.apply(loads)
    assert len(crack.apply(STEADY, 15)) / 2 == approx(len(after(alloy, middle, *loads)[0]), rel=0.15)


def test_less_constraint_gives_more_retardation(alloy, middle):
    sheet = alloy.model_copy(update={"retardation": Retardation(constraint=1.0)})
    assert len(after(sheet, middle, 60, 4)[0]) > 1.2 * len(after(alloy, middle, 60, 4)[0])


def test_minitwists_ground_loads_shorten_the_life_counted_or_on_the_fly(alloy, middle):
    flights = 50 * generate("minitwist", {}, 1, Path()).values
    lives = []
    for forces in (flights, np.maximum(flights, 0)):
        lives.append(len(Crack(middle, alloy, 12, 1, MODEL).apply(np.tile(forces, 2), 20)) / len(forces))
        counted = grow_flaw(
            Flaw("M(T)", 12, None, 80.92, 10.16), alloy, Loading.of_history(forces), MODEL, final=20
        )
        assert counted.life.passes == approx(lives[-1], rel=0.03)
    assert lives[0] < 0.98 * lives[1]


def test_both_tips_of_a_surface_flaw_keep_the_materials_life(alloy):
    plain, closing = (
        grow_flaw(Flaw("surface", 3, 1.5, 100, 3), alloy, Loading(180, 18, 1), model, final=6)
        for model in ("none", MODEL)
    )
    assert closing.life.cycles == approx(plain.life.cycles, rel=0.05) and closing.depth[-1] == 3


def test_a_drop_of_the_load_can_arrest_a_crack(alloy, middle):
    crack = Crack(middle, alloy, 12, 1, MODEL)
    crack.apply(np.tile([100.0, 0.0], 500))
    assert np.ptp(crack.apply(np.tile([30.0, 0.0], 1000))) == 0 and crack.opening > 30
    assert math.isnan(Crack(middle, alloy, 12).opening)


def test_its_memory_copies_and_pieces_give_the_same_crack(alloy, middle):
    forces = np.random.default_rng(1).normal(30, 25, 6000)
    own = alloy.model_copy(update={"retardation": Retardation(model=MODEL)})
    whole, crack, parts = Crack(middle, alloy, 12, 1, MODEL), Crack(middle, own, 12), []
    expected = whole.apply(forces)
    for piece in np.array_split(forces, 97):
        copy.deepcopy(crack).apply([150, -150, 10])
        earlier, crack = crack, Crack(middle, own, 20)
        for part, values in zip(crack.memory, earlier.memory, strict=True):
            part[...] = values
        parts.append(crack.apply(piece))
    assert np.concatenate(parts).tolist() == expected.tolist() and crack.opening == whole.opening


@given(
    st.lists(st.floats(-1500, 1500), max_size=40),
    st.sampled_from([0.01, 0.5, 20.0]),
    st.sampled_from([1.0, 2.0]),
)
def test_any_loads_leave_it_sound(forces, length, constraint):
    material = load_material("2024-T3", Path()).model_copy(
        update={"retardation": Retardation(constraint=constraint)}
    )
    crack = Crack(PANEL, material, length, 1, MODEL)
    lengths = crack.apply(np.tile(forces, 3))
    assert np.all(np.diff(lengths) >= 0) and all(not np.isnan(part).any() for part in crack.memory)
    slack = 0.05 * np.ptp([0, *forces]) + 1e-6
    assert min([0, *forces]) - slack <= crack.opening <= max([0, *forces]) + slack
