"""`rig lab` and `rig broker`."""

import asyncio
import json
import os
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, suppress

import pytest
from brokers import PASSWORD, USER, Embedded, Mosquitto, Watcher, free_port

from rig.cli import lab as commands
from rig.cli.children import rig_command
from rig.dashboard.lab import LabTable
from rig.run.board import StatusBoard
from rig.service.mqtt.access import access_of
from rig.service.mqtt.publisher import Publisher
from rig.service.mqtt.roll import Roll
from rig.station.outlet_settings import Mqtt
from rigs import cycles, plan, wait_until


def states(roll):
    return {row["rig"]: row["state"] for row in roll.rows()}


def test_twenty_rigs_are_followed_and_one_that_hangs_is_lost_without_a_will(lab, broker):
    """One rig runs, and nineteen more publish its snapshots. benchmarks/viewers_lab.py runs them all."""
    lab.mount(plan(cycles(100_000)), speed=1, station=broker.table('rig = "[red]"')).start()
    hung, closed = StatusBoard(), threading.Event()
    hung.snapshot = lab.wait_for("running")

    def access(**keys):
        keys |= {"port": broker.port, "username": USER, "password": PASSWORD}
        return access_of(Mqtt(**keys), lab.folder)

    with ExitStack() as stack:
        roll = stack.enter_context(closing(Roll(access())))
        roll.start()
        wait_until(lambda: roll.fault is None)
        for n in range(19):
            settings = access(rig=f"rig {n:02}", every="0.5 s" if n else "0.1 s")
            thread = threading.Thread(
                target=Publisher(settings, lab.session.board if n else hung, lab.path, closed).run
            )
            thread.start()
            stack.callback(thread.join)
        stack.callback(closed.set)
        watcher = broker.watch()
        for junk in (b"\xff", b"[]", b'{"state": 3, "online": true}'):
            watcher.send("fatigue-rig/junk/state", junk)
        expected = {"[red]": "running", "rig 00": "lost"} | {f"rig {n:02}": "running" for n in range(1, 19)}
        wait_until(lambda: states(roll) == expected)

        async def look():
            app = LabTable(roll)
            async with app.run_test(size=(80, 24)) as pilot:
                await pilot.pause(0.1)
                return [strip.text for strip in app.screen._compositor.render_strips()]

        lines = wait_until(lambda: "1 lost, 19 running" in (shown := asyncio.run(look()))[0] and shown)
        assert "rig 00 LOST" in lines[2] and "[red]" in lines[3]
        assert sum("SIMULATED" in line for line in lines) == 20
        broker.stop()
        wait_until(lambda: set(states(roll).values()) == {"unknown"})


def test_a_rig_whose_telemetry_is_rare_does_not_keep_the_table_waiting(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(commands, "_UNKNOWN_SECONDS", 0.1)
    monkeypatch.setenv("RIG_MQTT_PASSWORD", PASSWORD)
    broker = Mosquitto(tmp_path).start()

    def listed():
        commands.lab(port=broker.port, username=USER, wait=0.1, as_json=True)
        return json.loads(capsys.readouterr().out)["rigs"]

    try:
        state = {"state": "running", "online": True, "every": 600}
        broker.watch().send("fatigue-rig/slow/state", state, retain=True)
        (row,) = wait_until(listed)
    finally:
        broker.stop()
    assert (row["state"], row["reason"]) == ("unknown", "last seen running")


def test_the_embedded_broker_ends_although_its_clients_go_on_talking(tmp_path):
    broker, rounds, quiet = Embedded(tmp_path).start(), [], threading.Event()
    with ExitStack() as stack:
        talkers = [
            stack.enter_context(socket.create_connection(("127.0.0.1", broker.port))) for _ in range(5)
        ]
        for n, talker in enumerate(talkers):
            login = b"".join(bytes([0, len(text)]) + text.encode() for text in (str(n), USER, PASSWORD))
            talker.sendall(bytes([0x10, 10 + len(login)]) + b"\0\4MQTT\4\xc2\0\x3c" + login)  # CONNECT
            assert talker.recv(4, socket.MSG_WAITALL) == b"\x20\2\0\0"

        def talk():
            while not quiet.wait(0.002):
                for talker in talkers:
                    with suppress(OSError):
                        talker.sendall(b"\x30\4\0\1ax" * 20)  # PUBLISH
                rounds.append(None)

        thread = threading.Thread(target=talk)
        thread.start()
        stack.callback(thread.join)
        stack.callback(quiet.set)
        wait_until(lambda: len(rounds) > 40)
        broker.stop()


@pytest.mark.long
def test_the_commands_run_a_broker_and_show_a_killed_rig_as_lost_by_its_will(lab, rig):
    port, env = free_port(), os.environ | {"RIG_MQTT_PASSWORD": PASSWORD}
    login = ("--port", port, "--username", USER)
    table = f'\n[mqtt]\nport = {port}\nusername = "{USER}"\npassword = {{ env = "RIG_MQTT_PASSWORD" }}\n'
    lab.mount(plan(cycles(100_000)), speed=1, station=table)
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(rig_command(*arguments), env=env, stderr=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        broker = start("broker", *login)
        test = start("run", lab.plan, "--station", lab.station, "--record", lab.path, "--headless", "--yes")
        assert f"127.0.0.1:{port}" in broker.stderr.readline()
        watcher = stack.enter_context(closing(Watcher(port)))
        assert "choose another --port" in rig("broker", "--port", port, status=2).stderr
        refused = rig("lab", *login, env=env | {"RIG_MQTT_PASSWORD": "not-the-one"}, status=2).stderr
        assert "Not authorized" in refused and "not-the-one" not in refused
        watcher.wait_for("telemetry", state="running")
        test.kill()
        watcher.wait_for("state", state="lost", online=False)
        listing = ("lab", *login, "--wait", 0.3, "--json")
        (row,) = wait_until(lambda: json.loads(rig(*listing, env=env).stdout)["rigs"])
        assert (row["rig"], row["state"], row["simulated"]) == ("CT-01", "lost", True)
        broker.terminate()
        assert broker.wait(30) == (os.name == "nt")  # there, to terminate is to kill
        assert not broker.stderr.read()
        assert PASSWORD not in test.stderr.read()
