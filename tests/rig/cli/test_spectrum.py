"""`rig spectrum`. Most cases call the commands in this process, since a new one must load numba."""

import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from rig.cli.spectrum import app
from spectra.errors import InputError
from spectra.formats import read_history
from spectra.generators import generate


@pytest.fixture
def spectrum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.txt").write_text("10\n40\n20\n30\n0\n25\n")
    (tmp_path / "two.csv").write_text(
        "time,x,y\ns,N,N\n0,0,0\n0.1,500,100\n0.2,1000,50\n0.3,700,20\n0.4,0,0\n"
    )

    def run(line, text=False):
        done = CliRunner().invoke(app, line.split() + ["--json"] * (not text), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout if text else json.loads(done.stdout)

    return run


def test_the_real_command_gives_json_notes_and_status(rig, tmp_path):
    (tmp_path / "a.csv").write_text("time,force\n0,1\n1,2\n2,3\n3,-1\n")
    done = rig("spectrum", "info", "a.csv", "--json")
    assert json.loads(done.stdout).items() >= {"samples": 4, "points": 3, "min": -1, "max": 3}.items()
    assert 'channel 2 "force"' in done.stderr
    (tmp_path / "empty.txt").touch()
    assert "empty.txt: is empty" in rig("spectrum", "count", "empty.txt", status=2).stderr


def test_the_commands_load_no_numerical_library_until_they_run():
    code = "import sys, rig.cli.spectrum; print({'numpy', 'numba', 'pint'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_count(spectrum):
    once = spectrum("count a.txt")
    assert (once["points"], once["cycles"]) == (6, 2.5)
    assert once["table"] == [[10, 25, 1], [25, 12.5, 0.5], [30, 25, 0.5], [40, 20, 0.5]]
    assert spectrum("count a.txt --repeating")["table"] == [[10, 25, 1], [15, 17.5, 1], [40, 20, 1]]
    assert spectrum("count a.txt --gate 11")["points"] == 4
    assert spectrum("count a.txt --gate 11 --method cycles")["table"][1] == [40, 20, 0.5, 2, 5]
    assert spectrum("count a.txt --method exceedance")["table"][0] == [10, 2.5]
    assert spectrum("count a.txt --method crossings --width 20")["table"] == [[0, 0], [20, 2], [40, 1]]
    assert spectrum("count two.csv --channel 3")["table"] == [[100, 50, 1]]
    assert "2.5 rainflow cycles" in spectrum("count a.txt", text=True)


def test_a_count_feeds_the_generators(spectrum):
    cycles = spectrum("count a.txt --repeating -o c.csv")["table"]
    spectrum("rebuild c.csv -o b.txt")
    assert spectrum("count b.txt")["table"] == cycles
    spectrum("count a.txt --repeating --method range-mean --width 2.5 -o m.csv")
    spectrum("rebuild m.csv -o b.txt")
    assert spectrum("count b.txt")["table"] == cycles
    spectrum("count a.txt --repeating --method from-to --levels 8 -o f.csv")
    assert (
        spectrum("markov f.csv --measured -o b.txt").items() >= {"points": 7, "added": 0, "max": 37.5}.items()
    )


@pytest.mark.parametrize(
    ("line", "name", "options"),
    [
        ("markov car --seed 5", "markov", {"matrix": "car"}),
        ("twist --mini --seed 5 --clip 1.3", "minitwist", {"clip": 1.3}),
        ("felix --short --civil", "felix", {"short": True, "civil": True}),
        ("mission tiltrotor --seed 5", "mission", {"file": "tiltrotor"}),
        ("blocks tiltrotor --order random --seed 5", "blocks", {"file": "tiltrotor", "order": "random"}),
        ("rebuild flight --omit 0.1 --seed 5", "rebuild", {"matrix": "flight", "omit": 0.1}),
    ],
)
def test_a_command_writes_what_a_plan_generates(spectrum, tmp_path, line, name, options):
    told, expected = spectrum(f"{line} -o out.txt"), generate(name, options, 5, tmp_path).values
    assert np.array_equal(np.loadtxt("out.txt"), expected)
    assert (told["points"], told["min"], told["max"]) == (len(expected), expected.min(), expected.max())


def test_copied_tables_drop_in(spectrum):
    spectrum("tables mine")
    assert spectrum("felix --short --tables mine/felix -o a.npy")["flights"] == 140
    with pytest.raises(InputError, match="already there"):
        spectrum("tables mine")


def test_edit_reports_each_step(spectrum):
    told = spectrum("edit a.txt a.txt --omit 11 --clip-max 35 --scale 0.1 --unit kN -o e.csv")
    assert [each["edit"].split()[0] for each in told["edits"]] == ["join", "omit", "clip", "these", "scale"]
    assert told["edits"][1]["time_removed_percent"] == pytest.approx(100 * 4 / 11)
    edited = read_history("e.csv")
    assert (edited.values.tolist(), edited.unit) == ([1, 3.5, 0, 2.5, 1, 3.5, 0, 2.5], "kN")


def test_convert_keeps_channels_units_and_phase(spectrum):
    assert spectrum("convert two.csv -o two.rsp")["channels"] == 2
    assert read_history("two.rsp", channel=1).interval == 0.1
    spectrum("convert two.rsp --unit kN --frequency 5Hz -o two.blk")
    x, y = (read_history("two.blk", channel=name) for name in "xy")
    assert (x.values.tolist(), y.values.tolist(), x.unit) == ([0, 0.5, 1, 0], [0, 0.1, 0.05, 0], "kN")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert two.csv -o two.txt", "several channels"),
        ("convert two.csv --unit MPa -o b.csv", "N cannot be converted to MPa"),
        ("edit a.txt --gate 1 -o a.txt", "also the input"),
        ("edit a.txt --gate 100 -o b.txt", "no cycles are left"),
        ("edit a.txt --keep-damage 0.95 -o b.txt", "per cent"),
        ("count a.txt --gate -1", "zero or more"),
        ("twist --scale 0 -o b.txt", "no usable sequence"),
        ("blocks tiltrotor -o nowhere/b.txt", "cannot be written"),
        ("markov car --mode probability --points 999999999999999999 -o b.txt", "more room"),
    ],
)
def test_refusals_write_nothing(spectrum, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        spectrum(line)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_plots(spectrum, tmp_path):
    np.savetxt("long.txt", np.where(np.arange(5000) == 2501, 77, np.arange(5000) % 2))
    (tmp_path / "flat.txt").write_text("1\n1\n")
    text = spectrum("plot long.txt", text=True)
    assert text.splitlines()[1].split("│")[0].strip() == "77"  # one sample in thousands still shows
    assert "Exceedance" in text
    assert "no cycles" in spectrum("plot flat.txt", text=True)
    spectrum("plot long.txt -o p.png")
    spectrum("plot flat.txt -o p.svg")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "Rainflow matrix" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_a_drive_with_a_step_at_its_ends_says_so(spectrum):
    assert "does not start and end at zero" in spectrum("convert two.csv --offset 5 -o a.drv")["notes"][-1]
    assert "zero" not in spectrum("convert two.csv -o a.drv")["notes"][-1]


def test_rebuild_says_how_it_takes_a_from_to_matrix(spectrum):
    spectrum("count a.txt --method from-to -o matrix.csv")
    assert "whole cycle" in spectrum("rebuild matrix.csv -o b.txt")["notes"][0]


def test_the_damage_equivalent_load_is_of_the_exact_ranges(spectrum):
    """a.txt has half cycles of 30, 40 and 25, and a whole one of 10."""
    damage = (30**4 + 40**4 + 25**4) / 2 + 10**4
    found = spectrum("count a.txt --width 7 --exponent 4 --equivalent-cycles 100")["equivalent_load"]
    assert found == pytest.approx({"range": (damage / 100) ** 0.25, "cycles": 100, "exponent": 4})
    assert f"2.5 cycles with a range of {(damage / 2.5) ** 0.25:.6g}" in spectrum(
        "count a.txt --exponent 4", True
    )
    for options in ("--equivalent-cycles 9", "--exponent 0", "--exponent 3 --equivalent-cycles 0"):
        with pytest.raises(InputError, match=r"exponent|above zero"):
            spectrum(f"count a.txt {options}")
