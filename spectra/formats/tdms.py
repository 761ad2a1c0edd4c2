"""NI TDMS, through `npTDMS`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spectra.formats.table import Column, Table, channel, check_cells, library_errors, table_of_channels


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """npTDMS only logs what it could not do, and reads on. This collects those messages."""
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(record.getMessage())
        return False

    loggers = [logging.getLogger(f"nptdms.{name}") for name in ("reader", "tdms_segment", "scaling")]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield found
    finally:
        for logger in loggers:
            logger.removeFilter(keep)


def read_tdms(path: Path) -> Table:
    """The numeric channels. A file whose writer was stopped is read as far as it goes, with a note."""
    from nptdms import TdmsFile

    with (
        library_errors(path, "TDMS"),
        _warnings() as warned,
        path.open("rb") as raw,
        TdmsFile.open(raw) as file,
    ):
        notes = _about_the_end(file.file_status, warned)
        found = [each for group in file.groups() for each in group.channels() if len(each)]
        check_cells(sum(map(len, found)), path)
        columns = [(each.group_name, column) for each in found if (column := _column(each, warned))]
    if len({column.name for _, column in columns}) < len(columns):
        columns = [(g, replace(c, name=f"{g}/{c.name}", heading=f"{g}/{c.name}")) for g, c in columns]
    return table_of_channels(path, [column for _, column in columns], "TDMS", notes)


def _about_the_end(status: Any, warned: list[str]) -> tuple[str, ...]:
    if not warned:
        return ()
    if not warned[0].startswith("Last segment"):
        raise ValueError(warned[0].partition(". Will")[0])
    lengths = (status.channel_statuses or {}).values()
    if lengths and all(each.read_length == each.expected_length for each in lengths):
        return ("the last segment was not closed, and is read to the end of the file",)
    return ("the file was cut short, and is read as far as its values are whole",)


def _column(stored: Any, warned: list[str]) -> Column | None:
    warned.clear()
    if np.dtype(stored.dtype).kind not in "iuf":
        return None
    unit, interval = stored.properties.get("unit_string", ""), stored.properties.get("wf_increment", 0)
    column = channel(stored.name, str(unit), stored[:], float(interval) or None)
    if warned:
        fault = f"holds raw values, as its scale was not applied ({warned[0]}): export it scaled"
        return replace(column, values=np.full(len(stored), np.nan), fault=fault)
    return column


def write_tdms(path: Path, columns: list[Column], interval: float | None) -> None:
    """One group of channels, `interval` s between their samples."""
    from nptdms import ChannelObject, TdmsWriter

    timing = {"wf_increment": interval, "wf_start_offset": 0.0} if interval else {}
    with TdmsWriter(str(path)) as file:
        file.write_segment(
            [
                ChannelObject("Loads", c.name, c.values, {"unit_string": c.unit or "", **timing})
                for c in columns
            ]
        )
