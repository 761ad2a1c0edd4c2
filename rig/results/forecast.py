"""The end of a test, forecast from its plan's model and this specimen's own readings."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from rig.engine.dry_run import DryRun, dry_run
from rig.plan.programme import Programme
from rig.record.reader import Record
from rig.run.board import StatusBoard
from spectra.errors import InputError
from spectra.fracture.forecast import Forecast, forecast
from spectra.fracture.readings import scatter_of

_READINGS = 2000  # an even sample of them is as good as all, and takes the same time in any test
_SECONDS = 2.0


def model_fact(programme: Programme, run: DryRun) -> dict[str, Any]:
    """What the record keeps of a dry run. The curves are there only if the crack decides when the test ends.

    Under retardation a faster specimen has a curve of another shape, so that of Z = 2 is kept too.
    """
    fact: dict[str, Any] = {"end": run.end, "cycles": run.cycles, "seconds": run.seconds}
    if run.by_crack and run.end != "unknown" and run.curve:
        fact["curve"] = run.curve
        if any(stage.step.is_overload or stage.step.is_variable for stage in programme.stages):
            with suppress(InputError):
                fact["doubled"] = dry_run(programme, z=2.0, most=2 * run.points + 10**7).curve
    return fact


def forecast_of(record: Record, at: float = math.inf) -> Forecast | None:
    """The count of cycles at the end, with its 5 and 95 % bounds. None unless the crack decides the end.

    With `at`, it is the forecast as it stood at that count of cycles.
    """
    model = record.fact("model")
    if not model or "curve" not in model:
        return None
    (last,) = record.query("select coalesce(max(id), 0) as id from cracks where cycles <= ?", at)
    ids = ",".join(map(str, np.unique(np.linspace(0, last["id"], _READINGS).astype(int)).tolist()))
    sql = f"select cycles, raw_mm from cracks where id in ({ids}) and source = ? and crack_mm + raw_mm > 0"
    found = record.query(f"{sql} order by cycles", record.programme.plan.crack_source)
    cycles, lengths = ([row[key] for row in found] for key in ("cycles", "raw_mm"))
    plan = record.programme.plan
    geometry, gauge = plan.specimen.geometry, plan.specimen.cod_gauge
    waviness = gauge.waviness(geometry) if gauge and geometry and plan.crack_source == "cod" else (0.0, 1.0)
    curve, doubled = (np.array(model[key]).T if key in model else None for key in ("curve", "doubled"))
    assert curve is not None
    with suppress(InputError):  # a crack that the model does not grow
        faster = None if doubled is None else (doubled[0], doubled[1])
        return forecast(
            curve[0], curve[1], cycles, lengths, scatter_of(lengths), doubled=faster, waviness=waviness
        )
    return None


def update_forecast(record: Record, board: StatusBoard) -> None:
    with suppress(InputError):
        found = forecast_of(record)
        board.forecast = {key: round(cycles) for key, cycles in asdict(found).items()} if found else None


@contextmanager
def forecasting(record: Record, board: StatusBoard) -> Iterator[None]:
    """Keep the board's forecast up to date, from a thread of its own."""
    closing = threading.Event()

    def work() -> None:
        while True:
            update_forecast(record, board)
            if closing.wait(_SECONDS):
                return

    thread = threading.Thread(target=work, name="forecast", daemon=True)
    thread.start()
    try:
        yield
    finally:
        closing.set()
        thread.join()
