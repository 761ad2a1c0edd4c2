"""The engine's side of the DAQ route: finds the device's bridge or starts one, and speaks the native protocol to it."""

import importlib.util
import json
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from typing import Any

from drivers.errors import InstrumentError, LinkError
from drivers.links import open_link
from drivers.native import codec
from drivers.native.codec import Fields, Kind
from drivers.native.host import NativeController
from drivers.nidaq.settings import Connections, Settings, declare, split
from drivers.ownership import claim, state_file
from drivers.registry import ControllerDriver, Wiring

MISSING_EXTRA = "the NI DAQ route needs NI's client: in a clone of fatigue-rig, run pip install '.[nidaq]'"
_START_SECONDS, _END_SECONDS = 90.0, 5.0


class Bridge:
    """The one bridge of a device. It holds a lock for as long as it lives, and leaves its port in a note."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._note, self._log = state_file(address, "bridge.json"), state_file(address, "bridge.log")

    @property
    def alive(self) -> bool:
        try:
            claim(f"bridge {self.address}").release()
        except InstrumentError:
            return True
        return False

    @property
    def note(self) -> dict[str, Any] | None:
        """Its `port`, `pid` and `options`."""
        with suppress(OSError, ValueError):
            return dict(json.loads(self._note.read_text()))
        return None

    @property
    def last_words(self) -> str:
        with suppress(OSError):
            return " ".join(self._log.read_text(errors="replace")[-600:].split())
        return ""

    def start(self, options: str) -> None:
        self._note.unlink(missing_ok=True)
        apart: dict[str, Any] = {"start_new_session": True}  # neither Ctrl-C nor a closed terminal reaches it
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
        with self._log.open("wb") as log:
            command = [sys.executable, "-P", "-m", "drivers.nidaq.bridge", self.address, options]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **apart)
        deadline = time.monotonic() + _START_SECONDS
        while self.note is None:
            if process.poll() is not None or time.monotonic() > deadline:
                process.kill()
                process.wait()
                raise InstrumentError(f"{self.address}: the DAQ bridge did not start: {self.last_words}")
            time.sleep(0.02)
        threading.Thread(target=process.wait, daemon=True).start()

    def wait_for_end(self) -> None:
        deadline = time.monotonic() + _END_SECONDS
        while self.alive and time.monotonic() < deadline:
            time.sleep(0.02)


class BridgedController(NativeController):
    def __init__(self, bridge: Bridge, port: int) -> None:
        self._bridge, self._leaving = bridge, False
        self.lock: Any = None
        super().__init__(open_link(f"socket://127.0.0.1:{port}", end=codec.END))
        self._leaving = not self._status.test and not self._status.ramps

    def request(self, kind: Kind, payload: bytes) -> Fields:
        try:
            fields = super().request(kind, payload)
        except LinkError:
            if self._bridge.alive:
                raise
            said = f" ({words})" if (words := self._bridge.last_words) else ""
            raise InstrumentError(
                f"the DAQ bridge of {self._bridge.address} has ended{said}. The output holds its last sample, "
                "or 0 V if the device was reset, and `rig resume` takes the load from there"
            ) from None
        if kind in (Kind.START, Kind.RAMP, Kind.RELEASE):
            self._leaving = kind == Kind.RELEASE
        return fields

    def close(self) -> None:
        super().close()
        if self._leaving:
            self._bridge.wait_for_end()
        if self.lock:
            self.lock.release()


def _connect(bridge: Bridge, options: str) -> BridgedController:
    deadline = time.monotonic() + _START_SECONDS
    while bridge.alive:  # it may be starting, serving or ending
        if note := bridge.note:
            with suppress(LinkError):
                controller = BridgedController(bridge, note["port"])
                if note["options"] == options:
                    return controller
                with closing(controller):  # the wiring has changed, so it gives way, and its count is lost
                    controller.flush()
                    controller.release()
        if time.monotonic() > deadline:
            raise InstrumentError(f"{bridge.address}: its DAQ bridge is running, but does not answer: {note}")
        time.sleep(0.05)
    bridge.start(options)
    return BridgedController(bridge, (bridge.note or {}).get("port", 0))


def _open(wiring: Wiring) -> BridgedController:
    declare(wiring)
    if not all(
        map(importlib.util.find_spec, ["nidaqmx", "grpc"] if split(wiring.address)[0] else ["nidaqmx"])
    ):
        raise InstrumentError(MISSING_EXTRA)
    lock = claim(wiring.address)
    try:
        controller = _connect(Bridge(wiring.address), Connections.of(wiring).to_json())
    except BaseException:
        lock.release()
        raise
    controller.lock = lock
    return controller


DRIVER = ControllerDriver(
    _open,
    declare,
    (
        "if the bridge or this computer dies, the output holds its last sample: only a watchdog on the "
        "interlock line, or the frame's own limits, then protect the specimen",
        "a reset of the device, or a pulled USB cable, sets the output to 0 V: that must be a safe load",
    ),
    Settings,
)
