"""What the report says. The commands are called in this process."""

import html
import math
import re
import shutil
from datetime import date

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from typer.testing import CliRunner

from rig.cli import app
from rig.cli.examples import config_folder
from rig.plan.loading import load_plan
from rig.record import afterwards
from rig.results.report import plots
from rig.results.report.units import Units
from rig.results.uncertainty import Uncertainty
from rig.run.person import VARIABLE
from rig.station import commissioning
from rig.station.calibration import CalibratedInstrument
from rig.station.model import load_station
from rigs import CT, PLAIN, cycles, plan, step
from spectra.errors import InputError
from spectra.fracture.compliance import compliance_at, crack_from_compliance
from spectra.fracture.geometry import Geometry

DETAILS = """
number = 'FT-"7"</style>'
customer = "Example Aircraft"
[lab]
name = "Example Lab"
logo = "logo.svg"
[people]
op1 = "First Operator"
[[instrument]]
measures = "cod"
uncertainty = "0.5 %"
calibrated = 2001-01-01
"""
LOAD_CELL = """
[[instrument]]
measures = "force"
serial = "LC-42"
accuracy_class = 0.5
certificate = "C-193"
uncertainty = "0.25 %"
"""


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Gives the report's words. Its figures are made and not drawn, which is what takes the time."""
    monkeypatch.setattr(plots, "embedded", lambda figure, units: units.convert(figure) or "")

    def write(*arguments):
        page = tmp_path / "report.html"
        done = CliRunner().invoke(
            app, ["report", *map(str, arguments), "-o", str(page)], catch_exceptions=False
        )
        assert done.exit_code == 0, done.output
        style, _, body = page.read_text("utf-8").partition("</style>")
        assert "<body>" not in style and body.lstrip().startswith("</head>")
        return " ".join(
            html.unescape(re.sub(r"<[^>]*>", " ", re.sub(r"</?(b|span)\b[^>]*>", "", body))).split()
        )

    return write


@pytest.mark.long
def test_a_report_to_sign_with_two_ratios(lab, report, tmp_path, monkeypatch):
    steps = (
        cycles(peak="5 kN", valley="0.5 kN", crack="23 mm"),
        cycles(peak="7 kN", valley="3.5 kN", crack="26 mm"),
    )
    lab.mount(plan(*steps, force=("0 kN", "8 kN")), station=LOAD_CELL).run()
    (tmp_path / "job.toml").write_text(DETAILS)
    with pytest.raises(InputError, match=r"lab, logo: .*logo.svg must be a .png"):
        report(lab.path, "--details", tmp_path / "job.toml")
    (tmp_path / "logo.svg").write_text("<svg/>")
    monkeypatch.setenv(VARIABLE, "op1")
    afterwards.add_reading(lab.path, [42.0], None, None, "command line")
    CliRunner().invoke(
        app,
        [
            "--operator",
            "Second Operator",
            "reading",
            str(lab.path),
            "--withdraw",
            "1",
            "--reason",
            "typed wrongly",
        ],
    )
    text = report(lab.path, "--details", tmp_path / "job.toml")
    first_page = text.partition("Approved by")[0]
    assert all(
        part in first_page
        for part in ("Example Lab", 'FT-"7"</style>', "Example Aircraft", "overdue for: cod")
    )
    assert re.search(r"CT-01 completed [\d,]+ crack from 20 to 26(.0\d)? mm proved", first_page)
    assert re.search(r"at R = 0.1, rate = .*; at R = 0.5, rate = ", first_page) and "run-out" not in text
    assert "force – LC-42 0.5 C-193 0.25 %" in text and "force, at 7 kN ±0.25 %" in text
    assert "Rate at a stated ΔK" in text and "INCOMPLETE: no uncertainty is stated for sizes" in text
    assert "First Operator (command line) optical reading: 42 mm" in text
    assert re.search(
        r"Second Operator \(command line\) optical reading 1, .* is withdrawn: typed wrongly", text
    )

    def law(words):
        return map(float, re.search(r"at R = 0.1, rate = (\S+) ΔK\^([\d.]+)", words).groups())

    inches = report(lab.path, "--units", "inch-pound", "--customer", "Someone of 5 mm")
    (c, m), (c_inch, m_inch) = law(text), law(inches)
    assert m_inch == m and 25.4 * c_inch * (12 / 1.0988) ** m == approx(c * 12**m, rel=0.01)
    results = inches.partition("The plan as it was written")[0]
    assert re.findall(r"\d (?:kN|mm|MPa)\b", results.partition("Actions and notes")[0]) == ["5 mm"]
    assert "at R = 0.1" not in report(lab.path, "--dk-range", 0, 13).partition("Approved by")[0]


def test_an_interlock_that_was_not_proved_and_a_stop_are_shown(lab, report):
    lab.mount(plan(cycles(200), step("pause"), cycles(5)))
    detail = "not proved: it was raised, and the frame did not say that it had stopped"
    checks = [{"name": "interlock", "ok": False, "detail": detail}]
    fingerprint = commissioning.fingerprint(load_station(lab.station).station)
    commissioning.update(
        lab.station, ok=False, checks=checks, fingerprint=fingerprint, load_kN=1.0, time="2026"
    )
    running = lab.start(attended=True)
    lab.wait_for("held")
    lab.ask("stop")
    running.result()
    text = report(lab.path)
    assert "had failed its commissioning for: CT-01" in text.partition("Approved by")[0]
    assert "CT-01 stopped, not finished 200" in text and "invalid" not in text.partition("Approved by")[0]
    assert (
        f"interlock NOT PASSED {detail}" in text
        and "NOT PROVED: the station failed its commissioning" in text
    )


