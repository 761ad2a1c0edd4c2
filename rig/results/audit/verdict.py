"""The whole audit of a record."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drivers.messages import Rows
from rig.plan.extremes import full_range
from rig.plan.points import Mark, count_marked
from rig.plan.programme import Programme
from rig.record.delivered import achieved_or_target, in_order, level_of
from rig.record.file import DamagedError
from rig.record.reader import Record
from rig.results.audit.evidence import missing_evidence
from rig.results.audit.integrity import check_integrity
from rig.results.audit.loads import LoadAudit, LoadAuditor, load_faults, missed_large_loads
from rig.results.audit.moves import MoveAuditor
from rig.results.audit.order import OrderAuditor
from spectra.sequence import Floats

#: E647 wants each stop of more than ten minutes noted.
LONG_STOP_SECONDS = 600
_MOST_NAMED = 20  # large loads that missed, and moves that went too far
_SURPLUS = 0.01  # of the planned cycles
#: A specimen that broke could not carry its last points: at least the first number, and at most the second.
_BREAKING_POINTS = 2, 64
#: Unloading, the specimen check and the way back do about this many cycles of the whole range.
#: A short test would fail for one stop, so this much is allowed for each of the first few.
_CYCLES_OF_A_STOP, _STOPS_ALLOWED = 1.5, 10


@dataclass
class Interruption:
    """From leaving `running` until running again. `seconds` is None if the test did not go on."""

    time: str
    point: int
    cycles: int
    cause: str
    seconds: float | None = None
    uncertain: int = 0  # points
    largest_kN: float | None = None  # among them
    decision: str | None = None


@dataclass
class Verdict:
    """What the audit of a record found. Peak errors are in per cent of the test's range."""

    faults: list[str] = field(default_factory=list)
    points: int = 0
    missing: int = 0
    repeated: int = 0
    uncertain: int = 0
    loads: LoadAudit | None = None
    interruptions: list[Interruption] = field(default_factory=list)
    sealed: bool = False
    hash: str = ""
    simulated: bool = False
    gaps: list[str] = field(default_factory=list)  # the evidence that is missing

    @property
    def verdict(self) -> str:
        """`failed` with any fault, else `unproved` with any gap, else `proved`."""
        if self.faults:
            return "failed"
        return "unproved" if self.gaps else "proved"

    @property
    def ok(self) -> bool:
        return not self.faults

    def as_json(self) -> dict[str, Any]:
        data = asdict(self)
        loads = data.pop("loads") or {"max_error_percent": None}
        return {"ok": self.ok, "verdict": self.verdict, **loads, **data}


def verify(path: Path) -> Verdict:
    """Check that the record at `path` is unaltered, and that the specimen got the planned loads."""
    verdict = Verdict()
    try:
        verdict.faults, verdict.sealed, verdict.hash = check_integrity(path)
        _audit(Record(path), verdict)
    except DamagedError as error:
        verdict.faults.append(f"the file {error.cause}")
    except (LookupError, TypeError, ValueError):
        if verdict.ok:  # only a record that is known to be altered may make no sense
            raise
    return verdict


class _Period:
    """The loads under one version of the plan. A point is judged by the budget that held when it was applied."""

    def __init__(self, programme: Programme, level: Floats) -> None:
        self._modes, self._budget, full = (
            programme.modes,
            programme.plan.control.error_budget,
            full_range(programme),
        )
        self.loads, self._allowed = LoadAuditor(full, self._budget), self._budget / 100 * full
        self._missed: list[str] = []
        self.add_move(level, planned=True)

    def add_points(self, first: int, rows: Rows) -> None:
        targets, achieved = rows["target"].astype(float), rows["achieved"].astype(float)
        self.loads.compare(first, targets, achieved)
        self.loads.planned(targets)
        self.loads.delivered(achieved_or_target(rows))
        missed = missed_large_loads(rows, achieved, self._allowed, self._modes)[
            : _MOST_NAMED - len(self._missed)
        ]
        self._missed += [f"at point {first + at:,}, {text}" for at, text in missed]

    def add_move(self, level: Floats, planned: bool) -> None:
        self.loads.delivered(level[None])
        if planned:
            self.loads.planned(level[None])

    def finish(self, stops: int) -> tuple[LoadAudit, list[str]]:
        audit = self.loads.finish()
        damage = self.loads.damage_fault(_CYCLES_OF_A_STOP * min(stops, _STOPS_ALLOWED))
        return audit, [*load_faults(audit, self._budget), *self._missed, *filter(None, [damage])]


