import io
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.plan.points import Mark, row_type
from rig.record import afterwards, chain, chunks
from rig.record.layout import Layout
from rig.record.reader import Record
from rig.results import export, tables
from rig.results.audit.verdict import verify
from rig.results.markers import markers
from rig.results.points import write_points
from rigs import PLAIN, Lab, cycles, plan, step
from spectra.errors import InputError


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    marker = step(
        "marker",
        "step.insert",
        name="=1+1",
        every={"cycles": 12_000},
        peak="3 kN",
        ratio=0.7,
        until={"cycles": 500},
    )
    with closing(Lab(tmp_path_factory.mktemp("record"))) as lab:
        lab.mount(plan(cycles(30_000, peak="3 kN"), marker)).run()
    return lab


@pytest.fixture
def copy(finished, tmp_path):
    return Path(shutil.copy(finished.path, tmp_path))


def alter(path, *statements):
    with closing(sqlite3.connect(path)) as connection, connection:
        for statement in statements:
            assert connection.execute(statement).rowcount


@given(st.integers(1, 300), st.integers(1, 3), st.integers(0, 2**32))
def test_a_chunk_gives_back_its_points(count, channels, seed):
    random, rows = np.random.default_rng(seed), np.zeros(count, row_type(channels))
    for name in ("target", "command", "achieved"):
        rows[name] = random.integers(-999_999, 999_999, (count, channels)) * 1e-5
    for name, most in {
        "clock": 2**50,
        "offset": 2**40,
        "flight": 2**31,
        "stage": 2**16,
        "label": 2**16,
        "micros": 2**32,
        "planned": 2**32,
        "marks": 2**12,
    }.items():
        rows[name] = random.integers(most, size=count)
    rows["achieved"][(rows["marks"] & Mark.UNCERTAIN != 0) | (random.random(count) < 0.1)] = np.nan
    rows["values"] = random.normal(size=rows["values"].shape) + 5
    rows["values"][random.random(rows["values"].shape) < 0.1] = np.nan
    layout = Layout.of({"channels": "xyzw"[:channels], "resolution": 1e-5}.get)
    rows["values"][:, layout.controlled] = rows["achieved"]
    back = chunks.decode(chunks.encode(rows, layout), count, layout)
    assert np.allclose(back["values"], rows["values"], 0, 3e-4, equal_nan=True)
    back["values"] = rows["values"]
    assert all(np.array_equal(back[name], rows[name], equal_nan=True) for name in rows.dtype.names)


def test_the_record_agrees_with_the_ledger(finished):
    out = io.BytesIO()
    write_points(finished.record, out)
    table = np.genfromtxt(io.BytesIO(out.getvalue()), delimiter=",", names=True, usecols=range(6))
    assert np.array_equal(table["index"], finished.ledger.index)
    assert np.abs(table["achieved_kN"] - finished.ledger.force).max() < 1e-5
    assert table["cycles"][-1] == 31_000 and table["time_s"][-1] == pytest.approx(3100, rel=5e-3)
    assert verify(finished.path).ok


@pytest.mark.parametrize(
    "statements",
    [
        ["update chunks set data = substr(data, 1, 50) || x'00' || substr(data, 52) where id = 2"],
        ["delete from chunks where id = 1"],
        [
            "delete from chunks where id = (select max(id) from chunks)",
            "delete from chain where id = (select max(id) from chain)",
        ],
        ["update cracks set crack_mm = crack_mm + 0.001 where id = 40"],
        ["update events set message = 'fine' where id = 2"],
        ["delete from events where id = (select max(id) from events)"],
        ["insert into events (kind, message, data) values ('note', 'signed', '{}')"],
        ["update facts set value = replace(value, 'CT-01', 'CT-02') where key = 'plan'"],
        ["update facts set value = 'nonsense' where key = 'plan'"],
        ["update state set summary = replace(summary, 'run-out', 'failed')"],
        ["update rates set dadn_mm = dadn_mm / 2"],
        ["delete from chain"],
        ["delete from state"],
        ["drop table loops"],
    ],
)
def test_any_alteration_shows(copy, statements):
    alter(copy, *statements)
    assert not verify(copy).ok


