"""A sequence of peaks and valleys, from a generator or a file; or a measured history at its own times."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from drivers.messages import Feature
from rig.plan.cursor import Visit
from rig.plan.model import Plan
from rig.plan.programme import Stage, key_text
from rig.plan.step import Fault, KeyedError
from rig.plan.values import LONGEST_SEGMENT, Duration, Load, Loads, Share, Until, listed
from rig.plan.waves import Wave, reversal_rows
from rig.steps.cycling import Lasting
from spectra.documents import Table
from spectra.errors import InputError
from spectra.replay import timed_points
from spectra.sequence import Floats, Integers, Sequence
from spectra.units import factor, kind_of

if TYPE_CHECKING:
    from spectra.formats import History

_KINDS = {"force": ("force", "stress"), "displacement": ("length",), "strain": ("strain",)}
_EXAMPLES = {"force": "2 kN", "displacement": "0.1 mm", "strain": "0.5 %"}


class Quiet(Table):
    """The parts of a history in which every actuator stays nearly still."""

    within: Share = Field(description="a part is quiet if each channel stays within this share of its range")
    longer_than: Duration = Field(description="a quiet part is cut down to this time")


class Spectrum(Lasting):
    """Applies a sequence from a file or a generator. Each load is `offset + scale * value`."""

    until: Until = Field(
        default_factory=lambda: Until.model_construct(passes=1),
        description="when the step ends; after one pass by default",
    )
    file: (
        Annotated[tuple[Annotated[str, Field(pattern=r"^[^\x00]+$")], ...], BeforeValidator(listed)] | None
    ) = Field(None, description="a file of loads, or one for each actuator")
    channel: Annotated[tuple[int | str, ...], BeforeValidator(listed)] | None = Field(
        None, description="the file's column for each actuator, by name or by number"
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="the file's decimal mark, if the file does not make it clear"
    )
    generator: str | None = Field(None, description="in place of a file: such as `twist` or `felix`")
    seed: Annotated[int, Field(ge=0, lt=2**63)] = Field(0, description="chooses the generator's random order")
    options: dict[str, Any] = Field(default_factory=dict, description="the generator's options")
    scale: Loads | None = Field(
        None, description="the load that a value of 1 means. A negative one turns the sequence upside down"
    )
    offset: Loads | None = Field(None, description="added to every load")
    timing: Literal["file"] | None = Field(None, description="replay the file at its own times")
    slower: Annotated[float, Field(ge=1, le=1e6)] | None = Field(
        None, description='with `timing = "file"`: every time is multiplied by this'
    )
    quiet: Quiet | None = Field(None, description='with `timing = "file"`: shorten the quiet parts')

    ENDS: ClassVar[frozenset[str]] = Lasting.ENDS | {"passes", "flights"}
    is_variable: ClassVar[bool] = True

    @model_validator(mode="after")
    def _has_source(self) -> Self:
        if bool(self.file) == (self.generator is not None):
            raise InputError("give either 'file' or 'generator'")
        if self.file and (self.options or self.seed):
            raise InputError("'options' and 'seed' belong to a 'generator'")
        if not self.file and (self.channel or self.decimal or self.timing):
            raise InputError("'channel', 'decimal' and 'timing' belong to a 'file'")
        if self.timing and (self.frequency or self.rate):
            raise InputError(
                """timing = "file" takes the place of 'frequency' and 'rate'. To slow it, give 'slower'"""
            )
        if (self.slower or self.quiet) and not self.timing:
            raise InputError("""'slower' and 'quiet' go with timing = "file\"""")
        return self

    def read_sequence(self, plan: Plan, folder: Path, notes: list[str]) -> Wave:
        channels = len(plan.modes)
        try:
            sequences, times = self._read(folder, channels)
            if len(sequences) not in (1, channels):
                raise InputError(
                    f"has {len(sequences)} channels, and the plan {channels}: choose with 'channel'"
                )
            if len({len(sequence) for sequence in sequences}) > 1:
                raise InputError("the channels differ in length")
        except InputError as error:
            raise KeyedError("file" if self.file else "generator", str(error)) from None
        notes += dict.fromkeys(note for sequence in sequences for note in sequence.notes)
        sequences = sequences * (channels // len(sequences))
        try:
            values = np.stack(
                [s.values * self._to_level(s, plan, i) for i, s in enumerate(sequences)], axis=1
            )
        except InputError as error:
            raise KeyedError("scale", error.cause) from None
        if not len(values) or not np.ptp(values, axis=0).any():
            raise KeyedError("file", "the sequence is empty or flat: it has no peak and no valley")
        kept, seconds = (reversal_rows(values), None) if times is None else self._timed(values, times, notes)
        first = sequences[0].take(kept)
        return Wave(values[kept], first.flights, first.labels, first.names, seconds)

    def wave(self, stage: Stage) -> Wave:
        """A negative scale turns a sequence over, so that the wave's peaks and valleys are the load's."""
        wave = stage.programme.waves[key_text(stage.key)]
        signs = [-1 if load.value < 0 else 1 for load in self.scale or ()]
        if -1 not in signs or len(signs) not in (1, stage.programme.channels):
            return wave
        return replace(wave, values=wave.values * signs)

    def scaling(self, stage: Stage, visit: Visit, crack: float) -> tuple[Floats, Floats]:
        scale = np.abs(stage.levels(self.scale, crack)) if self.scale else stage.programme.zero + 1
        return stage.levels(self.offset, crack), scale

    def large(self, stage: Stage, table: Integers, targets: Floats, resolution: Floats) -> np.ndarray:
        """Unless the plan says which, its rarest peaks. A history at its own times cannot wait for them."""
        wave, fence = stage.wave, stage.programme.fence
        assert wave is not None
        beyond = targets > fence + resolution / 2
        if not self.timing:
            beyond |= np.isnan(fence) & (wave.values[table] > wave.rare_above)
        return self.above(stage, table, beyond)

    def needs(self) -> dict[Feature, Fault]:
        cause = "the controller takes single points slowly, so it cannot keep a history's times"
        return {Feature.QUEUE: (("timing",), cause)} if self.timing else {}

    def scaled(self, times: float) -> Self:
        if self.scale is None:
            raise InputError("in a series, a spectrum needs a 'scale'")
        return super().scaled(times)

    def doubts(self, stage: Stage) -> Iterator[str]:
        if self.timing and not np.isnan(stage.programme.fence).all():
            yield "the test waits before and after each large peak, so the history's times are not kept there"

    def description(self, stage: Stage) -> str:
        options = "".join(f", {name} {value}" for name, value in self.options.items())
        source = (
            f"file {', '.join(self.file)}" if self.file else f"{self.generator}, seed {self.seed}{options}"
        )
        timing = (
            f"at its own times{f', {self.slower:g} times slower' if self.slower else ''}"
            if self.timing
            else ""
        )
        return "; ".join(filter(None, [source, super().description(stage), timing]))

    def _set_speed(self, stage: Stage) -> None:
        if not self.timing:
            super()._set_speed(stage)
            return
        assert stage.wave is not None and stage.wave.seconds is not None
        stage.timed, stage.frequency = True, 0.5 / float(stage.wave.seconds.min())

    def _timed(self, values: Floats, times: Floats, notes: list[str]) -> tuple[Integers, Floats]:
        quiet = (self.quiet.within / 100, self.quiet.longer_than) if self.quiet else None
        kept, seconds = timed_points(values, times, quiet)
        if quiet:
            notes.append(
                f"without its quiet parts the history takes {seconds[1:].sum():.4g} s of {np.ptp(times):.4g} s"
            )
        seconds *= self.slower or 1
        if seconds.max() > LONGEST_SEGMENT:
            cause = f"the history takes {seconds.max():.4g} s from one point to the next"
            raise KeyedError(
                "timing", f"{cause}, and the limit is {LONGEST_SEGMENT:g} s: shorten it with 'quiet'"
            )
        return kept, seconds

    def _read(self, folder: Path, channels: int) -> tuple[list[Sequence], Floats | None]:
        """Each channel; and for a replay at its own times, those of the samples in s."""
        if self.generator is not None:
            from spectra.generators import generate

            return [generate(self.generator, self.options, self.seed, folder)], None
        from spectra.formats import read_channels, read_history

        assert self.file
        if len(self.file) == 1 and (channels > 1 or len(self.channel or ()) > 1):
            histories = read_channels(
                folder / self.file[0], list(self.channel) if self.channel else None, self.decimal
            )
        else:
            chosen = self.channel or (None,) * len(self.file)
            if len(chosen) != len(self.file):
                raise InputError("with several files, 'channel' names one channel for each")
            pairs = zip(self.file, chosen, strict=True)
            histories = [
                read_history(folder / name, channel=channel, decimal=self.decimal) for name, channel in pairs
            ]
        return [history.sequence() for history in histories], _times(histories) if self.timing else None

    def _to_level(self, sequence: Sequence, plan: Plan, actuator: int) -> float:
        """What the values are multiplied by before `scale`. A file's own unit is never passed over."""
        unit, mode = sequence.unit, plan.modes[actuator]
        kind = kind_of(unit, *_KINDS[mode]) if unit else None
        if self.scale is None:
            if kind is None or unit is None:
                raise InputError(
                    f"""'scale' is missing: the {mode} that a value of 1 means, such as "{_EXAMPLES[mode]}\""""
                )
            load = Load.model_construct(value=factor(unit, kind), kind=kind, unit=unit)
            return plan.specimen.force(load) if mode == "force" else load.value
        scale = self.scale[actuator % len(self.scale)]
        if (
            kind
            and unit
            and (scale.kind != kind or not np.isclose(factor(scale.unit, kind), factor(unit, kind)))
        ):
            raise InputError(
                f"the file's values are in {unit}, and 'scale' is in {scale.unit}. Leave 'scale' out "
                f'to take them as they are, or write it in that unit: "0.5 {unit}" halves them'
            )
        return 1.0


def _times(histories: "list[History]") -> Floats:
    """The times of the samples in s, which all channels must share."""
    first, *others = map(_own_times, histories)
    near = 0.01 * np.diff(first).min(initial=np.inf)
    if any(len(times) == len(first) and np.abs(times - first).max() > near for times in others):
        raise InputError("the channels were not sampled at the same times")
    return first


def _own_times(history: "History") -> Floats:
    times = None if history.times is None else history.times - history.times[0]
    if history.interval:
        even: Floats = history.interval * np.arange(len(history.values), dtype=np.float64)
        # A column of times is rounded. It stands only where it says more than the sample rate does.
        if times is None or np.abs(times - even).max() <= 0.1 * history.interval:
            return even
    if times is None:
        raise InputError("""timing = "file" needs a column such as "time (s)", or a sample rate""")
    if (still := np.diff(times) <= 0).any():
        raise InputError(f"the time does not rise at {history.place(int(still.argmax()) + 1)}")
    return np.asarray(times)
