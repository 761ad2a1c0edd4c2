"""A plan compiled for running: its steps as numbered stages, with its limits as arrays and its sequences in memory."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from rig.plan.cursor import Visit
from rig.plan.model import ChannelLimits, Plan
from rig.plan.step import Step
from rig.plan.values import Load, Until, level_text
from rig.plan.waves import Wave
from spectra.documents import Key, place_of
from spectra.errors import InputError
from spectra.materials import Material
from spectra.sequence import Floats

MAX_DEPTH, MAX_STEPS = 8, 10_000
_EXAMPLES = {"force": '["0 kN", "5 kN"]', "displacement": '["-1 mm", "1 mm"]', "strain": '["-1 %", "1 %"]'}


@dataclass(eq=False)
class Stage:
    """One step in its place in the plan. Stages are numbered in the order of the file."""

    programme: "Programme" = field(repr=False)
    id: int
    key: tuple[str | int, ...]  # its place in the plan, such as ("step", 2, "insert", 0)
    step: Step
    before: "Stage | None" = field(repr=False)  # the cycling step that it takes its defaults from
    label: int  # its own; those of its sequence follow
    children: list["Stage"] = field(default_factory=list)  # a group's steps, or a step's inserts
    # Of a cycling step:
    wave: Wave | None = None
    frequency: float = math.nan  # Hz; the top frequency, with a rate or with `auto`
    rate: Floats | None = None  # the mean rate of each actuator's level
    auto: bool = False  # as fast as the error budget allows
    linear: bool = False  # straight segments
    timed: bool = False  # its wave has the time of every point
    #: The offset at which its wave ends, if a count of points ends it.
    end: int | None = None
    #: `end`, if its last point is a pass's last value that a further pass would leave out.
    closing: int | None = None

    @property
    def name(self) -> str:
        return self.step.name or self.step.type

    @property
    def number(self) -> str:
        return ".".join(str(part + 1) for part in self.key if isinstance(part, int))

    @cached_property
    def until(self) -> Until:
        return self.step.ends

    @cached_property
    def follows_k(self) -> bool:
        return self.step.follows_k(self)

    @property
    def repeats(self) -> bool:
        """Whether it is a group that can come round more than once."""
        return self.step.is_group and self.step.rounds != 1

    @property
    def sets_ordinary_loads(self) -> bool:
        """Whether its loads are the present ones while it runs. A single cycle or an inserted ramp only passes."""
        return self.step.is_lasting or (self.wave is None and "insert" not in self.key)

    @property
    def ordinary_before(self) -> "Stage | None":
        """The last cycling step before it that is no single overload or underload."""
        before = self.before
        while before and not before.step.is_lasting:
            before = before.before
        return before

    def holds(self, other: "Stage") -> bool:
        """Whether `other` is this stage, or lies inside it."""
        return other.key[: len(self.key)] == self.key

    def levels(self, loads: tuple[Load, ...] | None, crack: float = math.nan) -> Floats:
        """Loads as each actuator's level: in kN, mm or strain."""
        return self.programme.levels(loads, crack)

    def visit(self, valley: Floats | None = None, crack: float = math.nan) -> Visit:
        """A visit that begins at this valley and this crack length, for what is known before the test."""
        at = tuple((self.programme.zero if valley is None else valley).tolist())
        return Visit(self.id, self.step.is_group, at, at, crack, self.programme.plan.control.ramp_time)


def walk(plan: Plan) -> Iterator[tuple[tuple[str | int, ...], Step]]:
    """Every step with its key, in the order of the file."""
    todo: list[tuple[tuple[str | int, ...], Step]] = [(("step", i), s) for i, s in enumerate(plan.step)]
    todo.reverse()
    while todo:
        key, step = todo.pop()
        yield key, step
        name, inner = step.inner
        todo += reversed([((*key, name, i), s) for i, s in enumerate(inner)])


def key_text(key: Key) -> str:
    return ".".join(map(str, key))


@dataclass(frozen=True)
class Source:
    """Where a plan came from, so that an error can name the file and the line."""

    path: Path
    text: str

    def error(self, key: Key, cause: str) -> InputError:
        return InputError(cause, self.path, place_of(self.text, key))


