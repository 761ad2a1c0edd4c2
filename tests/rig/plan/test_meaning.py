"""What steps mean in each other's company: defaults, joins, and ends that could never come."""

import numpy as np
import pytest

from drivers.signals import standard_signals
from rig.engine.dry_run import dry_run, planned_points
from rig.engine.limits import LevelLimits
from rig.engine.load_check import LoadCheck, LoadRefusedError
from rig.engine.load_drop import LoadDrop
from rig.engine.planner import Gate, Planner
from rig.engine.sequencer import Readings, Sequencer
from rig.engine.setup import Sampling, Setup
from rig.engine.targets import next_targets
from rig.plan.amending import check_amendment
from rig.plan.cursor import Cursor
from rig.plan.loading import load_plan
from rig.plan.points import Mark, row_type
from rig.plan.step import Request, Speeds
from rig.station.check import check_station
from rig.station.model import load_station
from rigs import CT, MT, PLAIN, cycles, plan, step
from spectra.errors import InputError

WIDE = ("-10 kN", "10 kN")
STEP = np.array([1e-4])
BASE = cycles(1, valley="0.5 kN")
OVERLOAD, UNDERLOAD = step("overload", peak="4 kN"), step("underload", valley="-3 kN")
UNGUIDED = MT.replace("guides = true", "")


def k(value):
    return f"{value} MPa*sqrt(m)"


def spectrum(table="step", **keys):
    return step("spectrum", table, **{"file": "loads.txt", "scale": "1 kN", "frequency": "5 Hz", **keys})


@pytest.fixture
def load(tmp_path):
    def load(*steps, loads=(0, 1), notes=None, specimen=PLAIN, force=WIDE, **keys):
        (tmp_path / "loads.txt").write_text("".join(f"{value}\n" for value in loads))
        (tmp_path / "plan.toml").write_text(plan(*steps, specimen=specimen, force=force, **keys))
        return load_plan(tmp_path / "plan.toml", notes)

    return load


def points(programme):
    return np.concatenate(list(planned_points(programme)))


@pytest.mark.parametrize(
    ("steps", "after"),
    [
        ((OVERLOAD, UNDERLOAD), [4, 0.5, 2, -3]),
        ((UNDERLOAD, OVERLOAD), [2, -3, 4, 0.5]),
        ((UNDERLOAD, UNDERLOAD), [2, -3, 2, -3]),
        ((UNDERLOAD, step("dwell", time="1 s"), OVERLOAD), [2, -3, -3, 4, 0.5]),
        ((UNDERLOAD, step("pause", load="1 kN", time="1 s")), [2, -3, 1, 1, 0.5]),
    ],
)
def test_no_default_makes_an_overload_or_an_underload_again(load, steps, after):
    assert points(load(BASE, *steps))["target"][:, 0].tolist() == [2, 0.5, *after]


def test_an_insert_that_ends_on_a_peak_adds_no_cycle_to_its_step(load):
    programme = load(cycles(2, valley="1 kN"), spectrum("step.insert", scale="3 kN", every={"cycles": 1}))
    assert points(programme)["target"][:, 0].tolist() == 2 * [2, 1, 0, 3]


def test_a_negative_scale_rests_and_counts_at_the_valleys_of_the_force(load):
    rows = points(
        load(spectrum(scale="-2 kN", offset="5 kN", until={"cycles": 2}), loads=[0, 1, 0.25, 0.75, 0])
    )
    assert rows["target"][:, 0].tolist() == [5, 3, 4.5, 3.5]
    assert (rows["marks"] & Mark.REST != 0).tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("until", "targets"),
    [({"flights": 1}, [1, 3]), ({"flights": 2}, [1, 3, 0, 1]), ({"flights": 3}, [1, 3, 0, 3])],
)
def test_a_short_first_flight_ends_on_its_own_load(load, until, targets):
    loads = ["flight,load", "1,1", "1,3", "2,2", "2,0", "2,1"]
    assert points(load(spectrum(until=until), loads=loads))["target"][:, 0].tolist() == targets


def test_a_steps_last_value_does_not_count_as_a_further_flight(load):
    loads = ["flight,load", "1,0", "2,4", "2,1", "2,3", "2,2"]
    programme = load(
        spectrum(), step("overload", "step.insert", peak="9 kN", every={"flights": 3}), loads=loads
    )
    assert points(programme)["target"][:, 0].tolist() == [0, 4, 1, 3, 2]


TRAPEZOID = [step("ramp", "step.step", to=to, time="1 s") for to in ("4 kN", "1 kN")]
REVERSED_K = step("k", dk=k(8), ratio=-1, until={"cycles": 5})
RISING_K = step("k", dk=k(8), kmax=k(10), gradient="0.1 /mm", until={"dk": k(12)})


