"""The crack and the loads against the simulator's truth."""

import numpy as np
import pytest

from rig.plan.points import Mark
from rig.results.audit.verdict import verify
from rig.results.delays import overload_delays
from rigs import CT, MT, PLAIN, cycles, plan, step

BIG = ("-60 kN", "120 kN")


def crack_errors(lab, column="crack_mm"):
    rows = lab.record.query(f"select point, {column} as a from cracks where crack_mm is not null")
    truth = lab.ledger.crack
    return np.array([row["a"] - truth[row["point"]] for row in rows])


@pytest.mark.long
def test_constant_amplitude_life_on_an_ideal_rig(lab):
    ended = lab.mount(plan(cycles(crack="35 mm", frequency="5 Hz")), ideal=True).run()
    assert ended["cycles"] == pytest.approx(415_580, rel=0.01)
    assert 35 <= ended["crack_mm"] <= 35.02
    assert verify(lab.path).loads.max_error_percent == 0


@pytest.mark.parametrize("seed", [1, 2])
def test_compact_tension_readings_follow_the_truth(lab, seed):
    text = plan(
        cycles(peak="4 kN", crack="25 mm"),
        step("overload", peak="7 kN"),
        cycles(peak="4 kN", crack="33 mm"),
        force=BIG,
    )
    lab.mount(text, seed=seed).run()
    assert np.abs(crack_errors(lab)).max() < 0.05
    assert np.diff(crack_errors(lab, "raw_mm")).std() / 2**0.5 == pytest.approx(0.01, rel=0.15)
    (delay,) = overload_delays(lab.record)
    assert delay.overload_percent == pytest.approx(75) and delay.delay_cycles > 500


def test_middle_tension_readings_follow_the_truth_to_fracture(lab):
    text = plan(cycles(peak="100 kN", valley="-20 kN", failure=True), specimen=MT, force=BIG)
    assert lab.mount(text, seed=3).run()["outcome"] == "failed"
    assert np.abs(crack_errors(lab)).max() < 0.5


@pytest.mark.parametrize(("gauge", "within"), [("front face", 0.06), ("back face", 0.11)])
def test_other_gauge_positions_read_within_their_polynomials_error(lab, gauge, within):
    lab.mount(plan(cycles(peak="5 kN", crack="26 mm"), specimen=f'{CT}gauge = "{gauge}"')).run()
    assert np.abs(crack_errors(lab)).max() < within


def test_the_crack_is_learned_from_the_wire_and_not_from_the_plan(lab):
    lab.mount(plan(cycles(500), specimen=CT.replace("20 mm", "23 mm")))
    lab.plan.write_text(plan(cycles(500)))
    assert lab.run()["crack_mm"] == pytest.approx(23, abs=0.05)
    assert "the plan says 20 mm" in lab.messages("warning")[0]


@pytest.mark.parametrize("growth", [1, 5])
@pytest.mark.parametrize("peak", [3, 9])
def test_a_step_stops_within_two_hundredths_however_fast_the_crack(lab, growth, peak):
    stops = [20.3, 21, 22]
    text = plan(*(cycles(peak=f"{peak} kN", crack=f"{stop} mm") for stop in stops), force=BIG)
    ended = lab.mount(text, seed=growth, growth=growth).run()
    lengths = [event["data"]["crack_mm"] for event in lab.record.events("step")[1:]] + [ended["crack_mm"]]
    assert all(0 <= length - stop <= 0.02 for length, stop in zip(lengths, stops, strict=True)), lengths


@pytest.mark.parametrize("stop", [30.1, 30.4])
def test_a_stop_inside_a_retarded_zone_holds_too(lab, stop):
    specimen = CT.replace("20 mm", "29.7 mm")
    text = plan(
        cycles(crack="30 mm"), step("overload", peak="4.4 kN"), cycles(crack=f"{stop} mm"), specimen=specimen
    )
    assert 0 <= lab.mount(text).run()["crack_mm"] - stop <= 0.02


def test_one_plan_and_seed_give_one_ledger_at_any_speed(labs):
    text = plan(cycles(peak="6 kN", crack="20.2 mm"), step("overload", peak="9 kN"), cycles(300), force=BIG)
    fast, slow, other = labs("a").mount(text), labs("b").mount(text, speed=100), labs("c").mount(text, seed=1)
    assert {lab.run()["state"] for lab in (fast, slow, other)} == {"finished"}
    assert fast.ledger_path.read_text() == slow.ledger_path.read_text() != other.ledger_path.read_text()


def test_peaks_fall_short_as_frequency_and_compliance_rise(labs):
    def shortfall(name, frequency, crack):
        text = plan(
            cycles(200, peak="0.5 kN", frequency=frequency),
            specimen=CT.replace("20 mm", crack),
            more="[control]\ncompensation = false",
        )
        lab = labs(name).mount(text)
        lab.run()
        return 1 - lab.ledger.force[::2].mean() / 0.5

    assert (
        0
        < shortfall("a", "5 Hz", "20 mm")
        < shortfall("b", "20 Hz", "20 mm")
        < shortfall("c", "20 Hz", "35 mm")
    )


