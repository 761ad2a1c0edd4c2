"""Optical readings that are entered later than they were taken, and those that are withdrawn."""

import json
from typing import Any

from rig.engine.entries import Reading
from rig.record.reader import Record
from spectra.errors import InputError


def place_of_reading(record: Record, lengths: list[float], pause: object, cycles: object) -> Reading:
    """A reading at the `pause`th pause, counting from 1, or at a count of `cycles`; by default at the end."""
    summary = record.summary()
    point, at, flight = summary["points"] - 1, summary["cycles"], 0
    if pause is not None:
        pauses = record.steps_begun(lambda step: step.stops_for_readings)
        if cycles is not None or not isinstance(pause, int) or not 1 <= pause <= len(pauses):
            raise InputError(f"give either a pause, of the {len(pauses)} so far, or a count of cycles")
        event = pauses[pause - 1]
        point, at, flight = event["point"], event["cycles"], event["data"]["flight"]
    elif cycles is not None:
        if not isinstance(cycles, int) or not 0 <= cycles <= at:
            raise InputError(f"the test has made {at:,} cycles, so there is no reading at {cycles}")
        point, at = min(2 * cycles, point), cycles
    length = sum(lengths) / len(lengths)
    return Reading(point, at, flight, "optical", length, length, None, None, None, json.dumps(lengths))


def withdrawal_of(record: Record, number: object, reason: str) -> tuple[str, dict[str, Any]]:
    """The message and the data of the event that withdraws the `number`th optical reading, counting from 1."""
    readings = record.query(
        "select id, crack_mm, raw_mm, cycles from cracks where source = 'optical' order by id"
    )
    if not isinstance(number, int) or not 1 <= number <= len(readings):
        raise InputError(f"the record has {len(readings)} optical reading(s), and so no number {number}")
    reading = readings[number - 1]
    if reading["crack_mm"] is None:
        raise InputError(f"optical reading {number} is withdrawn already")
    message = (
        f"optical reading {number}, {reading['raw_mm']:g} mm at cycle "
        f"{reading['cycles']:,}, is withdrawn: {reason}"
    )
    return message, {"id": reading["id"], "reading": number, "reason": reason}
