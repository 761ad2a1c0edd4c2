"""What a host and a controller tell each other. Every controller driver speaks in these terms.

Forces are in kN, lengths in mm, strains are fractions, and the controller's clock is in microseconds. A
*channel* is an actuator, and its *level* is in the unit of the signal that it is controlled on.
"""

import math
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from drivers.signals import COD_SLOT, Signal, first_further_slot, force_slot, standard_signals

__all__ = [
    "Cause",
    "ChannelLimits",
    "Feature",
    "Flag",
    "Identity",
    "Limits",
    "Mode",
    "Report",
    "Rows",
    "Status",
    "capture_type",
    "point_type",
    "result_type",
]

#: A structured array of `point_type`, `result_type` or `capture_type`.
Rows = NDArray[np.void]
Levels = tuple[float, ...]
Span = tuple[float, float]
NO_LIMIT: Span = (-math.inf, math.inf)


class Flag:
    """Bits of a point's `flags`."""

    REST = 1  # the load may stop here
    WAIT = 2  # the host means the queue to run dry here: no underrun
    CAPTURE = 4  # sample two signals along the segment that leads here
    TRIGGER = 8  # pulse the trigger output on arrival
    LINEAR = 16  # a straight segment in place of a haversine
    STATIC = 32  # not cycling, so the limits stretch to include zero


class Mode(IntEnum):
    """What the controller is doing."""

    IDLE = 0
    RUNNING = 1
    STOPPING = 2  # on the way to the next rest point
    HELD = 3
    RAMPING = 4


class Cause(IntEnum):
    """Why the controller left RUNNING by itself. All but the watchdog are trips, and latch."""

    NONE = 0
    WATCHDOG = 1
    FORCE = 2
    DISPLACEMENT = 3
    COD = 4
    FRACTURE = 5
    FRAME = 6  # the frame-running input dropped: no pressure, or an emergency stop
    HOST = 7  # the host raised the interlock
    OUTPUT = 8  # the controller could not keep its output going
    SIGNAL = 9  # a further signal passed its limit
    TRACKING = 10  # the controlled signal left the command, as when an extensometer slips

    @property
    def is_trip(self) -> bool:
        return self > Cause.WATCHDOG


class Feature(IntFlag):
    """What a controller can promise."""

    QUEUE = 1  # takes any points at full speed; without it, only constant amplitude is fast
    COUNTER = 2  # its count of points outlives the host
    WATCHDOG = 4
    PEAKS = 8  # reports each point's achieved force
    CAPTURE = 16
    INTERLOCK = 32
    TRIGGER = 64
    LIMITS = 128
    SIMULATED = 256
    ABANDON = 512  # can stop inside a segment
    SEEK = 1024  # can move to a force in any control mode
    CURVE = 2048  # keeps the whole curve of a ramp
    SCALES = 4096  # takes its wiring and scales from the station

    ALL = 255  # of version 1


@dataclass(frozen=True)
class Identity:
    """What a controller is. Without `signals`, it has the standard ones, and all its actuators hold a force."""

    name: str
    serial: str
    channels: int
    queue: int  # points, counting results that the host has not yet acknowledged
    features: Feature
    top_frequency: float  # Hz
    pace: float = 1.0  # controller seconds in one second: 1 on a real machine, inf for "as fast as fed"
    samples: int = 0  # in a captured segment
    payload: int = 1 << 20  # the longest message, either way, in bytes
    version: int = 1  # of these messages
    signals: tuple[Signal, ...] = ()  # by slot: see `drivers.signals`
    controlled: tuple[int, ...] = ()  # for each actuator, the slot of the signal that it holds

    def __post_init__(self) -> None:
        if len(self.signals) < first_further_slot(self.channels) or len(self.controlled) != self.channels:
            names = [f"actuator{i + 1}" for i in range(self.channels)]
            object.__setattr__(self, "signals", standard_signals(names))
            object.__setattr__(self, "controlled", tuple(map(force_slot, range(self.channels))))

    @property
    def further(self) -> int:
        """How many signals follow the fixed slots."""
        return len(self.signals) - first_further_slot(self.channels)

    @cached_property
    def modes(self) -> tuple[str, ...]:
        """Each actuator's control mode."""
        return tuple(self.signals[slot].quantity for slot in self.controlled)