@pytest.mark.parametrize(
    ("steps", "keys", "words"),
    [
        ((step("repeat", until={"crack": "21 mm"}), *TRAPEZOID), {}, "step 1, until.*only in cycles"),
        ((step("repeat", times=9), *TRAPEZOID), {"limits": 'crack = "21 mm"'}, "crack.*only in cycles"),
        ((BASE,), {"limits": 'crack = "21 mm"', "more": '[measure]\nsource = "none"'}, "measures none"),
        (
            (step("repeat", times=3), cycles(crack="21 mm", table="step.step")),
            {},
            "is repeated, and would be empty",
        ),
        ((cycles(rate="1e-3 mm/cycle"),), {"more": '[measure]\nsource = "optical"'}, "needs a gauge"),
        ((cycles(1, valley=[]),), {}, "step 1, valley"),
        ((BASE, step("ramp", to=[], time="1 s")), {}, "step 2, to"),
        ((spectrum(rate="0.1 N/s"),), {}, "step 1, rate.*over 4,000 s"),
        ((step("spectrum", generator="twist", channel=2),), {}, "belong to a 'file'"),
        ((BASE, REVERSED_K), {}, "step 2, ratio.*cannot take compression"),
        ((BASE, REVERSED_K), {"specimen": UNGUIDED}, "step 2, ratio.*guides = true"),
        ((BASE, RISING_K), {}, "step 2, until.*cannot take compression"),
        ((BASE, cycles(5, peak=k(5), valley=k(9))), {}, "step 2, peak.*above the valley"),
        ((BASE,), {"specimen": UNGUIDED, "limits": 'park = "-1 kN"'}, "park.*compresses"),
    ],
)
def test_a_plan_that_cannot_be_run_as_it_reads_is_refused_without_a_growth_law(load, steps, keys, words):
    with pytest.raises(InputError, match=words):
        load(*steps, **{"specimen": CT, **keys})


def test_the_last_check_lets_no_compression_reach_a_specimen_that_cannot_take_it(load):
    check = LoadCheck(LevelLimits.of(load(BASE, specimen=CT), np.array([100.0]), STEP))
    levels, flags = np.zeros((3, 1)), np.zeros(3, int)
    check.check_points(0, levels, levels, flags)
    levels[1] = -0.1
    with pytest.raises(LoadRefusedError, match=r"point 1 was not sent.*below zero"):
        check.check_points(0, levels, levels, flags)


def test_a_valley_taken_over_from_the_round_before_is_checked(load):
    inner = step("overload", "step.step", peak="3 kN"), step("ramp", "step.step", to="0 kN", time="1 s")
    with pytest.raises(InputError, match=r"at point 6, a target of 0 kN is beyond"):
        dry_run(load(BASE, step("repeat", times=2), *inner, force=("0.2 kN", "5 kN")))


@pytest.mark.parametrize(
    ("later", "words"),
    [
        (step("k", dk=k(8), ratio=0.1, frequency="90 Hz", until={"cycles": 5}), "step 2, frequency.*30 Hz"),
        (step("ramp", to="4 kN", rate="900 kN/s"), "step 2, rate.*200 kN/s"),
    ],
)
def test_every_step_is_held_against_the_stations_speed(load, tmp_path, later, words):
    keys = 'capacity = "100 kN"\ntop_frequency = "30 Hz"\nforce_rate = "200 kN/s"\n'
    (tmp_path / "station.toml").write_text(f'[controller]\ndriver = "native"\naddress = "COM3"\n{keys}')
    with pytest.raises(InputError, match=words):
        check_station(load(BASE, later, specimen=CT), load_station(tmp_path / "station.toml"))


def marker(valley, **every):
    return step("marker", "step.insert", peak="9 kN", valley=valley, until={"cycles": 2}, every=every)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (
            (
                step("repeat", times=2),
                cycles(2, table="step.step"),
                cycles(2, "9 kN", "3 kN", table="step.step"),
            ),
            "step 1.1 goes on from 3 kN the same way",
        ),
        ((spectrum(), marker("4 kN", cycles=1)), "a peak of 3 kN, which is then no reversal"),
        ((spectrum(), marker("4 kN", passes=1)), None),
        (
            (
                step("cycle", peak="3 kN", ratio=0.1, frequency="5 Hz", until={"cycles": 1}),
                spectrum(offset="0.3 kN"),
            ),
            None,
        ),
        (
            (BASE, step("overload", "step.insert", peak="1 kN", every={"cycles": 1})),
            "no higher than the peaks",
        ),
        ((BASE, step("overload", "step.insert", peak="3 kN", every={"cycles": 1})), None),
    ],
)
def test_a_lost_reversal_is_noted_in_groups_and_at_inserts_too(load, steps, words):
    notes = []
    load(*steps, loads=[0, 5, 1, 3, 0], notes=notes)
    joins = [note for note in notes if note.startswith("step")]
    assert any(words in note for note in joins) if words else not joins


@pytest.mark.parametrize(
    ("steps", "limits", "words"),
    [
        ((BASE, OVERLOAD, step("pause", load="3 kN")), "", "step 3: its load is above the peaks"),
        ((BASE, step("pause", load="2 kN")), "", None),
        ((cycles(crack="25 mm"),), 'crack = "22 mm"', "beyond the crack's limit"),
        ((step("repeat", times=9), cycles(99, crack="21 mm", table="step.step")), "", "goes on without it"),
        ((step("repeat", until={"crack": "21 mm"}), cycles(99, crack="21 mm", table="step.step")), "", None),
    ],
)
def test_a_likely_slip_is_noted(load, steps, limits, words):
    notes = []
    load(*steps, specimen=CT, limits=limits, notes=notes)
    doubts = [note for note in notes if note.startswith("step")]
    assert any(words in note for note in doubts) if words else not doubts