def test_compensation_brings_a_random_spectrum_onto_its_targets(labs):
    values = np.random.default_rng(5).normal(size=30_000)
    spectrum = step("spectrum", file="random.txt", scale="1 kN", frequency="20 Hz", until={"passes": 2})
    found = {}
    for on in ("false", "true"):
        lab = labs(on)
        np.savetxt(lab.folder / "random.txt", values / np.ptp(values) * 2)
        text = plan(
            spectrum,
            specimen='id = "P"\ntype = "plain"',
            force=("-1.5 kN", "1.5 kN"),
            more=f"[control]\ncompensation = {on}",
        )
        # A first-order loop that falls short by 5 % at 20 Hz, with this specimen's compliance.
        bandwidth = 20 / np.sqrt((1.05 / 0.95) ** 2 - 1) * np.sqrt(1 + 0.01 / 0.05)
        assert lab.mount(text, bandwidth=bandwidth, force_noise=0.0005).run()["state"] == "finished"
        found[on] = lab.points(), lab.ledger.force
    rows, force = found["false"]
    ranges = rows["target"][1:, 0] - force[:-1]
    assert np.median((rows["target"][1:, 0] - force[1:]) / ranges) == pytest.approx(0.05, abs=0.001)
    rows, force = found["true"]
    targets = rows["target"][:, 0]
    over = (force - targets) * np.sign(np.diff(targets, prepend=0)) / 2 * 100
    second = over[len(over) // 2 :]
    assert (np.abs(second) <= 0.5).mean() >= 0.999
    assert np.abs(second).mean() < 0.1
    assert over.max() < 1
    large = rows["marks"] & Mark.LARGE != 0
    assert large.any() and (rows["command"][large] == rows["target"][large]).all()


def test_every_peak_is_near_its_target_from_the_first_and_after_a_resume(lab):
    text = plan(cycles(2000, frequency="40 Hz"), cycles(50, frequency="2 Hz"), specimen=PLAIN)
    lab.mount(text, faults=["pressure@3000=0.01"], bandwidth=130).run()
    assert lab.resume(acknowledge=True)["state"] == "finished"
    assert np.abs(lab.ledger.force[::2] - 2).max() < 0.03
    assert np.abs(lab.ledger.force[3400::2] - 2).max() < 0.01


@pytest.mark.long
def test_k_control_keeps_k_within_one_per_cent(lab):
    precrack = step(
        "precrack", first="14 MPa*sqrt(m)", last="10 MPa*sqrt(m)", frequency="20 Hz", until={"crack": "23 mm"}
    )
    rising = step("k", dk="10 MPa*sqrt(m)", gradient="0.2 /mm", ratio=0.1, until={"dk": "20 MPa*sqrt(m)"})
    closing = step(
        "k",
        dk="15 MPa*sqrt(m)",
        gradient="-0.3 /mm",
        kmax="22.2 MPa*sqrt(m)",
        until={"rate": "1e-4 mm/cycle"},
    )
    assert lab.mount(plan(precrack, rising, closing, force=BIG), seed=4).run()["state"] == "finished"
    rows, ledger = lab.points(), lab.ledger
    k = lab.record.programme.geometry.k(ledger.force, ledger.crack)
    peaks = [np.flatnonzero(rows["stage"] == stage)[100::2] for stage in range(3)]
    assert sorted(set(np.round(k[peaks[0]]))) == [10, 12, 14]
    grown = ledger.crack[peaks[1]] - 23
    errors = (k[peaks[1]] - k[peaks[1] + 1]) / (10 * np.exp(0.2 * grown)) - 1
    # Close to its end the step waits for readings, and the first cycle after a wait may fall short.
    waited = rows["marks"][peaks[1] - 1] & Mark.WAIT != 0
    assert np.abs(errors[~waited]).max() < 0.01 and (errors < -0.01).sum() < 5
    assert -0.02 < errors[waited].min() <= errors[waited].max() < 0.01
    assert grown[-1] == pytest.approx(np.log(2) / 0.2, abs=0.04)
    assert np.abs(k[peaks[2]] / 22.2 - 1).max() < 0.01
    assert np.diff(ledger.crack[-400::2]).mean() == pytest.approx(1e-4, rel=0.2)


def test_an_effective_modulus_takes_out_a_wrong_gauge_scale(lab):
    lab.mount(plan(cycles(2000), more="[measure]\nfit_modulus = true"))
    lab.frame.sensors.clip_gauge.gain = 1.15
    assert lab.run()["crack_mm"] == pytest.approx(lab.ledger.crack[-1], abs=0.03)
    assert "effective modulus" in lab.messages("warning")[0]
