"""Tests that take their crack length from a gauge on a link of its own."""

import json

import pytest
from instruments import edit, far_end, mount

from drivers.registry import gauge_driver
from rig.plan.loading import load_plan
from rig.results.audit.verdict import verify
from rig.station.check import check_station
from rig.station.model import load_station
from rigs import cycles, plan, wait_until
from spectra.errors import InputError


def measure(source, slow=False):
    return f'[measure]\nsource = "{source}"\nslow_cycles = {str(slow).lower()}\nprobe_spacing = "6 mm"\n'


def cracks(lab, source):
    return [row for row in lab.record.table("cracks") if row["source"] == source]


@pytest.mark.parametrize(
    ("emulate", "source", "gauges"),
    [
        ("native", "cod", ["cod", "force"]),
        ("native", "potential", ["potential"]),
        ("native", "gauge", ["crack"]),
        ("instron", "cod", ["cod"]),
    ],
)
def test_slow_measuring_cycles_steer_a_test(lab, emulate, source, gauges):
    text = plan(cycles(peak="4.5 kN", valley="0.4 kN", crack="20.15 mm"), more=measure(source, slow=True))
    ended = mount(lab, text, emulate, gauges).run()
    assert ended["state"] == "finished"
    assert lab.frame.specimen.crack == pytest.approx(20.15, abs=0.03)
    assert lab.ledger.every_force.max() < 4.52
    assert ("measuring cycle" in {move["why"] for move in lab.record.table("moves")}) == (source != "gauge")
    assert verify(lab.path).ok


@pytest.mark.parametrize(("source", "gauge"), [("potential", "potential"), ("gauge", "crack")])
def test_a_live_gauge_steers_a_test_and_the_room_is_logged(lab, source, gauge):
    text = plan(cycles(peak="4.9 kN", valley="2.5 kN", crack="20.1 mm"), more=measure(source))
    ended = mount(lab, text, gauges=[gauge, "temperature", "humidity"], speed=300).run()
    assert ended["state"] == "finished"
    assert lab.frame.specimen.crack == pytest.approx(20.1, abs=0.03)
    logged = {row["gauge"]: row for row in lab.record.table("gauges")}
    assert 19 < logged["temperature"]["value"] < 24 and 39 < logged["humidity"]["value"] < 51
    assert logged[gauge]["first_point"] <= logged[gauge]["last_point"] <= ended["points"]


@pytest.mark.parametrize(
    ("source", "why"), [("cod", "to follow a loop"), ("potential", "while the crack is open")]
)
def test_a_gauge_that_is_too_slow_is_refused_with_an_offer(lab, source, why):
    mount(lab, plan(cycles(10), more=measure(source)), gauges=[source])
    with pytest.raises(InputError, match=f"readings a second.*{why}; set slow_cycles = true"):
        check_station(load_plan(lab.plan), load_station(lab.station))


def test_a_closed_crack_shorts_and_so_is_not_read(lab):
    text = plan(cycles(300), cycles(600, valley="1.2 kN"), more=measure("cod"))
    mount(lab, text, gauges=["potential"], speed=200)
    settings = load_station(lab.station).station.gauge[0]
    drop = gauge_driver("keithley").open(settings.wiring)
    closed = drop.read()
    drop.close()
    assert lab.run()["state"] == "finished"
    readings = list(lab.record.table("gauges"))
    assert min(row["first_point"] for row in readings) > 600
    assert closed < 0.95 * readings[0]["value"]
    assert cracks(lab, "potential")[-1]["raw_mm"] == pytest.approx(20, abs=0.06)  # from the COD's


def test_a_silent_gauge_never_stalls_the_stream(lab):
    replies = iter([[b"21.5\n"]])
    with far_end("socket", lambda _: next(replies, [])) as far:
        entry = f'\n[[gauge]]\nname = "room"\nmeasures = "temperature"\ndriver = "ascii"\naddress = "{far.address}"\n'
        mount(lab, plan(cycles(2000)), station=entry + 'options = { query = "T", timeout = "100 s" }')
        running = lab.start()
        wait_until(lambda: lab.frame.end_points >= 4000 and lab.session.board.snapshot["state"] == "finished")
        assert far.heard == ["T", "T"]
    assert running.result()["points"] == 4000


def test_a_steering_gauge_that_comes_off_trips_the_test(lab):
    text = plan(cycles(100_000, "4 kN"), more=measure("cod", slow=True))
    ended = mount(lab, text, gauges=["cod"], faults=["gauge-off@200"]).run()
    assert (ended["state"], "implausible" in ended["reason"]) == ("tripped", True)
    assert "overloaded" in lab.messages("warning")[0]


def test_two_presses_of_the_microscope_make_one_length(lab):
    mount(lab, plan(cycles(2000), more=measure("optical")), gauges=["optical"], speed=600)
    edit(lab.station, 'scale = "1 mm"', 'scale = "1 mm"\nreadings = 2')
    assert lab.run()["state"] == "finished"
    first = cracks(lab, "optical")[0]
    assert (
        first["crack_mm"] == pytest.approx(sum(json.loads(first["note"])) / 2) == pytest.approx(20, abs=0.05)
    )