@pytest.mark.parametrize(("crack", "count"), [("21 mm", 0), ("24 mm", 1)])
def test_a_pause_is_noted_once_k_control_has_shed_the_peaks_below_its_load(load, crack, count):
    constant = step("k", dk=k(14), ratio=0.1, frequency="10 Hz", until={"crack": crack})  # 5 kN, falling
    pauses = step("pause", "step.insert", load="4.5 kN", every={"crack": "0.5 mm"})
    assert len(dry_run(load(constant, pauses, specimen=CT)).doubts) == count


def until_rate(**more):
    until = {"crack": "21 mm", **more}
    return step("k", dk=k(14), ratio=0.1, gradient="0.4 /mm", frequency="10 Hz", until=until)


def test_the_forecast_does_not_take_an_overloads_own_growth_for_the_rate(load):
    overloads = step("overload", "step.insert", peak=k(24), every={"cycles": 200})
    assert 20.4 < dry_run(load(until_rate(rate="6e-4 mm/cycle"), overloads, specimen=CT)).crack < 21


def test_a_group_inserted_into_a_step_leaves_its_stop_at_a_rate_in_force(lab):
    group = step("repeat", "step.insert", times=2, every={"cycles": 100})
    text = plan(
        until_rate(rate="6e-4 mm/cycle"), group, step("dwell", "step.insert.step", time="1 s"), force=WIDE
    )
    assert 20.4 < lab.mount(text, ideal=True).run()["crack_mm"] < 20.9


def test_a_stop_at_a_rate_can_be_added_to_the_present_step(lab):
    lab.mount(plan(until_rate(), force=WIDE), ideal=True, faults=["pressure@100=0.01"]).run()
    lab.plan.write_text(plan(until_rate(rate="6e-4 mm/cycle"), force=WIDE))
    lab.resume(amend=True, acknowledge=True)
    assert 20.4 < lab.ledger.crack[-1] < 20.9


def test_growth_under_ramps_brings_the_next_reading_nearer(lab):
    group = step("repeat", until={"crack": "20.3 mm"}), cycles(1, "4 kN", "1 kN", table="step.step")
    ramps = (step("ramp", "step.step", to=to, time="1 s") for to in ("9 kN", "1 kN"))
    lab.mount(plan(*group, *ramps, force=WIDE), ideal=True).run()
    assert lab.ledger.crack[-1] == pytest.approx(20.3, abs=0.02)


def test_a_steps_crack_length_cuts_a_lasting_insert_short(load):
    band = step(
        "marker", "step.insert", peak="8 kN", ratio=0.5, until={"cycles": 2000}, every={"cycles": 100}
    )
    run = dry_run(load(cycles(peak="5 kN", crack="20.2 mm"), band, specimen=CT))
    assert run.crack == pytest.approx(20.2, abs=0.02)


def after_first_piece(programme):
    sequencer, crack = Sequencer(programme), Readings(20.0, 20.0)
    cursor = sequencer.settle(Cursor.start(1), crack).cursor
    return cursor.after(
        next_targets(sequencer, Request(cursor, 20.0, 100, STEP, row_type(1), Speeds())).rows, 0.0
    )


@pytest.mark.parametrize(
    ("first", "measures"), [(BASE, True), (UNDERLOAD + 'peak = "2 kN"\nfrequency = "1 Hz"', False)]
)
def test_a_measuring_cycle_never_returns_to_an_underload(load, first, measures):
    programme = load(first, BASE, specimen=MT)
    setup = Setup(np.array([100.0]), STEP, standard_signals(["force"]), (1,), Sampling.SLOW)
    planner = Planner(Sequencer(programme), setup, None, LoadDrop(), {})
    assert (planner.next(after_first_piece(programme), drained=True) == Gate.MEASURE) == measures


def precrack(crack):
    return step("precrack", first=k(15), last=k(10), frequency="10 Hz", until={"crack": crack})


@pytest.mark.parametrize(
    ("was", "now", "specimen", "words"),
    [
        (precrack("22 mm"), precrack("24 mm"), CT, "Kmax would jump"),
        (spectrum(), spectrum(until={"passes": 2}), CT, "is over"),
        (BASE, BASE, CT + 'gauge = "front face"', "gauge.*cannot change the specimen"),
        (BASE, BASE, CT + "k_polynomial = [1.0, 4.0]", "cannot change the specimen"),
    ],
)
def test_an_amendment_cannot_change_what_the_present_loads_mean(load, was, now, specimen, words):
    loads = [1, 5, 2, 4, 3]  # between passes, the fall goes on past 3
    old = load(was, BASE, specimen=CT, loads=loads)
    with pytest.raises(InputError, match=words):
        check_amendment(old, load(now, BASE, specimen=specimen, loads=loads), after_first_piece(old))
