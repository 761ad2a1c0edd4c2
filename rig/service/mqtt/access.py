"""How to reach a broker, and what the topics on it are called."""

import asyncio
import logging
import secrets
import ssl
from collections.abc import Coroutine
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import aiomqtt

from rig.station.outlet_settings import Mqtt
from spectra.errors import InputError

_PATIENCE_SECONDS = 5.0
_KEEPALIVE_SECONDS = 15
#: What a connection can end in. A host name that cannot be encoded is a `ValueError`.
FAILURES = (aiomqtt.MqttError, OSError, ValueError)
T = TypeVar("T")

_silent = logging.getLogger("rig.service.mqtt.client")  # failures are reported where they are caught
_silent.addHandler(logging.NullHandler())
_silent.propagate = False


@dataclass(frozen=True)
class Access:
    settings: Mqtt
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    #: The same on each reconnection, so that the broker drops a connection that it still thinks is alive.
    identifier: str = field(default_factory=lambda: f"rig{secrets.token_hex(10)}")

    @property
    def port(self) -> int:
        return self.settings.port or (8883 if self.tls else 1883)

    def __str__(self) -> str:
        return f"{self.settings.host}:{self.port}"

    def topic(self, rig: str, leaf: str) -> str:
        """A rig's name is one level, whatever slashes and wildcards it holds."""
        return f"{self.settings.prefix}/{quote(rig, safe='', errors='replace')}/{leaf}"

    def client(self, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
        return aiomqtt.Client(
            self.settings.host,
            self.port,
            username=self.settings.username,
            password=self.password,
            identifier=self.identifier,
            will=will,
            tls_context=self.tls,
            timeout=_PATIENCE_SECONDS,
            keepalive=_KEEPALIVE_SECONDS,
            max_queued_incoming_messages=5000,
            logger=_silent,
        )

    def explain(self, error: BaseException) -> str:
        return f"the MQTT broker at {self} cannot be reached: {error}"

    def fault(self) -> str | None:
        """Connect once, and say why that fails."""

        async def connect() -> None:
            async with self.client():
                pass

        try:
            run(connect())
        except FAILURES as error:
            return self.explain(error)
        return None


def access_of(settings: Mqtt, folder: Path) -> Access:
    """Paths are relative to `folder`."""
    password = settings.password.reveal(folder) if settings.password else None
    return Access(settings, password, _tls(settings, folder) if settings.tls else None)


def _tls(settings: Mqtt, folder: Path) -> ssl.SSLContext:
    names = (settings.ca_file, settings.cert_file, settings.key_file)
    authority, certificate, key = paths = [folder / name if name else None for name in names]
    for path in paths:
        if path and not path.is_file():
            raise InputError("there is no such file", path)
    reading = authority
    try:
        context = ssl.create_default_context(cafile=authority)
        if reading := certificate:
            context.load_cert_chain(reading, key, password="")  # or OpenSSL would ask at the terminal
    except OSError as error:
        raise InputError(f"is not a PEM certificate with an unencrypted key: {error}", reading) from None
    return context


def run(work: Coroutine[Any, Any, T]) -> T:
    """aiomqtt needs a selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        # A lost connection is also left in futures that nobody awaits, and each would print a traceback.
        runner.get_loop().set_exception_handler(lambda _, context: _silent.debug(context["message"]))
        return runner.run(work)
