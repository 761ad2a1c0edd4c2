"""A plan, as it is written: what to do to which specimen, and within which limits."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StrictBool

from rig.plan.specimen import Specimen
from rig.plan.steps import Count, Distance, Duration, FixedLoad, Step
from spectra.documents import Length, Percent, Stress, Table
from spectra.errors import InputError

Action = Literal["warn", "hold", "park", "stop", "interlock"]
Share = Annotated[Percent, Field(gt=0, le=100)]


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise InputError("write the low value first, then a higher one")
    return pair


Span = Annotated[tuple[Length, Length], AfterValidator(_rising)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class ChannelLimits(Table):
    force: tuple[FixedLoad, FixedLoad] | None = None
    park: FixedLoad | None = None
    fence: FixedLoad | None = None
    displacement: Span | None = None


class Channel(ChannelLimits):
    name: Annotated[str, Field(pattern=r"^\w{1,20}$")]


class Limits(ChannelLimits):
    cod: Span | None = None
    crack: Distance | None = None
    peak_error: Share = Field(default=10.0)
    stiffness_drop: Share | None = None


class Guards(Table):
    force: Action = "interlock"
    displacement: Action = "interlock"
    cod: Action = "park"
    crack: Action = "park"
    peak_error: Action = "park"
    stiffness: Action = "park"
    reading: Action = "park"
    look_ahead: Action = "hold"


class Measure(Table):
    source: Literal["cod", "potential", "gauge", "optical", "none"] | None = None
    cycles: Count = 1000  # at most this many between readings
    growth: Distance = Field(default=0.02)  # and about this much growth
    window: Annotated[tuple[Fraction, Fraction], AfterValidator(_rising)] = (0.5, 0.95)
    modulus: Annotated[Stress, Field(gt=0)] | None = None
    fit_modulus: StrictBool = False
    slow_cycles: StrictBool = False
    probe_spacing: Distance | None = None
    agreement: Distance = Field(default=0.5)


class Control(Table):
    compensation: StrictBool = True
    error_budget: Share = Field(default=2.0)
    ramp_time: Annotated[Duration, Field(le=600)] = 1.0


class Plan(Table):
    name: str = "Fatigue test"
    specimen: Specimen
    limits: Limits = Field(default_factory=Limits)
    channel: Annotated[tuple[Channel, ...], Field(max_length=16)] = ()
    guards: Guards = Field(default_factory=Guards)
    measure: Measure = Field(default_factory=Measure)
    control: Control = Field(default_factory=Control)
    step: Annotated[tuple[Step, ...], Field(min_length=1)]

    @property
    def crack_source(self) -> str:
        return (self.measure.source or "cod") if self.specimen.has_crack else "none"
