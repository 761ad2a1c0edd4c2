"""Materials: a TOML file each. A real test needs only the modulus and the yield strength."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictBool, ValidationError, model_validator

from spectra.documents import Intensity, Length, Stress, Table, load, restore
from spectra.errors import InputError
from spectra.rate_tables import read_rate_table
from spectra.units import UNITS, factor

__all__ = [
    "Growth",
    "Material",
    "Retardation",
    "Scatter",
    "StrainLife",
    "StressLife",
    "built_in",
    "load_material",
    "material_text",
]

_FOLDER = Path(__file__).parent / "tables" / "materials"
Positive = Annotated[float, Field(gt=0)]
Strength = Annotated[Stress, Field(gt=0)]

Constraint = Annotated[float, Field(ge=1, le=3)]  # 1 is plane stress, and 3 plane strain
RetardationModel = Literal["none", "paper", "wheeler", "willenborg", "strip-yield"]
RETARDATIONS: tuple[str, ...] = get_args(RetardationModel)
USUAL_CONSTRAINT = 2.0

#: For each form of law: the keys that it needs, and those that it may have.
_KEYS = {
    "shim-hwang-kim": (("c", "m", "k0"), ()),
    "paris": (("c", "m"), ("k0", "walker")),
    "forman": (("c", "m"), ("k0",)),
    "nasgro": (
        ("c", "m", "p", "q", "k0"),
        ("cth", "cth_negative", "intrinsic_crack", "constraint", "smax_flow"),
    ),
    "table": (("dk", "rate"), ("walker", "ratio")),
    "table at several R": (("ratios", "rate", "dk_rows"), ()),
    "table from a file": (("file",), ()),
}


def _rising(values: tuple[float, ...]) -> bool:
    return all(low < high for low, high in pairwise(values))


class Growth(Table):
    """A crack-growth law. `c`, `dk` and `rate` are in `rate_unit` and `k_unit`; Kc is the toughness.

    shim-hwang-kim (also "paper"):  c (dK - k0 (1-R))^m / ((1-R) Kc - dK)
    forman: c dK^m / ((1-R) Kc - dK), above dK = k0
    paris:  c (dK (1-R)^(walker-1))^m, above dK = k0
    nasgro: c (dK (1-f) / (1-R))^m (1 - dKth/dK)^p / (1 - Kmax/Kc)^q, with Newman's opening ratio f
    table:  `rate` against `dk` at the load ratio `ratio`, straight on log axes, and shifted by `walker`;
            or against `dk_rows`, with a column for each of `ratios`. `load_material` reads those from a `file`
    """

    law: Literal["shim-hwang-kim", "paris", "forman", "nasgro", "table", "paper"]
    rate_unit: str
    k_unit: str
    c: Positive | None = None
    m: Annotated[float, Field(gt=0, le=20)] | None = None
    k0: Annotated[Intensity, Field(ge=0)] | None = None
    walker: Annotated[float, Field(ge=0, le=1)] | None = None
    ratio: Annotated[float, Field(ge=0, lt=1)] | None = None
    dk: tuple[Positive, ...] | None = None
    rate: tuple[Positive, ...] | None = None
    ratios: tuple[Annotated[float, Field(lt=1)], ...] | None = None
    dk_rows: tuple[tuple[Positive, ...], ...] | None = None
    file: str | None = None
    p: Annotated[float, Field(ge=0, le=10)] | None = None
    q: Annotated[float, Field(ge=0, le=10)] | None = None
    cth: Annotated[float, Field(ge=-10, le=10)] | None = None
    cth_negative: Annotated[float, Field(ge=-10, le=10)] | None = None
    intrinsic_crack: Annotated[Length, Field(ge=0)] | None = None
    constraint: Constraint | None = None
    smax_flow: Annotated[float, Field(ge=0, lt=1)] | None = None  # the peak stress over the flow stress
    source: str | None = None
    estimated: StrictBool | None = None

    @property
    def form(self) -> str:
        """The law's present name. The three kinds of table each have their own."""
        if self.law == "table" and self.file is not None:
            return "table from a file"
        if self.law == "table" and (self.ratios is not None or self.dk_rows is not None):
            return "table at several R"
        return "shim-hwang-kim" if self.law == "paper" else self.law

    @property
    def counts_compression(self) -> bool:
        """Whether the rate depends on how far a valley is below zero."""
        return self.law == "nasgro" or min(self.ratios or (0,)) < 0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        factor(self.rate_unit, "growth rate")
        factor(self.k_unit, "intensity")
        needs, takes = _KEYS[self.form]
        name = self.form if self.form.startswith("table ") else f"{self.law} law"
        for key, value in self:
            if value is None and key in needs:
                raise InputError(f"the {name} needs {key!r}")
            if value is not None and key not in (
                *needs,
                *takes,
                "law",
                "rate_unit",
                "k_unit",
                "source",
                "estimated",
            ):
                raise InputError(f"the {name} does not use {key!r}")
        if self.dk is not None and self.rate is not None:
            if len(self.dk) != len(self.rate) or len(self.dk) < 2:
                raise InputError("'dk' and 'rate' need the same number of values, at least two")
            if not (_rising(self.dk) and _rising(self.rate)):
                raise InputError("'dk' and 'rate' must both rise from value to value")
        if self.ratios is not None and self.rate is not None and self.dk_rows is not None:
            _check_rate_table(self.ratios, self.rate, self.dk_rows)
        return self


