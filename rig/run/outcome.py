"""How a test has ended, in the words that people read. The key `outcome` has the words for programs."""

from collections.abc import Mapping
from typing import Any


def outcome_text(snapshot: Mapping[str, Any]) -> str:
    """Empty while the test has no outcome."""
    outcome = snapshot.get("outcome")
    if outcome == "failed":
        return "specimen failed"
    if outcome == "run-out":
        return "completed without failure (run-out)" if snapshot["crack_mm"] is None else "completed"
    if outcome == "invalid":
        spoilt = snapshot["state"] == "finished"
        return "not valid: a force passed the limits" if spoilt else "stopped, not finished"
    return ""
