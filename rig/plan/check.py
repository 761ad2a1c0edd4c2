"""All that can be refused in a plan, or doubted, before any station is known."""

import math
from collections.abc import Iterator

import numpy as np

from rig.plan.extremes import Reach, reaches
from rig.plan.joins import join_doubts
from rig.plan.model import ChannelLimits
from rig.plan.programme import Programme, Stage
from rig.plan.step import Fault
from rig.plan.values import LONGEST_SEGMENT, level_text
from spectra.sequence import Floats

UNREAD = "COD gives the crack's length only in cycles, and not in ramps and dwells"
_ROUNDING = 1e-9
_FINEST = 1e-4  # of the limits' span: some tens of steps of the record's resolution
MAX_POINTS = 10**10  # three years at 50 Hz


def check_plan(programme: Programme) -> list[str]:
    """Raise the first fault as an `InputError`, or return the doubts."""
    for key, cause in _faults(programme):
        raise programme.source.error(key, cause)
    return list(_doubts(programme))


def beyond(programme: Programme, reach: Reach, low: Floats, high: Floats, what: str) -> Iterator[Fault]:
    """A fault if a step goes below `low` or above `high`."""
    slack = _ROUNDING * (high - low)
    for name, loads, bounds, over in (
        ("peak", reach.highest, high, reach.highest > high + slack),
        ("valley", reach.lowest, low, reach.lowest < low - slack),
    ):
        for i in np.flatnonzero(over).tolist():
            keys = [key for key in (name, *reach.stage.step.loads) if key in reach.stage.step.loads]
            cause = (
                f"a load of {programme.text(loads[i], i, 6)} is beyond {what}, "
                f"{level_text(bounds[i], programme.modes[i], 6)}"
            )
            yield (*reach.stage.key, *keys[:1]), cause


def _faults(programme: Programme) -> Iterator[Fault]:
    plan = programme.plan
    if plan.channel and any(getattr(plan.limits, key) for key in ChannelLimits.model_fields):
        yield ("limits",), "with [[channel]] tables, each actuator's own limits belong in its table"
    if len({signal.name for signal in plan.signal}) < len(plan.signal):
        yield ("signal",), "two signals have the same name"
    if "strain" in programme.modes and (programme.channels > 1 or programme.geometry):
        yield ("control",), "strain control is for one actuator, on a specimen without a crack"
    if len(set(programme.channel_names)) < programme.channels:
        yield ("channel",), "two channels have the same name"
    if plan.crack_source == "potential" and plan.measure.probe_spacing is None:
        yield ("measure",), "'probe_spacing' is missing: potential drop needs it"
    if plan.limits.crack and not plan.limits.crack > (plan.specimen.crack or math.inf):
        yield ("limits", "crack"), "needs a specimen whose crack is shorter than this"
    if plan.limits.crack and plan.crack_source == "none":
        yield ("limits", "crack"), "needs the crack's length, and this plan measures none"
    if plan.limits.crack and plan.crack_source == "cod" and not any(s.wave for s in programme.stages):
        yield ("limits", "crack"), f"{UNREAD}: add a cycle step"
    for stage in programme.stages:
        yield from _step_faults(programme, stage)
    total, reached = 0, 0.0
    for stage in programme.top:
        if stage.until.crack and stage.until.crack <= reached:
            yield (*stage.key, "until"), f"an earlier step has already grown the crack to {reached:g} mm"
        reached = max(reached, stage.until.crack or 0) if stage.until.given == ["crack"] else reached
        if (total := total + _fixed_points(stage)) > MAX_POINTS:
            yield stage.key, f"this makes {total:.3g} points, and the limit for a test is {MAX_POINTS:,}"
    park = programme.fixed_park
    for i, (key, limits) in enumerate(programme.channel_limits()):
        least = 0 if plan.specimen.bar_to_compression and not i else min(programme.low[i], 0)
        if limits.park and programme.modes[i] != "force":
            yield (
                (*key, "park"),
                f"in {programme.modes[i]} control the load is parked at zero force: leave this out",
            )
        if limits.park and not least <= park[i] <= max(programme.high[i], 0):
            yield (*key, "park"), f"{park[i]:g} kN is outside the force limits, or compresses the specimen"
    for reach in reaches(programme, unsized=True):
        yield from _load_faults(programme, reach)


def _fixed_points(stage: Stage) -> int:
    """The points of a step that counts alone can end. Any other end may come at once."""
    until, step = stage.until, stage.step
    if set(until.given) - {"cycles", "passes", "flights"}:
        return 0
    counts = [2 * (until.cycles or 0), stage.end or 0]
    if step.is_group:
        counts.append(sum(max(_fixed_points(child), 1) for child in stage.children) * (step.rounds or 0))
    return min(filter(None, counts), default=0)


