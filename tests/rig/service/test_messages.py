"""Messages and the heartbeat, against mail and HTTP servers on loopback."""

import base64
import email
import email.policy
import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller
from brokers import free_port

from rig.cli.examples import config_folder
from rig.run.board import StatusBoard
from rig.service import outlets
from rig.service.notify.heartbeat import Heartbeat
from rig.station.model import load_station
from rigs import CT, cycles, plan, step, wait_until
from spectra.errors import InputError

TOKEN = "t0ken-of-the-chat"
STATION = '[controller]\ndriver = "native"\naddress = "COM3"\ncapacity = "10 kN"\n'


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def web():
    class Handler(BaseHTTPRequestHandler):
        def answer(self, kept, what):
            failing = server.failures > 0
            server.failures -= 1
            if not failing:
                kept.append(what)
            self.send_response(500 if failing else 200)
            self.end_headers()

        def do_GET(self):
            self.answer(server.beats, (self.path, self.headers["Authorization"]))

        def do_POST(self):
            self.answer(server.posts, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.beats, server.posts, server.failures = [], [], 0
        server.at = f"127.0.0.1:{server.server_port}/{TOKEN}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def mail():
    class Box(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box, port = Box(), free_port()
    box.url = f"mailto://127.0.0.1:{port}?from=rig@example.org&to=lab@example.org"
    server = Controller(box, hostname="127.0.0.1", port=port, server_hostname="localhost")
    server.start()
    yield box
    server.stop()


def test_a_wait_a_hold_a_trip_and_the_end_each_send_one_message(lab, web, mail, monkeypatch):
    monkeypatch.setenv("CHAT", f"json://{web.at}")
    (lab.folder / "beat.txt").write_text(f"http://{web.at}\n")
    table = f'\n[notify]\nurls = ["{mail.url}", {{ env = "CHAT" }}]\n'
    table += 'heartbeat = { file = "beat.txt" }\nheartbeat_every = "0.1 s"\n'
    text = plan(cycles(5), step("pause"), cycles(760), specimen=CT.replace("CT-01", "<script>"))
    running = lab.mount(text, faults=["pressure@1500=0.01"], station=table).start()
    lab.wait_for("held")
    board = lab.session.board

    def hold_at_once(event, announce=board.announce):
        announce(event)
        if event.data.get("state") == "running":
            board.announce = announce
            board.commands.submit("hold", "test")

    board.announce = hold_at_once
    lab.ask("continue")
    wait_until(lambda: lab.status()["reason"] == "held by the operator" and len(web.beats) >= 3)
    lab.ask("continue")
    assert running.result()["state"] == "tripped"
    assert len(mail) == len(web.posts) == 3  # the trip's went out although the process was leaving
    wait_until(lambda: lab.frame.pressure)
    lab.resume(acknowledge=True)
    titles = [
        f"SIMULATED <script>: {what}" for what in ("waits for the operator", "held", "tripped", "finished")
    ]
    assert [post["title"] for post in web.posts] == [message["Subject"] for message in mail] == titles
    assert "loss of pressure" in web.posts[2]["message"] and "749 cycles" in web.posts[2]["message"]
    assert mail[0].get_content_type() == "text/plain" and "specimen <script>" in mail[0].get_content()
    assert web.beats[0] == (f"/{TOKEN}", None)
    for path in lab.folder.glob("test.db*"):
        assert TOKEN.encode() not in path.read_bytes() and b"example.org" not in path.read_bytes()


def test_a_failed_message_is_a_warning_and_is_sent_again_and_a_silent_server_is_left(
    lab, web, monkeypatch, caplog
):
    monkeypatch.setattr(outlets, "CLOSING_SECONDS", 0.5)
    web.failures = 1
    with socket.create_server(("127.0.0.1", 0)) as silent:
        urls = [f"json://127.0.0.1:{silent.getsockname()[1]}/{TOKEN}?rto=100", f"json://{web.at}"]
        table = f'\n[notify]\nurls = {json.dumps(urls)}\non = ["operator"]\n'
        running = lab.mount(plan(cycles(5), step("pause"), cycles(50)), station=table).start()
        wait_until(lambda: web.posts)
        lab.ask("continue")
        assert running.result(30)["state"] == "finished" and lab.ledger.once_each(111)
    assert lab.messages("warning") == ["a message to URL 2 (JSON) failed, and will be tried again"]
    assert len(web.posts) == 1


def test_a_process_that_leaves_by_an_error_says_so(lab, web):
    lab.mount(plan(cycles(5)), station=f'\n[notify]\nurls = "json://{web.at}"\non = "end"\n')
    board = StatusBoard()
    board.snapshot = lab.run() | {"state": "running"}
    with pytest.raises(MemoryError), outlets.open_outlets(load_station(lab.station), lab.path, board):
        raise MemoryError
    assert web.posts[-1]["title"] == "SIMULATED CT-01: interrupted"


def test_the_heartbeat_stops_when_the_test_hangs(web):
    board, closing = StatusBoard(), threading.Event()
    threading.Thread(target=Heartbeat(f"http://me:p%40ss@{web.at}", 0.01).keep, args=(board, closing)).start()
    try:
        wait_until(lambda: web.beats)
        time.sleep(0.2)
        assert web.beats == [(f"/{TOKEN}", f"Basic {base64.b64encode(b'me:p@ss').decode()}")]
        web.failures, board.snapshot = 1, {}
        assert wait_until(board.commands.take).arguments == {"text": "the heartbeat failed: HTTP status 500"}
    finally:
        closing.set()


def test_rig_notify_tries_every_outlet(rig, tmp_path, web):
    table = f'[notify]\nurls = "json://{web.at}"\nheartbeat = "http://127.0.0.1:{free_port()}/{TOKEN}"\n'
    (tmp_path / "station.toml").write_text(STATION + table)
    done = rig("notify", "station.toml", status=1)
    assert done.stdout.splitlines() == ["URL 1 (JSON): ok", "heartbeat: FAILED: Connection refused"]
    assert "trial" in web.posts[0]["title"] and TOKEN not in done.stderr


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            f'[notify]\nurls = ["nonesuch://{TOKEN}"]',
            "line 6, notify, urls: URL 1 is none that apprise knows",
        ),
        (f'[notify]\nheartbeat = "ftp://{TOKEN}"', "heartbeat: is not an http"),
        (f'[notify]\nheartbeat = "http://127.0.0.1:{TOKEN}"', "heartbeat: is not an http"),
        ('[notify]\nurls = { file = "absent.txt" }', "absent.txt: cannot be read"),
        ('[notify]\nurls = { file = "~nobody-here/urls.txt" }', "urls.txt: cannot be read"),
        ("[notify]", "give 'urls', a 'heartbeat' or both"),
        ('[mqtt]\nusername = "a"\npassword = { env = "UNSET_HERE" }', "UNSET_HERE is not set"),
        ('[mqtt]\nusername = "a"\npassword = 1234', "password: should be text"),
        (f'[mqtt]\npassword = "{TOKEN}"', "needs a 'username'"),
        (f'[mqtt]\nhost = "mqtt://me:{TOKEN}@127.0.0.1"', "an address alone"),
        ('[mqtt]\nprefix = "lab/#"', "holds no"),
        ('[mqtt]\nca_file = "ca.pem"', "without tls"),
        ('[mqtt]\ntls = true\nca_file = "station.toml"', "not a PEM certificate"),
    ],
)
def test_a_mistake_in_the_tables_is_refused_and_shows_no_secret(tmp_path, table, cause):
    (path := tmp_path / "station.toml").write_text(STATION + table)
    with pytest.raises(InputError, match=cause) as caught:
        outlets.check_outlets(load_station(path))
    assert TOKEN not in str(caught.value)


def test_the_example_station_is_valid_with_every_line_switched_on(tmp_path):
    lines = (config_folder() / "station-lab" / "station.toml").read_text().splitlines()[2:]
    (path := tmp_path / "station.toml").write_text("\n".join(line.removeprefix("# ") for line in lines))
    station = load_station(path).station
    assert station.mqtt.tls and len(station.notify.urls) == 2 and "example.org" not in repr(station)
    assert not {"mqtt", "notify"} & set(station.for_record())
