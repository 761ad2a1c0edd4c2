"""All that can be refused in a plan, or doubted, before any station is known."""

import math
from collections.abc import Iterator

import numpy as np

from rig.plan import steps
from rig.plan.extremes import Reach, reaches
from rig.plan.joins import join_doubts
from rig.plan.programme import Programme, Stage
from spectra.documents import Key
from spectra.sequence import Floats

_ENDS = {
    "cycle": {"cycles", "time", "crack", "rate", "failure"},
    "marker": {"cycles", "time", "crack", "failure"},
    "k": {"cycles", "time", "crack", "rate", "dk", "failure"},
    "precrack": {"cycles", "time", "crack"},
    "spectrum": {"cycles", "passes", "flights", "time", "crack", "rate", "failure"},
    "repeat": {"cycles", "passes", "time", "crack", "failure"},
}
_UNREAD = "COD gives the crack's length only in cycles, and not in ramps and dwells"
_STEEPEST = -0.08  # /mm: E647's bound on a K-decreasing test
_ROUNDING = 1e-9
_OVERLOAD = 1.001  # times a peak
_FINEST = 1e-4  # of the limits' span: some tens of steps of the record's resolution
MAX_POINTS = 10**10  # three years at 50 Hz

Fault = tuple[Key, str]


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
        for i in np.flatnonzero(over):
            channel = f" on {programme.channel_names[i]}" if programme.channels > 1 else ""
            keys = [key for key in (name, "scale", "to", "load") if getattr(reach.stage.step, key, None)]
            cause = f"a load of {loads[i]:.6g} kN{channel} is beyond {what}, {bounds[i]:.6g} kN"
            yield (*reach.stage.key, *keys[:1]), cause


def _faults(programme: Programme) -> Iterator[Fault]:
    plan = programme.plan
    if plan.channel and any(getattr(plan.limits, key) for key in ("force", "park", "fence", "displacement")):
        yield ("limits",), "with [[channel]] tables, force, park, fence and displacement belong in each"
    if len(set(programme.channel_names)) < programme.channels:
        yield ("channel",), "two channels have the same name"
    if plan.crack_source == "potential" and plan.measure.probe_spacing is None:
        yield ("measure",), "'probe_spacing' is missing: potential drop needs it"
    if plan.limits.crack and not plan.limits.crack > (plan.specimen.crack or math.inf):
        yield ("limits", "crack"), "needs a specimen whose crack is shorter than this"
    if plan.limits.crack and plan.crack_source == "none":
        yield ("limits", "crack"), "needs the crack's length, and this plan measures none"
    if plan.limits.crack and plan.crack_source == "cod" and not any(s.wave for s in programme.stages):
        yield ("limits", "crack"), f"{_UNREAD}: add a cycle step"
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
    if isinstance(step, steps.Repeat):
        once = sum(max(_fixed_points(child), 1) for child in stage.children)
        counts += [once * (times or 0) for times in (step.times, until.passes)]
    return min(filter(None, counts), default=0)


