"""One rig on the broker: its state, telemetry, events and alarms go out, and hold and stop may come in."""

import asyncio
import json
import queue
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import aiomqtt

from rig.record.file import reading
from rig.run.board import StatusBoard
from rig.service.alarms import Complaints, occasion_of
from rig.service.mqtt.access import FAILURES, Access, run
from rig.service.mqtt.orders import Order, Orders

_POLL_SECONDS = 0.05
_FIRST_RETRY, _LAST_RETRY = 0.25, 10.0  # seconds; the wait doubles
_STATE_SECONDS = 30.0  # the state is said again, in case a late will has replaced it
_REPLAY_SECONDS = 0.15  # for a retained message to follow its subscription
_AUDIT_SECONDS = 10.0
_BACKLOG = 1000
_STATE_KEYS: tuple[str, ...] = (
    "state",
    "reason",
    "guard",
    "outcome",
    "name",
    "points",
    "cycles",
    "crack_mm",
    "time",
)
_STATE_KEYS += ("channels", "modes", "load_drop_percent")
_BY = "mqtt "


class Publisher:
    def __init__(self, access: Access, board: StatusBoard, record: Path, closing: threading.Event) -> None:
        self._access, self._board, self._closing, self._settings = access, board, closing, access.settings
        snapshot, self._record = board.snapshot, record
        self._rig = self._settings.rig or snapshot["station"] or snapshot["specimen"]
        self._who = {"rig": self._rig, "specimen": snapshot["specimen"], "simulated": snapshot["simulated"]}
        self._events, self._complaints = board.listen(), Complaints(board.commands.warn)
        self._orders = Orders(_obeyed(record) if self._settings.commands else ())
        self._retry = _FIRST_RETRY
        #: Each waits here until the broker has confirmed it.
        self._outbox: deque[tuple[str, dict[str, Any]]] = deque(maxlen=_BACKLOG)
        self._broken: dict[str, str] = {}
        self._obeying = False

    def run(self) -> None:
        """Until the test ends. One last connection is tried then, if there is none."""
        while True:
            last = self._closing.is_set()
            try:
                return run(self._session())
            except FAILURES as error:
                self._complaints.failed(self._access.explain(error), closing=last)
            if last:
                return None
            self._closing.wait(self._retry)
            self._retry = min(2 * self._retry, _LAST_RETRY)

    async def _session(self) -> None:
        lost = self._json({"state": "lost", "reason": "its connection broke", "online": False})
        async with self._access.client(aiomqtt.Will(self._topic("state"), lost, 1, True)) as client:
            if self._settings.commands:
                # Whatever the broker has kept is old, whether or not it says so with the retain flag.
                for message in await self._replay(client):
                    self._orders.judge(message.payload, time.time())
            tasks = [asyncio.create_task(work(client)) for work in (self._tell, self._listen)]
            done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in pending:
                task.cancel()
            for task in done:
                task.result()

    async def _tell(self, client: aiomqtt.Client) -> None:
        said, sent, state_due, telemetry_due = None, None, 0.0, 0.0
        while not self._closing.is_set() or self._obeying:
            snapshot, now = self._board.snapshot, time.monotonic()
            if said != (snapshot["state"], snapshot["reason"]) or (now > state_due and snapshot is not sent):
                await self._say_state(client, snapshot, online=True)
                said, state_due = (snapshot["state"], snapshot["reason"]), now + _STATE_SECONDS
                self._retry = _FIRST_RETRY
                self._complaints.mended()
            # Only news is sent: the telemetry of a test that hangs must stop.
            if now >= telemetry_due and snapshot is not sent:
                sent, telemetry_due = snapshot, now + self._settings.every
                await client.publish(self._topic("telemetry"), self._json(snapshot | {"online": True}))
            await self._empty_outbox(client)
            await asyncio.sleep(min(_POLL_SECONDS, self._settings.every / 4))
        await self._empty_outbox(client)
        last = self._board.snapshot | self._broken
        await self._say_state(client, last, online=False)
        if last["state"] == "finished" and (verdict := await self._verdict()):
            await self._say_state(client, last | {"verdict": verdict}, online=False)

    async def _verdict(self) -> str | None:
        """None if the audit takes too long: the process must leave the broker in good order before it ends."""
        found: list[str] = []

        def audit() -> None:
            from rig.results.audit.verdict import verify

            with suppress(ValueError, OSError):
                found.append(verify(self._record).verdict)

        thread, deadline = (
            threading.Thread(target=audit, name="audit", daemon=True),
            time.monotonic() + _AUDIT_SECONDS,
        )
        thread.start()
        while thread.is_alive() and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        return found[0] if found else None

    async def _say_state(self, client: aiomqtt.Client, snapshot: dict[str, Any], online: bool) -> None:
        state = {key: snapshot[key] for key in _STATE_KEYS} | {
            "online": online,
            "verdict": snapshot.get("verdict"),
        }
        await client.publish(self._topic("state"), self._json(state), qos=1, retain=True)

    async def _empty_outbox(self, client: aiomqtt.Client) -> None:
        with suppress(queue.Empty):
            while True:
                event = self._events.get_nowait()
                if event.kind != "flush":
                    self._outbox.append(("event", event._asdict()))
                if occasion := occasion_of(event):
                    self._outbox.append(("alarm", event._asdict() | {"alarm": occasion}))
                if event.data.get("state") == "interrupted":
                    self._broken = {"state": "interrupted", "reason": event.message.partition(": ")[2]}
        # A long backlog goes in turns, so that the telemetry does not stop for it.
        for _ in range(len(self._outbox) if self._closing.is_set() else min(len(self._outbox), 50)):
            leaf, data = self._outbox[0]
            await client.publish(self._topic(leaf), self._json(data), qos=1)
            self._outbox.popleft()

    async def _listen(self, client: aiomqtt.Client) -> None:
        """This is also how a lost connection is noticed."""
        inbox: deque[aiomqtt.Message] = deque()
        while True:
            message = inbox.popleft() if inbox else await anext(client.messages)
            if not self._settings.commands or not self._is_command(message):
                continue
            order = self._orders.judge(message.payload, time.time())
            if message.retain:
                continue
            self._obeying = True
            try:
                if order.refusal is None:
                    # MQTT 3.1.1 clears the flag for those who are subscribed already, so ask what is retained.
                    inbox += (replay := await self._replay(client))
                    retained = any(again.retain and again.payload == message.payload for again in replay)
                    order = order._replace(refusal="it is retained" if retained else await self._obey(order))
                answer = {"id": order.id, "obeyed": order.refusal is None, "reason": order.refusal}
                self._outbox.append(("answer", answer))
            finally:
                self._obeying = False

    async def _replay(self, client: aiomqtt.Client) -> list[aiomqtt.Message]:
        """Subscribe, and take what comes. The second subscription is answered after the first's messages."""
        for _ in range(2):
            await client.subscribe(self._topic("command"), qos=1)
        await asyncio.sleep(_REPLAY_SECONDS)
        found = [await anext(client.messages) for _ in range(len(client.messages))]
        return list(filter(self._is_command, found))

    async def _obey(self, order: Order) -> str | None:
        if time.time() >= order.expires:
            return "it has expired"
        answer = self._board.commands.submit(order.command, f"{_BY}{order.id}", order.person)
        try:
            while not answer.done():
                if (time.time() >= order.expires or self._closing.is_set()) and answer.cancel():
                    return "the test has not taken it in time"
                await asyncio.sleep(0.01)
            return answer.result()
        finally:
            answer.cancel()

    def _is_command(self, message: aiomqtt.Message) -> bool:
        """amqtt also delivers retained messages from topics that others have subscribed to."""
        return message.topic.value == self._topic("command") and bool(message.payload)

    def _topic(self, leaf: str) -> str:
        return self._access.topic(self._rig, leaf)

    def _json(self, data: dict[str, Any]) -> str:
        return json.dumps(data | self._who | {"every": self._settings.every})


def _obeyed(record: Path) -> list[str]:
    """The ids of commands that the test obeyed before it was resumed."""
    with reading(record) as connection:
        found = connection.execute(
            "select data from events where kind = 'operator' order by id desc limit 1000"
        )
        givers = [json.loads(data).get("by", "") for (data,) in found]
    return [by.removeprefix(_BY) for by in givers if by.startswith(_BY)]
