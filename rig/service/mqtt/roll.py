"""Every rig on a broker. A rig is alive by its telemetry alone, timed by our own clock."""

import asyncio
import json
import threading
import time
from dataclasses import dataclass, field
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import BaseModel, ConfigDict, Field

from rig.service.mqtt.access import FAILURES, Access, run

_RETRY_SECONDS = 1.0
_MOST_RIGS = 1000
_LONGEST = 1 << 18


class _Said(BaseModel):
    """What the table takes from a state or telemetry message. Anyone may have published it."""

    model_config = ConfigDict(allow_inf_nan=False)

    state: str
    online: bool
    reason: str = ""
    specimen: str = ""
    simulated: bool = False
    cycles: int | None = None
    crack_mm: float | None = None
    fraction: Annotated[float, Field(ge=0, le=1)] | None = None
    seconds_left: float | None = None
    modes: Annotated[list[str], Field(max_length=16)] = ["force"]
    load_drop_percent: float | None = None
    verdict: str | None = None
    every: Annotated[float, Field(gt=0, le=600)] = 1.0


@dataclass
class _Rig:
    since: float  # its last telemetry, or when we began to wait for it
    heard: bool = False
    said: dict[str, Any] = field(default_factory=dict)


class Roll:
    def __init__(self, access: Access) -> None:
        self.access, self._closing, self._lock = access, threading.Event(), threading.Lock()
        self._rigs: dict[str, _Rig] = {}
        #: Why nothing is known at present.
        self.fault: str | None = f"connecting to {access}"

    def start(self) -> None:
        threading.Thread(target=self._follow, name="roll", daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def rows(self) -> list[dict[str, Any]]:
        with self._lock:
            return [self._row(name, rig, time.monotonic()) for name, rig in sorted(self._rigs.items())]

    def _row(self, name: str, rig: _Rig, now: float) -> dict[str, Any]:
        row, age = {"rig": name, **rig.said}, now - rig.since
        if row["online"]:
            last = f"last seen {row['state']}"
            if self.fault is None and age > 3 * row["every"] + 2:
                row |= {"state": "lost", "reason": f"its telemetry has stopped; {last}"}
            elif self.fault or not rig.heard:
                row |= {"state": "unknown", "reason": last}
        if row["state"] not in ("running", "held"):
            row["seconds_left"] = None
        del row["online"], row["every"]
        return row | {"age_s": round(age, 1) if rig.heard else None}

    def _take(self, topic: str, payload: bytes) -> None:
        prefix, name, leaf = ["", "", *topic.rsplit("/", 2)][-3:]
        if prefix != self.access.settings.prefix or leaf not in ("state", "telemetry"):
            return
        name = unquote(name)
        if not payload and leaf == "state":
            self._rigs.pop(name, None)
        try:
            said = _Said.model_validate(json.loads(payload[:_LONGEST]))
        except (ValueError, RecursionError):
            return
        if name not in self._rigs and len(self._rigs) >= _MOST_RIGS:
            return
        rig = self._rigs.setdefault(name, _Rig(time.monotonic()))
        # A will has no figures, so the last ones stay in view.
        kept = rig.said if rig.said.get("specimen") == said.specimen else {}
        if leaf == "telemetry" or (said.online and not rig.said.get("online")):
            rig.since, rig.heard = time.monotonic(), leaf == "telemetry"
        rig.said = said.model_dump() | kept | said.model_dump(exclude_unset=True)
        rig.said["verdict"] = said.verdict  # that of an earlier test must not stay
        if said.state == "finished":
            rig.said["fraction"] = 1.0

    def _follow(self) -> None:
        while not self._closing.is_set():
            try:
                run(self._session())
            except FAILURES as error:
                self.fault = self.access.explain(error)
                self._closing.wait(_RETRY_SECONDS)

    async def _session(self) -> None:
        async with self.access.client() as client:
            prefix = self.access.settings.prefix
            await client.subscribe([(f"{prefix}/+/state", 1), (f"{prefix}/+/telemetry", 0)])
            with self._lock:
                for rig in self._rigs.values():  # the silence was our own
                    rig.since, rig.heard = time.monotonic(), False
                self.fault = None

            async def listen() -> None:
                async for message in client.messages:
                    with self._lock:
                        self._take(message.topic.value, message.payload)

            listening = asyncio.create_task(listen())
            while not listening.done() and not self._closing.is_set():
                await asyncio.sleep(0.1)
            if not listening.cancel():
                listening.result()
