"""Another machine's logged force, held against the plan that it was meant to run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rig.engine.dry_run import ends_only_by_failure
from rig.plan.extremes import full_range
from rig.plan.programme import Programme
from rig.plan.values import Load
from rig.results.audit.foreign_cycles import logged_cycles, match_cycles, peak_positions
from rig.results.audit.foreign_match import Match
from rig.results.audit.foreign_reversals import match_reversals
from rig.results.audit.loads import LoadAuditor, load_faults, missed_large_loads
from rig.results.audit.verdict import Verdict
from rig.results.handover import whole_plan
from spectra.counting import turning_points, turning_positions
from spectra.errors import InputError
from spectra.formats import History, Table, read_table
from spectra.formats.history import history_of
from spectra.sequence import Floats, Integers
from spectra.units import factor, kind_of

_GATES = (0.003, 0.05)  # of the range: above a load cell's noise, and below any cycle that matters
_SPARE = 100  # points of a plan without an end, beyond those of the log
_MOST_NAMED = 200  # large loads that missed


@dataclass
class DataVerdict(Verdict):
    """The counts and errors are those of the actuator that did worst. `actuators` has each one's own, by name."""

    cycles_run: int | None = None  # by the file's counter
    cycles_logged: int | None = None
    actuators: dict[str, dict[str, Any]] = field(default_factory=dict)


