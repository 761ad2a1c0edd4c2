"""The audit of other machines' logs."""

import json

import numpy as np
import pytest

from rig.plan.loading import load_plan
from rig.results.audit.foreign import audit_data
from spectra.errors import InputError

HEAD = 'name = "a"\n[specimen]\nid = "1"\ntype = "plain"\n[limits]\nforce = ["-10 kN", "10 kN"]\n'
BLOCKS = [(5, 1, 30), (8, 1, 1), (4, 2, 20)]  # peak and valley in kN, and cycles


@pytest.fixture
def audit(tmp_path):
    def run(heading, rows, blocks=BLOCKS, until="", **options):
        step = '[[step]]\ntype = "cycle"\npeak = "{} kN"\nvalley = "{} kN"\nfrequency = "10 Hz"\n'
        step += "until = {{ cycles = {}{} }}\n"
        (tmp_path / "plan.toml").write_text(HEAD + "".join(step.format(*block, until) for block in blocks))
        np.savetxt(tmp_path / "log.csv", rows, "%.6g", ",", header=heading, comments="")
        return audit_data(tmp_path / "log.csv", load_plan(tmp_path / "plan.toml"), **options)[0]

    return run


def trends(blocks=BLOCKS):
    rows = np.repeat(np.array(blocks, float)[:, :2], [block[2] for block in blocks], axis=0)
    return np.column_stack([np.arange(1, len(rows) + 1), rows])


