"""Whole tests by the real commands, on `rig sim --emulate pico`, in real time. The ledger is the judge."""

import json
import subprocess
from contextlib import ExitStack, closing, contextmanager
from threading import Event, Thread

import numpy as np
import pytest
from bench import simulator
from pico_loop_back import TURN_TICKS

from campaign import judge
from drivers.native.port import Port
from rig.cli.children import rig_command
from rig.record.reader import Record
from rig.service import client
from rigs import MT, PLAIN, Ledger, cycles, plan, step, wait_until
from sim.pico_board import INPUTS, PicoBoard

pytestmark = [pytest.mark.firmware, pytest.mark.usefixtures("uf2"), pytest.mark.timeout(400)]
QUICK_RAMPS = '[control]\nramp_time = "0.2 s"\n'
RUN = ("run", "plan.toml", "--station", "sim.toml", "--record", "test.db", "--headless", "--yes")
RESUME = ("resume", "test.db", "--headless", "--yes")
TWIST = step(
    "spectrum",
    generator="twist",
    options={"clip": 1.3},
    seed=1,
    scale="50 MPa",
    frequency="20 Hz",
    until={"flights": 6},
)


@pytest.fixture
def pico(tmp_path):
    """Writes the plan, starts the emulator, and gives a function that reads its ledger."""
    with ExitStack() as stack:

        def start(text, *options, station=""):
            paths = [tmp_path / name for name in ("plan.toml", "sim.toml")]
            paths[0].write_text(text)
            ledger = tmp_path / "ledger.csv"
            stack.enter_context(
                simulator(*paths, "--emulate", "pico", "--ledger", ledger, "--speed", "max", *options)
            )
            paths[1].write_text(paths[1].read_text() + station)
            return lambda: Ledger(ledger)

        yield start


