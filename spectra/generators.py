"""The generators by name, as a plan's spectrum step calls them."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, ValidationError

from spectra.blocks import Order, blocks
from spectra.bundled import locate
from spectra.cycle_tables import read_cycles
from spectra.documents import Table
from spectra.errors import InputError
from spectra.felix import felix
from spectra.rebuild import rebuild
from spectra.sequence import Sequence
from spectra.twist import BLOCK, twist

__all__ = ["NAMES", "generate"]

Decimal = Literal[".", ","] | None


class _Options(Table):
    model_config = ConfigDict(strict=True)

    def sequence(self, seed: int, base: Path) -> Sequence:
        raise NotImplementedError


class _Markov(_Options):
    matrix: str
    mode: Literal["exact", "probability", "depleting"] = "exact"
    points: int | None = None
    levels: int | None = None
    measured: bool = False
    channel: int | str | None = None
    decimal: Decimal = None

    def sequence(self, seed: int, base: Path) -> Sequence:
        from spectra.markov.matrix import read_from_to
        from spectra.markov.walk import Walk  # loads numba

        matrix = read_from_to(locate(self.matrix, base, "markov"), self.levels, self.channel, self.decimal)
        return Walk(matrix, self.mode, seed, self.points, self.measured).sequence()


class _Twist(_Options):
    clip: float | None = None
    omit: float | None = None
    flights: int = BLOCK

    def sequence(self, seed: int, base: Path) -> Sequence:
        mini = isinstance(self, _MiniTwist)
        return twist(seed, mini=mini, clip=self.clip, omit=self.omit, flights=self.flights)


class _MiniTwist(_Twist):
    pass


class _Felix(_Options):
    short: bool = False
    civil: bool = False
    tables: str | None = None

    def sequence(self, seed: int, base: Path) -> Sequence:
        return felix(
            short=self.short, civil=self.civil, tables=None if self.tables is None else base / self.tables
        )


class _Mission(_Options):
    file: str

    def sequence(self, seed: int, base: Path) -> Sequence:
        from spectra.mission import mission  # loads numba

        return mission(locate(self.file, base, "mission"), seed)[0]


class _Blocks(_Options):
    file: str
    order: Order = "listed"
    decimal: Decimal = None

    def sequence(self, seed: int, base: Path) -> Sequence:
        table = read_cycles(locate(self.file, base, "blocks"), decimal=self.decimal, whole=True)
        return blocks(table, self.order, seed)


class _Rebuild(_Options):
    matrix: str
    omit: float = 0.0
    axes: str | None = None
    decimal: Decimal = None

    def sequence(self, seed: int, base: Path) -> Sequence:
        return rebuild(
            read_cycles(locate(self.matrix, base, "rebuild"), self.axes, self.decimal), seed, self.omit
        )


_GENERATORS: dict[str, type[_Options]] = {
    "markov": _Markov,
    "twist": _Twist,
    "minitwist": _MiniTwist,
    "felix": _Felix,
    "mission": _Mission,
    "blocks": _Blocks,
    "rebuild": _Rebuild,
}
NAMES = tuple(_GENERATORS)


def generate(name: str, options: Mapping[str, object], seed: int, base: Path) -> Sequence:
    """The sequence of one of `NAMES`. Paths among the options are relative to `base`.

    The same name, options and seed give the same values on every platform and in every release.
    The one exception is FELIX, whose tables have been corrected: see docs/reference/generators.md.
    """
    if name not in _GENERATORS:
        raise InputError(_unknown("generator", name, list(NAMES)))
    model = _GENERATORS[name]
    for key in options:
        if key not in model.model_fields:
            raise InputError(_unknown(f"option of {name}", key, list(model.model_fields)))
    try:
        checked = model.model_validate(dict(options))
    except ValidationError as error:
        first = error.errors()[0]
        cause = "is missing" if first["type"] == "missing" else first["msg"].removeprefix("Input ")
        raise InputError(f"the option {first['loc'][0]!r} of {name} {cause}") from None
    return checked.sequence(seed, base)


def _unknown(kind: str, word: str, known: list[str]) -> str:
    near = difflib.get_close_matches(word.lower(), known, n=1)
    return f"{word!r} is no {kind}; " + (
        f"did you mean {near[0]!r}?" if near else f"known: {', '.join(known)}"
    )
