"""The firmware's own file, running on an emulated Raspberry Pi Pico in a process of Node.js."""

import shutil
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sim.faults import BOARD
from sim.noise import Floats
from spectra.errors import InputError

FIRMWARE = Path(__file__).parent.parent / "firmware"
UF2 = FIRMWARE / "build" / "fatigue-rig-pico.uf2"
OUTPUTS, INPUTS, READ_BACK_INPUT, TICK_SECONDS = 4, 8, 7, 200e-6
#: firmware/emulator/main.js knows them by their places.
FAULTS = ("reboot", *BOARD)

_REQUEST, _REPLY = struct.Struct("<HHBBBB"), struct.Struct("<HBxII4f")
_MOST_BYTES = 4096  # from the host, in one step


class Workload(NamedTuple):
    """Of the processor, since the board was switched on. A tick is the interrupt and the work on one sample."""

    tick_instructions: float  # in the worst tick
    tick_micros: float  # likewise, with the waits for SPI
    awake_micros: float  # the longest time without sleep, requests included
    busy_seconds: float


def what_is_missing(uf2: Path = UF2) -> str | None:
    """What to install or build before the board can run, in words."""
    if not FIRMWARE.is_dir():
        return "the emulated Pico needs a clone of fatigue-rig: run `make firmware` and `rig` from there"
    if not shutil.which("node"):
        return "the emulated Pico needs Node.js and npm: install them, and run `make firmware`"
    if not uf2.is_file() or not (FIRMWARE / "emulator" / "node_modules" / "rp2040js").is_dir():
        return f"the firmware or its emulator is not built: run `make firmware` in {FIRMWARE.parent}"
    return None


class PicoBoard:
    """The board from outside: volts, lines and serial bytes."""

    def __init__(self, uf2: Path = UF2, plain: bool = False) -> None:
        """With `plain`, rp2040js runs every instruction itself, which is slower than real time."""
        if missing := what_is_missing(uf2):
            raise InputError(missing)
        command = ["node", str(FIRMWARE / "emulator" / "main.js"), str(uf2)]
        if plain:
            command.append("--plain")
        pipe = subprocess.PIPE
        # Ctrl-C is for the simulator, which then ends this process in good order.
        flags = 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NEW_PROCESS_GROUP
        self._node = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True, creationflags=flags
        )
        self.replace()

    def replace(self) -> None:
        """Go on with a new board, just switched on. That is much quicker than a new process."""
        self._is_new = True
        #: A wire joins output 0 to input 7.
        self.reads_back = True
        #: Bytes on their way to the board, and those that have come from it.
        self.from_host, self.to_host = bytearray(), bytearray()
        #: The interlock line lets the frame run.
        self.permit = False
        self.pulses = self.resets = 0
        self.seconds, self.workload = 0.0, Workload(0, 0, 0, 0)
        self._faults: list[str] = []

    def strike(self, fault: str) -> None:
        """One of `FAULTS`, at the next step."""
        self._faults.append(fault)

    def run(self, inputs: Floats, frame_running: bool) -> Floats:
        """Go on by a tick for each column of `inputs`. Returns the outputs. Both are in volts, a row for each."""
        node, ticks, sent = self._node, inputs.shape[1], self.from_host[:_MOST_BYTES]
        assert node.stdin and node.stdout and node.stderr
        del self.from_host[: len(sent)]
        fault = FAULTS.index(self._faults.pop(0)) + 1 if self._faults else 0
        with suppress(OSError):  # it has ended, and the read tells why
            node.stdin.write(
                _REQUEST.pack(ticks, len(sent), frame_running, fault, self.reads_back, self._is_new)
            )
            node.stdin.write(inputs.T.astype("<f4").tobytes() + sent)
            node.stdin.flush()
        self._is_new = False
        head = node.stdout.read(_REPLY.size)
        if len(head) < _REPLY.size:
            raise InputError(f"the emulated Pico has stopped: {node.stderr.read().decode().strip()}")
        count, permit, self.pulses, self.resets, *workload = _REPLY.unpack(head)
        volts = np.frombuffer(node.stdout.read(4 * OUTPUTS * ticks), "<f4").reshape(ticks, OUTPUTS)
        self.to_host += node.stdout.read(count)
        self.permit, self.workload = bool(permit), Workload(*workload)
        self.seconds += ticks * TICK_SECONDS
        return volts.T.astype(float)

    def close(self) -> None:
        self._node.kill()
        with suppress(OSError):
            self._node.communicate()
