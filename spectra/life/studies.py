"""The TOML files of the life methods: what they may say, and the inputs that they stand for."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from spectra.bundled import locate
from spectra.channels import rotate
from spectra.cycle_tables import read_cycles
from spectra.documents import Force, Length, Table, Time, place_of, read_text
from spectra.errors import InputError
from spectra.formats import History, read_history
from spectra.fracture.columns import strain_factor
from spectra.generators import generate
from spectra.life.flaws import Flaw, initial_flaw
from spectra.life.laminate import Lamina, Ply
from spectra.life.loading import Loading
from spectra.life.mean_stress import Rule
from spectra.materials import RetardationModel
from spectra.sequence import Floats
from spectra.units import factor, kind_of, quantity, quantity_of

Positive = Annotated[float, Field(gt=0)]
Size = Annotated[Length, Field(gt=0)]
Duration = Annotated[Time, Field(gt=0)]


def _load(text: object) -> object:
    strain = re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\S+)\s*", str(text))
    if strain and (fraction := strain_factor(strain[2])):
        return float(strain[1]) * fraction, "strain"
    return quantity_of(text, "stress", "force")


def _line_load(text: object) -> float:
    try:
        return quantity(f"{text}/mm", "stress")  # N/mm over mm is MPa
    except InputError:
        raise InputError(f'{text!r} is not a force for a unit of width, such as "200 N/mm"') from None


Load = Annotated[tuple[float, str], BeforeValidator(_load)]
LineLoad = Annotated[float, BeforeValidator(_line_load)]


@contextmanager
def blaming(path: Path, *key: str | int) -> Iterator[None]:
    """Give an error that names no file this study and this key."""
    try:
        yield
    except InputError as error:
        if error.file:
            raise
        raise InputError(error.cause, path, place_of(read_text(path), key) if key else None) from None


class Source(Table):
    """Where in which file a history is."""

    file: str | None = None
    channel: int | str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    def history(self, base: Path) -> History:
        if self.file is None:
            raise InputError("'file' is missing")
        return read_history(base / self.file, channel=self.channel, decimal=self.decimal, sheet=self.sheet)


class LoadingTable(Source):
    """One pass: a history in a `file`, counted `blocks`, a `generator`, or one `peak` and `valley`."""

    blocks: str | None = None
    generator: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0)] = 1
    peak: Load | None = None
    valley: Load | None = None
    scale: Load | None = None
    offset: Load | None = None
    flights: Positive | None = None
    duration: Duration | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        takes = {
            "file": {"channel", "decimal", "sheet", "scale", "offset"},
            "blocks": {"decimal", "scale", "offset"},
            "generator": {"options", "scale", "offset"},
            "peak": {"valley"},
        }
        given = self.model_fields_set
        if len(sources := given & set(takes)) != 1 or ("peak" in given) != ("valley" in given):
            raise InputError("give one of 'file', 'blocks', 'generator', or 'peak' with 'valley'")
        (source,) = sources
        if unused := given - takes[source] - {source, "flights", "duration", "seed"}:
            raise InputError(f"{min(unused)!r} is not used with {source!r}")
        return self

    def read(self, base: Path, per_kind: dict[str, float]) -> tuple[Loading, tuple[str, ...]]:
        """The loading and the reader's notes. `per_kind` has a factor for each kind of load that will do."""
        loading, notes, _ = self.read_with_kind(base, per_kind)
        return loading, notes

    def read_with_kind(self, base: Path, per_kind: dict[str, float]) -> tuple[Loading, tuple[str, ...], str]:
        """The same, and which kind of load it is. Strains cannot be mixed with other kinds."""
        kinds: list[str] = []

        def value(load: tuple[float, str]) -> float:
            kinds.append(load[1])
            if "strain" in kinds and len(set(kinds)) > 1:
                raise InputError("give all the loads as strains, or none of them")
            if load[1] not in per_kind:
                raise InputError(f"the load must be a {' or '.join(per_kind)} here, not a {load[1]}")
            return load[0] * per_kind[load[1]]

        def scaled(values: Floats, unit: str | None) -> Floats:
            kind = kind_of(unit, "stress", "force") if unit else None
            scale = self.scale or (unit and kind and (factor(unit, kind), kind))
            if not scale and "strain" in per_kind and (fraction := strain_factor(unit or "")):
                scale = fraction, "strain"
            if not scale:
                raise InputError('the values are no stresses or forces, so give a scale such as "100 MPa"')
            return values * value(scale) + (value(self.offset) if self.offset else 0.0)

        hours = self.duration and self.duration / 3600
        if self.peak and self.valley:
            peak, valley = np.array([[value(self.peak)], [value(self.valley)]])
            return Loading(peak, valley, np.ones(1), self.flights, hours), (), kinds[0]
        if self.blocks is not None:
            table = read_cycles(locate(self.blocks, base, "blocks"), decimal=self.decimal)
            valley, peak = np.sort(scaled(np.array([table.valleys, table.peaks]), table.unit), axis=0)
            loading, unit, notes = (
                Loading(peak, valley, table.counts, self.flights, hours),
                table.unit,
                table.notes,
            )
        else:
            if self.generator is not None:
                sequence = generate(self.generator, self.options, self.seed, base)
            else:
                sequence = (history := self.history(base)).sequence()
                hours = hours or (history.interval and history.interval * len(sequence) / 3600)
            unit, notes, flights = (
                sequence.unit,
                sequence.notes,
                self.flights or sequence.flight_count or None,
            )
            loading = Loading.of_history(scaled(sequence.values, unit), flights, hours)
        if unit and self.scale:
            notes = (*notes, f"The scale multiplies values in {unit}.")
        return loading, notes, kinds[0]


