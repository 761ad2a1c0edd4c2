"""Instrument and program formats: other people's files, files written by hand, and round trips."""

import struct

import numpy as np
import openpyxl
import pytest
from nptdms import ChannelObject, TdmsWriter

from spectra.counting import rainflow, turning_points
from spectra.errors import InputError
from spectra.formats import History, read_channels, read_history, read_table, write, write_pieces
from spectra.twist import twist

VALUES = np.array([0.0, 2.5, -1.25, 4.0, 0.5, 3.0, -2.0])
PROFILE = """FileType= Block-Arbitrary
Description= typed by hand
ActionList= counter1
Channels= 2

Channel(1)= Axial
Dimension= Force
Shape= Sine
Frequency Count Level1 Level2 Action
Hz Cycles kN kN
10 2 5 -5 "counter 1"
5 0.5 8 0

Channel(2)= Lateral
Frequency= 5 Hz
Count= 1 segments
Level1
N
1
2
3
4
5
"""


@pytest.mark.parametrize(
    ("name", "samples", "points", "low", "high", "cycles", "damage"),
    [
        ("ccfatigue/LDS_sample_2022-11.csv", 25663, 25663, 1, 64, 12831, 9.24649e7),
        ("easigrow/closure-seq1.txt", 3400, 3400, 0, 1, 1699.5, 214.218),
        ("easigrow/rainflow-seq1.txt", 1040, 1040, 0, 1, 519.5, 193.68),
        ("long-series/long_series.csv", 10001, 4728, -2000, 2950, 2363.5, 1.43972e11),
        ("kerb/kerb_lhfx.dac", 4001, 114, -25070.3, 32058.5, 56.5, 1.21381e14),
    ],
)
def test_other_peoples_histories(real, name, samples, points, low, high, cycles, damage):
    values = read_history(real / name).values
    counted = rainflow(values)
    assert (len(values), len(turning_points(values)), counted.total) == (samples, points, cycles)
    assert (values.min(), values.max(), counted.damage()) == pytest.approx((low, high, damage), rel=5e-6)


def test_other_peoples_channels(real):
    first, *others = read_channels(real / "rpc3/SignalExample.rsp")
    assert (len(first.values), len(others), first.unit, first.interval) == (2048, 4, "N", 0.004)
    assert (first.values.min(), first.values.max()) == pytest.approx((-197.966, 232.284), abs=5e-4)
    for axis in "yz":
        wheel = read_history(real / f"kerb/kerb_lhf{axis}.dac")
        assert (len(wheel.values), wheel.unit, wheel.interval) == (4001, "N", 1 / 800)
    virkler = read_table(real / "virkler/VirklerData.csv")
    assert len(set(virkler.column("V1").values)) == 68


@pytest.mark.parametrize("suffix", "txt csv tsv xlsx npy blk drv rsp tim dac tdms".split())  # noqa: SIM905
def test_round_trip(tmp_path, suffix):
    path = tmp_path / f"loads.{suffix}"
    write(path, [History(VALUES, "kN", "Axial", interval=1e-5)])
    back = read_history(path)
    assert back.values == pytest.approx(VALUES, abs=1e-4 if suffix == "drv" else 0)
    assert (back.name, back.unit) == (("", None) if suffix in ("txt", "npy") else ("Axial", "kN"))
    assert suffix in ("txt", "npy", "blk") or back.interval == pytest.approx(1e-5)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "blk", "rsp", "tdms"])
def test_several_channels(tmp_path, suffix):
    write(tmp_path / f"two.{suffix}", [History(VALUES, "kN", "X"), History(-VALUES, "mm", "Y")])
    back = read_channels(tmp_path / f"two.{suffix}")
    assert [(c.name, c.unit, c.values.tolist()) for c in back] == [
        ("X", "kN", [*VALUES]),
        ("Y", "mm", [*-VALUES]),
    ]


def test_a_text_file_is_one_exact_value_a_line(tmp_path):
    write_pieces(tmp_path / "a.txt", [np.array([1.0, -0.0]), np.array([0.1 + 0.2, 1e-30])])
    assert (tmp_path / "a.txt").read_bytes() == b"1\n0\n0.30000000000000004\n1e-30\n"


