import hashlib
import shutil
from collections import Counter
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectra.bundled import FOLDER
from spectra.counting import rainflow
from spectra.cycle_tables import CycleTable, read_cycles
from spectra.draws import Draws
from spectra.errors import InputError
from spectra.generators import generate
from spectra.mission import mission
from spectra.rebuild import rebuild

AMPLITUDES = [1.6, 1.5, 1.3, 1.15, 0.995, 0.84, 0.685, 0.53, 0.375, 0.222]
FLIGHTS = [1, 1, 3, 9, 24, 60, 181, 420, 1090, 2211]
TWIST_BLOCK = [1, 2, 5, 18, 52, 152, 800, 4170, 34800, 358665]
DIGESTS = [
    ("markov", {"matrix": "car"}, "0bfdf05442fa26f6"),
    ("markov", {"matrix": "car", "mode": "probability"}, "132ee08afc85bda2"),
    ("markov", {"matrix": "car", "mode": "depleting"}, "f75e868926a8771d"),
    ("twist", {}, "8345bc1a3183cf22"),
    ("minitwist", {"clip": 1.3}, "16ff0012b8735d1a"),
    ("felix", {}, "3d6b617f9b1be736"),
    ("felix", {"short": True, "civil": True}, "d11c4049dc897d56"),
    ("mission", {"file": "tiltrotor"}, "399bef0cfd647e7f"),
    ("blocks", {"file": "tiltrotor", "order": "random"}, "a047393319e69fdc"),
    ("rebuild", {"matrix": "flight"}, "9d52ddb80882ddc8"),
]


def made(name, seed=1, base=Path("nowhere"), **options):
    return generate(name, options, seed, base)


def tally(peaks, valleys, counts):
    found = Counter()
    for peak, valley, count in zip(peaks.tolist(), valleys.tolist(), counts.tolist(), strict=True):
        found[valley, peak] += count
    return +found


def counted(values):
    cycles = rainflow(values)
    return tally(cycles.peak, cycles.valley, cycles.count)


def alternates(values):
    return (np.diff(values)[1:] * np.diff(values)[:-1] < 0).all()


@pytest.mark.parametrize(("name", "options", "digest"), DIGESTS, ids=lambda part: str(part)[:30])
def test_a_seed_gives_the_same_sequence_for_ever(name, options, digest):
    """Tests in labs are repeated from their seeds. Never update a digest: add a new generator or option."""
    sequence = made(name, 7, **options)
    assert hashlib.sha256(sequence.values.astype("<f8").tobytes()).hexdigest()[:16] == digest
    assert alternates(sequence.values)


def test_draws_are_splitmix64_however_they_are_cut():
    draws = Draws(1, "test")
    draws._key = np.uint64(1234567)  # the published test vector
    assert [*draws.words(1), *draws.words(2)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]
    assert Draws(1, "a").order(50).tolist() != Draws(2, "a").order(50).tolist()


@pytest.mark.parametrize(("name", "smallest"), [("twist", 358665), ("minitwist", 18442)])
def test_every_flight_has_the_tables_gusts(name, smallest):
    table = np.genfromtxt(FOLDER / f"{name}.csv", delimiter=",", filling_values=0)[1:, 2:]
    assert (FLIGHTS @ table).tolist() == [*TWIST_BLOCK[:-1], smallest]
    sequence = made(name, 3)
    starts = np.flatnonzero(np.diff(sequence.flights)) + 1
    types = sequence.labels[np.append(0, starts)]
    assert np.bincount(types).tolist() == FLIGHTS
    assert [sequence.names[types[at - 1]] for at in (1656, 2856, 501, 2936, 3841, 106, 3898)] == list(
        "ABCCCDD"
    )
    for flight, kind in zip(np.split(sequence.values[1:], starts - 1), types, strict=True):
        assert flight[-2:].tolist() == [1, -0.5]
        gusts = np.repeat(AMPLITUDES, table[kind].astype(int))[::-1]
        assert np.array_equal(np.sort(flight[:-2:2] - 1).round(6), gusts)
        assert np.array_equal(np.sort(1 - flight[1:-2:2]).round(6), gusts)
    assert (sequence.values[0], sequence.values.min(), sequence.values.max()) == (-0.5, -0.6, 2.6)
    assert "not the official order" in sequence.notes[0]


def test_twist_clipped_omitted_and_cut_short():
    whole, edited = made("minitwist"), made("minitwist", clip=1.3, omit=0.53)
    assert (edited.values.max(), (edited.values == 2.3).sum(), edited.flight_count) == (2.3, 8, 4000)
    assert np.array_equal(edited.values[edited.values > 1], whole.values[whole.values > 1.5].clip(max=2.3))
    assert np.array_equal(made("minitwist", flights=200).values, whole.values[whole.flights < 200])


