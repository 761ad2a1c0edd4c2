"""Reducing, reporting, and auditing another controller. The commands are called in this process."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from rig.cli import app
from rig.cli.examples import config_folder
from rig.record import afterwards
from rigs import CT, MT, PLAIN, Lab, cycles, plan, step
from spectra.errors import InputError
from spectra.fracture.compliance import Gauge, compliance_at
from spectra.fracture.geometry import Geometry
from spectra.fracture.growth import rate
from spectra.materials import load_material

NASTY = "<script>document.title='run'</script> $x^$ [red]"
WIDE = ("-1 kN", "9 kN")


def call(*arguments, status=0):
    done = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


@pytest.fixture(scope="module")
def overloads(tmp_path_factory):
    steps = [
        cycles(peak="3 kN", crack="24 mm"),
        step("overload", peak="4.8 kN"),
        cycles(peak="3 kN", crack="28 mm"),
    ]
    steps += [step("overload", peak="6 kN"), cycles(peak="3 kN", crack="35 mm")]
    with closing(Lab(tmp_path_factory.mktemp("overloads"))) as lab:
        lab.mount(plan(*steps, specimen=CT.replace("CT-01", NASTY), force=WIDE), seed=2).run()
    afterwards.add_note(lab.path, NASTY, "test")
    return lab


@pytest.mark.parametrize("method", ["secant", "polynomial"])
def test_a_records_rates_are_the_simulators(overloads, method):
    found = call("reduce", overloads.path, "--method", method, "--json")
    valid = [row for row in found["rates"] if row["valid"]]
    truth = rate(
        overloads.record.programme.material,
        np.array([row["dk"] for row in valid]),
        0,
        overloads.frame.specimen.z,
    )
    assert [row["dadn_mm"] for row in valid] == pytest.approx(truth, rel=0.08)
    assert len(valid) > 25 and any("after an overload" in row["flags"] for row in found["rates"])
    assert found["simulated"] and 3 < found["paris"]["m"] < 4


def test_rates_from_an_altered_record_say_so(overloads, tmp_path):
    copy = shutil.copy(overloads.path, tmp_path / "copy.db")
    assert "altered" not in str(call("reduce", copy, "--json")["notes"])
    with closing(sqlite3.connect(copy)) as connection, connection:
        connection.execute("update cracks set raw_mm = raw_mm + 0.01 where id = 9")
    assert "the record was altered" in call("reduce", copy, "--json")["notes"][0]


def test_the_record_holds_its_rates_as_a_plain_table(overloads):
    exported = call("export", overloads.path, "rates").splitlines()
    assert len(overloads.record.query("select dk, dadn_mm from rates")) == len(exported) - 1 > 40


def test_exported_rates_say_what_was_left_out(lab):
    lab.mount(plan(cycles(20))).run()
    assert "gives no rate" in CliRunner().invoke(app, ["export", str(lab.path), "rates"]).stderr


def test_a_plain_specimen_has_no_rates(lab):
    lab.mount(plan(cycles(20), specimen=PLAIN)).run()
    with pytest.raises(InputError, match="the specimen is plain"):
        call("reduce", lab.path)


def test_a_fit_becomes_a_material_that_plans_take(overloads, tmp_path):
    found = call(
        "reduce",
        overloads.path,
        "--law",
        "paper",
        "--kc",
        "68.2 MPa*sqrt(m)",
        "--dmin",
        "--material",
        tmp_path / "own.toml",
        "--json",
    )
    assert [row["dmin"] for row in found["dmin"]] == pytest.approx([0.8808, 0.7524], abs=0.02)
    assert "SIMULATED" in load_material("own.toml", tmp_path).source
    (tmp_path / "plan.toml").write_text(overloads.plan.read_text().replace("2124-T851", "own.toml"))
    assert call("life", "crack", tmp_path / "plan.toml", "--json")["cycles"] == pytest.approx(
        overloads.status()["cycles"], rel=0.02
    )


def test_the_fracture_surface_corrects_the_lengths_and_leaves_the_record(overloads):
    plain, moved = (
        call("reduce", overloads.path, "--json", *more)["rates"]
        for more in ([], ["--surface", "20.5 mm", "35.5 mm"])
    )
    assert moved[0]["crack_mm"] - plain[0]["crack_mm"] == pytest.approx(0.5, abs=0.05)
    for rates in (plain, moved):  # the retarded rates are the first of the steps after the overloads
        firsts = [next(row for row in rates if row["step"] == number) for number in "35"]
        assert [row["flags"] for row in firsts] == ["after an overload"] * 2
        assert all(row["valid"] for row in rates if row["step"] == "1")


def test_two_records_of_one_plan_are_two_specimens(overloads, tmp_path):
    found = call("reduce", overloads.path, shutil.copy(overloads.path, tmp_path / "b.db"), "--json")
    assert len(found["paris"]["log_z"]) == 2 and found["paris"]["variance_log_z"] == pytest.approx(0)


def test_rates_after_a_drop_of_the_load_are_flagged(lab):
    lab.mount(
        plan(cycles(peak="8 kN", crack="20.6 mm"), cycles(peak="5 kN", crack="22 mm"), force=WIDE)
    ).run()
    after = [row for row in call("reduce", lab.path, "--json")["rates"] if row["step"] == "2"]
    assert after[0]["flags"] == "after an overload" and after[-1]["valid"]


def test_readings_entered_later_place_the_overload(lab):
    steps = cycles(300), step("overload", peak="4 kN"), cycles(300)
    lab.mount(plan(*steps, more='[measure]\nsource = "none"')).run()
    for count, length in [(0, 20), (150, 21), (300, 22), (301, 22), (450, 23), (600, 24)]:
        afterwards.add_reading(lab.path, [length], None, count, "test")
    rates = call("reduce", lab.path, "--json")["rates"]
    assert [row["flags"] for row in rates] == ["", "", "after an overload", ""]
    with pytest.raises(InputError, match="do not apply to a record"):
        call("reduce", lab.path, "--start", "19 mm")


def reduced(folder, steps, rows, *more):
    (folder / "plan.toml").write_text(plan(*steps, force=WIDE))
    (folder / "a.csv").write_text("cycles,crack_mm\n" + "".join(f"{n},{a}\n" for n, a in rows))
    return call("reduce", folder / "a.csv", "--plan", folder / "plan.toml", "--json", *more)


@pytest.mark.parametrize("surface", [[], ["--surface", "21 mm", "28 mm"]])
def test_a_tables_rates_are_flagged_by_the_plans_steps(tmp_path, surface):
    steps = [
        step(
            "precrack",
            first="8 MPa*sqrt(m)",
            last="6 MPa*sqrt(m)",
            frequency="10 Hz",
            until={"crack": "21 mm"},
        ),
        cycles(crack="23 mm"),
        step("overload", peak="4 kN"),
        cycles(crack="25.5 mm"),
        cycles(peak="3 kN", crack="30 mm"),
    ]
    rates = reduced(tmp_path, steps, [(1000 * n, 20 + n) for n in range(8)], *surface)["rates"]
    assert [row["flags"] for row in rates] == ["precrack", "", "", "after an overload", "", "load steps", ""]


def test_a_tables_spectrum_is_left_out_of_the_fit(tmp_path):
    flights = step(
        "spectrum", generator="minitwist", scale="1 kN", offset="1 kN", frequency="5 Hz", until={"passes": 1}
    )
    rows = [(0, 20), (900, 21), (1600, 22), (2100, 23), (90_000, 24), (170_000, 25)]
    found = reduced(tmp_path, [cycles(crack="23 mm"), flights], rows)
    assert [row["step"] for row in found["rates"]] == [*"11122"] and found["paris"]["points"] == 3
    (tmp_path / "a.csv").write_text("cycles,crack_mm,peak_kN,valley_kN\n0,24,2,0\n900,25,2,0\n")
    own = call("reduce", tmp_path / "a.csv", "--plan", tmp_path / "plan.toml", "--json")
    assert "variable amplitude: dK is that of the forces in the file" in own["notes"][0]


def test_a_table_denser_than_its_noise_is_noted(tmp_path):
    found = reduced(tmp_path, [cycles(crack="30 mm")], [(0, 20), (10, 20.02), (20, 20.01), (30, 20.04)])
    assert any("--spacing" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--per", "flight"], "a column of flights"),
        (["--dmin"], "need a record"),
        (["--kc", "60 MPa*sqrt(m)"], "needs --law"),
        (["--spacing", "-1 mm"], "above zero"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        reduced(tmp_path, [cycles(crack="30 mm")], [(0, 20), (900, 21), (1600, 22)], *options)


def test_a_labs_table_takes_its_forces_from_the_plans_steps(tmp_path):
    (tmp_path / "plan.toml").write_text(plan(cycles(crack="22 mm"), cycles(peak="4 kN", crack="30 mm")))
    (tmp_path / "a.csv").write_text("cycles,crack_mm\n0,20\n1000,22\n1500,23\n1700,25\n")
    found = call("reduce", tmp_path / "a.csv", "--plan", tmp_path / "plan.toml", "--json")["rates"]
    assert [row["dadn_mm"] for row in found] == pytest.approx([0.002, 0.002, 0.01])
    assert found[2]["dk"] == pytest.approx(2 * 7.76738) and found[0]["dk"] < 7


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,20\n9,21\n5,22", "row 4: out of order"),
        ("0,20\n9,19", "row 3: the crack shrinks"),
        ("0,20\n9,60", "row 3: .* exceeds"),
        ("0,20", "too few"),
    ],
)
def test_bad_readings_are_named_by_row(tmp_path, rows, words):
    (tmp_path / "a.csv").write_text(f"cycles,crack_mm\n{rows}\n")
    with pytest.raises(InputError, match=words):
        call("reduce", tmp_path / "a.csv", "--plan", config_folder() / "overload" / "plan.toml")


def test_another_controllers_force_and_cod_reduce(tmp_path):
    count, loop = np.arange(0, 10_001, 500), 1 - np.cos(np.linspace(0, 2 * np.pi, 61))
    compliance = compliance_at(
        Geometry("C(T)", 50.8, 10.16), Gauge("load line"), 20 + count * 2e-4, 73_100, 0.33
    )
    table = np.column_stack(
        [count.repeat(61), np.tile(1000 * loop, len(count)), np.outer(compliance, loop).ravel()]
    )
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="Cycles,Force (N),COD (mm)", comments="")
    found = call(
        "reduce", tmp_path / "log.csv", "--plan", config_folder() / "overload" / "plan.toml", "--json"
    )
    assert [row["dadn_mm"] for row in found["rates"]] == pytest.approx([2e-4] * 6, rel=0.01)


def test_virklers_odd_specimens_predict_the_even_ones(real, tmp_path):
    (tmp_path / "2024.toml").write_text('name = "2024-T3"\nmodulus = "73 GPa"\nyield_strength = "350 MPa"\n')
    specimen = (
        MT.replace("80.92", "152.4")
        .replace("10.16", "2.54")
        .replace("12 mm", "9 mm")
        .replace("2124-T851", "2024.toml")
    )
    text = plan(
        cycles(peak="23.35 kN", valley="4.67 kN", crack="20 mm"), specimen=specimen, force=("0 kN", "30 kN")
    )
    (tmp_path / "plan.toml").write_text(text)
    columns = [
        "--specimen",
        "V1",
        "--cycles",
        "V2",
        "--cycles-scale",
        1000,
        "--crack",
        "V3",
        "--start",
        "9 mm",
    ]
    data = real / "virkler" / "VirklerData.csv"
    found = call(
        "reduce",
        data,
        "--plan",
        tmp_path / "plan.toml",
        *columns,
        "--only",
        "odd",
        "--material",
        tmp_path / "fit.toml",
        "--json",
    )
    assert 2.9 <= found["paris"]["m"] <= 3.1 and found["paris"]["variance_log_z"] > 0
    (tmp_path / "plan.toml").write_text(text.replace("2024.toml", "fit.toml"))
    assert call("life", "crack", tmp_path / "plan.toml", "--json")["cycles"] == pytest.approx(
        158_900, rel=0.05
    )


def test_rates_by_flight_under_a_spectrum_scaled_to_k(lab):
    flights = step(
        "spectrum",
        generator="minitwist",
        scale="8 MPa*sqrt(m)",
        offset="5 MPa*sqrt(m)",
        frequency="10 Hz",
        until={"flights": 600},
    )
    lab.mount(plan(flights, force=WIDE)).run()
    k = lab.record.programme.geometry.k(lab.ledger.force, lab.ledger.crack)
    assert np.median(k[k < 2]) == pytest.approx(1, abs=0.05) and k[k < 2][-20:].mean() == pytest.approx(
        1, abs=0.05
    )
    found = call("reduce", lab.path, "--per", "flight", "--json")
    assert np.mean([row["dadn_mm"] for row in found["rates"]]) == pytest.approx(
        (lab.ledger.crack[-1] - 20) / 600, rel=0.2
    )
    assert found["per"] == "flight"


@pytest.mark.long
def test_the_report_loads_in_a_real_browser(overloads, lab, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium")
    lab.mount(plan(cycles(peak="5 kN", crack="25 mm")), faults=["pressure@9000"]).run()
    page = tmp_path / "report.html"
    call("report", overloads.path, lab.path, "-o", page)
    probe = "<script>onload = () => document.body.dataset.drawn = "
    probe += "[...document.images].map(image => image.naturalWidth > 100)</script>"
    page.write_text(page.read_text("utf-8").replace("</body>", probe + "</body>"), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'browser'}",
        "--dump-dom",
        page.as_uri(),
    ]
    seen = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert 'data-drawn="true,true,true,true,true,true"' in seen
    assert "<title>SIMULATED: Fatigue test report, &lt;script&gt;" in seen
    assert call("verify", overloads.path, "--json")["hash"] in seen
    assert "loss of pressure" in seen and "the end is forecast at" in seen
    assert 'src="http' not in seen and "href=" not in seen


@pytest.fixture
def blocks(tmp_path):
    (tmp_path / "plan.toml").write_text(
        plan(cycles(200), step("overload", peak="4 kN"), cycles(100, peak="3 kN", valley="1 kN"))
    )
    return tmp_path / "plan.toml"


@pytest.mark.parametrize("name", ["test.blk", "test.drv"])
def test_an_exported_plan_audits_as_itself(blocks, name):
    call("export", blocks, "-o", blocks.with_name(name))
    found = call("verify", blocks.with_name(name), "--plan", blocks, "--json")
    assert found["ok"] and found["max_error_percent"] < 0.01 and found["points"] == 601


@pytest.mark.parametrize(
    ("fault", "missing", "repeated"),
    [("noise", 0, 0), ("skip", 6, 0), ("again", 0, 2), ("early", 50, 0), ("short", 0, 0)],
)
def test_another_controllers_faults_are_found(blocks, fault, missing, repeated):
    peaks = [2, 0] * 200 + [4, 0] + [3, 1] * 100
    peaks = {"skip": peaks[6:], "again": peaks[:402] + peaks[400:], "early": peaks[:-50]}.get(fault, peaks)
    samples = np.interp(np.arange(len(peaks) * 8 + 1) / 8, np.arange(len(peaks) + 1), [0, *peaks]) * (
        0.95 if fault == "short" else 1
    )
    samples += np.random.default_rng(0).normal(0, 0.004, len(samples))
    np.savetxt(
        data := blocks.with_name("data.csv"),
        np.column_stack([np.arange(len(samples)) / 160, 1000 * samples]),
        delimiter=",",
        header="Time (s),Axial Force (N)",
        comments="",
    )
    found = call("verify", data, "--plan", blocks, "--json", status=fault != "noise")
    assert (found["missing"], found["repeated"]) == (missing, repeated)


def test_another_controllers_short_overload_is_a_fault(blocks):
    np.savetxt(data := blocks.with_name("data.txt"), [2, 0] * 200 + [2.5, 0] + [3, 1] * 100)
    found = call("verify", data, "--plan", blocks, "--unit", "kN", "--json", status=1)
    assert found["faults"] == ["at reversal 400 of the plan, a large load reached 2.5 kN of 4 kN"]


@pytest.mark.parametrize(
    ("options", "words"), [([], "give --plan"), (["--unit", "kN"], "is in N, not in kN")]
)
def test_a_mistake_in_asking_is_no_fault_of_the_data(blocks, options, words):
    (data := blocks.with_name("data.csv")).write_text("Force (N)\n2000\n0\n")
    with pytest.raises(InputError, match=words):
        call("verify", data, *options, *["--plan", blocks] * bool(options))
