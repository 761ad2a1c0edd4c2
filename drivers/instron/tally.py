"""What the generator has been asked for, kept in a file: it goes on cycling if this process dies."""

import json
import os
from contextlib import suppress
from typing import NamedTuple

from drivers.ownership import state_file


class GeneratorRun(NamedTuple):
    """One run of the generator, which makes the points from index `first` on."""

    test: int
    first: int
    peak: float
    valley: float
    queued: int  # the record knows of the points below this index


class Tally:
    def __init__(self, address: str) -> None:
        self._path = state_file(address, "cycling.json")

    def left(self) -> GeneratorRun | None:
        with suppress(OSError, ValueError, TypeError):
            return GeneratorRun(*json.loads(self._path.read_text()))
        return None

    def keep(self, run: GeneratorRun) -> None:
        with suppress(OSError):  # a full disk must not keep the generator from being stopped
            draft = self._path.with_suffix(".new")
            draft.write_text(json.dumps(run))
            os.replace(draft, self._path)

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()
