"""The real command, in processes of its own."""

import contextlib
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from rig.cli.children import rig_command
from rig.record.reader import Record
from rig.results.audit.verdict import verify
from rig.service import client
from rigs import PLAIN, Ledger, cycles, plan, step, wait_until
from spectra.formats import read_history
from spectra.life.curve import amplitude_at

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty or POSIX signals")


@pytest.fixture
def start(tmp_path):
    """Starts the command, and waits until the test in `test.db` has applied some points."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, points=100):
            process = stack.enter_context(
                subprocess.Popen(
                    rig_command(*arguments, "--json", "--yes"), cwd=tmp_path, stdout=subprocess.PIPE
                )
            )
            stack.callback(process.kill)
            record = tmp_path / "test.db"
            wait_until(
                lambda: (
                    record.exists()
                    and (now := client.status(record))["live"]
                    and now["state"] == "running"
                    and now["points"] > points
                ),
                120,
            )
            return process

        yield start


def test_the_demo_shows_the_curve_and_each_delay(rig, tmp_path):
    done = rig("demo", "--ideal", "--json")
    ended = json.loads(done.stdout)
    assert ended["simulated"] and ended["state"] == "finished" and "a (mm) against cycles N" in done.stderr
    assert [round(delay["crack_mm"], 1) for delay in ended["delays"]] == [24, 26, 28, 30]
    # The cycles to cross each plastic zone, less those without the overload.
    assert [d["delay_cycles"] for d in ended["delays"]] == pytest.approx([2103, 4187, 7556, 13_369], rel=0.03)
    record = tmp_path / ended["record"]
    assert Record(record).fact("station")["controller"]["watchdog"] == 30
    assert verify(record).verdict == "proved"
    assert "never overwritten" in rig("demo", "--record", record, status=2).stderr
    before = record.read_bytes()
    assert "never overwritten" in rig("export", record, "events", "-o", record, status=2).stderr
    assert json.loads(rig("resume", record, "--json").stdout)["points"] == ended["points"]
    assert record.read_bytes() == before


@pytest.mark.parametrize(
    ("file", "scale"), [("ccfatigue/LDS_sample_2022-11.csv", 0.05), ("easigrow/closure-seq1.txt", 3)]
)
def test_a_real_sequence_runs_from_its_file_as_it_is(lab, real, file, scale):
    spectrum = step(
        "spectrum", file=str(real / file), scale=f"{scale} kN", frequency="10 Hz", until={"passes": 1}
    )
    values = read_history(real / file).values
    assert lab.mount(plan(spectrum), ideal=True).run()["points"] == len(values)
    assert lab.ledger.once_each(len(values))
    assert lab.ledger.force == pytest.approx(scale * values, abs=1e-5)
    assert verify(lab.path).verdict == "proved"


@contextlib.contextmanager
def serial_port(address):
    """A true serial port, whose far end is the simulator's socket."""
    import pty
    import tty

    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    closing = threading.Event()

    def carry(connection):
        while not closing.is_set():
            for ready in select.select([ours, connection], [], [], 0.05)[0]:
                if ready == ours:
                    connection.sendall(os.read(ours, 65536))
                else:
                    data = connection.recv(65536)
                    while data:
                        data = data[os.write(ours, data) :]

    with socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=carry, args=(connection,), daemon=True)
        thread.start()
        yield os.ttyname(theirs)
        closing.set()
        thread.join()


@posix
def test_one_plan_gives_one_ledger_through_a_socket_a_serial_port_and_visa(labs):
    text = plan(cycles(peak="4 kN", crack="20.5 mm"), step("overload", peak="5 kN"), cycles(500))
    ledgers = set()
    for link in ("socket", "serial", "visa"):
        lab = labs(link).mount(text, seed=3)
        station = lab.station.read_text()
        address = station.split('address = "')[1].split('"')[0]
        visa = f"TCPIP::127.0.0.1::{address.rpartition(':')[2]}::SOCKET"
        with (
            serial_port(address)
            if link == "serial"
            else contextlib.nullcontext(visa if link == "visa" else address) as own
        ):
            lab.station.write_text(station.replace(address, own))
            assert lab.run()["state"] == "finished"
        ledgers.add(lab.ledger_path.read_text())
    assert len(ledgers) == 1


