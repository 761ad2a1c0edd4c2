"""What a guard is shown, and what it says."""

from typing import NamedTuple

from drivers.native.messages import Rows


class Applied(NamedTuple):
    """Points that have just been applied."""

    first: int
    rows: Rows  # with their achieved forces
    results: Rows  # as the controller reported them


class Finding(NamedTuple):
    guard: str  # a key of the plan's [guards]
    message: str  # names the setting to look at
    warning: bool = False  # whatever the guard's action