def _load_faults(programme: Programme, reach: Reach) -> Iterator[Fault]:
    compression, step = programme.plan.specimen.bar_to_compression, reach.stage.step
    if compression and reach.lowest[0] < -_ROUNDING:
        keys = [key for key in ("valley", "scale", "to", "load", "ratio") if getattr(step, key, None)]
        goes = f"to {reach.lowest[0]:.6g} kN" if reach.sized else "below zero"
        yield (*reach.stage.key, *keys[:1]), f"the load goes {goes}, and {compression}"
    lowest = np.fmin(reach.lowest[0], programme.fixed_park[0])
    if reach.stage.wave and lowest <= 0 and (contact := programme.plan.specimen.bar_to_zero):
        yield reach.stage.key, f"its valley or its parking load is zero, and {contact}"
    low, high = programme.low, programme.high
    if reach.stage.wave is None:
        low, high = np.minimum(low, 0), np.maximum(high, 0)
    elif not reach.largest_range.any() or reach.falls:
        key = "scale" if step.type == "spectrum" else "peak"
        yield (*reach.stage.key, key), "must not be zero" if key == "scale" else "must be above the valley"
    elif not reach.sized:
        return
    elif step.type != "overload" and reach.largest_range.max() < _FINEST * (high - low).max():
        yield (
            reach.stage.key,
            f"its range of {reach.largest_range.max():.3g} kN is next to nothing beside the limits",
        )
    yield from beyond(programme, reach, low, high, "the plan's force limit")
    if reach.stage.rate and reach.largest_range.max() > steps.LONGEST_SEGMENT * reach.stage.rate:
        cause = f"at this rate one rise would take over {steps.LONGEST_SEGMENT:,.0f} s: write it as ramps"
        yield (*reach.stage.key, "rate"), cause
    if reach.stage.wave and (programme.fixed_park > np.maximum(reach.highest, 0) + _ROUNDING).any():
        yield reach.stage.key, "its peaks are below 'park', so parking the load would be an overload"


def _step_faults(programme: Programme, stage: Stage) -> Iterator[Fault]:
    step, until, key = stage.step, stage.until, stage.key
    if (step.every is None) == (key[-2] == "insert"):
        yield key, "an inserted step needs 'every', and no other step takes it"
    if isinstance(step, steps.Lasting) and not until.given:
        yield (*key, "until"), "names no end"
    if isinstance(step, steps.Repeat) and not (step.times or until.given):
        yield (*key, "until"), "names no end"
    inside = (other for other in programme.stages[stage.id :] if other.key[: len(key)] == key)
    if isinstance(step, steps.Repeat) and (until.cycles or until.crack) and not any(s.wave for s in inside):
        if until.cycles:
            yield (*key, "until"), "ramps and dwells count no cycles: end this group with 'times'"
        elif programme.plan.crack_source == "cod":
            yield (*key, "until"), f"{_UNREAD}: add a cycle step to this group, or end it with 'times'"
    for end in until.given:
        if end not in _ENDS[step.type]:
            yield (
                (*key, "until"),
                f"a {step.type} step ends at {', '.join(sorted(_ENDS[step.type]))}; not {end}",
            )
    everies = [child.step.every for child in stage.children if child.step.every]
    if (until.flights or any(e.flights for e in everies)) and stage.wave and stage.wave.flights is None:
        yield key, "counts flights, and its sequence has none: use a generator, or a 'flight' column"
    if any(every.passes for every in everies) and step.type != "spectrum":
        yield key, "only a spectrum has passes"
    if needs_crack(stage) and programme.plan.crack_source == "none":
        yield key, "needs the crack's length, and this plan measures none"
    if until.rate and programme.plan.crack_source == "optical":
        yield (*key, "until"), "a 'rate' needs a gauge's readings, and optical ones are too few"
    if until.given == ["crack"] and _outlives_its_length(programme, stage):
        yield (
            (*key, "until"),
            f"this step comes round again, and would be empty once the crack is {until.crack:g} mm long: "
            'for something at each length, insert it with every = { crack = "..." }',
        )
    if stage.follows_k and programme.channels > 1:
        yield key, "K control is for one actuator"
    geometry, crack = programme.geometry, programme.plan.specimen.crack
    if until.crack and geometry and crack and not crack < until.crack <= geometry.longest:
        within = f"above the first {crack:g} mm, and at most {geometry.longest:.4g} mm"
        yield (*key, "until"), f"a crack of {until.crack:g} mm cannot end this step: it must be {within}"
    if isinstance(step, steps.Underload) and not stage.peak:
        yield key, "'peak' is missing, and the step before has none"
    if isinstance(step, steps.Ramp) and step.rate and step.rate.value <= 0:
        yield (*key, "rate"), "must be above zero"
    if isinstance(step, steps.KControl) and until.dk and (until.dk - step.dk) * (step.gradient or 0) <= 0:
        yield (*key, "until"), "the gradient never takes dK to this value"
    compression = programme.plan.specimen.bar_to_compression
    if isinstance(step, steps.KControl) and compression and (until.dk or 0) > (step.kmax or math.inf):
        yield (*key, "until"), f"a dK above 'kmax' takes the load below zero, and {compression}"


