"""The engine's side of an Instron: the native protocol's device side, in this process, with the player behind it."""

import math
import secrets
from contextlib import ExitStack, closing
from dataclasses import replace

from pydantic import Field

from drivers.errors import InstrumentError, RefusedError
from drivers.instron.console import LOAD, Console
from drivers.instron.player import Player
from drivers.instron.tally import Tally
from drivers.links import Link, open_link
from drivers.messages import Feature, Identity, Mode, Report, values_of
from drivers.native.codec import Fields, FrameReader
from drivers.native.device import Device
from drivers.native.host import NativeController
from drivers.native.layouts import EXTENDED, Kind
from drivers.options import Options, Speed, pace_of
from drivers.registry import ControllerDriver, Wiring
from drivers.signals import Actuator, controlled_slots, in_slots, standard_signals

_QUEUE, _TOP_HERTZ = 1 << 15, 50.0
_YIELD_SECONDS = 0.01


class Settings(Options):
    cod: bool = Field(
        default=False,
        description="a clip gauge is on the strain channel: show it, and check it against `limits.cod`",
    )
    speed: Speed = Field(
        default=1.0, description="only for an emulator: its multiple of real time. `rig sim` writes it"
    )


class _Inside(Link):
    """A link to the device side in this same process."""

    def __init__(self, console: Console, player: Player) -> None:
        self.address, self.clock, self._player, self._port = console.address, console.clock, player, None
        self._reader, self._replies = FrameReader(), b""

    def _connect(self) -> None:
        pass

    def _write(self, data: bytes) -> None:
        with self._player.lock:
            for request in self._reader.feed(data):
                if reply := self._player.device.handle(request, self.clock.now()):
                    self._replies += reply.encode()
                if request.kind & ~EXTENDED != Kind.POLL:
                    self._player.awake.set()

    def _read(self, seconds: float) -> bytes:
        replies, self._replies = self._replies, b""
        return replies

    def close(self) -> None:
        self._player.close()


class Instron(NativeController):
    def __init__(self, wiring: Wiring, link: Link) -> None:
        identity = _declare(wiring)
        with ExitStack() as undo:
            console = Console(link, identity.pace, identity.modes[0], extensometer=bool(identity.further))
            self._console = undo.enter_context(closing(console))
            if (cell := console.full_scale[LOAD]) < wiring.capacity[0] * (1 - 1e-3):
                raise InstrumentError(
                    f"{wiring.address} has a load cell of {cell:g} kN: make 'capacity' no more than that"
                )
            device = Device(replace(identity, serial=f"load cell of {cell:g} kN"), secrets.randbits(63))
            self._player = Player(console, device, Tally(wiring.address))
            super().__init__(_Inside(console, self._player))
            undo.pop_all()

    def request(self, kind: Kind, payload: bytes) -> Fields:
        if (failure := self._player.failure) is not None:
            raise type(failure)(*failure.args)
        try:
            return super().request(kind, payload)
        except RefusedError as error:
            trouble = self._player.trouble
            raise RefusedError(f"{error} ({trouble})" if trouble else str(error)) from None

    def poll(self, acknowledged: int, first: int) -> Report:
        player = self._player
        if first >= player.device.done and player.device.mode != Mode.IDLE:
            self.link.clock.sleep(
                _YIELD_SECONDS
            )  # a host that polls flat out would starve the player's thread
        with player.lock:
            report = super().poll(acknowledged, first)
            results = report.results.copy()
            while len(player.unseen) > 1 and player.unseen[0][1] <= acknowledged:
                player.unseen.popleft()
            for start, end in player.unseen:
                values_of(results)[max(start - report.first, 0) : max(end - report.first, 0)] = math.nan
            surplus, player.surplus = tuple(player.surplus), []
        return replace(report, results=results, surplus=surplus)

    def start(self, test: int, index: int) -> None:
        super().start(test, index)
        self._player.begin(test)

    def interlock(self) -> None:
        super().interlock()
        self._player.wait_until_obeyed()

    def reset(self) -> None:
        # Only the trip keeps the player from going on with the points that it had in hand.
        if not self._player.wait_until_obeyed() and not self._player.failure:
            raise RefusedError(f"{self._console.address} is still coming to rest")
        super().reset()
        self._player.wait_until_obeyed()

    def close(self) -> None:
        super().close()
        self._console.close()


def _declare(wiring: Wiring) -> Identity:
    settings = Settings.read(wiring.options)
    pace = pace_of(settings.speed, wiring.address)
    if len(wiring.capacity) != 1:
        raise InstrumentError("the Instron driver runs one actuator")
    if [signal.name for signal in wiring.signals] not in ([], ["strain"]) or (
        wiring.signals and settings.cod
    ):
        raise InstrumentError(
            "its strain channel takes either the signal 'strain' or a clip gauge, and it has no other"
        )
    actuators = wiring.actuators or (Actuator("force"),)
    standard = standard_signals([actuators[0].name])
    slots = in_slots(actuators, [*(standard if settings.cod else standard[1:]), *wiring.signals])
    features, controlled = (
        Feature.INTERLOCK | Feature.ABANDON | Feature.SEEK,
        controlled_slots(actuators, slots),
    )
    return Identity(
        "Instron 8500/8800",
        "",
        1,
        _QUEUE,
        features,
        _TOP_HERTZ,
        pace,
        version=2,
        signals=slots,
        controlled=controlled,
    )


DRIVER = ControllerDriver(
    lambda wiring: Instron(wiring, open_link(wiring.address)),
    _declare,
    (
        "its own watchdog is left off, so if this computer dies it goes on cycling until someone stops it",
        "the host ends each block, so a late poll can add cycles; they are counted and recorded",
        "GPIB only: on the Ethernet MiniTower, the same commands make setpoints relative",
    ),
    Settings,
)