@dataclass(frozen=True)
class ChannelLimits:
    """One actuator's limits, each a low and a high bound. Levels are in kN, mm or strain."""

    target: Span
    command: Span
    force: Span  # measured
    displacement: Span
    #: The range of the test's levels. A search for a force starts with a hundredth of it, and ends within it.
    test_range: float = 0.0
    #: The controlled signal may be this far from the command.
    tracking: float = math.inf


@dataclass(frozen=True)
class Limits:
    """What the controller watches by itself, and how it reads its signals.

    Signals are in kN, mm or strain, and times in s.
    """

    channels: tuple[ChannelLimits, ...]
    cod: Span
    watchdog: float  # s
    ramp: float  # s, for the ramps that the controller makes by itself
    interlocks: frozenset[Cause]  # the limits that raise the interlock; the others park the load
    further: tuple[Span, ...] = ()  # for each further signal
    interlock_slots: frozenset[int] = frozenset()  # signals that raise the interlock, whatever their cause
    delay: float | None = None  # s from a command to its answer in the signals; None if it is not known
    captured: tuple[int, int] = (force_slot(0), COD_SLOT)  # the two signals of a capture

    @property
    def by_slot(self) -> tuple[Span, ...]:
        """The limits of each signal."""
        forces = (channel.force for channel in self.channels)
        return (self.cod, *forces, *(channel.displacement for channel in self.channels), *self.further)


@dataclass(frozen=True)
class Status:
    """The controller at this moment. Levels are in kN, mm or strain. `clock` is in microseconds."""

    boot: int  # differs after every restart
    epoch: int
    test: int  # the test that the counters belong to
    done: int  # every point below this index has been applied
    begun: int  # no point from this index on has been started
    queued: int  # the index that the next block must start at
    free: int
    clock: int
    underruns: int
    ramps: int  # how many have been accepted
    mode: Mode
    cause: Cause
    frame_running: bool
    interlock: bool
    cod: float
    level: Levels  # what the controller is asking for
    force: Levels
    displacement: Levels
    further: Levels = ()
    tripped_slot: int | None = None  # the signal that caused the trip

    @property
    def values(self) -> Levels:
        """Every signal, by slot."""
        return (self.cod, *self.force, *self.displacement, *self.further)


@dataclass(frozen=True)
class Report:
    """The status, and the results of the points from index `first` on, with their captures."""

    status: Status
    first: int
    results: Rows
    captures: Rows
    #: For a controller that cannot count exactly: peaks and valleys that it made since the last report,
    #: beyond those asked for. The native protocol has none.
    surplus: tuple[Levels, ...] = ()


@cache
def point_type(channels: int) -> np.dtype[np.void]:
    """A point to apply: its duration in microseconds, its `Flag`s, and each actuator's target and command.

    Levels are in kN, mm or strain.
    """
    levels = ("<f4", (channels,))
    return np.dtype([("micros", "<u4"), ("flags", "u1"), ("target", *levels), ("command", *levels)])


@cache
def result_type(channels: int, further: int = 0) -> np.dtype[np.void]:
    """The extreme that each signal reached at a point. NaN is no reading. Signals are in kN, mm or strain."""
    levels = ("<f4", (channels,))
    fixed = [("clock", "<i8"), ("cod", "<f4"), ("force", *levels), ("displacement", *levels)]
    return np.dtype([*fixed, ("further", "<f4", (further,))] if further else fixed)


def values_of(results: Rows) -> NDArray[np.float32]:
    """The signals of `results`, points by slots. It is a view: writing to it fills in the results."""
    words = results.dtype.itemsize // 4
    return np.ascontiguousarray(results).view("<f4").reshape(len(results), words)[:, 2:]


@cache
def capture_type(samples: int) -> np.dtype[np.void]:
    """Samples along a segment. `force` and `cod` hold the two signals of `Limits.captured`."""
    return np.dtype([("index", "<i8"), ("force", "<f4", (samples,)), ("cod", "<f4", (samples,))])


def join(first: Rows, second: Rows) -> Rows:
    """Concatenate as bytes, which numpy does many times faster than field by field."""
    if not len(first) or not len(second):
        return first if len(first) else second
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(first.dtype)
