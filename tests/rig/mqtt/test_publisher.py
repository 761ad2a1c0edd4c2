"""A running test on a real broker."""

import json
import time
from contextlib import closing
from itertools import pairwise

import pytest
import trustme
from brokers import PASSWORD, Mosquitto, free_port
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from rig.cli.examples import config_folder
from rig.dashboard.lab import table_of
from rig.service.mqtt.orders import Orders
from rig.service.mqtt.roll import Roll
from rig.service.outlets import broker_of
from rig.station.model import load_station
from rigs import CT, cycles, plan, wait_until

LONG = plan(cycles(100_000))
COMMAND = "fatigue-rig/CT-01/command"


def order(id, command="hold", life=60):
    return {"id": id, "command": command, "expires": time.time() + life}


def test_state_telemetry_events_and_alarms_are_published_and_the_password_is_not_recorded(lab, broker):
    watcher = broker.watch()
    text = plan(cycles(100_000), specimen=CT.replace("CT-01", "a/#"))
    running = lab.mount(text, speed=10, station=broker.table()).start()
    wait_until(lambda: len(watcher.of("telemetry")) >= 5)
    watcher.send("fatigue-rig/a%2F%23/command", order("unasked", "stop"))
    time.sleep(0.3)
    lab.ask("hold")
    assert watcher.wait_for("alarm", alarm="hold")["message"] == "held: held by the operator"
    lab.ask("stop")
    ended = running.result()
    watcher.wait_for("alarm", alarm="end")
    assert {m.topic for m in watcher.heard} == {
        f"fatigue-rig/a%2F%23/{leaf}" for leaf in ("state", "telemetry", "event", "alarm", "command")
    }
    assert [e["data"]["by"] for e in lab.record.events("operator")] == ["test", "test"]
    times = [data["time"] for data in watcher.of("telemetry")]
    assert len(times) <= (times[-1] - times[0]) / 0.1 + 4
    assert all(a["points"] <= b["points"] for a, b in pairwise(watcher.of("telemetry")))
    assert all(data["simulated"] for leaf in ("state", "telemetry", "event") for data in watcher.of(leaf))
    retained = broker.watch().wait_for("state")
    assert (retained["state"], retained["online"], retained["specimen"]) == ("stopped", False, "a/#")
    assert retained["points"] == ended["points"]
    assert all(PASSWORD.encode() not in path.read_bytes() for path in lab.folder.glob("test.db*"))


def test_the_lab_learns_a_finished_tests_mode_and_verdict(lab, broker):
    watcher = broker.watch()
    text = (config_folder() / "displacement" / "plan.toml").read_text().replace("1_000_000", "20")
    lab.mount(text, station=broker.table()).run()
    assert watcher.wait_for("state", verdict="proved")["modes"] == ["displacement"]
    with closing(Roll(broker_of(load_station(lab.station)))) as roll:
        roll.start()
        console = Console(width=120)
        with console.capture() as shown:
            console.print(table_of(wait_until(roll.rows), 120))
    assert "proved" in shown.get() and "displacement" in shown.get()


def test_a_commands_person_is_kept():
    assert Orders().judge(json.dumps(order("a") | {"person": "op1"}).encode(), time.time()).person == "op1"


def test_a_broker_that_goes_and_comes_back_is_told_the_state_again(lab, broker):
    watcher = broker.watch()
    running = lab.mount(LONG, speed=10, station=broker.table()).start()
    watcher.wait_for("state", state="running")
    broker.stop()
    wait_until(lambda: lab.messages("warning"))
    lab.wait_for("running", lab.status()["points"] + 20)
    assert broker.start().watch().wait_for("state", state="running")["online"]
    lab.ask("stop")
    points = running.result()["points"]
    assert lab.ledger.once_each(points)
    assert len(lab.messages("warning")) == 1 and "MQTT broker" in lab.messages("warning")[0]


