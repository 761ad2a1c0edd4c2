"""Bad plans are refused by file, place and cause."""

import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rig.cli.examples import config_folder
from rig.engine.dry_run import dry_run
from rig.plan.loading import load_plan
from rig.station.check import check_station
from rig.station.model import load_station
from rig.station.timing import fastest_timings
from rigs import CT, MT, PLAIN, cycles, plan, step
from spectra.errors import InputError

GOOD = plan(cycles(10), step("overload", peak="3 kN"))
STATION = '[controller]\ndriver = "native"\naddress = "COM3"\ncapacity = "100 kN"\n'


def spectrum(**keys):
    return step("spectrum", **{"file": "loads.txt", "scale": "2 kN", "frequency": "5 Hz", **keys})


@pytest.fixture
def load(tmp_path):
    def load(text, loads="0\n1\n0.5\n", encoding="utf-8"):
        (tmp_path / "plan.toml").write_text(text, encoding=encoding)
        (tmp_path / "loads.txt").write_text(loads)
        return load_plan(tmp_path / "plan.toml")

    return load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD.replace('"3 kN"', "3"), ["line 23", "step 2, peak", "has no unit"]),
        (GOOD.replace('"3 kN"', '"3 mm"'), ["step 2, peak", "is for displacement control"]),
        (GOOD.replace("frequency", "frequncy"), ["line 18", "did you mean 'frequency'"]),
        (GOOD.replace('"overload"', '"overlaod"'), ["step 2", "type 'overlaod' is unknown"]),
        (
            GOOD.replace('"3 kN"', '"5.1 kN"'),
            ["step 2, peak", "5.1 kN is beyond the plan's force limit, 5 kN"],
        ),
        (GOOD.replace('"0 kN"', '"-0.1 kN"'), ["step 1, valley", "cannot take compression"]),
        (GOOD.replace('"0 kN"', '"2 kN"'), ["step 1, peak", "above the valley"]),
        (GOOD.replace('"2 kN"', '"20 MPa"'), ["step 1", "needs a section"]),
        (GOOD.replace("20 mm", "5 mm"), ["specimen", "K holds"]),
        (GOOD.replace("2124-T851", "cheese"), ["material", "neither a file nor built in"]),
        (GOOD.replace("cycles = 10", "passes = 2"), ["step 1, until", "not passes"]),
        (GOOD.replace("cycles = 10", 'crack = "19 mm"'), ["step 1, until", "cannot end this step"]),
        (GOOD.replace("cycles = 10", "cycles = 1e30"), ["cycles"]),
        (GOOD.replace('force = ["-0.2 kN", "5 kN"]', ""), ["limits", "'force' is missing"]),
        (plan(cycles(5), limits='park = "-0.1 kN"'), ["park", "compresses"]),
        (plan(step("overload", peak="3 kN")), ["step 1", "'frequency' is missing"]),
        (plan(cycles(crack="22 mm"), specimen=PLAIN), ["step 1", "measures none"]),
        (plan(cycles(5, valley="-0.1 kN"), specimen=MT.replace("guides = true", "")), ["guides = true"]),
        (plan(spectrum(file="gone.txt")), ["step 1, file", "gone.txt"]),
        (plan(spectrum(scale="6 kN")), ["step 1, scale", "beyond"]),
        (plan(spectrum(until={"flights": 3})), ["has none"]),
        (plan(step("spectrum", generator="twits", scale="1 kN", frequency="5 Hz")), ["generator", "twist"]),
        (plan(cycles(5), step("pause", "step.insert")), ["step 1, insert 1", "needs 'every'"]),
        (
            plan(
                *(step("repeat", ".".join(["step"] * n), times=2) for n in range(1, 10)),
                cycles(1, table=".".join(["step"] * 10)),
            ),
            ["nested 8 deep"],
        ),
        (plan(step("repeat", times=10**6), cycles(10**6, table="step.step")), ["step 1", "limit for a test"]),
        (
            plan(cycles(crack="22 mm"), cycles(crack="21 mm")),
            ["step 2, until", "already grown the crack to 22"],
        ),
        (plan(cycles(5, peak="2 mN")), ["step 1", "too small compared with"]),
        (plan(cycles(True)), ["cycles", "whole number"]),
        (
            plan(step("repeat", until={"cycles": 5}), step("dwell", "step.step", time="1 s")),
            ["count no cycles"],
        ),
        ("a = " + "[" * 5000, ["nested too deeply"]),
    ],
)
def test_a_bad_plan_is_refused(load, text, words):
    with pytest.raises(InputError) as caught:
        load(text)
    assert all(word in str(caught.value) for word in ["plan.toml", *words]), caught.value


@pytest.mark.parametrize(
    ("loads", "words"), [("0\n1\nnan\n1\n", "line 3"), ("1\n1\n", "flat"), ("F [N]\n0\n900\n", "are in N")]
)
def test_a_bad_sequence_is_refused(load, loads, words):
    with pytest.raises(InputError, match=words):
        load(plan(spectrum()), loads)