def test_flights_and_labels_survive_a_table_and_flights_survive_afgrow(tmp_path):
    flights = twist(flights=20, mini=True)
    write(tmp_path / "t.csv", [History.of(flights)])
    back = read_history(tmp_path / "t.csv").sequence()
    assert np.array_equal(back.flights, flights.flights)
    assert np.array_equal(np.take(back.names, back.labels), np.take(flights.names, flights.labels))
    write(tmp_path / "t.sp3", [History.of(flights)])
    assert (tmp_path / "t01.sub").read_text().startswith("1 ")
    back = read_history(tmp_path / "t.sp3").sequence()
    assert np.array_equal(back.values, flights.values[1:])
    assert np.array_equal(back.flights, flights.flights[1:])


@pytest.mark.parametrize(
    "values", [[0, 5, 1, 4], [5, 0, 4, 1], [4, 0, 5], [0, 5, 1], [5, 0, 4], [2, 5, 0, 1], [1, 0, 5, 2]]
)
def test_afgrow_holds_the_cycles_of_the_repeating_sequence(tmp_path, values):
    write(tmp_path / "a.sub", [History(np.array(values, float))])
    back, given = (
        rainflow(each, repeating=True) for each in (read_history(tmp_path / "a.sub").values, values)
    )
    assert sorted(zip(back.range, back.mean, strict=True)) == sorted(
        zip(given.range, given.mean, strict=True)
    )


def test_a_label_is_never_a_formula(tmp_path):
    write(tmp_path / "a.csv", [History(VALUES[:2], labels=np.zeros(2, np.uint16), names=("=1+1",))])
    assert (tmp_path / "a.csv").read_text() == "Load,label\n0,'=1+1\n2.5,'=1+1\n"


def test_a_profile_typed_by_hand(tmp_path):
    (tmp_path / "a.blk").write_text(PROFILE)
    axial, lateral = read_channels(tmp_path / "a.blk")
    assert (axial.values.tolist(), axial.unit) == ([5, -5, 5, -5, 8], "kN")
    assert (lateral.values.tolist(), lateral.unit) == ([1, 2, 3, 4, 5], "N")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.blk", PROFILE.replace("5 0.5 8", "5 0.5 x"), "line 12: Level1 is 'x'"),
        ("a.blk", PROFILE.replace("10 2 5", "10 1e9 5"), "line 11: the count"),
        ("a.blk", PROFILE.replace("Channels= 2", "Channels= 3"), "Channels= 3"),
        ("a.blk", PROFILE.replace("Block-Arbitrary", "Phase"), "only Block-Arbitrary"),
        ("a.blk", PROFILE.replace("\nN\n", "\n"), "line 18: expected a unit"),
        ("a.blk", PROFILE + "6\n", "differ in length"),
        ("a.sub", "1 3\n1 0 5\n2 0 1\n", "line 1: .*announces 3 rows, and has 2"),
        ("a.sub", "1 2\n1 0 5\n2 x 1\n", "line 3: expected max, min and cycles"),
        ("a.sp3", "Title\nFlight\nBLOCKED\n1\n", "needs a01.sub"),
        ("a.dac", "1\n2\n", "not an nCode DAC"),
    ],
    ids=range(10),
)
def test_faults_in_program_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / name)


def test_a_profile_has_each_points_frequency_and_folds_long_runs(tmp_path):
    values = np.array([*[2, 0] * 1000, 3.2, 0, *[2, 0] * 500, 2, 2])
    durations = np.where(np.arange(len(values)) == len(values) - 1, 10.0, 0.1)
    write(tmp_path / "a.blk", [History(values, "kN")], durations=durations, ramps=durations > 1)
    assert (tmp_path / "a.blk").read_text().split("Min= 0 kN\n")[1].splitlines() == [
        "Frequency\tCount\tLevel1\tLevel2\tShape",
        "Hz\tsegments\tkN\tkN",
        "5\t2000\t2\t0\tSine",
        "5\t1\t3.2\t3.2\tSine",
        "5\t1002\t0\t2\tSine",
        "0.05\t1\t2\t2\tRamp",
    ]
    assert np.array_equal(read_history(tmp_path / "a.blk").values, values)


