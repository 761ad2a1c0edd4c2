"""The commands that make a sequence."""

import shutil
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rig.cli.output import Json, compile_notice, result
from rig.cli.spectrum.options import (
    Channel,
    Decimal,
    Frequency,
    Offset,
    Output,
    Scale,
    Seed,
    Unit,
    check_output,
    number,
    report,
    save,
)
from spectra.bundled import FOLDER, editable, locate
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.sequence import Sequence


def _source(name: str, generator: str, output: Path) -> Path:
    path = locate(name, Path(), generator)
    check_output(output, path)
    return path


def _as_asked(sequence: "Sequence", scale: float, offset: float, unit: str | None) -> "Sequence":
    return (sequence.in_unit(unit) if unit else sequence).scaled(scale, offset)


@compile_notice()
def markov(
    matrix: Annotated[str, typer.Argument(help="A from/to matrix, a history, or the bundled 'car'.")],
    output: Output,
    mode: Annotated[
        Literal["exact", "probability", "depleting"],
        typer.Option(
            help="exact uses every count once; probability runs to any length; depleting stops at a dead end."
        ),
    ] = "exact",
    seed: Seed = 1,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="The length, where the mode is not exact.")
    ] = None,
    levels: Annotated[
        int | None, typer.Option(metavar="K", help="Levels to cut a history into [default: 16].")
    ] = None,
    measured: Annotated[
        bool, typer.Option("--measured", help="Write each level's load in place of 1..k.")
    ] = False,
    channel: Channel = None,
    decimal: Decimal = None,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """A random sequence with the half cycles of a from/to matrix."""
    from spectra.formats import write_pieces
    from spectra.formats.writing import STREAMED
    from spectra.markov.matrix import read_from_to
    from spectra.markov.walk import Walk
    from spectra.sequence import Sequence

    source = read_from_to(_source(matrix, "markov", output), levels, channel, decimal)
    walk = Walk(source, mode, seed, points, measured)
    loads = _as_asked(Sequence(walk.loads, unit=walk.unit), scale, offset, unit)
    walk.loads, walk.unit = loads.values, loads.unit

    def figures() -> dict[str, object]:
        added = {"added": int(walk.added.sum()), "added_damage_percent": 100 * walk.added_damage}
        return {**added, "damage_ratio": walk.damage_ratio}

    if output.suffix.lower() not in STREAMED:
        sequence = walk.sequence()
        save(sequence, output, frequency, as_json, figures())
        return
    if 2 * walk.points > shutil.disk_usage(next(p for p in output.absolute().parents if p.exists())).free:
        raise InputError(f"{walk.points:,} points need more room than the disk has", output)
    write_pieces(output, walk.pieces(), walk.unit)
    visited = walk.loads[(walk.walked + walk.walked.T).any(axis=0)]
    extent = int(walk.walked.sum()) + 1, float(visited.min()), float(visited.max())
    report(output, extent, walk.unit, frequency, walk.notes(), as_json, figures())


def twist(
    output: Output,
    mini: Annotated[bool, typer.Option("--mini", help="MiniTWIST.")] = False,
    seed: Seed = 1,
    clip: Annotated[
        float | None,
        typer.Option(parser=number, metavar="A", help="Cut gusts to this amplitude, such as 1.3."),
    ] = None,
    omit: Annotated[
        float | None, typer.Option(parser=number, metavar="A", help="Leave out gusts under this amplitude.")
    ] = None,
    flights: Annotated[int, typer.Option(metavar="N", help="Only the first flights of the block.")] = 4000,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """TWIST, the transport-wing standard, in multiples of the mean stress in flight."""
    from spectra.twist import twist

    sequence = twist(seed, mini=mini, clip=clip, omit=omit, flights=flights)
    save(_as_asked(sequence, scale, offset, unit), output, frequency, as_json)


def felix(
    output: Output,
    short: Annotated[
        bool, typer.Option("--short", help="Felix/28: most amplitudes under 28 are left out.")
    ] = False,
    civil: Annotated[
        bool, typer.Option("--civil", help="The 132 flights that are not anti-submarine.")
    ] = False,
    tables: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Your own tables; see the command tables.")
    ] = None,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """FELIX, the standard for helicopter rotors, in FELIX units (the largest peak is 100)."""
    from spectra.felix import felix

    sequence = felix(short=short, civil=civil, tables=tables)
    save(_as_asked(sequence, scale, offset, unit), output, frequency, as_json)


@compile_notice()
def mission(
    file: Annotated[str, typer.Argument(help="A mission's TOML file, or the bundled 'tiltrotor'.")],
    output: Output,
    seed: Seed = 1,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """Flights put together from segments."""
    from spectra.mission import mission

    sequence, counts = mission(_source(file, "mission", output), seed)
    figures = {"counts": [asdict(each) for each in counts]}
    save(_as_asked(sequence, scale, offset, unit), output, frequency, as_json, figures)


def blocks(
    file: Annotated[
        str, typer.Argument(help="A table of range, mean and cycles, or the bundled 'tiltrotor'.")
    ],
    output: Output,
    order: Annotated[
        Literal["listed", "low-high", "high-low", "low-high-low", "high-low-high", "random"],
        typer.Option(help="Blocks are sorted by range, then by mean."),
    ] = "listed",
    seed: Seed = 1,
    decimal: Decimal = None,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """Programmed blocks of constant amplitude."""
    from spectra.blocks import blocks
    from spectra.cycle_tables import read_cycles

    table = read_cycles(_source(file, "blocks", output), decimal=decimal, whole=True)
    save(_as_asked(blocks(table, order, seed), scale, offset, unit), output, frequency, as_json)


def rebuild(
    matrix: Annotated[
        str, typer.Argument(help="A rainflow matrix or list of cycles, or the bundled 'flight'.")
    ],
    output: Output,
    seed: Seed = 1,
    omit: Annotated[
        float, typer.Option(parser=number, metavar="R", help="Leave out ranges under this.")
    ] = 0.0,
    axes: Annotated[
        str | None,
        typer.Option(metavar="ROWS/COLUMNS", help="Such as range/mean, in place of the corner cell."),
    ] = None,
    decimal: Decimal = None,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """A random sequence that has a given rainflow count."""
    from spectra.cycle_tables import read_cycles
    from spectra.rebuild import rebuild

    sequence = rebuild(read_cycles(_source(matrix, "rebuild", output), axes, decimal), seed, omit)
    save(_as_asked(sequence, scale, offset, unit), output, frequency, as_json, {"cycles": len(sequence) // 2})


def tables(folder: Annotated[Path, typer.Argument(help="Where to put them.")], as_json: Json = False) -> None:
    """Copy the bundled tables into a folder, to read or edit."""
    copies = {source: folder / source.relative_to(FOLDER) for source in editable()}
    for copy in copies.values():
        if copy.exists():
            raise InputError("is already there, and is left as it is: choose another folder", copy)
    for source, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, copy)
    files = [str(copy) for copy in copies.values()]
    result({"files": files}, "\n".join(files), as_json)
