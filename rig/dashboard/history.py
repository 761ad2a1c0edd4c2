"""What the dashboard takes from the record. Each read is short, and takes as long in any length of test."""

import json
import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rig.dashboard.trend import Trend, read_trend
from rig.plan.programme import Programme
from rig.record.reader import Record
from spectra.errors import InputError
from spectra.fracture.compliance import opening_load
from spectra.fracture.readings import Readings
from spectra.fracture.reduction import Rates, growth_rates, thinned
from spectra.sequence import Floats

_READINGS = 1500
_OTHER_READINGS = 100
_EVENTS = 500
_TREND_SECONDS = 2.0


class Cracks(NamedTuple):
    own: Readings  # from the source that steers the test
    optical: Floats  # rows of cycles and length
    rates: Rates | None


class Loop(NamedTuple):
    force: Floats
    cod: Floats  # without a crack, the strain or the displacement
    opening: float


@dataclass(frozen=True)
class History:
    """A part that has not changed stays the same object, so that it is not drawn again."""

    #: Opened since its plan was last changed.
    record: Record | None = None
    programme: Programme | None = None
    #: For each spectrum with named blocks, by stage: the rows at which they begin, and the row after the last.
    blocks: dict[int, Floats] = field(default_factory=dict)
    model: Floats | None = None  # rows of cycles and length
    events: list[dict[str, Any]] = field(default_factory=list)
    cracks: Cracks | None = None
    loop: Loop | None = None
    trend: Trend | None = None
    trend_due: float = 0.0  # on the monotonic clock
    last_ids: dict[str, int] = field(default_factory=dict)


def read_on(record: Record, known: History, points: int = 0) -> History:
    """`points` is how many the test has made."""
    history, now = _with_tables(record, known), time.monotonic()
    if (
        history.record
        and now >= history.trend_due
        and points != (history.trend.points if history.trend else 0)
    ):
        trend = read_trend(history.record, history.trend, points)
        return replace(history, trend=trend, trend_due=now + _TREND_SECONDS)
    return history


def _with_tables(record: Record, known: History) -> History:
    tables = ("facts", "events", "cracks", "loops")
    (ids,) = record.query("select " + ", ".join(f"(select max(id) from {t}) as {t}" for t in tables))
    changed = {table for table in tables if ids[table] != known.last_ids.get(table)}
    if not changed:
        return known
    history = replace(known, last_ids=ids)
    programme = history.programme
    if "facts" in changed or programme is None:
        record = Record(record.path)
        programme, curve = record.programme, (record.fact("model") or {}).get("curve")
        model = np.array(curve, float) if curve else None
        history = replace(history, record=record, programme=programme, blocks=_blocks(programme), model=model)
    if "events" in changed:
        found = record.query(f"select * from events where kind != 'flush' order by id desc limit {_EVENTS}")
        history = replace(history, events=[e | {"data": json.loads(e["data"])} for e in reversed(found)])
    if "cracks" in changed:
        history = replace(history, cracks=_cracks(record, programme, ids["cracks"]))
    if "loops" in changed and (loop := record.loop()):
        history = replace(history, loop=Loop(*loop, opening_load(*loop) if programme.geometry else np.nan))
    return history


def _blocks(programme: Programme) -> dict[int, Floats]:
    return {
        stage.id: np.r_[0, np.flatnonzero(np.diff(stage.wave.labels)) + 1, len(stage.wave.labels)]
        for stage in programme.stages
        if stage.wave and stage.wave.labels is not None
    }


def _cracks(record: Record, programme: Programme, last: int) -> Cracks:
    ids = set(np.linspace(1, last, _READINGS).astype(int).tolist())
    # An operator's reading is one among thousands, and an even sample would miss it.
    ids |= set(range(max(last - _OTHER_READINGS, 0), last + 1))
    found = record.query(
        "select source, cycles, crack_mm, peak_kN, valley_kN from cracks "
        f"where id in ({','.join(map(str, ids))}) and crack_mm is not null order by cycles, id"
    )

    def of(source: str) -> Floats:
        latest = {row["cycles"]: list(row.values())[1:] for row in found if row["source"] == source}
        return np.array(list(latest.values()), float).reshape(-1, 4)

    rows = of(programme.plan.crack_source)
    own = Readings(*rows.T)
    return Cracks(
        own, of("optical")[:, :2], _rates(own.take(np.isfinite(rows[:, 2] + rows[:, 3])), programme)
    )


def _rates(readings: Readings, programme: Programme) -> Rates | None:
    if programme.geometry is None or programme.material is None:
        return None
    try:
        with np.errstate(all="ignore"):
            strength = programme.material.yield_strength
            return growth_rates(thinned(readings), programme.geometry, strength, tolerance=np.inf)
    except InputError:  # too little growth so far
        return None
