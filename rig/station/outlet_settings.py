"""The station file's [mqtt] and [notify] tables. They may hold secrets, and never enter a record."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, StrictBool, model_validator

from spectra.documents import Table, Time, read_text
from spectra.errors import InputError

Occasion = Literal["trip", "hold", "operator", "end"]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Secret(Table):
    """Written as the text itself, as { env = "NAME" } or as { file = "path" }."""

    text: SecretStr | None = None
    env: Name | None = None
    file: Annotated[str, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise InputError('write the text itself, { env = "NAME" } or { file = "path" }')
        return self

    def reveal(self, folder: Path) -> str:
        """A file's path is relative to `folder`."""
        if self.text is not None:
            return self.text.get_secret_value()
        if self.file:
            path = folder / os.path.expanduser(self.file)
            if not (text := read_text(path).strip()):
                raise InputError("is empty", path)
            return text
        if not (text := os.environ.get(str(self.env), "")):
            raise InputError(f"the environment variable {self.env} is not set")
        return text


def _spelt_out(value: Any) -> Any:
    if not isinstance(value, str | dict | Secret):
        raise InputError("should be text in quotes")
    return {"text": value} if isinstance(value, str) else value


Hidden = Annotated[Secret, BeforeValidator(_spelt_out)]
_listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Mqtt(Table):
    host: Name = Field(default="127.0.0.1", description="the broker, which must speak MQTT 3.1.1")
    port: Annotated[int, Field(ge=1, le=65_535, strict=True)] | None = Field(
        default=None, description="1883 by default, or 8883 with TLS"
    )
    prefix: Name = Field(default="fatigue-rig", description="the first levels of each topic")
    rig: Name | None = Field(
        default=None,
        description="this rig's name, which no other rig on the broker may have. By default the station's "
        "name, or else the specimen's id",
    )
    username: Name | None = Field(default=None, description="the login")
    password: Hidden | None = Field(default=None, description="its password. Without TLS it is not encrypted")
    tls: StrictBool = Field(default=False, description="encrypt, and check the broker's certificate and name")
    ca_file: str | None = Field(
        default=None, description="the lab's own certificate authority, in PEM; by default the system's"
    )
    cert_file: str | None = Field(
        default=None, description="the rig's certificate, for a broker that asks for one"
    )
    key_file: str | None = Field(default=None, description="the unencrypted key of that certificate")
    every: Annotated[Time, Field(ge=0.1, le=600)] = Field(
        default=1.0, description="the shortest time between telemetry messages, from 0.1 s to 10 min"
    )
    commands: StrictBool = Field(default=False, description="take hold and stop from the broker")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        levels = self.prefix.split("/")
        if not (all(levels) and self.prefix.isprintable()) or set(self.prefix) & set("+#$"):
            raise InputError("'prefix' is names with slashes between them, and holds no +, # or $")
        if set(self.host) & set("/@ ") or self.host.count(":") == 1:
            raise InputError(
                "'host' is a name or an address alone; 'port' and 'username' are keys of their own"
            )
        if self.password and not self.username:
            raise InputError("a 'password' needs a 'username'")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise InputError("a certificate is of no use without tls = true")
        if self.key_file and not self.cert_file:
            raise InputError("a 'key_file' needs a 'cert_file'")
        return self


class Notify(Table):
    urls: Annotated[tuple[Hidden, ...], _listed] = Field(
        default=(), description="apprise URLs: mail, Slack, Teams, Telegram, ntfy, a JSON webhook and others"
    )
    on: Annotated[tuple[Occasion, ...], _listed] = Field(
        default=("trip", "hold", "operator", "end"), description="the occasions that send a message"
    )
    heartbeat: Hidden | None = Field(
        default=None, description="an `http://` or `https://` URL that gets a GET request at intervals"
    )
    heartbeat_every: Annotated[Time, Field(ge=0.1, le=86_400)] = Field(
        default=60.0, description="that interval"
    )

    @model_validator(mode="after")
    def _tells_someone(self) -> Self:
        if not self.urls and not self.heartbeat:
            raise InputError("give 'urls', a 'heartbeat' or both")
        return self
