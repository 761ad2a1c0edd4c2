import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from spectra.blocks import blocks
from spectra.bundled import locate
from spectra.cycle_tables import read_cycles
from spectra.errors import InputError
from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import RETARDATIONS, Crack
from spectra.life.flaws import Flaw, grow_flaw, initial_flaw, inspection
from spectra.life.loading import ORDERS, Loading
from spectra.materials import Growth, load_material

ALLOY = load_material("2124-T851", Path())
PARIS = ALLOY.model_copy(
    update={"growth": Growth(law="paris", rate_unit="m/cycle", k_unit="MPa*m^0.5", c=1e-10, m=3)}
)
STEADY = Loading(100, 0, 1)


def f(flaw):
    return np.array(flaw.k(1)) / math.sqrt(math.pi * (flaw.first_depth or flaw.length) / 1000)


def test_geometry_factors():
    assert f(Flaw("surface", 1, thickness=1e4)) == approx([0.729, 0.663], abs=5e-4)
    assert f(Flaw("surface", 2, 1, thickness=1e4))[1] == approx(0.89596, abs=1e-5)  # Easigrow's value
    assert f(Flaw("corner", 1, thickness=1e4)) == approx(1.05 * 1.08 / math.sqrt(2.464))
    assert f(Flaw("hole", 3, radius=3))[0] == approx(0.6762 + 0.8734 / 1.3246)
    assert f(Flaw("edge", 1))[0] == approx(1.122)
    assert f(Flaw("edge", 5, width=10))[0] == approx(2.826, rel=0.005)  # Brown and Srawley's polynomial
    assert f(Flaw("table", 2, table=((1, 2.0), (5, 1.0))))[0] == approx(1.75)
    assert Flaw("M(T)", 12, None, 80.92, 10.16).k(100)[0] == approx(24.98542)


def test_a_corner_flaw_at_a_hole_has_the_right_limits():
    tiny = f(Flaw("corner at hole", 0.01, thickness=1, radius=10))
    assert tiny == approx(3 * f(Flaw("corner", 0.01, thickness=1)), rel=0.1)
    nearly_through = Flaw("corner at hole", 3, 5.9, 100, 6, 3).k(1)[0]
    assert nearly_through == approx(Flaw("hole", 3, None, 100, 6, 3).k(1)[0], rel=0.15)


def test_a_corner_flaw_at_a_hole_meets_a_worked_example():
    """N. Smith, AE 737, "Cracks Around a Hole", case 4: 5491.897 psi sqrt(in) at the bore, under 8 ksi."""
    length, depth, width, thickness, radius = 25.4 * np.array([0.08, 0.02, 5, 0.125, 0.1875])
    k = Flaw("corner at hole", length, depth, width, thickness, radius).k(8000)[1]
    assert k / math.sqrt(0.0254) == approx(5491.897, abs=1e-3)


@pytest.mark.parametrize(
    ("radius", "width", "words"), [(3, 100, None), (15, 1000, "radius over the thickness"), (9, 40, "width")]
)
def test_a_hole_beyond_the_equations_is_noted(radius, width, words):
    notes = grow_flaw(Flaw("corner at hole", 1, None, width, 6, radius), PARIS, STEADY, final=2).notes
    assert [words in note for note in notes] == [True] * bool(words)


@pytest.mark.parametrize("shape", ["surface", "corner", "corner at hole"])
def test_the_two_sets_of_equations_meet_at_a_circle(shape):
    flaw = Flaw(shape, 3, None, 80, 6, 4 if "hole" in shape else None)
    assert flaw.k(1, 3, 2.9999) == approx(flaw.k(1, 3, 3.0001), rel=0.005)


def test_paris_in_closed_form():
    found = grow_flaw(Flaw("through", 1), PARIS, STEADY, final=20)
    assert found.end == "final length"
    assert found.life.cycles == approx(2 * (0.001**-0.5 - 0.02**-0.5) / (1e-4 * math.pi**1.5), rel=3e-4)
    broken = grow_flaw(Flaw("through", 1), PARIS, STEADY)
    assert (broken.end, broken.length[-1]) == ("fracture", approx(1000 * 0.682**2 / math.pi, rel=1e-3))


def test_a_surface_flaw_grows_both_ways_and_then_through():
    flaw = Flaw("surface", 3, 1, 200, 8)
    found = grow_flaw(flaw, PARIS, STEADY)
    half = len(found.cycles) // 4
    path = solve_ivp(
        lambda _, y: 1e-7 * np.array(flaw.k(100, *y)) ** 3, (0, found.cycles[half]), [3, 1], rtol=1e-8
    )
    assert [found.length[half], found.depth[half]] == approx(path.y[:, -1], rel=1e-3)
    assert found.depth[-1] == 8 and flaw.k(1, 20, 8) == Flaw("through", 20, width=200).k(1)