def tracking(blocks=BLOCKS, samples=40, lead=0.0):
    """Time, counter and force. The counter changes `lead` of a cycle before each valley."""
    levels = np.append(blocks[0][1], trends(blocks)[:, 1:])
    phase = np.arange(0, len(levels) // 2, 1 / samples)
    at, part = np.divmod(2 * phase, 1)
    force = levels[at.astype(int)] + np.diff(levels)[at.astype(int)] * (1 - np.cos(np.pi * part)) / 2
    return np.column_stack([phase / 10, np.floor(phase + lead + 1e-9) + 1, force])


TRENDS, TRACKING = "Cycle,Max (kN),Min (kN)", "Time (s),Total Cycles,Load (kN)"


@pytest.mark.parametrize("name", ["01-wavematrix.steps.trends.csv", "01-wavematrix-de.steps.trends.csv"])
def test_wavematrix_trends_prove_their_plan(cases, name):
    found, _ = audit_data(cases / name, load_plan(cases / "plan-20.toml"))
    assert (found.verdict, found.cycles_run, found.loads.compared) == ("proved", 20, 40)


@pytest.mark.parametrize("counter", [True, False])
@pytest.mark.parametrize(("name", "error"), [("disturbance", 5.33), ("run-in", 13.33)])
def test_a_disturbance_or_run_in_is_a_peak_error(cases, tmp_path, name, error, counter):
    path = cases / f"04-audit-{name}.csv"
    if not counter:
        lines = [line.partition(",")[2] for line in path.read_text().splitlines()]
        (path := tmp_path / "log.csv").write_text("\n".join(lines))
    found, _ = audit_data(path, load_plan(cases / "plan-60.toml"))
    assert (found.missing, found.repeated) == (0, 0)
    assert found.loads.max_error_percent == pytest.approx(error, abs=0.01)


def test_a_log_of_some_cycles_is_unproved(cases, rig):
    done = rig(
        "verify", cases / "05-logged-cycles.steps.tracking.csv", "--plan", cases / "plan-100.toml", "--json"
    )
    found = json.loads(done.stdout)
    assert (found["verdict"], found["ok"], found["missing"]) == ("unproved", True, 0)
    assert found["gaps"] == ["the cycle counter says 100 run: 19 logged, 81 not logged"]


@pytest.mark.parametrize(("plan", "verdict", "extra"), [(100, "unproved", 0), (60, "failed", 80)])
def test_the_counter_says_how_many_were_run(cases, plan, verdict, extra):
    found, _ = audit_data(cases / "05-log-spaced.csv", load_plan(cases / f"plan-{plan}.toml"))
    assert (found.verdict, found.repeated) == (verdict, extra)


@pytest.mark.parametrize("lead", [0, 0.25, -0.25, 0.5, -1, -0.75])
def test_a_counter_may_change_anywhere_in_the_cycle(audit, lead):
    found = audit(TRACKING, tracking(lead=lead))
    assert (found.faults, found.gaps, found.cycles_run) == ([], [], 51)


@pytest.mark.parametrize("blocks", [[(5, -5, 20), (3, -3, 10)], [(-1, -6, 20), (-2, -4, 10)]])
def test_reversed_and_compressive_loads(audit, blocks):
    assert audit(TRENDS, trends(blocks), blocks).verdict == "proved"


def test_a_machine_may_go_to_the_valley_first(audit):
    assert audit("Load (kN)", [-5, 5] * 20, [(5, -5, 20)]).verdict == "proved"


def test_windows_that_cut_cycles_invent_no_fault(audit):
    rows = tracking([(5, 1, 100)])
    kept = rows[(rows[:, 0] * 10 + 0.3) % 10 < 1.1]
    for heading, columns in ((TRACKING, [0, 1, 2]), ("Time (s),Load (kN)", [0, 2])):
        found = audit(heading, kept[:, columns], [(5, 1, 100)])
        assert (found.faults, found.verdict) == ([], "unproved")


@pytest.mark.parametrize(("last_ramp", "verdict"), [(3, "proved"), (6, "failed")])
def test_a_counter_that_starts_again_in_each_step_and_counts_ramps(audit, last_ramp, verdict):
    steps = [[[1, 3, 0]], *(trends([block]) for block in BLOCKS), [[1, last_ramp, 0]]]
    rows = [[step, *row] for step, rows in enumerate(steps, 1) for row in rows]
    found = audit("Step,Total Cycles,Load:Maximum (kN),Load:Minimum (kN)", rows)
    assert (found.verdict, found.cycles_run) == (verdict, 51)


def test_faults_are_still_found_through_the_counter(audit):
    early = audit(TRENDS, trends()[:-10])
    assert (early.verdict, early.missing) == ("failed", 20)
    assert audit(TRENDS, trends()[:-10], until=", failure = true").verdict == "unproved"
    for column, load in ((1, 6), (2, -1)):
        rows = trends()
        rows[10, column] = load
        assert "beyond its target" in audit(TRENDS, rows).faults[0]


def test_too_few_samples_prove_nothing(audit):
    found = audit("Time (s),Load (kN)", tracking([(5, -5, 100)], samples=6.3)[:, [0, 2]], [(5, -5, 100)])
    assert "too few" in " ".join(found.gaps)
    assert not any("off by more" in fault for fault in found.faults)


@pytest.fixture
def two(tmp_path):
    (tmp_path / "loads.csv").write_text("x,y\n" + "5,-2\n1,2\n" * 20)
    channels = "".join(
        f'[[channel]]\nname = "{name}"\nforce = ["-9 kN", "9 kN"]\n' for name in ("up", "side")
    )
    step = '[[step]]\ntype = "spectrum"\nfile = "loads.csv"\nscale = "1 kN"\nfrequency = "5 Hz"\nuntil = { passes = 1 }'
    (tmp_path / "plan.toml").write_text(HEAD.partition("[limits]")[0] + channels + step)
    (tmp_path / "log.csv").write_text("A (kN),B (kN)\n" + "5,-2\n1,2\n" * 19 + "5,-2\n1,2.5\n")
    return lambda *columns: audit_data(tmp_path / "log.csv", load_plan(tmp_path / "plan.toml"), columns)[0]


def test_each_actuator_that_is_named_is_audited(two):
    assert two("A").gaps == ["side was not audited: give --channel side=COLUMN"]
    for found in (two("A", "2"), two("side=B", "up=A")):
        assert [found.actuators[name]["verdict"] for name in ("up", "side")] == ["proved", "failed"]
        assert found.faults[0].startswith("side: ")
    with pytest.raises(InputError, match="actuators up, side"):
        two("down=A")


def test_peaks_within_the_budget_can_still_do_the_wrong_damage(audit):
    blocks = [(9, 7, 200)]
    found = audit(TRENDS, trends([(8.9, 7.1, 200)]), blocks)
    assert (
        not found.loads.beyond_budget and found.verdict == "failed" and "the damage is 0.8" in found.faults[0]
    )


@pytest.mark.parametrize("counter", [True, False])
@pytest.mark.parametrize(("peak", "verdict"), [(5, "unproved"), (5.5, "failed")])
def test_a_plan_that_ends_only_by_failure_is_followed_as_far_as_the_log(tmp_path, counter, peak, verdict):
    step = '[[step]]\ntype = "cycle"\npeak = "5 kN"\nratio = 0.2\nfrequency = "10 Hz"\nuntil = { failure = true }'
    (tmp_path / "plan.toml").write_text(HEAD + step)
    rows = trends([(peak, 1, 30_000), (3.2, 0, 1)])  # it breaks in the last cycle
    heading, rows = (TRENDS, rows) if counter else ("Load (kN)", rows[:, 1:].ravel())
    np.savetxt(tmp_path / "log.csv", rows, "%.6g", ",", header=heading, comments="")
    found, _ = audit_data(tmp_path / "log.csv", load_plan(tmp_path / "plan.toml"))
    assert (found.verdict, found.missing, found.repeated) == (verdict, 0, 0), found.faults
    assert (
        found.points == pytest.approx(60_002, abs=1)
        and "cannot show that the specimen broke" in found.gaps[0]
    )