@posix
def test_a_headless_run_in_a_terminal_shows_a_bar_that_fills(lab):
    import pty

    lab.mount(plan(cycles(300)), speed=20)
    ours, theirs = pty.openpty()
    run = rig_command("run", lab.plan, "--station", lab.station, "--record", lab.path, "--headless", "--yes")
    terminal = os.environ | {"TERM": "xterm", "NO_COLOR": "1", "COLUMNS": "100"}
    with subprocess.Popen(run, stdout=subprocess.DEVNULL, stderr=theirs, env=terminal) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as screen:
            while more := screen.read(65536):
                shown += more
    shares = [int(share) for share in re.findall(r"SIMULATED \w+ +\d+ cycles[^%]*?(\d+)%", shown.decode())]
    assert process.returncode == 0 and shares == sorted(shares) and shares[-1] == 100
    assert any(0 < share < 100 for share in shares)


def test_nothing_moves_on_bad_input_or_without_a_yes(lab, rig):
    lab.mount(plan(cycles(10)))
    run = ("run", lab.plan, "--station", lab.station, "--record", lab.path, "--headless")
    assert "nothing has moved" in rig(*run, status=2).stderr
    lab.plan.write_text(plan(cycles(10, peak="6 kN")))
    refused = rig(*run, "--yes", "--json", status=2)
    assert "plan.toml: line 16, step 1, peak" in json.loads(refused.stdout)["error"]
    assert not lab.path.exists() and not len(lab.ledger.every_force)
    lab.plan.write_text(plan(cycles(10)))
    rig(*run, input="y\n")
    assert lab.ledger.once_each(20)


def test_a_trip_left_in_the_controller_is_not_cleared_by_yes(lab, rig):
    lab.mount(plan(cycles(100)), faults=["pressure@50=0.01"]).run()
    run = ("run", lab.plan, "--station", lab.station, "--record", "second.db", "--yes")
    assert "--acknowledge" in rig(*run, status=2).stderr
    assert "--acknowledge" in rig("resume", lab.path, "--yes", status=2).stderr
    assert len(lab.ledger.index) == 50 and verify(lab.path).sealed


@posix
@pytest.mark.long
def test_hold_continue_and_ctrl_c_from_outside(lab, rig, start):
    lab.mount(plan(cycles(100_000, valley="0.5 kN")), speed=50)
    process = start("run", lab.plan, "--station", lab.station, "--record", lab.path)
    assert "in use" in rig("resume", lab.path, "--yes", status=2).stderr
    assert json.loads(rig("hold", lab.path, "--json").stdout)["state"] == "held"
    rig("continue", lab.path, status=2)
    assert json.loads(rig("continue", lab.path, "--yes", "--json").stdout)["state"] == "running"
    process.send_signal(signal.SIGINT)
    ended = json.loads(process.communicate()[0])
    assert (process.returncode, ended["state"]) == (3, "stopped")
    assert lab.frame.force[0] == pytest.approx(0.5, abs=0.01) and lab.ledger.once_each(ended["points"])
    assert json.loads(rig("verify", lab.path, "--json").stdout)["ok"]


@pytest.mark.long
@pytest.mark.parametrize(("speed", "peak", "points"), [(300, "5 kN", 6000), ("max", "2 kN", 100_000)])
def test_a_killed_test_on_its_own_simulated_rig_goes_on_with_the_same_specimen(
    tmp_path, rig, start, speed, peak, points
):
    (tmp_path / "plan.toml").write_text(plan(cycles(peak=peak, crack="26 mm")))
    process = start("run", "plan.toml", "--record", "test.db", "--speed", speed, "--seed", 5, points=points)
    process.kill()
    process.wait()
    (tmp_path / "plan.toml").unlink()
    assert json.loads(rig("status", "test.db", "--json").stdout)["state"] == "interrupted"
    assert not json.loads(rig("verify", "test.db", "--json", status=1).stdout)["ok"]
    ended = json.loads(
        rig("resume", "test.db", "--yes", "--json", "--speed", "max", "--ledger", "l.csv").stdout
    )
    assert Ledger(tmp_path / "l.csv").crack[-1] == pytest.approx(ended["crack_mm"], abs=0.05)
    verdict = verify(tmp_path / "test.db")
    assert verdict.ok and not verdict.uncertain and len(verdict.interruptions) == 1


