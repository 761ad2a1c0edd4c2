"""What the two ways of matching another machine's data with a plan have in common."""

from dataclasses import dataclass, field

from spectra.sequence import Floats


@dataclass
class Match:
    """`achieved` has the measured force in kN for each `planned` reversal, or NaN where there is none.

    `delivered` is the sequence that the specimen got, as far as the data tell. `missing` and `extra` count
    reversals. `cycles_run` and `cycles_logged` are known only from a cycle counter.
    """

    planned: Floats
    achieved: Floats
    delivered: Floats
    missing: int = 0
    extra: int = 0
    faults: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    cycles_run: int | None = None
    cycles_logged: int | None = None