def _check_rate_table(
    ratios: tuple[float, ...], rates: tuple[float, ...], rows: tuple[tuple[float, ...], ...]
) -> None:
    if (
        not ratios
        or len(rates) < 2
        or len(rows) != len(rates)
        or any(len(row) != len(ratios) for row in rows)
    ):
        raise InputError("'dk_rows' needs a row for each of two or more rates, with a dK for each ratio")
    if not (_rising(ratios) and _rising(rates)):
        raise InputError("the ratios and the rates must both rise from value to value")
    for ratio, column in zip(ratios, zip(*rows, strict=True), strict=True):
        if not _rising(column):
            raise InputError(f"dK must rise with the rate, and at R = {ratio:g} it does not")


class Retardation(Table):
    """How an overload delays a crack. The first four numbers are those of Shim, Hwang and Kim (2002)."""

    model: RetardationModel | None = None  # for forecasts and the simulated specimen; "paper" if absent
    zone_factor: Positive = 2.5  # zone = (K / yield)^2 / (zone_factor pi)
    deepest: Annotated[float, Field(gt=0, lt=1)] = 0.22  # where in the zone D is least
    d_intercept: Positive = 1.0734  # Dmin = d_intercept - d_slope * per cent of overload
    d_slope: Annotated[float, Field(ge=0)] = 0.00321
    wheeler: Annotated[float, Field(ge=0)] = 1.5  # Wheeler's exponent
    shut_off: Annotated[float, Field(gt=1)] = 3.0  # Willenborg: the overload ratio that arrests a crack
    constraint: Constraint | None = None  # strip yield: if absent, that of the growth law, or 2


class Scatter(Table):
    """Variance of log10 Z between specimens = variance * (thickness in mm)^thickness_exponent."""

    variance: Annotated[float, Field(ge=0)]
    thickness_exponent: float = 0.0


