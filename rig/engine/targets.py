"""The next points of a step: their targets, durations and marks, cut where the plan says."""

import math
from typing import NamedTuple

import numpy as np

from drivers.native.messages import Levels, Rows
from rig.engine.sequencer import CrackView, Sequencer, insert_offset
from rig.engine.slopes import slope_of
from rig.plan import steps
from rig.plan.cursor import Cursor
from rig.plan.points import Mark, row_type
from rig.plan.programme import Stage
from spectra.sequence import Floats

_LONGEST_MICROS = steps.LONGEST_SEGMENT * 1e6
# Looked at beyond the points asked for, to find a rest point. Several channels may need many.
_OVERRUN = 64


class Targets(NamedTuple):
    rows: Rows
    park: Levels
    tension: float  # the step's largest range in tension on the first channel, kN
    speed: str  # points with the same text here lag alike


def to_rest(rows: Rows, count: int) -> int:
    """At most `count` of the rows, ending at a rest point; more if that is the way to the first one."""
    if count >= len(rows):
        return len(rows)
    if count > 0 and rows["marks"][count - 1] & Mark.REST:
        return count
    rests = np.flatnonzero(rows["marks"][: count + _OVERRUN] & Mark.REST) + 1
    return int(rests[max(int(np.searchsorted(rests, count)) - 1, 0)]) if len(rests) else max(count, 1)


def on_to_rest(rows: Rows, count: int) -> int:
    """At least `count` of the rows, ending at a rest point."""
    rests = np.flatnonzero(rows["marks"][max(count, 1) - 1 :] & Mark.REST)
    return max(count, 1) + int(rests[0]) if len(rests) else len(rows)


def next_targets(sequencer: Sequencer, cursor: Cursor, crack: CrackView, most: int, step: float) -> Targets:
    """About `most` points or fewer from a settled cursor, rounded to multiples of `step` kN."""
    stage = sequencer.stage(cursor)
    targets = (_wave if stage.wave else _slope)(sequencer, cursor, crack, most + _OVERRUN, step)
    rows = targets.rows
    rows["stage"], rows["command"] = stage.id, rows["target"]
    rows["offset"] = np.arange(cursor.frames[-1].offset, cursor.frames[-1].offset + len(rows))
    count = min(to_rest(rows, most), _to_next_end(sequencer, cursor, rows))
    large = np.flatnonzero(rows["marks"][:count] & Mark.LARGE)
    if len(large):
        before = np.flatnonzero(rows["marks"][: large[0]] & Mark.REST)
        count = int(before[-1]) + 1 if len(before) else on_to_rest(rows, int(large[0]) + 1)
    return targets._replace(rows=rows[:count])


def _to_next_end(sequencer: Sequencer, cursor: Cursor, rows: Rows) -> int:
    """How many rows lead to the first end by cycles or time, or to the next insert."""
    cycles, micros, points = math.inf, math.inf, math.inf
    for stage, frame in sequencer.visits(cursor):
        if frame.group or frame is cursor.frames[-1]:
            cycles = min(cycles, (stage.until.cycles or math.inf) - frame.cycles)
            micros = min(micros, round((stage.until.time or 1e12) * 1e6) - frame.micros)
    stage, frame = sequencer.visits(cursor)[-1]
    for insert, made in zip(stage.children, frame.inserts, strict=True):
        every = insert.step.every
        if every and every.cycles:
            cycles = min(cycles, (made + 1) * every.cycles - frame.cycles)
        elif every and not every.crack:
            points = min(points, insert_offset(stage, every, made) - frame.offset)
    if cycles <= len(rows):
        points = min(points, int(np.searchsorted(np.cumsum(rows["marks"] & Mark.CYCLE != 0), cycles)) + 1)
    if micros < 1e17:
        points = min(points, int(np.searchsorted(np.cumsum(rows["micros"], dtype=np.int64), micros)) + 1)
    return on_to_rest(rows, int(points)) if points < len(rows) else len(rows)


