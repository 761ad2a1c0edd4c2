"""A series of plain coupons: one plan, run for each row of a table at that row's load level."""

from pathlib import Path
from typing import NamedTuple

from rig.plan.extremes import planned_extremes
from rig.plan.loading import load_plan
from rig.plan.model import Plan
from rig.plan.programme import Programme
from rig.plan.values import Load
from rig.record.file import file_name
from rig.record.reader import Record
from spectra.errors import InputError
from spectra.fracture.columns import read_columns
from spectra.life.fit import CouponResult, CouponTable
from spectra.units import factor, kind_of

_SIZES = ("width", "thickness", "diameter")
_MEASURES = ("peak", "level", "amplitude", "strain amplitude")


class Coupon(NamedTuple):
    id: str
    level: Load
    is_amplitude: bool  # else it is the highest peak
    sizes: dict[str, float]
    place: str


def read_series(path: Path) -> list[Coupon]:
    table = read_columns(path)
    names, level = table.find("specimen", "id", "coupon"), table.find(*_MEASURES)
    if names is None or level is None:
        needs = 'needs a column "specimen", and one such as "peak (MPa)" or "amplitude (kN)"'
        raise InputError(f"{needs}, named just above its first number, on {table.place(0)}", path)
    sizes = {name: column for name in _SIZES if (column := table.find(name))}
    values = {}
    for name, column in {"level": level, **sizes}.items():
        kinds = ("force", "stress", "length", "strain") if name == "level" else ("length",)
        if not (column.unit and (kind := kind_of(column.unit, *kinds))):
            raise InputError(f"the heading {column.heading!r} needs a unit of {' or '.join(kinds)}", path)
        values[name] = (table.numbers(column) * factor(column.unit, kind), kind)
    coupons: dict[str, Coupon] = {}
    for row, name in enumerate(names.text):
        if not name or file_name(name).lower() in coupons:
            raise InputError(
                f"each specimen needs a name of its own, and {name!r} is not", path, table.place(row)
            )
        if name.lower().strip(" :") in ("total", "sum", "mean", "average"):
            raise InputError(f"{name!r} is no specimen: take this row out", path, table.place(row))
        numbers = {key: float(column[row]) for key, (column, _) in values.items()}
        if min(numbers.values()) <= 0:
            raise InputError("levels and sizes must be above zero", path, table.place(row))
        load = Load(value=numbers.pop("level"), kind=values["level"][1], unit=level.unit or "")
        coupons[file_name(name).lower()] = Coupon(
            name, load, level.is_called("amplitude", "strain amplitude"), numbers, table.place(row)
        )
    return list(coupons.values())


def programme_for(plan: Path, coupon: Coupon, notes: list[str]) -> Programme:
    """The plan for this coupon: every load is multiplied alike, and the limits stay as they are."""

    def mounted(plan: Plan) -> Plan:
        if plan.specimen.has_crack or plan.channel:
            raise InputError("a series is for plain specimens on one actuator")
        specimen = plan.specimen.model_copy(update={"id": coupon.id, **coupon.sizes})
        return plan.model_copy(update={"specimen": specimen})

    base = load_plan(plan, change=mounted)
    lowest, highest = (float(bound[0]) for bound in planned_extremes(base))
    present = (highest - lowest) / 2 if coupon.is_amplitude else highest
    if present <= 0:
        raise InputError("its highest peak is not above zero: give the levels as amplitudes", plan)
    times = base.level(coupon.level, 0) / present

    def scaled(plan: Plan) -> Plan:
        return mounted(plan).model_copy(update={"step": tuple(step.scaled(times) for step in plan.step)})

    return load_plan(plan, notes, scaled)


def coupon_of(path: Path) -> CouponTable:
    """A record as one result: against amplitude at constant amplitude, and otherwise against the highest peak."""
    record = Record(path)
    summary, programme = record.summary(), record.programme
    lowest, highest = (float(bound[0]) for bound in planned_extremes(programme))
    constant = sum(stage.wave is not None for stage in programme.stages) == 1 and not programme.waves
    name, level = ("amplitude", (highest - lowest) / 2) if constant else ("peak", highest)
    section = programme.plan.specimen.section
    notes = ["SIMULATED: some of these records are of a simulated rig"] * summary["simulated"]
    results = []
    if summary.get("outcome") in ("failed", "run-out"):
        level *= 1000 / section if section else 1
        results.append(
            CouponResult(float(f"{level:.6g}"), summary["outcome_cycle"], summary["outcome"] == "run-out")
        )
    else:
        notes.append(f"{path} is left out: it is {summary['state']}, with neither a failure nor a run-out")
    return CouponTable(results, name, "MPa" if section else "kN", "cycles", tuple(notes))
