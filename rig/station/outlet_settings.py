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
    host: Name = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65_535, strict=True)] | None = None
    prefix: Name = "fatigue-rig"
    rig: Name | None = None
    username: Name | None = None
    password: Hidden | None = None
    tls: StrictBool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    every: Annotated[Time, Field(ge=0.1, le=600)] = 1.0
    commands: StrictBool = False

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
    urls: Annotated[tuple[Hidden, ...], _listed] = ()
    on: Annotated[tuple[Occasion, ...], _listed] = ("trip", "hold", "operator", "end")
    heartbeat: Hidden | None = None
    heartbeat_every: Annotated[Time, Field(ge=0.1, le=86_400)] = 60.0

    @model_validator(mode="after")
    def _tells_someone(self) -> Self:
        if not self.urls and not self.heartbeat:
            raise InputError("give 'urls', a 'heartbeat' or both")
        return self
