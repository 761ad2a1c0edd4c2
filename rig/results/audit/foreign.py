"""Another controller's exported force, held against the plan that it was meant to run."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rig.plan import steps
from rig.plan.extremes import full_range
from rig.plan.programme import Programme
from rig.results.audit.loads import LoadAuditor, load_faults, missed_large_loads
from rig.results.audit.verdict import Verdict
from rig.results.handover import whole_plan
from spectra.counting import turning_points, turning_positions
from spectra.errors import InputError
from spectra.formats import read_history
from spectra.sequence import Floats
from spectra.units import factor, kind_of

_AGREE = 16  # points that must match for the two to be back in step
_REACH = 50_000  # the longest gap or repeat that is looked for
_GIVE_UP = 200  # places out of step
_GATES = (0.003, 0.05)  # of the range: above a load cell's noise, and below any cycle that matters


def audit_data(
    data: Path, programme: Programme, channel: int | str | None, unit: str | None, decimal: str | None
) -> tuple[Verdict, list[str]]:
    """The data may be peaks and valleys or timed samples. Of several actuators, the first is audited."""
    history = read_history(data, channel=channel, decimal=decimal)
    stated, unit = history.unit, unit or history.unit
    if not (unit and (kind := kind_of(unit, "force", "stress"))):
        raise InputError("does not say in which unit its force is: give --unit, such as --unit kN", data)
    if stated and kind_of(stated, kind) and factor(stated, kind) != factor(unit, kind):
        raise InputError(f"its force is in {stated}, not in {unit}: leave --unit out", data)
    measured = history.values * programme.force(steps.Load(value=factor(unit, kind), kind=kind, unit=unit))
    rows, full = whole_plan(programme), float(full_range(programme)[0])
    targets = rows["target"][:, 0].astype(float)
    smallest = float(np.abs(np.diff(turning_points(targets))).min(initial=full))
    gate = min(max(smallest / 2, _GATES[0] * full), _GATES[1] * full)
    notes = [
        *history.notes,
        *[f"cycles under {gate:.3g} kN are not told from noise, and are left out"] * (smallest < gate),
    ]
    # Both start and end at no load, whether or not the file shows it.
    turns, seen = (turning_positions(np.pad(x, 1), gate)[1:-1] - 1 for x in (targets, measured))
    planned, delivered = targets[turns], measured[seen]

    budget, verdict = programme.plan.control.error_budget, Verdict(points=len(planned))
    loads = LoadAuditor(np.array([full]), budget)
    achieved = _align(planned, delivered, max(2 * budget / 100 * full, gate / 2), loads, verdict)
    missed = missed_large_loads(rows[turns], achieved[:, None], np.array([budget / 100 * full]))
    verdict.faults += [f"at reversal {at:,} of the plan, {text}" for at, text in missed[:_GIVE_UP]]
    loads.planned(np.concatenate([[0], planned, [0]])[:, None])
    loads.delivered(np.concatenate([[0], delivered, [0]])[:, None])
    verdict.loads = loads.finish()
    verdict.faults += load_faults(verdict.loads, budget)
    return verdict, notes


def _align(
    planned: Floats, delivered: Floats, tolerance: float, loads: LoadAuditor, verdict: Verdict
) -> Floats:
    """Returns the load delivered for each planned one: NaN where there is none."""
    at, seen, achieved = 0, 0, np.full(len(planned), np.nan)
    for _ in range(_GIVE_UP):
        count = min(len(planned) - at, len(delivered) - seen)
        close = np.abs(planned[at : at + count] - delivered[seen : seen + count]) <= tolerance
        same = count if close.all() else int(close.argmin())
        missing, extra = len(planned) - at - same, len(delivered) - seen - same
        if same < count:
            missing, extra = _back_in_step(planned[at + same :], delivered[seen + same :], tolerance)
            same += not (missing or extra)  # a wrong load in the right place counts as a peak error
        if same:
            achieved[at : at + same] = delivered[seen : seen + same]
            loads.compare(at, planned[at : at + same, None], achieved[at : at + same, None])
        at, seen = at + same, seen + same
        if missing or extra:
            what = (
                f"{missing:,} are missing" if missing else f"{extra:,} were made that the plan does not hold"
            )
            verdict.faults.append(f"at reversal {at:,} of the plan, {what}")
            verdict.missing, verdict.repeated = verdict.missing + missing, verdict.repeated + extra
        at, seen = at + missing, seen + extra
        if at == len(planned) and seen == len(delivered):
            return achieved
    verdict.faults.append(f"from reversal {at:,} on, the data are too unlike the plan to be followed")
    return achieved


def _back_in_step(planned: Floats, delivered: Floats, tolerance: float) -> tuple[int, int]:
    """The shortest skip in one or the other after which they agree; none, if only this one load is wrong."""

    def skip(longer: Floats, other: Floats) -> int:
        # Padding makes the two ends agree with each other, and with nothing else.
        end = np.full(_AGREE, 1e30)
        windows = sliding_window_view(np.concatenate([longer[: _REACH + _AGREE], end]), _AGREE)[:_REACH]
        found = np.flatnonzero(
            (np.abs(windows - np.concatenate([other[:_AGREE], end])[:_AGREE]) <= tolerance).all(axis=1)
        )
        return int(found[0]) if len(found) else _REACH

    if skip(planned[1:], delivered[1:]) == 0:
        return 0, 0
    missing, extra = skip(planned, delivered), skip(delivered, planned)
    if min(missing, extra) == _REACH:
        return 0, 0
    return (missing, 0) if missing <= extra else (0, extra)
