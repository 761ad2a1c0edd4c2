"""`rig init` and `rig demo`: the bundled examples."""

import shutil
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.detach import has_terminal, serve_and_watch
from rig.cli.output import Json, result, say
from rig.cli.run import Headless, conclude, new_record_name, run_here
from rig.cli.simulate import Ideal, Seed, Speed
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.record.reader import Record

_DEMO = "overload"
_WATCHED_SPEED = "3000"  # half a minute on the dashboard


def config_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "config" if (package / "config").is_dir() else package.parent / "config"


def _examples() -> dict[str, str]:
    found = {}
    for folder in sorted(path for path in config_folder().iterdir() if path.is_dir()):
        plan, files = folder / "plan.toml", sorted(path.name for path in folder.iterdir())
        found[folder.name] = (
            tomllib.loads(plan.read_text("utf-8"))["name"] if plan.exists() else ", ".join(files)
        )
    return found


def init(
    example: Annotated[str, typer.Argument(help="The example's name. --list shows them all.")] = _DEMO,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to copy it into.")] = Path(),
    show: Annotated[bool, typer.Option("--list", help="List the examples, and copy nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Copy a commented example: a plan with a station, or the inputs of a life study."""
    examples = _examples()
    if show:
        result(
            {"examples": examples}, "\n".join(f"{name:<18}{text}" for name, text in examples.items()), as_json
        )
        return
    if example not in examples:
        if folder != Path() or not (Path(example).is_dir() or len(Path(example).parts) > 1):
            raise InputError(f"{example!r} is no example; known: {', '.join(examples)}")
        example, folder = _DEMO, Path(example)
    sources = {path.name: path for path in (config_folder() / example).iterdir() if path.is_file()}
    if "plan.toml" in sources:
        sources.setdefault("station.toml", config_folder() / "station.toml")
    for name, source in sources.items():
        if (folder / name).exists() and (folder / name).read_bytes() != source.read_bytes():
            raise InputError("already exists, so nothing was copied: name another folder", folder / name)
    folder.mkdir(parents=True, exist_ok=True)
    files = [str(shutil.copyfile(source, folder / name)) for name, source in sorted(sources.items())]
    hint = [f"Next: rig check {folder / 'plan.toml'}"] if "plan.toml" in sources else []
    result({"files": files}, "\n".join(files + hint), as_json)


def demo(
    record: Annotated[
        Path | None, typer.Option(help="The record to write. [default: demo and the time]")
    ] = None,
    headless: Headless = False,
    speed: Speed = None,
    seed: Seed = None,
    ideal: Ideal = False,
    as_json: Json = False,
) -> None:
    """Run the overload test of Shim, Hwang and Kim (2002) on the simulated rig."""
    from rig.plan.loading import load_plan
    from rig.record.reader import Record
    from rig.record.writer import refuse_existing
    from rig.results.delays import overload_delays

    plan, record = config_folder() / _DEMO / "plan.toml", record or new_record_name("demo")
    refuse_existing(record)
    snapshot: dict[str, Any]
    if headless or as_json or not has_terminal():
        snapshot = run_here(
            load_plan(plan), [], None, record, True, speed=speed or "max", seed=seed, ideal=ideal
        )
    else:
        options = [
            "--record",
            record,
            "--speed",
            speed or _WATCHED_SPEED,
            "--seed",
            seed or 0,
            *["--ideal"] * ideal,
        ]
        snapshot = serve_and_watch(record, ["run", plan, *options], close_at_end=True)
    delays = overload_delays(Record(record))
    lines = [_curve(Record(record)), "", "overload      at a     at cycle   delay in cycles"]
    for delay in delays:
        cycles = "too few readings" if delay.delay_cycles is None else f"{round(delay.delay_cycles, -2):,.0f}"
        lines.append(
            f"{delay.overload_percent or 0:6.0f} %  {delay.crack_mm:5.2f} mm  {delay.cycles:11,}  {cycles:>16}"
        )
    (say if as_json else print)("\n".join([*lines, ""]))
    conclude(snapshot | {"delays": [delay._asdict() for delay in delays]}, record, as_json)


def _curve(record: "Record", width: int = 68, height: int = 16) -> str:
    """Crack length against cycles in plain characters, with a mark at each overload."""
    found = record.query("select cycles, crack_mm from cracks where crack_mm is not null")
    if len(found) < 2:
        return "no crack readings yet"
    low, high = min(row["crack_mm"] for row in found), max(row["crack_mm"] for row in found) + 1e-9
    last, grid = found[-1]["cycles"], [[" "] * width for _ in range(height)]
    events = record.steps_begun(lambda step: step.is_overload)
    overloads = [(event["cycles"], event["data"]["crack_mm"], "O") for event in events]
    for cycles, crack, mark in [*((row["cycles"], row["crack_mm"], "*") for row in found), *overloads]:
        grid[round((high - crack) / (high - low) * (height - 1))][
            round(min(cycles / last, 1) * (width - 1))
        ] = mark
    rows = [
        f"{high - (high - low) * i / (height - 1):5.1f} |{''.join(row)}".rstrip()
        for i, row in enumerate(grid)
    ]
    title = "SIMULATED: crack length a (mm) against cycles N; O is an overload"
    return "\n".join([title, *rows, "      +" + "-" * width, f"       0{last:>{width - 1},}"])
