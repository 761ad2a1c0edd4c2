"""Which cycles to measure the crack on, and what a measurement says."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from drivers.messages import Rows
from rig.engine.crack import Tracker
from rig.engine.entries import Entries, Reading
from rig.plan.points import Mark
from rig.plan.programme import Programme
from spectra.fracture.compliance import crack_from_compliance, effective_modulus, fit_flank
from spectra.fracture.potential import crack_from_potential
from spectra.sequence import Floats

#: A cycle is too small to measure on below this share of its step's range in tension.
SMALLEST = 0.1
#: An effective modulus this far from the material's is warned of (E647); three times as far, refused.
MODULUS_WARNING = 0.1
_FIT_READINGS = 6
_DIRECT_SCATTER = 0.01  # mm, assumed of a gauge whose single reading does not tell its own
_TEARING = 0.6  # of the toughness
# An optical reading that steers the test needs confirming if it is shorter by so many mm, or longer by this
# share of the specimen, or if it changes a force under K control by this share.
_SHORTER_MM, _LONGER_SHARE, _FORCE_CHANGE = 0.1, 0.15, 0.04


class ReadingContext(NamedTuple):
    point: int
    cycles: int
    flight: int
    exposure: float
    peak: float
    valley: float


def mark_captures(rows: Rows, spacing: float, cycles: int, tension: float, due: float) -> float:
    """Mark the largest cycle in each `spacing` of exposure, or `cycles` cycles if that is sooner.

    `due` is how far the interval had got before these rows; the new value is returned.
    """
    valleys = np.flatnonzero(rows["marks"][1:] & Mark.CYCLE) + 1
    if not len(valleys):
        return due
    force = np.maximum(rows["target"][:, 0], 0).astype(float)
    falls = force[valleys - 1] - force[valleys]
    shares = np.clip(falls * falls * falls / spacing if spacing else np.ones(len(falls)), 1 / cycles, 1)
    progress = due + np.cumsum(shares)
    start = 0
    for stop in np.searchsorted(progress, np.arange(1, int(progress[-1] + 1e-9) + 1) - 1e-9) + 1:
        best = stop - 1 - int(falls[start:stop][::-1].argmax()) if stop > start else None
        if best is not None and falls[best] >= SMALLEST * tension > 0:
            rows["marks"][valleys[best] - 1 : valleys[best] + 1] |= Mark.CAPTURE
        start = stop
    return float(progress[-1] + 1e-9) % 1


def mark_loops(rows: Rows, cycles: int, every: bool) -> None:
    """Mark cycles 1, 2, 3 ... 10, 20, 30 ... 100, 200 of a step, which has made `cycles` before these rows.

    With `every`, mark their last cycle too.
    """
    ends = np.flatnonzero(rows["marks"] & Mark.CYCLE)
    numbers = cycles + 1 + np.arange(len(ends))
    chosen = numbers % 10 ** np.log10(np.maximum(numbers, 1)).astype(np.int64) == 0
    chosen[-1:] |= every
    for end in ends[chosen].tolist():
        rise = end - 1
        while rise > 0 and rows["target"][rise, 0] == rows["target"][rise - 1, 0]:  # a hold lies between
            rise -= 1
        rows["marks"][[max(rise, 0), end]] |= Mark.CAPTURE


@dataclass
class Calibration:
    modulus: float
    fitting: list[float] = field(default_factory=list)  # compliances at the stated crack length
    fitted: bool = False
    potential: list[float] | None = None  # the first potential, and the crack length then
    disagreeing: list[str] = field(default_factory=list)


class Measurer:
    """Turns loops and gauge values into readings. The plan's source steers the test; the others check it."""

    def __init__(self, programme: Programme, state: dict[str, Any] | None = None) -> None:
        specimen, self._settings = programme.plan.specimen, programme.plan.measure
        geometry, gauge = specimen.geometry, specimen.cod_gauge
        assert geometry and gauge and specimen.crack and programme.material
        self._geometry, self._gauge, self._stated = geometry, gauge, specimen.crack
        self._nominal, self.source = programme.material.modulus, programme.plan.crack_source
        self._toughness = programme.material.toughness or math.inf
        self._highest = self._coming = 0.0  # kN: since the last reading that was believed; see `note_loads`
        self._steers_force = any(stage.follows_k for stage in programme.stages)
        if state:
            self.tracker, self.calibration = Tracker(**state["tracker"]), Calibration(**state["calibration"])
        else:
            self.tracker = Tracker(geometry.width, specimen.crack, specimen.crack)
            self.calibration = Calibration(self._settings.modulus or self._nominal)

    def dump(self) -> dict[str, Any]:
        return {"tracker": vars(self.tracker), "calibration": vars(self.calibration)}

    def flank(self, force: Floats, cod: Floats, whole: bool = False) -> tuple[float, float, float]:
        """An unloading flank's compliance, crack length and its standard deviation. NaN if it has none."""
        tension = force >= 0
        fit = fit_flank(force[tension], cod[tension], (0.0, 1.0) if whole else self._settings.window)
        slope = abs(fit.slope) if self._gauge.position == "back face" else fit.slope
        both = np.array([slope, slope + fit.error])
        length, further = crack_from_compliance(self._geometry, self._gauge, both, self.calibration.modulus)
        return slope, float(length), abs(float(further - length))

    def from_flank(
        self, force: Floats, cod: Floats, context: ReadingContext, out: Entries, whole: bool = False
    ) -> None:
        compliance, length, scatter = self.flank(force, cod, whole)
        if self._settings.fit_modulus and not self.calibration.fitted:
            self._fit_modulus(compliance, length, context, out)
        else:
            self._take("cod", length, scatter, compliance, context, out)

    def from_potential(self, volts: float, context: ReadingContext, out: Entries) -> None:
        if self.calibration.potential is None and math.isfinite(volts) and volts:
            self.calibration.potential = [volts, self.tracker.length]
        first, start = self.calibration.potential or (math.nan, self._stated)
        half_spacing = (self._settings.probe_spacing or math.nan) / 2
        length = float(crack_from_potential(self._geometry, volts / first, start, half_spacing))
        self._take("potential", length, _DIRECT_SCATTER, volts / first, context, out)

    def from_length(self, source: str, length: float, context: ReadingContext, out: Entries) -> None:
        self._take(source, length, _DIRECT_SCATTER, math.nan, context, out)

    def optical_fault(self, lengths: list[float]) -> str | None:
        if len(lengths) not in (1, 2, 4):
            return (
                "give one length, two (front and back), or four (front left and right, back left and right)"
            )
        wrong = [length for length in lengths if not 0 < length < self._geometry.edge]
        return (
            f"{wrong[0]:g} mm is not inside the specimen, 0 to {self._geometry.edge:g} mm" if wrong else None
        )

    def note_loads(self, highest: float) -> None:
        """The highest force of the points that begin now. Readings in small cycles show what a high peak has torn."""
        self._highest, self._coming = max(self._highest, highest), highest

    def optical_doubt(self, lengths: list[float]) -> str | None:
        """Why a person should look at this reading again before it steers the test."""
        length, was = sum(lengths) / len(lengths), self.tracker.length
        if self.source != "optical":
            return None
        change = self._geometry.k(1.0, was) / self._geometry.k(1.0, length) - 1
        if length < was - _SHORTER_MM:
            doubt = "a crack does not shrink"
        elif length > was + _LONGER_SHARE * self._geometry.edge:
            doubt = "that is a large difference"
        elif self._steers_force and abs(change) > _FORCE_CHANGE:
            doubt = "that is a large step"
        else:
            return None
        effect = (
            f", and under K control it changes the force by {100 * change:+.0f} %"
            if self._steers_force
            else ""
        )
        return f"the crack was last at {was:.2f} mm, and this reading says {length:.2f} mm: {doubt}{effect}"

    def accept_jump(self, length: float, context: ReadingContext, out: Entries) -> None:
        """Take a length that no load explains, as a person confirmed."""
        message = f"the crack's length went from {self.tracker.length:.2f} to {length:.2f} mm, as a person confirmed"
        out.log(
            context.point + 1, context.cycles, "jump", message, was_mm=self.tracker.length, crack_mm=length
        )
        self.tracker.assume(length)

    def from_optical(self, lengths: list[float], context: ReadingContext, out: Entries) -> None:
        note = json.dumps(lengths) if len(lengths) > 1 else None
        self._take("optical", sum(lengths) / len(lengths), _DIRECT_SCATTER, math.nan, context, out, note)

    def _fit_modulus(self, compliance: float, raw: float, context: ReadingContext, out: Entries) -> None:
        calibration = self.calibration
        modulus = effective_modulus(self._geometry, self._gauge, compliance, self._stated)
        if not abs(modulus / self._nominal - 1) <= 3 * MODULUS_WARNING:
            self._take("cod", math.nan, 0.0, compliance, context, out, "no modulus near the material's fits")
            return
        self.tracker.strikes = 0
        calibration.fitting.append(modulus)
        self._write("cod", self._stated, raw, compliance, context, out, "fitting the modulus")
        if len(calibration.fitting) >= _FIT_READINGS:
            calibration.modulus, calibration.fitted = float(np.mean(calibration.fitting)), True
            off = calibration.modulus / self._nominal - 1
            message = (
                f"effective modulus {calibration.modulus / 1000:.2f} GPa, {off:+.1%} from the material's"
            )
            out.log(*context[:2], "warning" if abs(off) > MODULUS_WARNING else "modulus", message)

    def _take(
        self,
        source: str,
        raw: float,
        scatter: float,
        signal: float,
        context: ReadingContext,
        out: Entries,
        note: str | None = None,
    ) -> None:
        tracker, length = self.tracker, raw
        if source != self.source:
            self._cross_check(source, raw, context, out)
        elif source == "optical":
            tracker.assume(raw)
        elif self._track(raw, scatter if math.isfinite(scatter) else 0.0, context, out):
            length = tracker.length
            if tracker.readings == 1 and abs(raw - self._stated) > self._settings.agreement:
                message = f"the crack measures {raw:.2f} mm, and the plan says {self._stated:g} mm"
                out.log(*context[:2], "warning", message)
        else:
            length, note = math.nan, note or f"set aside: the crack was at {tracker.length:.3f} mm"
        self._write(source, length, raw, signal, context, out, note)

    def _track(self, raw: float, scatter: float, context: ReadingContext, out: Entries) -> bool:
        tracker = self.tracker
        if tracker.trusting and 0 < raw < self._geometry.edge:
            if abs(raw - tracker.length) > _SHORTER_MM:
                self.accept_jump(raw, context, out)
            tracker.trusting = False
        peak = max(context.peak, self._highest)
        tearing = bool(self._geometry.k(peak, tracker.length) > _TEARING * self._toughness)
        if believed := tracker.add(raw, scatter, context.exposure, context.cycles, tearing):
            self._highest = self._coming
        return believed

    def _cross_check(self, source: str, raw: float, context: ReadingContext, out: Entries) -> None:
        known = self.calibration.disagreeing
        apart = self.source != "none" and abs(raw - self.tracker.length) > self._settings.agreement
        if apart and (source not in known or source == "optical"):
            message = f"{source} reads {raw:.2f} mm, and {self.source} {self.tracker.length:.2f} mm"
            out.log(*context[:2], "warning", message)
        self.calibration.disagreeing = [name for name in known if name != source] + [source] * apart

    @staticmethod
    def _write(
        source: str,
        length: float,
        raw: float,
        signal: float,
        context: ReadingContext,
        out: Entries,
        note: str | None,
    ) -> None:
        numbers = [
            x if math.isfinite(x) else None for x in (length, raw, signal, context.peak, context.valley)
        ]
        length_mm, raw_mm, value, peak, valley = numbers
        out.readings.append(Reading(*context[:3], source, length_mm, raw_mm, value, peak, valley, note))
