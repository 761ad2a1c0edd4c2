"""What every step of a plan can say of itself, and how a step type is found by its name.

Each type is one file in `rig.steps`, or in another package that names it in an entry point. No other file asks
which type a step is: it asks what the step does.
"""

import importlib
import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo

from drivers.messages import Feature, Levels, Rows
from rig.plan.cursor import Cursor, Visit
from rig.plan.values import NO_END, Every, Load, Until
from rig.plan.waves import Wave
from spectra.documents import Key, Table
from spectra.errors import InputError
from spectra.sequence import Floats

if TYPE_CHECKING:
    from rig.plan.model import Plan
    from rig.plan.programme import Stage

BUILT_IN = {
    "cycle": "cycle.Cycle",
    "marker": "marker.Marker",
    "overload": "overload.Overload",
    "underload": "underload.Underload",
    "k": "k_control.KControl",
    "precrack": "precrack.Precrack",
    "spectrum": "spectrum.Spectrum",
    "ramp": "ramp.Ramp",
    "dwell": "dwell.Dwell",
    "pause": "pause.Pause",
    "repeat": "repeat.Repeat",
    "modulus": "modulus.Modulus",
    "toughness": "toughness.Toughness",
}
_ENTRY_POINTS = "fatigue_rig.steps"

#: A place in the plan file, and what is wrong there.
Fault = tuple[Key, str]


class KeyedError(InputError):
    """A fault of one of a step's keys."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Speeds(NamedTuple):
    """The fastest that the station can go: in Hz, and in each actuator's mean rate of loading."""

    frequency: float = math.inf
    rates: Floats | None = None


class Request(NamedTuple):
    """Asks a step for its next points."""

    cursor: Cursor  # settled, so that its innermost visit is to this step
    crack: float  # mm: the length that K control goes by
    most: int
    resolution: Floats  # every target is a whole multiple of this
    row: np.dtype[np.void]  # the layout to give them in
    fastest: Speeds
    large_alone: bool = True  # a large peak comes by itself, as it must for a controller


class Targets(NamedTuple):
    rows: Rows  # see `rig.plan.points.row_type`
    park: Levels  # the force at which each actuator waits during them
    tension: float = 0.0  # the step's largest range in tension, on the first actuator
    speed: str = ""  # cycling points with the same text here lag alike; empty for slow moves


class Conclusion(NamedTuple):
    """What a step has measured. If it is not `good`, the test trips."""

    message: str
    data: dict[str, Any]
    good: bool = True


