"""A driver's own settings: the `options` table of its entry in the station file."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from drivers.errors import InstrumentError

__all__ = ["Options", "Unit"]

#: How much faster than real time an emulator runs. `rig sim` writes it.
Speed = Annotated[float, Field(gt=0)] | Literal["max"]


@dataclass(frozen=True)
class Unit:
    """Annotates an option that is written with a unit. The driver gets it in kN, mm, s, Hz or V."""

    kind: Literal["force", "length", "time", "frequency", "voltage"]


class Options(BaseModel):
    """The base of a driver's options: one field for each. Mark a field with `Unit` if it is written with one."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def units(cls) -> dict[str, str]:
        """The kind of quantity of each option that has a unit."""
        fields = cls.model_fields.items()
        return {
            name: mark.kind for name, field in fields for mark in field.metadata if isinstance(mark, Unit)
        }

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        """Raises an `InstrumentError` that names the option at fault."""
        for name in given.keys() - cls.model_fields.keys():
            near = difflib.get_close_matches(name, cls.model_fields, n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(cls.model_fields)}"
            raise InstrumentError(f"{name!r} is no option; {hint}")
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            fault = error.errors()[0]
            cause = (
                "is missing"
                if fault["type"] == "missing"
                else re.sub("^(Input|Value error,) ", "", fault["msg"])
            )
            raise InstrumentError(f"option {fault['loc'][0]!r} {cause}" if fault["loc"] else cause) from None


def pace_of(speed: float | str, address: str) -> float:
    """A real instrument keeps real time, and a driver that thought otherwise would starve or flood it."""
    if speed != 1 and not re.search(r"(//|::)(127\.0\.0\.1|localhost)[:,]", address):
        raise InstrumentError("option 'speed' is only for an emulator on this computer")
    return math.inf if speed == "max" else float(speed)
