"""Each specimen type on the simulated rig, and one that another package adds."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from rig.plan.loading import load_plan
from rig.results.audit.verdict import verify
from rig.results.reduction.curve import curve_of
from rigs import CT, PLAIN, cycles, plan, step
from spectra.errors import InputError
from spectra.fracture.growth import rate

MANUAL = (Path(__file__).parents[3] / "docs" / "reference" / "specimens.md").read_text("utf-8")
ENTRY_POINTS = """
[fatigue_rig.specimens]
SE(T) = acme_specimens:EdgeTension
unfinished = acme_library:Disc
misplaced = acme_specimens:mouth
empty = acme_specimens:CrackedType
"""
FORCE = ("0 kN", "60 kN")


@pytest.fixture(autouse=True)
def _installed(tmp_path_factory, monkeypatch):
    """The package of the manual."""
    site = tmp_path_factory.mktemp("site")
    (site / "acme_specimens.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1])
    (info := site / "acme_specimens-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-specimens\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(site)
    yield
    sys.modules.pop("acme_specimens", None)


def specimen(kind):
    return CT.replace("C(T)", kind).replace('"20 mm"', '"14.5 mm"')


@pytest.mark.parametrize(("kind", "within"), [("SE(B)", 0.04), ("ESE(T)", 0.12), ("SE(T)", 0.04)])
def test_it_is_precracked_followed_and_reduced(lab, kind, within):
    precrack = step(
        "precrack", first="18 MPa*sqrt(m)", last="15 MPa*sqrt(m)", frequency="10 Hz", until={"crack": "16 mm"}
    )
    rising = step("k", dk="15 MPa*sqrt(m)", gradient="0.1 /mm", ratio=0.1, until={"crack": "17.5 mm"})
    ended = lab.mount(plan(precrack, rising, specimen=specimen(kind), force=FORCE), seed=1).run()
    assert ended["state"] == "finished" and verify(lab.path).ok
    ledger, programme = lab.ledger, lab.record.programme
    readings = lab.record.query("select point, crack_mm from cracks where crack_mm is not null")
    assert max(abs(row["crack_mm"] - ledger.crack[row["point"]]) for row in readings) < within
    assert ledger.crack[-1] == approx(17.5, abs=within)
    k = programme.geometry.k(ledger.force, ledger.crack)
    assert k[-2] - k[-1] == approx(15 * np.exp(0.15), rel=0.01)
    rates = curve_of(lab.record, "secant", None).parts[-1][1]
    law = rate(programme.material, rates.dk, 0.1, lab.frame.specimen.z)
    assert np.median(rates.rate / law) == approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("SE(B)", plan(cycles(9), specimen="{}"), "step 1: .*would lose contact"),
        (
            "SE(B)",
            plan(cycles(9, valley="1 kN"), specimen="{}", limits='park = "0 kN"'),
            "would lose contact",
        ),
        ("SE(B)", plan(cycles(9, "-0.01 kN", "-0.1 kN"), specimen="{}"), "bending force as positive"),
        ("ESE(T)", plan(cycles(9, valley="-0.1 kN"), specimen="{}"), "cannot take compression"),
        ("ESE(T)", plan(cycles(9, peak="5 MPa"), specimen="{}"), "a stress needs a section"),
        ("SE(B)", plan(cycles(9), specimen='{}gauge = "back face"'), "which takes: front face"),
        ("C(T)", plan(cycles(9), specimen='{}gauge_length = "9 mm"'), "is for an extensometer"),
        ("SE(T)", plan(cycles(9), specimen="{}k_polynomial = [1.0]"), "takes no 'k_polynomial'"),
        ("SENB", plan(cycles(9), specimen="{}"), r"line 4, specimen, type: .*known: .*plain, SE\(T\)"),
        ("unfinished", plan(cycles(9), specimen="{}"), "cannot be loaded: .*No module named 'acme_library'"),
        ("misplaced", plan(cycles(9), specimen="{}"), "is no subclass of SpecimenType"),
        ("empty", plan(cycles(9), specimen="{}"), "needs a 'shape'"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, kind, text, message):
    (path := tmp_path / "plan.toml").write_text(text.replace("{}", specimen(kind)))
    with pytest.raises(InputError, match=message):
        load_plan(path)


def test_a_plain_specimen_takes_a_gauge_length(tmp_path):
    (path := tmp_path / "plan.toml").write_text(plan(cycles(9), specimen=f'{PLAIN}gauge_length = "0.5 in"'))
    assert load_plan(path).plan.specimen.gauge_length == approx(12.7)
