"""The points that a plan gives, and the engine's hold on them."""

import json
from random import Random

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from drivers.messages import Report, capture_type, result_type
from drivers.signals import standard_signals
from rig.engine.dry_run import planned_points
from rig.engine.engine import Engine
from rig.engine.entries import Entries
from rig.engine.planner import Gate
from rig.engine.setup import Setup
from rig.plan.loading import load_plan
from rig.plan.points import Mark
from rig.run.states import State, advance
from rigs import PLAIN, cycles, plan, step
from spectra.sequence import turning_indices

many = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
SETUP = Setup(np.array([100.0]), np.array([1e-4]), standard_signals(["force"]), (1,))


def spectrum(table="step", **keys):
    return step("spectrum", table, **{"file": "loads.txt", "scale": "1 kN", "frequency": "5 Hz", **keys})


@pytest.fixture
def programme(tmp_path):
    def programme(*steps, loads=(0, 1), limits=""):
        (tmp_path / "loads.txt").write_text("".join(f"{value}\n" for value in loads))
        (tmp_path / "plan.toml").write_text(
            plan(*steps, specimen=PLAIN, force=("-10 kN", "10 kN"), limits=limits)
        )
        return load_plan(tmp_path / "plan.toml")

    return programme


def points(programme):
    return np.concatenate(list(planned_points(programme)))


def targets(programme):
    return points(programme)["target"][:, 0].round(4).tolist()


@many
@given(st.lists(st.integers(0, 4), min_size=2, max_size=9), st.integers(1, 4))
def test_passes_join_as_the_reversals_of_the_whole(programme, loads, passes):
    assume(len(set(loads)) > 1)
    whole = np.tile(loads, passes)
    assert (
        targets(programme(spectrum(until={"passes": passes}), loads=loads))
        == whole[turning_indices(whole)].tolist()
    )


def test_steps_follow_each_other_with_every_end_value_kept(programme):
    steps = (
        cycles(2),
        step("overload", peak="3 kN"),
        spectrum(),
        step("underload", valley="-1 kN", peak="2 kN"),
    )
    assert targets(programme(*steps, loads=[0, 1, 0.5])) == [2, 0, 2, 0, 3, 0, 0, 1, 0.5, 2, -1]


def test_groups_nest_and_inserts_leave_a_step_where_it_was(programme):
    inner = cycles(5, valley="1 kN", table="step.step")
    overload = step("overload", "step.step.insert", peak="4 kN", every={"cycles": 2})
    assert targets(programme(step("repeat", times=2), inner, overload)) == 2 * [
        2,
        1,
        2,
        1,
        4,
        1,
        2,
        1,
        2,
        1,
        4,
        1,
        2,
        1,
    ]
    ended = programme(step("repeat", until={"cycles": 7}), inner)
    assert targets(ended) == 7 * [2, 1]


def test_time_ends_a_step_at_a_valley_and_a_rate_slows_the_large_ranges(programme):
    assert len(points(programme(cycles(time="1.01 s")))) == 22
    rows = points(programme(spectrum(rate="10 kN/s"), loads=[0.5, 5, 4.5, 4.6, 1]))
    assert rows["micros"].tolist() == [100_000, 450_000, 100_000, 100_000, 360_000]


def test_ramps_and_dwells_come_in_seconds_and_the_way_into_a_step_is_no_faster_than_it(programme):
    rows = points(
        programme(
            step("ramp", to="3 kN", rate="1 kN/s"),
            step("dwell", time="1.5 s"),
            cycles(1, peak="9 kN", valley="8 kN"),
        )
    )
    assert rows["target"][:, 0].tolist() == [1, 2, 3, 3, 3, 9, 8]
    assert (rows["micros"] / 1e6).tolist() == [1, 1, 1, 0.75, 0.75, 0.3, 0.05]


@pytest.mark.parametrize("time", ["2 s", "1 s"])
def test_a_pause_fires_the_camera_once_with_the_crack_held_open(programme, time):
    rows = points(programme(cycles(1), step("pause", load="1.5 kN", camera=True, time=time)))
    assert rows["target"][:, 0].tolist() == [2, 0, 1.5, 1.5, 1.5, 0]
    assert np.flatnonzero(rows["marks"] & Mark.TRIGGER).tolist() == [3]


def test_flights_and_labels_travel_with_the_points_across_passes(programme):
    flights = programme(
        step(
            "spectrum",
            generator="minitwist",
            options={"flights": 10},
            scale="1 kN",
            frequency="5 Hz",
            until={"flights": 23},
        )
    )
    rows = points(flights)
    assert sorted(set(rows["flight"])) == list(range(1, 24)) and (np.diff(rows["flight"]) >= 0).all()
    assert {flights.labels[label] for label in rows["label"]} <= set(flights.waves["step.0"].names)
    assert (np.diff(np.sign(np.diff(rows["target"][:, 0]))) != 0).all()


