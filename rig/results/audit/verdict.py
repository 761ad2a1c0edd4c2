"""The whole audit of a record."""

from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from rig.plan.extremes import full_range
from rig.plan.points import Mark, count_marked
from rig.record.delivered import delivered
from rig.record.file import DamagedError
from rig.record.reader import Record
from rig.results.audit.integrity import check_integrity
from rig.results.audit.loads import LoadAudit, LoadAuditor, load_faults, missed_large_loads
from rig.results.audit.order import OrderAuditor

#: E647 wants each stop of more than ten minutes noted.
LONG_STOP_SECONDS = 600
_MOST_NAMED = 20  # large loads that missed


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


def _audit(record: Record, verdict: Verdict) -> None:
    summary, programme = record.summary(), record.programme
    verdict.simulated, verdict.interruptions = summary["simulated"], interruptions(record)
    budget, full = programme.plan.control.error_budget, full_range(programme)
    order, loads = OrderAuditor(programme, record.fact("resolution")), LoadAuditor(full, budget)
    missed: list[tuple[int, str]] = []
    loads.planned(programme.zero[None])
    loads.delivered(programme.zero[None])
    for first, _, rows in record.points():
        order.check(first, rows)
        verdict.uncertain += count_marked(rows, Mark.UNCERTAIN)
        targets, achieved = rows["target"].astype(float), rows["achieved"].astype(float)
        loads.compare(first, targets, achieved)
        loads.planned(targets)
        missed += [(first + at, text) for at, text in missed_large_loads(rows, achieved, budget / 100 * full)]
        del missed[_MOST_NAMED:]
    if summary["state"] == "finished":
        loads.planned(programme.zero[None])
    for forces in delivered(record):
        loads.delivered(forces)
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
    verdict.loads = loads.finish()
    counts = {"are missing": order.missing, "are repeated": order.repeated, "are not the plan's": order.wrong}
    verdict.faults += [f"{count:,} points {what}" for what, count in counts.items() if count]
    verdict.faults += load_faults(verdict.loads, budget)
    verdict.faults += [f"at point {point:,}, {text}" for point, text in missed]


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
