"""Seeded lives of a controller: a host that is mostly sensible, a cable that damages bytes, and an actuator.

The Python device lives each one first. Its steps become a script for scripted.c, and its outputs the answers.
"""

import math
import random
import struct
from collections import Counter

import numpy as np

from drivers.messages import (
    NO_LIMIT,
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
    values_of,
)
from drivers.native import layouts
from drivers.native.codec import Codec, Frame, FrameReader
from drivers.native.device import Device
from drivers.native.layouts import EXTENDED, Answer, Kind
from drivers.signals import Actuator, Signal, controlled_slots, in_slots, signal_name, standard_signals

FEATURES = Feature.ALL | Feature.ABANDON | Feature.SEEK | Feature.CURVE | Feature.SCALES
IDENTITY = Identity(
    "core", "1", 1, 1024, FEATURES, 50.0, 1.0, 48, 1024, 2, standard_signals(["only"]), controlled=(1,)
)
KEPT_CAPTURES = 128  # the C core drops any beyond these, and the Python device has no bound
ODD_NUMBERS = (math.nan, math.inf, -math.inf, 0.0, -1.0, 1e30, 1e-40)


def step(name, data=b""):
    return struct.pack("<16sH", name.encode(), len(data)) + data


def floats(values):
    return np.array(values, "<f4").tobytes()


