"""The device side, driven by the real host side over a cable that is only a function call."""

import math

import numpy as np
import pytest

from drivers.clock import REAL_TIME
from drivers.errors import LinkError, RefusedError
from drivers.messages import (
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
)
from drivers.native.codec import FrameReader
from drivers.native.device import Device
from drivers.native.host import NativeController
from drivers.native.layouts import Kind

FREE = (-math.inf, math.inf)
LIMITS = Limits(
    (ChannelLimits((1, 5), (0.5, 5.5), (0.75, 5.25), FREE),), FREE, 2.0, 1.0, frozenset({Cause.FORCE})
)


class Cable:
    address, byte_seconds, clock = "cable", 0.0, REAL_TIME

    def __init__(self, version):
        self.device = Device(
            Identity("rig", "1", 1, 16, Feature.ALL, 50.0, samples=48, version=version), boot=7
        )
        self.now, self.replies, self.sent, self.deaf = 0.0, [], 0, 0

    def write(self, data):
        for frame in FrameReader().feed(data):
            self.replies.append(self.device.handle(frame, self.now).encode())
        self.sent, self.received = self.sent + len(data), len(self.replies[-1])

    def read(self, seconds):
        self.deaf -= 1
        return self.replies.pop(0) if self.replies and self.deaf < 0 else b""

    def disconnect(self):
        pass

    def apply(self, count=16, error=0.0):
        points = self.device.take(most=count)
        results = np.zeros(len(points), result_type(1))
        results["force"] = points["target"] + error
        results["displacement"] = results["force"] / 10
        self.device.complete(results, np.zeros(0, capture_type(48)))
        return points["target"][:, 0].tolist()


def block(*levels, flags=0):
    points = np.zeros(len(levels), point_type(1))
    points["micros"], points["target"][:, 0], points["command"][:, 0] = 10_000, levels, levels
    points["flags"] = flags | Flag.REST * (np.array(levels) == 1)
    return points


@pytest.fixture(params=[1, 2], ids=["protocol 1", "protocol 2"])
def rig(request):
    cable = Cable(request.param)
    host = NativeController(cable)
    assert host.configure(LIMITS) == LIMITS
    host.start(99, 0)
    return cable, host


def test_a_block_sent_twice_is_applied_once_and_a_gap_is_refused(rig):
    cable, host = rig
    for _ in range(2):
        host.send(0, block(3, 1), (1,))
    assert cable.apply() == [3, 1]
    host.send(0, block(3, 1), (1,))
    assert cable.apply() == []
    with pytest.raises(RefusedError, match="repeat or skip"):
        host.send(4, block(3, 1), (1,))


def test_a_late_reply_is_never_the_answer_to_the_next_request(rig):
    cable, host = rig
    host.send(0, block(3, 1), (1,))
    cable.deaf = 6
    with pytest.raises(LinkError):
        host.poll(0, 0)
    cable.apply()
    assert host.poll(0, 0).status.done == 2


def test_results_are_kept_until_acknowledged_and_count_against_the_queue(rig):
    cable, host = rig
    host.send(0, block(*[3, 1] * 8), (1,))
    cable.apply()
    assert len(host.poll(0, 0).results) == len(host.poll(0, 0).results) == 16
    with pytest.raises(RefusedError, match="full"):
        host.send(16, block(3, 1), (1,))
    report = host.poll(10, 0)
    assert (report.first, len(report.results), report.status.free) == (10, 6, 10)


def test_a_hold_ends_at_the_next_rest_point_and_a_flush_outdates_the_epoch(rig):
    cable, host = rig
    host.send(0, block(3, 1, 4, 1), (1,))
    cable.apply(1)
    host.hold()
    assert cable.apply() == [1] and cable.apply() == []
    assert host.flush().done == 2
    with pytest.raises(RefusedError, match="restarted, tripped or parked"):
        host.send(2, block(4, 1), (1,))
    with pytest.raises(RefusedError, match="repeat or skip"):
        host.start(99, 1)


@pytest.mark.parametrize(
    "points", [block(5.1, 1), block(3, 0.9), block(math.nan, 1), block(-0.1, flags=Flag.STATIC)]
)
def test_a_block_beyond_the_limits_is_refused_whole(rig, points):
    cable, host = rig
    with pytest.raises(RefusedError, match="beyond its limits"):
        host.send(0, points, (1,))
    host.send(0, block(0, flags=Flag.STATIC), (0,))  # the lower limit is only for cycling
    assert cable.apply() == [0]


def test_a_silent_host_is_parked_at_the_next_rest_point(rig):
    cable, host = rig
    host.send(0, block(3, 1, 4, 1), (0.5,))
    cable.apply(1)
    cable.device.tick(1.9)
    assert cable.device.mode == Mode.RUNNING
    cable.device.tick(2.1)
    assert cable.apply() == [1]
    assert (cable.device.take_ramp().level, cable.device.cause) == ((0.5,), Cause.WATCHDOG)
    assert cable.apply() == []


def test_only_an_unplanned_wait_is_an_underrun(rig):
    cable, host = rig
    host.send(0, block(3, 1, flags=Flag.WAIT), (1,))
    cable.apply()
    assert cable.device.underruns == 0
    host.send(2, block(3, 1), (1,))
    cable.apply()
    assert cable.device.underruns == 1


def test_a_trip_latches_with_the_interlock_until_it_is_reset(rig):
    cable, host = rig
    host.send(0, block(5, 1), (1,))
    cable.apply(1, error=0.3)
    status = host.poll(0, 0).status
    assert (status.cause, status.interlock, status.level, status.done) == (Cause.FORCE, True, (0,), 1)
    for move in (lambda: host.start(99, 1), lambda: host.ramp((2,), 1, (0,))):
        with pytest.raises(RefusedError, match="tripped"):
            move()
    host.reset()
    host.start(99, 1)


def test_after_a_reset_a_frame_that_is_still_stopped_can_be_started(rig):
    cable, host = rig
    cable.device.observe((0,), (0,), math.nan, frame_running=False)
    assert host.poll(0, 0).status.interlock
    host.reset()
    cable.device.observe((0,), (0,), math.nan, frame_running=False)
    assert not host.poll(0, 0).status.interlock  # which would keep the operator from starting it
    with pytest.raises(RefusedError, match="not running"):
        host.start(99, 0)


def test_a_restarted_device_refuses_what_was_meant_for_the_old_one(rig):
    cable, host = rig
    cable.device = Device(cable.device.identity, boot=8)
    with pytest.raises(RefusedError, match="restarted"):
        host.send(0, block(3, 1), (1,))
    assert host.poll(0, 0).status.boot == 8


def test_a_repeated_ramp_or_flush_acts_once(rig):
    cable, host = rig
    host.hold()
    cable.deaf = 1  # the first reply is late, so each request goes twice
    epoch = host.flush().epoch
    cable.deaf = 1
    host.ramp((2,), 1, (0,))
    assert (cable.device.ramps, cable.device.epoch) == (1, epoch)
    with pytest.raises(RefusedError, match="did not understand"):
        host.request(Kind.RAMP, b"")


def test_a_second_of_a_fifty_hertz_test_fits_in_115200_baud(rig):
    """25 polls, 100 points and two captured loops, both ways in turn, with a twentieth more for escapes."""
    cable, host = rig
    cable.sent = 0
    host.poll(0, 0)
    poll, status = cable.sent, cable.received
    out = 25 * poll + 100 * point_type(1).itemsize + 2 * 40
    back = 27 * status + 100 * result_type(1).itemsize + 4 * capture_type(48).itemsize
    assert (out + back) * 1.05 < 11_520
