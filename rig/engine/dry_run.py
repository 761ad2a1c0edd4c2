"""A plan run with no rig: the engine's own sequencer, with the crack model in place of the readings."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from drivers.messages import Rows
from rig.engine.crack import TREND_MM
from rig.engine.guards import look_ahead
from rig.engine.limits import LevelLimits
from rig.engine.load_check import LoadCheck, LoadRefusedError
from rig.engine.sequencer import Readings, Sequencer
from rig.engine.targets import next_targets
from rig.plan.check import needs_crack
from rig.plan.cursor import Cursor
from rig.plan.points import Mark, on_to_rest, row_type
from rig.plan.programme import Programme, Stage
from rig.plan.resolution import resolution_of
from rig.plan.step import Request, Speeds
from spectra.sequence import Floats

if TYPE_CHECKING:
    from spectra.fracture.growth import Crack
    from spectra.life.miner import Coupon

#: A dry run gives up after this many points. Each piece costs about as much as `_PIECE_COST` of them.
MAX_POINTS, _PIECE_COST = 200_000_000, 4000
_PIECE = 16_384
_CURVE_MM, _K_CONTROL_MM = 0.05, 0.01  # of growth in one piece


@dataclass
class DryRun:
    """What a plan would do, by the material's model.

    `end` is "complete", "failure", "look-ahead", or "unknown" if no model or no patience reached it.
    Levels are in kN, mm or strain. The crack length is in mm.
    """

    end: str = "unknown"
    by_crack: bool = True  # the crack, and not a count, decided the end
    points: int = 0
    cycles: int = 0
    seconds: float = 0.0
    crack: float | None = None
    lowest: Floats | None = None
    highest: Floats | None = None
    large_peaks: int = 0
    #: The model's crack length against cycles.
    curve: list[tuple[int, float]] = field(default_factory=list)
    #: What only the model's crack lengths show.
    doubts: list[str] = field(default_factory=list)


def _is_open(stage: Stage) -> bool:
    return needs_crack(stage) or (
        bool(stage.until.given)
        and set(stage.until.given) <= {"failure", "load_drop"}
        and {"failure"} != stage.step.ENDS
    )


def ends_only_by_failure(programme: Programme) -> bool:
    """Whether a step goes on until the specimen fails, however long that takes."""
    return any(_is_open(stage) and not needs_crack(stage) for stage in programme.stages)


def planned_points(programme: Programme, endless: bool = False) -> Iterator[Rows]:
    """Every point, in pieces, of a plan in which no reading decides anything.

    With `endless`, a step that only failure ends gives points for as long as they are taken.
    Levels are in kN, mm or strain.
    """
    if (stage := next(filter(needs_crack if endless else _is_open, programme.stages), None)) is not None:
        raise programme.source.error(
            stage.key, "depends on the crack or on failure, so its points are not known"
        )
    for rows, _ in _pieces(programme, None, DryRun(), Speeds()):
        yield rows


def dry_run(
    programme: Programme,
    z: float = 1.0,
    retardation: str | None = None,
    capacity: Floats | None = None,
    most: int = MAX_POINTS,
    fastest: Speeds | None = None,
) -> DryRun:
    """Go through a plan with no rig, and grow its crack by the material's law. Forces are in kN.

    Raises an `InputError` for a force beyond the limits, which K control or a default valley can give.
    """
    run, model = DryRun(), _model(programme, z, retardation)
    if model is None and any(map(_is_open, programme.stages)):
        return run
    strongest = np.full(programme.channels, math.inf) if capacity is None else capacity
    check = LoadCheck(LevelLimits.of(programme, strongest, resolution_of(programme)))
    peaks: dict[Stage | None, float] = {}  # under K control, each step's latest
    for number, (rows, cursor) in enumerate(_pieces(programme, model, run, fastest or Speeds())):
        stage, targets = programme.stages[rows["stage"][0]], rows["target"].astype(float)
        try:
            check.check_points(run.points, rows["target"], rows["command"], rows["marks"])
        except LoadRefusedError as error:
            point, _, cause = str(error).partition(" was not sent: ")
            when = f"a crack of {run.crack:.2f} mm" if stage.follows_k else point
            raise programme.source.error(stage.key, f"at {when}, {cause}") from None
        if stage.follows_k and (bounds := stage.step.bounds(stage, cursor.visits[-1], run.crack or math.nan)):
            peaks[stage] = float(bounds[1][0])
        elif peak := peaks.get(stage.ordinary_before):
            doubts = {f"step {stage.number}: {doubt}" for doubt in stage.step.doubts_after(stage, peak)}
            run.doubts += doubts - set(run.doubts)
        run.lowest = np.minimum(targets.min(axis=0), math.inf if run.lowest is None else run.lowest)
        run.highest = np.maximum(targets.max(axis=0), -math.inf if run.highest is None else run.highest)
        run.points, run.cycles, run.seconds = cursor.point, cursor.cycles, cursor.visits[0].micros / 1e6
        run.large_peaks += int(np.count_nonzero(rows["marks"] & Mark.LARGE))
        if run.crack is not None and (not run.curve or run.crack - run.curve[-1][1] >= _CURVE_MM * 0.9):
            run.curve.append((run.cycles, run.crack))
        if run.points >= most or number * _PIECE_COST >= max(most, MAX_POINTS / 4):
            break
    if model is not None and run.lowest is not None:
        run.doubts += model.notes(float(run.lowest[0]), float(targets[:, 0].max()))
    if run.crack is not None and programme.plan.specimen.crack:
        run.curve = [(0, programme.plan.specimen.crack), *run.curve, (run.cycles, run.crack)]
    return run


def _model(programme: Programme, z: float, retardation: str | None) -> "Crack | Coupon | None":
    material, specimen = programme.material, programme.plan.specimen
    if not programme.in_force[0]:  # its forces depend on the specimen and its grips
        return None
    if material and material.growth and programme.geometry and specimen.crack:
        from spectra.fracture.growth import Crack

        return Crack(programme.geometry, material, specimen.crack, z, retardation)
    if material and material.stress_life and specimen.section and not programme.geometry:
        from spectra.life.miner import Coupon

        return Coupon(material, specimen.section, 1 / z)
    return None


def _pieces(
    programme: Programme, model: "Crack | Coupon | None", run: DryRun, fastest: Speeds
) -> Iterator[tuple[Rows, Cursor]]:
    """Sets `run.crack` as it goes, and `run.end` if it gets there."""
    sequencer, resolution = Sequencer(programme), resolution_of(programme)
    cursor, rate = Cursor.start(programme.channels), math.nan
    most: dict[int, int] = {}  # points to ask of each step: not many more than it last gave
    trend: deque[tuple[int, float]] = deque()
    length = getattr(model, "length", math.nan)
    while True:
        crack = Readings(length, length, rate)
        cursor, by_reading = sequencer.settle(cursor, crack)
        if not cursor.visits:
            run.end, run.by_crack = "complete", by_reading
            return
        if sequencer.at_pause(cursor):
            cursor = cursor.with_innermost(released=True)
            continue
        stage = sequencer.stage(cursor)
        count, row = most.get(stage.id, _PIECE), row_type(programme.channels)
        request = Request(cursor, length, count, resolution, row, fastest, large_alone=False)
        targets = next_targets(sequencer, request)
        rows, awaited = targets.rows, sequencer.awaited_rate(cursor)
        if not awaited or (stage.until.rate and not cursor.visits[-1].offset):
            trend = deque([(cursor.cycles, length)])
        if model is not None:
            guarded = programme.plan.guards.look_ahead != "warn" and not sequencer.runs_to_failure(cursor)
            danger = look_ahead.check(rows, programme, length) if guarded else None
            if danger and danger[0] < 2:
                run.end = "look-ahead"
                return
            growth = _K_CONTROL_MM if stage.follows_k else _CURVE_MM
            rows = _grow(
                model,
                rows[: danger[0] if danger else None],
                min(length + growth, sequencer.crack_stop(cursor, length)),
            )
            length = getattr(model, "length", math.nan)
            run.crack = None if math.isnan(length) else length
        most[stage.id] = min(_PIECE, 4 * len(rows) + 512)
        cursor = cursor._replace(park=targets.park).after(rows, 0.0)
        trend.append((cursor.cycles, length))
        rate = _rate(trend, TREND_MM / awaited) if awaited else math.nan
        yield rows, cursor
        if model is not None and model.broken:
            run.end = "failure"
            return


def _rate(trend: deque[tuple[int, float]], span: float) -> float:
    """mm/cycle over the last `span` cycles or more, so that one overload's own growth ends no step."""
    cycles, length = trend[-1]
    while len(trend) > 2 and trend[1][0] <= cycles - span:
        trend.popleft()
    return (length - trend[0][1]) / (cycles - trend[0][0]) if trend[0][0] <= cycles - span else math.nan


def _grow(model: "Crack | Coupon", rows: Rows, stop_at: float) -> Rows:
    """Apply rows until the crack reaches `stop_at`, and on to the next rest point."""
    forces = rows["target"][:, 0].astype(float)
    taken = len(model.apply(forces, math.inf if math.isnan(stop_at) else stop_at))
    taken += len(model.apply(forces[taken : on_to_rest(rows, taken)]))
    return rows[:taken]
