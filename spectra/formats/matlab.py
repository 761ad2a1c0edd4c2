"""MATLAB files: through scipy, and from version 7.3 on, which is HDF5, through `h5py`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectra.formats.headings import split_heading
from spectra.formats.table import (
    Table,
    channel,
    check_cells,
    library_errors,
    missing_extra,
    table_of_channels,
)

_RATES = ("fs", "rate", "samplerate", "samplingrate", "samplingfrequency")  # in Hz; dt is in s
_NUMERIC = (b"double", b"single", b"int", b"uint")


def read_matlab(path: Path) -> Table:
    """Each vector as a channel, and each matrix as several, also inside structs. Samples run the long way."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    with library_errors(path, "a MATLAB file"):
        arrays = dict(_hdf5_arrays(path) if is_hdf5 else _arrays(path))
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.dtype.kind in "iuf"}
    interval, notes = None, list[str]()
    for name, array in arrays.items():
        word = name.rpartition(".")[2].lower().replace("_", "")
        if array.ndim == 0 and word in (*_RATES, "dt") and 0 < array < np.inf:
            interval = float(array) if word == "dt" else 1 / float(array)
            notes = [f"{name} is taken to give the time between samples: {interval:g} s"]
    channels = []
    for heading, array in arrays.items():
        name, unit = split_heading(heading)
        if array.ndim == 1 and array.size:
            channels.append(channel(name, unit, array, interval))
        elif array.ndim == 2 and array.size:
            series = array.T if len(array) >= array.shape[1] else array
            channels += [channel(f"{name} {n}", unit, each, interval) for n, each in enumerate(series, 1)]
    return table_of_channels(path, channels, "MATLAB", tuple(notes))


def _arrays(path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        check_cells(sum(math.prod(shape) for _, shape, _ in whosmat(file)), path)
        variables = loadmat(file, simplify_cells=True)
    todo = [(name, value) for name, value in variables.items() if not name.startswith("__")]
    for name, value in todo:
        if isinstance(value, dict):
            todo += [(f"{name}.{key}", inner) for key, inner in value.items()]
        elif isinstance(value, np.ndarray | np.number | float | int):
            yield name, np.asarray(value)


def _hdf5_arrays(path: Path) -> Iterator[tuple[str, Any]]:
    try:
        import h5py
    except ImportError:
        raise missing_extra(path, "a MATLAB file of version 7.3", "matlab") from None
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        stored = {name: file[name] for name in names if not name.startswith("#")}
        numeric = {
            name: data
            for name, data in stored.items()
            if bytes(data.attrs.get("MATLAB_class", b"")).startswith(_NUMERIC)
            and not {"MATLAB_empty", "MATLAB_sparse"} & set(data.attrs)
        }
        check_cells(sum(data.size for data in numeric.values()), path)
        for name, data in numeric.items():
            yield name.replace("/", "."), data[()].T  # MATLAB stores columns first
