"""The saved result of `rig commission`: a file beside the station's, which each record quotes."""

import hashlib
import json
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rig.station.calibration import USUAL_INTERVAL
from rig.station.response import Response
from spectra.documents import read_text
from spectra.errors import InputError
from spectra.formats.writing import replacing

if TYPE_CHECKING:
    from rig.station.model import Instrument, Station, StationFile

_WIRING = {"driver", "address", "options", "capacity", "name", "measures", "scale"}


def path_of(station: Path) -> Path:
    return station.with_name(f"{station.stem}.commissioning.json")


def read(station: Path) -> dict[str, Any]:
    """Empty if there is none."""
    path = path_of(station)
    if not path.exists():
        return {}
    try:
        data = json.loads(read_text(path))
        for tare in data.get("tares", {}).values():
            tare["zero"], tare["replaces"] = float(tare["zero"]), [float(zero) for zero in tare["replaces"]]
        for response in filter(None, data.get("response", ())):
            Response.restore(response)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        cause = f"is damaged ({error}): delete it, and commission the station again"
        raise InputError(cause, path) from None
    return dict(data)


def update(station: Path, **parts: Any) -> Path:
    path = path_of(station)
    with replacing(path) as draft:
        draft.write_text(
            json.dumps(read(station) | parts, indent=2, allow_nan=False) + "\n", encoding="utf-8"
        )
    return path


def fingerprint(station: "Station") -> str:
    """Changes with the wiring and the scales, and not with a zero or a date."""
    entries = [i.model_dump(mode="json", include=_WIRING) for i in (station.controller, *station.gauge)]
    for entry in entries:
        entry["options"] = {key: v for key, v in entry["options"].items() if not key.endswith("_zero")}
    entries += [
        table.model_dump(mode="json", exclude={"zero"}) for table in (*station.actuator, *station.signal)
    ]
    return hashlib.sha256(json.dumps(entries, sort_keys=True).encode()).hexdigest()[:16]


def instruments(station: "Station") -> "dict[str, Instrument]":
    return {"controller": station.controller, **{f"gauge {gauge.name}": gauge for gauge in station.gauge}}


def due(instrument: "Instrument") -> date | None:
    return instrument.calibration_due or (instrument.calibrated and instrument.calibrated + USUAL_INTERVAL)


def tared(station: "Station", path: Path) -> "Station":
    """With the zeros that were measured. A zero that has since been changed in the station file stands."""
    tares = read(path).get("tares", {})

    def zero(name: str, now: float) -> float:
        return float(tares[name]["zero"]) if name in tares and now in tares[name]["replaces"] else now

    options = dict(station.controller.options)
    known = station.controller.option_units
    for name in tares:
        if (key := f"{name.removeprefix('controller ')}_zero") in known:
            options[key] = zero(name, options.get(key, 0.0))
    gauges = tuple(g.model_copy(update={"zero": zero(f"gauge {g.name}", g.zero)}) for g in station.gauge)
    signals = tuple(s.model_copy(update={"zero": zero(f"signal {s.name}", s.zero)}) for s in station.signal)
    controller = station.controller.model_copy(update={"options": options})
    return station.model_copy(update={"controller": controller, "gauge": gauges, "signal": signals})


def saved(file: "StationFile") -> dict[str, Any] | None:
    """`current` says whether it is of the station as that is now."""
    found = read(file.source.path)
    return found | {"current": found.get("fingerprint") == fingerprint(file.station)} if found else None


def responses(file: "StationFile") -> tuple[Response | None, ...]:
    """Each actuator's, if it was measured with the station as that is now."""
    found, count = saved(file) or {}, len(file.station.controller.capacity)
    stored = found.get("response", ()) if found.get("current") else ()
    return tuple(Response.restore(stored[i]) if i < len(stored) and stored[i] else None for i in range(count))


def doubt(found: dict[str, Any] | None) -> str | None:
    """Why what `saved` gave does not vouch for a station."""
    if not found or "ok" not in found:
        return "is not commissioned"
    if not found["current"]:
        return "has changed since it was commissioned"
    if not found["ok"]:
        faults = [
            f"{check['name']}: {check['detail']}" for check in found.get("checks", ()) if check["ok"] is False
        ]
        return "failed its commissioning" + (f" ({faults[0]})" if faults else "")
    return None


def notes(file: "StationFile", today: date | None = None) -> list[str]:
    """What stands between a station and a result that can be trusted. A simulated one need not be commissioned."""
    found, texts = saved(file) or {}, []
    if (cause := doubt(found)) and ("ok" in found or not file.station.simulated):
        mend = "mend it, and " if cause.startswith("failed") else ""
        texts.append(f"this station {cause}: {mend}run `rig commission {file.source.path}`")
    if file.station.simulated:
        return texts
    last_days = {name: due(instrument) for name, instrument in instruments(file.station).items()}
    last_days |= {f"instrument for {each.measures}": each.due for each in file.station.instrument}
    for name, last_day in last_days.items():
        if last_day and last_day < (today or date.today()):
            texts.append(f"the calibration of the {name} is overdue, since {last_day}")
    return texts