def _audit(record: Record, verdict: Verdict) -> None:
    summary, programme, plans = record.summary(), record.programme, record.programmes()
    verdict.simulated, verdict.interruptions = summary["simulated"], interruptions(record)
    order = OrderAuditor(programme, record.layout.resolution)
    moves = MoveAuditor(
        programme, min(plan.plan.control.error_budget for _, plan in plans) / 100 * full_range(programme)
    )
    # An amended test's figures are those of the whole, and its faults those of each period.
    whole, periods = _Period(programme, programme.zero), list[_Period]()
    starts = dict(plans) if len(plans) > 1 else {}
    breaking = _end_of_life(record) if summary.get("outcome") == "failed" else summary["points"]
    level, unmeasured, moved_at = programme.zero, 0, set[int]()
    for piece in in_order(record):
        if isinstance(piece, dict):
            level = np.array(level_of(piece))
            moves.add_move(piece)
            # The load has to come off at the end.
            planned = piece["why"] == "measuring cycle" or piece["point"] >= summary["points"]
            if piece["point"] and not planned:
                moved_at.add(piece["point"])
            for period in (whole, *periods[-1:]):
                period.add_move(level, planned)
            continue
        first, rows = piece
        order.check(first, rows)
        moves.add_points(rows)
        verdict.uncertain += count_marked(rows, Mark.UNCERTAIN)
        unmeasured += int(np.isnan(rows["achieved"][: max(breaking - first, 0)]).any(axis=1).sum())
        if summary.get("outcome") == "failed" and first + len(rows) > breaking:
            rows = rows.copy()
            rows["achieved"][max(breaking - first, 0) :] = np.nan
        cuts = sorted(
            {first, *(start for start in starts if first < start < first + len(rows)), first + len(rows)}
        )
        for start, end in pairwise(cuts):
            if start in starts:
                periods.append(_Period(starts[start], level))
            for period in (whole, *periods[-1:]):
                period.add_points(start, rows[start - first : end - first])
            level = rows["target"][end - first - 1].astype(float)
    moves.finish()
    unmeasured = max(unmeasured - verdict.uncertain, 0)
    done = summary["points"] if verdict.sealed else max(summary["points"], order.points)
    order.finish(done, summary["state"] == "finished" and summary["outcome"] != "failed")
    verdict.points, verdict.missing, verdict.repeated = order.points, order.missing, order.repeated
    verdict.uncertain += sum(stop.uncertain for stop in verdict.interruptions if stop.decision == "apply")
    if doubt := summary.get("uncertain"):  # still waiting for a resume
        verdict.uncertain += doubt["end"] - doubt["first"]
        for stop in verdict.interruptions[-1:]:
            stop.uncertain, stop.largest_kN = stop.uncertain + doubt["end"] - doubt["first"], doubt["largest"]
            stop.decision = "unsettled"
    elif summary["state"] == "interrupted":
        verdict.uncertain += summary.get("queued", 0)
    stops = min(len(verdict.interruptions), len(moved_at))  # a hold that moves nothing adds no damage
    verdict.loads, faults = whole.finish(stops)
    if periods:
        faults = [fault for period in periods for fault in period.finish(stops)[1]]
    counts = {"are missing": order.missing, "are repeated": order.repeated, "are not the plan's": order.wrong}
    verdict.faults += [f"{count:,} points {what}" for what, count in counts.items() if count]
    if (surplus := summary.get("surplus_cycles", 0)) > _SURPLUS * summary["cycles"]:
        verdict.faults.append(
            f"the controller ran {surplus:,g} cycles beyond the {summary['cycles']:,} that were planned"
        )
    verdict.faults += faults + moves.faults[:_MOST_NAMED]
    verdict.gaps += missing_evidence(record, verdict.points, unmeasured, verdict.uncertain)
    # A load that fell far short cannot be told from a reading that was wrong.
    if verdict.loads.max_error_percent > max(plan.plan.limits.peak_error for _, plan in plans):
        verdict.gaps.append(
            f"point {verdict.loads.max_error_point:,} was measured {verdict.loads.max_error_percent:.1f} % "
            "of the range away from its target, which is beyond limits.peak_error"
        )


def _end_of_life(record: Record) -> int:
    """The first point after the specimen had failed. From there on, the loads are not judged."""
    programme, points, (fewest, most) = record.programme, record.summary()["points"], _BREAKING_POINTS
    ends = [points - fewest]
    ends += [e["point"] for e in record.events("step", "load drop")[-1:] if e["kind"] == "load drop"]
    allowed = programme.plan.limits.peak_error / 100 * full_range(programme)
    for first, _, rows in record.points(max(points - most, 0)):
        short = (np.abs(rows["target"]) - np.abs(rows["achieved"]) > allowed).any(axis=1)
        ends += [at for at in (first + np.flatnonzero(short)).tolist() if at >= points - most]
    return int(min(ends))


def interruptions(record: Record) -> list[Interruption]:
    found: list[Interruption] = []
    running = False
    for event in record.events("state", "interruption", "uncertain"):
        data, time = event["data"], event["time"]
        if event["kind"] == "uncertain" and found:
            stop = found[-1]
            stop.uncertain, stop.decision = stop.uncertain + data["end"] - data["first"], data["decision"]
            stop.largest_kN = max(data["largest"], stop.largest_kN or 0.0, key=abs)
        elif data.get("state") == "running":
            if found and found[-1].seconds is None:
                found[-1].seconds = (
                    datetime.fromisoformat(time) - datetime.fromisoformat(found[-1].time)
                ).total_seconds()
            running = True
        elif (running or not found) and data.get("state") not in ("armed", "finished"):
            found.append(
                Interruption(data.get("since") or time, event["point"], event["cycles"], event["message"])
            )
            running = False
    return found