class Step(Table):
    """The base of every step type. Levels are in kN, mm or strain, one for each actuator."""

    type: str = Field(description="the kind of step")
    name: str | None = Field(None, description="a label for its points, in the record and on the dashboard")
    every: Every | None = Field(None, description="for an inserted step: how often it comes")

    #: The keys of `until` that it takes.
    ENDS: ClassVar[frozenset[str]] = frozenset()
    #: It holds other steps, and makes no points of its own.
    is_group: ClassVar[bool] = False
    #: It goes on until one of its ends is met.
    is_lasting: ClassVar[bool] = False
    #: Its amplitude varies.
    is_variable: ClassVar[bool] = False
    #: A later step that gives no valley may take over its last one.
    lends_valley: ClassVar[bool] = True
    #: It retards the crack.
    is_overload: ClassVar[bool] = False
    #: It leaves a band on the fracture surface.
    marks_surface: ClassVar[bool] = False
    #: It prepares the specimen, so that its growth is no result.
    is_preparation: ClassVar[bool] = False
    #: It stops for a person or a camera to read the crack.
    stops_for_readings: ClassVar[bool] = False
    #: It measures something, and the next step waits for its `conclusion`.
    concludes: ClassVar[bool] = False
    #: Its points are a curve of force against COD, from which a toughness follows.
    measures_toughness: ClassVar[bool] = False

    @property
    def ends(self) -> Until:
        return NO_END

    @property
    def inner(self) -> tuple[str, tuple["Step", ...]]:
        """The key of the steps that it holds, and those steps."""
        return "", ()

    @property
    def loads(self) -> dict[str, tuple[Load, ...]]:
        """Its loads by their keys. They are found by their type."""
        found = {key: value for key, value in self if isinstance(value, tuple) and value}
        return {key: value for key, value in found.items() if isinstance(value[0], Load)}

    @property
    def rounds(self) -> int | None:
        """Of a group: how often it goes through its steps, if a count says so."""
        return 1

    # While the plan is read

    def read_sequence(self, plan: "Plan", folder: Path, notes: list[str]) -> Wave | None:
        """A sequence from outside the plan file. The record keeps it, so that a resume needs no other file."""
        return None

    def prepare(self, stage: "Stage") -> None:
        """Fill in the stage's wave and speed, if it has them."""

    def faults(self, stage: "Stage") -> Iterator[Fault]:
        """What must be refused."""
        yield from ()

    def doubts(self, stage: "Stage") -> Iterator[str]:
        """What the author should look at."""
        yield from ()

    def doubts_after(self, stage: "Stage", peak: float) -> Iterator[str]:
        """Doubts that depend on the peak of the cycles before it, which under K control only a dry run knows."""
        yield from ()

    def needs(self) -> dict[Feature, Fault]:
        """For each feature that a controller must have: the key within this step, and what to say if it has not."""
        return {}

    def scaled(self, times: float) -> Self:
        """The same step with every load multiplied, for a series of coupons."""
        changes: dict[str, Any] = {
            key: tuple(load.model_copy(update={"value": load.value * times}) for load in loads)
            for key, loads in self.loads.items()
        }
        key, steps = self.inner
        if steps:
            changes[key] = tuple(step.scaled(times) for step in steps)
        return self.model_copy(update=changes)

    def settled_keys(self, stage: "Stage") -> dict[str, Any]:
        """Its keys with their defaults filled in, apart from the steps that it holds."""
        return self.model_dump(exclude={self.inner[0]})

    def fault_of_new_end(self, was: Self) -> str | None:
        """Why an amendment cannot give it this end while it is under way."""
        return None

    # While it runs

    def follows_k(self, stage: "Stage") -> bool:
        """Whether its forces depend on the crack length."""
        return False

    def bounds(self, stage: "Stage", visit: Visit, crack: float) -> tuple[Floats, Floats] | None:
        """Its lowest and highest level in this visit, at this crack length in mm. None for a group."""
        return None

    def scaling(self, stage: "Stage", visit: Visit, crack: float) -> tuple[Floats, Floats]:
        """Of a cycling step: each level is the first of these, plus the second times the value in its wave."""
        return stage.programme.zero, stage.programme.zero + 1

    def steepest(self, stage: "Stage", visit: Visit) -> Floats:
        """Of a step that does not cycle: its rate of loading, where the plan alone decides it."""
        return stage.programme.zero

    def targets(self, stage: "Stage", request: Request) -> Targets:
        """Its next `request.most` points, or fewer."""
        raise NotImplementedError

    def length(self, stage: "Stage", visit: Visit) -> int | None:
        """The number of points after which this visit is over, whatever else happens."""
        return None

    def waits(self, stage: "Stage", visit: Visit) -> bool:
        """Whether the operator must act before its next point."""
        return False

    def crack_end(self, visit: Visit) -> float:
        """The crack length in mm at which this visit ends."""
        return self.ends.crack or math.inf

    def has_reached_rate(self, rate: float) -> bool:
        """Whether growth at `rate` mm/cycle ends it."""
        return rate >= (self.ends.rate or math.inf)

    def conclusion(self, stage: "Stage", rows: Rows) -> Conclusion | None:
        """For a step that `concludes`: what its last 64 points say."""
        return None

    def description(self, stage: "Stage") -> str:
        """Its loads in a few words, for a report."""
        return "; ".join(f"{key} {', '.join(map(load_text, loads))}" for key, loads in self.loads.items())


def load_text(load: Load) -> str:
    unit = {"force": "kN", "stress": "MPa", "intensity": "MPa√m", "length": "mm", "strain": "%"}
    kind = load.kind.removesuffix(" rate")
    value = 100 * load.value if kind == "strain" else load.value
    return f"{value:.5g} {unit[kind]}{'/s' if kind != load.kind else ''}"


@cache
def step_type(name: str) -> type[Step]:
    """Built-in types come first."""
    if name in BUILT_IN:
        module, _, own = BUILT_IN[name].partition(".")
        found: type[Step] = getattr(importlib.import_module(f"rig.steps.{module}"), own)
        return found
    from importlib.metadata import entry_points

    added = entry_points(group=_ENTRY_POINTS)
    if name not in added.names:
        raise InputError(f"type {name!r} is unknown; known: {', '.join([*BUILT_IN, *sorted(added.names)])}")
    origin = f"step type {name!r} ({added[name].value})"
    try:
        found = added[name].load()
    except Exception as error:  # another package's code
        raise InputError(f"{origin} cannot be loaded: {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Step)):
        raise InputError(f"{origin} is no step")
    return found


def _of_its_type(table: object, info: ValidationInfo) -> object:
    if not isinstance(table, dict):
        return table
    if not isinstance(table.get("type"), str):
        raise InputError("'type' is missing")
    return step_type(table["type"]).model_validate(table, context=info.context)


#: A step of any type, as a key of a table.
AnyStep = Annotated[SerializeAsAny[Step], BeforeValidator(_of_its_type)]
