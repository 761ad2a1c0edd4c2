"""The parts that a report is made of. Everything here is in SI units, which the template converts."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

Pairs = list[tuple[str, str]]


class Column(NamedTuple):
    """With a `form`, such as ".4g", it holds numbers in `unit`. Without one, it holds text as it is."""

    title: str
    form: str = ""
    unit: str = ""


class Rows(NamedTuple):
    columns: list[Column]
    rows: list[list[Any]]


@dataclass
class Section:
    """`result` and `method` are its lines on the first page. Each figure has its caption."""

    title: str
    result: str = ""
    method: str = ""
    pairs: Pairs = field(default_factory=list)
    figures: list[tuple[str, Figure]] = field(default_factory=list)
    tables: list[Rows] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
