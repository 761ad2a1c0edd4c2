"""The commands that make one file from another: edit and convert."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rig.cli.output import Json, compile_notice
from rig.cli.spectrum.options import (
    Channel,
    Decimal,
    File,
    Frequency,
    Offset,
    Output,
    Rate,
    Scale,
    Sheet,
    Unit,
    check_output,
    number,
    report,
    save,
)
from rig.service.wording import duration_text
from spectra.errors import InputError

if TYPE_CHECKING:
    from spectra.sequence import Sequence


def _level(metavar: str, text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(parser=number, metavar=metavar, help=text)
    return option


@compile_notice()
def edit(
    files: Annotated[list[Path], typer.Argument(help="One history, or several to be joined.")],
    output: Output,
    gate: Annotated[float | None, _level("G", "Drop reversals smaller than this.")] = None,
    omit: Annotated[float | None, _level("R", "Take out the cycles with a range under this.")] = None,
    omit_below: Annotated[
        float | None, _level("L", "Take out the cycles that lie wholly below this.")
    ] = None,
    clip_min: Annotated[float | None, _level("L", "Cut valleys at this level.")] = None,
    clip_max: Annotated[float | None, _level("L", "Cut peaks at this level.")] = None,
    keep_damage: Annotated[
        float | None, _level("PERCENT", "The shortest sequence that keeps this per cent of the damage.")
    ] = None,
    exponent: Annotated[float, _level("M", "Damage is the sum of range to this power.")] = 3.0,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    channel: Channel = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Join, gate, omit, clip, shorten and scale, in that order, and show what each step costs."""
    from spectra import editing
    from spectra.formats import read_history

    check_output(output, *files)
    if keep_damage is not None and keep_damage <= 1:
        raise InputError(f"--keep-damage is in per cent, such as 95, not {keep_damage:g}")
    parts = [read_history(file, channel=channel, decimal=decimal, sheet=sheet).sequence() for file in files]
    parts = [part.in_unit(unit) if unit else part for part in parts]
    edits = [editing.join(*parts)] if len(parts) > 1 else []
    joined = edits[0].sequence if edits else parts[0].reversals()

    def latest() -> "Sequence":
        return edits[-1].sequence if edits else joined

    if gate is not None:
        edits.append(editing.gate(latest(), gate))
    if omit is not None or omit_below is not None:
        edits.append(editing.omit(latest(), omit or 0.0, omit_below))
    if clip_min is not None or clip_max is not None:
        edits.append(editing.clip(latest(), clip_min, clip_max))
    if keep_damage is not None:
        edits.append(editing.shorten(latest(), keep_damage / 100, exponent))
    if len(edits) - (len(parts) > 1) > 1:
        edits.append(editing.Edit("these cuts together", joined.values, latest()))
    if (scale, offset) != (1, 0):
        edits.append(editing.scale(latest(), scale, offset))
    if len(latest()) < 2:
        raise InputError("no cycles are left, so nothing is written", files[0])
    notes, figures = [], []
    for each in edits:
        saved = abs(len(each.before) - len(each.sequence)) / 2
        notes.append(
            each.summary(exponent)
            + (f"; {duration_text(saved / frequency)} at {frequency:g} Hz" if frequency and saved else "")
        )
        shares = {
            "time_removed_percent": each.time_removed,
            "damage_removed_percent": each.damage_removed(exponent),
        }
        figures.append(
            {"edit": each.what, "points": len(each.sequence)} | {k: 100 * v for k, v in shares.items()}
        )
    save(latest().noting(*notes), output, frequency, as_json, {"edits": figures})


def convert(
    file: File,
    output: Output,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="N", help="A channel to take; repeat it for several.")
    ] = None,
    reversals: Annotated[
        bool, typer.Option("--reversals", help="Keep only the samples at which a channel turns.")
    ] = False,
    scale: Scale = 1.0,
    offset: Offset = 0.0,
    unit: Unit = None,
    frequency: Frequency = None,
    rate: Rate = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    as_json: Json = False,
) -> None:
    """Write a history in another format, with all its channels where the format holds several."""
    import numpy as np

    from spectra.channels import reversal_steps
    from spectra.formats import History, read_channels, read_history, write
    from spectra.formats.writing import ONE_CHANNEL, suffix_of

    check_output(output, file)
    if rate and not frequency:
        raise InputError("--rate samples peaks and valleys, so it needs --frequency")
    if len(channel or ()) == 1 or (not channel and suffix_of(output) in ONE_CHANNEL):
        read = [read_history(file, channel=channel[0] if channel else None, decimal=decimal, sheet=sheet)]
    else:
        read = read_channels(file, [*channel] if channel else None, decimal, sheet)
    sequences = [
        (each.sequence().in_unit(unit) if unit else each.sequence()).scaled(scale, offset) for each in read
    ]
    notes, interval = read[0].notes, read[0].interval
    if reversals or frequency:
        kept = reversal_steps(np.column_stack([each.values for each in sequences]))
        if len(kept) < len(read[0].values):
            notes += (f"{len(read[0].values):,} samples are reduced to {len(kept):,} turning points",)
        sequences, interval = [each.take(kept) for each in sequences], None
    channels = [History.of(each, source.name, interval) for each, source in zip(sequences, read, strict=True)]
    notes += write(output, channels, frequency=frequency, rate=rate)
    values = channels[0].values
    extent = len(values), float(values.min()), float(values.max())
    report(output, extent, channels[0].unit, frequency, notes, as_json, {"channels": len(channels)})
