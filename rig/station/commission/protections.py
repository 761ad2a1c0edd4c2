"""The controller's own limits, watchdog and interlock, each made to act at low load."""

import math
import time
from collections.abc import Iterator

from drivers.errors import RefusedError
from drivers.messages import Cause, Feature
from rig.station.commission.bench import RAMP_SECONDS, Bench, Check

_LIMIT_SHARE, _BEYOND_SHARE = 0.5, 0.75  # of the commissioning load
_UNLOADED_SHARE = 0.1


def check_protections(bench: Bench, attended: bool) -> Iterator[Check]:
    """`attended` says that a person can see what the frame does."""
    features = bench.identity.features
    for channel in range(len(bench.zero)):
        name, lack = (
            f"limits{bench.whose(channel)}",
            "the plan's limits are not set in this controller: set its own",
        )
        yield Check(name, *_limits(bench, channel)) if Feature.LIMITS in features else Check(name, None, lack)
    if Feature.WATCHDOG in features:
        yield Check("watchdog", *_watchdog(bench))
        bench.leave()
    else:
        yield Check("watchdog", None, "this controller has none that we can use")
    if Feature.INTERLOCK in features:
        yield Check("interlock", *_interlock(bench, attended))
    else:
        yield Check("interlock", None, "none is wired")


def _unloaded(bench: Bench, channel: int = 0) -> bool:
    return abs(bench.look(channel)["force"].mean) <= 2 * _UNLOADED_SHARE * bench.load


def _limits(bench: Bench, channel: int) -> tuple[bool, str]:
    controller, limit, beyond = bench.controller, _LIMIT_SHARE * bench.load, _BEYOND_SHARE * bench.load
    bench.ask(
        f"Set a limit{bench.whose(channel)} of {limit:.4g} kN, "
        f"and ask for {beyond:.4g} kN to see it refuse, and then trip?"
    )
    try:
        limits = bench.limits(target=limit)
        sent, read_back = (one.channels[channel].target[1] for one in (limits, controller.configure(limits)))
        if not math.isclose(read_back, sent, rel_tol=1e-5):
            return False, f"a limit of {sent:.4g} reads back as {read_back:.4g}"
        try:
            bench.move(bench.levels(channel, beyond), None)
        except RefusedError:
            controller.configure(bench.limits(force=limit))
        else:
            return False, "it obeyed a command beyond its limit"
        bench.move(bench.levels(channel, beyond), None)
        unloaded, cause = _unloaded(bench, channel), bench.settle().cause
        if cause != Cause.FORCE:
            return False, f"it did not trip on a force beyond {limit:.4g} kN"
        if not (unloaded or _unloaded(bench, channel)):
            return False, "it tripped, and left the load on"
        controller.reset()
        return True, "it refused a command beyond its limit, and tripped and unloaded on a force beyond it"
    finally:
        bench.leave()
        controller.configure(bench.limits())


def _watchdog(bench: Bench) -> tuple[bool, str]:
    force, seconds = _LIMIT_SHARE * bench.load, bench.station.controller.watchdog
    bench.move(
        bench.levels(0, force),
        f"Move the load to {force:.4g} kN, and send nothing more, to test the watchdog?",
    )
    time.sleep(seconds + RAMP_SECONDS / bench.controller.identity.pace + 0.5)
    cause = bench.status().cause
    bench.settle()
    if cause != Cause.WATCHDOG or not _unloaded(bench):
        return False, f"the load stayed on through a silence of more than {seconds:g} s"
    bench.controller.reset()
    return True, f"it unloaded by itself after a silence of {seconds:g} s"


def _interlock(bench: Bench, attended: bool) -> tuple[bool, str]:
    bench.ask(
        "Raise the interlock, with no load? The frame should drop its pressure or take position control."
    )
    bench.controller.interlock()
    bench.look()
    status = bench.status()
    if not status.interlock:
        return False, "the controller did not raise it"
    seen = (
        status.frame_running
        and attended
        and bench.says_yes("The frame does not say that it has stopped. Has it?")
    )
    bench.controller.reset()
    if status.frame_running and not seen:
        return False, (
            "not proved: it was raised, and the frame did not say that it had stopped. Look at the interlock and "
            "frame-running lines. Without a frame-running line, commission in a terminal and watch the frame"
        )
    how = "the operator saw the frame stop" if seen else "the frame stopped"
    return True, f"{how}; the interlock is cleared, so start the frame again"
