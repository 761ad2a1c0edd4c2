"""FELIX, the standard for hingeless helicopter rotors, from three tables that a user may replace.

Values are FELIX units, in which the largest peak is 100.
"""

import filecmp
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectra.bundled import FOLDER
from spectra.errors import InputError
from spectra.formats import Column, Table, read_table
from spectra.matrices import counts_in
from spectra.sequence import MAX_POINTS, Floats, Integers, Sequence, check_size

__all__ = ["felix"]

GROUND = -28.0
SHORT_OMITS = 28.0  # Felix/28 leaves out most amplitudes under this
_ANTI_SUBMARINE = 3
_HOURS = {1: 0.75, 2: 2.25, 3: 3.75}  # by the units digit of a flight's code
_TABLES = ("manoeuvres.csv", "sorties.csv", "flights.csv")


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    name: str
    mean: float
    amplitudes: Floats  # of its cycles, in order


def felix(*, short: bool = False, civil: bool = False, tables: Path | None = None) -> Sequence:
    """The 140 flights; with `civil` the 132 that are not anti-submarine; with `short`, Felix/28.

    `tables` is a folder whose manoeuvres.csv, sorties.csv or flights.csv take the place of ours.
    Values are in FELIX units, whose largest peak is 100.
    """
    paths = table_paths(tables)
    manoeuvres = read_manoeuvres(paths[0])
    sorties, order = _read_sorties(paths[1], manoeuvres), read_table(paths[2])
    codes = counts_in(order, order.find("flight") or order.columns[-1], whole=True).astype(np.int64).tolist()
    for row, code in enumerate(codes):
        if code // 10 not in sorties or code % 10 not in _HOURS:
            cause = f"{code} is not a sortie of {paths[1].name} followed by a length of 1, 2 or 3"
            raise InputError(cause, order.path, order.place(row))
    codes = [code for code in codes if not (civil and code // 10 == _ANTI_SUBMARINE)]
    if not codes:
        raise InputError("has no civil flights", order.path)
    rows = {
        c: [(m, repeats) for m, repeats, length in sorties[c // 10] if length <= c % 10] for c in set(codes)
    }
    sizes = {code: points_at_most(rows[code], manoeuvres) for code in rows}
    check_size(sum(sizes[code] for code in codes))
    ground = len(manoeuvres)  # the label after the manoeuvres'
    flown = {code: _landed(*fly(rows[code], manoeuvres, short), ground) for code in rows}
    parts = [flown[code] for code in codes]
    name = ("Felix/28" if short else "FELIX") + (", civil" if civil else "")
    notes = [f"{name}, {len(codes)} flights of {sum(_HOURS[code % 10] for code in codes):g} h in all"]
    own = [path.name for path in paths if not filecmp.cmp(path, FOLDER / "felix" / path.name, shallow=False)]
    notes += [f"from {tables}: {', '.join(own)}"] if own else []
    if len(own) < len(_TABLES):
        notes.append(
            "the bundled tables were worked out from a published list of points, not from the report"
        )
    return Sequence(
        np.concatenate([[GROUND], *(values for values, _ in parts)]),
        np.append(0, np.repeat(np.arange(len(parts)), [len(values) for values, _ in parts])).astype(np.int32),
        np.concatenate([[ground], *(labels for _, labels in parts)]),
        (*(manoeuvre.name for manoeuvre in manoeuvres.values()), "Ground"),
        tuple(notes),
    ).reversals()


def table_paths(folder: Path | None) -> list[Path]:
    if folder is not None and not any((folder / name).is_file() for name in _TABLES):
        raise InputError(f"should be a folder with one or more of {', '.join(_TABLES)}", folder)
    return [
        folder / name if folder and (folder / name).is_file() else FOLDER / "felix" / name for name in _TABLES
    ]


def points_at_most(rows: list[tuple[int, int]], manoeuvres: dict[int, Manoeuvre]) -> int:
    return 2 + sum(2 * len(manoeuvres[number].amplitudes) * repeats + 2 for number, repeats in rows)


def fly(
    rows: list[tuple[int, int]], manoeuvres: dict[int, Manoeuvre], short: bool
) -> tuple[Floats, Integers]:
    """The points of these manoeuvres and repeats, and the place in `manoeuvres` of each point's own.

    A cycle goes up first. Where the mean falls, one more cycle joins the two means.
    """
    mean = -np.inf
    values, labels = [np.empty(0)], [np.empty(0, np.int64)]
    for number, repeats in rows:
        manoeuvre = manoeuvres[number]
        if not len(manoeuvre.amplitudes) * repeats:
            continue
        amplitudes = _shortened(manoeuvre.amplitudes) if short else manoeuvre.amplitudes
        joint = [mean, manoeuvre.mean] if mean > manoeuvre.mean else []
        mean = manoeuvre.mean
        values.append(np.append(joint, np.tile(mean + np.outer(amplitudes, [1, -1]).ravel(), repeats)))
        labels.append(np.full(len(values[-1]), list(manoeuvres).index(number)))
    return np.concatenate(values), np.concatenate(labels)


def _shortened(amplitudes: Floats) -> Floats:
    """A manoeuvre in Felix/28: its large cycles, or its largest one if it has none.

    The second rule is inferred. With it the tables give exactly the published 161,034 cycles.
    """
    large = amplitudes[amplitudes >= SHORT_OMITS]
    return large if len(large) else amplitudes.max(keepdims=True)


def _landed(values: Floats, labels: Integers, label: int) -> tuple[Floats, Integers]:
    """The flight with the ground load after it, by way of the last mean so that the last valley stays one."""
    down = [values[-2:].mean(), GROUND] if len(values) else []
    return np.append(values, down), np.append(labels, np.full(len(down), label))


def _needed(table: Table, name: str) -> Column:
    if column := table.find(name):
        return column
    raise InputError(f"needs a column called {name!r}; it has {table.listed(table.columns)}", table.path)


def read_manoeuvres(path: Path) -> dict[int, Manoeuvre]:
    """Columns: number, manoeuvre, mean, the cycles under each amplitude, and perhaps their order."""
    table = read_table(path)
    numbers = counts_in(table, _needed(table, "number"), whole=True)
    names, means, order = _needed(table, "manoeuvre"), _needed(table, "mean"), table.find("order")
    counted = [column for column in table.columns if re.fullmatch(r"\d+([.,]\d+)?", column.heading)]
    if not counted:
        raise InputError("needs columns of cycles, each headed by its amplitude", path)
    amplitudes = np.array([float(column.heading.replace(",", ".")) for column in counted])
    counts = np.column_stack([counts_in(table, column, whole=True) for column in counted]).astype(np.int64)
    if 2 * counts.sum() > MAX_POINTS:
        raise InputError(f"has more cycles than the limit of {MAX_POINTS // 2:,}", path)
    found: dict[int, Manoeuvre] = {}
    for row, number in enumerate(numbers.astype(np.int64).tolist()):
        try:
            if number in found:
                raise ValueError(f"manoeuvre {number} is listed twice")
            if counts[row].any() and not np.isfinite(means.values[row]):
                raise ValueError("a manoeuvre with cycles needs a mean")
            cycles = _in_order(amplitudes, counts[row], order.cell(row) if order else "")
        except ValueError as error:
            raise InputError(str(error), path, table.place(row)) from None
        found[number] = Manoeuvre(names.cell(row), float(means.values[row]), cycles)
    return found


def _in_order(amplitudes: Floats, counts: Integers, order: str) -> Floats:
    """As `order` lists them ("9x28 32 2x28"), or else with each amplitude spread evenly."""
    cycles = np.repeat(amplitudes, counts)
    if not order:
        places = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for count in counts])
        return cycles[np.argsort(places, kind="stable")]
    runs = [re.fullmatch(r"(?:(\d{1,8})x)?(\d+(?:\.\d+)?)", word) for word in order.split()]
    listed = [(float(run[2]), int(run[1] or 1)) for run in runs if run]
    if len(listed) == len(runs) and sum(count for _, count in listed) == len(cycles):
        ordered = np.repeat([amplitude for amplitude, _ in listed], [count for _, count in listed])
        if np.array_equal(np.sort(ordered), np.sort(cycles)):
            return ordered
    raise ValueError("the order must list just the cycles that this row counts, written like 9x28 32 2x28")


def _read_sorties(path: Path, manoeuvres: dict[int, Manoeuvre]) -> dict[int, list[tuple[int, int, int]]]:
    """For each sortie its rows: manoeuvre, repeats, and the shortest length of flight that has the row."""
    table = read_table(path)
    columns = [_needed(table, name) for name in ("sortie", "manoeuvre", "repeats", "length")]
    for column in columns:
        table.numbers(column)
    cells = np.column_stack([counts_in(table, column, whole=True) for column in columns]).astype(np.int64)
    sorties: dict[int, list[tuple[int, int, int]]] = {}
    for row, (sortie, number, repeats, length) in enumerate(cells.tolist()):
        if number not in manoeuvres or length not in _HOURS:
            cause = (
                f"length {length} is not 1, 2 or 3"
                if number in manoeuvres
                else f"there is no manoeuvre {number}"
            )
            raise InputError(cause, path, table.place(row))
        sorties.setdefault(sortie, []).append((number, repeats, length))
    return sorties
