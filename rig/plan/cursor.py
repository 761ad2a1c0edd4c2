"""A place in a plan. It is all that a resume needs in order to go on, with nothing replayed."""

from typing import Any, NamedTuple

import numpy as np

from drivers.messages import Levels, Rows
from rig.plan.points import Mark, count_marked
from spectra.sequence import Floats

#: The `stage` of the visit to the plan as a whole.
PLAN = -1


class Visit(NamedTuple):
    """One visit to a stage. The counts of a group include its steps; those of a step leave its inserts out."""

    stage: int
    group: bool
    level: Levels  # at entry
    valley: Levels  # the last valley before entry
    crack: float  # at entry
    ramp_time: float  # s, as the plan had it at entry: an amendment does not change a visit under way
    offset: int = 0  # points
    cycles: int = 0
    micros: int = 0  # as planned
    child: int = 0  # of a group: the next step
    repeats: int = 0  # of a group: those completed
    repeat_start: int = 0  # of a group: the offset at which this repeat began
    inserts: tuple[int, ...] = ()  # how often each has fallen due
    released: bool = False  # of a pause: the operator has let it go on
    frequency: float | None = None  # the operator's, in place of the plan's


class Cursor(NamedTuple):
    """The place before the point whose index is `point`. The innermost visit is last; with none, the plan is over."""

    visits: tuple[Visit, ...]
    level: Levels  # where the next segment starts: the last target, unless the load has been moved since
    planned: Levels  # the last target
    valley: Levels  # the last target that was a rest point; in a settled cursor, of no underload or wait
    park: Levels  # forces
    point: int = 0
    cycles: int = 0
    exposure: float = 0.0
    resting: bool = True

    @classmethod
    def start(cls, channels: int) -> "Cursor":
        zero = (0.0,) * channels
        return cls((Visit(PLAN, True, zero, zero, 0.0, 0.0),), zero, zero, zero, zero)

    def after(self, rows: Rows, exposure: float) -> "Cursor":
        """The place after `rows`, which are the innermost stage's next points."""
        if not len(rows):
            return self
        cycles, micros = count_marked(rows, Mark.CYCLE), int(rows["planned"].sum(dtype=np.int64))
        visits = tuple(
            f._replace(offset=f.offset + len(rows), cycles=f.cycles + cycles, micros=f.micros + micros)
            if f.group or f is self.visits[-1]
            else f
            for f in self.visits
        )
        level, resting = tuple(rows["target"][-1].tolist()), bool(rows["marks"][-1] & Mark.REST)
        rests = [-1] if resting else np.flatnonzero(rows["marks"] & Mark.REST)
        valley = tuple(rows["target"][rests[-1]].tolist()) if len(rests) else self.valley
        counts = (self.point + len(rows), self.cycles + cycles, exposure)
        return Cursor(visits, level, level, valley, self.park, *counts, resting)

    def with_innermost(self, **changes: Any) -> "Cursor":
        return self._replace(visits=(*self.visits[:-1], self.visits[-1]._replace(**changes)))

    def exposures(self, rows: Rows) -> Floats:
        """The exposure after each of `rows`: the sum of the cubes of the first actuator's rises in tension.

        A crack grows roughly in step with it whatever the spectrum, so the measured growth is a rate per
        unit of exposure, and needs no growth law.
        """
        tension = np.empty(len(rows) + 1)
        tension[0], tension[1:] = self.level[0], rows["target"][:, 0]
        rises = np.maximum(np.diff(np.maximum(tension, 0)), 0)
        return np.asarray(self.exposure + np.cumsum(rises * rises * rises))

    def dump(self) -> dict[str, Any]:
        fields = self._asdict()
        return {"frames": [visit._asdict() for visit in fields.pop("visits")], **fields}

    @classmethod
    def restore(cls, data: dict[str, Any]) -> "Cursor":
        def tupled(fields: dict[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}

        fields = tupled(data)
        visits = tuple(Visit(**tupled(visit)) for visit in fields.pop("frames"))
        return cls(visits, **fields)
