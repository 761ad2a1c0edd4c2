"""The levels that each step reaches, as far as they can be known before the test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rig.plan.cursor import Visit
from rig.plan.programme import Programme, Stage
from spectra.errors import InputError
from spectra.sequence import Floats


class Reach(NamedTuple):
    stage: Stage
    visit: Visit
    lowest: Floats
    highest: Floats
    sized: bool = True  # else only the signs and ratios of its forces are known

    @property
    def largest_range(self) -> Floats:
        """Of one segment of a cycling step."""
        wave = self.stage.wave
        if wave is None:
            return np.zeros(len(self.lowest))
        whole = wave.extremes[1] - wave.extremes[0]
        return np.asarray((self.highest - self.lowest) * wave.largest_range / np.where(whole > 0, whole, 1))


def reaches(programme: Programme, unsized: bool = False) -> Iterator[Reach]:
    """A step under K control is taken at its start, and only if the plan fixes the crack length there.

    With `unsized` the others come too, if all their loads are stress intensities.
    """
    crack, valley = programme.plan.specimen.crack, programme.zero
    for stage in programme.stages:
        step, at = stage.step, crack or programme.plan.specimen.crack or np.nan
        visit = stage.visit(valley, at)
        try:
            bounds = step.bounds(stage, visit, at)
        except InputError as error:
            raise programme.source.error((*stage.key, *_key_at_fault(stage, at)), error.cause) from None
        if bounds is None:
            continue
        sized = bool(crack) or not stage.follows_k
        loads = [load for given in step.loads.values() for load in given]
        if sized or (unsized and all(load.kind == "intensity" or not load.value for load in loads)):
            yield Reach(stage, visit, *bounds, sized)
        if step.is_lasting:
            valley = bounds[0] if not stage.follows_k else np.maximum(programme.low, 0)
            crack = stage.until.crack if stage.until.given == ["crack"] and len(stage.key) == 2 else None
        elif stage.wave is None and step.lends_valley:  # it ends at the far one of its bounds
            valley = np.where(bounds[1] > valley, bounds[1], bounds[0])


def _key_at_fault(stage: Stage, crack: float) -> list[str]:
    for key, loads in stage.step.loads.items():
        try:
            stage.levels(loads, crack)
        except InputError:
            return [key]
    return []


def planned_extremes(programme: Programme) -> tuple[Floats, Floats]:
    """The lowest and highest planned level of each actuator. Under K control, as far as `reaches` knows."""
    found = list(reaches(programme))
    if not found:
        return programme.low, programme.high
    return np.min([reach.lowest for reach in found], axis=0), np.max([r.highest for r in found], axis=0)


def full_range(programme: Programme) -> Floats:
    """The range of each actuator's levels, zero included. Peak errors are shares of this."""
    lowest, highest = planned_extremes(programme)
    span = np.maximum(highest, 0) - np.minimum(lowest, 0)
    return np.where(span > 0, span, programme.high - programme.low)
