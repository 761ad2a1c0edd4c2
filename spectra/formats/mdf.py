"""ASAM MDF, versions 3 and 4, through `asammdf`."""

from pathlib import Path

import numpy as np

from spectra.formats.table import (
    Table,
    channel,
    check_cells,
    even_step,
    library_errors,
    missing_extra,
    table_of_channels,
)


def read_mdf(path: Path) -> Table:
    """Each numeric channel in its physical unit, on its own time base. A sample marked invalid is NaN."""
    try:
        from asammdf import MDF
    except ImportError:
        raise missing_extra(path, "an MDF file", "mdf") from None
    channels, cells = [], 0
    with library_errors(path, "an MDF file"), MDF(path) as file:
        for signal in file.iter_channels():
            if signal.samples.ndim == 1 and signal.samples.dtype.kind in "iuf" and len(signal):
                check_cells(cells := cells + len(signal), path)
                values = signal.samples.astype(float)
                if signal.invalidation_bits is not None:
                    values[np.asarray(signal.invalidation_bits)] = np.nan
                channels.append(channel(signal.name, signal.unit, values, even_step(signal.timestamps)))
    return table_of_channels(path, channels, "MDF")
