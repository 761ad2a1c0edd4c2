"""Steps that cycle. Each has a wave of peaks and valleys, which it scales, and a speed."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from drivers.messages import Rows
from rig.plan.cursor import Visit
from rig.plan.points import OVERRUN, Mark
from rig.plan.programme import Stage
from rig.plan.step import AnyStep, Fault, Request, Step, Targets, load_text
from rig.plan.values import HIGHEST_FREQUENCY, LONGEST_SEGMENT, LOWEST_FREQUENCY, LoadRate, Until
from rig.plan.waves import Wave, two_level
from spectra.documents import Frequency, is_stored
from spectra.errors import InputError
from spectra.sequence import Floats, Integers
from spectra.units import quantity

#: In Hz: the top frequency of `auto`, and of a constant rate of strain or displacement, unless the plan gives one.
AUTO_TOP, RATE_TOP = 100.0, 10.0
_LONGEST_WAY_IN = 10.0  # s
_SHORT_LOOK = 2 * OVERRUN  # points


Hertz = Annotated[Frequency, Field(ge=LOWEST_FREQUENCY, le=HIGHEST_FREQUENCY)]


def _hertz_or_auto(value: object, info: ValidationInfo) -> object:
    if value == "auto" or is_stored(info):
        return value
    if not LOWEST_FREQUENCY <= (hertz := quantity(value, "frequency")) <= HIGHEST_FREQUENCY:
        raise InputError(f"should be from {LOWEST_FREQUENCY} to {HIGHEST_FREQUENCY:g} Hz")
    return hertz


class Cycling(Step):
    """A step that gives neither `frequency` nor `rate` takes both from the step before."""

    frequency: Annotated[float | Literal["auto"], BeforeValidator(_hertz_or_auto)] | None = Field(
        None,
        description='of the cycles. With a `rate`, it is the highest frequency. `"auto"` goes as fast as '
        "the frame allows",
    )
    max_frequency: Hertz | None = Field(None, description='the highest frequency that `"auto"` may use')
    rate: LoadRate | None = Field(None, description="the mean rate of loading, of strain or of displacement")
    shape: Literal["haversine", "linear"] | None = Field(
        None,
        description="of the curve between two points; by default `linear` in strain control, and otherwise "
        "`haversine`",
    )

    def wave(self, stage: Stage) -> Wave:
        """One pass. By default a peak of 1 and a valley of 0, for `scaling` to size."""
        return two_level(stage.programme.channels)

    def large(self, stage: Stage, table: Integers, targets: Floats, resolution: Floats) -> np.ndarray:
        """Which of these points are large. `table` has their rows in the wave."""
        assert stage.wave is not None
        return self.above(stage, table, targets > stage.programme.fence + resolution / 2)

    @staticmethod
    def above(stage: Stage, table: Integers, beyond: np.ndarray) -> np.ndarray:
        """The points at which any actuator is `beyond`, apart from the valleys of a single one."""
        assert stage.wave is not None
        if stage.programme.channels > 1:
            return np.asarray(beyond.any(axis=1))
        return np.asarray(beyond[:, 0] & ~stage.wave.rests[table])

    def park(self, stage: Stage, request: Request, lowest: Floats, highest: Floats) -> Floats:
        return stage.programme.park(lowest, highest)

    def prepare(self, stage: Stage) -> None:
        try:
            stage.wave = self.wave(stage)
        except InputError as error:
            raise stage.programme.source.error(stage.key, error.cause) from None
        stage.end = len(stage.wave.values)
        stage.linear = (self.shape or _usual_shape(stage)) == "linear"
        self._set_speed(stage)

    def settled_keys(self, stage: Stage) -> dict[str, Any]:
        return super().settled_keys(stage) | {"shape": stage.linear}

    def follows_k(self, stage: Stage) -> bool:
        return any(load.kind == "intensity" for loads in self.loads.values() for load in loads)

    def bounds(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        return _extremes(stage, *self.scaling(stage, visit, crack))

    def length(self, stage: Stage, visit: Visit) -> int | None:
        return stage.end

    def description(self, stage: Stage) -> str:
        rate = [f"at {load_text(self.rate)}"] if self.rate else []
        return "; ".join(filter(None, [super().description(stage), *rate]))

    def targets(self, stage: Stage, request: Request) -> Targets:
        programme, wave, visit, step = (
            stage.programme,
            stage.wave,
            request.cursor.visits[-1],
            request.resolution,
        )
        assert wave is not None
        count = request.most if stage.end is None else min(request.most, stage.end - visit.offset)
        offset, scale = self.scaling(stage, visit, request.crack)
        lowest, highest = _extremes(stage, offset, scale)
        # Nothing after a large peak is sent with it. That peak often comes first, so a short look saves work.
        cuts = request.large_alone and programme.channels == 1
        for look in (_SHORT_LOOK, count) if cuts and count > _SHORT_LOOK else (count,):
            table, passes = wave.rows(visit.offset, look, stage.closing)
            targets = np.rint((offset + scale * wave.values[table]) / step) * step
            large = self.large(stage, table, targets, step)
            if cuts and large.any() and (end := min(int(large.argmax()) + OVERRUN, count)) <= look:
                count = end
                table, passes, targets, large = table[:end], passes[:end], targets[:end], large[:end]
                break

        rows = np.zeros(count, request.row)
        rows["target"] = targets
        rows["label"] = stage.label if wave.labels is None else stage.label + 1 + wave.labels[table]
        if wave.flights is not None:
            rows["flight"] = passes * wave.flight_count + wave.flights[table] + 1
        marks = wave.marks[table]
        if visit.offset == 0:
            marks[0] &= Mark.REST  # a step that opens with a valley has not made a cycle yet
        if stage.linear:
            marks |= Mark.LINEAR
        marks[large] |= Mark.LARGE
        level = np.array(request.cursor.level)
        if (level < programme.low - step).any() or (level > programme.high + step).any():
            marks[0] |= Mark.STATIC
        rows["marks"] = marks
        speed = self._time(stage, request, rows, targets, table, np.abs(scale) * wave.largest_range)
        park = self.park(stage, request, lowest, highest)
        return Targets(rows, tuple(park.tolist()), float(max(highest[0], 0) - max(lowest[0], 0)), speed)

    def _time(
        self, stage: Stage, request: Request, rows: Rows, targets: Floats, table: Integers, own: Floats
    ) -> str:
        """Set each point's duration, and return the name of this speed. `own` is the step's largest range."""
        cursor, wave = request.cursor, stage.wave
        assert wave is not None
        frequency, rate = cursor.visits[-1].frequency or stage.frequency, stage.rate
        if stage.auto:
            frequency = min(frequency, request.fastest.frequency)
            if request.fastest.rates is not None:
                rate = request.fastest.rates if rate is None else np.minimum(rate, request.fastest.rates)
        seconds = np.full(len(rows), 0.5 / frequency)
        if rate is not None:
            ranges = np.abs(np.diff(targets, axis=0, prepend=[cursor.level]))
            seconds = np.maximum(seconds, (ranges / rate).max(axis=1))
        if wave.seconds is not None:
            seconds = np.where(np.isnan(wave.seconds[table]), seconds, wave.seconds[table])
        longer = float((np.abs(targets[0] - cursor.level) / np.maximum(own, request.resolution)).max())
        if rate is None and longer > 1.05:
            # The way in from another step may be far longer than this step's own ranges: no faster than they.
            seconds[0] = max(seconds[0], min(seconds[0] * longer, _LONGEST_WAY_IN))
            rows["marks"][0] |= Mark.RAW
        rows["planned"] = np.clip(np.rint(seconds * 1e6), 1, LONGEST_SEGMENT * 1e6)
        mean_rate = None if stage.rate is None else float(stage.rate.min())
        return f"{'auto ' if stage.auto else ''}{frequency} {mean_rate} {'linear' if stage.linear else 'haversine'}"

    def _set_speed(self, stage: Stage) -> None:
        programme, before = stage.programme, stage.before
        while before and before.timed:
            before = before.before
        if self.max_frequency and self.frequency != "auto":
            raise programme.source.error((*stage.key, "max_frequency"), 'goes with frequency = "auto"')
        if self.frequency is None and self.rate is None and before:
            stage.frequency, stage.rate, stage.auto = before.frequency, before.rate, before.auto
            return
        if self.rate is not None:
            try:
                stage.rate = programme.rates(self.rate)
            except InputError as error:
                raise programme.source.error((*stage.key, "rate"), error.cause) from None
        stage.auto = self.frequency == "auto"
        if stage.auto:
            stage.frequency = self.max_frequency or AUTO_TOP
        elif isinstance(self.frequency, float):
            stage.frequency = self.frequency
        elif self.rate is not None and self.rate.mode != "force":
            stage.frequency = RATE_TOP
        else:
            top = ": with a 'rate', it is the top frequency" if self.rate else ""
            raise programme.source.error(stage.key, f"'frequency' is missing{top}")

    def faults(self, stage: Stage) -> Iterator[Fault]:
        if stage.auto and not stage.programme.plan.control.compensation:
            yield (
                (*stage.key, "frequency"),
                '"auto" needs the compensation, which is turned off',
            )


class Lasting(Cycling):
    """A step that cycles until one of its ends is met. A type of your own gives its `wave`, in kN, mm or strain."""

    until: Until = Field(description="when the step ends")
    insert: tuple[AnyStep, ...] = Field((), description="steps that interrupt it, each with `every`")

    ENDS: ClassVar[frozenset[str]] = frozenset({"cycles", "time", "crack", "rate", "load_drop", "failure"})
    is_lasting: ClassVar[bool] = True

    @property
    def ends(self) -> Until:
        return self.until

    @property
    def inner(self) -> tuple[str, tuple[Step, ...]]:
        return "insert", self.insert

    def prepare(self, stage: Stage) -> None:
        super().prepare(stage)
        wave, until = stage.wave, self.until
        assert wave is not None
        passes = [until.passes] if until.passes else []
        ends = [wave.after_passes(count, True) for count in passes]
        if until.flights and wave.flights is not None:
            ends.append(wave.after_flights(until.flights, True))
            if not until.flights % wave.flight_count:
                passes.append(until.flights // wave.flight_count)
        stage.end = min(ends, default=None)
        keeps_last = wave.after_passes(1, True) != wave.after_passes(1, False)
        if keeps_last and any(wave.after_passes(count, True) == stage.end for count in passes):
            stage.closing = stage.end

    def faults(self, stage: Stage) -> Iterator[Fault]:
        yield from super().faults(stage)
        assert stage.wave is not None
        if not self.until.given:
            yield (*stage.key, "until"), "names no end"
        everies = [step.every for step in self.insert if step.every]
        if (self.until.flights or any(every.flights for every in everies)) and stage.wave.flights is None:
            yield (
                stage.key,
                "counts flights, and its sequence has none: use a generator, or a 'flight' column",
            )
        if any(every.passes for every in everies) and "passes" not in self.ENDS:
            yield stage.key, "only a spectrum has passes"


def _usual_shape(stage: Stage) -> str:
    """E606 asks for a constant strain rate."""
    return "linear" if "strain" in stage.programme.modes else "haversine"


def _extremes(stage: Stage, offset: Floats, scale: Floats) -> tuple[Floats, Floats]:
    assert stage.wave is not None
    one, other = (offset + scale * value for value in stage.wave.extremes)
    return np.minimum(one, other), np.maximum(one, other)
