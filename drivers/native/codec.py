"""The native protocol's bytes: frames, and messages by their layouts. No I/O.

A frame is `kind, number, payload, CRC-32`, wrapped in SLIP (RFC 1055). SLIP's end byte occurs nowhere
else, so after any damage the reader is back in step at the next frame, with no timer.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

import numpy as np

from drivers.messages import (
    NO_LIMIT,
    Cause,
    ChannelLimits,
    Feature,
    Identity,
    Limits,
    Mode,
    Report,
    Rows,
    Status,
    capture_type,
    result_type,
    values_of,
)
from drivers.native import layouts
from drivers.native.layouts import NO_SLOT, QUANTITIES, Layout
from drivers.native.layouts import REPLY as REPLY
from drivers.native.layouts import Answer as Answer
from drivers.native.layouts import Kind as Kind
from drivers.signals import (
    MOST_SIGNALS,
    Actuator,
    ControlMode,
    Quantity,
    Signal,
    displacement_slot,
    first_further_slot,
    force_slot,
)

END = b"\xc0"
MAX_FRAME = 1 << 22
#: The `first` of a POLL that asks for the capture of the last ramp.
RAMP_INDEX = -1

_HEAD = struct.Struct("<BI")
_CODES = {"u8": "B", "u16": "H", "u32": "I", "u64": "Q", "i64": "q", "f32": "f", "char": "s"}
_VERSION_1_FEATURES = Feature.ALL | Feature.SIMULATED


class MalformedError(ValueError):
    """A payload that does not have its message's layout."""


@dataclass(frozen=True)
class Frame:
    kind: int
    number: int
    payload: bytes

    def encode(self) -> bytes:
        body = _HEAD.pack(self.kind, self.number) + self.payload
        body += zlib.crc32(body).to_bytes(4, "little")
        return END + body.replace(b"\xdb", b"\xdb\xdd").replace(END, b"\xdb\xdc") + END


class FrameReader:
    """Takes bytes in pieces of any size, and gives the whole, undamaged frames among them."""

    def __init__(self) -> None:
        self._partial = bytearray()

    def feed(self, data: bytes) -> Iterator[Frame]:
        *ended, rest = data.split(END)
        frames = []
        for piece in ended:
            body = _unescaped(bytes(self._partial) + piece)
            self._partial.clear()
            if len(body) >= _HEAD.size + 4 and zlib.crc32(body[:-4]) == int.from_bytes(body[-4:], "little"):
                kind, number = _HEAD.unpack_from(body)
                frames.append(Frame(kind, number, body[_HEAD.size : -4]))
        if len(self._partial) > MAX_FRAME:
            self._partial.clear()
        self._partial += rest
        return iter(frames)


def _unescaped(body: bytes) -> bytes:
    """As two calls of `bytes.replace`, which take several times as long on a block of points."""
    if b"\xdb" not in body:
        return body
    found = np.frombuffer(body, np.uint8).copy()
    escapes = np.flatnonzero(found[:-1] == 0xDB)
    escapes = escapes[(found[escapes + 1] == 0xDC) | (found[escapes + 1] == 0xDD)]
    found[escapes[found[escapes + 1] == 0xDC]] = END[0]
    return np.delete(found, escapes + 1).tobytes()


