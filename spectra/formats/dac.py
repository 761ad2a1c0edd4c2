"""nCode DAC: one channel of 32-bit floats after a header of 512 bytes, in either byte order."""

import struct
from pathlib import Path

import numpy as np

from spectra.errors import InputError
from spectra.formats.table import Column, Table, channel, check_cells

_HEADER = 512
_ORDERS = {"<": 3, ">": 12}  # the format code of each byte order
_COUNT, _FORMAT, _EXTREMES = 124, 130, 32
#: 16-bit words, counted from 1 at byte 128. -2 says that a unit is given as text; word 32 is the version.
_WORDS = {4: -2, 11: -2, 32: 2}
_TITLE, _AXIS, _UNIT, _AXIS_UNIT = slice(356, 380), slice(380, 404), slice(432, 448), slice(448, 464)


def read_dac(path: Path) -> Table:
    """The file's one channel, with its unit and interval."""
    with path.open("rb") as file:
        header = file.read(_HEADER).ljust(_HEADER, b"\0")
        orders = [o for o, code in _ORDERS.items() if struct.unpack_from(o + "h", header, _FORMAT)[0] == code]
        if not orders:
            raise InputError(
                "is not an nCode DAC file of 32-bit floats: its format code is neither 3 nor 12", path
            )
        rough, rate = struct.unpack_from(orders[0] + "2f", header)
        # Older files have only the count as a float, which is exact up to 16 million.
        count = struct.unpack_from(orders[0] + "i", header, _COUNT)[0] or rough
        held = max(0, path.stat().st_size - _HEADER) // 4
        if not 0 < count <= held:
            raise InputError(
                f"is cut short or damaged: its header says {count:,.0f} samples, and it holds {held:,}", path
            )
        check_cells(int(count), path)
        values = np.fromfile(file, orders[0] + "f4", int(count))
    title, unit = (header[part].decode("cp1252", "replace").strip("\0 ") for part in (_TITLE, _UNIT))
    return Table(
        path,
        (channel(title, unit, values),),
        interval=1 / rate if 0 < rate < np.inf else None,
        format="nCode DAC",
    )


def write_dac(path: Path, column: Column, interval: float) -> None:
    """A little-endian file, with `interval` s between its samples."""
    values, header = column.values, bytearray(_HEADER)
    # The count, the rate, the start time, the interval, the mean and the standard deviation.
    struct.pack_into("<6f", header, 0, len(values), 1 / interval, 0, interval, values.mean(), values.std())
    struct.pack_into("<2f", header, _EXTREMES, values.max(), values.min())
    struct.pack_into("<i2h", header, _COUNT, len(values), 1, _ORDERS["<"])
    for word, value in _WORDS.items():
        struct.pack_into("<h", header, 126 + 2 * word, value)
    for part, text in (
        (_TITLE, column.name),
        (_AXIS, "Time"),
        (_UNIT, column.unit or ""),
        (_AXIS_UNIT, "seconds"),
    ):
        size = part.stop - part.start
        header[part] = text.encode("cp1252", "replace")[:size].ljust(size)
    with path.open("wb") as file:
        file.write(header)
        file.write(values.astype("<f4").tobytes())
        file.write(bytes(-4 * len(values) % _HEADER))  # the file is whole blocks