class StressLife(Table):
    """An S-N curve at the load ratio `ratio`, with S the amplitude in `unit`.

    Either N = 10^log_a S^-slope, or a table that is straight on log axes and goes on past its ends.
    Beyond `knee` cycles the slope is `slope_after`; without that, smaller cycles do no damage.
    """

    unit: str
    ratio: Annotated[float, Field(ge=-1, lt=1)] = -1.0
    log_a: float | None = None
    slope: Annotated[float, Field(gt=0, le=100)] | None = None
    amplitude: tuple[Positive, ...] | None = None
    cycles: tuple[Positive, ...] | None = None
    knee: Annotated[float, Field(gt=1)] | None = None
    slope_after: Annotated[float, Field(gt=0, le=200)] | None = None
    mean_sensitivity: Annotated[float, Field(ge=0, lt=1)] | None = None  # M, for the FKM rule
    source: str | None = None
    estimated: StrictBool | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        factor(self.unit, "stress")
        given = [value is not None for value in (self.log_a, self.slope, self.amplitude, self.cycles)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise InputError("give either 'log_a' and 'slope', or 'amplitude' and 'cycles'")
        if self.amplitude is not None and self.cycles is not None:
            if len(self.amplitude) != len(self.cycles) or len(self.cycles) < 2:
                raise InputError("'amplitude' and 'cycles' need the same number of values, at least two")
            if not (_rising(self.cycles) and _rising(self.amplitude[::-1])):
                raise InputError("'cycles' must rise and 'amplitude' fall from value to value")
        if self.slope_after is not None and self.knee is None:
            raise InputError("'slope_after' needs a 'knee'")
        return self


class StrainLife(Table):
    """Strain amplitude = strength / E (2N)^b + ductility (2N)^c, and the cyclic Ramberg-Osgood curve.

    Stresses are in MPa, and strains are fractions.
    """

    strength: Strength
    b: Annotated[float, Field(gt=-1, lt=0)]
    ductility: Positive
    c: Annotated[float, Field(gt=-2, lt=0)]
    cyclic_strength: Strength
    cyclic_exponent: Annotated[float, Field(ge=0.01, lt=1)]
    source: str | None = None
    estimated: StrictBool | None = None


def _named_model(value: object) -> object:
    """`retardation = "strip-yield"` is short for a table with only that `model`."""
    return {"model": value} if isinstance(value, str) else value


_ESTIMATES = {
    "modulus": "modulus",
    "poisson": "Poisson's ratio",
    "yield_strength": "yield strength",
    "ultimate": "ultimate strength",
    "toughness": "toughness",
    "growth": "growth law",
    "stress_life": "S-N curve",
    "strain_life": "strain-life constants",
}


class Material(Table):
    """A material in MPa and MPa*sqrt(m). `toughness` is the Kc at which a crack breaks the part.

    `estimated` lists the constants that are typical values or estimates. A table has a flag of its own.
    """

    name: str
    source: str = "not stated"
    modulus: Strength
    poisson: Annotated[float, Field(ge=0, le=0.5)] = 0.3
    yield_strength: Strength
    ultimate: Strength | None = None
    toughness: Annotated[Intensity, Field(gt=0)] | None = None
    estimated: tuple[Literal["modulus", "poisson", "yield_strength", "ultimate", "toughness"], ...] | None = (
        None
    )
    growth: Growth | None = None
    retardation: Annotated[Retardation | None, BeforeValidator(_named_model)] = None
    scatter: Scatter | None = None
    stress_life: StressLife | None = None
    strain_life: StrainLife | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.modulus < 10 * self.yield_strength:
            raise InputError(f"a modulus of {self.modulus:g} MPa is under ten times the yield strength: GPa?")
        if self.ultimate is not None and self.ultimate < self.yield_strength:
            raise InputError("'ultimate' is below 'yield_strength'")
        if (
            self.growth
            and self.growth.form in ("shim-hwang-kim", "forman", "nasgro")
            and self.toughness is None
        ):
            raise InputError(f"the {self.growth.law} law needs the material's 'toughness' (Kc)")
        if self.growth and (self.growth.k0 or 0) >= (self.toughness or math.inf):
            raise InputError("the threshold 'k0' must be below 'toughness'")
        if self.stress_life and self.ultimate is None:
            raise InputError("an S-N curve needs the material's 'ultimate', for Goodman's rule")
        return self

    @property
    def flow_stress(self) -> float:
        """In MPa: the mean of the yield and the ultimate strength, or the yield strength alone."""
        return (self.yield_strength + (self.ultimate or self.yield_strength)) / 2

    @property
    def constraint(self) -> float:
        """The factor by which the strip-yield model raises the flow stress at the crack's tip."""
        own = self.retardation and self.retardation.constraint
        return own or (self.growth and self.growth.constraint) or USUAL_CONSTRAINT

    @property
    def is_aluminium(self) -> bool:
        """Judged by the modulus, which hardly varies between its alloys."""
        return 62_000 <= self.modulus <= 82_000

    def retardation_model(self, default: str = "paper") -> str:
        """The material's own retardation model, or `default` if it names none."""
        return (self.retardation and self.retardation.model) or default

    def retarded_mm(self, k: float) -> float:
        """The growth over which an overload to `k` may delay a crack: its plastic zone, and a fifth more.

        Under strip yield the wake goes on touching after the tip has left the zone, so it is two zones.
        """
        if self.retardation_model() == "strip-yield":
            return 2 * 1000 * math.pi / 8 * (k / (self.constraint * self.flow_stress)) ** 2
        factor = (self.retardation or Retardation()).zone_factor
        return 1.2 * 1000 * (k / self.yield_strength) ** 2 / (factor * math.pi)

    def estimate_notes(self, *used: str) -> list[str]:
        """A note for a result that uses these keys of the material, if any of them is an estimate."""
        names = [
            _ESTIMATES[key]
            for key in used
            if key in (self.estimated or ()) or getattr(getattr(self, key), "estimated", False)
        ]
        return [f"This result rests on estimates for {self.name}: its {', '.join(names)}."] if names else []


def built_in() -> list[str]:
    """The names of the materials that ship with the product."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_material(name_or_path: str, base: Path) -> Material:
    """A built-in material by its name, or a material file by its path from the folder `base`."""
    for name in built_in():
        if name.lower() == name_or_path.strip().lower():
            return load(_FOLDER / f"{name}.toml", Material)
    path = base / name_or_path
    if not path.suffix and not path.is_file():
        raise InputError(f"{name_or_path!r} is neither a file nor built in: {', '.join(built_in())}")
    material = load(path, Material)
    if material.growth and material.growth.file is not None:
        growth = _with_table(material.growth, path.parent / material.growth.file)
        return material.model_copy(update={"growth": growth})
    return material


def _with_table(growth: Growth, path: Path) -> Growth:
    """The law with its table inside it, so that a record needs no other file."""
    ratios, rates, rows = read_rate_table(path)
    keys = growth.model_dump(exclude_none=True, exclude={"file"})
    try:
        return restore(keys | {"ratios": ratios, "rate": rates, "dk_rows": rows}, Growth)
    except ValidationError as error:
        cause = error.errors()[0].get("ctx", {}).get("error", "each load ratio must be below 1")
        raise InputError(str(cause), path) from None


_KINDS = dict.fromkeys(("modulus", "yield_strength", "ultimate", "strength", "cyclic_strength"), "stress")
_KINDS |= {"toughness": "intensity", "k0": "intensity", "intrinsic_crack": "length"}


def material_text(material: Material) -> str:
    """The text of a material file that `load_material` reads back as `material`."""

    def line(key: str, value: object) -> str:
        value = f"{value!r} {UNITS[_KINDS[key]]}" if key in _KINDS else value
        return f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", r"\u007f")

    data = material.model_dump(mode="json", exclude_none=True)
    lines = [line(key, value) for key, value in data.items() if not isinstance(value, dict)]
    for name, table in data.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(line(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"
