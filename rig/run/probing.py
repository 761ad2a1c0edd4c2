"""Slow loads that the plan did not hold, made in order to measure. They stay below the last peak, and are recorded."""

import time

import numpy as np

from drivers.native.messages import Levels
from rig.engine.crack import SURPRISE
from rig.engine.guards.finding import Finding
from rig.engine.planner import Sampling
from rig.run.conveyor import POLL_SECONDS, Conveyor
from rig.run.gauges import Gauges

_CHECK_SHARE = 0.7  # of the way from the present load to the last peak
_CRACK_MM, _STIFFNESS = 0.25, 0.2  # how far a specimen may differ from the one last seen
_FLANK_SHARES, _OPEN_SHARE = (0.95, 0.8, 0.65, 0.5), 0.9


def _towards_peak(conveyor: Conveyor, base: Levels, share: float) -> Levels:
    floor = np.maximum(base, 0) if len(base) == 1 else np.array(base)
    return tuple((floor + share * (conveyor.engine.peak - floor)).tolist())


def check_specimen(conveyor: Conveyor, accept: bool) -> Finding | None:
    """After an interruption: is this the specimen that was being tested, and in the same state?

    With `accept` a person has seen the difference, and what is measured now becomes the truth.
    """
    engine, base = conveyor.engine, conveyor.status.level
    if len(base) == 1:  # it stays inside the test's own range, so that it is no underload either
        base = (max(base[0], min(engine.cursor.park[0], engine.cursor.planned[0])),)
    measurer, stiffness = engine.measurer, engine.watch.stiffness
    by_cod = measurer and engine.setup.sampling == Sampling.CAPTURE and measurer.tracker.readings
    if engine.peak[0] <= max(base[0], 0) * 1.05 or not (by_cod or stiffness.latest):
        return None
    conveyor.ramp(_towards_peak(conveyor, base, _CHECK_SHARE), "compliance check")
    top = conveyor.status
    conveyor.ramp(base, "compliance check", capture=bool(by_cod))
    if measurer and by_cod:
        tracker, loop = measurer.tracker, conveyor.ramp_capture()
        _, length, scatter = measurer.flank(loop["force"].ravel(), loop["cod"].ravel())
        slack, grown = _CRACK_MM + 6 * scatter, SURPRISE * tracker.expected(engine.cursor.exposure)
        same = -slack <= length - tracker.length <= slack + grown
        seen = f"the crack measures {length:.2f} mm, and was last at {tracker.length:.2f} mm"
        if np.isnan(length):
            return Finding("reading", "the COD gauge gives no crack length: has it come off?")
        if accept and not same:
            tracker.assume(length)
    else:
        now = conveyor.status
        found = abs(top.force[0] - now.force[0]) / max(abs(top.displacement[0] - now.displacement[0]), 1e-9)
        same = abs(found / stiffness.latest - 1) <= _STIFFNESS
        seen = f"the stiffness is {found:.4g} kN/mm, and was last {stiffness.latest:.4g} kN/mm"
        if accept and not same:
            stiffness.latest = found
    if same or accept:
        engine.log("compliance", seen)
        return None
    return Finding(
        "compliance", f"{seen}: is this the same specimen? To acknowledge is to accept the new value"
    )


def measuring_cycle(conveyor: Conveyor, gauges: Gauges) -> None:
    """One slow cycle that stops for each reading, for a gauge that cannot follow the test's own cycles."""
    engine, gauge, base = conveyor.engine, gauges.steering, conveyor.status.level
    measurer, load_cell = engine.measurer, conveyor.station.gauge_for("force")
    assert gauge and measurer

    def wait() -> None:
        conveyor.watch()
        conveyor.waiting()
        time.sleep(POLL_SECONDS / 4)

    def read_at(share: float) -> tuple[float, float]:
        conveyor.ramp(_towards_peak(conveyor, base, share), "measuring cycle")
        value, *force = gauges.read_now([gauge, *filter(None, [load_cell])], engine, wait)
        return force[0] if force else conveyor.watch().force[0], value

    when = engine.now()._replace(peak=engine.peak[0], valley=base[0])
    if gauge.measures == "crack":
        measurer.from_length("gauge", gauges.read_now([gauge], engine, wait)[0], when, engine.entries)
    elif engine.peak[0] <= max(base[0], 0):
        return
    elif gauge.measures == "potential":
        measurer.from_potential(read_at(_OPEN_SHARE)[1], when, engine.entries)
    else:
        force, cod = np.array([read_at(share) for share in _FLANK_SHARES]).T
        measurer.from_flank(force, cod, when, engine.entries, whole=True)
    conveyor.ramp(base, "measuring cycle")
    engine.note(engine.watch.check_crack(measurer.tracker))
