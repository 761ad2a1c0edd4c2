"""A plan, a specimen and a station in the words of a report."""

from collections.abc import Iterator
from typing import Any

from rig.plan.programme import Programme, Stage

_K = "MPa√m"
_UNITS = dict.fromkeys(
    ("width", "thickness", "diameter", "gauge_length", "crack", "net_thickness", "notch"), "mm"
)
_UNITS |= {"notch_height": "mm", "gauge_span": "mm", "time": "s", "rate": "mm/cycle", "load_drop": "%"}
_UNITS |= dict.fromkeys(("dk", "kmax", "first", "last"), _K)
_NAMES = {"dk": "ΔK", "kmax": "Kmax", "ratio": "R", "crack": "a", "first": "Kmax from", "last": "to"}

Pairs = list[tuple[str, str]]


def _value(key: str, value: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(_value(key, item) for item in value)
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name} {item}" for name, item in value.items()) + ")"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g} {_UNITS.get(key, '')}".strip() if isinstance(value, float) else f"{value}"


def _phrases(table: Any) -> Iterator[str]:
    for key, value in table or ():
        if value:
            yield key if value is True else f"{_NAMES.get(key, key)} {_value(key, value)}"


def step_row(stage: Stage) -> list[str]:
    step, speed = stage.step, ""
    ends = [*_phrases(stage.until), *([f"{step.rounds} times"] if step.is_group and step.rounds else [])]
    every = "".join(f"; every: {phrase}" for phrase in _phrases(step.every))
    if stage.wave and not stage.timed:
        speed = f"{stage.frequency:g} Hz" + (" at most" if stage.auto or stage.rate is not None else "")
    speed = f"auto, {speed}" if stage.auto else speed
    return [
        stage.number,
        stage.name,
        step.description(stage),
        speed,
        (" or ".join(ends) + every).lstrip("; "),
    ]


def specimen_pairs(programme: Programme) -> Pairs:
    specimen, material = programme.plan.specimen, programme.material
    pairs = [
        (key.replace("_", " "), _value(key, value)) for key, value in specimen if value and key != "gauge"
    ]
    if material:
        pairs.append(("E, yield", f"{material.modulus / 1000:.4g} GPa, {material.yield_strength:.4g} MPa"))
    if specimen.cod_gauge:
        source = programme.plan.crack_source
        pairs.append(
            ("crack length by", f"compliance, {specimen.cod_gauge.position}" if source == "cod" else source)
        )
    return pairs


def flattened(data: Any, name: str = "") -> Pairs:
    """Any nest of tables and lists, as one row for each value."""
    if isinstance(data, dict):
        return [pair for key, value in data.items() for pair in flattened(value, f"{name} {key}".strip())]
    if isinstance(data, list) and any(isinstance(item, dict) for item in data):
        return [(name, "; ".join(f"{k} {v}" for k, v in flattened(item))) for item in data]
    return [] if data is None or data == [] else [(name.replace("_", " "), _value("", data))]


def station_pairs(station: dict[str, Any], identity: dict[str, Any]) -> Pairs:
    controller = station["controller"]
    pairs = [
        ("station", station.get("name") or "not named"),
        ("controller", f"{identity['name']}, serial {identity['serial'] or 'not given'}"),
        ("link", f"{controller['driver']} at {controller['address']}"),
        ("capacity", ", ".join(f"{force:g} kN" for force in controller["capacity"])),
    ]
    for gauge in station.get("gauge", ()):
        calibration = f"{gauge['measures']} = {gauge['scale']:g} * (reading - {gauge['zero']:g})"
        pairs.append(
            (gauge["name"], f"{identity['gauges'].get(gauge['name'], gauge['driver'])}; {calibration}")
        )
    return pairs
