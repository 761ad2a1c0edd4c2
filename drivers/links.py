"""Byte links to instruments: serial ports and sockets through pyserial, VISA resources through pyvisa.

A link only moves bytes. Framing, deadlines and getting back in step belong to the protocol above it.
"""

import contextlib
import select
import socket
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import serial

from drivers.clock import REAL_TIME
from drivers.errors import LinkError
from drivers.ownership import claim

__all__ = ["Link", "Serial", "open_link"]

_WRITE_SECONDS = 2.0
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Serial:
    """Settings of a serial line; other links ignore them."""

    baud: int = 115_200
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1


class Link(ABC):
    """An owned connection. After a `LinkError`, the next write connects again."""

    #: Time on the wire for each byte, which a deadline must allow for.
    byte_seconds = 0.0
    #: False on a bus such as GPIB, where an instrument speaks only when asked, and a read with no query is an error.
    streams = True
    #: The last read has ended a message with the bus's own signal, as EOI is on GPIB. No end of line need come.
    ended = False
    #: The time that deadlines on this link go by.
    clock = REAL_TIME

    def __init__(self, address: str, line: Serial, end: bytes) -> None:
        self.address, self._line, self._end = address, line, end
        self._port: Any = None
        self._lock = claim(address)

    def write(self, data: bytes) -> None:
        try:
            if self._port is None:
                self._connect()
            self._write(data)
        except Exception as error:  # both libraries raise bare Exception and ValueError as well as OSError
            raise self._lost(error) from None

    def read(self, seconds: float) -> bytes:
        """The bytes that have come, as soon as there are any; none if `seconds` pass first."""
        deadline = time.monotonic() + seconds
        try:
            if self._port is None:
                self._connect()
            while not (data := self._read(max(deadline - time.monotonic(), 0))):
                if time.monotonic() >= deadline:
                    break
        except Exception as error:
            raise self._lost(error) from None
        return data

    def disconnect(self) -> None:
        """Drop the connection, but stay its owner."""
        if self._port is not None:
            with contextlib.suppress(Exception):
                self._close()
            self._port = None

    def close(self) -> None:
        self.disconnect()
        self._lock.release()

    def _lost(self, error: Exception) -> LinkError:
        self.disconnect()
        return LinkError(f"{self.address}: {error}")

    def _close(self) -> None:
        self._port.close()

    def _write(self, data: bytes) -> None:
        self._port.write(data)

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _read(self, seconds: float) -> bytes: ...


def _no_delay(connection: socket.socket) -> None:
    # Without this, Nagle's algorithm and delayed acknowledgements add some 40 ms to each query.
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _byte_seconds(line: Serial) -> float:
    return (1 + line.data_bits + (line.parity != "N") + line.stop_bits) / line.baud


class _SerialLink(Link):
    def _connect(self) -> None:
        line = self._line
        self.byte_seconds = _byte_seconds(line)
        self._port = serial.serial_for_url(
            self.address,
            baudrate=line.baud,
            bytesize=line.data_bits,
            parity=line.parity,
            stopbits=line.stop_bits,
            timeout=0.01,
            write_timeout=_WRITE_SECONDS,
            exclusive=True,
        )

    def _read(self, seconds: float) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))


class _SocketLink(Link):
    def _connect(self) -> None:
        self._port = serial.serial_for_url(self.address, timeout=0, write_timeout=_WRITE_SECONDS)
        _no_delay(self._port._socket)

    def _read(self, seconds: float) -> bytes:
        ready, _, _ = select.select([self._port._socket], [], [], seconds)
        return bytes(self._port.read(_CHUNK)) if ready else b""

    def _close(self) -> None:
        self._port.is_open = False  # pyserial's own close() sleeps for 0.3 s
        self._port._socket.close()


class _VisaLink(Link):
    """Uses the vendor's VISA where one is installed, and pyvisa-py otherwise."""

    def __init__(self, address: str, line: Serial, end: bytes) -> None:
        super().__init__(address, line, end)
        self.streams = address.upper().startswith("ASRL") or address.upper().endswith("SOCKET")

    def _connect(self) -> None:
        import pyvisa
        from pyvisa.constants import Parity, ResourceAttribute, StopBits

        port: Any = pyvisa.ResourceManager().open_resource(self.address, open_timeout=2000)
        self._port = port
        self._kind = "serial" if self.address.upper().startswith("ASRL") else port.resource_class
        if self._kind == "serial":
            line = self._line
            self.byte_seconds = _byte_seconds(line)
            port.baud_rate, port.data_bits = line.baud, line.data_bits
            port.parity = {"N": Parity.none, "E": Parity.even, "O": Parity.odd}[line.parity]
            port.stop_bits = StopBits.two if line.stop_bits == 2 else StopBits.one
        elif self._kind == "SOCKET":
            port.set_visa_attribute(ResourceAttribute.termchar, self._end[-1])
            port.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
            port.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
            session = getattr(port.visalib, "sessions", {}).get(port.session)
            if session is not None:  # pyvisa-py ignores the attribute; a vendor's VISA has it on
                _no_delay(session.interface)

    def _write(self, data: bytes) -> None:
        self._port.timeout = 1000 * (_WRITE_SECONDS + len(data) * self.byte_seconds)
        self._port.write_raw(data)

    def _read(self, seconds: float) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        # VISA throws away what it has read when it times out, and a trickle of bytes can put its
        # time-out off for ever. So a stream is read in short turns that cannot end half-way.
        port, count = self._port, _CHUNK
        if self._kind == "serial":
            if not (count := port.bytes_in_buffer):
                time.sleep(min(seconds, 0.002))
                return b""
        else:
            port.timeout = 4 if self._kind == "SOCKET" else max(1000 * seconds, 1)
        self.ended = False
        try:
            with port.ignore_warning(StatusCode.success_max_count_read):
                data, status = port.visalib.read(port.session, count)
        except VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                return b""
            raise
        self.ended = not self.streams and status == StatusCode.success
        return bytes(data)


def open_link(address: str, line: Serial | None = None, end: bytes = b"\n") -> Link:
    """Own a port (`COM3`, `/dev/ttyUSB0`), a `socket://host:port` or a VISA resource.

    `end` is what ends a message, so that a read can return at once. The link connects at its first use,
    and a VISA socket connects although nothing listens, so a driver proves its link with a query.
    """
    if address.startswith("socket://"):
        return _SocketLink(address, line or Serial(), end)
    return (_VisaLink if "::" in address else _SerialLink)(address, line or Serial(), end)
