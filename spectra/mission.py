"""Missions: every flight is the same row of segments, as a TOML file lists them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from spectra import felix
from spectra.counting import rainflow
from spectra.documents import Percent, Table, Time, parse, place_of, read_text
from spectra.errors import InputError
from spectra.formats import read_history
from spectra.sequence import MAX_POINTS, Floats, Sequence, check_size
from spectra.twist import draw_gusts

__all__ = ["Comparison", "mission"]

Count = Annotated[int, Field(ge=1, le=MAX_POINTS)]


class _Segment(Table):
    name: str
    every: Count = 1  # flown in every so many flights
    scale: float = 1.0
    offset: float = 0.0
    published: Count | None = None  # points in the whole block, to be shown beside ours

    def points(self, folder: Path) -> Floats:
        raise NotImplementedError

    def flown(self, flights: int, seed: int, purpose: str, folder: Path) -> list[Floats]:
        """Its points in each flight."""
        points = self.points(folder)
        check_size(len(points) * (flights // self.every))
        return [points] * flights


class _Points(_Segment):
    type: Literal["points"]
    values: Annotated[list[float], Field(min_length=1)]

    def points(self, folder: Path) -> Floats:
        return np.array(self.values)


class _Constant(_Segment):
    type: Literal["constant"]
    mean: float
    amplitude: Annotated[float, Field(gt=0)]
    cycles: Count

    def points(self, folder: Path) -> Floats:
        check_size(2 * self.cycles)
        return np.tile([self.mean + self.amplitude, self.mean - self.amplitude], self.cycles)


class _History(_Segment):
    type: Literal["history"]
    file: str
    channel: int | str | None = None
    decimal: Literal[".", ","] | None = None

    def points(self, folder: Path) -> Floats:
        history = read_history(folder / self.file, channel=self.channel, decimal=self.decimal)
        if history.unit and "scale" not in self.model_fields_set:
            raise InputError(
                f"{self.file} is in {history.unit}: give the scale that brings it to the mission's values"
            )
        return history.sequence().reversals().values


class _Felix(_Segment):
    type: Literal["felix"]
    manoeuvres: Annotated[list[tuple[int, Count]], Field(min_length=1)]  # number and repeats
    short: bool = False
    tables: str | None = None

    def points(self, folder: Path) -> Floats:
        known = felix.read_manoeuvres(felix.table_paths(folder / self.tables if self.tables else None)[0])
        for number, _ in self.manoeuvres:
            if number not in known:
                raise InputError(f"there is no manoeuvre {number}")
        check_size(felix.points_at_most(self.manoeuvres, known))
        return felix.fly(self.manoeuvres, known, self.short)[0]


class _Twist(_Segment):
    type: Literal["twist"]
    mean: Annotated[float, Field(gt=0)]
    mini: bool = False
    clip: float | None = None
    omit: float | None = None
    share: Annotated[Percent, Field(gt=0, le=100)] = 100.0  # of each flight's gusts, rounded down

    def flown(self, flights: int, seed: int, purpose: str, folder: Path) -> list[Floats]:
        gusts = draw_gusts(seed, flights, self.mini, self.clip, self.omit, purpose)
        points = self.mean * np.column_stack([1 + gusts.up, 1 - gusts.down]).ravel()
        whole = np.split(points, 2 * gusts.sizes.cumsum()[:-1])
        return [part[: 2 * int(len(part) // 2 * self.share / 100 + 1e-9)] for part in whole]


class _Published(Table):
    points: Count | None = None
    cycles: Count | None = None


class _Mission(Table):
    name: str
    flights: Annotated[int, Field(ge=1, le=100_000)]
    flight_time: Annotated[Time, Field(gt=0)] | None = None
    ground: float | None = None
    divisor: Annotated[float, Field(gt=0)] = 1.0
    segment: Annotated[
        list[Annotated[_Points | _Constant | _History | _Felix | _Twist, Field(discriminator="type")]],
        Field(min_length=1, max_length=200),
    ]
    published: _Published = Field(default_factory=_Published)


@dataclass(frozen=True)
class Comparison:
    """One of our counts for the whole block, and the published one if the mission file gives it."""

    what: str
    ours: int
    published: int | None


def mission(path: Path, seed: int = 1) -> tuple[Sequence, list[Comparison]]:
    """The mission's block of flights as peaks and valleys, labelled by segment, and its counts.

    Values are as the mission file writes them.
    """
    text = read_text(path)
    plan = parse(text, _Mission, path)
    flown, size = [], 0
    for number, segment in enumerate(plan.segment):
        try:
            parts = segment.flown(plan.flights, seed, f"mission {number}", path.parent)
            parts = [part[: 0 if (flight + 1) % segment.every else None] for flight, part in enumerate(parts)]
            check_size(size := size + sum(map(len, parts)))
        except InputError as error:
            raise InputError(str(error), path, place_of(text, ("segment", number))) from None
        flown.append(parts)
    ground = np.array([] if plan.ground is None else [plan.ground])
    flown.append([ground] * plan.flights)
    sizes = np.array([[len(part) for part in parts] for parts in flown]).T  # by flight and segment
    labels = np.repeat(np.tile(np.arange(len(flown)), plan.flights), sizes.ravel())
    scales = np.array([*(segment.scale for segment in plan.segment), 1.0])
    offsets = np.array([*(segment.offset for segment in plan.segment), 0.0])
    values = np.concatenate([part for flight in zip(*flown, strict=True) for part in flight])
    flights = np.repeat(np.arange(plan.flights), sizes.sum(axis=1))
    if len(values) < 2:
        raise InputError("its segments hold no cycles", path)
    flights = np.append(np.zeros(len(ground), np.int32), flights)
    sequence = Sequence(
        (np.append(ground, values * scales[labels] + offsets[labels]) / plan.divisor).round(12),
        flights - flights[0],
        np.append(np.full(len(ground), len(plan.segment)), labels),
        (*(segment.name for segment in plan.segment), *["ground"] * len(ground)),
    ).reversals()
    counts = _counts(plan, sequence)
    hours = f" of {plan.flight_time / 3600:g} h" if plan.flight_time else ""
    notes = [f"{plan.name}: {plan.flights:,} flights{hours}"]
    if any(isinstance(segment, _Twist) for segment in plan.segment):
        notes.append(f"the order of gusts is drawn from seed {seed}, and is not TWIST's official one")
    notes += [f"{c.what}: {c.ours:,} (published: {c.published:,})" for c in counts if c.published]
    return sequence.noting(*notes), counts


def _counts(plan: _Mission, sequence: Sequence) -> list[Comparison]:
    assert sequence.labels is not None
    points = np.bincount(sequence.labels, minlength=len(plan.segment)).tolist()
    return [
        *(
            Comparison(f"points of {s.name}", n, s.published)
            for s, n in zip(plan.segment, points, strict=False)
        ),
        Comparison("points in all", len(sequence), plan.published.points),
        Comparison("rainflow cycles", len(rainflow(sequence.values, repeating=True)), plan.published.cycles),
    ]
