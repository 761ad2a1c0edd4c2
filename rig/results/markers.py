"""Where each marker band should lie on the fracture surface."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rig.record.reader import Record


def markers(record: Record) -> Iterator[list[Any]]:
    """The heading, then a row for each band. `from_notch_mm` is where it starts, as a microscope sees it."""
    yield ["marker", "name", "cycles", "flight", "start_mm", "end_mm", "from_notch_mm"]
    programme = record.programme
    bands = record.steps_begun(lambda step: step.marks_surface)
    sql = "select cycles, crack_mm from cracks where source = ? and crack_mm is not null order by cycles"
    rows = record.query(sql, programme.plan.crack_source) or [{"cycles": 0, "crack_mm": np.nan}]
    cycles, lengths = ([row[key] for row in rows] for key in ("cycles", "crack_mm"))
    notch = programme.plan.specimen.notch or programme.plan.specimen.crack or np.nan
    for number, event in enumerate(bands, 1):
        stage = programme.stages[event["data"]["stage"]]
        count = stage.until.cycles or (stage.until.time or np.inf) * stage.frequency
        start, end = np.interp([event["cycles"], event["cycles"] + count], cycles, lengths)
        places = [start, max(min(end, stage.until.crack or np.inf), start), start - notch]
        known = [round(float(place), 3) if np.isfinite(place) else None for place in places]
        yield [number, stage.name, event["cycles"], event["data"]["flight"] or None, *known]