@pytest.mark.parametrize("model", RETARDATIONS)
def test_counted_blocks_agree_with_the_simulated_specimen(model):
    loading, flaw = Loading([2, 3, 2], [0, 0, 0], [100, 1, 9899]), Flaw("C(T)", 24, None, 50.8, 10.16)
    forces = np.tile([*[2, 0] * 100, 3, 0, *[2, 0] * 9899], 60)
    expected = len(Crack(Geometry("C(T)", 50.8, 10.16), ALLOY, 24, 1.1, model).apply(forces, 30)) / 2
    within = 0.02 if model == "strip-yield" else 1e-3  # its steps of growth fall differently
    assert grow_flaw(flaw, ALLOY, loading, model, 1.1, final=30).life.cycles == approx(expected, rel=within)


@pytest.mark.parametrize(
    ("flaw", "load", "yields_at"),
    [
        (Flaw("through", 2, width=40), 110, 15),
        (Flaw("hole", 1, width=40, radius=4), 220, 12),
        (Flaw("edge", 1, width=20), 55, 10),  # twice the gross stress in tension, and six times in bending
        (Flaw("M(T)", 2, None, 40, 5), 22, 15),
        (Flaw("C(T)", 10, None, 40, 5), 4.4, 20),
        (Flaw("SE(B)", 10, None, 40, 6), 4.4, 20),
        (Flaw("ESE(T)", 10, None, 40, 7.6), 8.8, 20),
    ],
    ids=lambda value: getattr(value, "shape", ""),
)
def test_the_net_section_yields(flaw, load, yields_at):
    tough = PARIS.model_copy(update={"toughness": 500.0})
    whole, cut = (grow_flaw(flaw, tough, Loading(load, 0, 1), stop_at_yield=stop) for stop in (False, True))
    assert whole.net_yield[0] == cut.length[-1] == approx(yields_at, rel=1e-3)
    assert cut.end == "net-section yield" != whole.end and "net section yields" in whole.notes[0]
    assert cut.life.cycles == approx(
        grow_flaw(flaw, tough, Loading(load, 0, 1), final=yields_at).life.cycles, rel=1e-3
    )
    assert grow_flaw(flaw, tough, Loading(load, 0, 1), final=0.98 * yields_at).net_yield is None


def test_a_surface_flaw_takes_half_an_ellipse_from_the_section():
    stress = Flaw("surface", 1, None, 20, 5).net_stress(100, np.array([4.0, 4.0]), np.array([2.0, 5.0]))
    assert stress == approx([100 / (1 - 4 * math.pi / 100), 100 / 0.6])


def test_other_ends():
    assert grow_flaw(Flaw("through", 0.1), ALLOY, STEADY).life.cycles == math.inf
    assert grow_flaw(Flaw("through", 1), PARIS, STEADY, limit=1000).end == "cycle limit"
    assert grow_flaw(Flaw("table", 1, table=((1, 1), (2, 1))), PARIS, STEADY).end == "end of solution"
    assert grow_flaw(Flaw("through", 200), PARIS, STEADY).life.cycles == 0


def test_block_orders_are_the_papers_and_those_of_a_test():
    table = read_cycles(locate("tiltrotor", Path(), "blocks"))
    loading = Loading(table.peaks, table.valleys, table.counts)
    assert loading.ordered("low-high").count.tolist() == table.counts[[2, 4, 0, 3, 1]].tolist()
    for order in ORDERS:
        ordered = loading.ordered(order)
        assert (
            np.repeat(ordered.peak, ordered.count.astype(int)).tolist()
            == blocks(table, order).values[1::2].tolist()
        )


def test_initial_flaws():
    flaws = [initial_flaw(1.27, 3), initial_flaw(1.3, 3), initial_flaw(3.175), initial_flaw(3.2)]
    assert [flaw.shape for flaw in flaws] == ["hole", "corner at hole", "through", "surface"]
    assert [flaw.length for flaw in flaws] == approx([1.27, 1.27, 3.175, 3.175])


def test_total_life_and_inspection():
    paper = Loading(100, 0, 285_304, hours=5000)
    assert paper.life(424_270).hours == approx(7435, abs=1)
    growth = grow_flaw(Flaw("through", 1), PARIS, paper, final=16)
    found = inspection(growth, paper, 13_670, detectable=4)
    assert found.total.cycles == 2 * found.first.cycles == growth.life.cycles + 13_670
    assert found.interval.cycles == approx(growth.life.cycles / 3 / 2, rel=1e-3)
    with pytest.raises(InputError, match="no inspection interval is safe"):
        inspection(growth, paper, detectable=17)


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ({"shape": "hole"}, "needs 'radius'"),
        ({"shape": "surface", "thickness": 1}, "more than the thickness"),
        ({"shape": "through", "depth": 1}, "does not use 'depth'"),
        ({"shape": "through", "width": 4}, "K holds"),
        ({"shape": "table", "table": ((3, 1), (1, 1))}, "rising"),
    ],
)
def test_refusals(flaw, message):
    with pytest.raises(InputError, match=message):
        Flaw(length=2, **flaw)
