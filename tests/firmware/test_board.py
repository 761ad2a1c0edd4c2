"""The UF2 on the emulated bench, on the board's own time. It is judged by the volts at its outputs."""

import subprocess
from contextlib import closing
from dataclasses import replace

import numpy as np
import pico
import pytest
from pico_loop_back import DELAY, LoopBack, limits_of, points_to, wiring_of

from drivers.errors import RefusedError
from drivers.messages import Cause, Flag, Mode
from sim.pico_board import FIRMWARE, TICK_SECONDS, UF2, PicoBoard
from spectra.errors import InputError

pytestmark = [pytest.mark.firmware, pytest.mark.usefixtures("uf2")]
STEP = 20 / 65536  # V


@pytest.fixture(scope="module")
def board(uf2):
    with closing(PicoBoard()) as board:
        yield board


@pytest.fixture
def bench(board):
    """Makes a bench with a new board, and sets its limits."""

    def make(*modes, wiring=None, **limits):
        made = LoopBack(wiring or wiring_of(modes), board)
        made.host.configure(limits_of(made.host.identity.channels, **limits))
        return made

    return make


def outputs(bench, since=0):
    return np.concatenate(bench.volts[since:], axis=1)


def ramp(bench, *level):
    bench.host.ramp(level, 0.02, (0.0,) * len(level))
    return bench.settle()


def late(turns, gain=1.0):
    """A frame that answers so many turns later."""
    past = [np.zeros((8, 10))] * turns

    def frame(volts):
        past.append(gain * np.concatenate([volts, volts]))
        return past.pop(0)

    return frame


def test_segments_have_their_shape_and_time_and_a_rest_is_at_the_target(bench):
    bench = bench("force")
    points = points_to([8, -8, 0], 0.1, [Flag.TRIGGER, Flag.LINEAR, Flag.REST | Flag.WAIT])
    points["command"][2] = 0.5
    results, _ = bench.play(points)
    volts = outputs(bench)[0]
    start, along = volts.argmin() - 999, np.arange(1, 501) / 500
    wanted = np.concatenate(
        [4 - 4 * np.cos(np.pi * along), 8 - 16 * along, -3.75 - 4.25 * np.cos(np.pi * along)]
    )
    assert np.abs(volts[start : start + 1500] - wanted).max() < 2 * STEP
    assert not volts[start + 1500 :].any() and not outputs(bench)[1:].any()
    assert np.diff(results["clock"]).tolist() == [100_000] * 2
    assert (bench.board.pulses, bench.status().underruns) == (1, 0)


@pytest.mark.parametrize("told", [True, False], ids=["delay given", "delay learnt"])
def test_peaks_and_loops_are_read_through_a_delay(bench, told):
    bench = bench(
        "force",
        wiring=wiring_of(["force"], -1.0),
        delay=4 * DELAY - TICK_SECONDS if told else None,
        captured=(1, 2),
    )
    bench.frame, levels = late(3, gain=0.9), np.array([5.0, 1.0, 4.0, 0.5] * 15)
    results, loops = bench.play(points_to(levels, 0.01, [0] * 57 + [Flag.CAPTURE, 0, Flag.WAIT]))
    assert np.abs(results["force"][:, 0] - 0.9 * levels).max() < 2 * STEP
    assert np.abs(results["displacement"][:, 0] - 0.9 * levels).max() < 0.02
    assert loops["index"].tolist() == [57]
    assert np.abs(loops["force"][0] - 0.9 * (3 + 2 * np.cos(np.linspace(0, np.pi, 48)))).max() < 0.2


def test_a_peak_that_comes_too_late_and_an_input_at_its_rail_are_no_readings(bench):
    bench = bench("force", wiring=wiring_of(["force"], gauges=1), delay=0.0)
    frame = late(5)
    bench.frame = lambda volts: frame(volts) + 11 * (np.arange(8) == 1)[:, None]
    results, _ = bench.play(points_to([5.0, 1.0] * 2, 0.01))
    assert np.isnan(results["force"][0, 0]) and np.isnan(results["further"]).all()
    assert bench.status().cause == Cause.NONE