@pytest.mark.parametrize(
    ("short", "cycles", "total", "large"),
    [(False, 2_285_072, 215_677_024, 69_815), (True, 161_034, 13_900_472, 69_630)],
)
def test_felix_has_the_standards_counts_and_sums(short, cycles, total, large):
    sequence = made("felix", short=short)
    values = sequence.values[1:]
    assert (len(values), values.sum(), sequence.flight_count) == (2 * cycles, total, 140)
    assert rainflow(values, repeating=True).passing(56).total == large
    assert ((values >= 92).sum(), (values == 100).sum(), values.min(), values.max()) == (1104, 24, -28, 100)
    ends = np.flatnonzero(np.diff(sequence.flights, append=999))
    assert (sequence.values[ends[:, None] + np.arange(-3, 1)] == [44, -28, 8, -28]).all()
    assert "190.5 h" in sequence.notes[0] and "not from the report" in sequence.notes[1]
    assert short or values[:10].tolist() == [48, 16, 56, 8, 60, 4, 60, 4, 56, 8]


def test_civil_felix_starts_as_its_paper_prints_and_drops_eight_flights():
    short, civil = made("felix", short=True), made("felix", short=True, civil=True)
    assert civil.values[:29].tolist() == [-28, *[60, 4] * 9, 64, 0, *[60, 4] * 4]
    naval = np.isin(short.flights + 1, [25, 29, 32, 41, 43, 99, 113, 115])
    assert np.array_equal(civil.values, short.values[~naval])
    assert civil.flight_count == 132 and "172.5 h" in civil.notes[0]


def test_felix_from_a_users_tables_joins_falling_means(tmp_path):
    (tmp_path / "flights.csv").write_text("flight\n11\n12\n")
    (tmp_path / "sorties.csv").write_text("sortie;manoeuvre;repeats;length\n1;4;1;1\n1;3;1;1\n1;22;1;2\n")
    sequence = made("felix", base=tmp_path, tables=".")
    assert sequence.values.tolist() == [-28, 64, 32, 64, 32, 48, -28, 64, 32, 64, 32, 48, 8, 44, -28, 8, -28]
    assert [sequence.names[label] for label in sequence.labels[[1, 6, 13]]] == [
        "Forward flight 0.6 VNE",
        "Ground",
        "Landing",
    ]
    (tmp_path / "sorties.csv").write_text("sortie;manoeuvre;repeats;length\n1;4;1;1\n1;23;1;1\n")
    with pytest.raises(InputError, match="line 3: there is no manoeuvre 23"):
        made("felix", base=tmp_path, tables=".")
    (tmp_path / "sorties.csv").write_text("sortie;manoeuvre;repeats;length\n1;4;1e11;1\n")
    with pytest.raises(InputError, match="limit"):
        made("felix", base=tmp_path, tables=".")


def test_the_tilt_rotor_mission_beside_the_paper():
    example = Path(__file__).parents[2] / "config/tiltrotor/mission.toml"
    assert example.read_text() == (FOLDER / "tiltrotor-mission.toml").read_text()
    sequence, counts = mission(example)
    assert [each.published for each in counts] == [75800, 44460, 4350, 66400, None, 190811, 71326]
    assert (sequence.flight_count, sequence.values[0], sequence.values[-1]) == (200, -1, -1)
    cruise, reserve = (sequence.labels == sequence.names.index(name) for name in ("cruise", "reserve"))
    twist = made("twist", flights=200).values
    gusts = twist[(twist != 1) & (twist != -0.5)]
    assert np.sort(sequence.values[cruise]) == pytest.approx(np.sort(gusts) * 48 / 28)
    assert np.array_equal(
        np.bincount(sequence.flights[reserve]), np.bincount(sequence.flights[cruise]) // 20 * 2
    )


MISSION = """name = "Test"
flights = 2
ground = 0
[[segment]]
name = "taxi"
type = "constant"
mean = 2
amplitude = 1
cycles = 2
[[segment]]
name = "pull-up"
type = "points"
values = [9, 2]
every = 2
[[segment]]
name = "measured"
type = "history"
file = "part.txt"
scale = 2
offset = 1
"""