@pytest.mark.long
def test_the_kerb_strike_runs_on_three_actuators_across_a_kill(lab, real, rig, start):
    channels = "".join(f'[[channel]]\nname = "{name}"\nforce = ["-60 kN", "100 kN"]\n' for name in "xyz")
    files = [str(real / "kerb" / f"kerb_lhf{name}.dac") for name in "xyz"]
    spectrum = step("spectrum", file=files, frequency="5 Hz", until={"passes": 3})
    lab.mount(f'[specimen]\nid = "K"\ntype = "plain"\n{channels}{spectrum}', speed=25, ideal=True)
    process = start("run", lab.plan, "--station", lab.station, "--record", lab.path, points=20)
    process.kill()
    process.wait()
    ended = json.loads(rig("resume", lab.path, "--yes", "--json").stdout)
    assert lab.ledger.once_each(ended["points"])
    truth = np.column_stack([lab.ledger.force, lab.ledger.others])
    samples = np.column_stack([read_history(file).values for file in files]) / 1000
    assert (
        np.abs(truth[:, None] - samples[None]).max(axis=2).min(axis=1).max() < 2e-3
    )  # all three of one moment
    assert truth.max(axis=0) == pytest.approx(samples.max(axis=0), abs=2e-3)
    assert rig("export", lab.path, "points").stdout.startswith(
        "index,target_kN,command_kN,achieved_kN,target_kN_y,"
    )


def test_an_amendment_changes_the_future_and_never_the_past(lab, rig):
    lab.mount(plan(cycles(100), cycles(1000, peak="3 kN")), faults=["pressure@300=0.01"]).run()
    resume = ("resume", lab.path, "--yes", "--acknowledge", "--amend", "new.toml")
    for steps, words in [
        ((cycles(99), cycles(1000, peak="3 kN")), "is over"),
        ((cycles(100), cycles(1000)), "under way"),
    ]:
        (lab.folder / "new.toml").write_text(plan(*steps))
        assert words in rig(*resume, status=2).stderr
    (lab.folder / "new.toml").write_text(
        plan(cycles(100), cycles(200, peak="3 kN"), cycles(5, peak="6 kN"), force=("-1 kN", "7 kN"))
    )
    rig(*resume)
    assert lab.ledger.once_each(610) and lab.ledger.force[-2] == pytest.approx(6, abs=0.1)
    assert "+until = { cycles = 200 }" in lab.record.events("amendment")[0]["data"]["difference"]
    assert verify(lab.path).ok


@pytest.mark.parametrize("command", ["--help", "status", "hold", "stop"])
def test_the_quick_commands_load_no_numerical_library(lab, command):
    lab.mount(plan(cycles(100_000)), speed=10).start()
    arguments = [command] + [lab.path] * (command != "--help")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *rig_command(*arguments)[1:]],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "numba", "scipy", "pint", "pandas", "matplotlib"}


@pytest.mark.long
def test_a_series_of_coupons_gives_an_s_n_curve(rig, tmp_path):
    (tmp_path / "plan.toml").write_text(
        plan(cycles(30_000, "1 kN", "-1 kN", failure=True), specimen=PLAIN, force=("-6 kN", "6 kN"))
    )
    (tmp_path / "coupons.csv").write_text("specimen;amplitude (MPa)\nA;260\nB/1;240\nC;225\nD;150\nE;400\n")
    series = ("series", "plan.toml", "coupons.csv", "--speed", "max", "--yes", "--json")
    assert (
        "coupons.csv: line 6: for E" in rig(*series, status=2).stderr and not (tmp_path / "series").exists()
    )
    (tmp_path / "coupons.csv").write_text("specimen;amplitude (MPa)\nA;260\nB/1;240\nC;225\nD;150\n")
    outcomes = [coupon["outcome"] for coupon in json.loads(rig(*series).stdout)["coupons"]]
    assert outcomes == ["failed", "failed", "failed", "run-out"]
    fit = json.loads(rig("life", "fit", "series", "--plot", "fit.svg", "--json").stdout)
    assert fit["simulated"] and "SIMULATED" in (tmp_path / "fit.svg").read_text("utf-8")
    curve = Record(tmp_path / "series" / "A.db").programme.material.stress_life
    assert (fit["failures"], fit["run_outs"]) == (3, 1) and fit["unit"] == "MPa"
    assert amplitude_at(curve, fit["levels"][1]["median"]) == pytest.approx(240, rel=0.05)
