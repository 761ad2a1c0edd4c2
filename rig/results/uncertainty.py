"""Carries the instruments' uncertainties through to force, stress, crack length, K and growth rate.

The sources are taken as independent, and are added in squares to first order, as in the GUM (JCGM 100). Every figure
is expanded with k = 2, as the certificates' own are, and is a share of its value unless it is a length in mm.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from drivers.signals import signal_name
from rig.plan.programme import Programme
from rig.record.reader import Record
from rig.station.calibration import CalibratedInstrument
from spectra.fracture.compliance import compliance_at, crack_from_compliance

_STEP = 1e-4  # of a reading, for a slope
_COVERAGE = 2
_NORMAL_MEDIAN = 0.6745  # of the size of a normal deviate


def reading_scatter(record: Record) -> float:
    """The standard deviation of one crack reading in mm, from how far each lies off the line through its neighbours.

    It is zero for readings that are too few, or so far apart that the crack's own curve would count as scatter.
    """
    sql = "select cycles, avg(crack_mm) mm from cracks where source = ? and crack_mm is not null group by cycles"
    rows = record.query(f"{sql} order by cycles", record.programme.plan.crack_source)
    cycles, crack = (np.array([row[key] for row in rows], float) for key in ("cycles", "mm"))
    if len(rows) < 20 or np.median(np.diff(crack)) > 0.1:
        return 0.0
    share = np.diff(cycles)[:-1] / (cycles[2:] - cycles[:-2])
    off = crack[1:-1] - (1 - share) * crack[:-2] - share * crack[2:]
    return float(np.median(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2)) / _NORMAL_MEDIAN)


class Uncertainty:
    """For one test. `lacking` collects the sources that were needed and are not stated; they count as zero."""

    def __init__(self, programme: Programme, instruments: Mapping[str, CalibratedInstrument]) -> None:
        self._programme, self._specimen, self._instruments = programme, programme.plan.specimen, instruments
        self.lacking: dict[str, None] = {}

    def of(self, name: str, reading: float, kind: str) -> float:
        """Of one instrument's own `reading`, of the kind "force", "length" or "strain"."""
        instrument = self._instruments.get(name)
        share = instrument.share_of(reading, kind) if instrument else None
        if share is None:
            self.lacking[name] = None
        return share or 0.0

    def force(self, force: float, actuator: int = 0) -> float:
        """Of a `force` in kN."""
        return self.of(signal_name(self._programme.channel_names, actuator, "force"), force, "force")

    def stress(self, force: float) -> float:
        """Of the stress that a `force` in kN gives in a plain specimen."""
        specimen = self._specimen
        if specimen.diameter:
            return math.hypot(self.force(force), 2 * self._size(specimen.diameter))
        return math.hypot(self.force(force), self._size(specimen.width), self._size(specimen.thickness))

    def crack(self, force: float, crack: float) -> float:
        """In mm. By compliance it follows from force, COD and sizes; the modulus is taken as exact."""
        return math.hypot(*(length for length, _ in self._effects(force, crack, False)))

    def intensity(self, force: float, crack: float, from_surface: bool = False) -> float:
        """Of K, or of dK for a range of `force`. `from_surface` says that the crack was measured after the test."""
        return math.hypot(*(share for _, share in self._effects(force, crack, from_surface)))

    def rate(self, force: float, crack: float, growth: float, scatter: float) -> float:
        """Of a rate over `growth` mm, between two readings whose standard deviation is `scatter` mm.

        An error of scale in the compliance moves both lengths nearly alike. Two direct readings err apart.
        """
        if self._by_compliance:
            of_scale = self.crack(force, crack + growth / 2) - self.crack(force, crack - growth / 2)
        else:
            of_scale = math.sqrt(2) * self.crack(force, crack)
        return math.hypot(of_scale, math.sqrt(2) * _COVERAGE * scatter) / growth

    @property
    def _by_compliance(self) -> bool:
        return self._programme.plan.crack_source == "cod" and "crack" not in self._instruments

    def _effects(self, force: float, crack: float, from_surface: bool) -> Iterator[tuple[float, float]]:
        """What each source alone does to the crack length in mm, and to K as a share.

        By compliance, one error changes both the force and the crack length that go into K, and they partly cancel.
        """
        geometry, gauge, material = (
            self._programme.geometry,
            self._specimen.cod_gauge,
            self._programme.material,
        )
        assert geometry and gauge and material
        by_compliance = self._by_compliance and not from_surface
        compliance = compliance_at(geometry, gauge, crack, material.modulus, material.poisson)
        if by_compliance:
            of_length = self.of("cod", force * compliance, "length")
        else:
            of_length = self._size(crack) if from_surface else self.of("crack", crack, "length")

        def measured(load: float, length: float, width: float, thickness: float) -> tuple[float, float]:
            """With each of these readings too high by a factor. `length` is the COD, or the crack itself."""
            net = geometry.net_thickness and geometry.net_thickness * thickness
            own = replace(
                geometry,
                width=geometry.width * width,
                thickness=geometry.thickness * thickness,
                net_thickness=net,
            )
            seen = crack * length
            if by_compliance:
                seen = crack_from_compliance(own, gauge, compliance * length / load, material.modulus)
            return seen, own.k(force * load, seen)

        true_crack, true_k = measured(1, 1, 1, 1)
        shares = self.force(force), of_length, self._size(geometry.width), self._size(geometry.thickness)
        for source, share in enumerate(shares):
            seen, k = measured(*(1 + _STEP * np.eye(len(shares))[source]).tolist())
            yield (seen - true_crack) * share / _STEP, (k / true_k - 1) * share / _STEP

    def _size(self, size: float | None) -> float:
        return self.of("sizes", size, "length") if size else 0.0
