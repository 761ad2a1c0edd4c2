"""Keeping the computer awake, as a desktop sees it: on a message bus of the test's own."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import suppress

import pytest

from rig.service.session import Session
from rigs import cycles, plan

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="D-Bus is how a Linux desktop is asked")

CONFIG = """<busconfig><listen>unix:tmpdir=/tmp</listen><policy context="default">
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""


@pytest.fixture
def bus(tmp_path, monkeypatch):
    if not shutil.which("dbus-daemon"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("dbus-daemon is not installed")
    (tmp_path / "bus.conf").write_text(CONFIG)
    command = ["dbus-daemon", "--config-file", tmp_path / "bus.conf", "--print-address"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as daemon:
        monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", daemon.stdout.readline().strip())
        monkeypatch.setattr(Session, "simulated", property(lambda _: False, lambda *_: None), raising=False)
        yield
        daemon.terminate()


@pytest.fixture
def desktop(bus):
    """The calls that reach a session manager."""
    from jeepney import HeaderFields, MessageType, message_bus, new_method_return
    from jeepney.io.blocking import open_dbus_connection

    calls, closing = [], threading.Event()

    def serve():
        while not closing.is_set():
            with suppress(TimeoutError):
                call = connection.receive(timeout=0.05)
                if call.header.message_type == MessageType.method_call:
                    calls.append(call.header.fields[HeaderFields.member])
                    connection.send(new_method_return(call, *(("u", (7,)) if calls[-1] == "Inhibit" else ())))

    with open_dbus_connection() as connection:
        connection.send_and_get_reply(message_bus.RequestName("org.gnome.SessionManager"))
        thread = threading.Thread(target=serve)
        thread.start()
        yield calls
        closing.set()
        thread.join()


def test_sleep_is_held_off_for_as_long_as_the_test_runs(desktop, lab):
    running = lab.mount(plan(cycles(100_000)), speed=10).start()
    lab.wait_for("running")
    assert desktop == ["Inhibit"]
    lab.ask("stop")
    running.result()
    assert desktop == ["Inhibit", "Uninhibit"] and not lab.messages("station")


def test_the_record_says_if_nothing_can_hold_it_off(bus, lab):
    assert lab.mount(plan(cycles(10))).run()["state"] == "finished"
    assert "cannot be kept awake" in lab.messages("station")[0]
