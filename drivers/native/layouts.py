"""The one table of the native protocol's messages.

The Python codec reads it. `tools/protocol.py` makes the C header, the manual's tables and the test vectors
from it. Version 2 only adds fields to the end of a layout, and requests to the end of the list.
"""

from enum import IntEnum
from typing import NamedTuple

VERSION = 2
#: Bits of a frame's `kind`. A request with `EXTENDED`, and its reply, have the layouts of version 2.
EXTENDED, REPLY = 0x40, 0x80
#: In a field that names a slot or an input: none.
NO_SLOT = 255
#: The codes of a signal's quantity.
QUANTITIES = ("none", "force", "displacement", "strain", "other")


class Kind(IntEnum):
    HELLO = 1
    POLL = 2
    CONFIGURE = 3
    START = 4
    BLOCK = 5
    HOLD = 6
    FLUSH = 7
    RAMP = 8
    INTERLOCK = 9
    RESET = 10
    RELEASE = 11
    SETUP = 12
    ABANDON = 13
    CURVE = 14


#: The requests that version 1 does not have.
NEW_KINDS = (Kind.SETUP, Kind.ABANDON, Kind.CURVE)


class Answer(IntEnum):
    """The first byte of each reply."""

    OK = 0
    MALFORMED = 1
    STALE = 2  # another boot or an older epoch
    WRONG_MODE = 3
    WRONG_INDEX = 4
    FULL = 5
    BEYOND_LIMITS = 6
    TRIPPED = 7


class Field(NamedTuple):
    """`length` is a number, or one of the sizes "channels", "further" and "samples". None is a single value."""

    name: str
    type: str  # u8, u16, u32, u64, i64, f32 or char
    meaning: str
    length: int | str | None = None
    since: int = 1


class Layout:
    def __init__(self, name: str, *fields: Field) -> None:
        self.name, self.fields = name, fields


