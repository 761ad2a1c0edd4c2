"""Points to samples, and samples back to peaks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from drivers.daq.peaks import PeakReader
from drivers.daq.tape import Tape
from drivers.messages import Flag

CYCLES = st.lists(st.tuples(st.floats(1, 9), st.floats(-9, 0), st.integers(10, 300)), min_size=1, max_size=12)


def laid(levels, seconds=0.1, start=0.0):
    tape = Tape(1000.0, (start,), 0.0, 0)
    for index, level in enumerate(levels):
        tape.add((level,), seconds, Flag.REST * (index % 2), index)
    return tape, PeakReader(1000.0, (1,), 3)


def hear(reader, force):
    reader.append_samples(np.tile(force, (3, 1)))


@given(CYCLES, st.integers(1, 400), st.integers(0, 9))
def test_each_peak_is_found_behind_a_delay_in_pieces_of_any_size(cycles, piece, delay):
    (tape, reader), levels = laid([]), []
    for peak, valley, samples in cycles:
        for level, flags in ((peak, 0), (valley, Flag.REST)):
            tape.add((level,), samples / 1000, flags, len(levels))
            levels.append(level)
    tape.rest(200, True)
    force, found = np.zeros(delay), []
    while reader.count < tape.planned:
        force = np.concatenate([force, tape.render(reader.count + piece, reader.count + piece)[0]])
        hear(reader, force[reader.count : tape.written])
        found += reader.measure(tape.moves, reader.count)
    assert [one.move.index for one in found] == list(range(len(levels)))
    assert np.allclose([one.values[1] for one in found], levels)


def test_an_extreme_on_the_edge_of_its_window_is_no_reading():
    for told, expected in ((0.0, np.nan), (0.014, 5)):
        tape, reader = laid([5, 1] * 4, seconds=0.01)
        reader.set_delay(told)
        tape.rest(200, True)
        hear(reader, np.concatenate([np.zeros(14), tape.render(280, 280)[0]]))
        first = reader.measure(tape.moves, 280)[0]
        assert np.allclose(first.values[1], expected, equal_nan=True)


def test_a_slow_segment_after_a_quick_one_is_not_taken_for_a_delay():
    tape, reader = laid([])
    for index in range(40):
        tape.add((5.0 - 5 * (index % 2),), 0.09 if index % 2 else 0.012, Flag.REST * (index % 2), index)
    tape.rest(200, True)
    hear(reader, lfilter([0.3], [1, -0.7], tape.render(tape.planned, tape.planned)[0]))  # 2.3 samples late
    assert len(reader.measure(tape.moves, reader.count)) == 40 and reader.delay <= 2


def test_a_write_goes_on_to_a_rest_point_that_is_near():
    tape, _ = laid([5, 1] * 2)
    assert (tape.render(90, 250)[0, -1], tape.written) == (1, 200)
    assert tape.render(250, 300).shape == (1, 50)


def test_inputs_that_run_on_after_the_output_has_stopped_complete_no_point():
    tape, reader = laid([5, 1, 5, 1])
    hear(reader, tape.render(400, 400)[0])
    assert [one.move.index for one in reader.measure(tape.moves, played=250, final=True)] == [0, 1]


def test_a_dwell_has_no_peak_to_wait_for_so_its_trigger_is_not_late():
    tape, reader = laid([5, 1], seconds=1.0, start=5.0)
    hear(reader, tape.render(1000, 1000)[0])
    assert [one.move.index for one in reader.measure(tape.moves, 1000)] == [0]


def test_rounding_to_samples_does_not_add_up():
    tape, _ = laid([5, 1] * 500, seconds=0.0104)
    assert tape.planned == 10_400
