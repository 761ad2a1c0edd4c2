"""`rig commission`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rig.cli.output import Json, Status, Yes, result, say
from spectra.errors import InputError

app = typer.Typer()


def _quantity(option: str, text: str, kind: str) -> float:
    from spectra.units import quantity

    try:
        return quantity(text, kind)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _answer(prompt: str) -> str:
    print(prompt, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip() if sys.stdin else ""


def _display() -> float | None:
    while text := _answer("What force does the frame's own display show, with its unit? [Enter skips] "):
        try:
            return _quantity("the display", text, "force")
        except InputError as error:
            say(str(error))
    return None


def _list(visa: bool, as_json: bool) -> None:
    from rig.station.commission import discovery

    found = discovery.serial_ports() | discovery.daq_devices() | (discovery.visa_resources() if visa else {})
    lines = [f"{address:<32}{what}" for address, what in found.items()] or ["no port or device was found"]
    hint = [] if visa else ["--visa also looks for VISA resources, by a broadcast on the network."]
    result({"found": found}, "\n".join(lines + hint), as_json)


@app.command()
def commission(
    station: Annotated[
        Path | None, typer.Argument(help="A station file. Without it, list this computer's ports.")
    ] = None,
    plan: Annotated[
        Path | None, typer.Option(help="Its specimen is mounted: check the COD against it.")
    ] = None,
    load: Annotated[
        str | None,
        typer.Option(metavar="FORCE", help="The highest force to apply. [default: 1 % of the capacity]"),
    ] = None,
    jog: Annotated[
        list[str] | None, typer.Option(metavar="FORCE", help="Only move to this force, and stay. Repeatable.")
    ] = None,
    travel: Annotated[str, typer.Option(metavar="LENGTH", help="How far a jog may go.")] = "2 mm",
    actuator: Annotated[int, typer.Option(help="The number of the actuator to jog.")] = 1,
    tare: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only make this signal read zero. Repeatable.")
    ] = None,
    conformance: Annotated[
        bool,
        typer.Option("--conformance", help="Only test a controller's firmware against the native protocol."),
    ] = False,
    visa: Annotated[bool, typer.Option("--visa", help="List VISA resources too. This broadcasts.")] = False,
    acknowledge: Annotated[bool, typer.Option("--acknowledge", help="Clear the controller's trip.")] = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Prove a station's wiring, scales and limits at low load, asking before each move."""
    if station is None:
        if plan or load or jog or tare or conformance:
            raise InputError("name the station file")
        _list(visa, as_json)
        return
    if visa:
        raise InputError("--visa lists resources: give it without a station file")
    from rig.plan.loading import load_plan
    from rig.station.commission import procedure
    from rig.station.model import load_station

    file = load_station(station)
    wishes = procedure.Wishes(
        None if load is None else _quantity("--load", load, "force"),
        load_plan(plan) if plan else None,
        tuple(_quantity("--jog", force, "force") for force in jog or ()),
        actuator - 1,
        _quantity("--travel", travel, "length"),
        tuple(tare or ()),
        conformance,
        acknowledge,
    )
    outcome = procedure.commission(
        file,
        wishes,
        lambda question: yes or _answer(f"{question} [y/N] ").lower() in ("y", "yes"),
        lambda check: say(str(check)),
        _display if not yes and sys.stdin and sys.stdin.isatty() else None,
    )
    faults = [f"{check.name}: {check.detail}" for check in outcome.checks if check.ok is False]
    data = {"ok": outcome.ok, "simulated": outcome.simulated, "faults": faults}
    data |= {
        "checks": [check._asdict() for check in outcome.checks],
        "saved": outcome.saved and str(outcome.saved),
        "response": [response and response.dump() for response in outcome.responses],
        "plot": outcome.plot and str(outcome.plot),
    }
    lines = [
        ("SIMULATED  " if outcome.simulated else "") + ("ok" if outcome.ok else f"{len(faults)} fault(s)"),
        *faults,
    ]
    lines += [
        f"{check.name}: {check.detail}"
        for check in outcome.checks
        if check.name.startswith("response") and check.ok
    ]
    lines += [f"{what}: {path}" for what, path in (("saved", outcome.saved), ("plot", outcome.plot)) if path]
    result(data, "\n".join(lines), as_json)
    raise typer.Exit(Status.DONE if outcome.ok else Status.FAULT)
