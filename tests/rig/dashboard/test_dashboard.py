"""The dashboard, driven by its keys against a running test."""

import asyncio
import html
import re
import shutil
import threading
import time
from collections import defaultdict
from contextlib import asynccontextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from textual import events
from textual.widgets import Input

from rig.cli.control import summary_text
from rig.cli.examples import config_folder
from rig.dashboard import app, orders, panels, sight, trend
from rig.dashboard.app import Dashboard
from rig.dashboard.letters import lettering
from rig.plan.loading import load_plan
from rig.results.audit.verdict import verify
from rig.run.states import State
from rig.service.session import Session
from rig.station.model import load_station
from rigs import CT, cycles, plan, step
from spectra.errors import InputError


class Operator:
    def __init__(self, pilot):
        self.app = pilot.app

    @property
    def screen(self):
        """What is on the glass, dialogs included."""
        svg = self.app.export_screenshot(simplify=True)
        rows = defaultdict(str)
        for row, text in re.findall(r'-line-(\d+)\)">([^<]*)</text>', svg):
            rows[int(row)] += text
        return html.unescape("\n".join(rows[row] for row in sorted(rows))).replace("\xa0", " ")

    async def press(self, *keys):
        for key in keys:
            self.app.post_message(events.Key(key, key if len(key) == 1 else None))
            await asyncio.sleep(0.01)

    async def until(self, condition, what="it"):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, f"{what} not in\n{self.screen}"
            await asyncio.sleep(0.08)

    async def loses(self, text):
        await self.until(lambda: text not in self.screen, f"the end of {text!r}")

    async def sees(self, *texts):
        await self.until(lambda: all(map(self.screen.__contains__, texts)), texts)
        assert "SIMULATED" in self.screen.splitlines()[0]

    async def answers(self, key, question, text):
        await self.press(key)
        await self.sees(question)
        await self.until(lambda: isinstance(self.app.focused, Input))
        await self.press(*text, "enter")
        await self.loses(question)


@asynccontextmanager
async def dashboard(lab, size=(80, 24), **options):
    async with Dashboard(lab.path, **options).run_test(size=size) as pilot:
        yield Operator(pilot)


@pytest.mark.long
def test_the_keys_drive_a_whole_test_on_a_small_screen(lab, monkeypatch):
    closed = threading.Event()
    monkeypatch.setattr(app, "_LINGER_SECONDS", 0.01)
    monkeypatch.setattr(Dashboard, "exit", lambda _: closed.set())
    text = plan(
        cycles(100_000, crack="20.3 mm"),
        step("overload", peak="3 kN"),
        cycles(20),
        more='[measure]\nsource = "optical"',
    )
    running = lab.mount(text, speed=5).start(attended=True)

    async def operate():
        async with dashboard(lab, close_at_end=True) as me:
            await me.sees("RUNNING", "10 Hz", "next large peak 3 kN in step 2", "▶ 1 cycle 2 kN", "↑3 kN")
            await me.answers("f", "Frequency in Hz", "20")
            await me.sees("at 20 Hz?")
            await me.press("y")
            await me.sees("20 Hz  ·")
            await me.press("h")
            await me.sees("HELD: held by the operator")
            await me.press("c")
            await me.sees("Put the load back on")
            await me.press("enter", "c", "n")
            await me.loses("Put the load back on")
            await me.answers("n", "A note", "[red]ch")
            await me.sees("note: [red]ch (dashboard)")
            assert lab.status()["state"] == "held"
            await me.answers("r", "Optical crack", "60")
            await me.sees("reading of 60 mm?")
            await me.press("y")
            await me.sees("REFUSED: 60 mm is not inside the specimen")
            await me.answers("r", "Optical crack", "20.3 20.5")
            await me.sees("20.3, 20.5 mm?")
            await me.press("y")
            await me.sees("a = 20.400 mm")
            await me.press("c")
            await me.sees("Put the load back on")
            await me.press("y")
            await me.sees("FINISHED: the plan is complete", "✓ 3 cycle")
            await me.until(closed.is_set)

    asyncio.run(operate())
    points = running.result()["points"]
    assert lab.ledger.once_each(points) and verify(lab.path).ok
    given = [(e["data"]["command"], e["data"]["by"]) for e in lab.record.events("operator", "note")]
    assert given == [(name, "dashboard") for name in ("frequency", "hold", "note", "reading", "continue")]