def _outlives_its_length(programme: Programme, stage: Stage) -> bool:
    """Whether a group can come round to `stage` again after the crack has passed its end."""
    length, siblings, again = stage.until.crack or math.inf, programme.top, False
    for index in stage.key[1:-2:2]:
        outer = siblings[int(index)]
        if isinstance(outer.step, steps.Repeat):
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
    peaks = {reach.stage: float(reach.highest[0]) for reach in reaches(programme)}
    for stage in programme.stages:
        step = stage.step
        if (
            isinstance(step, steps.KControl)
            and step.ratio is not None
            and (step.gradient or 0) < _STEEPEST - 1e-9
        ):
            yield f"step {stage.number}: E647 allows a gradient no steeper than {_STEEPEST} /mm"
        if stage.until.crack and _outlives_its_length(programme, stage):
            yield f"step {stage.number} is empty from {stage.until.crack:g} mm on, and its group goes on without it"
        limit = programme.plan.limits.crack
        if limit and (stage.until.crack or 0) > limit:
            yield f"step {stage.number} ends at {stage.until.crack:g} mm, beyond the crack's limit of {limit:g} mm"
        if (before := ordinary_before(stage)) in peaks and before and not before.follows_k:
            yield from pause_doubts(stage, peaks.get(stage, 0.0), peaks[before])
        if isinstance(step, steps.Precrack):
            yield from (f"step {stage.number}: {doubt}" for doubt in _precrack_doubts(programme, stage, step))
    material = programme.material
    if programme.geometry and material and material.toughness is None:
        yield f"{material.name} states no toughness, so the look-ahead guard cannot foresee a fracture"


def ordinary_before(stage: Stage) -> Stage | None:
    """The last cycling step before `stage` that is no single overload or underload."""
    before = stage.before
    while before and not isinstance(before.step, steps.Lasting):
        before = before.before
    return before


def pause_doubts(stage: Stage, load: float, peak: float) -> Iterator[str]:
    if isinstance(stage.step, steps.Pause) and stage.step.load and load > max(peak, 0) * _OVERLOAD:
        yield f"step {stage.number}: its load is above the peaks before it, so this pause is an overload"


def _precrack_doubts(programme: Programme, stage: Stage, step: steps.Precrack) -> Iterator[str]:
    specimen, material = programme.plan.specimen, programme.material
    assert specimen.crack and specimen.thickness and material and step.until.crack
    least = max(0.1 * specimen.thickness, specimen.notch_height or 0, 1.0)
    if step.until.crack - (specimen.notch or specimen.crack) < least:
        yield f"E647 wants a precrack of at least {least:.3g} mm from the notch"
    zone = 3000 / math.pi * (step.first / material.yield_strength) ** 2
    sheds = programme.sheds(step)
    if sheds and (step.until.crack - specimen.crack) / (sheds + 1) < zone:
        yield f"E647 wants {zone:.2f} mm of growth before each of the {sheds} sheddings: lengthen the precrack"
    after = next((s.step for s in programme.stages[stage.id + 1 :] if s.wave), None)
    if isinstance(after, steps.KControl):
        first: float = programme.intensities(after, 0.0, 0.0)[0]
    elif isinstance(after, steps.Cycle) and programme.geometry:
        first = programme.geometry.k(programme.force(after.peak[0], step.until.crack), step.until.crack)
    else:
        return
    if step.last > first * (1 + _ROUNDING):
        yield f"E647 wants its last Kmax no higher than the test's first, {first:.3g} MPa*sqrt(m)"