class _NotchStudy(Table):
    name: str = ""
    material: str
    kt: Positive = 1.0
    design_life: Duration | None = None
    loading: LoadingTable


class StressStudy(_NotchStudy):
    """For `rig life stress`."""

    mean_stress: Rule | None = None
    goodman: bool = True

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if {"goodman", "mean_stress"} <= self.model_fields_set:
            raise InputError("give 'mean_stress' or 'goodman', not both")
        return self

    @property
    def rule(self) -> str:
        return self.mean_stress or ("goodman" if self.goodman else "none")


class StrainStudy(_NotchStudy):
    """For `rig life strain`."""

    method: Literal["swt", "morrow"] = "swt"


class FlawTable(Table):
    shape: str
    length: Size | None = None
    depth: Size | None = None
    width: Size | None = None
    thickness: Size | None = None
    radius: Size | None = None
    table: tuple[tuple[Length, float], ...] | None = None
    final: Size | None = None

    def flaw(self) -> Flaw:
        width = self.width or math.inf
        if self.shape == "MIL-A-83444":
            if self.thickness is None or self.length or self.depth or self.table:
                raise InputError(
                    "MIL-A-83444 sets the flaw: give 'thickness', and perhaps 'width' and 'radius'"
                )
            return initial_flaw(self.thickness, self.radius, width)
        if self.length is None:
            raise InputError("'length' is missing")
        return Flaw(self.shape, self.length, self.depth, width, self.thickness, self.radius, self.table)


class Initiation(Table):
    cycles: Annotated[float, Field(ge=0)] | None = None
    kt: Positive | None = None
    method: Literal["swt", "morrow"] = "swt"
    material: str | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.kt is None if self.cycles is None else self.model_fields_set != {"cycles"}:
            raise InputError("give either 'cycles' alone, or 'kt' for a strain-life estimate")
        return self


class InspectionTable(Table):
    detectable: Size | None = None
    factor: Annotated[float, Field(ge=1)] = 2.0


class CrackStudy(Table):
    """For `rig life crack`."""

    name: str = ""
    material: str
    retardation: RetardationModel | None = None
    stop_at_yield: bool = False
    percentiles: tuple[Annotated[float, Field(gt=0, lt=100)], ...] = ()
    orders: bool = False
    limit: Annotated[float, Field(ge=1, le=1e12)] = 1e9
    flaw: FlawTable
    loading: LoadingTable
    initiation: Initiation | None = None
    inspection: InspectionTable | None = None


