"""Optical readings that are entered later than they were taken, such as from a camera's pictures."""

import json

from rig.engine.entries import Reading
from rig.record.reader import Record
from spectra.errors import InputError


def place_of_reading(record: Record, lengths: list[float], pause: object, cycles: object) -> Reading:
    """A reading at the `pause`th pause, counting from 1, or at a count of `cycles`; by default at the end."""
    summary = record.summary()
    point, at, flight = summary["points"] - 1, summary["cycles"], 0
    if pause is not None:
        pauses = [event for event in record.events("step") if event["data"]["type"] == "pause"]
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