def test_the_rarest_peaks_are_large_unless_a_fence_is_set(programme):
    loads = np.random.default_rng(1).normal(size=9000).round(4)
    peaks = len(turning_indices(loads)) // 2
    large = points(programme(spectrum(), loads=loads))["marks"] & Mark.LARGE != 0
    assert large.sum() == peaks // 1000 == 3
    rows = points(programme(spectrum(), loads=loads, limits='fence = "3 kN"'))
    assert ((rows["marks"] & Mark.LARGE != 0) == (rows["target"][:, 0] > 3)).all()
    ramps = programme(
        step("ramp", to="4 kN", time="4 s"), step("ramp", to="0 kN", time="4 s"), limits='fence = "2.5 kN"'
    )
    assert (points(ramps)["marks"] & Mark.LARGE != 0).tolist() == [False, False, True, True, *[False] * 4]


class Hand:
    """Holds an engine as the loop does, before a controller that achieves its commands exactly."""

    def __init__(self, programme, state=None, blocks=()):
        self.entries = Entries()
        self.engine = Engine(programme, SETUP, self.entries, state, blocks)
        self.entries.blocks = list(blocks)

    def begin(self):
        self.engine.begin(self.engine.last_target, after_break=True)
        return self.engine

    def answer(self, count):
        engine, results = self.engine, np.zeros(count, result_type(1))
        for block in self.entries.blocks:
            for i, row in enumerate(block.rows, block.first - engine.done):
                if 0 <= i < count:
                    results["force"][i] = row["command"]
        engine.absorb(Report(None, engine.done, results, np.zeros(0, capture_type(0))), 0)


def test_a_large_peak_is_sent_by_itself_between_two_confirmations(programme):
    hand, rounds = Hand(programme(cycles(3), step("overload", peak="4 kN"), cycles(3))), []
    engine = hand.begin()
    while engine.gate != Gate.END:
        blocks = list(iter(lambda: engine.next_block(100, np.inf), None))
        rounds.append([target for block in blocks for target in block.rows["target"][:, 0]])
        hand.answer(engine.sent - engine.done)
    assert [4, 0] in rounds and sum(map(len, rounds)) == 14


@many
@given(st.integers(0, 2**32))
def test_however_it_is_cut_and_resumed_each_point_comes_once(programme, seed):
    random = Random(seed)
    steps = [step("repeat", times=2), spectrum("step.step", until={"passes": 3})]
    steps += [
        step("overload", "step.step.insert", peak="6 kN", valley="0 kN", every={"cycles": 4}),
        step("dwell", time="3 s"),
        cycles(9),
    ]
    loaded = programme(*steps, loads=[1, 3, 0.5, 2, 1.5, 4, 2])
    hand, done = Hand(loaded), []
    engine = hand.begin()
    while engine.gate != Gate.END:
        for _ in range(random.randint(1, 3)):
            engine.next_block(random.randint(2, 12), np.inf)
        if crash := random.random() < 0.4:
            done += hand.entries.points
            sent = [block for block in hand.entries.blocks if block.first + len(block.rows) > engine.done]
            hand = Hand(loaded, json.loads(json.dumps(engine.dump())), sent)
            engine = hand.engine
        hand.answer(random.randint(0, engine.sent - engine.done))
        if crash:
            hand.begin()
    rows, expected = np.concatenate(done + hand.entries.points), points(loaded)
    assert all(np.array_equal(rows[name], expected[name]) for name in ("target", "stage", "offset"))
    assert engine.cycles == (expected["marks"] & Mark.CYCLE != 0).sum()


def test_a_finding_that_was_not_yet_acted_on_outlives_a_crash(programme):
    loaded = programme(cycles(100))
    hand = Hand(loaded)
    hand.begin().next_block(2, np.inf).rows["command"][0] = 9  # so far off its target
    hand.answer(2)
    again = Hand(loaded, json.loads(json.dumps(hand.engine.dump()))).begin()
    assert [finding.guard for finding in again.findings] == ["peak_error"]
    assert again.next_block(4, np.inf) is None


def test_only_armed_leads_to_running():
    for state in set(State) - {State.ARMED, State.INTERRUPTED}:
        with pytest.raises(RuntimeError):
            advance(state, State.RUNNING)
    with pytest.raises(RuntimeError):
        advance(State.TRIPPED, State.ARMED)
