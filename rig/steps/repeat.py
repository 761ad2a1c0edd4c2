"""A group of steps that comes round again."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from rig.plan.check import UNREAD
from rig.plan.programme import Stage
from rig.plan.step import AnyStep, Fault, Step
from rig.plan.values import NO_END, Count, Until
from spectra.errors import InputError


class Repeat(Step):
    """Goes through its own steps again and again. When it ends, the step under way ends too."""

    step: Annotated[
        tuple[AnyStep, ...], Field(min_length=1, description="its steps, as `[[step.step]]` tables")
    ]
    times: Count | None = Field(None, description="the number of rounds; or give `until`")
    until: Until | None = Field(None, description="when the group ends")

    ENDS: ClassVar[frozenset[str]] = frozenset({"cycles", "passes", "time", "crack", "load_drop", "failure"})
    is_group: ClassVar[bool] = True
    is_variable: ClassVar[bool] = True

    @model_validator(mode="after")
    def _has_end(self) -> Self:
        if self.times is None and self.until is None:
            raise InputError("give 'times' or 'until'")
        return self

    @property
    def ends(self) -> Until:
        return self.until or NO_END

    @property
    def inner(self) -> tuple[str, tuple[Step, ...]]:
        return "step", self.step

    @property
    def rounds(self) -> int | None:
        return min(filter(None, (self.times, self.ends.passes)), default=None)

    def faults(self, stage: Stage) -> Iterator[Fault]:
        programme, until, key = stage.programme, self.ends, (*stage.key, "until")
        if not (self.times or until.given):
            yield key, "names no end"
        if any(other.wave and stage.holds(other) for other in programme.stages[stage.id :]):
            return
        if until.cycles or until.load_drop:
            yield key, "ramps and dwells count no cycles: end this group with 'times'"
        if until.crack and programme.plan.crack_source == "cod":
            yield key, f"{UNREAD}: add a cycle step to this group, or end it with 'times'"

    def description(self, stage: Stage) -> str:
        return f"{self.times} times" if self.times else ""