def _slope(sequencer: Sequencer, cursor: Cursor, _: CrackView, most: int, step: float) -> Targets:
    programme, stage, frame = sequencer.programme, sequencer.stage(cursor), cursor.frames[-1]
    assert isinstance(stage.step, steps.Ramp | steps.Dwell | steps.Pause)
    slope = slope_of(programme, stage.step, frame)
    end = slope.gate if slope.gate is not None and frame.offset < slope.gate else slope.points
    rows = np.zeros(min(most, end - frame.offset), row_type(programme.channels))
    rows["target"] = np.rint(slope.targets(frame.offset, len(rows)) / step) * step
    rows["micros"], rows["label"] = round(slope.seconds * 1e6), stage.label
    rows["marks"] = Mark.REST | Mark.STATIC | Mark.LINEAR | Mark.RAW
    rising = np.diff(rows["target"], axis=0, prepend=np.array([cursor.level], np.float32)) > 0
    rows["marks"][(rising & (rows["target"] > programme.fence + step / 2)).any(axis=1)] |= Mark.LARGE
    if slope.trigger is not None and 0 <= slope.trigger - frame.offset < len(rows):
        rows["marks"][slope.trigger - frame.offset] |= Mark.TRIGGER
    park = programme.park(np.minimum(cursor.park, slope.levels.min(axis=0)), rows["target"].min(axis=0))
    return Targets(rows, tuple(park.tolist()), 0.0, "")


def _wave(sequencer: Sequencer, cursor: Cursor, crack: CrackView, most: int, step: float) -> Targets:
    programme, stage, frame = sequencer.programme, sequencer.stage(cursor), cursor.frames[-1]
    wave = stage.wave
    assert wave is not None and isinstance(stage.step, steps.Cycling)
    count = most if stage.end is None else min(most, stage.end - frame.offset)
    table, passes = wave.rows(frame.offset, count, stage.closing)
    offset, scale = programme.scaling(stage, crack.longest, frame.crack, np.array(frame.valley))
    targets = np.rint((offset + scale * wave.values[table]) / step) * step
    lowest, highest = programme.extremes(stage, offset, scale)

    rows = np.zeros(count, row_type(programme.channels))
    rows["target"] = targets
    rows["label"] = stage.label if wave.labels is None else stage.label + 1 + wave.labels[table]
    if wave.flights is not None:
        rows["flight"] = passes * wave.flight_count + wave.flights[table] + 1
    marks = wave.valleys[table] * np.uint16(Mark.REST | Mark.CYCLE)
    if frame.offset == 0:
        marks[0] &= Mark.REST  # a step that opens with a valley has not made a cycle yet
    if stage.step.shape == "linear":
        marks |= Mark.LINEAR
    marks[_large(sequencer, stage, table, targets, step)] |= Mark.LARGE

    frequency = frame.frequency or stage.frequency
    seconds = np.full(count, 0.5 / frequency)
    jump = np.abs(targets[0] - cursor.level)
    if stage.rate is not None:
        ranges = np.abs(np.diff(targets, axis=0, prepend=[cursor.level])).max(axis=1)
        seconds = np.maximum(seconds, ranges / stage.rate)
    elif (stretch := float((jump / np.maximum(np.abs(scale) * wave.largest_range, step)).max())) > 1.05:
        # The way in from another step may be far longer than this step's own ranges: no faster than they.
        seconds[0] = max(seconds[0], min(seconds[0] * stretch, 10.0))
        marks[0] |= Mark.RAW
    if (cursor.level < programme.low - step).any() or (cursor.level > programme.high + step).any():
        marks[0] |= Mark.STATIC
    rows["marks"], rows["micros"] = marks, np.minimum(np.rint(seconds * 1e6), _LONGEST_MICROS)

    park = np.array(cursor.park) if stage.step.type == "underload" else programme.park(lowest, highest)
    tension = max(highest[0], 0) - max(lowest[0], 0)
    return Targets(rows, tuple(park.tolist()), float(tension), f"{frequency} {stage.rate} {stage.step.shape}")


def _large(sequencer: Sequencer, stage: Stage, table: np.ndarray, targets: Floats, step: float) -> np.ndarray:
    wave, fence = stage.wave, sequencer.programme.fence
    assert wave is not None
    if stage.step.type in ("overload", "underload"):
        return np.asarray(table == (stage.step.type == "underload"))
    large = targets > fence + step / 2
    if stage.step.type == "spectrum":
        large |= np.isnan(fence) & (wave.values[table] > wave.rare_above)
    return np.asarray(large.any(axis=1) & ~(wave.valleys[table] & (wave.values.shape[1] == 1)))
