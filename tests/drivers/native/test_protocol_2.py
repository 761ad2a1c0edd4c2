"""Protocol 2 over a real socket: the host's driver, opened from a station file, and the Python device."""

import math
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import InstrumentError, LinkError, RefusedError
from drivers.messages import (
    NO_LIMIT,
    Cause,
    ChannelLimits,
    Feature,
    Flag,
    Identity,
    Limits,
    Mode,
    capture_type,
    point_type,
    result_type,
    values_of,
)
from drivers.native import host as native
from drivers.native.codec import FrameReader
from drivers.native.device import Device
from drivers.native.layouts import EXTENDED, Kind
from drivers.native.port import Port
from rig.station.model import load_station
from rigs import wait_until

FEATURES = Feature.ALL | Feature.ABANDON | Feature.SEEK | Feature.CURVE | Feature.SCALES
BOARD = Identity("board", "1", 1, 64, FEATURES, 50.0, samples=32, payload=1024, version=2)
STATION = """
[controller]
driver = "native"
address = "socket://127.0.0.1:{port}"
capacity = ["10 kN", "20 kN"]
[[actuator]]
name = "push"
output = 3
per_volt = "-0.5 kN"
[[actuator]]
name = "bend"
mode = "displacement"
output = 0
per_volt = "2 mm"
"""
SIGNALS = {
    "push_force": ("force", "1 kN"),
    "bend_force": ("force", "2 kN"),
    "bend_displacement": ("displacement", "2 mm"),
    "web": ("strain", "0.1 %"),
}
for number, (name, (quantity, scale)) in enumerate(SIGNALS.items()):
    STATION += (
        f'[[signal]]\nname = "{name}"\nquantity = "{quantity}"\ninput = {number}\nper_volt = "{scale}"\n'
    )
CHANNEL = ChannelLimits((-8, 8), (-8, 8), (-9, 9), NO_LIMIT, test_range=8.0)
LIMITS = Limits((CHANNEL, CHANNEL), NO_LIMIT, 30.0, 1.0, frozenset(), (NO_LIMIT,))
SLOW = 10**9  # microseconds: the board stays in the middle of such a segment


class Board:
    """Every move takes no time. The bent specimen has a stiffness of 3 kN/mm, and has yielded by 1 mm."""

    def __init__(self, identity):
        self.device, self.port, self.stop = Device(identity, 1, (4, 8)), Port(), threading.Event()
        self.ignores, self.running, self.points = lambda kind: False, True, []

    def restart(self):
        self.device = Device(BOARD, self.device.boot + 1, (4, 8))

    def serve(self):
        reader = FrameReader()
        while not self.stop.is_set():
            for frame in reader.feed(self.port.receive(0.002)):
                if not self.ignores(frame.kind):
                    self.port.send(self.device.handle(frame, time.monotonic()).encode())
            self.device.tick(time.monotonic())
            if self.device.scales:
                self.move(self.device)

    def signals(self, level):
        return (math.nan, level[0], 3 * (level[1] - 1), math.nan, level[1], math.nan)

    def move(self, device):
        device.observe_signals(self.signals(device.level), self.running)
        if device.abandoning:
            device.abandon_at((0.25, 0.5))
        if ramp := device.take_ramp():
            device.observe_signals(self.signals(ramp.level), self.running)
            device.end_ramp(ramp, None, np.arange(1000).reshape(-1, 2) if ramp.capture else None)
        if device.begun == device.done and len(point := device.take(most=1)) and point["micros"][0] < SLOW:
            results = np.zeros(1, result_type(2, 1))
            values_of(results)[0] = self.signals(point["target"][0])
            device.complete(results, np.zeros(0, capture_type(32)))


@pytest.fixture
def connect(tmp_path):
    """Opens the driver. It serves one board for the whole test, and closes the last host first."""
    board, hosts = Board(BOARD), ExitStack()
    (thread := threading.Thread(target=board.serve)).start()

    def open_host(*change):
        hosts.close()
        wait_until(lambda: not board.port.connected)
        text = STATION.format(port=board.port.number)
        (tmp_path / "station.toml").write_text(text.replace(*change) if change else text)
        wiring = load_station(tmp_path / "station.toml").station.wiring
        return hosts.enter_context(closing(native.DRIVER.open(wiring)))

    open_host.board = board
    yield open_host
    hosts.close()
    board.stop.set()
    thread.join()
    board.port.close()


@pytest.fixture
def host(connect):
    host = connect()
    assert host.configure(LIMITS) == LIMITS
    return host


def status(host):
    return host.poll(0, 0).status


def ramp(host, *level, **more):
    host.ramp(level, 1.0, (0.0, 0.0), **more)
    wait_until(lambda: status(host).mode == Mode.IDLE)


def send(host, *micros):
    points = np.zeros(len(micros), point_type(2))
    points["micros"], points["flags"], points["target"], points["command"] = micros, Flag.REST, 2, 2
    host.start(5, 0)
    host.send(0, points, (0.0, 0.0))


