"""What ties the record to the controller's counter. No I/O."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from drivers.messages import Cause, Status


class ControllerEvent(NamedTuple):
    """What the controller did by itself."""

    restarted: bool
    cause: Cause


@dataclass
class ControllerSync:
    """The fields above `status` are stored with every commit."""

    test: int
    boot: int | None = None
    cause: int = Cause.NONE  # the last that has been accounted for
    clock_shift: int = 0  # from the controller's clock to test time
    surplus: int = 0  # peaks and valleys that the controller made beyond those sent
    doubt_end: int = 0  # points from `done` to here may or may not have been applied
    #: Counts the commits that sent or confirmed points. A copy of the record with a lower count is an old one.
    progress: int = 0

    def __post_init__(self) -> None:
        self.status: Status
        self.link_lost = False

    def dump(self) -> dict[str, Any]:
        names = ("boot", "cause", "clock_shift", "surplus", "doubt_end", "progress")
        return {name: getattr(self, name) for name in names}

    @property
    def counts_for_us(self) -> bool:
        """Whether the controller's counter is this test's."""
        return self.status.boot == self.boot and self.status.test == self.test

    @property
    def is_surprised(self) -> bool:
        """Whether it has restarted, tripped or parked since that was last accounted for."""
        return self.status.boot != self.boot or self.status.cause not in (Cause.NONE, self.cause)

    def settle(self, sent: int, test_clock: int) -> ControllerEvent:
        """The controller is at rest: account for all that it did. Points below `sent` have left the record."""
        status, same_boot = self.status, self.status.boot == self.boot
        is_new = status.cause != self.cause or not same_boot
        event = ControllerEvent(
            self.boot is not None and not same_boot, status.cause if is_new else Cause.NONE
        )
        # The counter settles it, except for a segment that a trip cut short. Without the counter, all is in doubt.
        self.doubt_end = max(self.doubt_end, status.begun if self.counts_for_us else sent)
        if not same_boot:
            self.clock_shift = test_clock - status.clock
        self.boot, self.cause = status.boot, status.cause
        return event