class Programme:
    """All that is needed to give a plan's points. `waves` has the sequences from outside, by `key_text`.

    `low`, `high` and `fence` are levels, one for each actuator. `force_low`, `force_high` and `fixed_park` are
    forces in every control mode.
    """

    def __init__(self, plan: Plan, material: Material | None, waves: Mapping[str, Wave], source: Source):
        self.plan, self.material, self.waves, self.source = plan, material, dict(waves), source
        self.geometry = plan.specimen.geometry
        self.channel_names = tuple(channel.name for channel in plan.channel) or ("force",)
        self.channels, self.modes = len(self.channel_names), plan.modes
        self.in_force = np.array([mode == "force" for mode in self.modes])
        self.low, self.high, self.force_low, self.force_high, self.fixed_park, self.fence = self._limits()
        self.stages: list[Stage] = []
        self.top: list[Stage] = []
        self.labels: list[str] = []
        self._compile()

    def channel_limits(self) -> list[tuple[Key, ChannelLimits]]:
        channels = enumerate(self.plan.channel)
        return [(("channel", i), channel) for i, channel in channels] or [(("limits",), self.plan.limits)]

    @property
    def zero(self) -> Floats:
        return np.zeros(self.channels)

    def force(self, load: Load, crack: float = math.nan) -> float:
        """In kN, or kN/s for a rate."""
        if load.kind.startswith("intensity"):
            return load.value / self.k_per_kn(crack)
        return self.plan.specimen.force(load)

    def level(self, load: Load, actuator: int, crack: float = math.nan) -> float:
        """In the unit of the actuator's control mode; or the rate of that."""
        if load.mode != (mode := self.modes[actuator]):
            if not load.value:
                return 0.0
            raise InputError(
                f"{load.unit!r} is for {load.mode} control, and {self.who(actuator)} is in {mode} control"
            )
        return self.force(load, crack) if mode == "force" else load.value

    def levels(self, loads: tuple[Load, ...] | None, crack: float = math.nan) -> Floats:
        """One level for each actuator; zeros where no load is given."""
        if not loads:
            return self.zero
        if len(loads) not in (1, self.channels):
            raise InputError(f"has {len(loads)} loads, and the plan {self.channels} channel(s)")
        return np.array([self.level(loads[i % len(loads)], i, crack) for i in range(self.channels)])

    def rates(self, rate: Load, crack: float = math.nan) -> Floats:
        """A rate of loading for each actuator in its control mode. The others have no limit."""
        if rate.value <= 0:
            raise InputError("must be above zero")
        own = [i for i, mode in enumerate(self.modes) if mode == rate.mode] or [0]
        return np.array([self.level(rate, i, crack) if i in own else math.inf for i in range(self.channels)])

    def k_per_kn(self, crack: float) -> float:
        if self.geometry is None:
            raise InputError("K needs a specimen with a crack")
        return self.geometry.k(1.0, crack)

    def park(self, lowest: Floats, highest: Floats) -> Floats:
        """The force at which to wait, given a step's extremes: by default no underload, and never an overload.

        Several actuators unload together, so that their forces stay in proportion. Outside force control a
        step's forces are not known beforehand. Both park at zero.
        """
        default = np.maximum(lowest, 0) if self.modes == ("force",) else self.zero
        return np.where(
            np.isnan(self.fixed_park), default, np.minimum(self.fixed_park, np.maximum(highest, 0))
        )

    def who(self, actuator: int) -> str:
        return "the test" if self.channels == 1 else f"actuator {self.channel_names[actuator]}"

    def text(self, level: float, actuator: int = 0, digits: int = 4) -> str:
        """A level with its unit, and with the actuator's name if there are several."""
        name = f" on {self.channel_names[actuator]}" if self.channels > 1 else ""
        return level_text(level, self.modes[actuator], digits) + name

    def _limits(self) -> tuple[Floats, ...]:
        rows = []
        for i, ((key, limits), mode) in enumerate(zip(self.channel_limits(), self.modes, strict=True)):
            for needed in ("force", mode):
                if getattr(limits, needed) is None:
                    raise self.source.error(
                        key, f"{needed!r} is missing: such as {needed} = {_EXAMPLES[needed]}"
                    )
            assert limits.force
            try:
                forces = [self.force(load) for load in limits.force]
                park = self.force(limits.park) if limits.park else math.nan
                fence = self.level(limits.fence, i) if limits.fence else math.nan
            except InputError as error:
                raise self.source.error(key, error.cause) from None
            if forces[0] >= forces[1]:
                raise self.source.error((*key, "force"), "write the low limit first, then a higher one")
            rows.append([*(forces if mode == "force" else getattr(limits, mode)), *forces, park, fence])
        return tuple(np.array(rows).T)

    def _compile(self) -> None:
        by_key: dict[Key, Stage] = {}
        for key, step in walk(self.plan):
            if len(key) > 2 * MAX_DEPTH or len(self.stages) >= MAX_STEPS:
                raise self.source.error(key, f"the limits are {MAX_STEPS:,} steps, nested {MAX_DEPTH} deep")
            parent = by_key.get(key[:-2])
            before = parent if key[-2] == "insert" else self._cycling_before(key)
            stage = by_key[key] = Stage(self, len(self.stages), key, step, before, len(self.labels))
            step.prepare(stage)
            self.labels += [stage.name, *(stage.wave.names if stage.wave else ())]
            self.stages.append(stage)
            (parent.children if parent else self.top).append(stage)
        if len(self.labels) > 65_535:
            raise self.source.error(("step",), "the steps have more than 65,535 labels among them")

    def _cycling_before(self, key: Key) -> Stage | None:
        """The last cycling step so far, leaving out those inserted into other steps."""
        for stage in reversed(self.stages):
            inserted = "insert" in stage.key
            owner = stage.key[: len(stage.key) - stage.key[::-1].index("insert")] if inserted else ()
            if stage.wave and tuple(key[: len(owner)]) == owner:
                return stage
        return None