def test_a_trip_needs_acknowledging_and_an_uncertain_overload_a_choice(lab, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    text = plan(cycles(100), step("overload", peak="4 kN"), cycles(100), step("pause"), cycles(5))
    running = lab.mount(text, faults=["pressure@100=0.01", "reboot@200"]).start(attended=True)

    async def operate():
        async with dashboard(lab) as me:
            await me.sees("TRIPPED: the frame stopped running", "! tripped")
            await me.press("c", "y")
            await me.sees("The test has tripped")
            await me.press("a")
            await me.sees("Acknowledge this trip?")
            await me.press("y")
            await me.sees("HELD: the trip is acknowledged")
            await me.press("c")
            await me.sees("Put the load back on")
            await me.press("y")
            await me.sees("HELD: the controller restarted")
            await me.press("c")
            await me.sees("apply it again", "skip it")
            await me.press("y", "s")
            await me.sees("waiting for the operator")
            await me.press("s")
            await me.sees("Unload to zero")
            await me.press("y")
            await me.sees("STOPPED", "`rig resume`")

    asyncio.run(operate())
    assert running.result()["state"] == "stopped"
    assert lab.ledger.every_force.max() < 3 and verify(lab.path).uncertain == 2


def test_a_yes_to_an_old_question_is_not_sent_and_a_test_that_hangs_looks_stale(lab, monkeypatch):
    monkeypatch.setattr(sight, "STALE_SECONDS", 0.7)
    lab.mount(plan(cycles(100_000)), speed=1).start()

    async def operate():
        async with dashboard(lab) as me:
            await me.sees("RUNNING")
            await me.answers("f", "Frequency in Hz", "20")
            await me.sees("at 20 Hz?")
            await me.press("f2")
            await me.sees("HELD")
            await me.press("y")
            await me.sees("Nothing was sent")
            hanging = threading.Event()
            monkeypatch.setattr(lab.session.loop._recorder, "commit_if_due", hanging.wait)
            try:
                await me.sees("STALE: no report for", "last seen held")
                await me.until(lambda: "line-through" in me.app.export_screenshot())
            finally:
                hanging.set()
            await me.sees("HELD")

    asyncio.run(operate())
    assert lab.messages("operator") == ["hold"]


def test_an_ended_record_shows_every_plot_without_colour_and_takes_a_note(lab, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    steps = (
        cycles(peak="3 kN", crack="22 mm"),
        step("overload", peak="4 kN"),
        cycles(peak="3 kN", crack="25 mm"),
    )
    limits = 'crack = "40 mm"\ncod = ["-1 mm", "1 mm"]\ndisplacement = ["-2 mm", "2 mm"]\n'
    specimen = CT.replace("CT-01", r"[red]\u001b[2J")
    lab.mount(plan(*steps, specimen=specimen, limits=limits), faults=["pressure@80000=0.01"]).run()

    async def operate():
        async with dashboard(lab, (140, 40)) as me:
            await me.sees("TRIPPED", "[red]?[2J", "·· forecast", "▲ overload", "•", "opens at", "o achieved")
            await me.sees("end at", "stroke   -2[", "COD      -1[", "]40   ↑17 mm")
            await me.press("h")
            await me.sees("The test is not running")
            await me.answers("n", "A note", "oil")
            await me.press("7")
            await me.sees("note: oil", "armed")
            await me.loses("da/dN")
            await me.press("3")
            await me.sees("da/dN", "1e-4")

    asyncio.run(operate())
    assert verify(lab.path).ok


@pytest.mark.parametrize(
    ("example", "texts"),
    [
        ("tiltrotor", ("pass 1", "flight ", "next large peak", "/1201 take-off")),
        ("actuators", ("vertical", "lateral", "braking", "underruns")),
    ],
)
def test_blocks_flights_and_several_actuators_are_shown(lab, example, texts):
    shutil.copytree(config_folder() / example, lab.folder, dirs_exist_ok=True)
    lab.mount(lab.plan.read_text(), speed=1).start()

    async def operate():
        async with dashboard(lab) as me:
            await me.sees(*texts)
            await me.press("8")
            await me.sees("margins to the limits", "underruns")
            await me.press("5")
            await me.sees("o achieved")

    asyncio.run(operate())


def test_many_actuators_are_told_apart_and_none_is_out_of_reach(lab):
    names = [f"actuator_{n}" for n in range(1, 9)]
    loads = [[f"{name} [kN]" for name in names], *([[4] * 7 + [4.95], [1] * 8] * 3)]
    (lab.folder / "loads.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in loads))
    limits = 'force = ["-1 kN", "5 kN"]\ndisplacement = ["-9 mm", "9 mm"]\n'
    text = 'name = "Wing"\n[specimen]\nid = "W-01"\ntype = "plain"\n'
    text += "".join(f'[[channel]]\nname = "{name}"\n{limits}' for name in names)
    text += step("spectrum", file="loads.csv", channel=names, frequency="1 Hz", until={"passes": 1})
    lab.mount(text, ideal=True).run()

    async def operate():
        async with dashboard(lab) as me:
            await me.sees(
                "▲ actua…r_1    4.000", "and 6 more", "actua…r_8   -1[·━━]5   !↓2 ↑0.05", "and 12 more"
            )
            await me.press("8")
            await me.sees("▼ actuator_1    1.000    1.000  +0.00 %")
            await me.press("end")
            await me.sees("actuator_8   -9[")
            await me.press("5")
            await me.sees("actuator_1  o achieved")

    asyncio.run(operate())


def test_where_no_peak_is_reported_the_margin_is_that_of_the_live_force():
    blind = {"state": "finished", "channels": ["force"], "achieved_kN": [[None, None]]}
    blind["limits"] = {"force_kN": [[0, 5]], "displacement_mm": [None]}
    recent = [sight.Sight(blind | {"force_kN": [force]}, False) for force in (1, 4.95, 2)]
    assert panels.margins(recent, None, 38, None).plain.endswith("!↓1 ↑0.05 kN")


@pytest.mark.parametrize("size", [(80, 24), (120, 36)])
def test_a_crack_that_no_gauge_follows_does_not_pass_for_measured(lab, size):
    ended = lab.mount(plan(cycles(5), more='[measure]\nsource = "optical"')).run()
    assert "crack 20.000 mm, last known" in summary_text(ended)

    async def operate():
        async with dashboard(lab, size) as me:
            await me.sees("FINISHED", "last known")

    asyncio.run(operate())


def test_a_record_whose_test_never_began_opens_as_interrupted(lab):
    lab.mount(plan(cycles(5)))
    with Session(load_plan(lab.plan), load_station(lab.station)) as session:
        session.create(lab.path, {}, False)

    async def operate():
        async with dashboard(lab, (120, 36)) as me:
            await me.sees("INTERRUPTED", "1 cycle 2 kN", "no readings", "no loop", "no growth", "none yet")

    asyncio.run(operate())


@pytest.mark.parametrize(
    ("text", "lengths"),
    [("24.1", [24.1]), ("24.1, 24.3", [24.1, 24.3]), ("1 2 in", [25.4, 50.8]), ("1in 24 mm", [25.4, 24])],
)
def test_a_reading_is_in_mm_unless_it_says_otherwise(text, lengths):
    assert orders.lengths_of(text) == pytest.approx(lengths)


@pytest.mark.parametrize("text", ["24,1", "24 kN", "mm", ",", "nan", "1e999"])
def test_a_doubtful_reading_is_refused(text):
    with pytest.raises(InputError):
        orders.lengths_of(text)


@given(st.sampled_from([*(state.upper() for state in State), "STALE", "NO LINK"]), st.integers(11, 130))
def test_every_state_has_letters_that_fit(word, width):
    assert all(len(line) <= width for line in lettering(word, width, 5))
    assert len(lettering(word, 54, 3)) == 3  # the room on 80 columns


def test_a_strain_test_shows_its_stress_its_loop_every_signal_and_its_verdict(lab):
    text = (config_folder() / "strain" / "plan.toml").read_text().replace("1_000_000", "12")
    lab.mount(text + '[[signal]]\nname = "grip"\nlimits = [-5, 50]\n', ideal=True).run()

    async def operate():
        async with dashboard(lab, (140, 40)) as me:
            await me.sees("strain control", "peak stress (MPa), N", "stiffness (kN/mm), N", "grip, N  1/4")
            await me.sees(
                "stress (MPa), strain (%)", "peak         0.800    0.800", "strain -1.5[", "grip     -5["
            )
            await me.sees("the plan is complete; verdict: proved")
            await me.press("9", "9", "9")
            await me.sees("displacement (mm), N  3/4")

    asyncio.run(operate())


def test_each_actuator_is_shown_in_its_own_mode(lab):
    text = 'name = "a"\n[specimen]\nid = "W"\ntype = "plain"\n[[channel]]\nname = "push"\nforce = ["-1 kN", "5 kN"]\n'
    text += '[[channel]]\nname = "bend"\nmode = "displacement"\nforce = ["-30 kN", "30 kN"]\n'
    text += 'displacement = ["-1 mm", "1 mm"]\n'
    lab.mount(text + cycles(9, peak=["4 kN", "0.2 mm"], valley=["1 kN", "0.1 mm"]), ideal=True).run()

    async def operate():
        async with dashboard(lab, (100, 30)) as me:
            await me.sees("force and displacement control", "▲ push   kN    4.000", "▲ bend   mm    0.200")
            await me.press("5", "5")
            await me.sees("last points (mm)  bend")
            await me.press("3", "3")
            await me.sees("bend stiffness (kN/mm), N  2/2")

    asyncio.run(operate())


def test_a_frequency_is_asked_with_the_old_one_and_a_doubted_reading_needs_confirming(lab):
    text = plan(cycles(100_000, frequency="15 Hz"), more='[measure]\nsource = "optical"')
    lab.mount(text, faults=["pressure@40=0.01"], station='top_frequency = "60 Hz"\n').start(attended=True)

    async def operate():
        async with dashboard(lab) as me:
            await me.sees("TRIPPED")
            await me.answers("f", "in place of 15 Hz", "150")
            await me.sees("at 150 Hz? It is set to 15")
            await me.press("y")
            await me.sees("REFUSED: this step can run at")
            await me.answers("f", "in place of 15 Hz", "5")
            await me.sees("at 5 Hz?")
            await me.press("y")
            await me.sees("5 Hz  ·", "frequency: accepted")
            await me.answers("r", "Optical crack", "18")
            await me.sees("reading of 18 mm?")
            await me.press("y")
            await me.sees("This reading looks wrong")
            assert lab.status()["crack_mm"] == 20
            await me.press("y", "c")
            await me.sees("a = 18.000 mm")

    asyncio.run(operate())
    assert lab.messages("operator") == [
        "frequency 5 Hz, for the rest of step 1",
        "optical reading: 18 mm, confirmed",
    ]


def test_the_trend_of_a_long_record_is_sampled_and_that_of_a_running_one_is_carried_on(lab, monkeypatch):
    points = lab.mount(plan(cycles(40_000, valley="1 kN"), cycles(40_000, "3 kN", "1 kN")), ideal=True).run()[
        "points"
    ]
    monkeypatch.setattr(trend, "_AT_ONCE", 1000)
    sampled = trend.read_trend(lab.record, None, points).cycles
    early = trend.Trend(type(sampled)._make(column[:9] for column in sampled), 2 * int(sampled.number[8]) + 1)
    monkeypatch.setattr(trend, "_AT_ONCE", points)
    for found in (sampled, trend.read_trend(lab.record, early, points).cycles):
        assert 20 < len(found.number) <= 301 and found.number[-1] == 80_000
        assert found.highest[:, 1] == pytest.approx(2 + (found.number > 40_000), abs=1e-3)
        assert found.lowest[:, 1] == pytest.approx(1, abs=1e-3)
