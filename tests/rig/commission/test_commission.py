"""Commissioning, against rigs that are wired rightly and wrongly."""

import json
import time
from types import SimpleNamespace

import pytest
from instruments import edit, mount, unused_port

from drivers.native.codec import Answer
from drivers.native.device import Device
from rig.plan.loading import load_plan
from rig.station import commissioning
from rig.station.commission import conformance, protections
from rig.station.commission.procedure import Wishes, commission
from rig.station.model import load_station
from rigs import PLAIN, cycles, plan, wait_until
from spectra.errors import InputError

PLAN = plan(cycles(10))  # its station commissions at 0.4 kN, and has a watchdog of 30 s


@pytest.fixture(autouse=True)
def silence(monkeypatch):
    """Lets seconds pass at once for the controller's watchdog, as each long sleep of commissioning then does."""
    devices = []

    def make(device, *arguments, make=Device.__init__):
        make(device, *arguments)
        devices.append(device)

    def silence(seconds):
        """Returns whether the controller has heard from the host since."""
        heard = devices[-1]._heard = devices[-1]._heard - seconds
        return lambda: devices[-1]._heard > heard

    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda s: silence(s) if s > 30 else time.sleep(s))
    monkeypatch.setattr(Device, "__init__", make)
    for module in (conformance, protections):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(conformance, "_REPLY_SECONDS", 30)
    monkeypatch.setattr("drivers.native.host._TRIES", 150)
    return silence


def prove(lab, agrees=lambda _: True, display=None, **wishes):
    return commission(load_station(lab.station), Wishes(**wishes), agrees, lambda _: None, display)


def faults(outcome):
    return {check.name: check.detail for check in outcome.checks if check.ok is False}


def test_a_sound_station_passes_and_the_record_quotes_it(lab, silence):
    mount(lab, PLAN, gauges=["force", "temperature"], station="calibrated = 2026-03-01")
    asked = []

    def agrees(question):
        asked.append(len(lab.ledger.every_force))
        for _ in range(4 * (len(asked) == 3)):  # a person may think for longer than the watchdog waits
            wait_until(silence(10))
        return True

    outcome = prove(lab, agrees, lambda: 0.401)
    assert outcome.ok and all(check.ok for check in outcome.checks)
    assert {"limits", "watchdog", "interlock", "COD", "gauge force"} < {
        check.name for check in outcome.checks
    }
    loads = lab.ledger.every_force
    sweep = range(asked[4] + 1, asked[5])
    moves = [row for row, force in enumerate(loads) if force and row not in sweep]
    assert moves == asked[:-1]  # a question before each
    assert (loads.max(), loads[-1]) == (pytest.approx(0.4), 0)
    assert lab.run()["state"] == "finished"
    quoted = lab.record.fact("commissioning")
    assert quoted["ok"] and quoted["current"]
    assert quoted["calibration"] == {"controller": {"calibrated": "2026-03-01", "due": "2027-03-01"}}


@pytest.mark.parametrize(
    ("emulate", "fault", "name", "verdict"),
    [
        ("instron", "force-reversed", "force", "reversed polarity"),
        ("instron", "force-scale", "force", "wrong scale"),
        ("instron", "gauge-off@0", "COD", "dead"),
        ("instron", "gauge-reversed", "COD", "reversed polarity"),
        ("instron", "gauge-scale=0.5", "COD", "wrong scale, by a factor of 0.5"),
        ("instron", "gauge-freeze@0", "COD", "dead"),
        ("native", "gauge-off@0", "COD", "dead"),
    ],
)
def test_wrong_wiring_is_caught(lab, emulate, fault, name, verdict):
    found = faults(prove(mount(lab, PLAN, emulate, faults=[fault])))
    assert list(found) == [name] and found[name].startswith(verdict)
    assert lab.frame.force[0] == pytest.approx(0, abs=1e-3)


def test_a_command_scale_wrong_by_two_is_caught_before_the_full_load(lab, rig):
    pytest.importorskip("nidaqmx")
    mount(lab, PLAN, "nidaq")
    edit(lab.station, 'command_per_volt = "0.5 kN"', 'command_per_volt = "0.25 kN"')
    edit(lab.station, 'capacity = "5 kN"', 'capacity = "2.5 kN"')
    printed = json.loads(rig("commission", lab.station, "--yes", "--json", status=1).stdout)
    assert printed["faults"][0].startswith("force: wrong scale, by a factor of ")
    assert lab.ledger.every_force == pytest.approx([0.2, 0], abs=0.002)
    assert commissioning.read(lab.station)["ok"] is False