class Layers(Table):
    lamina: str
    angles: Annotated[tuple[float, ...], Field(min_length=1)]
    repeat: Annotated[int, Field(ge=1, le=1000)] = 1


class LayUp(Table):
    layers: Annotated[tuple[Layers, ...], Field(min_length=1)]
    symmetric: bool = False


class Station(Table):
    name: str
    laminate: str
    forces: tuple[LineLoad, LineLoad, LineLoad] = (0.0, 0.0, 0.0)
    moments: tuple[Force, Force, Force] = (0.0, 0.0, 0.0)  # a moment for a unit of width is a force


class LaminateStudy(Table):
    """For `rig life laminate`."""

    name: str = ""
    along: Literal["x", "fibre"] = "x"
    peak: Positive = 100.0
    lamina: dict[str, Lamina]
    laminate: dict[str, LayUp]
    station: Annotated[tuple[Station, ...], Field(min_length=1)]

    def plies(self, name: str) -> list[Ply]:
        if name not in self.laminate:
            raise InputError(f"no laminate is called {name!r}; known: {', '.join(self.laminate)}")
        plies = []
        for layers in self.laminate[name].layers:
            if layers.lamina not in self.lamina:
                raise InputError(f"no lamina is called {layers.lamina!r}; known: {', '.join(self.lamina)}")
            plies += [Ply(self.lamina[layers.lamina], angle) for angle in layers.angles] * layers.repeat
        return plies + plies[::-1] if self.laminate[name].symmetric else plies


class LoadCase(Source):
    case: str
    per: str
    unit: str | None = None

    def multiples(self, history: History) -> Floats:
        """The history in multiples of the load that the model's stresses are for."""
        unit, stated = history.unit or self.unit, re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*(.+?)\s*", self.per)
        if unit is None or (self.unit or unit) != unit:
            raise InputError(f"the channel is in {unit}" if unit else "the channel has no unit: give 'unit'")
        # A load in the channel's own unit needs no conversion, so moments and accelerations serve too.
        same = stated[1] if stated and stated[2] == unit else None
        size = float(same) if same else quantity(self.per, "force") / factor(unit, "force")
        if not size:
            raise InputError("'per' cannot be zero")
        return history.values / size


class Rotation(Source):
    x: str
    y: str


class HotSpotStudy(Table):
    """For `rig life hotspots`."""

    name: str = ""
    material: str
    stresses: str
    stress_unit: str | None = None
    signed: bool = True
    repeating: bool = True
    duration: Duration | None = None
    load: Annotated[tuple[LoadCase, ...], Field(min_length=1)]
    rotate: tuple[Rotation, ...] = ()

    def loads(self, path: Path) -> Floats:
        """A column for each load case, in multiples of its unit load and in the part's frame."""
        columns: dict[str, Floats] = {}

        def as_long(values: Floats) -> Floats:
            if len(values) != (steps := len(next(iter(columns.values()), values))):
                raise InputError(f"has {len(values):,} steps, but the first load has {steps:,}")
            return values

        for number, load in enumerate(self.load):
            with blaming(path, "load", number):
                if load.case in columns:
                    raise InputError(f"the case {load.case!r} is loaded twice")
                columns[load.case] = as_long(load.multiples(load.history(path.parent)))
        per = {load.case: load.per for load in self.load}
        for number, turn in enumerate(self.rotate):
            with blaming(path, "rotate", number):
                if turn.x == turn.y or turn.x not in per or per[turn.x] != per.get(turn.y):
                    raise InputError(
                        f"'x' and 'y' must be two cases with the same 'per', of {', '.join(per)}"
                    )
                degrees = as_long(in_degrees(turn.history(path.parent)))
                columns[turn.x], columns[turn.y] = rotate(columns[turn.x], columns[turn.y], degrees)
        return np.column_stack(list(columns.values()))


def in_degrees(angle: History) -> Floats:
    """An angle channel, which must say whether it is in degrees or radians."""
    if angle.unit is None:
        raise InputError(f'the angle has no unit: head it like "{angle.name or "angle"} (deg)"')
    return angle.values * factor(angle.unit, "angle")
