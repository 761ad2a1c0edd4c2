"""What a trip means: which cause comes first, and what is done about it."""

from drivers.native.messages import Cause
from rig.engine.guards.finding import Finding
from rig.plan.model import Guards

_SEVERITY = ("hold", "park", "stop", "interlock")
#: For each trip of the controller: the guard that it belongs to, and what to tell the operator.
_TRIPS = {
    Cause.FORCE: ("force", "the controller saw a force beyond limits.force"),
    Cause.DISPLACEMENT: ("displacement", "the controller saw a displacement beyond its limit"),
    Cause.COD: ("cod", "the controller saw a COD beyond limits.cod"),
    Cause.FRACTURE: ("fracture", "the specimen broke, and the controller raised the interlock"),
    Cause.FRAME: ("frame", "the frame stopped running: a loss of pressure, or an emergency stop"),
    Cause.HOST: ("interlock", "the controller's interlock is raised"),
    Cause.OUTPUT: ("output", "the controller could not keep its output going"),
}


def severest(*actions: str) -> str:
    return max(("hold", *actions), key=_SEVERITY.index)


def action_for(findings: list[Finding], guards: Guards) -> str:
    """A finding that the plan has no say in parks the load, as does a limit that tripped the controller."""
    actions = (getattr(guards, finding.guard, "park") for finding in findings)
    return severest(*("park" if action == "warn" else action for action in actions))


def with_controllers(findings: list[Finding], cause: Cause) -> list[Finding]:
    """The controller's own trip comes first, unless a guard has found the same and knows more about it."""
    if not cause.is_trip or (cause == Cause.HOST and findings):
        return findings
    trip = Finding(*_TRIPS[cause])
    return (
        [*findings, trip] if any(finding.guard == trip.guard for finding in findings) else [trip, *findings]
    )