def audit_data(
    data: Path,
    programme: Programme,
    channels: Sequence[str] = (),
    unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[DataVerdict, list[str]]:
    """The verdict, and notes for the user. The data may be peaks and valleys or timed samples.

    `channels` are the columns of force, in the order of the plan's actuators or each as "actuator=column".
    """
    table = read_table(data, decimal=decimal, sheet=sheet)
    names, found, notes = list(programme.channel_names), dict[str, DataVerdict](), list[str]()
    columns = _columns(table, names, channels)
    histories = {name: history_of(table, column, is_log=True) for name, column in columns.items()}
    enough = len(names) * max(map(_most_reversals, histories.values()))
    rows = whole_plan(programme, enough if ends_only_by_failure(programme) else None)
    for name, history in histories.items():
        notes += [note for note in history.notes if "logged cycles" not in note]  # the verdict says that
        force = history.values * _kilonewtons(history, unit, programme, data)
        found[name] = _audit_actuator(
            replace(history, values=force), programme, rows, names.index(name), notes
        )
    if len(names) == 1:
        return found[names[0]], notes
    worst = max(
        found.values(), key=lambda each: (len(each.faults), each.loads and each.loads.max_error_percent)
    )
    gaps = [f"{name}: {gap}" for name, each in found.items() for gap in each.gaps]
    gaps += [f"{name} was not audited: give --channel {name}=COLUMN" for name in names if name not in found]
    faults = [f"{name}: {fault}" for name, each in found.items() for fault in each.faults]
    actuators = {name: each.as_json() for name, each in found.items()}
    return replace(worst, faults=faults, gaps=gaps, actuators=actuators), list(dict.fromkeys(notes))


def _columns(table: Table, names: list[str], channels: Sequence[str]) -> dict[str, str | None]:
    """Each actuator's column. By default it has the actuator's name; else the first takes the file's one force."""
    if not channels:
        return {name: name for name in names if len(names) > 1 and table.find(name)} or {names[0]: None}
    columns: dict[str, str | None] = {}
    for place, channel in enumerate(channels):
        name, is_named, column = channel.partition("=")
        if not is_named or table.find(channel):
            name, column = names[place] if place < len(names) else "", channel
        if name not in names or name in columns:
            raise InputError(
                f"--channel {channel}: give one column for each of the actuators {', '.join(names)}"
            )
        columns[name] = column
    return columns


def _kilonewtons(history: History, unit: str | None, programme: Programme, data: Path) -> float:
    """The force that a value of 1 means."""
    stated, unit = history.unit, unit or history.unit
    if not (unit and (kind := kind_of(unit, "force", "stress"))):
        raise InputError("does not say in which unit its force is: give --unit, such as --unit kN", data)
    if stated and kind_of(stated, kind) and factor(stated, kind) != factor(unit, kind):
        raise InputError(f"its force is in {stated}, not in {unit}: leave --unit out", data)
    return programme.force(Load(value=factor(unit, kind), kind=kind, unit=unit))


def _may_break(programme: Programme) -> bool:
    return any(stage.until.failure or stage.until.load_drop for stage in programme.stages)


def _most_reversals(history: History) -> int:
    """More than the log can stand for. A counter may start again in each step."""
    counted = (
        0.0 if history.cycles is None else np.diff(np.nan_to_num(history.cycles), prepend=0).clip(0).sum()
    )
    return len(turning_points(history.values)) + 2 * int(counted) + _SPARE


def _reversals(values: Floats, gate: float) -> Integers:
    """A test starts and ends at no load, whether or not the file shows it."""
    return turning_positions(np.pad(values, 1), gate)[1:-1] - 1


def _audit_actuator(
    history: History, programme: Programme, rows: Any, actuator: int, notes: list[str]
) -> DataVerdict:
    """`history` is in kN."""
    full, budget = float(full_range(programme)[actuator]), programme.plan.control.error_budget
    targets, allowed = rows["target"][:, actuator].astype(float), budget / 100 * full
    smallest = float(np.abs(np.diff(turning_points(targets))).min(initial=full))
    gate = min(max(smallest / 2, _GATES[0] * full), _GATES[1] * full)
    seen = _reversals(history.values, gate)
    by_counter = _by_counter(history, seen, rows["target"], actuator, allowed, _may_break(programme))
    if by_counter:
        turns, match = by_counter
    else:
        turns = _reversals(targets, gate)
        match = _in_windows(targets[turns], history, seen, allowed) or match_reversals(
            targets[turns], history.values[seen], max(2 * allowed, gate / 2), _may_break(programme)
        )
        if smallest < gate:
            match.gaps.append(f"cycles under {gate:.3g} kN are not told from noise, and are left out")
    _allow_for_sampling(match, seen, allowed)

    large = rows[turns[: len(match.planned)]]
    large["target"][:, 0] = large["target"][:, actuator]
    missed = missed_large_loads(large, match.achieved[:, None], np.array([allowed]))
    loads = LoadAuditor(np.array([full]), budget)
    if len(match.planned):
        loads.compare(0, match.planned[:, None], match.achieved[:, None])
    loads.planned(np.pad(match.planned, 1)[:, None])
    loads.delivered(np.pad(match.delivered, 1)[:, None])
    audit = loads.finish()
    faults = match.faults + [f"at reversal {at:,} of the plan, {text}" for at, text in missed[:_MOST_NAMED]]
    faults += [*load_faults(audit, budget), *filter(None, [loads.damage_fault()])]
    # The budget is a share of the range with zero included, as in a record. A lab states its errors as
    # shares of the cycles' own range.
    span = float(np.ptp(match.planned)) if len(match.planned) > 1 else full
    if not np.isclose(span, full):
        notes.append(
            f"peak errors are in per cent of {span:.4g} kN; the budget and the faults, of {full:.4g} kN"
        )
        errors = ("max_error_percent", "mean_error_percent", "max_over_percent")
        audit = replace(audit, **{name: getattr(audit, name) * full / span for name in errors})
    verdict = DataVerdict(faults=faults, gaps=match.gaps, points=len(match.planned), loads=audit)
    verdict.missing, verdict.repeated = match.missing, match.extra
    verdict.cycles_run, verdict.cycles_logged = match.cycles_run, match.cycles_logged
    return verdict


def _by_counter(
    history: History, seen: Integers, targets: Any, actuator: int, allowed: float, may_break: bool
) -> tuple[Integers, Match] | None:
    """The plan's rows that are reversals, and their match. None if no counter follows this actuator's cycles."""
    if history.cycles is None or not np.isfinite(history.cycles).all():
        return None
    own = targets[:, actuator].astype(float)
    turns = _reversals(own, 0.0)
    busiest = max(len(_reversals(column.astype(float), 0.0)) for column in targets.T)
    sign = 1.0 if own.max() >= -own.min() else -1.0  # in compression, the peaks are the lowest forces
    log = logged_cycles(sign * history.values, seen, history.cycles, history.steps)
    if log is None or not len(turns) or len(turns) < busiest - 2:
        return None
    if peak_positions(sign * own[turns])[-1] == len(turns) - 1 and turns[-1] < len(own) - 1:
        turns = np.append(
            turns, turns[-1] + 1 + np.argmax(own[turns[-1] + 1 :] != own[turns[-1]])
        )  # the last valley
    match = match_cycles(sign * own[turns], log, allowed, may_break)
    match.planned, match.achieved, match.delivered = (
        sign * x for x in (match.planned, match.achieved, match.delivered)
    )
    return turns, match


def _in_windows(planned: Floats, history: History, seen: Integers, allowed: float) -> Match | None:
    """The match of a log whose time jumps by enough to hold the reversals that it lacks. Else None.

    The machine may have stood still there, or have gone on. So nothing tells where in the plan the log is.
    """
    lacking = len(planned) - len(seen)
    if history.times is None or len(seen) < 3 or lacking < 2:
        return None
    steps, half_cycle = np.diff(history.times), float(np.percentile(np.diff(history.times[seen]), 25))
    unlogged = float(steps[(steps > 2 * half_cycle) & (steps > 5 * np.median(steps))].sum())
    if not unlogged >= 0.5 * lacking * half_cycle > 0:
        return None
    match = Match(planned, np.full(len(planned), np.nan), planned)
    match.gaps.append(f"the log has no cycle counter, and its time jumps by {unlogged:.4g} s in all")
    if (
        history.values.max() > planned.max(initial=0) + allowed
        or history.values.min() < planned.min(initial=0) - allowed
    ):
        match.faults.append("a load went beyond all the plan's loads")
    return match


def _allow_for_sampling(match: Match, seen: Integers, allowed: float) -> None:
    """Timed samples miss the top of a sine by up to half a sample. A shortfall that this explains proves nothing."""
    samples = float(np.median(np.diff(seen))) if len(seen) > 1 else 0.0  # from one reversal to the next
    if samples < 2:
        return
    swing = np.diff(match.planned, prepend=0)
    short = (match.planned - match.achieved) * np.sign(swing)
    doubtful = (short > allowed) & (short <= allowed + np.abs(swing) * (1 - np.cos(np.pi / 2 / samples)) / 2)
    if doubtful.any():
        count = np.count_nonzero(doubtful)
        match.gaps.append(
            f"{2 * samples:g} samples a cycle are too few to measure {count:,} peaks within the budget"
        )
        match.achieved[doubtful] = np.nan
        if not (match.missing or match.extra):
            match.delivered = np.where(np.isnan(match.achieved), match.planned, match.achieved)