def _load_faults(programme: Programme, reach: Reach) -> Iterator[Fault]:
    stage, step, specimen = reach.stage, reach.stage.step, programme.plan.specimen
    if specimen.bar_to_compression and reach.lowest[0] < -_ROUNDING:
        keys = [key for key in ("valley", "scale", "to", "load", "ratio") if getattr(step, key, None)]
        goes = f"to {programme.text(reach.lowest[0], 0, 6)}" if reach.sized else "below zero"
        yield (*stage.key, *keys[:1]), f"the load goes {goes}, and {specimen.bar_to_compression}"
    low, high, what = programme.low, programme.high, f"the plan's {programme.modes[0]} limit"
    if stage.wave is None:
        yield from beyond(programme, reach, np.minimum(low, 0), np.maximum(high, 0), what)
        return
    if np.fmin(reach.lowest[0], programme.fixed_park[0]) <= 0 and specimen.bar_to_zero:
        yield stage.key, f"its valley or its parking load is zero, and {specimen.bar_to_zero}"
    ranges = reach.largest_range
    if not ranges.any() or step.scaling(stage, reach.visit, reach.visit.crack)[1][0] < 0:
        if "scale" in step.loads:
            yield (*stage.key, "scale"), "must not be zero"
        yield (*stage.key, "peak"), "must be above the valley"
    if not reach.sized:
        return
    if not step.is_overload and (ranges < _FINEST * (high - low)).all():
        widest = int((ranges / (high - low)).argmax())
        yield (
            stage.key,
            f"its range of {programme.text(ranges[widest], widest, 3)} is too small compared with the limits",
        )
    yield from beyond(programme, reach, low, high, what)
    if stage.rate is not None and (ranges > LONGEST_SEGMENT * stage.rate).any():
        cause = f"at this rate one rise would take over {LONGEST_SEGMENT:,.0f} s: write it as ramps"
        yield (*stage.key, "rate"), cause
    if (programme.fixed_park > np.maximum(reach.highest, 0) + _ROUNDING).any():
        yield stage.key, "its peaks are below 'park', so parking the load would be an overload"


def _step_faults(programme: Programme, stage: Stage) -> Iterator[Fault]:
    step, until, key = stage.step, stage.until, stage.key
    if (step.every is None) == (key[-2] == "insert"):
        yield key, "an inserted step needs 'every', and no other step takes it"
    for end in until.given:
        if end not in step.ENDS:
            yield (*key, "until"), f"a {step.type} step ends at {', '.join(sorted(step.ENDS))}; not {end}"
    if needs_crack(stage) and programme.plan.crack_source == "none":
        yield key, "needs the crack's length, and this plan measures none"
    if until.rate and programme.plan.crack_source == "optical":
        yield (*key, "until"), "a 'rate' needs a gauge's readings, and optical ones are too few"
    if until.load_drop and programme.modes[0] == "force":
        yield (
            (*key, "until"),
            "the load cannot drop in force control: use limits.stiffness_drop, with failure = true",
        )
    if until.time and any(other.auto and stage.holds(other) for other in programme.stages[stage.id :]):
        yield (*key, "until"), 'with frequency = "auto" the time of a cycle is not known: end it by a count'
    if until.given == ["crack"] and _outlives_its_length(programme, stage):
        yield (
            (*key, "until"),
            f"this step is repeated, and would be empty once the crack is {until.crack:g} mm long: "
            'for something at each length, insert it with every = { crack = "..." }',
        )
    if stage.follows_k and programme.modes != ("force",):
        yield key, "K control is for one actuator, in force control"
    geometry, crack = programme.geometry, programme.plan.specimen.crack
    if until.crack and geometry and crack and not crack < until.crack <= geometry.longest:
        within = f"above the first {crack:g} mm, and at most {geometry.longest:.4g} mm"
        yield (*key, "until"), f"a crack of {until.crack:g} mm cannot end this step: it must be {within}"
    yield from step.faults(stage)


def _outlives_its_length(programme: Programme, stage: Stage) -> bool:
    """Whether a group can come round to `stage` again after the crack has passed its end."""
    length, siblings, again = stage.until.crack or math.inf, programme.top, False
    for index in stage.key[1:-2:2]:
        outer = siblings[int(index)]
        if outer.step.is_group:
            if (outer.until.crack or math.inf) <= length:
                return False
            again |= outer.repeats
        siblings = outer.children
    return again


def needs_crack(stage: Stage) -> bool:
    until, every = stage.until, stage.step.every
    return bool(stage.follows_k or until.crack or until.rate or until.dk or (every and every.crack))


def _doubts(programme: Programme) -> Iterator[str]:
    yield from join_doubts(programme)
    for stage in programme.stages:
        yield from (f"step {stage.number}: {doubt}" for doubt in stage.step.doubts(stage))
        if stage.until.crack and _outlives_its_length(programme, stage):
            yield f"step {stage.number} is empty from {stage.until.crack:g} mm on, and its group goes on without it"
        limit = programme.plan.limits.crack
        if limit and (stage.until.crack or 0) > limit:
            yield f"step {stage.number} ends at {stage.until.crack:g} mm, beyond the crack's limit of {limit:g} mm"
    material = programme.material
    if programme.geometry and material and material.toughness is None:
        yield f"{material.name} states no toughness, so the look-ahead guard cannot foresee a fracture"