def test_wrong_gauges_and_a_display_that_disagrees(lab):
    absent = f'[[gauge]]\nname = "room"\nmeasures = "other"\ndriver = "scpi"\naddress = "socket://127.0.0.1:{unused_port()}"'
    mount(lab, PLAN, gauges=["cod", "force", "crack"], station=absent)
    for old, new in (('"0.5 mm"', '"1 mm"'), ('"50 kN"', '"-50 kN"'), ('"10 mm"', '"-10 mm"')):
        edit(lab.station, old, new)
    found = faults(prove(lab, display=lambda: 0.8, programme=load_plan(lab.plan)))
    assert {name: detail.split(":")[0].split(",")[0] for name, detail in found.items()} == {
        "gauge room": "dead",
        "gauge crack": "reversed polarity",
        "gauge cod": "wrong scale",
        "gauge force": "reversed polarity",
        "the frame's own display": "it shows 0.8 kN for 0.4 kN",
    }


def test_without_a_yes_nothing_moves_and_a_later_no_unloads(lab, rig):
    mount(lab, plan(cycles(10), specimen=PLAIN))
    assert "nothing has moved" in rig("commission", lab.station, status=2).stderr
    assert not len(lab.ledger.every_force)
    answers = iter([True, True, False])
    assert "commissioning" in faults(prove(lab, lambda _: next(answers)))
    assert lab.ledger.every_force == pytest.approx([0.1, 0.4, 0])
    assert not commissioning.read(lab.station)  # so an earlier result would stand


def test_a_jog_stays_under_its_limits(lab):
    mount(lab, PLAN)
    with pytest.raises(InputError, match=r"low limit of 0\.4 kN"):
        prove(lab, jog=(0.5,))
    assert prove(lab, jog=(0.3,)).ok
    assert lab.frame.force[0] == pytest.approx(0.3)
    with pytest.raises(InputError, match=r"holds 0\.3 kN"):
        prove(lab)
    assert "displacement limit" in faults(prove(lab, jog=(0.1,), travel=0.001))["jog"]
    with pytest.raises(InputError, match="--acknowledge"):
        prove(lab)


def test_a_reseated_gauge_is_zeroed_until_the_station_file_says_otherwise(lab):
    mount(lab, PLAN, gauges=["cod"])
    for offset in (0.2, 0.35):
        lab.frame.sensors.clip_gauge.offset = offset
        assert prove(lab, tare=("cod",)).ok
        assert load_station(lab.station).station.gauge[0].zero == pytest.approx(offset / 0.5, abs=1e-4)
    assert not len(lab.ledger.every_force)
    edit(lab.station, 'scale = "0.5 mm"', 'scale = "0.5 mm"\nzero = 0.1')
    assert load_station(lab.station).station.gauge[0].zero == 0.1
    with pytest.raises(InputError, match="known: cod"):
        prove(lab, tare=("force",))


def test_conformance_passes_the_reference_and_finds_a_firmware_that_repeats_a_block(labs, monkeypatch):
    assert not faults(prove(mount(labs("sound"), PLAN, speed=20), conformance=True))

    def careless(device, codec, fields, sound=Device._block):
        before = device.status().queued
        fields._payload = fields._payload[:12] + before.to_bytes(8, "little") + fields._payload[20:]
        return sound(device, codec, fields) if before < 100 else Answer.FULL

    monkeypatch.setattr(Device, "_block", careless)
    found = faults(prove(mount(labs("careless"), PLAN, speed=20), conformance=True))
    assert list(found) == ["block sent twice", "gap"]


def test_a_watchdog_that_sleeps_is_caught(lab, monkeypatch):
    monkeypatch.setattr(Device, "tick", lambda *_: None)
    assert list(faults(prove(mount(lab, PLAN)))) == ["watchdog"]


@pytest.mark.long
def test_an_interlock_that_does_not_stop_the_frame_is_not_proved(lab):
    mount(lab, PLAN, "nidaq", faults=["interlock-dead"])
    edit(lab.station, 'watchdog = "30 s"', 'watchdog = "1 s"')
    outcome = prove(lab)
    assert not outcome.ok and "interlock" in faults(outcome)
    assert "failed its commissioning" in commissioning.notes(load_station(lab.station))[0]


@pytest.mark.parametrize(
    ("frame", "tuning", "gain", "delay"),
    [
        ("soft", "soft", 0.55, 8.1),
        ("sharp", "close to ringing", 1.14, 3.6),
        ("delayed", "well tuned", 0.95, 13.7),
    ],
)
def test_the_response_of_a_hydraulic_frame_is_measured_and_named(lab, frame, tuning, gain, delay):
    text = plan(cycles(10, "30 kN", "3 kN"), specimen='id = "P"\ntype = "plain"', force=("0 kN", "40 kN"))
    outcome = prove(mount(lab, text, frame=frame), programme=load_plan(lab.plan))
    (response,) = outcome.responses
    at = list(response.hertz).index(30)
    assert outcome.ok and response.tuning == tuning and outcome.plot.stat().st_size > 10_000
    assert (response.gain[at], 1000 * response.delay[at]) == (
        pytest.approx(gain, abs=0.04),
        pytest.approx(delay, abs=0.6),
    )