@contextmanager
def running(folder, *arguments):
    """The command is killed at the end."""
    with subprocess.Popen(rig_command(*arguments), cwd=folder, stdin=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def answer(done):
    return json.loads(done.stdout)


def turns(values, gate=0):
    """The peaks and valleys alone, on the way from zero and back to it."""
    return values[[at for at, _ in judge.turns(values, gate)]]


def test_it_is_commissioned_conforms_and_runs_twist_with_crack_length_from_cod(pico, rig, tmp_path):
    ledger = pico(plan(TWIST, specimen=MT, force=("-35 MPa", "130 MPa")), "--frame", "tuned")
    for how in (("--conformance",), ("--plan", "plan.toml")):
        checks = answer(rig("commission", "sim.toml", *how, "--yes", "--json"))["checks"]
        assert len(checks) > 9 and [check for check in checks if check["ok"] is not True] == []
    before = len(ledger().moves)
    assert answer(rig(*RUN, "--json", timeout=120))["state"] == "finished"
    assert answer(rig("verify", "test.db", "--json"))["verdict"] == "proved"

    record = Record(tmp_path / "test.db")
    targets = np.concatenate([piece.rows["target"][:, 0] for piece in record.points()])
    planned, moves = turns(targets), ledger().moves[before:]
    # At a stop, this loop settles back a little and then glides to the target. That is no cycle.
    applied = turns(moves, gate=0.02 * np.ptp(planned))
    assert len(applied) == len(planned) > 250 and len(moves) < 1.05 * len(planned)
    assert np.abs(applied - planned).max() < 0.03 * np.ptp(planned)
    assert applied[-1] > planned[-1] - 0.01 * np.ptp(planned)  # no quick turn cuts the last overshoot short
    cracks = [
        row["crack_mm"] for row in record.query("select crack_mm from cracks where crack_mm is not null")
    ]
    assert len(cracks) > 1 and np.median(cracks) == pytest.approx(ledger().columns["crack_mm"][-1], abs=0.15)


def test_after_a_kill_and_a_pulled_link_it_parks_and_the_resume_repeats_nothing(pico, rig, tmp_path):
    more = f"{QUICK_RAMPS}compensation = false"
    text = plan(cycles(110, "3 kN", "1 kN", "10 Hz"), limits='park = "0 kN"\n', more=more)
    ledger = pico(
        text, "--fault", "disconnect@120=5", "--fault", "damage~0.01", station='reconnect = "3 s"\n'
    )

    def peaks():
        return (ledger().moves > 2.5).sum()

    def parked():
        return wait_until(lambda: abs(ledger().moves[-1]) < 0.05, 60)

    with running(tmp_path, *RUN):
        wait_until(lambda: peaks() > 5, 120)
    assert parked() and 5 < peaks() < 60
    with running(tmp_path, *RESUME) as host:
        host.wait(120)  # it gives the link up
    assert parked() and 55 < peaks() < 110
    assert any("link is lost" in event["message"] for event in Record(tmp_path / "test.db").events())
    wait_until(lambda: rig(*RESUME, status=None, timeout=120).returncode == 0, 60)  # once the link is back
    assert Record(tmp_path / "test.db").summary()["state"] == "finished"
    verdict = answer(rig("verify", "test.db", "--json"))
    assert (verdict["verdict"], verdict["repeated"], verdict["uncertain"]) == ("proved", 0, 0)
    assert (ledger().moves > 2.9).sum() == 110


@pytest.mark.parametrize("fault", ["reboot", "hang"])
def test_after_a_failure_of_the_board_the_load_is_off_and_the_points_in_hand_are_uncertain(
    pico, tmp_path, fault
):
    ledger = pico(plan(cycles(200, "3 kN", "1 kN", "20 Hz"), more=QUICK_RAMPS), "--fault", f"{fault}@11")
    with running(tmp_path, *RUN):
        wait_until(lambda: len(ledger().moves) > 10, 120)
        uncertain = wait_until(lambda: client.status(tmp_path / "test.db")["uncertain"], 60)
    applied = ledger().moves
    assert abs(applied[-1]) < 0.05 and (applied > 2.5).sum() in (5, 6)
    assert uncertain["first"] <= len(applied) - 1 <= uncertain["end"]


@pytest.mark.parametrize(
    ("mode", "unit", "column", "peak"),
    [
        pytest.param("displacement", "mm", "displacement_mm", 0.2, marks=pytest.mark.campaign),
        ("strain", "%", "strain", 0.002),
    ],
)
def test_it_runs_outside_force_control_and_ends_at_no_force(pico, rig, mode, unit, column, peak):
    text = plan(
        cycles(8, f"0.2 {unit}", f"-0.2 {unit}", "5 Hz"),
        specimen=PLAIN + 'gauge_length = "12.5 mm"\n',
        force=("-20 kN", "20 kN"),
        limits=f'{mode} = ["-0.3 {unit}", "0.3 {unit}"]\n',
        more=f'{QUICK_RAMPS}mode = "{mode}"',
    )
    ledger = pico(text)
    assert answer(rig(*RUN, "--json", timeout=120))["state"] == "finished"
    assert answer(rig("verify", "test.db", "--json"))["verdict"] == "proved"
    levels, forces = ledger().columns[column], ledger().moves
    assert (np.abs(levels / peak - 1) < 0.03).sum() == (np.abs(levels / peak + 1) < 0.03).sum() == 8
    assert abs(forces[-1]) < 0.03 * forces.max()


def test_it_runs_four_actuators(pico, rig, tmp_path):
    (tmp_path / "loads.csv").write_text("a [kN],b [kN],c [kN],d [kN]\n1,0,4,-1\n4,-3,1,2\n")
    channels = "".join(f'[[channel]]\nname = "{name}"\nforce = ["-6 kN", "6 kN"]\n' for name in "abcd")
    loads = step("spectrum", file="loads.csv", channel=list("abcd"), frequency="10 Hz", until={"passes": 10})
    ledger = pico(f'[specimen]\nid = "K-01"\ntype = "plain"\n{channels}{QUICK_RAMPS}{loads}')
    assert answer(rig(*RUN, "--json", timeout=120))["state"] == "finished"
    assert answer(rig("verify", "test.db", "--json"))["verdict"] == "proved"
    for column, end in {"force_kN": 4, "force2_kN": -3, "force3_kN": 4, "force4_kN": 2}.items():
        assert (np.abs(turns(ledger().columns[column].round(2)) - end) < 0.05).sum() == 10


@pytest.mark.campaign
def test_the_bench_check_of_the_build_page(rig, tmp_path):
    rig("init", "station-pico")
    stop, volts = Event(), [0.0]
    with closing(PicoBoard()) as board, closing(Port()) as port:

        def serve():
            inputs = np.zeros((INPUTS, TURN_TICKS))
            while not stop.is_set():
                board.from_host += port.receive(0.001)
                inputs[0] = board.run(inputs, board.permit)[0]
                volts[0] = inputs[0, -1]
                port.send(bytes(board.to_host))
                board.to_host.clear()

        file = tmp_path / "bench.toml"
        file.write_text(
            file.read_text("utf-8").replace("/dev/ttyUSB0", f"socket://127.0.0.1:{port.number}"), "utf-8"
        )
        (thread := Thread(target=serve)).start()
        try:
            for wanted in (5, -5):
                rig("commission", "bench.toml", "--jog", f"{wanted} kN", "--yes")
                assert volts[0] == pytest.approx(wanted, abs=0.001)
            board.strike("reboot")
            wait_until(lambda: volts[0] == 0 and not board.permit)
            rig("commission", "bench.toml", "--conformance", "--yes")
        finally:
            stop.set()
            thread.join()
