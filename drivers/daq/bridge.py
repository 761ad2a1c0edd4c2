"""A bridge: the native protocol on one side, and a player on the other.

It outlives a host that dies, parks the load, and keeps the count for the host that resumes. It ends when
its host has left and nothing is at stake.
"""

import math

from drivers.clock import Clock
from drivers.daq.player import Player
from drivers.native.codec import FrameReader
from drivers.native.layouts import EXTENDED, Answer, Kind
from drivers.native.port import Port

TURN_SECONDS = 0.02
_FIRST_HOST_SECONDS, _RECONNECT_SECONDS = 30.0, 0.3


class _Stake:
    """Whether a host may still need this bridge: for the count of a test, or to watch a load."""

    def __init__(self) -> None:
        self._counting = self._watching = False

    def note(self, kind: int) -> None:
        if kind in (Kind.START, Kind.FLUSH):
            self._counting = kind == Kind.START
        if kind in (Kind.START, Kind.RAMP, Kind.RELEASE):
            self._watching = kind != Kind.RELEASE

    def __bool__(self) -> bool:
        return self._counting or self._watching


def get_ready(player: Player, clock: Clock) -> None:
    """Until the outputs are where the frame may take them up."""
    while not player.ready:
        player.turn()
        clock.sleep(TURN_SECONDS / 4)


def serve(player: Player, port: Port, clock: Clock, turn_seconds: float = TURN_SECONDS) -> None:
    reader, stake, device = FrameReader(), _Stake(), player.device
    leave_at, due = clock.now() + _FIRST_HOST_SECONDS, 0.0
    while port.connected or stake or player.busy or clock.now() < leave_at:
        for request in reader.feed(port.receive(max(due - clock.now(), 0))):
            if (reply := device.handle(request, clock.now())) is not None:
                port.send(reply.encode())
                kind = request.kind & ~EXTENDED
                if reply.payload[0] == Answer.OK:
                    stake.note(kind)
                if kind != Kind.POLL:
                    due = 0.0
        now = clock.now()
        if port.connected:
            leave_at = now + _RECONNECT_SECONDS
        if now >= due:
            device.tick(now)
            player.turn()
            hurried = device.identity.pace == math.inf and (player.busy or len(device.peek()))
            due = now if hurried else now + turn_seconds
