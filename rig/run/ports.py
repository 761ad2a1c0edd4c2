"""What the loop is handed besides its clock and its links: a disk, the station's memory, and the station's settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from drivers.messages import Span
from rig.engine.entries import Entries, Reading
from rig.plan.programme import Programme, Stage
from spectra.errors import InputError


class DiskError(InputError):
    """Nothing of a commit was written, and the record is as it was before."""


class Checkpoint(NamedTuple):
    """Where the test stands: for people, for the engine and for the loop. It is stored with every commit."""

    summary: dict[str, Any]
    engine: dict[str, Any]
    run: dict[str, Any]


class Disk(Protocol):
    """Each method raises `DiskError` if the record cannot be written."""

    def commit(
        self,
        entries: Entries,
        checkpoint: Checkpoint,
        epoch: int = 0,
        seal: bool = False,
        programme: Programme | None = None,
    ) -> None:
        """When it returns, a power cut loses nothing. `programme` is an amended one, in force from here on."""

    def prove_room(self) -> None:
        """Show that the record can grow."""

    def check_in_place(self) -> None:
        """Show that the record has not been deleted or moved."""

    def earlier_reading(self, lengths: list[float], pause: object, cycles: object) -> Reading:
        """An optical reading in its place, for one that is entered later than it was taken."""

    def withdrawal(self, number: object, reason: str) -> tuple[str, dict[str, Any]]:
        """The message and the data of the event that withdraws an optical reading, counting from 1."""


class Memory(Protocol):
    """What the station remembers of its test, apart from the record."""

    def note_progress(self, progress: int, durably: bool) -> None: ...


@dataclass(frozen=True)
class StationSettings:
    name: str | None = None
    watchdog: float = 2.0  # s
    reconnect: float = 20.0  # s
    force_rate: float = math.inf  # kN/s
    displacement: Span | None = None  # the machine's own stroke limits
    delay: float | None = None  # s, of the signals
    #: The fastest that the station can run a step, in Hz.
    top_frequency: Callable[[Stage], float] = lambda _: math.inf
    poll: float = 0.02  # s, between two looks at the controller
    #: A simulated rig at full speed that ends with this process, and is rebuilt from the record. It can be sent
    #: points before they are recorded, because its specimen forgets all that the record does.
    rehearsal: bool = False
