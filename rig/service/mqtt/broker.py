"""An embedded broker on loopback, for the rigs of one computer."""

import asyncio
import hmac
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin

from rig.service.mqtt.access import run
from spectra.errors import InputError

_ENDING_SECONDS = 5.0


class Login(BaseAuthPlugin):  # type: ignore[misc]
    """Admits everyone, or only the one user name and password."""

    @dataclass
    class Config:
        username: str = ""
        password: str = field(default="", repr=False)

    async def authenticate(self, *, session: Any) -> bool:
        config: Any = self.config
        pairs = ((session.username, config.username), (session.password, config.password))
        matches = [hmac.compare_digest((given or "").encode(), wanted.encode()) for given, wanted in pairs]
        return not config.username or all(matches)


class _Broker(Broker):  # type: ignore[misc]
    """amqtt's own shutdown waits for each client in turn, and for ever for one whose packet comes just then."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._writers: WeakSet[asyncio.StreamWriter] = WeakSet()
        self._ending = False

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        if self._ending:
            writer.transport.abort()
            return
        self._writers.add(writer)
        await super().stream_connected(reader, writer, listener_name)

    async def shutdown(self) -> None:
        self._ending = True
        for writer in list(self._writers):
            writer.transport.abort()
        with suppress(TimeoutError):
            await asyncio.wait_for(super().shutdown(), _ENDING_SECONDS)


def serve(
    port: int, stop: threading.Event, listening: Callable[[], None], username: str = "", password: str = ""
) -> None:
    for name in ("amqtt", "transitions"):  # they log each lost client, some with a traceback
        logging.getLogger(name).addHandler(logging.NullHandler())
        logging.getLogger(name).propagate = False
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {f"{__name__}.Login": {"username": username, "password": password}},
        "timeout_disconnect_delay": 10,  # beyond the keep-alive, at which a client's ping is only just due
        "session_expiry_interval": 3600,
    }

    async def work() -> None:
        broker = _Broker(config)
        try:
            await broker.start()
        except BrokerError as error:
            cause = getattr(error.__cause__, "strerror", error)
            raise InputError(
                f"cannot listen on 127.0.0.1:{port}, so choose another --port: {cause}"
            ) from None
        listening()
        while not stop.is_set():
            await asyncio.sleep(0.05)
        await broker.shutdown()

    run(work())