IDENTITY = Layout(
    "identity",
    Field("version", "u8", "1, or 2 in the reply to an extended request"),
    Field("channels", "u8", "actuators"),
    Field("features", "u16", "the sum of its feature bits"),
    Field("queue", "u32", "points that it can hold, counting results not yet acknowledged"),
    Field("payload", "u32", "the longest payload either way, in bytes"),
    Field("samples", "u16", "in a capture: 32 to 64"),
    Field("top_frequency", "f32", "Hz"),
    Field("pace", "f32", "1 on a real machine"),
    Field("name", "char", "UTF-8, padded with zeros", 32),
    Field("serial", "char", "a resume refuses another name or serial", 32),
    Field("further", "u8", "signals after the fixed slots", since=2),
)
ACTUATOR = Layout(
    "actuator",
    Field(
        "controlled",
        "u8",
        "the slot of the signal that it holds; that signal's quantity is its mode",
        since=2,
    ),
)
SIGNAL = Layout(
    "signal",
    Field("name", "char", "ASCII, padded with zeros", 40, 2),
    Field("quantity", "u8", "0 not wired, 1 force, 2 displacement, 3 strain, 4 other", since=2),
)
STATUS = Layout(
    "status",
    Field("boot", "u64", "differs after every restart"),
    Field("epoch", "u32", "raised by each flush, trip, watchdog park and abandoned segment"),
    Field("test", "u64", "from the last START"),
    Field("done", "i64", "every point below this index is applied"),
    Field("begun", "i64", "no point from this index on was started"),
    Field("queued", "i64", "the next block starts at this index"),
    Field("free", "u32", "room in the queue"),
    Field("clock", "i64", "microseconds"),
    Field("underruns", "u32", "how often the queue ran dry"),
    Field("ramps", "u32", "how many RAMPs were accepted"),
    Field("mode", "u8", "see the modes"),
    Field("cause", "u8", "see the causes"),
    Field("lines", "u8", "1 the frame is running, 2 the interlock is raised"),
    Field("cod", "f32", "measured now; NaN without a gauge"),
    Field("level", "f32", "the last target or ramp reached", "channels"),
    Field("force", "f32", "measured now", "channels"),
    Field("displacement", "f32", "measured now", "channels"),
    Field("further", "f32", "measured now", "further", 2),
    Field("tripped_slot", "u8", "the signal that caused the trip, or 255", since=2),
)
ORDER = Layout(
    "order",
    Field("boot", "u64", "as in the status"),
    Field("epoch", "u32", "as in the status"),
)
POLL = Layout(
    "poll",
    Field("acknowledged", "i64", "results below this index may be forgotten"),
    Field("first", "i64", "give the results from this index on; -1 asks for the last ramp's capture"),
)
REPORT = Layout(
    "report",
    Field("first", "i64", "the index of the first result"),
    Field("results", "u32", "how many results follow"),
    Field("captures", "u16", "how many captures follow the results"),
)
RESULT = Layout(
    "result",
    Field("clock", "i64", "when the command arrived at the point"),
    Field("cod", "f32", "the extreme that the signal reached; NaN is no reading"),
    Field("force", "f32", "likewise", "channels"),
    Field("displacement", "f32", "likewise", "channels"),
    Field("further", "f32", "likewise", "further", 2),
)
CAPTURE = Layout(
    "capture",
    Field("index", "i64", "of the point"),
    Field("force", "f32", "the first captured signal, at even times along the segment", "samples"),
    Field("cod", "f32", "the second captured signal", "samples"),
)
LIMITS = Layout(
    "limits",
    Field("watchdog", "f32", "s; above 0 and at most 60"),
    Field("ramp", "f32", "s, for a park; above 0 and at most 600"),
    Field("cod", "f32", "low and high; infinity is no limit", 2),
    Field("interlocks", "u16", "bit n: cause n raises the interlock"),
    Field("interlock_slots", "u64", "bit n: the signal in slot n raises the interlock", since=2),
    Field(
        "delay", "f32", "s from a command to its answer in the signals, 0 to 0.1; -1 is not known", since=2
    ),
    Field("captured", "u8", "the slots of the two captured signals; in version 1 they are 1 and 0", 2, 2),
)
CHANNEL_LIMITS = Layout(
    "channel_limits",
    Field("target", "f32", "low and high", 2),
    Field("command", "f32", "low and high", 2),
    Field("force", "f32", "low and high, as measured", 2),
    Field("displacement", "f32", "low and high, as measured", 2),
    Field("test_range", "f32", "the range of the test's levels, which sizes a search for a force", since=2),
    Field("tracking", "f32", "how far the controlled signal may be from the command", since=2),
)
SIGNAL_LIMITS = Layout("signal_limits", Field("span", "f32", "low and high", 2, 2))
START = Layout(
    "start",
    Field("test", "u64", "the test's own number"),
    Field("index", "i64", "of its next point"),
)
BLOCK = Layout(
    "block",
    Field("first", "i64", "the index of its first point"),
    Field("park", "f32", "the force to park at, in every control mode", "channels"),
)
POINT = Layout(
    "point",
    Field("micros", "u32", "the duration of the segment that leads here"),
    Field("flags", "u8", "the sum of its flags"),
    Field("target", "f32", "what the specimen is to get", "channels"),
    Field("command", "f32", "what the output goes to", "channels"),
)
RAMP = Layout(
    "ramp",
    Field("number", "u32", "the status's `ramps` + 1"),
    Field("seconds", "f32", "above 0 and at most 600"),
    Field("capture", "u8", "1: keep its capture and its curve"),
    Field("level", "f32", "where to go", "channels"),
    Field("park", "f32", "the force to park at", "channels"),
    Field("seek", "u8", "1: `level` is a force, whatever the control mode", since=2),
)
SETUP = Layout(
    "setup",
    Field("channels", "u8", "actuators", since=2),
    Field("further", "u8", "signals after the fixed slots", since=2),
)
OUTPUT = Layout(
    "output",
    Field("number", "u8", "of the analogue output, from 0", since=2),
    Field("per_volt", "f32", "the level that 1 V commands", since=2),
)
INPUT = Layout(
    "input",
    Field("number", "u8", "of the analogue input, from 0; 255 if the slot is not wired", since=2),
    Field("per_volt", "f32", "the value is per_volt * volts - zero", since=2),
    Field("zero", "f32", "in the signal's unit", since=2),
)
CURVE = Layout("curve", Field("first", "u32", "give the samples from this one on", since=2))
CURVE_PAGE = Layout(
    "curve_page",
    Field("total", "u32", "samples in the whole curve", since=2),
    Field("count", "u16", "samples that follow: as many as fit", since=2),
)
SAMPLE = Layout("sample", Field("values", "f32", "the two captured signals", 2, 2))

LAYOUTS = tuple(thing for thing in list(globals().values()) if isinstance(thing, Layout))
