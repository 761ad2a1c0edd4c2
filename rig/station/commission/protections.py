"""The controller's own limits, watchdog and interlock, each made to act at low load."""

import math
import time
from collections.abc import Iterator

from drivers.errors import RefusedError
from drivers.native.messages import Cause, Feature
from rig.station.commission.bench import RAMP_SECONDS, Bench, Check

_LIMIT_SHARE, _BEYOND_SHARE = 0.5, 0.75  # of the commissioning load
_UNLOADED_SHARE = 0.1


def check_protections(bench: Bench) -> Iterator[Check]:
    features = bench.controller.identity.features
    for name, feature, check, lack in (
        ("limits", Feature.LIMITS, _limits, "the plan's limits are not set in this controller: set its own"),
        ("watchdog", Feature.WATCHDOG, _watchdog, "this controller has none that we can use"),
        ("interlock", Feature.INTERLOCK, _interlock, "none is wired"),
    ):
        yield Check(name, *check(bench)) if feature in features else Check(name, None, lack)
        bench.leave()


def _unloaded(bench: Bench) -> bool:
    return abs(bench.look()["force"].mean) <= 2 * _UNLOADED_SHARE * bench.load


def _limits(bench: Bench) -> tuple[bool, str]:
    controller, limit, beyond = bench.controller, _LIMIT_SHARE * bench.load, _BEYOND_SHARE * bench.load
    bench.ask(f"Set a limit of {limit:.4g} kN, and ask for {beyond:.4g} kN to see it refuse, and then trip?")
    try:
        read_back = controller.configure(bench.limits(target=limit)).channels[0].target[1]
        if not math.isclose(read_back, limit, rel_tol=1e-5):
            return False, f"a limit of {limit:.4g} kN reads back as {read_back:.4g} kN"
        try:
            bench.move(bench.levels(0, beyond), None)
        except RefusedError:
            controller.configure(bench.limits(force=limit))
        else:
            return False, "it obeyed a command beyond its limit"
        bench.move(bench.levels(0, beyond), None)
        unloaded, cause = _unloaded(bench), bench.settle().cause
        if cause != Cause.FORCE:
            return False, f"it did not trip on a force beyond {limit:.4g} kN"
        if not (unloaded or _unloaded(bench)):
            return False, "it tripped, and left the load on"
        controller.reset()
        return True, "it refused a command beyond its limit, and tripped and unloaded on a force beyond it"
    finally:
        bench.leave()
        controller.configure(bench.limits())


def _watchdog(bench: Bench) -> tuple[bool, str]:
    force, seconds = _LIMIT_SHARE * bench.load, bench.station.controller.watchdog
    bench.move(bench.levels(0, force), f"Move the load to {force:.4g} kN, and fall silent to see it unload?")
    time.sleep(seconds + RAMP_SECONDS / bench.controller.identity.pace + 0.5)
    cause = bench.status().cause
    bench.settle()
    if cause != Cause.WATCHDOG or not _unloaded(bench):
        return False, f"the load stayed on through a silence of more than {seconds:g} s"
    bench.controller.reset()
    return True, f"it unloaded by itself after a silence of {seconds:g} s"


def _interlock(bench: Bench) -> tuple[bool, str]:
    bench.ask(
        "Raise the interlock, with no load? The frame should drop its pressure or take position control."
    )
    bench.controller.interlock()
    bench.look()
    status = bench.status()
    if not status.interlock:
        return False, "the controller did not raise it"
    bench.controller.reset()
    if status.frame_running:
        return True, "raised and cleared; the frame still said that it ran, so see for yourself that it acted"
    return True, "the frame stopped; the interlock is cleared, so start the frame again"
