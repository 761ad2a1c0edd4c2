"""Points packed for keeping: integer differences, split into planes of bytes, and deflated."""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from drivers.messages import Rows
from rig.plan.points import Mark
from rig.record.layout import Layout
from spectra.sequence import Integers

_COUNTERS = ("offset", "flight", "stage", "label", "micros")
#: In place of achieved minus target, where the reading was no number.
_NO_READING = 1 << 40
#: A signal that no actuator is controlled on is kept to this many digits of its usual range.
_DIGITS = 4


def _differences(values: np.ndarray, lag: int = 1) -> Integers:
    out = values.astype(np.int64)
    out[lag:] = out[lag:] - out[:-lag]
    return out


def _sums_of_two(differences: Integers) -> Integers:
    differences[0::2], differences[1::2] = np.cumsum(differences[0::2]), np.cumsum(differences[1::2])
    return differences


def _other_slots(layout: Layout) -> list[int]:
    return [
        slot for slot, signal in enumerate(layout.signals) if signal.wired and slot not in layout.controlled
    ]


def _signal_series(values: np.ndarray) -> tuple[Integers, Integers]:
    """The values as counts of a step; and the step's power of ten, made odd where there is no reading."""
    read = np.isfinite(values)
    known = values[read].astype(float)
    usual = np.median(np.abs(np.diff(known[:512]))) if len(known) > 1 else 0.0
    # Never finer than single precision, and never so coarse that a signal at rest loses its value.
    largest = np.abs(known).max(initial=1e-20)
    power = math.floor(math.log10(max(usual / 10**_DIGITS, largest * 1e-7, 1e-27)))
    counts = np.zeros(len(values), np.int64)
    counts[read] = np.rint(known / 10.0**power)
    return _differences(counts, 2), _differences(2 * power + ~read)


def encode(rows: Rows, layout: Layout) -> bytes:
    series = [_differences(rows[name]) for name in _COUNTERS]
    series += [_differences(rows["clock"]) - rows["micros"], rows["marks"].astype(np.int64)]
    for channel, resolution in enumerate(layout.resolution):
        target, command, achieved = (
            np.rint(rows[name][:, channel].astype(float) / resolution)
            for name in ("target", "command", "achieved")
        )
        error = achieved - target
        if (lost := ~(np.abs(error) < _NO_READING)).any():
            error[lost] = np.where(rows["marks"][lost] & Mark.UNCERTAIN, 0, _NO_READING)
        # Two points back is the last peak for a peak, and the last valley for a valley.
        series += [
            _differences(target.astype(np.int64), 2),
            *(x.astype(np.int64) for x in (command - target, error)),
        ]
    series.append(
        _differences(rows["micros"].astype(np.int64) - rows["planned"])
    )  # format 1 ends before this
    for slot in _other_slots(layout):
        series += _signal_series(rows["values"][:, slot])
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    parts = []
    for values in series:
        later = values[1:] if values[1:].any() else values[:0]  # most series do not change
        unsigned = ((later << 1) ^ (later >> 63)).astype("<i8", copy=False).view("<u8")
        width = (int(unsigned.max(initial=0)).bit_length() + 7) // 8
        planes = unsigned.view(np.uint8).reshape(-1, 8).T[:width]
        parts.append(packer.compress(int(values[0]).to_bytes(8, "little", signed=True) + bytes([width])))
        parts += [packer.compress(plane.tobytes()) + packer.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join([*parts, packer.flush()])


def _read_series(raw: bytes, count: int) -> Iterator[Integers]:
    at = 0
    while at < len(raw):
        values, width = np.zeros(count, "<i8"), raw[at + 8]
        if width:
            planes = np.frombuffer(raw, np.uint8, width * (count - 1), at + 9).reshape(width, count - 1)
            values[1:].view(np.uint8).reshape(-1, 8).T[:width] = planes
            values = (values >> 1) ^ -(values & 1)
        values[0] = int.from_bytes(raw[at : at + 8], "little", signed=True)
        at += 9 + width * (count - 1)
        yield values


def decode(data: bytes, count: int, layout: Layout) -> Rows:
    """Raises a `ValueError`, an `IndexError` or a `zlib.error` for damaged data."""
    series = list(_read_series(zlib.decompress(data), count))[::-1]
    rows = np.zeros(count, layout.row)
    for name in _COUNTERS:
        rows[name] = np.cumsum(series.pop())
    rows["clock"] = np.cumsum(series.pop() + rows["micros"])
    rows["marks"] = series.pop()
    for channel, resolution in enumerate(layout.resolution):
        target, extra, error = _sums_of_two(series.pop()), series.pop(), series.pop()
        known = (error != _NO_READING) & (rows["marks"] & Mark.UNCERTAIN == 0)
        rows["target"][:, channel] = target * resolution
        rows["command"][:, channel] = (target + extra) * resolution
        rows["achieved"][:, channel] = np.where(known, (target + error) * resolution, np.nan)
    layout.filled_in(rows)
    if series:
        rows["planned"] = rows["micros"] - np.cumsum(series.pop())
        for slot in _other_slots(layout):
            counts, steps = _sums_of_two(series.pop()), np.cumsum(series.pop())
            rows["values"][:, slot] = np.where(steps & 1, np.nan, counts * 10.0 ** int(steps[0] >> 1))
    return rows