class Fields:
    """Reads a payload from front to back. Bytes left over are ignored, so that a message can grow."""

    def __init__(self, payload: bytes) -> None:
        self._payload, self._at = payload, 0

    def _skip(self, size: int) -> int:
        if self._at + size > len(self._payload):
            raise MalformedError("the message is too short")
        self._at += size
        return self._at - size

    def take(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack_from(self._payload, self._skip(layout.size))

    def rows(self, layout: np.dtype[np.void], count: int | None = None) -> Rows:
        """`count` rows, or all that remain."""
        if count is None:
            count, over = divmod(len(self._payload) - self._at, layout.itemsize)
            if over:
                raise MalformedError("the message ends inside a row")
        return np.frombuffer(self._payload, layout, count, self._skip(count * layout.itemsize))


@dataclass(frozen=True)
class Codec:
    """Packs and reads the messages of one version, for a controller of one size."""

    version: int
    channels: int = 0
    further: int = 0
    samples: int = 0

    @classmethod
    def of(cls, identity: Identity, version: int | None = None) -> "Codec":
        version = version or identity.version
        return cls(version, identity.channels, identity.further if version > 1 else 0, identity.samples)

    def size(self, layout: Layout) -> int:
        return _compiled(self, layout)[0].size

    def pack(self, layout: Layout, **values: Any) -> bytes:
        """Values for fields that this version lacks are left out."""
        packer, places = _compiled(self, layout)
        flat: list[Any] = []
        for name, place in places:
            if isinstance(place, slice):
                flat += values[name]
            else:
                flat.append(values[name])
        return packer.pack(*flat)

    def read(self, layout: Layout, fields: Fields) -> dict[str, Any]:
        packer, places = _compiled(self, layout)
        flat = fields.take(packer)
        return {name: flat[place] for name, place in places}

    def pack_identity(self, identity: Identity) -> bytes:
        features = identity.features if self.version > 1 else identity.features & _VERSION_1_FEATURES
        texts = {"name": identity.name.encode(), "serial": identity.serial.encode()}
        changed = {"version": self.version, "features": features, "further": self.further, **texts}
        head = self.pack(layouts.IDENTITY, **vars(identity) | changed)
        return head + self._pack_signals(identity.controlled, identity.signals)

    def read_identity(self, fields: Fields) -> Identity:
        found = self.read(layouts.IDENTITY, fields)
        if found["version"] != self.version:
            raise MalformedError(f"it speaks version {found['version']} of the protocol, not {self.version}")
        further = found.pop("further", 0)
        found |= {"name": _text(found["name"]), "serial": _text(found["serial"])}
        found["features"] = Feature(found["features"])
        identity = Identity(**found)
        sized = identity.channels >= 1 and identity.queue >= 4 and identity.payload >= 256
        if not (sized and identity.pace > 0 and identity.top_frequency > 0):
            raise MalformedError("its identity gives no channel, no queue or no speed")
        if self.version == 1:
            return identity
        controlled, signals = self._read_signals(fields, identity.channels, further)
        return replace(identity, signals=signals, controlled=controlled)

    def pack_setup(
        self, actuators: Sequence[Actuator], signals: Sequence[Signal], controlled: Sequence[int]
    ) -> bytes:
        """`signals` are by slot. Inputs and outputs are named by their numbers."""
        further = len(signals) - first_further_slot(len(actuators))
        parts = [self.pack(layouts.SETUP, channels=len(actuators), further=further)]
        parts.append(self._pack_signals(controlled, signals))
        for actuator in actuators:
            parts.append(
                self.pack(layouts.OUTPUT, number=int(actuator.output or 0), per_volt=actuator.per_volt)
            )
        for signal in signals:
            number = NO_SLOT if signal.input is None else int(signal.input)
            parts.append(
                self.pack(layouts.INPUT, number=number, per_volt=signal.per_volt or 0, zero=signal.zero)
            )
        return b"".join(parts)

    def read_setup(self, fields: Fields) -> tuple[tuple[Actuator, ...], tuple[Signal, ...], tuple[int, ...]]:
        controlled, listed = self._read_signals(fields, **self.read(layouts.SETUP, fields))
        actuators, signals = [], []
        for slot in controlled:
            found, mode = self.read(layouts.OUTPUT, fields), cast(ControlMode, listed[slot].quantity)
            actuators.append(Actuator("", mode, str(found["number"]), found["per_volt"]))
        for signal in listed:
            found = self.read(layouts.INPUT, fields)
            number = None if found["number"] == NO_SLOT else str(found["number"])
            signals.append(replace(signal, input=number, per_volt=found["per_volt"], zero=found["zero"]))
        return tuple(actuators), tuple(signals), controlled

    def pack_status(self, status: Status) -> bytes:
        lines = status.frame_running | status.interlock << 1
        slot = NO_SLOT if status.tripped_slot is None else status.tripped_slot
        return self.pack(layouts.STATUS, **vars(status) | {"lines": lines, "tripped_slot": slot})

    def read_status(self, fields: Fields) -> Status:
        found = self.read(layouts.STATUS, fields)
        lines, slot = found.pop("lines"), found.pop("tripped_slot", NO_SLOT)
        try:
            found["mode"], found["cause"] = Mode(found["mode"]), Cause(found["cause"])
        except ValueError:
            raise MalformedError(f"mode {found['mode']} or cause {found['cause']} is unknown") from None
        tripped = None if slot == NO_SLOT else slot
        return Status(**found, frame_running=bool(lines & 1), interlock=bool(lines & 2), tripped_slot=tripped)

    def pack_limits(self, limits: Limits) -> bytes:
        coded = {
            "interlocks": sum(1 << cause for cause in limits.interlocks),
            "interlock_slots": sum(1 << slot for slot in limits.interlock_slots),
            "delay": -1 if limits.delay is None else limits.delay,
        }
        further = limits.further or (NO_LIMIT,) * self.further
        parts = [self.pack(layouts.LIMITS, **vars(limits) | coded)]
        parts += [self.pack(layouts.CHANNEL_LIMITS, **vars(channel)) for channel in limits.channels]
        return b"".join(parts + [self.pack(layouts.SIGNAL_LIMITS, span=span) for span in further])

    def read_limits(self, fields: Fields) -> Limits:
        found = self.read(layouts.LIMITS, fields)
        found["interlocks"] = frozenset(cause for cause in Cause if found["interlocks"] >> cause & 1)
        if self.version > 1:
            mask = found["interlock_slots"]
            found["interlock_slots"] = frozenset(slot for slot in range(MOST_SIGNALS) if mask >> slot & 1)
            found["delay"] = None if found["delay"] == -1 else found["delay"]
        channels = [ChannelLimits(**self.read(layouts.CHANNEL_LIMITS, fields)) for _ in range(self.channels)]
        further = [self.read(layouts.SIGNAL_LIMITS, fields)["span"] for _ in range(self.further)]
        return Limits(tuple(channels), **found, further=tuple(further))

    def room_after_status(self, payload: int, head: Layout) -> int:
        """The bytes that a reply has for rows, after its answer, its status and `head`."""
        return payload - 1 - self.size(layouts.STATUS) - self.size(head)

    def pack_report(self, first: int, results: Rows, captures: Rows) -> bytes:
        own = result_type(self.channels, self.further)
        if results.dtype != own:  # version 1 has no further signals
            whole, results = results, np.empty(len(results), own)
            results["clock"] = whole["clock"]
            values_of(results)[:] = values_of(whole)[:, : first_further_slot(self.channels)]
        head = self.pack(layouts.REPORT, first=first, results=len(results), captures=len(captures))
        return b"".join([head, results.view(np.uint8).data, captures.view(np.uint8).data])

    def read_report(self, fields: Fields, status: Status) -> Report:
        found = self.read(layouts.REPORT, fields)
        results = fields.rows(result_type(self.channels, self.further), found["results"])
        return Report(
            status, found["first"], results, fields.rows(capture_type(self.samples), found["captures"])
        )

    def _pack_signals(self, controlled: Sequence[int], signals: Sequence[Signal]) -> bytes:
        parts = [self.pack(layouts.ACTUATOR, controlled=slot) for slot in controlled]
        for signal in signals:
            code = QUANTITIES.index(signal.quantity)
            parts.append(self.pack(layouts.SIGNAL, name=signal.name.encode(), quantity=code))
        return b"".join(parts)

    def _read_signals(
        self, fields: Fields, channels: int, further: int
    ) -> tuple[tuple[int, ...], tuple[Signal, ...]]:
        count = first_further_slot(channels) + further
        if not channels or count > MOST_SIGNALS:
            raise MalformedError(f"{channels} actuators with {count} signals are too few or too many")
        controlled = tuple(self.read(layouts.ACTUATOR, fields)["controlled"] for _ in range(channels))
        signals = []
        for _ in range(count):
            found = self.read(layouts.SIGNAL, fields)
            if found["quantity"] >= len(QUANTITIES):
                raise MalformedError(f"quantity {found['quantity']} is unknown")
            signals.append(Signal(_text(found["name"]), cast(Quantity, QUANTITIES[found["quantity"]])))
        for i, slot in enumerate(controlled):
            own = {force_slot(i): "force", displacement_slot(i, channels): "displacement"}
            usable = slot in own or first_further_slot(channels) <= slot < count
            if not usable or signals[slot].quantity != own.get(slot, "strain"):
                raise MalformedError(
                    f"actuator {i + 1} is not controlled on its force, its stroke or a strain"
                )
            if signals[force_slot(i)].quantity != "force":
                raise MalformedError(f"actuator {i + 1} has no force signal")
        return controlled, tuple(signals)


@cache
def _compiled(codec: Codec, layout: Layout) -> tuple[struct.Struct, list[tuple[str, int | slice]]]:
    """The layout as a `struct`, and where each field lies among its values."""
    codes, at = "<", 0
    places: list[tuple[str, int | slice]] = []
    for field in layout.fields:
        if field.since > codec.version:
            continue
        count = getattr(codec, field.length) if isinstance(field.length, str) else field.length
        codes += f"{'' if count is None else count}{_CODES[field.type]}"
        values = None if field.type == "char" else count
        places.append((field.name, at if values is None else slice(at, at + values)))
        at += 1 if values is None else values
    return struct.Struct(codes), places


def _text(padded: bytes) -> str:
    return padded.rstrip(b"\0").decode(errors="replace")
