"""Station files for real instruments: their options, and what is said of their commissioning."""

import importlib.util
from datetime import date
from pathlib import Path

import pytest

from drivers.errors import InstrumentError
from drivers.registry import controller_driver
from rig.plan.loading import load_plan
from rig.station import commissioning
from rig.station.check import check_station
from rig.station.model import load_station, recorded_station
from spectra.errors import InputError

CONFIG = Path(__file__).parents[3] / "config"
DAQ = """[controller]
driver = "nidaq"
address = "Dev1"
capacity = "20 kip"
calibrated = 2025-01-10
[controller.options]
command_per_volt = "2 kip"
force_per_volt = "-10 kN"
stroke_per_volt = "0.2 in"
"""
GAUGE = '[[gauge]]\nname = "a"\nmeasures = "other"\ndriver = "ascii"\naddress = "COM3"\n'


@pytest.fixture
def station(tmp_path):
    def load(text):
        (tmp_path / "s.toml").write_text(text)
        return load_station(tmp_path / "s.toml")

    return load


@pytest.mark.parametrize(
    "example", ["station-native", "station-pico", "station-nidaq", "station-instron", "station-gauges"]
)
def test_each_example_can_run_its_plan(example):
    notes = check_station(
        load_plan(CONFIG / example / "plan.toml"), load_station(CONFIG / example / "station.toml")
    )
    assert any("not commissioned" in note for note in notes)


def test_options_carry_units_and_come_back_from_the_record(station):
    file = station(DAQ)
    assert file.station.controller.options["stroke_per_volt"] == pytest.approx(5.08)
    assert recorded_station(file.station.for_record(), Path("gone.toml")).station == file.station


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DAQ.replace('"2 kip"', "2"), "line 6, controller, options: command_per_volt: 2 has no unit"),
        (DAQ.replace('"2 kip"', '"1 kip"'), "make 'capacity' no more"),
        (DAQ.replace('"0.2 in"', '"0 in"'), "'stroke_per_volt' cannot be zero"),
        (DAQ.replace("stroke_per_volt", "stroke_per_vlt"), "did you mean 'stroke_per_volt'"),
        (DAQ.replace('stroke_per_volt = "0.2 in"', ""), "'stroke_per_volt' is missing"),
        (DAQ + 'speed = "max"', "only for an emulator"),
        (DAQ + 'interlock_watchdog = "2 s"', "needs an 'interlock'"),
        (DAQ.replace("2025-01-10", "2025"), "write a date"),
        (DAQ.replace('"nidaq"', '"mts"'), "known: native, nidaq, instron"),
        (DAQ + GAUGE + "options.pattern = '('", "gauge 1: option 'pattern' is no regular expression"),
        (DAQ + GAUGE + "options.pattern = '.*'", "needs one group"),
        (
            DAQ
            + GAUGE.replace("ascii", "keithley")
            + r'options = {source="COM4", amperes=1, reverse="\u22121"}',
            "'reverse' holds .* not ASCII",
        ),
        (DAQ + GAUGE + "scale = 0", "cannot be zero"),
        (DAQ + GAUGE + GAUGE.replace('"a"', '"b"').replace("COM3", "ASRL3::INSTR"), "its own link"),
    ],
)
def test_mistakes_are_named(station, text, message):
    with pytest.raises(InputError, match=message):
        station(text)


def test_notes_on_commissioning_and_calibration(station):
    file, today = station(DAQ), date(2026, 1, 10)
    assert "not commissioned" in commissioning.notes(file, today)[0]
    path = commissioning.update(
        file.source.path, ok=False, fingerprint=commissioning.fingerprint(file.station)
    )
    assert "failed its commissioning" in commissioning.notes(file, today)[0]
    commissioning.update(
        file.source.path, ok=True, tares={"controller force": {"zero": 0.2, "replaces": [0]}}
    )
    assert station(DAQ).station.controller.options["force_zero"] == 0.2
    assert commissioning.notes(station(DAQ), today) == []
    assert "overdue, since 2026-01-10" in commissioning.notes(file, date(2026, 1, 11))[0]
    assert "has changed" in commissioning.notes(station(DAQ.replace("-10 kN", "10 kN")), today)[0]
    assert commissioning.notes(station("simulated = true\n" + DAQ)) == []
    path.write_text("[")
    with pytest.raises(InputError, match="is damaged"):
        station(DAQ)


def test_without_the_extra_the_message_says_how_to_get_it(station, monkeypatch):
    wiring = station(DAQ).station.controller.wiring
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(InstrumentError, match=r"pip install '.\[nidaq\]"):
        controller_driver("nidaq").open(wiring)
