"""All the guards of one test, with the state that they keep across a resume."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.messages import Levels, Rows
from drivers.signals import COD_SLOT, force_slot
from rig.engine.crack import STRIKES, Tracker
from rig.engine.guards import bounds, peak_error
from rig.engine.guards.finding import Finding
from rig.engine.guards.readings import Liveness
from rig.engine.guards.stiffness import Stiffness
from rig.engine.limits import signal_limits
from rig.engine.setup import Sampling, Setup
from rig.plan.extremes import full_range
from rig.plan.programme import Programme


def action_of(programme: Programme, guard: str) -> str:
    """What the plan says is to follow. A cause that it has no say in parks the load."""
    own = next((signal.action for signal in programme.plan.signal if signal.name == guard), None)
    return own or dict(programme.plan.guards).get(guard, "park")


class Guards:
    def __init__(self, programme: Programme, setup: Setup, state: dict[str, Any] | None = None):
        self._programme, self._setup, self._range = programme, setup, full_range(programme)
        self._limits, state = signal_limits(programme, setup), state or {}
        # A record of format 1 has the first actuator's stiffness alone.
        kept = state.get("stiffnesses") or [state.get("stiffness", {})]
        self.stiffness = [Stiffness(**kept[i] if i < len(kept) else {}) for i in range(programme.channels)]
        self.liveness = Liveness(**state.get("liveness", {}))
        #: The signals that must be there, each with the actuator that moves it.
        self._needed = {
            slot: i for i in range(programme.channels) for slot in (force_slot(i), setup.controlled[i])
        }
        if not setup.peaks:
            self._needed = {}
        if setup.sampling == Sampling.CAPTURE:
            self._needed[COD_SLOT] = 0

    def dump(self) -> dict[str, Any]:
        return {"stiffnesses": [vars(one) for one in self.stiffness], "liveness": vars(self.liveness)}

    def check(self, first: int, rows: Rows, before: Levels) -> Iterator[Finding]:
        """Points that have just been applied, after the level `before`."""
        programme, signals, targets = self._programme, self._setup.signals, rows["target"]
        yield from bounds.check(first, rows, signals, self._limits)
        moved = targets != np.concatenate([np.array([before], np.float32), targets[:-1]])
        for slot, actuator in self._needed.items():
            yield from self.liveness.check(
                first, rows, signals[slot].name, slot, moved[:, actuator], slot != COD_SLOT
            )
        yield from peak_error.check(first, rows, programme, self._range)
        for i, stiffness in enumerate(self.stiffness):
            if (lost := stiffness.lost(rows, i)) > (programme.plan.limits.stiffness_drop or 100):
                whose = f" at {programme.who(i)}" if programme.channels > 1 else ""
                yield Finding(
                    "stiffness", f"stiffness has dropped by {lost:.0f} %{whose}, beyond limits.stiffness_drop"
                )

    def check_crack(self, tracker: Tracker) -> Iterator[Finding]:
        limit = self._programme.plan.limits.crack
        if limit is not None and tracker.length >= limit:
            yield Finding("crack", f"the crack has reached {tracker.length:.2f} mm, beyond limits.crack")
        if tracker.strikes >= STRIKES:
            jump = f", and no load explains a jump to {tracker.doubted:.2f} mm" if tracker.doubted else ""
            way_on = (
                ""
                if self._setup.sampling == Sampling.CAPTURE
                else " If you acknowledge, its next reading is accepted"
            )
            yield Finding(
                "reading",
                f"{tracker.strikes} crack readings in a row are implausible for a crack last seen at "
                f"{tracker.length:.2f} mm{jump}: has the gauge slipped?{way_on}",
            )
