from collections import Counter as Tally
from itertools import pairwise

import numpy as np
import pytest
import rainflow as peer
from hypothesis import given
from hypothesis import strategies as st

from spectra.counting import (
    Counter,
    Cycles,
    _in_two_threads,
    rainflow,
    rainflow_rows,
    turning_points,
    turning_positions,
)
from spectra.errors import InputError
from spectra.sequence import Sequence, turning_indices

histories = st.lists(st.integers(-6, 6), max_size=60)


def tally(cycles, key=lambda c: c.range.round(9).tolist()):
    found = Tally()
    for name, count in zip(key(cycles), cycles.count, strict=True):
        found[name] += count
    return dict(found)


def by_ends(cycles):
    return tally(cycles, lambda c: zip(c.valley, c.peak, strict=True))


def rows(cycles):
    return sorted(zip(cycles.range, cycles.mean, cycles.count, cycles.start, cycles.end, strict=True))


@pytest.mark.parametrize(
    ("history", "repeating", "expected"),
    [
        ([2, 20, 2, 20, 2, 20, 2], False, {18: 3}),
        ([10, 40, 20, 30, 0, 25], False, {10: 1, 25: 0.5, 30: 0.5, 40: 0.5}),
        ([10, 40, 20, 30, 0, 25], True, {10: 1, 15: 1, 40: 1}),
        ([0, 3, 6, 9], False, {9: 0.5}),
        ([0, 3, 6, 9], True, {9: 1}),
        ([4, 4, 4], False, {}),
        ([4, 4, 4], True, {}),
        ([], False, {}),
        ([], True, {}),
        (np.array([-20000, 20000, -20000], np.int16), False, {40000: 1}),
        ([0, 50.3, 10.1, 100, 0], False, {40.2: 1, 100: 1}),
        ([1, 15, 15, 15, 1, 1, 15, 15, 1], False, {14: 2}),
        (
            [-2, 1, -3, 5, -1, 3, -4, 4, -2],
            False,
            {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5},
        ),  # ASTM E1049, fig. 6
    ],
)
def test_known_counts(history, repeating, expected):
    assert tally(rainflow(history, repeating)) == expected


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_the_rainflow_package(seed):
    noise = np.random.default_rng(seed).normal(size=40_000 if seed == 0 else 3000 + seed)
    smooth = np.convolve(noise, np.hanning(90), "same")
    for history in (noise, noise.cumsum(), smooth):
        assert rows(rainflow(history)) == sorted(peer.extract_cycles(history))
    for history in (noise.round(), smooth.round()):  # the package puts a plateau at its last sample
        assert [row[:3] for row in rows(rainflow(history))] == [
            row[:3] for row in sorted(peer.extract_cycles(history))
        ]


@given(histories, st.lists(st.integers(0, 60), max_size=8), st.booleans())
def test_pieces_give_the_count_of_the_whole(history, cuts, repeating):
    counter, parts = Counter(repeating), []
    for low, high in pairwise([0, *sorted(cuts), 60]):
        parts.append(counter.feed(history[low:high]))
        counter.finish()
    assert rows(Cycles.joined([*parts, counter.finish()])) == rows(rainflow(history, repeating))
    assert (counter.samples, counter.points) == (len(history), len(turning_indices(history)))


@pytest.mark.parametrize("repeating", [False, True])
def test_long_pieces_with_ties_and_plateaus_pair_the_same_points_as_single_samples(repeating):
    random = np.random.default_rng(2)
    history = np.repeat(random.integers(0, 5, 2000), random.choice([1, 2, 150], 2000, p=[0.9, 0.09, 0.01]))
    counter = Counter(repeating)
    parts = [counter.feed([sample]) for sample in history]
    whole = rainflow(history, repeating)
    assert rows(Cycles.joined([*parts, counter.finish()])) == rows(whole)
    assert {*whole.start, *whole.end} <= set(turning_indices(history))


@given(histories.filter(len))
def test_repeating_is_the_count_from_the_highest_peak_round_to_itself(history):
    top = int(np.argmax(history))
    cycles = rainflow(history, repeating=True)
    assert by_ends(cycles) == by_ends(rainflow(history[top:] + history[: top + 1]))
    assert set(cycles.count) <= {1}
    assert np.array_equal(np.take(history, cycles.peak_position), cycles.peak)
    assert len(set(cycles.peak_position)) == len(cycles)