def test_a_drive_reaches_every_point_on_time_from_and_to_zero(tmp_path):
    levels, path = np.array([5.0, 1, 8, 2]), tmp_path / "a.drv"
    write(path, [History(levels, "kN", "X"), History(-levels, "kN", "Y")], frequency=[5, 5, 1, 5], rate=200)
    x, y = read_channels(path)
    assert b"DRIVE" in path.read_bytes()[:2048]
    assert (len(x.values), x.interval) == (181, 0.005)
    assert x.values[[0, 20, 40, 140, 160, 180]] == pytest.approx([0, 5, 1, 8, 2, 0], abs=2e-4)
    assert x.values[5] == pytest.approx(2.5 * (1 - np.cos(np.pi / 4)), abs=2e-4)
    assert y.values == pytest.approx(-x.values)


@pytest.mark.parametrize("suffix", ["rsp", "dac", "xlsx", "npy"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    write(path, [History(np.sin(np.arange(3000)), "N")])
    whole = path.read_bytes()
    for size in (len(whole) // 2, 100):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=rf"a\.{suffix}"):
            read_history(path)


def test_nan_in_a_binary_file_is_refused_by_sample(tmp_path):
    write(tmp_path / "a.dac", [History(VALUES)])
    data = bytearray((tmp_path / "a.dac").read_bytes())
    struct.pack_into("<f", data, 512 + 8, np.nan)
    (tmp_path / "a.dac").write_bytes(data)
    with pytest.raises(InputError, match="sample 3: 'nan'"):
        read_history(tmp_path / "a.dac")


def test_tdms_channels_of_different_lengths(tmp_path):
    with TdmsWriter(str(tmp_path / "a.tdms")) as file:
        force = ChannelObject("Test", "Force", np.int16([1, 2]), {"unit_string": "N"})
        file.write_segment(
            [ChannelObject("Test", "Stroke", VALUES), force, ChannelObject("Test", "Id", ["a"])]
        )
    assert read_history(tmp_path / "a.tdms").values.tolist() == [1, 2]


def test_a_workbook_with_a_cover_sheet_a_margin_and_a_stray_cell(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Test report"])
    sheet = book.create_sheet("Data")
    for row in [
        [],
        [None, "Run 7"],
        [None, "Time", "Force"],
        [None, "s", "kN"],
        [None, 0, 1.125],
        [None, 1, -2],
    ]:
        sheet.append(row)
    book.save(path)
    history = read_history(path)
    assert (history.values.tolist(), history.unit, history.place(1)) == ([1.125, -2], "kN", "row 6")
    assert "'Data'" in history.notes[0]
    sheet["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="reaches to XFD1048576"):
        read_history(path)


def test_an_error_cell_is_not_an_empty_one(tmp_path):
    book = openpyxl.Workbook()
    for cell in ("Force", 1, 0, 2, "#DIV/0!"):
        book.active.append([cell])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"row 5: .*#DIV/0!"):
        read_history(tmp_path / "a.xlsx")
    book.active.append([3])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="row 5: is empty"):
        read_history(tmp_path / "a.xlsx")
    assert "#DIV/0!" in read_table(tmp_path / "a.xlsx").notes[0]


def test_a_written_dac_file_has_the_flags_of_a_real_one(tmp_path, real):
    write(tmp_path / "a.dac", [History(VALUES, "N", interval=0.1)])
    ours = struct.unpack_from("<64h", (tmp_path / "a.dac").read_bytes(), 128)
    theirs = struct.unpack_from(">64h", (real / "kerb/kerb_lhfx.dac").read_bytes(), 128)
    for word, value in ((1, 1), (4, -2), (11, -2), (32, 2)):
        assert ours[word - 1] == theirs[word - 1] == value


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def failing():
        yield VALUES
        raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_pieces(tmp_path / "a.txt", failing())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]
    with pytest.raises(InputError, match="suffix"):
        write(tmp_path / "a.doc", [History(VALUES)])
    with pytest.raises(InputError, match="limit"):
        write(tmp_path / "a.drv", [History(VALUES)], durations=1e9, rate=1000)
