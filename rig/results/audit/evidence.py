"""What a record does not show, so that its verdict cannot be `proved`."""

import json
from collections.abc import Iterator

from rig.record.reader import Record
from rig.station import commissioning

#: Trips after which nobody can say what the specimen had got.
_BLIND_TRIPS = ("tracking", "scale", "force")


def missing_evidence(record: Record, points: int, unmeasured: int, uncertain: int) -> Iterator[str]:
    if unmeasured:
        share = f"{100 * (points - unmeasured) / points:.4g} %"
        yield (
            f"{points - unmeasured:,} of {points:,} peaks and valleys were measured ({share}); "
            "the others count at their targets"
        )
    if uncertain:
        yield f"{uncertain:,} points may or may not have been applied"
    summary = record.summary()
    for event in record.events("jump", "state"):
        blind = event["data"].get("guard") in _BLIND_TRIPS
        at_fracture = summary.get("outcome") == "failed" and event["point"] >= summary["points"]
        if event["kind"] == "jump" or (blind and not at_fracture):
            yield f"at cycle {event['cycles']:,}, {event['message']}"
    if not summary["simulated"]:
        results = (
            json.loads(fact["value"])
            for fact in record.query("select value from facts where key = 'commissioning'")
        )
        yield from {f"the station {doubt}": None for doubt in map(commissioning.doubt, results) if doubt}