@pytest.mark.long
def test_a_series_has_its_curve_and_each_coupon_one_count(labs, report, tmp_path):
    (tmp_path / "own.toml").write_text(
        (config_folder().parent / "spectra/tables/materials/6061-T6.toml").read_text()
    )
    for name, stress in (("a", 270), ("b", 255), ("c", 240)):
        text = plan(
            step("cycle", peak=f"{stress} MPa", ratio=-1, frequency="10 Hz", until={"failure": True}),
            specimen=PLAIN.replace("6061-T6", "../own.toml"),
            force=("-6 kN", "6 kN"),
        )
        ended = labs(name).mount(text, seed=stress).run()
    text = report(*(tmp_path / name for name in "abc"))
    assert "S-N curve: at R = -1, N = 10^" in text and "material 6061-T6" in text
    assert set(re.findall(r"specimen failed,? (?:after )?([\d,]+)", text)[2::3]) == {
        f"{ended['outcome_cycle']:,}"
    }


@pytest.mark.parametrize(
    ("example", "change", "texts"),
    [
        (
            "strain",
            ("1_000_000", "20"),
            ["±0.8 % gave ±429.8 MPa half way", "20, after 3 elastic cycles"],
        ),
        ("displacement", ("1_000_000", "20"), ["force -4.14 to 4.14 kN half way", "stiffness kN/mm 13.8"]),
        (
            "timed",
            ("passes = 50", "passes = 2"),
            ["2 passes of 4.145 s", "0 of 92;", "lateral force -4 to 4 kN"],
        ),
        ("toughness", ('"22 mm"', '"24.9 mm"'), ["valid as KIc proved", "force ratio met"]),
    ],
)
def test_each_kind_of_test_has_its_section(lab, report, example, change, texts):
    shutil.copytree(config_folder() / example, lab.folder, dirs_exist_ok=True)
    lab.mount(lab.plan.read_text().replace(*change), ideal=True).run()
    text = report(lab.path)
    assert [part for part in texts if part not in text] == [], text


def test_a_record_of_the_first_format_has_a_report(report, tmp_path):
    records = sorted((config_folder().parent / "tests" / "formats" / "1").glob("*.db"))
    assert records and "End of the report" in report(*(shutil.copy(record, tmp_path) for record in records))


def test_uncertainty_is_the_spread_that_random_errors_give(tmp_path):
    (tmp_path / "plan.toml").write_text(plan(cycles(5), specimen=CT))
    programme, random, count = load_plan(tmp_path / "plan.toml"), np.random.default_rng(1), 1500
    stated = {"force": "0.01 kN", "cod": "1 %", "sizes": "0.05 mm"}
    own = Uncertainty(
        programme, {k: CalibratedInstrument(measures=k, uncertainty=u) for k, u in stated.items()}
    )
    gauge, material = programme.plan.specimen.cod_gauge, programme.material
    compliance = compliance_at(programme.geometry, gauge, 25.0, material.modulus, material.poisson)
    cracks, ks, surface_ks = [], [], []
    for force, cod, width, thickness, length in random.normal(0, 0.5, (count, 5)) * [
        0.01,
        0.01,
        0.05,
        0.05,
        0.05,
    ]:
        geometry = Geometry("C(T)", 50.8 + width, 10.16 + thickness)
        cracks.append(
            crack_from_compliance(geometry, gauge, compliance * (1 + cod) * 4 / (4 + force), material.modulus)
        )
        ks.append(geometry.k(4 + force, cracks[-1]))
        surface_ks.append(geometry.k(4 + force, 25 + length))
    assert own.force(4) == approx(0.0025) and not own.lacking
    assert own.crack(4, 25) == approx(2 * np.std(cracks), rel=0.08)
    assert own.intensity(4, 25, from_surface=True) == approx(
        2 * np.std(surface_ks) / np.mean(surface_ks), rel=0.08
    )
    assert own.intensity(4, 25) == approx(2 * np.std(ks) / np.mean(ks), rel=0.08)
    assert own.rate(4, 25, 0.25, 0.005) == approx(2 * math.sqrt(2) * 0.005 / 0.25, rel=0.02)


def test_an_overdue_load_cell_is_noted_before_the_test(tmp_path):
    text = (config_folder() / "station.toml").read_text() + LOAD_CELL + "calibrated = 2026-01-01"
    (tmp_path / "station.toml").write_text(text)
    notes = commissioning.notes(load_station(tmp_path / "station.toml"), date(2027, 6, 1))
    assert "instrument for force is overdue, since 2027-01-01" in notes[-1]
    (tmp_path / "station.toml").write_text(text.replace("0.25 %", "0.25 Hz"))
    with pytest.raises(InputError, match="instrument 1, uncertainty"):
        load_station(tmp_path / "station.toml")


def test_inch_pound_units_reach_sentences_and_axes():
    units = Units("inch-pound")
    said = units.text("-4.448 to 8.896 kN, 25.4 mm, 1.099 MPa*sqrt(m)/s, 6.895 MPa, 2.54e-06 mm/cycle")
    assert said == "-1 to 2 kip, 1 in, 1 ksi√in/s, 1 ksi, 1e-07 in/cycle"
    figure = Figure()
    axes = figure.subplots()
    axes.set(xlim=(0, 50.8), xlabel="a (mm)")
    units.convert(figure)
    ticks = dict(zip((label.get_text() for label in axes.get_xticklabels()), axes.get_xticks(), strict=True))
    assert axes.get_xlabel() == "a (in)" and ticks["2"] == approx(50.8)