def test_the_controller_takes_the_stations_scales_and_lists_its_signals_and_modes(connect, host):
    actuators, signals = connect.board.device.scales
    assert [(a.output, a.per_volt) for a in actuators] == [("3", -0.5), ("0", 2.0)]
    assert [(s.input, s.per_volt) for s in signals if s.wired] == [
        ("0", 1),
        ("1", 2),
        ("2", 2),
        ("3", pytest.approx(0.001)),
    ]
    assert {s.name: s.quantity for s in host.identity.signals if s.wired} == {
        n: q for n, (q, _) in SIGNALS.items()
    }
    assert (host.identity.modes, host.identity.controlled) == (("force", "displacement"), (1, 4))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("output = 3", "output = 4"), "does not have the inputs and outputs"),
        (("output = 3", "output = 0"), "two actuators have output 0"),
        (("input = 3", "input = 8"), "does not have the inputs and outputs"),
        (("input = 3", ""), "give each .* an 'input'"),
        (('per_volt = "0.1 %"', ""), "with their 'per_volt'"),
        (("output = 3", ""), "give each .* an 'output'"),
    ],
)
def test_a_station_that_does_not_fit_is_refused(connect, change, message):
    with pytest.raises(Exception, match=message):
        connect(*change)
    assert connect.board.device.scales is None


def test_a_load_beyond_ten_volts_is_refused(host):
    ramp(host, -5.0, 1.0)
    with pytest.raises(RefusedError, match="beyond its limits"):
        ramp(host, -5.1, 1.0)


def test_under_load_the_inputs_may_change_and_the_outputs_only_once_the_frame_has_stopped(connect, host):
    ramp(host, 0.0, 2.0)
    host.release()
    for change in ((), ('per_volt = "1 kN"', 'per_volt = "1 kN"\nzero = "0.1 kN"')):
        assert status(connect(*change)).level == (0.0, 2.0)
    with pytest.raises(InstrumentError, match="holds a load under other scales"):
        connect("-0.5 kN", "1 kN")
    connect.board.running = False
    connect("-0.5 kN", "1 kN")
    assert connect.board.device.scales[0][0].per_volt == 1


def test_a_restarted_controller_gets_its_scales_again_even_if_the_link_fails_meanwhile(
    connect, host, monkeypatch
):
    monkeypatch.setattr(native, "_REPLY_SECONDS", 0.01)
    board, identity = connect.board, host.identity
    board.ignores = lambda kind: kind == Kind.SETUP | EXTENDED
    board.restart()
    with pytest.raises(LinkError):
        status(host)
    assert host.identity == identity
    monkeypatch.undo()
    board.ignores = lambda kind: False
    assert (status(host).boot, host.identity) == (2, identity) and board.device.scales


def test_an_abandoned_segment_does_not_count_and_the_level_is_where_it_stopped(host):
    send(host, 1000, SLOW, 1000)
    before = wait_until(lambda: (now := status(host)).begun == 2 and now)
    host.abandon()
    after = wait_until(lambda: (now := status(host)).mode == Mode.IDLE and now)
    assert (after.done, after.begun, after.queued, after.level) == (1, 1, 1, (0.25, 0.5))
    assert after.epoch > before.epoch


def test_a_curve_comes_whole_over_several_replies(host):
    ramp(host, 1.0, 2.0, capture=True)
    assert host.curve().ravel().tolist() == list(range(1000))


def test_no_reading_comes_through_and_trips_only_for_a_needed_signal(connect, host):
    send(host, 1000)
    result = values_of(wait_until(lambda: len(rows := host.poll(0, 0).results) and [rows])[0])[0]
    assert np.isnan(result).tolist() == [True, False, False, True, False, True] and not status(host).cause
    connect.board.signals = lambda level: (math.nan, 2.0, 3.0, math.nan, math.nan, 0.0)
    tripped = wait_until(lambda: (now := status(host)).cause and now)
    assert (tripped.cause, tripped.tripped_slot) == (Cause.DISPLACEMENT, 4)


def test_with_the_host_dead_it_parks_by_seeking_a_force(connect, host):
    host.configure(replace(LIMITS, watchdog=0.1))
    host.ramp((2.0, 3.0), 1.0, (0.5, 0.6))
    host.close()
    device = connect.board.device
    wait_until(lambda: device.cause == Cause.WATCHDOG and device.mode == Mode.IDLE)
    assert device.force == pytest.approx((0.5, 0.6), abs=0.02) and not device.interlock


def test_a_controller_that_passes_over_an_extended_hello_is_spoken_to_in_protocol_1(connect, monkeypatch):
    monkeypatch.setattr(native, "_TRIES", 1)
    connect.board.ignores = lambda kind: kind & EXTENDED
    identity = connect().identity
    assert (identity.version, identity.features, identity.modes) == (1, Feature.ALL, ("force",))
