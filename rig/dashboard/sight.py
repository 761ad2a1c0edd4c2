"""One look at a test: its snapshot, how old that is, and what to say of it first."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from rig.run.outcome import outcome_text
from rig.service.client import STALE_SECONDS
from rig.service.wording import duration_text

#: A record whose test never began has only the first few keys of a snapshot.
_BLANK: dict[str, Any] = {
    **dict.fromkeys(("name", "specimen", "station", "label", "flight", "next_large", "forecast", "fraction")),
    **dict.fromkeys(("seconds_left", "outcome", "uncertain", "cod_mm", "time", "at_pause", "link", "guard")),
    **dict.fromkeys(("steps", "channels", "target_kN", "achieved_kN", "force_kN", "displacement_mm"), ()),
    "frequency_hz": None,
    "signals": (),
    "load_drop_percent": None,
    "crack_followed": True,
    "limits": {},
    "gauges": {},
    "test_seconds": 0.0,
    "underruns": 0,
    "queued": 0,
}


def shown_as(quantity: str, own_unit: str = "") -> tuple[str, float]:
    """The unit in which a signal or a level is shown, and what its values are multiplied by."""
    return {"force": ("kN", 1.0), "displacement": ("mm", 1.0), "strain": ("%", 100.0)}.get(
        quantity, (own_unit, 1.0)
    )


class Headline(NamedTuple):
    word: str
    tone: str  # "good", "wait", "alarm", "stale" or "over"
    detail: str


@dataclass(frozen=True)
class Sight:
    snapshot: dict[str, Any]
    owned: bool  # some process has the record, whether or not it answers

    def __getitem__(self, key: str) -> Any:
        return self.snapshot[key] if key in self.snapshot else _BLANK[key]

    @property
    def modes(self) -> list[str]:
        """Each actuator's control mode. A record of format 1 is in force control, and does not say so."""
        return list(self.snapshot.get("modes") or ["force"] * len(self["channels"]))

    def levels(self, key: str) -> list[list[float | None]]:
        """Each actuator's recent "target" or "achieved" levels, in the unit that `shown_as` gives."""
        found = self.snapshot.get(key) or self[f"{key}_kN"]
        scales = [shown_as(mode)[1] for mode in self.modes]
        return [
            [None if x is None else scale * x for x in row] for row, scale in zip(found, scales, strict=False)
        ]

    @property
    def frequency(self) -> float | None:
        """That which the present step is set to, in Hz."""
        return next((step["frequency_hz"] for step in self["steps"][-1:]), None)

    @property
    def age(self) -> float:
        return abs(time.time() - self["time"]) if self["time"] else 0.0

    @property
    def ended(self) -> bool:
        return self["state"] == "finished" or not self.owned

    @property
    def stale(self) -> bool:
        """What is shown may no longer be so."""
        if self["state"] == "interrupted":
            return True
        return not self.ended and (self.age > STALE_SECONDS or self["link"] == "lost")

    def headline(self, verdict: str | None = None) -> Headline:
        """`verdict` is the audit's word on a test that has ended."""
        state, details = self["state"], [self["reason"]]
        if self["uncertain"] and self["uncertain"]["text"] not in self["reason"]:
            details.append(f"uncertain: {self['uncertain']['text']}")
        if self["outcome"] == "failed" or (self.ended and self["outcome"] == "invalid"):
            details.append(f"outcome: {outcome_text(self.snapshot)}, at cycle {self['outcome_cycle']:,}")
        if self.ended:
            details.append(f"verdict: {verdict or 'being worked out'}")
            if state in ("stopped", "tripped") and self["outcome"] != "failed":
                details.append("`rig resume` goes on with it")
        elif self.stale:
            silent = self.age > STALE_SECONDS
            why = f"no report for {duration_text(self.age)}" if silent else "the controller does not answer"
            if state != "tripped":
                return Headline("STALE" if silent else "NO LINK", "stale", f"{why}; last seen {state}")
            details.append(f"STALE: {why}")
        elif state == "tripped":
            details.append("look into it, then press a to acknowledge")
        elif state == "held":
            details.append(
                "press r for a reading, c to continue" if self["at_pause"] else "press c to continue"
            )
        tone = {"running": "good", "tripped": "alarm", "interrupted": "alarm", "finished": "over"}
        if self.ended and verdict == "failed":
            tone[state] = "alarm"
        return Headline(state.upper(), tone.get(state, "wait"), "; ".join(filter(None, details)))
