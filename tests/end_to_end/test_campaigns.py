"""Long seeded runs. Each has a short slice in CI; `make kills` runs them whole."""

import random

import numpy as np
import pytest
from kill_campaign import campaign

from campaign.story import play
from rig.cli.examples import config_folder
from rig.results.forecast import forecast_of
from rig.results.reduction.curve import curve_of
from rigs import CT, cycles, plan, step
from spectra.fracture.growth import rate

LONG = [pytest.mark.campaign, pytest.mark.timeout(3600)]


def test_a_few_seeds_of_the_campaign_pass_and_one_replays_exactly(tmp_path):
    """`make long` runs some hundreds, and `make campaign` ten thousand."""
    assert [fault for seed in range(4) for fault in play(seed).faults] == []
    ledgers = [play(5, tmp_path / name) and (tmp_path / name / "ledger.csv").read_text() for name in "ab"]
    assert ledgers[0] == ledgers[1]


@pytest.mark.long
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(126, id="points after a fracture"),
        pytest.param(202, id="points after a load drop"),
        pytest.param(397, id="the first point after a wait"),
        pytest.param(552, id="a full disk at the end"),
        pytest.param(968, id="a valve that runs out in displacement control"),
        pytest.param(1326, id="the last point of the plan"),
        pytest.param(1381, id="a trip after a load drop"),
        pytest.param(1432, id="a point that ends with a trip"),
        pytest.param(1605, id="a stop in the modulus check"),
        pytest.param(2153, id="a pause allows no further damage"),
        pytest.param(3664, id="a new speed, before its first results"),
        pytest.param(4581, id="a wrong scale that only a large peak shows"),
        pytest.param(4760, id="a scale that changes within a batch"),
        pytest.param(4912, id="a kill in a measuring cycle"),
        pytest.param(6469, id="a wait after every other cycle"),
        pytest.param(6976, id="a peak in doubt before a fracture"),
        pytest.param(7117, id="an unloading in steps"),
        pytest.param(8753, id="the last point before a dwell"),
        pytest.param(9387, id="the same, while the test speeds up"),
        pytest.param(10276, id="a timed history that overshoots its limit"),
        pytest.param(12814, id="a gauge that slips just before an overload"),
    ],
)
def test_rare_cases_of_the_campaign(seed):
    assert play(seed).faults == []


@pytest.mark.long
@pytest.mark.parametrize("reboots", [False, True])
def test_a_slice_of_the_kill_campaign(reboots):
    tally = campaign(6, reboots, seed=2)
    assert tally["kills"] == 6 and bool(tally["restarts"]) == reboots


@pytest.mark.parametrize(
    ("count", "least", "most"),
    [pytest.param(8, 0.6, 1, marks=pytest.mark.long), pytest.param(200, 0.8, 0.97, marks=LONG)],
)
def test_the_band_at_half_life_holds_specimens_whose_c_is_twice_the_plans(labs, count, least, most):
    """They start at different lengths, so that the compliance polynomial's own error differs among them."""
    inside, widths = [], []
    for seed in range(count):
        start = round(random.Random(seed).uniform(14, 26), 2)
        ends = [cycles(peak="5 kN", crack=f"{start + more:.2f} mm") for more in (3, 8)]
        steps = [ends[0], step("overload", peak="8 kN"), ends[1]] if seed % 2 else ends[1:]
        lab = labs(str(seed))
        lab.mount(
            plan(*steps, specimen=CT.replace("20 mm", f"{start} mm"), force=("-1 kN", "9 kN")),
            seed=seed,
            growth=2,
        )
        life = lab.run()["cycles"]
        first, half = forecast_of(lab.record, 0), forecast_of(lab.record, life / 2)
        assert half.high - half.low < first.high - first.low
        inside.append(half.low <= life <= half.high)
        widths.append((half.high - half.low) / life)
        lab.close()
    print(
        f"SIMULATED: {sum(inside)} of {count} lives in the band, whose median width is {np.median(widths):.2%}"
    )
    assert least <= np.mean(inside) <= most


@pytest.mark.campaign
@pytest.mark.timeout(3600)
def test_the_threshold_plan_recovers_the_simulators_law(lab):
    ended = lab.mount((config_folder() / "threshold" / "plan.toml").read_text(), seed=1).run()
    assert ended["state"] == "finished"
    programme, stages = lab.record.programme, lab.points()["stage"]
    with lab.ledger_path.open() as ledger:
        _, force, crack = np.loadtxt((line for line in ledger if line[0].isdigit()), delimiter=",").T
    worst = 0
    for event in lab.record.events("step")[1:]:
        own, peaks = (
            programme.stages[event["data"]["stage"]].step,
            np.flatnonzero(stages == event["data"]["stage"])[::2],
        )
        peaks = peaks[50:]  # compensation learns each new frequency afresh
        target = own.dk * np.exp(own.gradient * (crack[peaks] - event["data"]["crack_mm"]))
        worst = max(
            worst,
            np.abs(programme.geometry.k(force[peaks] - force[peaks + 1], crack[peaks]) / target - 1).max(),
        )
    curve = curve_of(lab.record)
    fit, dk = curve.fit("paper"), np.geomspace(4, 30, 50)
    z = lab.frame.specimen.z
    misfit = np.abs(fit.rate(dk, 0.1) / rate(programme.material, dk, 0.1, z) - 1).max()
    print(
        f"SIMULATED: {ended['cycles']:,} cycles, K within {worst:.2%}, "
        f"m {fit.m:.3f}, K0 {fit.k0:.3f}, rates within {misfit:.1%}"
    )
    assert worst < 0.01 and misfit < 0.1
    assert fit.m == pytest.approx(2.24, rel=0.03) and fit.k0 == pytest.approx(3.8, rel=0.05)
    assert min(rates.rate.min() for _, rates in curve.parts) < 2e-7 and curve.threshold() is not None
