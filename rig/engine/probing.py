"""Slow loads that the plan does not hold, made in order to measure. They stay below the present step's peak.

Each procedure is a generator. It yields what it wants done, and is sent what came of it.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from drivers.messages import Levels
from drivers.signals import displacement_slot, force_slot
from rig.engine.crack import SURPRISE
from rig.engine.entries import Entries
from rig.engine.guards.finding import Finding
from rig.engine.guards.stiffness import Stiffness
from rig.engine.measuring import Measurer, ReadingContext
from rig.engine.setup import Sampling, Setup
from rig.plan.programme import Programme
from spectra.sequence import Floats

#: Of the way from the present load to the last peak. In strain control the check must stay elastic.
_CHECK_SHARE, _ELASTIC_SHARE = 0.7, 0.05
_CRACK_MM, _STIFFNESS = 0.25, 0.2  # how far a specimen may differ from the one last seen
_FLANK_SHARES, _OPEN_SHARE = (0.95, 0.8, 0.65, 0.5), 0.9
_LEAST_SHARE = 0.05  # of the test's own range: a smaller move says nothing of a stiffness


class GoTo(NamedTuple):
    """Is answered with a `Seen`."""

    level: Levels
    why: str
    capture: bool = False


class Seen(NamedTuple):
    values: Levels  # every signal on arrival, by slot
    curve: Floats | None = None  # force and COD on the way, a row each


class ReadGauge(NamedTuple):
    """Is answered with the steering gauge's reading, and the force at that moment."""


Procedure = Generator[GoTo | ReadGauge, Any, Finding | None]


class Prober(NamedTuple):
    """The test as it stands. `peak` is the highest ordinary level of late: no load below it is an overload."""

    programme: Programme
    setup: Setup
    measurer: Measurer | None
    stiffness: list[Stiffness]
    entries: Entries
    context: ReadingContext
    peak: Levels
    full_range: Floats

    def check_specimen(self, base: Levels, accept: bool) -> Procedure:
        """After an interruption: is this the specimen that was being tested, and in the same state?

        With `accept` a person has seen the difference, and what is measured now becomes the truth.
        """
        measurer, in_strain = self.measurer, self.programme.modes[0] == "strain"
        by_cod = bool(measurer and self.setup.sampling == Sampling.CAPTURE and measurer.tracker.readings)
        top = self._towards_peak(base, _ELASTIC_SHARE if in_strain else _CHECK_SHARE)
        room = self.peak[0] > (
            base[0] + 2 * _LEAST_SHARE * self.full_range[0] if in_strain else max(base[0], 0) * 1.05
        )
        if not room or not (by_cod or in_strain or self.stiffness[0].latest):
            return None
        high: Seen = yield GoTo(top, "compliance check")
        low: Seen = yield GoTo(base, "compliance check", capture=by_cod)
        if by_cod:
            return self._judge_crack(low, accept)
        if in_strain:
            return self._judge_modulus(high, low, accept)
        moved = np.abs(np.subtract(top, base)) > _LEAST_SHARE * self.full_range
        findings = [self._judge_stiffness(int(i), high, low, accept) for i in np.flatnonzero(moved)]
        return next(filter(None, findings), None)

    def measuring_cycle(self, base: Levels, measures: str) -> Procedure:
        """One slow cycle that stops for each reading, for a gauge that cannot follow the test's own cycles."""
        measurer, context = self.measurer, self.context._replace(peak=self.peak[0], valley=base[0])
        assert measurer
        if measures == "crack":
            measurer.from_length("gauge", (yield ReadGauge())[0], context, self.entries)
            return None
        if self.peak[0] <= max(base[0], 0):
            return None
        readings = []
        for share in (_OPEN_SHARE,) if measures == "potential" else _FLANK_SHARES:
            yield GoTo(self._towards_peak(base, share), "measuring cycle")
            readings.append((yield ReadGauge()))
        values, forces = np.array(readings).T
        if measures == "potential":
            measurer.from_potential(float(values[0]), context, self.entries)
        else:
            measurer.from_flank(forces, values, context, self.entries, whole=True)
        yield GoTo(base, "measuring cycle")
        return None

    def _towards_peak(self, base: Levels, share: float) -> Levels:
        floor = (
            np.maximum(base, 0) if self.programme.modes in (("force",), ("displacement",)) else np.array(base)
        )
        return tuple((floor + share * (self.peak - floor)).tolist())

    def _judge_crack(self, low: Seen, accept: bool) -> Finding | None:
        assert self.measurer
        tracker, length, scatter = self.measurer.tracker, math.nan, 0.0
        if low.curve is not None and low.curve.size:
            _, length, scatter = self.measurer.flank(*low.curve)
        if math.isnan(length):
            return Finding("reading", "the COD gauge gives no crack length: has it come off?")
        slack, grown = _CRACK_MM + 6 * scatter, SURPRISE * tracker.expected(self.context.exposure)
        same = -slack <= length - tracker.length <= slack + grown
        seen = f"the crack measures {length:.2f} mm, and was last at {tracker.length:.2f} mm"
        if accept and not same:
            self.measurer.accept_jump(length, self.context, self.entries)
        elif same and tracker.doubted is not None:  # a step too small to tell from the check's own scatter
            tracker.assume(length)
        return self._verdict(seen, same or accept)

    def _judge_stiffness(self, actuator: int, high: Seen, low: Seen, accept: bool) -> Finding | None:
        known = self.stiffness[actuator]
        force, stroke = force_slot(actuator), displacement_slot(actuator, self.programme.channels)
        found = abs(high.values[force] - low.values[force]) / max(
            abs(high.values[stroke] - low.values[stroke]), 1e-9
        )
        if not known.latest or math.isnan(found):
            return None
        same = abs(found / known.latest - 1) <= _STIFFNESS
        whose = f" at {self.programme.who(actuator)}" if self.programme.channels > 1 else ""
        seen = f"the stiffness{whose} is {found:.4g} kN/mm, and was last {known.latest:.4g} kN/mm"
        if accept and not same:
            known.latest = found
        return self._verdict(seen, same or accept)

    def _judge_modulus(self, high: Seen, low: Seen, accept: bool) -> Finding | None:
        """A crack takes the modulus down as far as it has taken the force, so only a grave doubt counts."""
        material, section = self.programme.material, self.programme.plan.specimen.section
        force, strain = (
            high.values[slot] - low.values[slot] for slot in (force_slot(0), self.setup.controlled[0])
        )
        if not (material and section and strain):
            return None
        found = force / strain * 1000 / section
        seen = f"the modulus measures {found / 1000:.4g} GPa, and the material's is {material.modulus / 1000:.4g} GPa"
        return self._verdict(seen, 0.4 < found / material.modulus < 1 + _STIFFNESS or accept)

    def _verdict(self, seen: str, good: bool) -> Finding | None:
        if not good:
            return Finding(
                "compliance",
                f"{seen}: is this the same specimen? If you acknowledge, the new value is accepted",
            )
        self.entries.log(self.context.point + 1, self.context.cycles, "compliance", seen)
        return None
