"""An emulated instrument on a bus such as GPIB, where a signal ends each message and no end of line is needed.

VISA reaches it as it reaches a GPIB gateway on a network: by the core channel of VXI-11.
"""

import re
import struct
from collections import deque

from sim.lines import Lines

_CREATE_LINK, _WRITE, _READ = 10, 11, 12
_LAST_FRAGMENT, _END, _TIMED_OUT, _LARGEST_WRITE = 1 << 31, 4, 15, 1 << 16
_HEAD_WORDS = 10  # of a call without credentials


class BusLines(Lines):
    def __init__(self, end: bytes) -> None:
        super().__init__(end)
        self.visa = f"TCPIP0::127.0.0.1,{self._port.number}::INSTR"
        self._replies: deque[bytes] = deque()

    def receive(self, seconds: float) -> list[str]:
        """One call at a time, so that the instrument has obeyed a write before the host can read."""
        self._partial += self._port.receive(seconds)
        size = 4 + int.from_bytes(self._partial[:4]) % _LAST_FRAGMENT
        if not self._port.connected:
            self._partial = b""
        if len(self._partial) < size:
            return []
        call, self._partial = self._partial[4:size], self._partial[size:]
        number, _, _, _, _, procedure = struct.unpack_from(">6I", call)
        result, written = self._serve(procedure, call[4 * _HEAD_WORDS :])
        reply = struct.pack(">6I", number, 1, 0, 0, 0, 0) + result
        self._port.send(struct.pack(">I", _LAST_FRAGMENT + len(reply)) + reply)
        return [line.decode("latin-1") for line in re.split(self._end, written) if line]

    def send(self, reply: str | bytes) -> None:
        self._replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)

    def _serve(self, procedure: int, arguments: bytes) -> tuple[bytes, bytes]:
        """The result for the host, and what it has written."""
        if procedure == _CREATE_LINK:
            return struct.pack(">4I", 0, 1, 0, _LARGEST_WRITE), b""
        if procedure == _WRITE:
            size = int.from_bytes(arguments[16:20])
            return struct.pack(">2I", 0, size), arguments[20 : 20 + size]
        if procedure == _READ and self._replies:
            reply = self._replies.popleft()
            return struct.pack(">3I", 0, _END, len(reply)) + reply + bytes(-len(reply) % 4), b""
        return struct.pack(">3I", _TIMED_OUT, 0, 0) if procedure == _READ else bytes(4), b""