@pytest.mark.parametrize("repeating", [False, True])
def test_rows_are_counted_each_on_its_own(repeating):
    series = np.random.default_rng(1).integers(0, 9, (20, 31)).astype(float)
    series[3], series[4] = 2, np.arange(31) % 2
    cycles, offsets = rainflow_rows(series, repeating)
    for row, (low, high) in zip(series, pairwise(offsets), strict=True):
        assert rows(cycles[low:high]) == rows(rainflow(row, repeating))


def test_gate_keeps_the_true_extremes():
    history = [0, 10, 9.97, 10.02, 0, 0.03, -0.01, 10, 0]
    assert turning_points(history, 0.1).tolist() == [0, 10.02, -0.01, 10, 0]
    assert turning_positions(history, 0.1).tolist() == [0, 3, 6, 7, 8]
    assert turning_points([0, 0.3, 0.2, 1], 0.1).tolist() == [0, 0.3, 0.2, 1]


@given(histories, st.integers(1, 8))
def test_gate_removes_just_the_cycles_under_it(history, gate):
    assert by_ends(rainflow(turning_points(history, gate))) == by_ends(rainflow(history).passing(gate))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_refused_and_the_counter_survives(bad):
    history = np.arange(5000.0)
    history[3000] = bad
    counter = Counter()
    counter.feed([0, 1])
    with pytest.raises(InputError, match="sample 3003"):
        counter.feed(history)
    assert tally(counter.finish()) == {1: 0.5}
    for count in (rainflow, turning_points, lambda values: rainflow_rows([values])):
        with pytest.raises(InputError, match="sample 3001"):
            count(history)


def test_turning_indices_keep_the_ends_and_a_plateau_once():
    assert turning_indices([1, 1, 2, 3, 3, 0, 0, 0, 4]).tolist() == [0, 3, 5, 8]
    assert turning_indices([5, 5]).tolist() == [0]
    assert turning_indices([]).tolist() == []


@pytest.mark.parametrize(
    "wrong",
    [{"flights": [1, 1]}, {"flights": [0, -1]}, {"flights": [0]}, {"labels": [0, 1], "names": ("A",)}],
)
def test_a_sequence_checks_its_flights_and_labels(wrong):
    with pytest.raises(InputError):
        Sequence([0, 1], **wrong)


def test_the_equivalent_load_does_the_same_damage():
    cycles = rainflow(np.random.default_rng(1).normal(size=500), repeating=True)
    steady = rainflow(np.tile([0, cycles.equivalent_load(5, 40)], 40), repeating=True)
    assert steady.damage(5) == pytest.approx(cycles.damage(5))
    assert steady.equivalent_load(9) == pytest.approx(steady.range[0])
    assert rainflow([1.0]).equivalent_load() == 0


def one_thread(history, repeating):
    counter = Counter(repeating)
    return Cycles.joined([counter.feed(history), counter.finish()])


@given(
    st.lists(st.tuples(st.integers(-4, 4), st.sampled_from([1, 1, 1, 2, 70])), min_size=2, max_size=200),
    st.booleans(),
)
def test_two_threads_pair_the_same_points_as_one(runs, repeating):
    history = np.repeat(*np.array(runs).T).astype(float)
    assert rows(_in_two_threads(history, not repeating)) == rows(one_thread(history, repeating))


@pytest.mark.parametrize("repeating", [False, True])
def test_a_long_history_has_the_count_of_its_pieces(repeating):
    noise = np.random.default_rng(1).normal(size=1_000_001)
    for history in (noise, noise.cumsum().round(), np.arange(len(noise)) % 2.0):
        whole, pieces = (
            cycles[np.lexsort((cycles.end, cycles.start))]
            for cycles in (rainflow(history, repeating), one_thread(history, repeating))
        )
        for name in ("first", "second", "count", "start", "end"):
            assert np.array_equal(getattr(whole, name), getattr(pieces, name))


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("places", [[0], [1], [64], [130, 132, 134], [130, 131], [250], [300], [499]])
def test_a_value_that_is_not_finite_is_found_wherever_it_is(wrong, places):
    history = np.random.default_rng(1).normal(size=500)
    history[places] = wrong
    for count in (rainflow, Counter().feed, lambda values: _in_two_threads(values, True)):
        with pytest.raises(InputError, match=f"sample {places[0] + 1}:"):
            count(history)
