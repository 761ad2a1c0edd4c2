"""Points packed for keeping: integer differences, split into planes of bytes, and deflated."""

import zlib

import numpy as np

from drivers.native.messages import Rows
from rig.plan.points import Mark, row_type
from spectra.sequence import Integers

_COUNTERS = ("offset", "flight", "stage", "label", "micros")
#: In place of achieved minus target, where the reading was no number.
_NO_READING = 1 << 40


def _differences(values: np.ndarray, lag: int = 1) -> Integers:
    out = values.astype(np.int64)
    out[lag:] -= values[:-lag]
    return out


def encode(rows: Rows, resolution: float) -> bytes:
    series = [_differences(rows[name]) for name in _COUNTERS]
    series += [_differences(rows["clock"]) - rows["micros"], rows["marks"].astype(np.int64)]
    for channel in range(rows["target"].shape[1]):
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
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    parts = []
    for values in series:
        unsigned = ((values[1:] << 1) ^ (values[1:] >> 63)).astype("<u8")
        width = (int(unsigned.max(initial=0)).bit_length() + 7) // 8
        planes = unsigned.view(np.uint8).reshape(-1, 8).T[:width]
        parts.append(packer.compress(int(values[0]).to_bytes(8, "little", signed=True) + bytes([width])))
        parts += [packer.compress(plane.tobytes()) + packer.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join([*parts, packer.flush()])


def decode(data: bytes, count: int, channels: int, resolution: float) -> Rows:
    raw, at = zlib.decompress(data), 0

    def next_series() -> Integers:
        nonlocal at
        first, width = int.from_bytes(raw[at : at + 8], "little", signed=True), raw[at + 8]
        planes = np.zeros((count - 1, 8), np.uint8)
        planes.T[:width] = np.frombuffer(raw, np.uint8, width * (count - 1), at + 9).reshape(width, count - 1)
        at += 9 + width * (count - 1)
        unsigned = planes.view("<i8")[:, 0]
        return np.concatenate([[first], (unsigned >> 1) ^ -(unsigned & 1)])

    rows = np.zeros(count, row_type(channels))
    for name in _COUNTERS:
        rows[name] = np.cumsum(next_series())
    rows["clock"] = np.cumsum(next_series() + rows["micros"])
    rows["marks"] = next_series()
    for channel in range(channels):
        target, extra, error = next_series(), next_series(), next_series()
        target[0::2], target[1::2] = np.cumsum(target[0::2]), np.cumsum(target[1::2])
        known = (error != _NO_READING) & (rows["marks"] & Mark.UNCERTAIN == 0)
        rows["target"][:, channel] = target * resolution
        rows["command"][:, channel] = (target + extra) * resolution
        rows["achieved"][:, channel] = np.where(known, (target + error) * resolution, np.nan)
    return rows
