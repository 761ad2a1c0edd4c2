"""A series of plain coupons: one plan, run for each row of a table at that row's load level."""

from pathlib import Path
from typing import NamedTuple

from rig.plan.loading import load_plan
from rig.plan.model import Plan
from rig.plan.programme import Programme
from rig.plan.values import Load
from rig.record.file import file_name
from rig.results.life import tested_extremes
from spectra.errors import InputError
from spectra.fracture.columns import read_columns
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
        needs = 'needs a column "specimen", and one such as "peak (MPa)" or "strain amplitude (%)"'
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
    lowest, highest = tested_extremes(base)
    present = (highest - lowest) / 2 if coupon.is_amplitude else highest
    if present <= 0:
        raise InputError("its highest peak is not above zero: give the levels as amplitudes", plan)
    times = base.level(coupon.level, 0) / present

    def scaled(plan: Plan) -> Plan:
        return mounted(plan).model_copy(update={"step": tuple(step.scaled(times) for step in plan.step)})

    return load_plan(plan, notes, scaled)
