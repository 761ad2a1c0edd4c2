"""Universal files: the time histories in data sets 58 and 58b, through `pyuff`."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from spectra.errors import InputError
from spectra.formats.headings import unit_of
from spectra.formats.table import Column, Table, channel, even_step, library_errors, table_of_channels

#: A data set opens with -1 and its number, each in six places. A line of text follows.
MARK = re.compile(rb"    -1 *\r?\n(?:    58b|(?:    58|   151) *\r?\n *[A-Za-z])")
_FUNCTION, _TIME_RESPONSE, _TIME = 58, 1, 17  # the codes of a data set, a function's type, and an axis


def read_uff(path: Path) -> Table:
    """Each time history as a channel. Spectra, geometry and modes are passed over."""
    from pyuff import UFF

    content = path.read_bytes().rstrip()
    if not content.endswith(b"    -1"):
        raise InputError("is a universal file (UFF) that was cut short: its last data set has no end", path)
    with library_errors(path, "a universal file (UFF)"), TemporaryDirectory() as folder:
        # pyuff passes over a last data set whose closing line has no line end.
        (copy := Path(folder) / "whole.uff").write_bytes(content + b"\n")
        file = UFF(str(copy))
        functions = [file.read_sets(n) for n, kind in enumerate(file.get_set_types()) if kind == _FUNCTION]
        histories = [
            _column(each)
            for each in functions
            if each["func_type"] == _TIME_RESPONSE or each["abscissa_spec_data_type"] == _TIME
        ]
    if not histories:
        raise InputError("is a universal file (UFF) with no whole time history (data set 58) in it", path)
    return table_of_channels(path, histories, "UFF")


def _column(function: dict[str, Any]) -> Column:
    names = (function[key].strip() for key in ("id1", "ordinate_axis_lab"))
    name, values = next((name for name in names if name not in ("", "NONE")), ""), function["data"]
    if len(values) != function["num_pts"] or values.dtype.kind == "c":
        raise ValueError(f"{name!r} does not hold the {function['num_pts']:,} real values that it announces")
    step = function["abscissa_inc"] if function["abscissa_spacing"] else even_step(function["x"])
    seconds = 1e-3 if function["abscissa_axis_units_lab"].strip() == "ms" else 1.0
    unit = unit_of(function["ordinate_axis_units_lab"].strip())
    return channel(name, unit, values, step * seconds if step and step > 0 else None)
