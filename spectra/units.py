"""Units are parsed here, at the edge. Inside there is one system: kN, mm, s, MPa and MPa*sqrt(m)."""

import math
import re
from functools import cache
from typing import Any

from spectra.errors import InputError

__all__ = ["quantity"]

UNITS = {
    "force": "kN",
    "length": "mm",
    "time": "s",
    "stress": "MPa",
    "frequency": "Hz",
    "intensity": "MPa*m^0.5",
    "force rate": "kN/s",
    "stress rate": "MPa/s",
    "length rate": "mm/s",
    "intensity rate": "MPa*m^0.5/s",
    "growth rate": "mm/cycle",
    "gradient": "1/mm",
    "voltage": "V",
    "percent": "%",
    "strain": "mm/mm",
    "strain rate": "mm/mm/s",
    "angle": "deg",
    "area": "mm^2",
    "volume": "L",
    "mass": "kg",
    "stiffness": "kN/mm",
    "flow": "L/min",
}

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
# Names with small powers only: pint would otherwise evaluate any arithmetic, such as 9**9**9.
_NAME = r"(?:[^\W\d_]+[23]?|%|°[CF]?)(?:\^-?\d(?:\.\d)?)?"
_UNIT = re.compile(rf"(?:1/)?{_NAME}(?:\s*[*/ ]\s*{_NAME}){{0,4}}")
_ROOT = re.compile(r"\s*\*?\s*(?:sqrt|√)\s*\(?(\w+)\)?")
_SPELLINGS = {"KN": "kN", "kn": "kN", "Kn": "kN", "Mpa": "MPa", "mpa": "MPa", "MPA": "MPa", "hz": "Hz"}
_SPELLINGS |= {"lb": "lbf", "lbs": "lbf", "kips": "kip", "mil": "thou", "mils": "thou"}
_MICROSTRAIN = re.compile(r"[µμu](?:ε|e|strain)\b|microstrain")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    # To pint a cycle is a full turn, which would make "5 cycle/s" 31.4 Hz.
    registry.define("loadcycle = 1")
    return registry


def _spelt(unit: str) -> str:
    unit = _ROOT.sub(r"*\1^0.5", unit.strip().replace("**", "^").replace("·", "*"))
    unit = unit.replace("²", "^2").replace("³", "^3")
    unit = re.sub(r"\b(mm|cm|m|in)([23])\b", r"\1^\2", unit)
    unit = _MICROSTRAIN.sub("ppm", unit)
    unit = re.sub(r"\bcycles?\b", "loadcycle", unit)
    unit = re.sub(r"[A-Za-z]+", lambda word: _SPELLINGS.get(word[0], word[0]), unit)
    return "1" + unit if unit.startswith("/") else unit


def _factor(unit: str, kind: str) -> float | None:
    if unit == UNITS[kind]:
        return 1.0
    spelt = _spelt(unit)
    # A strain rate and a frequency have one dimension, and only the spelling tells them apart.
    if len(spelt) > 40 or not _UNIT.fullmatch(spelt) or (kind == "strain rate" and "/" not in spelt):
        return None
    try:
        given, ours = _registry().Quantity(1.0, spelt), _registry().Quantity(1.0, _spelt(UNITS[kind]))
        # Root units keep radians, so that neither "rad/s" passes for Hz nor "deg" for per cent.
        if given.to_root_units().units != ours.to_root_units().units:
            return None
        return float(given.to(ours.units).magnitude)
    except Exception:  # pint raises errors of many unrelated classes for text that is no unit
        return None


def factor(unit: str, kind: str) -> float:
    """What a value in `unit` is multiplied by to bring it to our unit for `kind`."""
    found = _factor(unit, kind)
    if found is None:
        raise InputError(f"{unit!r} is not a unit of {kind}, such as {UNITS[kind]}")
    return found


def kind_of(unit: str, *kinds: str) -> str | None:
    """The first of `kinds` (by default, of all) that `unit` measures."""
    kinds = kinds or tuple(UNITS)
    exact = [kind for kind in kinds if UNITS[kind] == unit]
    return next((kind for kind in exact or kinds if _factor(unit, kind) is not None), None)


def quantity_of(text: object, *kinds: str) -> tuple[float, str]:
    """Parse text such as "2 kip" as one of `kinds`. Returns the value in our unit, and its kind."""
    wanted, unit = " or ".join(kinds), UNITS[kinds[0]]
    if isinstance(text, int | float) and not isinstance(text, bool):
        raise InputError(f'{text} has no unit: write a {wanted} in quotes, such as "{text} {unit}"')
    found = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-")) if isinstance(text, str) else None
    if not found:
        raise InputError(f'{text!r} is not a {wanted}: write a number and its unit, such as "2 {unit}"')
    number, given = found.groups()
    if not given:
        raise InputError(f'{text!r} has no unit: write a {wanted} such as "{number} {unit}"')
    if given.startswith(","):
        raise InputError(f"{text!r} has a comma: write numbers with a decimal point and no separators")
    kind = kind_of(given, *kinds)
    if kind is None:
        raise InputError(f"{given!r} in {text!r} is not a unit of {wanted}, such as {unit}")
    value = float(number) * factor(given, kind)
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value, kind


def quantity(text: object, kind: str) -> float:
    """Parse text such as "2 kip" into our unit for `kind`."""
    return quantity_of(text, kind)[0]