def test_a_mission_from_segments(tmp_path):
    (tmp_path / "part.txt").write_text("2\n1\n3\n")
    (tmp_path / "m.toml").write_text(MISSION)
    sequence = made("mission", base=tmp_path, file="m.toml")
    assert sequence.values.tolist() == [0, 3, 1, 3, 1, 5, 3, 7, 0, 3, 1, 3, 1, 9, 2, 5, 3, 7, 0]
    assert sequence.flights.tolist() == [0] * 9 + [1] * 10
    assert sequence.names[sequence.labels[13]] == "pull-up"
    for old, new, message in [
        ("amplitude", "amplitud", "line 8, segment 1, amplitud: unknown key"),
        ("part.txt", "gone.txt", r"line 15, segment 3: .*gone\.txt"),
        ("cycles = 2", "cycles = 20000000", "segment 1: .*limit"),
    ]:
        (tmp_path / "m.toml").write_text(MISSION.replace(old, new))
        with pytest.raises(InputError, match=message):
            made("mission", base=tmp_path, file="m.toml")


@pytest.mark.parametrize(
    ("order", "blocks"),
    [
        ("listed", [1, 2, 3, 4, 5]),
        ("low-high", [3, 5, 1, 4, 2]),
        ("high-low", [2, 4, 1, 5, 3]),
        ("low-high-low", [3, 5, 1, 4, 2, 4, 1, 5, 3]),
        ("high-low-high", [2, 4, 1, 5, 3, 5, 1, 4, 2]),
        ("random", None),
    ],
)
def test_block_orders_keep_every_cycle(order, blocks):
    sequence = made("blocks", file="tiltrotor", order=order)
    flown = [int(sequence.names[label].split()[1]) for label, _ in groupby(sequence.labels)]
    assert flown == blocks if blocks else sorted(flown) == [1, 2, 3, 4, 5] != flown
    assert alternates(sequence.values)
    assert Counter(sequence.values[1::2]) == {0.9861: 200, 2.048: 200, 0.984: 400, 2.045: 66008, 2.05: 4518}


def test_the_rebuilt_flight_block_counts_back_with_its_largest_cycle_widened():
    table = read_cycles(FOLDER / "flight-rainflow.csv")
    expected = tally(table.peaks, table.valleys, table.counts)
    assert expected.total() == 122_501
    sequence = made("rebuild", matrix="flight")
    assert counted(sequence.values) == expected - Counter([(-0.4, 0.95)]) + Counter([(-0.4, 1.05)])
    assert "widened to -0.4 to 1.05" in sequence.notes[0]
    shorter = made("rebuild", matrix="flight", omit=0.1)
    assert counted(shorter.values) == {ends: n for ends, n in expected.items() if ends[1] - ends[0] > 0.1}


@given(
    st.lists(st.integers(-9, 9), max_size=50).filter(lambda values: len(set(values)) > 1), st.integers(0, 99)
)
def test_any_count_is_rebuilt(history, seed):
    cycles = rainflow(history, repeating=True)
    values = rebuild(CycleTable(cycles.peak, cycles.valley, cycles.count), seed).values
    assert counted(values) == tally(cycles.peak, cycles.valley, cycles.count)


@pytest.mark.parametrize(
    "text",
    [
        "range,mean,cycles\n4,2,1\n2,2,3\n",
        "amplitude;mean;count\n2;2;1\n1;2;3\n",
        "max min cycles\n4 0 1\n3 1 3\n",
        "range/mean,2\n4,1\n2,3\n",
        "mean\\amplitude,1,2\n2,3,1\n",
        "from/to,0,1,3,4\n0,,,,0.5\n1,,,2,\n3,,1,,\n4,0.5,,,\n",
    ],
)
def test_forms_of_a_count(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert counted(made("rebuild", base=tmp_path, matrix="c.csv").values) == {(0, 4): 1, (1, 3): 3}


def test_a_users_file_comes_before_a_bundled_name(tmp_path):
    shutil.copy(FOLDER / "tiltrotor-blocks.csv", tmp_path / "flight")
    assert len(made("rebuild", base=tmp_path, matrix="flight")) == 2 * 71_326 + 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("twsit", {}, "did you mean 'twist'"),
        ("twist", {"clipping": 1.3}, "did you mean 'clip'"),
        ("twist", {"clip": "1.3"}, "'clip' of twist should be a valid number"),
        ("twist", {"clip": float("nan")}, "finite"),
        ("twist", {"clip": 2.3}, "gust amplitude"),
        ("twist", {"flights": 10**9}, "limit"),
        ("markov", {}, "'matrix' of markov is missing"),
        ("markov", {"matrix": "bus"}, "no such file.*car"),
        ("markov", {"matrix": "car", "points": 10}, "needs the mode"),
        ("markov", {"matrix": "car", "mode": "probability", "points": 10**12}, "limit"),
        ("blocks", {"file": "tiltrotor", "order": "up"}, "low-high"),
        ("rebuild", {"matrix": "flight", "omit": 2}, "omit must be"),
    ],
)
def test_wrong_names_and_options(name, options, message):
    with pytest.raises(InputError, match=message):
        made(name, **options)
