"""The bridge's process, for an NI device. It ends early only if the device is gone."""

import json
import os
import secrets
import sys
import time
from contextlib import ExitStack, closing, suppress

from drivers.clock import REAL_TIME
from drivers.daq.backend import Scales, StreamError
from drivers.daq.bridge import get_ready, serve
from drivers.daq.player import Player, Playing
from drivers.errors import InstrumentError
from drivers.native.device import Device
from drivers.native.port import Port
from drivers.nidaq.card import Card
from drivers.nidaq.settings import Connections, identity_of
from drivers.ownership import claim, state_file


def _log(text: str) -> None:
    print(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}", flush=True)


def _raise_priority() -> None:
    """By itself: in a virtual environment on Windows, the process that was started is only a launcher."""
    if sys.platform == "win32":
        import ctypes

        this_process, high = ctypes.c_void_p(-1), 0x80
        ctypes.windll.kernel32.SetPriorityClass(this_process, high)
    else:
        with suppress(PermissionError):  # it needs a right that most users lack
            os.nice(-5)


def main(address: str, options: str) -> int:
    wired, note = Connections.from_json(options), state_file(address, "bridge.json")
    _raise_priority()
    with ExitStack() as stack:
        try:
            stack.callback(claim(f"bridge {address}").release)
            card = stack.enter_context(closing(Card(address, wired)))
            identity = identity_of(wired, address, card.product, card.serial)
            playing = Playing(Scales(wired.actuators, wired.slots), wired.settings.lead, report=_log)
            player = Player(card, Device(identity, secrets.randbits(63)), playing)
            get_ready(player, REAL_TIME)
            port = stack.enter_context(closing(Port()))
        except (InstrumentError, StreamError) as error:
            print(error)
            return 1
        draft = note.with_suffix(".new")
        draft.write_text(json.dumps({"port": port.number, "pid": os.getpid(), "options": options}))
        os.replace(draft, note)
        stack.callback(note.unlink, missing_ok=True)
        try:
            serve(player, port, REAL_TIME)
        except BaseException as error:
            with suppress(InstrumentError, StreamError):
                card.permit(False)
            if not isinstance(error, InstrumentError | StreamError):
                raise
            print(error)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
