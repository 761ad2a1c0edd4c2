"""What the record of a plain coupon gives: its life, and in strain control its loop at half life."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.signals import force_slot
from rig.plan.extremes import planned_extremes, reaches
from rig.plan.programme import Programme
from rig.record.reader import Record
from rig.results.cycles import cycles_of
from spectra.errors import InputError
from spectra.life.coupons import CouponResult, CouponTable, Series
from spectra.life.strain_fit import StrainResult

_AROUND = 2  # cycles on each side of half life, whose median is taken
_NO_MEAN = 0.05  # of the stress amplitude: a test in strain control has a little mean stress of its own


class HalfLife(NamedTuple):
    """The record's `cycle` at half life. Stresses are in MPa, and strains are fractions."""

    cycle: int
    strain_amplitude: float
    stress_amplitude: float
    mean_stress: float
    modulus: float | None  # as the test measured it, or else the material's

    @property
    def plastic_amplitude(self) -> float | None:
        """The strain amplitude less the stress amplitude over the modulus."""
        return self.strain_amplitude - self.stress_amplitude / self.modulus if self.modulus else None


def tested_extremes(programme: Programme) -> tuple[float, float]:
    """The first actuator's lowest and highest planned level, apart from the steps that prepare the specimen."""
    found = [reach for reach in reaches(programme) if not reach.stage.step.is_preparation]
    if not found:
        lowest, highest = planned_extremes(programme)
        return float(lowest[0]), float(highest[0])
    return min(float(reach.lowest[0]) for reach in found), max(float(reach.highest[0]) for reach in found)


def is_constant_amplitude(programme: Programme) -> bool:
    """Whether one step of equal cycles makes the test."""
    cycling = [stage for stage in programme.stages if stage.wave and not stage.step.is_preparation]
    return len(cycling) == 1 and not cycling[0].step.is_variable


def preparing_cycles(record: Record) -> int:
    """The cycles of a modulus check or a precrack, before the test itself."""
    if not any(stage.step.is_preparation for stage in record.programme.stages):
        return 0
    begun = record.steps_begun(lambda step: not step.is_preparation)
    return int(begun[0]["cycles"]) if begun else 0


def life_of(record: Record) -> int:
    """The cycles to failure, or so far. Those of a plain coupon's modulus check do not count."""
    summary = record.summary()
    cycles: int = summary["outcome_cycle"] if summary.get("outcome") == "failed" else summary["cycles"]
    return cycles if record.programme.geometry else cycles - preparing_cycles(record)


def measured_modulus(record: Record) -> float | None:
    """In MPa, from the last modulus check."""
    found = [event["data"].get("modulus_MPa") for event in record.events("result")]
    return next(filter(None, reversed(found)), None)


def half_life(record: Record) -> HalfLife | None:
    """Of a test at one strain amplitude, following ASTM E606. None for any other, or if nothing was measured there."""
    programme, first = record.programme, preparing_cycles(record)
    section, material = programme.plan.specimen.section, programme.material
    if programme.modes != ("strain",) or not section or not is_constant_amplitude(programme):
        return None
    cycle, slots = first + math.ceil(life_of(record) / 2), [record.layout.controlled[0], force_slot(0)]
    near = [np.zeros((0, 4))]
    for piece in cycles_of(record):
        chosen = (np.abs(piece.number - cycle) <= _AROUND) & (piece.number > first)
        near.append(np.hstack([piece.highest[chosen][:, slots], piece.lowest[chosen][:, slots]]))
        if piece.number[-1] >= cycle + _AROUND:
            break
    rows = np.concatenate(near)
    if not len(rows := rows[np.isfinite(rows).all(axis=1)]):
        return None
    top_strain, top_force, low_strain, low_force = np.median(rows, axis=0).tolist()
    top, low = 1000 * top_force / section, 1000 * low_force / section
    modulus = measured_modulus(record) or (material.modulus if material else None)
    return HalfLife(cycle, (top_strain - low_strain) / 2, (top - low) / 2, (top + low) / 2, modulus)


def series_of(record: Record) -> Series:
    """A record as a series of one coupon, or of none if it has not ended.

    Its level is the amplitude, or under a spectrum the highest peak. At one strain amplitude, it is the stress
    amplitude at half life.
    """
    summary, programme = record.summary(), record.programme
    (lowest, highest), constant = tested_extremes(programme), is_constant_amplitude(programme)
    mode, section, loop = programme.modes[0], programme.plan.specimen.section, half_life(record)
    if mode == "strain" and not (constant and section):
        unit, scale = "%", 100.0
    elif mode == "displacement":
        unit, scale = "mm", 1.0
    else:
        unit, scale = ("MPa", 1000 / section) if section else ("kN", 1.0)
    notes = ["SIMULATED: some of these records are of a simulated rig"] if summary["simulated"] else []
    table = CouponTable([], "amplitude" if constant else "peak", unit, "cycles", tuple(notes))
    series = Series(table, [], "amplitude" if constant else None, simulated=summary["simulated"])
    lack = None
    if summary.get("outcome") not in ("failed", "run-out"):
        lack = f"it is {summary['state']}, with neither a failure nor a run-out"
    elif mode == "strain" and unit == "MPa" and loop is None:
        lack = "its peaks were not measured at half life"
    if lack:
        return replace(series, coupons=table._replace(notes=(*notes, f"{record.path} is left out: {lack}")))
    life, run_out, strains = life_of(record), summary["outcome"] == "run-out", []
    level = scale * ((highest - lowest) / 2 if constant else highest)
    if loop:
        level, mean = loop.stress_amplitude, loop.mean_stress
        strains = [StrainResult(loop.strain_amplitude, level, life, run_out, None, loop.modulus, mean)]
        mean = mean if abs(mean) > _NO_MEAN * level else 0.0
        lowest, highest = mean - level, mean + level
    return replace(
        series,
        coupons=table._replace(results=[CouponResult(float(f"{level:.6g}"), life, run_out)]),
        ratios=[lowest / highest if constant and highest else math.nan],
        strains=strains,
    )


def joined_series(files: list[Path], parts: list[Series]) -> Series:
    """Several sources of coupons as one. They must measure the same thing."""
    first = parts[0].coupons
    for file, part in zip(files, parts, strict=True):
        own = part.coupons
        if (own.level.lower(), own.unit, own.measure) != (first.level.lower(), first.unit, first.measure):
            level = f"{first.level} ({first.unit})" if first.unit else first.level
            raise InputError(f"does not give {first.measure} against {level}, as {files[0]} does", file)
    results = [coupon for part in parts for coupon in part.coupons.results]
    notes = tuple(note for part in parts for note in part.coupons.notes)
    return replace(
        parts[0],
        coupons=first._replace(results=results, notes=notes),
        ratios=[ratio for part in parts for ratio in part.ratios],
        strains=[result for part in parts for result in part.strains],
        simulated=any(part.simulated for part in parts),
    )
