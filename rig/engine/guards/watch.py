"""All the guards of one test, with the state that they keep across a resume."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from rig.engine.crack import STRIKES, Tracker
from rig.engine.guards import bounds, peak_error
from rig.engine.guards.finding import Applied, Finding
from rig.engine.guards.signals import Signals
from rig.engine.guards.stiffness import Stiffness
from rig.engine.limit_check import ForceLimits
from rig.plan.extremes import full_range
from rig.plan.programme import Programme


class Watch:
    def __init__(self, programme: Programme, limits: ForceLimits, state: dict[str, Any] | None = None):
        self._programme, self._limits, self._range = programme, limits, full_range(programme)
        self.stiffness = Stiffness(**state["stiffness"]) if state else Stiffness()
        self.signals = Signals(**state["signals"]) if state else Signals()

    def dump(self) -> dict[str, Any]:
        return {"stiffness": asdict(self.stiffness), "signals": asdict(self.signals)}

    def check(self, applied: Applied, signals: list[str], tracker: Tracker | None) -> Iterable[Finding]:
        """`signals` are those of "force" and "cod" that must be there."""
        plan = self._programme.plan
        yield from bounds.check(applied, self._programme, self._limits)
        yield from self.signals.check(applied, signals)
        yield from peak_error.check(applied, plan, self._range)
        yield from self.stiffness.check(applied, plan.limits.stiffness_drop)
        if tracker is not None:
            yield from self.check_crack(tracker)

    def check_crack(self, tracker: Tracker) -> Iterable[Finding]:
        limit = self._programme.plan.limits.crack
        if limit is not None and tracker.length >= limit:
            yield Finding("crack", f"the crack has reached {tracker.length:.2f} mm, beyond limits.crack")
        if tracker.strikes >= STRIKES:
            yield Finding(
                "reading",
                f"{tracker.strikes} crack readings in a row are implausible for a crack last seen at "
                f"{tracker.length:.2f} mm: has the gauge slipped?",
            )
