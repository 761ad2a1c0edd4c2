"""Other machines' files as they are saved."""

import h5py
import numpy as np
import pytest
import scipy.io

from spectra.blocks import blocks
from spectra.counting import rainflow
from spectra.cycle_tables import read_cycles
from spectra.errors import InputError
from spectra.formats import decoding, read_channels, read_history, read_pieces

VALUES = np.array([0.0, 5, 1, 8, -2, 4, 1, 6])


@pytest.mark.parametrize(
    ("name", "samples", "low", "high", "unit", "note"),
    [
        ("01-wavematrix.steps.trends.csv", 40, 0.4729, 5.0091, "kN", "20 cycles"),
        ("01-wavematrix-de.steps.trends.csv", 40, 0.4729, 5.0091, "kN", "20 cycles"),
        ("02-mts793-two-buffers.dat", 13, -39.75, -0.75, "kN", "acquisition 1 is used"),
        ("05-log-spaced.csv", 38, 0.5, 5, "kN", "19 logged cycles of 100"),
        ("05-logged-cycles.steps.tracking.csv", 152, 0.5, 5, "kN", "19 logged cycles of 100"),
        ("07-peak-stress.csv", 16, -218.5, 208.5, "MPa", "8 cycles"),
        ("09-time-history.uff", 8, -2, 8, "N", ""),
        ("09-history.mat", 8, -2, 8, None, ""),
    ],
)
def test_a_machines_file_needs_no_option(cases, name, samples, low, high, unit, note):
    history = read_history(cases / name)
    assert (len(history.values), history.values.min(), history.values.max()) == (samples, low, high)
    assert history.unit == unit
    assert note in " ".join(history.notes)


@pytest.mark.parametrize("channel", [6, 7, "Load"])
def test_naming_a_maximum_gives_its_minimum_too(cases, channel):
    history = read_history(cases / "01-wavematrix.steps.trends.csv", channel=channel)
    assert history.values[:4].tolist() == [5.0035, 0.5001, 5.0082, 0.4972]
    assert rainflow(history.values, repeating=True).total == 20


def test_french_trends(cases, tmp_path):
    text = (cases / "01-wavematrix-de.steps.trends.csv").read_text("utf-8-sig")
    for german, french in (
        ("Gesamtzyklen", "Nombre total de cycles"),
        ("Verstrichene Zyklen", "Cycles écoulés"),
        ("Schritt", "Étape"),
        ("Position des Aktuators", "Position(8800 (0,1):Position)"),
        ("Kraft", "Charge(8800 (0,1):Charge)"),
    ):
        text = text.replace(german, french)
    (tmp_path / "a.csv").write_text(text, "cp1252")
    history = read_history(tmp_path / "a.csv")
    assert (len(history.values), history.values.max(), history.cycles[-1], history.steps[0]) == (
        40,
        5.0091,
        20,
        2,
    )


def test_a_log_is_read_in_pieces_as_it_is_whole(cases, monkeypatch):
    whole = read_history(cases / "04-audit-run-in.csv")
    monkeypatch.setattr(decoding, "CHUNK", 200)
    pieces = list(read_pieces(cases / "04-audit-run-in.csv"))
    assert len(pieces) > 5
    assert np.array_equal(np.concatenate([piece.values for piece in pieces]), whole.values)
    assert pieces[-1].notes == whole.notes


def test_a_log_may_begin_and_end_with_half_a_cycle(tmp_path):
    (path := tmp_path / "a.csv").write_text('Cycle,Max,Min\n1,".",1\n2,5,1\n3,6,2\n4,7,3\n5,4,\n')
    history = read_history(path)
    assert history.values.tolist() == [5, 1, 6, 2, 7, 3]
    assert "line 6 holds half a cycle, and is left out" in history.notes
    path.write_text("Cycle,Max,Min\n1,5,1\n2,5,\n3,6,2\n4,7,3\n")
    with pytest.raises(InputError, match="line 3"):
        read_history(path)