def test_four_outputs_keep_in_step_each_with_its_own_socket_and_scale(bench):
    wiring = wiring_of(["force", "displacement", "strain", "force"])
    swapped = [replace(a, output=str(3 - i), per_volt=i + 1.0) for i, a in enumerate(wiring.actuators)]
    bench = bench(wiring=replace(wiring, actuators=tuple(swapped)))
    bench.frame = lambda volts: np.tile(volts[::-1] * np.arange(1, 5)[:, None], (2, 1))
    results, _ = bench.play(points_to([6.0, -3.0] * 2, 0.02, count=4))
    volts = outputs(bench)[::-1] * np.arange(1, 5)[:, None]
    assert np.ptp(volts, axis=0).max() < 6 * STEP and volts.max() == pytest.approx(6, abs=4 * STEP)
    assert results["force"] == pytest.approx(np.array([[6.0] * 4, [-3.0] * 4] * 2), abs=4 * STEP)


def test_a_load_that_needs_more_than_ten_volts_is_refused(bench):
    bench = bench(wiring=wiring_of(["force"], 0.5))
    with pytest.raises(RefusedError, match="beyond its limits"):
        ramp(bench, 5.1)
    assert not outputs(bench).any()


def test_with_the_host_dead_it_seeks_the_parking_force_in_displacement_control(bench):
    bench = bench("displacement", watchdog=0.2, ramp=0.02)
    bench.frame = lambda volts: np.concatenate([2 * (volts - 1), volts])  # it has yielded by 1 mm
    bench.host.ramp((3.0,), 0.02, (0.5,))
    bench.sleep(2.0)
    assert 2 * (outputs(bench)[0, -1] - 1) == pytest.approx(0.5, abs=0.02)
    assert (bench.status().cause, bench.status().mode, bench.board.permit) == (
        Cause.WATCHDOG,
        Mode.IDLE,
        True,
    )


def test_outside_force_control_the_frame_may_start_only_with_the_command_where_it_is(board):
    class Extended(LoopBack):
        def sleep(self, seconds):
            self.frame = lambda volts: np.concatenate([0 * volts, 0 * volts + 4.0])
            super().sleep(seconds)

    bench = Extended(wiring_of(["displacement"]), board)
    bench.sleep(0.4)
    assert bench.volts[bench.permits.index(True)][0, -1] == pytest.approx(4.0, abs=STEP)


@pytest.mark.parametrize("host_is_dead", [False, True])
def test_no_point_counts_on_a_frame_that_has_stopped(bench, host_is_dead):
    bench = bench("displacement", watchdog=0.1 if host_is_dead else 2.0)
    bench.host.start(1, 0)
    bench.host.send(0, points_to([2.0, 0.0], 0.3, [0, Flag.REST]), (0.0,))
    bench.sleep(0.2)
    bench.running = lambda: False
    bench.sleep(0.01)
    bench.running = lambda: True
    bench.sleep(0.5)
    status = bench.status()
    assert (status.cause, status.done, status.begun, bench.board.permit) == (Cause.FRAME, 0, 1, False)


@pytest.mark.parametrize("phase", range(20))  # a whole cycle, in turns of the bench
def test_a_broken_specimen_opens_the_interlock_and_no_later_point_counts(bench, phase):
    """The break may be in the last two readings, which no verdict judges."""
    bench, levels = bench("force"), np.array([5.0, 1.0] * 15)
    breaks, carried = bench.now() + 0.3 + phase * DELAY, []

    def frame(volts):
        if bench.now() >= breaks:
            return np.concatenate([0 * volts, 0 * volts + 2])
        carried.extend(volts[0])
        return np.concatenate([volts, volts / 50])

    bench.frame = frame
    results, _ = bench.play(points_to(levels, 0.02))
    status = bench.status()
    assert (status.cause, status.begun, bench.board.permit) == (Cause.FRACTURE, status.done, False)
    assert bench.permits.index(False, 200) * DELAY < breaks + 0.01
    steps = np.diff(carried)
    begun = 1 + np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    assert 5 < begun - 1 <= len(results) <= begun
    assert results["force"][:-2, 0] == pytest.approx(levels[: len(results) - 2], abs=2 * STEP)


def test_a_strain_that_leaves_its_command_opens_the_interlock(bench):
    bench = bench("strain", tracking=0.5)
    assert len(bench.play(points_to([5.0, -5.0] * 2, 0.02))[0]) == 4
    bench.frame = lambda volts: np.concatenate([volts, volts + 0.6])
    bench.sleep(0.01)
    assert not bench.board.permit and bench.status().cause == Cause.TRACKING


