import math

import numpy as np
import pytest
from pytest import approx

from spectra.errors import InputError
from spectra.fracture.compliance import (
    Gauge,
    compliance_at,
    crack_from_compliance,
    effective_modulus,
    load_line_compliance,
)
from spectra.fracture.geometry import Geometry
from spectra.life.flaws import Flaw
from spectra.specimens import CrackedType, specimen_type

E, MOUTH = 73100.0, Gauge("front face")
BEND, ECCENTRIC = Geometry("SE(B)", 50, 10), Geometry("ESE(T)", 50, 10)


@pytest.mark.parametrize(
    ("geometry", "shape", "c"), [(BEND, 4 * 2.6625, 35.670), (ECCENTRIC, 6.9338, 21.130)]
)
def test_check_values_at_half_the_width(geometry, shape, c):
    assert geometry.k(2, 25) == approx(0.002 / (0.01 * math.sqrt(0.05)) * shape, rel=2e-5)
    assert compliance_at(geometry, MOUTH, 25, E, 0.3) * E / 100 == approx(c, abs=1e-3)
    assert Flaw(geometry.kind, 25, None, 50, 10).k(2)[0] == approx(geometry.k(2, 25))


@pytest.mark.parametrize(("kind", "within"), [("SE(B)", 0.005), ("ESE(T)", 0.001)])
def test_k_is_the_slope_of_the_load_line_compliance(kind, within):
    geometry, crack = Geometry(kind, 50, 10), np.linspace(15, 45, 31)
    further, shorter = (load_line_compliance(geometry, crack + step, E, 0.3) for step in (0.05, -0.05))
    slope = (further - shorter) / 0.1 / 1000  # mm/N for each mm of crack
    k = 1000 * np.sqrt(E * slope / (2 * 10)) / math.sqrt(1000)
    assert k == approx(geometry.k(1, crack), rel=within)


def test_eccentric_k_is_tension_plus_bending():
    """Tada's two formulas. The pins are 0.3 W from the axis, so the bending stress is 1.8 times the tension."""
    x = np.linspace(0.1, 0.95, 50)
    angle = np.pi * x / 2
    tension = 0.752 + 2.02 * x + 0.37 * (1 - np.sin(angle)) ** 3
    bending = 0.923 + 0.199 * (1 - np.sin(angle)) ** 4
    expected = np.sqrt(2 * np.tan(angle)) / np.cos(angle) * (tension + 1.8 * bending)
    assert ECCENTRIC.shape(x) == approx(expected, rel=0.013)


@pytest.mark.parametrize(("geometry", "closes"), [(BEND, 0.0002), (ECCENTRIC, 0.0019)])
def test_compliance_closes_its_round_trip_wherever_k_holds(geometry, closes):
    crack = np.linspace(max(geometry.shortest, 0.5), geometry.longest, 400)
    compliance = compliance_at(geometry, MOUTH, crack, E, 0.3)
    assert crack_from_compliance(geometry, MOUTH, compliance, E) == approx(crack, abs=closes * 50)
    for i in (40, 200):
        assert effective_modulus(geometry, MOUTH, compliance[i], crack[i]) == approx(E, rel=0.02)
    assert np.isnan(crack_from_compliance(geometry, MOUTH, np.array([0, -1, 1e-12, np.nan]), E)).all()


@pytest.mark.parametrize("geometry", [BEND, ECCENTRIC])
def test_ligament(geometry):
    limit = 440 * math.sqrt(0.025 * math.pi / 4) / geometry.k(1, 25)
    assert geometry.ligament_valid(np.array([0.999, 1.001]) * limit, np.full(2, 25), 440).tolist() == [1, 0]


def test_refusals():
    assert not isinstance(specimen_type("plain"), CrackedType)
    with pytest.raises(InputError, match="plain specimen has no crack"):
        Geometry("plain", 50, 10)
    with pytest.raises(InputError, match=r"'CT' is no specimen type; known: C\(T\), M\(T\), SE\(B\)"):
        Geometry("CT", 50, 10)
    with pytest.raises(InputError, match="which takes: front face"):
        Gauge("load line").check(BEND)
    with pytest.raises(InputError, match="the shapes of flaws are: through"):
        Flaw("thru", 1)