def test_a_files_own_unit_is_converted(load):
    for text in (step("spectrum", file="loads.txt", frequency="5 Hz"), spectrum(scale="1 N")):
        assert dry_run(load(plan(text), "F [N]\n0\n900\n")).highest == pytest.approx(0.9)


def test_a_join_that_is_no_reversal_is_noted(load, tmp_path):
    notes = []
    load(plan(spectrum(), cycles(3, peak="3 kN"), step("overload", peak="2.5 kN")), "0\n1\n")
    load_plan(tmp_path / "plan.toml", notes)
    assert [note[:22] for note in notes] == ["step 2 goes on from 2 ", "step 3: this overload "]


def test_a_labs_own_polynomials_reach_k_and_the_gauge(load):
    own = load(plan(cycles(5), specimen=f"{CT}k_polynomial = [1.0]\ncompliance_polynomial = [1.0, -4.0]"))
    assert own.geometry.k(1.0, 25.4) == pytest.approx((1000 / 50.8) ** 0.5 / 10.16 * 2.5 / 0.5**1.5)
    assert own.plan.specimen.cod_gauge.polynomial == (1.0, -4.0)


def test_imperial_units_and_stresses(load):
    programme = load(plan(cycles(5, peak="1 ksi", valley="10 lbf"), specimen=PLAIN.replace("10 mm", "1 in")))
    run = dry_run(programme)
    assert (run.highest, run.lowest) == pytest.approx((6.894757 * 50.8 / 1000, 0.0444822), abs=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_as_windows_saves_it(load, encoding):
    assert (
        load(GOOD.replace("A test", "Prüfung").replace("\n", "\r\n"), encoding=encoding).plan.name
        == "Prüfung"
    )


def test_k_control_that_would_pass_the_limits_is_refused_before_the_test(load):
    rising = step(
        "k", dk="10 MPa*sqrt(m)", gradient="0.3 /mm", ratio=0.1, frequency="5 Hz", until={"crack": "24 mm"}
    )
    with pytest.raises(InputError, match=r"at a crack of 2\d\.\d+ mm, a target .* beyond the limits"):
        dry_run(load(plan(rising)))


def test_a_plan_is_held_against_its_station(load, tmp_path):
    def station(text):
        (tmp_path / "station.toml").write_text(text)
        return load_station(tmp_path / "station.toml")

    with pytest.raises(InputError, match=r"step 2, peak.*station's capacity, 2.5 kN.*station.toml"):
        check_station(load(GOOD), station(STATION.replace("100 kN", "2.5 kN")))
    slow = station(STATION + 'force_rate = "100 kN/s"\nbandwidth = "100 Hz"')
    with pytest.raises(InputError, match=r"15\.9 Hz at most"):
        check_station(load(plan(cycles(5, frequency="20 Hz"))), slow)
    (offer,) = fastest_timings(load(plan(spectrum())), slow)
    assert offer.frequency_hz == 15.9 < offer.top_hz
    check_station(load(plan(spectrum(rate=f"{offer.rate} kN/s", frequency=f"{offer.top_hz} Hz"))), slow)


@pytest.mark.parametrize(
    "path", sorted(config_folder().glob("*/plan.toml")), ids=lambda path: path.parent.name
)
def test_each_bundled_plan_fits_its_station(path):
    own = path.with_name("station.toml")
    programme = load_plan(path)
    check_station(programme, load_station(own if own.exists() else config_folder() / "station.toml"))
    assert dry_run(programme, most=10_000).points


RICH = plan(
    cycles(10),
    spectrum(until={"passes": 2}),
    step("ramp", to="1 kN", time="2 s"),
    step("k", dk="9 MPa*sqrt(m)", ratio=0.1, until={"cycles": 5}),
)
VALUES = [
    "0",
    "-1",
    "1e400",
    "nan",
    "true",
    '""',
    "[]",
    "{}",
    "[[1]]",
    '"9**9**9 kN"',
    '"1e308 kN"',
    '"0 Hz"',
    '"0 kN"',
    '["1 kN", "2 kN"]',
    "1979-05-27",
    '"\\u0000"',
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.integers(0, len(RICH)), st.binary(max_size=12) | st.sampled_from(VALUES), st.integers(0, 8))
def test_the_parser_survives_any_damage(load, tmp_path, at, damage, lost):
    load(GOOD)
    if isinstance(damage, str):  # a whole value, in place of another
        start = RICH.rfind("= ", 0, max(at, 8)) + 2
        data = (RICH[:start] + damage + RICH[RICH.index("\n", start) :]).encode()
    else:
        data = RICH.encode()[:at] + damage + RICH.encode()[at + lost :]
    (tmp_path / "plan.toml").write_bytes(data)
    with contextlib.suppress(InputError):
        assert dry_run(load_plan(tmp_path / "plan.toml"), most=1000).points
