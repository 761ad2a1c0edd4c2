"""An emulated instrument's port, for those that speak in lines of text."""

import re

from drivers.native.port import Port


class Lines:
    def __init__(self, end: bytes = rb"\r\n?|\n", port: Port | None = None) -> None:
        """`end` is the pattern that ends a command."""
        self._port, self._end, self._partial = port or Port(), end, b""
        self.socket = f"socket://127.0.0.1:{self._port.number}"
        self.visa = f"TCPIP0::127.0.0.1::{self._port.number}::SOCKET"

    def receive(self, seconds: float) -> list[str]:
        *lines, self._partial = re.split(self._end, self._partial + self._port.receive(seconds))
        if not self._port.connected:
            self._partial = b""
        return [line.decode("latin-1") for line in lines if line]

    def send(self, reply: str | bytes) -> None:
        self._port.send(reply.encode("latin-1") if isinstance(reply, str) else reply)

    def hang_up(self) -> None:
        self._port.hang_up()

    def close(self) -> None:
        self._port.close()
