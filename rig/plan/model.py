"""A plan, as it is written: what to do to which specimen, and within which limits."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, StrictBool, ValidationInfo, model_validator

from drivers.signals import ControlMode
from rig.plan.specimen import Specimen
from rig.plan.step import AnyStep
from rig.plan.values import Count, Distance, Duration, FixedLoad, ForceOrStress, Share
from spectra.documents import Length, Stress, Table, is_stored, measured
from spectra.errors import InputError
from spectra.units import quantity_of

Action = Literal["warn", "hold", "park", "stop", "interlock"]
SignalQuantity = Literal["force", "displacement", "strain", "other"]
SignalName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,36}$")]


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise InputError("write the low value first, then a higher one")
    return pair


Strain = Annotated[float, measured("strain")]
Span = Annotated[tuple[Length, Length], AfterValidator(_rising)]
Fraction = Annotated[float, Field(ge=0, le=1)]


def signal_value(text: object) -> tuple[float, SignalQuantity]:
    """A force, a length or a strain with its unit; or a bare number, for any other quantity."""
    if isinstance(text, int | float) and not isinstance(text, bool):
        return float(text), "other"
    value, kind = quantity_of(text, "force", "length", "strain")
    quantities: dict[str, SignalQuantity] = {"force": "force", "length": "displacement", "strain": "strain"}
    return value, quantities[kind]


class ChannelLimits(Table):
    force: tuple[ForceOrStress, ForceOrStress] | None = Field(
        None,
        description="the lowest and highest force; always required. The lower one holds only while cycling",
    )
    displacement: Span | None = Field(
        None, description="the lowest and highest displacement; required in displacement control"
    )
    strain: Annotated[tuple[Strain, Strain], AfterValidator(_rising)] | None = Field(
        None, description="the lowest and highest strain; required in strain control"
    )
    park: ForceOrStress | None = Field(
        None,
        description="the parking load, in force control. By default the step's lowest valley, or zero if "
        "that is compressive",
    )
    fence: FixedLoad | None = Field(
        None,
        alias="large_peak_above",
        description="a peak or a ramp above this is large, and is sent alone. By default, the rarest "
        "0.1 % of a spectrum's peaks are large",
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """`fence` is the first name of `large_peak_above`."""
        if isinstance(data, dict) and "fence" in data:
            if "large_peak_above" in data:
                raise InputError("'fence' and 'large_peak_above' are the same key: give one")
            data = {"large_peak_above" if key == "fence" else key: value for key, value in data.items()}
        return cls.refuse_unknown_keys(data)


class Channel(ChannelLimits):
    name: Annotated[str, Field(pattern=r"^\w{1,20}$", description="of the actuator")]
    mode: ControlMode | None = Field(
        None, description="its control mode, if that is not the one of `[control]`"
    )


class Limits(ChannelLimits):
    cod: Span | None = Field(None, description="the lowest and highest crack opening")
    crack: Distance | None = Field(None, description="the longest crack")
    peak_error: Share = Field(
        10.0, description="the error of one point at which the test trips, as a share of the test's range"
    )
    stiffness_drop: Share | None = Field(
        None, description="the largest drop of stiffness from the first cycles, on any actuator"
    )


class SignalLimit(Table):
    """A [[signal]] table: a limit and a plot for any signal of the station, by its name."""

    name: SignalName = Field(description="the signal's name in the station file")
    limits: Annotated[tuple[float, float], AfterValidator(_rising)] | None = Field(
        None, description="the lowest and highest value, each with its unit"
    )
    quantity: SignalQuantity | None = Field(
        None, description="what it measures; by default, the unit of `limits` tells"
    )
    action: Action = Field("park", description="what happens when it passes its limits")
    plot: StrictBool = Field(True, description="show it on the dashboard and in the report")

    @model_validator(mode="before")
    @classmethod
    def _limits_have_units(cls, data: Any, info: ValidationInfo) -> Any:
        if is_stored(info) or not isinstance(data, dict) or not isinstance(data.get("limits"), list):
            return data
        found = [signal_value(limit) for limit in data["limits"]]
        quantities = {quantity for _, quantity in found} | (
            {data["quantity"]} if "quantity" in data else set()
        )
        if len(quantities) > 1:
            raise InputError("both limits must be of the signal's own quantity")
        return {**data, "limits": [value for value, _ in found], "quantity": next(iter(quantities), None)}


class Guards(Table):
    force: Action = Field(
        "interlock", description="a measured force is beyond its limits by 1 % of their span"
    )
    displacement: Action = Field("interlock", description="a displacement is beyond its limits")
    strain: Action = Field("interlock", description="the strain is beyond its limits")
    cod: Action = Field("park", description="the COD is beyond its limits")
    crack: Action = Field("park", description="the crack has reached `limits.crack`")
    peak_error: Action = Field("park", description="one point misses by more than `limits.peak_error`")
    stiffness: Action = Field("park", description="the stiffness has dropped by `limits.stiffness_drop`")
    reading: Action = Field(
        "park", description="a signal is missing or stands still, or the crack readings jump"
    )
    look_ahead: Action = Field("hold", description="a coming peak would reach 90 % of the toughness")


class Measure(Table):
    source: Literal["cod", "potential", "gauge", "optical", "none"] | None = Field(
        None,
        description="where the crack length comes from; `cod` by default. `cod` is also a back-face strain "
        "gauge, and `gauge` is a foil",
    )
    cycles: Count = Field(1000, description="the most cycles between two readings")
    growth: Distance = Field(0.02, description="the crack growth between two readings, roughly")
    window: Annotated[tuple[Fraction, Fraction], AfterValidator(_rising)] = Field(
        (0.5, 0.95), description="the part of each unloading that is fitted, as fractions of its range"
    )
    modulus: Annotated[Stress, Field(gt=0)] | None = Field(
        None, description="an effective modulus, in place of the material's"
    )
    fit_modulus: StrictBool = Field(
        False,
        description="fit the modulus to the plan's crack length in the first six cycles, and warn if it is "
        "10 % from the material's",
    )
    slow_cycles: StrictBool = Field(
        False, description="add slow measuring cycles, for a gauge that cannot follow the test"
    )
    probe_spacing: Distance | None = Field(
        None, description="the distance between the probes of potential drop"
    )
    agreement: Distance = Field(0.5, description="warn when two sources of the crack length differ by more")


class Control(Table):
    mode: ControlMode = Field("force", description="the signal that the servo loop holds")
    compensation: StrictBool = Field(
        True, description="start slowly, and correct the commands for the frame's lag"
    )
    error_budget: Share = Field(
        2.0, description="the peak error that the test keeps to, as a share of its range"
    )
    ramp_time: Annotated[Duration, Field(le=600)] = Field(
        1.0, description="how long a move to or from the parking load takes"
    )


class Plan(Table):
    name: str = Field("Fatigue test", description="for the dashboard and the report")
    specimen: Specimen
    limits: Limits = Field(default_factory=Limits.model_construct)
    channel: Annotated[tuple[Channel, ...], Field(max_length=16)] = ()
    signal: Annotated[tuple[SignalLimit, ...], Field(max_length=64)] = ()
    guards: Guards = Field(default_factory=Guards.model_construct)
    measure: Measure = Field(default_factory=Measure.model_construct)
    control: Control = Field(default_factory=Control.model_construct)
    step: Annotated[tuple[AnyStep, ...], Field(min_length=1)]

    @property
    def crack_source(self) -> str:
        return (self.measure.source or "cod") if self.specimen.has_crack else "none"

    @property
    def modes(self) -> tuple[ControlMode, ...]:
        """Each actuator's control mode."""
        return tuple(channel.mode or self.control.mode for channel in self.channel) or (self.control.mode,)