def test_a_file_cut_short_shows(copy):
    copy.write_bytes(copy.read_bytes()[:-20_000])
    assert not verify(copy).ok


@pytest.mark.parametrize(("change", "count"), [("lose", "missing"), ("repeat", "repeated"), ("raise", None)])
def test_a_wrong_point_shows_even_under_a_new_chain(copy, change, count):
    """So the audit holds the points against the plan, and does not only trust the hashes."""
    rows = next(Record(copy).points()).rows
    if change == "raise":
        rows["target"][100] += 0.01
    else:
        rows["offset"][100:] += (2 if change == "lose" else -2) * (rows["stage"][100:] == 0)
    with closing(sqlite3.connect(copy)) as connection, connection:
        connection.execute(
            "update chunks set data = ? where id = 1", (chunks.encode(rows, Record(copy).layout),)
        )
        connection.execute("delete from chain")
        chain.add_link(connection, sealed=True)
    verdict = verify(copy)
    assert verdict.sealed and not verdict.ok and (count is None or getattr(verdict, count) >= 2)


def test_one_overload_that_fell_short_is_a_fault(lab):
    first = step("overload", peak="4 kN", valley="0 kN", frequency="30 Hz")
    assert (
        lab.mount(plan(first, cycles(300), more="[control]\ncompensation = false")).run()["state"]
        == "finished"
    )
    assert verify(lab.path).faults == [
        f"at point 0, a large load reached {lab.ledger.force[0]:.4g} kN of 4 kN"
    ]


def test_a_later_note_keeps_the_seal_and_does_not_mend_a_broken_one(copy):
    afterwards.add_note(copy, "broke it open", "test")
    afterwards.add_reading(copy, [22.0, 22.2], None, 100, "test")
    assert verify(copy).ok
    alter(copy, "update state set summary = replace(summary, 'run-out', 'failed')")
    with pytest.raises(InputError, match="has been altered"):
        afterwards.add_note(copy, "again", "test")
    assert not verify(copy).ok


def test_marker_bands_lie_where_the_table_says(finished):
    _, *bands = markers(finished.record)
    assert [band[2] for band in bands] == [12_000, 24_500]
    assert [band[4] for band in bands] == pytest.approx(finished.ledger.crack[[24_000, 49_000]], abs=0.05)


def test_a_plain_specimens_bands_have_their_cycles_and_no_place(lab):
    marker = step("marker", "step.insert", every={"cycles": 40}, peak="2 kN", ratio=0.7, until={"cycles": 5})
    lab.mount(plan(cycles(100), marker, specimen=PLAIN)).run()
    assert [row[2:] for row in markers(lab.record)][1:] == [[n, None, None, None, None] for n in (40, 85)]


def test_each_loop_gives_its_opening_load(finished):
    heading, *rows = export.cracks(finished.record)
    opening = [row[heading.index("opening_kN")] for row in rows if row[heading.index("valley_kN")] == 0]
    assert np.median(opening) == pytest.approx(0.3 * 3, rel=0.15)


def test_a_users_text_stays_text(finished, tmp_path):
    tables.save(markers(finished.record), tmp_path / "m.csv", "m")
    assert "\n1,'=1+1," in (tmp_path / "m.csv").read_text()
    tables.save(markers(finished.record), tmp_path / "m.xlsx", "m")
    cell = openpyxl.load_workbook(tmp_path / "m.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_what_is_no_record_or_a_newer_one_is_named(copy, tmp_path):
    (tmp_path / "text.db").write_text("hello" * 100)
    with pytest.raises(InputError, match="not a record"):
        Record(tmp_path / "text.db")
    alter(copy, "pragma user_version = 99")
    with pytest.raises(InputError, match="upgrade"):
        Record(copy)
