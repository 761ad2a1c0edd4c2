"""Text files as people save them give the clean file's values, or a message that names the doubt."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spectra.errors import InputError
from spectra.formats import decoding, read_channels, read_history, read_pieces, read_table, reading, table

CLEAN = [0.75, -0.25, 1.0]
MTS = "MTS793|MPT|ENU|1|{0}|{1}|/|:|1|0|0|A\n\n"
MTS += "Data Acquisition{2}{2}Time:{2}4{1}5{2}Sec{2}3/29/2016 1:54:32 PM\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="loads.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0.75\n-0.25\n1", None),
        ("0,75\n-0,25\n1,00\n", None),
        ("0.75\r-0.25\r1\r", None),
        ("0.75\r\r\n-0.25\r\r\n1\r\r\n\x1a", None),
        ("\ufeff+0.75\r\n\u22120.25\r\n1.\r\n", None),
        ("7.5D-01\n-2.5d-1\n1.0D+00\n", None),
        ("0.75,,\n-0.25,,\n1,,\n,,\n\n", None),
        ('"0,75"\n"-0,25"\n"1"\n', None),
        ("0.75 -0.25 1\n", None),
        ("# flight 1\n0.75  # gust\n\n-0.25\n# flight 2\n1\nEnd of data\n", None),
        ("Wing test, run 3\n0,75\n-0,25\n1,00\n", None),
        ("2124-T851 coupon\n2024-01-05\n\nForce\nkN\n0.75\n-0.25\n1\n", "kN"),
        ("Force, kN\n0,75\n-0,25\n1\n", "kN"),
        ("# units: lbf\n0.75\n-0.25\n1\n", "lbf"),
        ("N\n0.75\n-0.25\n1\n", "N"),
        ("Kraft (daN)\n0.75\n-0.25\n1\n", "daN"),
        ("0.75 kN\n-0.25 kN\n1 kN\n", "kN"),
        ("force_kN\n0.75kN\n-0.25kN\n1kN\n", "kN"),
        ("time,force\n0,0.75\n1,-0.25\n2,1\n", None),
        ("Time (s), Force (N)\n0, 0.75\n1, -0.25\n2, 1\n", "N"),
        ('Time (s),"Load(8800 (0,1):Load) (kN)"\n0,0.75\n1,-0.25\n2,1\n', "kN"),
        ("Load line displacement (mm),Force (kN)\n3,0.75\n2,-0.25\n4,1\n", "kN"),
        ("Force,left\n0,75\n-0,25\n1\n", None),
        ("Force,kN\n0,75\n-0,25\n1\n", "kN"),
        ("0 0.75\n0.1 -0.25\n0.2 1\n", None),
        ("0,0 0,75\n0,1 -0,25\n0,2 1\n", None),
        ("# time force\n0 0.75\n1 -0.25\n2 1\n", None),
        ("Force [N],Time [s]\n0.75,0\n-0.25,1\n1,2\nTotal,3\n", "N"),
        ("Time (s)   Axial force (kN)\n0   0.75\n1   -0.25\n2   1\n", "kN"),
        ("Time Axial Force\ns kN\n0 0.75\n1 -0.25\n2 1\n", "kN"),
        ("sep=;\nZeit;Kraft\n[s];[kN]\n0,0;0,75\n0,1;-0,25\n0,2;1\n", "kN"),
        ("date,load\n2024-01-01,0.75\n2024-01-02,-0.25\n2024-01-03,1\nTotal,1.5\n", None),
        ('"t","F [N]"\n"-",\n0,0.75\n1,-0.25\n2,1\n', "N"),
        ("Wing test 3\n# Force (kN)\n0.75\n-0.25\n1\n", "kN"),
        ('t,F,remark\n0,0.75,"see\n1,-0.25,\n2,1,ok"\n', None),
        ("Temps (s);Consigne charge (kN);Charge (kN)\n0;1;0,75\n1;0;-0,25\n2;1;1\n", "kN"),
        ("Operator,Kim\nRate,100\n\ntime,force\ns,N\n0,0.75\n1,-0.25\n2,1\n", "N"),
        ('Time,"Force\n(kN)"\n0,0.75\n1,-0.25\n2,1\n', "kN"),
        ("A,1\nB,2\nC,3\nD,4\nE,5\nF,6\nG,7\ntime,force\n0,0.75\n1,-0.25\n2,1\n", None),
        ("Time\uff08s\uff09,Force\uff08N\uff09\n0,0.75\n1,-0.25\n2,\uff11\n", "N"),
        ("t,F\ns,N\n0,0.75\n1,-0.25\n\nt,F\ns,N\n2,1\n", "N"),
        ("stamp,load\n2024-01-01 10:00:00,0.75\n2024-01-01 10:00:01,-0.25\n2024-01-01 10:00:02,1\n", None),
        (",load\n0,0.75\n1,-0.25\n2,1\n", None),
        ("time\tstroke\tforce\ns\tmm\tN\n0\t3\t0.75\n1\t2\t-0.25\n2\t4\t1\n", "N"),
        (
            MTS.format(2, ",", "\t") + "Time\tAxial Force\nSec\tN\n0\t0,750\n1\t-0,250\n\nLimit reached\n"
            "Data Acquisition\t\tTime:\t9,25\tSec\t3/29/2016 2:01:00 AM\n"
            "Axial Force\tTime\nN\tSec\n1,000\t2\n",
            "N",
        ),
        (
            MTS.format(0, ".", " ") + '"Time" "Axial Force"\n"Sec" "kN"\n0 0.75\n1 -0.25\n\n'
            'Data Acquisition Time: 8.5 Sec\n"Time" "Axial Force"\n"Sec" "kN"\n2 1\n',
            "kN",
        ),
    ],
)
def test_forms_of_the_same_history(saved, text, unit):
    history = read_history(saved(text))
    assert (history.values.tolist(), history.unit) == (CLEAN, unit)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-16", "하중"),
        ("utf-16-le", "Force"),
        ("utf-16-be", "Force"),
        ("utf-32", "Force"),
        ("utf-8-sig", "Force"),
        ("cp1252", "Prüfkraft"),
        ("cp1252", "Charge appliquée"),
        ("cp1252", "Kraft bei 20 °C"),
        ("cp1252", "Maß für Last"),
        ("cp949", "수직 하중"),
        ("cp932", "荷重"),
        ("gb18030", "载荷"),
        ("cp1251", "Нагрузка"),
    ],
)
def test_encodings(saved, encoding, name):
    history = read_history(saved(f"{name} [kN]\r\n0.75\r\n-0.25\r\n1\r\n", encoding))
    assert (history.values.tolist(), history.name, history.unit) == (CLEAN, name, "kN")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,250\n2,500\n", "line 1: .*decimal mark.*thousands.*--decimal"),
        ("force\n2,500\n1,250\n", "line 2: '2,500' may be 2.500 or 2500.*--decimal"),
        ("t;F\n1;1.250\n2;980\n", "line 2: .*--decimal"),
        ("0,5\n1.250\n0,25\n", "line 2: .*--decimal"),
        ("0,20\n1000,21\n2000,23\n", "one number or two"),
        ("0.5\n0.25\n0,75\n0.1\n0.3\n", "line 3: '0,75'.*one decimal mark"),
        ("1\nNaN\n2\n", "line 2: 'NaN'"),
        ("nan\n1\n2\n", "line 1: 'nan'"),
        ("1\n2\n-inf\n", "line 3: '-inf'"),
        ("1\n1e999\n2\n", "line 2: 'inf'"),
        ("1\n+9.90000000E+37\n2\n", "line 2: .*overload"),
        ("Force [N]\nabout 0\n2\n3\n", "line 2: 'about 0'"),
        ("1\n#N/A\n2\n", "line 2: '#N/A'"),
        ("1.O\n2\n3\n", "line 1: '1.O'"),
        ("force\nca. 0.5\n2\n3\n", "line 2: 'ca. 0.5'"),
        ("1\n2\nabc\n", "line 3: 'abc'"),
        ("1\n1_0\n2\n", "line 2: '1_0'"),
        ("0\n10\n\n9\n0\n", "line 3: is empty"),
        ('0\n10\n""\n0\n9\n', "line 3"),
        ("time,force\n0,1\n1,\n2,3\n", "line 3: the cell in column 2 .* is empty"),
        ("time,force\n0,\n1,2\n2,3\n", "line 2: .* is empty"),
        ("time,force\n0,oops\n1,2\n2,3\n", "line 2: 'oops'"),
        ("time,force\nx,5\n1,2\n2,3\n", "line 2: 'x'"),
        ("time,force\n0,1\nSubtotal,9\n1,2\n2,3\n", "line 3: 'Subtotal'"),
        ("time,force\n0,1.5\n1,2,5\n2,3.5\n", "line 3: this row has 3 cells"),
        ("0 1 5\n1 2\n2 3 4\n3 1 4\n", "line 2: this row has 2 cells"),
        ("t,F\ns,N\n0,1\n1,2\nt,F\ns,kN\n2,3\n", "line 6: the units change"),
        ("F [N]\n1\n2\nF [kN]\n3\n1\n", "line 4"),
        ("t,F\ns,N\n0,1\n1,2\nt,G\ns,N\n2,3\n", "line 5: the columns change"),
        ("time,left,right\n0,1,2\n1,0,1\n", 'several channels.*2 "left", 3 "right".*--channel'),
        ("Load point displacement (mm),Stress (MPa)\n1,10\n5,50\n2,20\n", "several channels"),
        ("t,force\n0,1\n1,5\n2,2\n3\n", "one number or two"),
        ("Force\n1 kN\n2000 N\n3 kN\n", "several units: N, kN"),
        ("force,unit\n1,kN\n2000,N\n3,kN\n", "several units: N, kN"),
        ("cycles,max,min\n" + "".join(f"{n}00,5,1\n" for n in range(1, 6)), "may number the cycles"),
        ("1,5\n2,5\n1,7\n3,1\n2,2\n1e,5\n", "line 6: '1e,5'"),
        ("Time (s)\n0\n1\n2\n", "has no load column"),
        ("Time (s),Cycle\n0,1\n1,1\n2,2\n", "has no load column"),
        ("cycles,max,min\n1,5,1\n2,5,1\n5,5,1\n10,5,1\n", "may number the cycles"),
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("time,force\n", "holds no numbers"),
        ("\x7fELF\0\0\1\2\3\4\5\6\7\0abcdefghijklmnopqrstuvwxyz", "neither text nor"),
        ("max,min,cycles\n1,0,5\n1,0,1e12\n", "line 3: .*limit"),
        ("max,min,cycles\n1,0,5\n0,1,2\n", "line 3: max is below min"),
    ],
)
def test_doubts_and_faults_are_named(saved, text, message):
    with pytest.raises(InputError, match=message) as error:
        read_history(saved(text))
    assert "loads.csv" in str(error.value)


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("1,250\n2,500\n", ",", [1.25, 2.5]),
        ("1,250\n2,500\n", ".", [1250, 2500]),
        ("1,250.5\n-980\n2,500.0\n", None, [1250.5, -980, 2500]),
        ("t;F\n0,1;1.250\n0,2;980\n", None, [1250, 980]),
        ("1\u00a0250,5\n-980\n2\u00a0500\n", None, [1250.5, -980, 2500]),
        ('t,F\n0,"1,250"\n1,980\n', None, [1250, 980]),
        ("t,F\n1,250\n2,500\n", None, [250, 500]),
        ("0,20\n1000,21\n2000,19\n", ".", [20, 21, 19]),
        ("0\n\n1\n\n2\n\n1\n\n0\n", None, [0, 1, 2, 1, 0]),
        ("max,min,cycles\n1,0,2\n3,-1,1\n", None, [1, 0, 1, 0, 3, -1]),
        ("max, min, cycles\n1, 0, 2\n3, -1, 1\n", None, [1, 0, 1, 0, 3, -1]),
        ("Cycles,Max,Min\n" + "".join(f"{n},5,1\n" for n in range(1, 6)), None, [5, 1] * 5),
        ("repeats,max,min\n" + "".join(f"{n},5,1\n" for n in range(1, 6)), None, [5, 1] * 15),
        ("max,min,cycles\n9,0,1\n7,1,2\n5,2,3\n4,3,4\n", None, [9, 0, *[7, 1] * 2, *[5, 2] * 3, *[4, 3] * 4]),
        ("Zyklus;Oberlast [kN];Unterlast [kN];Weg max;Weg min\n1;5;1;2;0\n2;6;0;2;0\n", None, [5, 1, 6, 0]),
        ("peak valley\n1 0\n3 -1\n", None, [1, 0, 3, -1]),
        ("Fighter spectrum\n1.0 0.0 2\n3.0 -1.0 1\n", None, [1, 0, 1, 0, 3, -1]),
        ("1 2\n1.0 0.0 2\n3.0 -1.0 1\n", None, [1, 0, 1, 0, 3, -1]),
    ],
)
def test_numbers_and_expanded_rows(saved, text, decimal, values):
    assert read_history(saved(text), decimal=decimal).values.tolist() == values


def test_a_time_in_capitals_is_in_seconds(saved):
    for heading, interval in (("TIME (S)", 0.5), ("ZEIT [S]", 0.5), ("TIME (MS)", 0.0005)):
        history = read_history(saved(f"{heading},FORCE (KN)\n0,1\n0.5,2\n1,0\n"))
        assert history.interval == interval and list(history.values) == [1, 2, 0]
    assert read_history(saved("AMPLITUDE (S)\n1\n2\n0\n")).unit is None


def test_the_choice_of_channel_is_shown_and_places_are_lines(saved):
    path = saved("Title\nTime (s),Force (kN),Stroke (mm)\n0,1,7\n# pause\n0.5,2,8\n")
    history = read_history(path)
    assert 'channel 2 "Force" (kN)' in history.notes[0]
    assert (history.place(1), history.interval) == ("line 5", 0.5)
    assert [read_history(path, channel=key).values[0] for key in (3, "3", "stroke", "Stroke (mm)")] == [7] * 4
    assert [each.name for each in read_channels(path, None)] == ["Force", "Stroke"]
    assert [each.unit for each in read_channels(path, [3, "force"])] == ["mm", "kN"]
    for key in (0, 4, "torque"):
        with pytest.raises(InputError, match=r'has no channel.*1 "Time"'):
            read_history(path, channel=key)


def test_time_in_milliseconds_gives_the_interval(saved):
    assert read_history(saved("Time (ms),Force (kN)\n0,1\n10,2\n20,0\n")).interval == 0.01


@pytest.mark.parametrize(
    ("marks", "flights"), [("    ", None), (" 1 2", [0, 0, 0, 1]), ("A B ", [0, 0, 1, 1])]
)
def test_empty_cells_among_the_flights(saved, marks, flights):
    rows = "".join(f"{load},{mark.strip()},0\n" for load, mark in zip([1, 5, 2, 6], marks, strict=True))
    found = read_history(saved("force,flight,uncertain\n" + rows)).flights
    assert flights == (found if found is None else found.tolist())


@pytest.mark.parametrize("rows", ['"A","260"\n"B","240"\n', '"A",260\n"B",240\n'])
def test_a_comma_beside_quotes_separates(saved, rows):
    names, peaks = read_table(saved(f'"specimen","peak (MPa)"\n{rows}')).columns
    assert (list(names.text), peaks.values.tolist(), peaks.unit) == (["A", "B"], [260, 240], "MPa")


def test_a_table_keeps_text_and_leaves_empty_cells_to_the_caller(saved):
    found = read_table(
        saved("specimen,cycles,crack_mm,remark\nA-01,0,9.5\nA-01,100,,lost\n007,200,10\nB,300,11\n")
    )
    specimen, _, crack, remark = found.columns
    assert specimen.is_text
    assert specimen.text == ("A-01", "A-01", "007", "B")
    assert (crack.name, crack.unit, found.find("crack_mm")) == ("crack", "mm", crack)
    assert np.array_equal(crack.values, [9.5, np.nan, 10, 11], equal_nan=True)
    assert remark.text == ("", "lost", "", "")
    assert found.lines.tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("chunk", range(40, 60))
def test_pieces_end_anywhere(saved, monkeypatch, chunk):
    monkeypatch.setattr(decoding, "CHUNK", chunk)
    values = [(-1) ** i * (i + 0.5) for i in range(60)]
    path = saved(
        "t,F\ns,N\n"
        + "".join(f"{i},{v}\n" + "\nBuffer\nt,F\ns,N\n" * (i % 17 == 16) for i, v in enumerate(values))
    )
    assert np.concatenate([piece.values for piece in read_pieces(path)]).tolist() == values
    assert read_history(path).place(59) == "line 74"
    lines = [str(value) for value in values]
    assert read_history(saved("\n".join([*lines[:19], "", *lines[19:]]))).values.tolist() == values
    with pytest.raises(InputError, match="line 20: is empty"):
        read_history(saved("\n".join([*lines[:19], "", *lines[20:]])))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), ("|", ".")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_values_in_any_dialect(saved, values, marks, end):
    rows = [f"{i / 10}{marks[0]}{value!r}".replace(".", marks[1]) for i, value in enumerate(values)]
    assert read_history(saved(end.join([f"time{marks[0]}force", *rows]))).values.tolist() == values


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=400)
@given(
    st.lists(
        st.sampled_from([*'019.,;- \t\n\n\n"#eN', "1.5", "0,25", "max", "min", "kN", "(s)", "nan"]),
        max_size=30,
    )
)
def test_any_text_is_read_or_refused(saved, parts):
    try:
        values = read_history(saved("".join(parts))).values
    except InputError:
        return
    assert len(values)
    assert np.isfinite(values).all()


def test_limits_and_missing_files(saved, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="line longer than the limit"):
        read_table(saved("1" * 5_000_000))
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match=r"absent\.txt: cannot be read"):
        read_table(tmp_path / "absent.txt")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="GB to be read at once"):
        patch.setattr(reading, "MAX_BYTES", 3)
        read_history(saved("1\n2\n"))
    monkeypatch.setattr(table, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 values"):
        read_history(saved("1\n2\n" * 6))


def test_reading_text_loads_no_heavy_library(saved):
    code = (
        "import sys, spectra.formats as f; f.read_history(sys.argv[1]);"
        "print({'numba', 'scipy', 'pint', 'pydantic'} & set(sys.modules))"
    )
    path = saved("time,force\ns,N\n0,1\n1,2\n")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "set()"
