"""`rig life channels`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rig.cli.output import Json, compile_notice
from rig.cli.telling import Decimal, Plot, Sheet, check_outputs, tell
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.formats import History
    from spectra.sequence import Floats


def channels(
    files: Annotated[list[Path], typer.Argument(help="Files whose channels were measured on one clock.")],
    channel: Annotated[list[str] | None, typer.Option(help="A column of each file; may be repeated.")] = None,
    turns: Annotated[
        list[str] | None,
        typer.Option("--rotate", metavar="X,Y,ANGLE", help="Turn two channels into the part's frame."),
    ] = None,
    gate: Annotated[
        float, typer.Option(help="Ignore reversals under this per cent of a channel's range.")
    ] = 0.0,
    levels: Annotated[int, typer.Option(help="The classes of each channel in the joint count.")] = 32,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Write the reduced history.")] = None,
    count: Annotated[Path | None, typer.Option(help="Write the joint count.")] = None,
    regenerated: Annotated[
        Path | None, typer.Option("--regenerate", help="Write a new history with that count.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the random order of --regenerate.")] = 1,
    decimal: Decimal = None,
    sheet: Sheet = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Rotate, reduce and count several loads together, keeping their phase."""
    import numpy as np

    from spectra.channels import joint_count, regenerate, reversal_steps
    from spectra.formats import History, read_channels, write

    check_outputs(files, plot, output, count, regenerated)
    found: dict[str, History] = {}
    for file in files:
        for number, history in enumerate(
            read_channels(file, [*channel] if channel else None, decimal, sheet), 1
        ):
            first = next(iter(found.values()), history)
            clocks = first.interval and history.interval and abs(first.interval / history.interval - 1) > 1e-6
            if len(history.values) != len(first.values) or clocks:
                raise InputError(f"differs from {files[0]} in its length or its rate of sampling", file)
            name = history.name if history.name and history.name not in found else f"{file.stem} {number}"
            if name in found:
                raise InputError("is given twice", file)
            found[name] = history
    notes = [note for history in found.values() for note in history.notes]
    found = _rotated(found, turns or [])
    values = np.column_stack([history.values for history in found.values()])
    with compile_notice():
        kept, joint = reversal_steps(values, gate / 100), joint_count(values, levels, gate / 100)
    plain = [History(each.values, each.unit, name) for name, each in found.items()]

    def columns(rows: "Floats", prefix: str = "") -> list[History]:
        return [History(v, each.unit, prefix + each.name) for each, v in zip(plain, rows.T, strict=True)]

    if output:
        notes += write(output, columns(values[kept]))
    if count:
        start, end = joint.value(joint.level), joint.value(joint.level + joint.change)
        notes += write(
            count, [*columns(start), *columns(end - start, "change of "), History(joint.count, name="cycles")]
        )
    if regenerated:
        notes += write(regenerated, columns(regenerate(joint, seed)))
    if plot:
        from rig.cli.life import plots

        heading = [f"{each.name} ({each.unit})" if each.unit else each.name for each in plain]
        plots.channels(plot, files[0].name, heading, values, kept)
    cycles = float(joint.count.sum())
    data = {"channels": list(found), "steps": len(values), "kept": len(kept), "levels": levels}
    lines = [
        f"{', '.join(found)}: {len(values):,} steps reduce to {len(kept):,}",
        f"Joint count at {levels} levels: {cycles:,.1f} cycles in {len(joint.count):,} states",
    ]
    tell(data | {"states": len(joint.count), "cycles": cycles}, lines, notes, as_json)


def _rotated(found: "dict[str, History]", turns: list[str]) -> "dict[str, History]":
    """The channels in the part's frame, without the angles."""
    from dataclasses import replace

    from spectra.channels import rotate
    from spectra.life.studies import in_degrees

    found, angles = dict(found), set()
    for turn in turns:
        names = [name.strip() for name in turn.split(",")]
        if len(names) != 3 or len(set(names) & set(found)) != 3:
            raise InputError(f"--rotate takes three channels as X,Y,ANGLE; there are {', '.join(found)}")
        x, y, angle = (found[name] for name in names)
        if x.unit != y.unit:
            raise InputError(f"--rotate: {names[0]} and {names[1]} differ in their units")
        along, across = rotate(x.values, y.values, in_degrees(angle))
        found |= {names[0]: replace(x, values=along), names[1]: replace(y, values=across)}
        angles.add(names[2])
    return {name: history for name, history in found.items() if name not in angles}
