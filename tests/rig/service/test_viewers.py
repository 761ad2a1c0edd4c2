"""Whatever becomes of those who watch, the specimen gets the same loads."""

import json
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest
from brokers import Mosquitto

from rig.cli.children import rig_command
from rig.dashboard.history import History, read_on
from rig.record.file import connect, is_owned
from rig.run.board import StatusBoard
from rig.service.client import address_file
from rig.service.server import serving
from rigs import cycles, plan, step, wait_until

PAUSE = step("pause")
PLAN = plan(cycles(5), PAUSE, cycles(2000), step("overload", peak="3 kN"), cycles(2000), PAUSE, cycles(5))


@pytest.mark.long
def test_a_killed_dashboard_a_deaf_client_and_a_dead_broker_leave_the_ledger_as_it_is(labs):
    pty = pytest.importorskip("pty")
    alone, lab = labs("alone"), labs("watched")
    running = alone.mount(PLAN).start()
    for points in (0, 8000):
        alone.wait_for("held", points)
        alone.ask("continue")
    running.result()
    with ExitStack() as stack:
        broker = Mosquitto(lab.folder).start()
        stack.callback(broker.stop)
        watcher = broker.watch()
        lab.mount(PLAN, speed=200, station=broker.table())
        ours, theirs = pty.openpty()
        stack.callback(os.close, ours)
        command = rig_command("run", lab.plan, "--station", lab.station, "--record", lab.path, "--yes")
        dashboard = subprocess.Popen(
            command, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True
        )
        stack.callback(dashboard.wait)
        stack.callback(dashboard.kill)
        os.close(theirs)
        shown = bytearray()

        def read():
            with suppress(OSError):
                while piece := os.read(ours, 65_536):
                    shown.extend(piece)

        threading.Thread(target=read, daemon=True).start()
        wait_until(lambda: b"HELD" in shown, 90)
        watcher.wait_for("telemetry")
        lab.ask("continue")
        lab.wait_for(points=100)
        os.killpg(dashboard.pid, signal.SIGKILL)  # all that the terminal started
        broker.stop()
        address = json.loads(address_file(lab.path).read_text())
        for request in (
            b"",
            b'{"token"',
            json.dumps({"token": address["token"], "command": "status"}).encode() + b"\n",
        ):
            stack.enter_context(socket.create_connection(("127.0.0.1", address["port"]))).sendall(request)
        assert lab.wait_for("held", 8000)["at_pause"]
        lab.ask("continue")
        wait_until(lambda: not is_owned(lab.path), 60)
    assert lab.status()["state"] == "finished"
    assert lab.ledger_path.read_bytes() == alone.ledger_path.read_bytes()


def test_a_viewer_leaves_no_read_open_to_keep_the_log_from_being_emptied(lab):
    lab.mount(plan(cycles(3000), step("pause"), cycles(5))).start()
    lab.wait_for("held")
    wait_until(lambda: any(text.startswith("held") for text in lab.messages("state")))
    record = lab.record
    history = read_on(record, History())
    assert len(history.cracks.own) and read_on(record, history).cracks is history.cracks
    lab.ask("note", text="one more commit")
    wait_until(lambda: lab.messages("note"))
    with closing(connect(lab.path)) as connection:
        # The test's own commit or checkpoint may be in the way for a moment.
        wait_until(lambda: connection.execute("pragma wal_checkpoint(truncate)").fetchone() == (0, 0, 0))


def test_watch_without_a_terminal_prints_the_status_and_refuses_what_is_no_record(lab, rig):
    lab.mount(plan(cycles(5))).run()
    assert rig("watch", lab.path).stdout.startswith("SIMULATED  finished")
    assert "is not a record" in rig("watch", lab.plan, status=2).stderr


def test_an_old_request_to_put_load_on_is_refused_also_if_its_time_is_whole_seconds(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.service.server.ANSWER_SECONDS", 0)
    with serving(record := tmp_path / "test.db", StatusBoard()):
        address = json.loads(address_file(record).read_text())
        request = {"token": address["token"], "command": "continue", "time": int(time.time()) - 60}
        with socket.create_connection(("127.0.0.1", address["port"])) as connection:
            connection.sendall(json.dumps(request).encode() + b"\n")
            assert b"waited too long" in connection.recv(1000)