class Story:
    def __init__(self, seed, length=600):
        self.random, self.steps, self.answers, self.seen = random.Random(seed), [], [], Counter()
        #: Each request as it was meant: its kind, whether it has an order, and the rest.
        self.requests = []
        self.device, self.reader = Device(IDENTITY, seed, sockets=(4, 8)), FrameReader()
        self.taken, self.ramp, self.last, self.setup = [], None, b"", self._station()
        self._note("Boot", struct.pack("<Q", seed))
        self._floods = seed % 10 == 9  # the host sends all that it can, and the actuator is slow
        for _ in range(length):
            (self._host if self._chance(0.9 if self._floods else 0.45) else self._actuator)()

    def _note(self, name, data=b"", answer=b""):
        self.steps.append(step(name, data))
        self.answers.append(answer.hex())
        device = self.device
        self.seen.update([device.mode.name, f"cause {device.cause.name}"])

    def _chance(self, chance):
        return self.random.random() < chance

    def _number(self, low, high, odd=0.004):
        value = self.random.choice(ODD_NUMBERS) if self._chance(odd) else self.random.uniform(low, high)
        return float(np.float32(value))

    def _levels(self, most=4.0):
        return tuple(self._number(-most, most) for _ in range(self.device.identity.channels))

    # The host

    def _station(self):
        choice, count = self.random.choice, self.random.choice([1, 1, 2, 3, 4])
        modes = [choice(["force", "force", "displacement", "strain"]) for _ in range(count)]
        names, outputs = "abcd"[:count], self.random.sample(range(4), count)
        actuators = [
            Actuator(name, mode, str(output), choice([1.0, -2.0, 0.35]))
            for name, mode, output in zip(names, modes, outputs, strict=True)
        ]
        wired = {"cod": "displacement"} if self._chance(0.7) else {}
        for i, mode in enumerate(modes):
            for quantity in ("force", mode, choice(["force", "displacement", "displacement"])):
                wired[signal_name(names, i, quantity)] = quantity
        wired |= {f"gauge{i}": "other" for i in range(choice([0, 0, 1, 4]))}
        signals = [Signal(name, q, "", str(self.random.randrange(8)), 1.0) for name, q in wired.items()]
        slots = in_slots(actuators, signals)
        return Codec(2).pack_setup(actuators, slots, controlled_slots(actuators, slots))

    def _limits(self):
        def span(most):
            return (
                NO_LIMIT
                if self._chance(0.1)
                else (self._number(-most - 1, -most), self._number(most, most + 1))
            )

        identity, choice = self.device.identity, self.random.choice
        channels = tuple(
            ChannelLimits(span(4), span(4.5), span(9), span(9), self._number(1, 8), choice([math.inf, 3.0]))
            for _ in range(identity.channels)
        )
        slots = range(len(identity.signals) + self._chance(0.05))
        return Limits(
            channels,
            span(9),
            self._number(0.5, 3),
            self._number(0.1, 2),
            frozenset(cause for cause in Cause if self._chance(0.2)),
            tuple(span(9) for _ in range(identity.further)),
            frozenset(slot for slot in slots if self._chance(0.2)),
            choice([None, self._number(0, 0.105)]),
            (choice(slots), choice(slots)),
        )

    def _points(self, codec):
        most = (IDENTITY.payload - 40) // codec.size(layouts.POINT)
        count = most if self._floods else self.random.choice([0, 1, 2, 5, 8, most])
        points = np.zeros(count, point_type(codec.channels))
        for point in points:
            point["micros"] = 0 if self._chance(0.002) else self.random.randrange(1, 50_000)
            point["flags"] = self.random.getrandbits(6)
            point["target"] = point["command"] = [self._number(-3.5, 3.5, 0.0005) for _ in point["target"]]
            point["command"] *= 1.4 if self._chance(0.01) else 1.0
        return points.tobytes()

    def _sensible_kind(self):
        device, choice = self.device, self.random.choice
        if device.scales is None:
            return Kind.SETUP
        if device.protection is None:
            return Kind.CONFIGURE
        if device.mode == Mode.IDLE:
            wanted = [Kind.RESET, Kind.RAMP] if device.cause.is_trip else [Kind.START, Kind.START, Kind.RAMP]
            return choice([*wanted, Kind.POLL])
        if device.mode == Mode.RUNNING:
            return choice([Kind.BLOCK, Kind.POLL])
        return choice(
            [Kind.POLL, Kind.FLUSH, Kind.START] if device.mode == Mode.HELD else [Kind.POLL, Kind.CURVE]
        )

    def _payload(self, kind, codec):
        status, choice = self.device.status(), self.random.choice

        def near(index):
            odd = choice([index - 1, index + 1, index - 7, -1, 0, 2**63 - 1, -(2**63), 2**62])
            return odd if self._chance(0.15) else index

        match kind:
            case Kind.POLL:
                first = near(status.done - self.random.randrange(30))
                return codec.pack(
                    layouts.POLL, acknowledged=near(status.done - choice([0, 3, 99])), first=first
                )
            case Kind.CONFIGURE:
                return codec.pack_limits(self._limits())
            case Kind.START:
                return codec.pack(
                    layouts.START, test=status.test + self._chance(0.2), index=near(status.done)
                )
            case Kind.BLOCK:
                return codec.pack(
                    layouts.BLOCK, first=near(status.queued), park=self._levels(1)
                ) + self._points(codec)
            case Kind.RAMP:
                return codec.pack(
                    layouts.RAMP,
                    number=status.ramps + choice([1, 1, 1, 1, 0, 2]),
                    seconds=self._number(0.1, 2),
                    capture=self._chance(0.5),
                    level=self._levels(choice([0, 3, 5])),
                    park=self._levels(1),
                    seek=self._chance(0.4),
                )
            case Kind.SETUP:
                if self._chance(0.3):
                    self.setup = self._station()
                tared = self.setup[:-4] + floats([self._number(0, 1)])
                return tared if self._chance(0.3) else self.setup
            case Kind.CURVE:
                return codec.pack(layouts.CURVE, first=choice([0, 100, 500, 2**32 - 1]))
        return b""

    def _spoil(self, data):
        at = self.random.randrange(len(data) + 1)
        byte = self.random.choice([b"\xc0", b"\xdb", b"\0", b"\xff", self.random.randbytes(1)])
        return self.random.choice(
            [data[:at], data[:at] + byte + data[at:], data[:at] + byte + data[at + 1 :]]
        )

    def _host(self):
        device, version = self.device, 1 if self._chance(0.08) else 2
        kind = (
            self._sensible_kind()
            if self._chance(0.98 if self._floods else 0.8)
            else self.random.choice([*Kind, 0, 15, 0x82])
        )
        codec = Codec.of(device.identity, version)
        payload = self._payload(kind, codec)
        has_order = kind not in (Kind.HELLO, Kind.POLL, Kind.INTERLOCK, Kind.CURVE)
        kind |= EXTENDED if version > 1 else 0
        self.requests.append((kind, has_order, payload))
        if has_order:
            epoch = device.epoch + self._chance(0.02)
            payload = codec.pack(layouts.ORDER, boot=device.boot, epoch=epoch) + payload
        if self._chance(0.1):  # before the CRC is made, so that the device has to judge it
            payload = self._spoil(payload)
        data = Frame(kind, self.random.getrandbits(32), payload).encode()
        if self._chance(0.05):
            data = self._spoil(data)
        if self._chance(0.05):
            data = self.last
        self.last, replies = data, b""
        for frame in self.reader.feed(data):
            if reply := device.handle(frame, device.clock / 1e6):
                replies += reply.encode()
                self.seen.update([Answer(reply.payload[0]).name, (frame.kind & ~EXTENDED, reply.payload[0])])
        self._note("Receive", struct.pack("<Q", device.clock) + data, replies)

    # The actuator

    def _signals(self, levels):
        """A specimen of 2 kN for each mm or unit of strain, and now and then a wild or missing reading."""
        identity = self.device.identity
        values = [self._number(-1, 1, 0) for _ in identity.signals]
        for i, (slot, level) in enumerate(zip(identity.controlled, levels, strict=True)):
            force = level if identity.modes[i] == "force" else 2 * level
            values[1 + i], values[1 + identity.channels + i] = force, force / 20
            values[slot] = level
            if self._chance(0.01):  # it breaks
                values[1 + i], values[1 + identity.channels + i] = 0.0, 5.0
        if self._chance(0.03):
            values[self.random.randrange(len(values))] = self.random.choice([math.nan, 12.0, -12.0])
        return tuple(float(np.float32(value + self.random.gauss(0, 0.002))) for value in values)

    def _capture(self, index):
        rows = np.zeros(1, capture_type(IDENTITY.samples))
        rows["index"], rows["force"], rows["cod"] = index, self._number(0, 1, 0), np.arange(IDENTITY.samples)
        return rows

    def _observe(self, levels):
        values, running = self._signals(levels), not self._chance(0.01)
        command = levels if self._chance(0.5) else None
        self.device.observe_signals(values, running, command)
        self._note("Observe", floats(values) + bytes([running, bool(command)]) + floats(levels))

    def _complete(self):
        device, point = self.device, self.taken.pop(0)
        results = np.zeros(1, result_type(device.identity.channels, device.identity.further))
        values = self._signals(point["target"].tolist())
        results["clock"], values_of(results)[0] = device.clock, values
        captures = point["flags"] & Flag.CAPTURE and len(device._captures) < KEPT_CAPTURES
        capture = self._capture(device.done)[: 1 if captures else 0]
        device.complete(results, capture)
        self._note("Complete", floats(values) + bytes([len(capture)]) + capture.tobytes())

    def _end_ramp(self):
        ramp, self.ramp = self.ramp, None
        self._observe(ramp.level)
        if ramp.capture:
            capture, curve = self._capture(0), np.arange(self.random.choice([2, 300, 1024])).reshape(-1, 2)
            self.device.end_ramp(ramp, capture, curve)
            self._note("EndRamp", b"\1" + capture.tobytes() + floats(curve))
        else:
            self.device.end_ramp(ramp)
            self._note("EndRamp", b"\0")

    def _actuator(self):
        device = self.device
        if self._chance(0.1):
            device.clock += 4_000_000 if self._chance(0.1) else self.random.randrange(100_000)
            device.tick(device.clock / 1e6)
            self._note("Tick", struct.pack("<q", device.clock))
        elif self._chance(0.15):
            self._observe(device.level)
        elif device.abandoning and self._chance(0.5):
            level, self.ramp = tuple(self._number(-3, 3, 0) for _ in device.level), None
            device.abandon_at(level)
            self._note("AbandonAt", floats(level))
        elif device.mode == Mode.RAMPING and (ramp := device.take_ramp()):
            self.ramp = ramp
            self._note("TakeRamp", answer=floats([*ramp.level, ramp.seconds]) + bytes([ramp.capture]))
        elif self.ramp and len(self.ramp.level) == len(device.level):
            self._end_ramp()
        elif self.taken and len(device._moving) and self._chance(0.6):
            self._complete()
        else:
            if not len(device._moving):
                self.taken = []
            points = device.take(most=1)
            self.taken += list(points)
            self._note("Take", answer=points.tobytes())
            if not len(points) and device.mode == Mode.RUNNING:
                device.ran_dry()
                self._note("RanDry")
