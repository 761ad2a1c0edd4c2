"""What a guard says."""

from typing import NamedTuple


class Finding(NamedTuple):
    guard: str  # a key of the plan's [guards], a signal's name, or a cause that the plan has no say in
    message: str  # names the setting to look at
    warning: bool = False  # whatever the guard's action
