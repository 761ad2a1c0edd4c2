"""`rig watch`, `rig lab`, `rig broker` and `rig notify`: a test, and a lab of them, from outside."""

import os
import signal
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.control import RecordFile, summary_text
from rig.cli.detach import has_terminal
from rig.cli.output import Json, Status, result, say
from rig.service import client
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.service.mqtt.access import Access
    from rig.station.outlet_settings import Secret

app = typer.Typer()

_PASSWORD = "RIG_MQTT_PASSWORD"
_UNKNOWN_SECONDS = 10.0  # a rig's telemetry may be ten minutes apart
Username = Annotated[
    str | None, typer.Option(help=f"A login. Its password is in --password-file or {_PASSWORD}.")
]
PasswordFile = Annotated[Path | None, typer.Option(help="A file that holds the password alone.")]


@app.command()
def watch(record: RecordFile, as_json: Json = False) -> None:
    """Open the dashboard of a test, running or ended. With no terminal, this is `rig status`."""
    if has_terminal() and not as_json:
        from rig.dashboard import show

        show(record)
    snapshot = client.status(record)
    result(snapshot, summary_text(snapshot), as_json)


def _password(username: str | None, file: Path | None) -> "Secret | None":
    """Never an option of its own: other users can see a command line."""
    from rig.station.outlet_settings import Secret

    if file and not username:
        raise InputError("--password-file needs --username")
    return Secret(file=str(file)) if file else Secret(env=_PASSWORD) if username else None


def _access(station: Path | None, password_file: Path | None, **options: Any) -> "Access":
    from pydantic import ValidationError

    from rig.service.mqtt.access import access_of
    from rig.station.outlet_settings import Mqtt

    given = {key: value for key, value in options.items() if value}
    if station:
        from rig.service.outlets import broker_of
        from rig.station.model import load_station

        if given or password_file:
            raise InputError("--station says where the broker is, so leave the other options out")
        if (access := broker_of(load_station(station))) is None:
            raise InputError("has no [mqtt] table", station)
        return access
    wanted = password_file or _PASSWORD in os.environ
    try:
        settings = Mqtt(**given, password=_password(options["username"], password_file) if wanted else None)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            " ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
        ) from None
    return access_of(settings, Path())


@app.command()
def lab(
    station: Annotated[
        Path | None, typer.Option(help="Take the broker from this file's [mqtt] table.")
    ] = None,
    host: Annotated[str | None, typer.Option(help="The broker's computer. [default: 127.0.0.1]")] = None,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65_535, help="The broker's port. [default: 1883, or 8883 with TLS]"),
    ] = None,
    prefix: Annotated[
        str | None, typer.Option(help="The first levels of the topics. [default: fatigue-rig]")
    ] = None,
    username: Username = None,
    password_file: PasswordFile = None,
    tls: Annotated[bool, typer.Option("--tls", help="Encrypt, and check the broker's certificate.")] = False,
    ca_file: Annotated[
        str | None, typer.Option(help="The lab's own certificate authority. Implies --tls.")
    ] = None,
    wait: Annotated[
        float, typer.Option(min=0, help="With no terminal, listen for at least this many seconds.")
    ] = 1.5,
    as_json: Json = False,
) -> None:
    """Show every rig on an MQTT broker in one table. With no terminal, print it once."""
    from rig.dashboard.lab import LabTable, table_of, tally
    from rig.service.mqtt.roll import Roll

    options = {"host": host, "port": port, "prefix": prefix, "username": username, "ca_file": ca_file}
    access = _access(station, password_file, **options, tls=tls or bool(ca_file))
    if fault := access.fault():
        raise InputError(fault)
    with closing(Roll(access)) as roll:
        roll.start()
        if has_terminal() and not as_json:
            LabTable(roll).run()
            return
        started = time.monotonic()
        while roll.fault and time.monotonic() - started < 5:
            time.sleep(0.05)
        time.sleep(wait)
        deadline = time.monotonic() + _UNKNOWN_SECONDS
        while not roll.fault and time.monotonic() < deadline:
            if all(row["state"] != "unknown" for row in roll.rows()):  # each has been heard, or is lost
                break
            time.sleep(0.05)
        if roll.fault:
            raise InputError(roll.fault)
        rows = roll.rows()
    from rich.console import Console

    console = Console(width=200, color_system=None)
    with console.capture() as captured:
        console.print(table_of(rows, console.width))
    lines = [line.rstrip() for line in captured.get().splitlines()] if rows else []
    result({"rigs": rows}, "\n".join([*lines, tally(rows)]), as_json)


@app.command()
def broker(
    port: Annotated[int, typer.Option(min=1, max=65_535, help="The port to listen on.")] = 1883,
    username: Username = None,
    password_file: PasswordFile = None,
) -> None:
    """Run an MQTT broker on loopback, for the rigs of this computer, until Ctrl-C."""
    from rig.service.mqtt.broker import serve

    secret, stop = _password(username, password_file), threading.Event()
    password = secret.reveal(Path()) if secret else ""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    ready = f"The broker listens on 127.0.0.1:{port}. Ctrl-C ends it."
    serve(port, stop, lambda: say(ready), username or "", password)


@app.command()
def notify(station: Annotated[Path, typer.Argument(help="A station file.")], as_json: Json = False) -> None:
    """Send a trial message to each of a station's URLs, send one heartbeat, and try its broker."""
    from rig.service.notify.messages import Message
    from rig.service.outlets import broker_of, heartbeat_of, recipients_of
    from rig.service.wording import printable
    from rig.station.model import load_station

    file = load_station(station)
    people, heartbeat, access = recipients_of(file), heartbeat_of(file), broker_of(file)
    name = printable(file.station.name or station.name)
    trial = Message(f"{name}: a trial message", "Messages from fatigue-rig reach you. This is only a trial.")
    faults = {person.name: None if person.send(trial) else "it was not delivered" for person in people}
    faults |= {"heartbeat": heartbeat.beat()} if heartbeat else {}
    faults |= {"broker": access.fault()} if access else {}
    if not faults:
        raise InputError("has no [notify] and no [mqtt] table", station)
    ok = not any(faults.values())
    text = "\n".join(f"{name}: {f'FAILED: {fault}' if fault else 'ok'}" for name, fault in faults.items())
    result({"ok": ok, "faults": faults}, text, as_json)
    raise typer.Exit(Status.DONE if ok else Status.FAULT)