def test_only_a_fresh_hold_or_stop_is_obeyed(lab, broker):
    watcher = broker.watch()
    watcher.send(COMMAND, kept := order("kept", "stop"), retain=True)
    running = lab.mount(LONG, speed=10, station=broker.table("commands = true")).start()
    watcher.wait_for("state", state="running")

    def answer(data, retain=False):
        count = len(watcher.of("answer"))
        watcher.send(COMMAND, data, retain)
        return wait_until(lambda: watcher.of("answer")[count:])[0]["reason"]

    assert answer(kept) == "it is repeated"  # the retained one again, without its flag
    assert answer(order("live", "stop"), retain=True) == "it is retained"
    assert answer(order("late", life=-1)) == "it has expired"
    assert "within 300 s" in answer(order("immortal", life=1e9))
    assert "'expires'" in answer({"id": "timeless", "command": "hold"})
    assert "JSON object" in answer(b"\xff stop")
    assert lab.status()["state"] == "running"
    assert answer(hold := order("first")) is None
    lab.wait_for("held")
    assert answer(order("on", "continue")) == "'command' is hold or stop"
    lab.ask("continue")
    lab.wait_for("running")
    assert answer(hold) == "it is repeated"
    assert answer(stop := order("last", "stop")) is None
    assert running.result()["state"] == "stopped"

    watcher.heard.clear()
    lab.start(lab.resume)
    watcher.wait_for("state", state="running")
    assert answer(stop) == "it is repeated"
    assert [e["data"]["by"] for e in lab.record.events("operator")] == ["mqtt first", "test", "mqtt last"]


def test_a_wrong_password_is_a_warning_and_the_test_goes_on(lab, broker, caplog):
    watcher = broker.watch()
    running = lab.mount(LONG, speed=10, station=broker.table(password="not-the-one")).start()
    (warning,) = wait_until(lambda: lab.messages("warning"))
    assert "Not authorized" in warning
    lab.ask("stop")
    points = running.result()["points"]
    assert lab.ledger.once_each(points)
    assert "Not authorized" in caplog.text and "not-the-one" not in warning + caplog.text
    assert not watcher.heard


def test_tls_checks_the_broker_and_shows_the_rigs_own_certificate(lab):
    folder, authority, port = lab.folder, trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other.pem")
    for name in ("broker", "rig"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    files = [
        f"{key} {folder / name}.pem"
        for key, name in (("cafile", "ca"), ("certfile", "broker"), ("keyfile", "broker"))
    ]
    broker = Mosquitto(folder).start(f"listener {port} 127.0.0.1", *files, "require_certificate true")
    try:
        watcher = broker.watch()
        table = broker.table("tls = true", 'ca_file = "ca.pem"', 'cert_file = "rig.pem"')
        lab.mount(plan(cycles(10)), station=table.replace(str(broker.port), str(port))).run()
        watcher.wait_for("state", state="finished", online=False)
        lab.station.write_text(lab.station.read_text().replace("ca.pem", "other.pem"))
        assert "certificate verify failed" in broker_of(load_station(lab.station)).fault()
    finally:
        broker.stop()


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists, max_leaves=3
)


@given(id=JSON | st.just("a"), command=JSON | st.just("hold"), expires=JSON | st.floats(900, 1400))
def test_whatever_arrives_is_obeyed_at_most_once_and_only_in_time(id, command, expires):
    orders, payload = Orders(), json.dumps({"id": id, "command": command, "expires": expires}).encode()
    first = orders.judge(payload, 1000.0)
    assert first.refusal or (command == "hold" and 1000 < first.expires <= 1300)
    assert orders.judge(payload, 1000.0).refusal


@pytest.mark.parametrize(
    ("expires", "obeyed"), [("1970-01-01T01:17:00+01:00", True), ("1970-01-01T00:17:00", False)]
)
def test_an_expiry_in_words_needs_its_zone(expires, obeyed):
    payload = json.dumps({"id": "a", "command": "stop", "expires": expires}).encode()
    assert (Orders().judge(payload, 1000.0).refusal is None) == obeyed
