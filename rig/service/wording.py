"""Words that every viewer shares."""

from collections.abc import Mapping
from typing import Any


def printable(text: object) -> str:
    """Someone else's text as one line, with no control character that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in str(text))


def crack_text(snapshot: Mapping[str, Any], lead: str = ", crack ") -> str:
    """Nothing for a plain specimen. A length that no gauge keeps up to date must not pass for a measurement."""
    if snapshot["crack_mm"] is None:
        return ""
    return f"{lead}{snapshot['crack_mm']:.3f} mm" + (
        "" if snapshot.get("crack_followed", True) else ", last known"
    )


def duration_text(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
