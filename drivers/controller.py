"""What the engine asks of a controller. docs/how-to/drivers.md says how to add one."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.messages import Identity, Levels, Limits, Report, Rows, Status

__all__ = ["Controller", "ExtendedController"]


class Controller(Protocol):
    """A test machine's controller, as a test sees it.

    Every method returns promptly. `LinkError` leaves open whether it acted; `RefusedError` says no.
    Levels are in kN, mm or strain.
    """

    identity: Identity

    def poll(self, acknowledged: int, first: int) -> Report:
        """Results from index `first` on. Those below `acknowledged` are on disk, and may be forgotten."""

    def configure(self, limits: Limits) -> Limits:
        """Set the limits and the watchdog, and return them as read back."""

    def start(self, test: int, index: int) -> None:
        """Accept blocks for `test` from `index` on. Refused if that would repeat a point."""

    def block_size(self) -> int:
        """The most points in one `send`."""

    def send(self, first: int, points: Rows, park: Levels) -> None:
        """Queue points. `park` is the force to go to if the host falls silent during them."""

    def hold(self) -> None:
        """Stop at the next rest point. The mode is HELD once it is reached."""

    def flush(self) -> Status:
        """Drop a held queue. The status says how far it got."""

    def ramp(self, level: Levels, seconds: float, park: Levels, capture: bool = False) -> None:
        """Move to `level`, outside the count of points. The mode is IDLE again on arrival."""

    def ramp_capture(self) -> Rows:
        """The last ramp's capture: one row, or none."""

    def interlock(self) -> None:
        """Make the frame safe at once."""

    def reset(self) -> None:
        """Clear a trip and the interlock. Only a person's acknowledgement leads here."""

    def release(self) -> None:
        """The load is where it may stay: stand the watchdog down."""

    def close(self) -> None: ...


class ExtendedController(Controller, Protocol):
    """A controller with further features.

    Each of these is called only if the identity claims the feature of the same name.
    Levels are in kN, mm or strain.
    """

    def abandon(self) -> None:
        """Stop where the command is, even inside a segment or a ramp. The status then gives that level."""

    def seek(self, force: Levels, seconds: float, park: Levels) -> None:
        """As `ramp`, but move until each actuator carries this force in kN, whatever its control mode."""

    def curve(self) -> NDArray[np.float32]:
        """The two captured signals along the last ramp that asked for them: samples by two."""
