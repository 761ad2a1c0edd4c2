"""The kinds of value that a plan is written in."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictBool, ValidationInfo, model_validator

from spectra.documents import GrowthRate, Intensity, Length, Percent, Table, Time, is_stored
from spectra.errors import InputError
from spectra.units import quantity_of

__all__ = ["Loads", "Until"]

LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 0.001, 1000.0
#: In seconds: what a point's count of microseconds can hold.
LONGEST_SEGMENT = 4000.0

#: The control mode that each kind of load, and its rate, belongs to.
MODE_OF = {
    "force": "force",
    "stress": "force",
    "intensity": "force",
    "length": "displacement",
    "strain": "strain",
}


def level_text(level: float, mode: str, digits: int = 4) -> str:
    """A force, a displacement or a strain, with its unit."""
    if mode == "strain":
        return f"{100 * level:.{digits}g} %"
    return f"{level:.{digits}g} {'kN' if mode == 'force' else 'mm'}"


class Load(Table):
    """A force (kN), stress (MPa), stress intensity, length (mm) or strain, or its rate. `unit` is as written."""

    value: float
    kind: str
    unit: str

    @property
    def mode(self) -> str:
        return MODE_OF[self.kind.removesuffix(" rate")]


def _written(*kinds: str) -> BeforeValidator:
    def convert(text: object, info: ValidationInfo) -> object:
        if is_stored(info):
            return text
        value, kind = quantity_of(text, *kinds)
        return {"value": value, "kind": kind, "unit": str(text).strip().lstrip("+-\u22120123456789.eE ")}

    return BeforeValidator(convert)


def listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise InputError("should be a whole number")
    return value


ForceOrStress = Annotated[Load, _written("force", "stress")]
#: A load that does not depend on the crack.
FixedLoad = Annotated[Load, _written("force", "stress", "length", "strain")]
LoadRate = Annotated[Load, _written("force rate", "stress rate", "length rate", "strain rate")]
IntensityOrLoadRate = Annotated[Load, _written("intensity rate", "force rate", "stress rate", "length rate")]
#: One load for every actuator, or one for each.
Loads = Annotated[
    tuple[Annotated[Load, _written("force", "stress", "intensity", "length", "strain")], ...],
    Field(min_length=1),
    BeforeValidator(listed),
]
FixedLoads = Annotated[tuple[FixedLoad, ...], Field(min_length=1), BeforeValidator(listed)]

Count = Annotated[int, BeforeValidator(_no_truth_value), Field(gt=0, le=10**12)]
Distance = Annotated[Length, Field(gt=0, le=1e5)]
Duration = Annotated[Time, Field(ge=0.001, le=1e9)]
Strength = Annotated[Intensity, Field(gt=0)]
Ratio = Annotated[float, Field(ge=-10, lt=1)]
Share = Annotated[Percent, Field(gt=0, le=100)]


class Until(Table):
    """The end of a step: the first of these to be met."""

    cycles: Count | None = Field(None, description="this number of cycles")
    passes: Count | None = Field(
        None, description="this number of passes of a spectrum, or rounds of a `repeat`"
    )
    flights: Count | None = Field(None, description="this number of flights")
    time: Duration | None = Field(None, description="this planned time; holds and slow starts do not count")
    crack: Distance | None = Field(None, description="this crack length")
    rate: Annotated[GrowthRate, Field(gt=0)] | None = Field(None, description="this growth rate")
    dk: Strength | None = Field(None, description="this ΔK, in a `k` step with a gradient")
    load_drop: Annotated[Percent, Field(ge=1, le=95)] | None = Field(
        None, description="the peak force has dropped by this share; in displacement or strain control"
    )
    failure: StrictBool = Field(False, description="`true` lets the specimen break; the test then ends")

    @property
    def given(self) -> list[str]:
        return [name for name, value in self if value]


class Every(Table):
    """How often an inserted step interrupts the step that it belongs to."""

    cycles: Count | None = Field(None, description="after this number of cycles")
    passes: Count | None = Field(None, description="after this number of passes of a spectrum")
    flights: Count | None = Field(None, description="after this number of flights")
    crack: Distance | None = Field(None, description="after this much crack growth")

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise InputError("give one of cycles, passes, flights and crack")
        return self


NO_END = Until.model_construct()
