"""Which commands from a broker may be obeyed. No I/O."""

import json
import re
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from rig.run.person import LONGEST_NAME

#: Neither can put load on.
ALLOWED = ("hold", "stop")
LONGEST_LIFE = 300.0  # seconds from now to a command's expiry
_REMEMBERED = 10_000
_LONGEST = 4096


class Order(NamedTuple):
    id: str | None
    command: str = ""
    expires: float = 0.0
    refusal: str | None = None
    person: str = ""


class Orders:
    def __init__(self, seen: Iterable[str] = ()) -> None:
        self._seen = dict.fromkeys(seen)

    def judge(self, payload: bytes, now: float) -> Order:
        """An id is spent by the first message that carries it, whatever becomes of that."""
        try:
            data = json.loads(payload) if len(payload) <= _LONGEST else None
        except (ValueError, RecursionError):
            data = None
        id = data.get("id") if isinstance(data, dict) else None
        if not isinstance(data, dict) or not isinstance(id, str) or not re.fullmatch(r"[!-~]{1,64}", id):
            return Order(None, refusal="a command is a JSON object whose 'id' is 1 to 64 plain characters")
        if id in self._seen:
            return Order(id, refusal="it is repeated")
        self._seen[id] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if data.get("command") not in ALLOWED:
            return Order(id, refusal="'command' is hold or stop")
        expires = _seconds(data.get("expires"))
        if expires is None:
            return Order(id, refusal="'expires' is seconds since 1970, or an ISO 8601 time with its zone")
        if not expires > now:
            return Order(id, refusal="it has expired")
        if expires > now + LONGEST_LIFE:
            return Order(id, refusal=f"it must expire within {LONGEST_LIFE:g} s")
        return Order(id, data["command"], expires, person=str(data.get("person", ""))[:LONGEST_NAME])


def _seconds(value: object) -> float | None:
    try:
        if isinstance(value, str):
            moment = datetime.fromisoformat(value)
            return moment.timestamp() if moment.tzinfo else None
        return float(value) if isinstance(value, int | float) else None
    except (ValueError, OverflowError):
        return None
