"""Which cycles to measure the crack on, and what a measurement says."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from drivers.native.messages import Rows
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


class When(NamedTuple):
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
        if state:
            self.tracker, self.calibration = Tracker(**state["tracker"]), Calibration(**state["calibration"])
        else:
            self.tracker = Tracker(geometry.width, specimen.crack, specimen.crack)
            self.calibration = Calibration(self._settings.modulus or self._nominal)

    def dump(self) -> dict[str, Any]:
        return {"tracker": vars(self.tracker), "calibration": asdict(self.calibration)}

    def flank(self, force: Floats, cod: Floats, whole: bool = False) -> tuple[float, float, float]:
        """An unloading flank's compliance, crack length and its standard deviation. NaN if it has none."""
        tension = force >= 0
        fit = fit_flank(force[tension], cod[tension], (0.0, 1.0) if whole else self._settings.window)
        slope = abs(fit.slope) if self._gauge.position == "back face" else fit.slope
        both = np.array([slope, slope + fit.error])
        length, further = crack_from_compliance(self._geometry, self._gauge, both, self.calibration.modulus)
        return slope, float(length), abs(float(further - length))

    def from_flank(self, force: Floats, cod: Floats, when: When, out: Entries, whole: bool = False) -> None:
        compliance, length, scatter = self.flank(force, cod, whole)
        if self._settings.fit_modulus and not self.calibration.fitted:
            self._fit_modulus(compliance, length, when, out)
        else:
            self._take("cod", length, scatter, compliance, when, out)

    def from_potential(self, volts: float, when: When, out: Entries) -> None:
        if self.calibration.potential is None and math.isfinite(volts) and volts:
            self.calibration.potential = [volts, self.tracker.length]
        first, start = self.calibration.potential or (math.nan, self._stated)
        half_spacing = (self._settings.probe_spacing or math.nan) / 2
        length = float(crack_from_potential(self._geometry, volts / first, start, half_spacing))
        self._take("potential", length, _DIRECT_SCATTER, volts / first, when, out)

    def from_length(self, source: str, length: float, when: When, out: Entries) -> None:
        self._take(source, length, _DIRECT_SCATTER, math.nan, when, out)

    def optical_fault(self, lengths: list[float]) -> str | None:
        if len(lengths) not in (1, 2, 4):
            return (
                "give one length, two (front and back), or four (front left and right, back left and right)"
            )
        wrong = [length for length in lengths if not 0 < length < self._geometry.edge]
        return (
            f"{wrong[0]:g} mm is not inside the specimen, 0 to {self._geometry.edge:g} mm" if wrong else None
        )

    def from_optical(self, lengths: list[float], when: When, out: Entries) -> None:
        note = json.dumps(lengths) if len(lengths) > 1 else None
        self._take("optical", sum(lengths) / len(lengths), _DIRECT_SCATTER, math.nan, when, out, note)

    def _fit_modulus(self, compliance: float, raw: float, when: When, out: Entries) -> None:
        calibration = self.calibration
        modulus = effective_modulus(self._geometry, self._gauge, compliance, self._stated)
        if not abs(modulus / self._nominal - 1) <= 3 * MODULUS_WARNING:
            self._take("cod", math.nan, 0.0, compliance, when, out, "no modulus near the material's fits")
            return
        self.tracker.strikes = 0
        calibration.fitting.append(modulus)
        self._write("cod", self._stated, raw, compliance, when, out, "fitting the modulus")
        if len(calibration.fitting) >= _FIT_READINGS:
            calibration.modulus, calibration.fitted = float(np.mean(calibration.fitting)), True
            off = calibration.modulus / self._nominal - 1
            message = (
                f"effective modulus {calibration.modulus / 1000:.2f} GPa, {off:+.1%} from the material's"
            )
            out.log(*when[:2], "warning" if abs(off) > MODULUS_WARNING else "modulus", message)

    def _take(
        self,
        source: str,
        raw: float,
        scatter: float,
        signal: float,
        when: When,
        out: Entries,
        note: str | None = None,
    ) -> None:
        tracker, length = self.tracker, raw
        if source != self.source:
            self._cross_check(source, raw, when, out)
        elif source == "optical":
            tracker.assume(raw)
        elif tracker.add(raw, scatter if math.isfinite(scatter) else 0.0, when.exposure, when.cycles):
            length = tracker.length
            if tracker.readings == 1 and abs(raw - self._stated) > self._settings.agreement:
                message = f"the crack measures {raw:.2f} mm, and the plan says {self._stated:g} mm"
                out.log(*when[:2], "warning", message)
        else:
            length, note = math.nan, note or f"set aside: the crack was at {tracker.length:.3f} mm"
        self._write(source, length, raw, signal, when, out, note)

    def _cross_check(self, source: str, raw: float, when: When, out: Entries) -> None:
        known = self.calibration.disagreeing
        apart = self.source != "none" and abs(raw - self.tracker.length) > self._settings.agreement
        if apart and (source not in known or source == "optical"):
            message = f"{source} reads {raw:.2f} mm, and {self.source} {self.tracker.length:.2f} mm"
            out.log(*when[:2], "warning", message)
        self.calibration.disagreeing = [name for name in known if name != source] + [source] * apart

    @staticmethod
    def _write(
        source: str, length: float, raw: float, signal: float, when: When, out: Entries, note: str | None
    ) -> None:
        numbers = [x if math.isfinite(x) else None for x in (length, raw, signal, when.peak, when.valley)]
        length_mm, raw_mm, value, peak, valley = numbers
        out.readings.append(Reading(*when[:3], source, length_mm, raw_mm, value, peak, valley, note))
