"""What a controller's trip means in the operator's words, and which of two actions is the graver."""

from drivers.messages import Cause, Status
from rig.engine.guards.finding import Finding
from rig.engine.limits import SignalLimit
from rig.engine.setup import Setup

_SEVERITY = ("hold", "park", "stop", "interlock")
#: For each trip of the controller: the guard that it belongs to, and what to tell the operator.
_TRIPS = {
    Cause.FORCE: ("force", "the controller saw a force beyond limits.force"),
    Cause.DISPLACEMENT: ("displacement", "the controller saw a displacement beyond its limit"),
    Cause.COD: ("cod", "the controller saw a COD beyond limits.cod"),
    Cause.SIGNAL: ("signal", "the controller saw a signal beyond its limits"),
    Cause.TRACKING: (
        "tracking",
        "the strain has left its command: has the extensometer slipped, or come off?",
    ),
    Cause.FRACTURE: ("fracture", "the specimen broke, and the controller raised the interlock"),
    Cause.FRAME: ("frame", "the frame stopped running: a loss of pressure, or an emergency stop"),
    Cause.HOST: ("interlock", "the controller's interlock is raised"),
    Cause.OUTPUT: ("output", "the controller could not keep its output or its inputs going"),
}


def severest(*actions: str) -> str:
    return max(("hold", *actions), key=_SEVERITY.index)


def finding_of(cause: Cause, status: Status, setup: Setup, limits: dict[int, SignalLimit]) -> Finding | None:
    if not cause.is_trip:
        return None
    slot, is_limit = status.tripped_slot, cause in (Cause.FORCE, Cause.DISPLACEMENT, Cause.COD, Cause.SIGNAL)
    if is_limit and slot is not None and slot in limits:
        return Finding(
            limits[slot].guard, f"the controller saw {setup.signals[slot].name} beyond {limits[slot].setting}"
        )
    return Finding(*_TRIPS[cause])