def test_a_column_that_may_count_or_number_is_asked_about(cases):
    with pytest.raises(InputError, match="may number the cycles"):
        read_history(cases / "05-every-100th.csv")


def test_acquisitions_that_come_in_turn(cases, tmp_path):
    text = (cases / "02-mts793-two-buffers.dat").read_text()
    mark, timed, extremes = text.strip().split("\n\n")
    (tmp_path / "a.dat").write_text("\n\n".join([mark, extremes, timed, extremes, timed]))
    history = read_history(tmp_path / "a.dat")
    assert (len(history.values), history.place(0)) == (26, "line 12")
    assert read_history(tmp_path / "a.dat", sheet="1").values.tolist() == [-0.7, -39.8] * 2
    with pytest.raises(InputError, match="no acquisition '3': 1 has 4 rows"):
        read_history(tmp_path / "a.dat", sheet="3")
    (tmp_path / "a.dat").write_text("\n\n".join([mark, timed, timed.replace("kN", "N")]))
    with pytest.raises(InputError, match="the units change"):
        read_history(tmp_path / "a.dat")


def test_blocks_under_longer_headings(cases):
    table = read_cycles(cases / "13-blocks.csv")
    values = blocks(table).values
    assert (table.counts.sum(), values.min(), values.max()) == (110, 10, 200)


def test_tdms_files_whose_writer_was_stopped(cases):
    whole, cut = (read_history(cases / f"08-{name}.tdms") for name in ("open-last-segment", "cut-short"))
    assert len(whole.values) == 1000 and "cut short" not in whole.notes[0]
    assert np.array_equal(cut.values, whole.values[:899])
    assert "cut short" in cut.notes[0]


def test_raw_tdms_values_are_never_labelled_as_force(cases):
    with pytest.raises(InputError, match="scale was not applied"):
        read_history(cases / "10-unknown-scale.tdms")


def test_matlab_structs_matrices_and_time(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"run": {"t": np.arange(8) / 4, "force_kN": VALUES, "name": "A"}, "width": 3})
    history = read_history(path)
    assert (history.values.tolist(), history.unit) == (VALUES.tolist(), "kN")
    scipy.io.savemat(path, {"data": np.column_stack([VALUES, -VALUES]), "Fs": 200}, do_compression=True)
    x, y = read_channels(path)
    assert (x.name, x.interval, y.values.tolist()) == ("data 1", 0.005, (-VALUES).tolist())


def test_matlab_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, kind, values in (("force", "double", VALUES), ("title", "char", np.uint16([65, 66]))):
            file.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert read_history(path).values.tolist() == VALUES.tolist()


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_channels_are_scaled_and_keep_their_own_rates(tmp_path, version):
    from asammdf import MDF, Signal

    with MDF(version=version) as file:
        raw = (2 * VALUES).astype(np.int16)
        file.append([Signal(raw, np.arange(8) / 100, "kN", "Wheel", conversion={"a": 0.5, "b": 0.0})])
        file.append([Signal(np.arange(20.0), np.arange(20) / 250, "mm", "Travel")])
        path = file.save(tmp_path / "a")
    history = read_history(path)
    assert (history.values.tolist(), history.unit, history.interval) == (VALUES.tolist(), "kN", 0.01)
    assert read_history(path, channel="Travel").interval == 0.004


@pytest.mark.parametrize(("name", "size"), [("09-history.mat", 200), ("09-time-history.uff", 1100)])
def test_a_damaged_file_is_refused_with_its_format(cases, tmp_path, name, size):
    (tmp_path / name).write_bytes((cases / name).read_bytes()[:size])
    with pytest.raises(InputError, match=r"MATLAB|UFF"):
        read_history(tmp_path / name)


def test_a_universal_file_needs_no_last_line_end(cases, tmp_path):
    (tmp_path / "a.uff").write_bytes(((cases / "09-time-history.uff").read_bytes() * 2).rstrip(b"\r\n"))
    assert [each.values.tolist() for each in read_channels(tmp_path / "a.uff")] == [VALUES.tolist()] * 2