@pytest.mark.parametrize(
    ("fault", "seconds"), [("reboot", 0), ("hang", 0.02), ("stall", 0.004), ("crash", 0)]
)
def test_a_failed_processor_opens_the_interlock_and_gives_zero_volts(bench, fault, seconds):
    bench = bench("force")
    boot = ramp(bench, 5.0).boot
    bench.board.strike(fault)
    bench.sleep(seconds + DELAY)
    assert not bench.board.permit and not bench.volts[-1][:, -1].any()
    status = bench.status()  # the driver gives it its scales again
    assert status.boot != boot and status.level == (0.0,) and bench.board.resets == 1


@pytest.mark.parametrize("fault", ["stall", "crash"])
def test_outside_force_control_a_failed_program_holds_the_command_until_the_frame_has_stopped(bench, fault):
    bench = bench("displacement", "force")
    ramp(bench, 5.0, 3.0)
    bench.running, since = lambda: True, len(bench.volts)
    bench.board.strike(fault)
    bench.sleep(0.6)
    assert not any(bench.permits[since + 4 :]) and not outputs(bench, since + 4)[1].any()
    bench.running = lambda: False
    bench.sleep(0.4)
    assert outputs(bench, since)[0] == pytest.approx(5.0, abs=STEP)
    bench.sleep(0.2)
    assert not bench.volts[-1].any() and bench.board.resets == 1


@pytest.mark.parametrize(
    ("fault", "modes", "left"),
    [
        ("dac-reset", ["force"] * 4, 0),  # with no input to spare, only its registers tell
        ("dac-deaf", ["force"], 0),
        ("output-short", ["force"], 0),
        ("adc-dead", ["force"] * 4, 0),
        ("adc-dead", ["displacement"], 5),
    ],
)
def test_a_failed_converter_trips_and_the_count_is_kept(bench, fault, modes, left):
    bench = bench(*modes)
    boot = ramp(bench, *[5.0] * len(modes)).boot
    bench.board.strike(fault)
    bench.sleep(0.06)
    assert not bench.board.permit and bench.volts[-1][0] == pytest.approx(left, abs=STEP)
    assert (bench.status().cause, bench.status().boot) == (Cause.OUTPUT, boot)
    bench.host.reset()
    bench.sleep(0.3)
    if fault == "dac-reset":  # it has been set up afresh
        assert ramp(bench, *[2.0] * 4).cause == Cause.NONE and bench.volts[-1] == pytest.approx(2, abs=STEP)
    elif fault != "output-short":
        assert bench.status().cause == Cause.OUTPUT and not bench.board.permit


def test_without_the_read_back_wire_the_frame_may_not_run(bench):
    bench = bench("force")
    bench.board.reads_back = False
    bench.frame = lambda volts: np.concatenate([volts, 0 * volts + 2.0])  # as an open input reads
    bench.sleep(0.01)
    assert not bench.board.permit and bench.status().cause == Cause.OUTPUT


@pytest.mark.parametrize(("modes", "gauges"), [pico.STATIONS[1], pico.STATIONS[-1]])
def test_the_worst_tick_takes_under_half_of_its_period(board, modes, gauges):
    work = pico.hardest_work(board, modes, gauges)
    assert work.tick_instructions > 1000 and pico.is_light(work, pico.period_of(modes))


def test_fifty_hertz_goes_over_the_uart_with_no_underrun(bench):
    bench, flags = bench("force"), np.zeros(300, int)
    flags[::25], flags[-1] = Flag.CAPTURE, Flag.WAIT
    results, loops = bench.play(points_to([5.0, 1.0] * 150, 0.01, flags))
    assert set(np.diff(results["clock"])) == {50 * TICK_SECONDS * 1e6} and len(loops) == 12
    assert bench.status().underruns == 0


def test_a_damaged_file_is_refused_as_the_chip_would(tmp_path):
    file = bytearray(UF2.read_bytes())
    file[40] ^= 1
    (tmp_path / "bad.uf2").write_bytes(file)
    with closing(PicoBoard(uf2=tmp_path / "bad.uf2")) as board, pytest.raises(InputError, match="wrong CRC"):
        board.run(np.zeros((8, 1)), False)


def test_the_emulators_shortcut_agrees_with_rp2040js():
    done = subprocess.run(["node", "--test"], cwd=FIRMWARE / "emulator", capture_output=True, text=True)
    assert done.returncode == 0 and "pass 1" in done.stdout, done.stdout
