"""What a station remembers of its tests, apart from their records. It is kept in the user's state folder.

A controller's own counter does not outlive it on every route. This does, so that neither an old copy of a record
nor a repeated `rig run` applies an overload twice.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from drivers.messages import Feature, Identity
from drivers.ownership import canonical
from rig.run.ports import DiskError
from spectra.errors import InputError
from spectra.formats.writing import replacing


def _folder() -> Path:
    return user_state_path("fatigue-rig") / "tests"


def marks_of(address: str, identity: Identity) -> list[str]:
    """A station is known again by its address, or by its controller's serial number on another port."""
    marks = [canonical(address)]
    if (
        identity.serial
        and Feature.COUNTER in identity.features
        and Feature.SIMULATED not in identity.features
    ):
        marks.append(f"{identity.name} {identity.serial}")
    return marks


class TestMemory:
    """Of one test. It is a `rig.run.ports.Memory`."""

    __test__ = False  # for pytest

    def __init__(self, test: int) -> None:
        self._about, self._count = (_folder() / f"{test:016x}.{end}" for end in ("json", "count"))

    @property
    def about(self) -> dict[str, Any]:
        """Empty for a test that this computer has not run."""
        with suppress(FileNotFoundError, ValueError):
            return dict(json.loads(self._about.read_bytes()))
        return {}

    @property
    def progress(self) -> int:
        with suppress(FileNotFoundError, ValueError):
            return int(self._count.read_bytes())
        return 0

    def refuse_old_copy(self, record: Path, progress: int) -> None:
        about = self.about
        if later := about.get("replaced_by"):
            raise InputError(f"cannot go on: its specimen was started again, in {later}", record)
        if progress < self.progress:
            newer = about.get("record")
            where = "" if newer in (None, str(record.resolve())) else f" The test went on in {newer}."
            cause = f"is an old copy of the record: the station has applied loads that it does not know of.{where}"
            raise InputError(f"{cause} To resume it could apply an overload twice", record)

    def note_test(self, station: list[str], specimen: str, record: Path) -> None:
        self._about.parent.mkdir(parents=True, exist_ok=True)
        self._update(station=station, specimen=specimen, record=str(record.resolve()))
        self.note_progress(self.progress, durably=True)

    def note_progress(self, progress: int, durably: bool) -> None:
        """In place and at one length, so that a power cut leaves the old count or the new one."""
        try:
            with open(os.open(self._count, os.O_WRONLY | os.O_CREAT, 0o600), "wb", buffering=0) as file:
                file.write(b"%020d" % progress)
                if durably:
                    os.fsync(file.fileno())
        except OSError as error:
            raise DiskError(f"the station's memory cannot be written: {error}") from None

    def note_end(self) -> None:
        with suppress(OSError, InputError):  # then the next `rig run` asks once too often
            self._update(finished=True)

    def note_replacement(self, record: Path) -> None:
        self._update(finished=True, replaced_by=str(record.resolve()))

    def _update(self, **changes: object) -> None:
        with replacing(self._about) as draft:
            draft.write_text(json.dumps(self.about | changes), encoding="utf-8")


def unfinished_tests(station: list[str]) -> Iterator[TestMemory]:
    """Those that have put a load on their specimen."""
    for path in sorted(_folder().glob("[0-9a-f]" * 16 + ".json")):
        memory = TestMemory(int(path.stem, 16))
        about = memory.about
        if set(about.get("station", ())) & set(station) and not about.get("finished") and memory.progress:
            yield memory


def forget_station(address: str) -> None:
    """For a simulator that has just started: its specimen is new, whoever had its port before."""
    for memory in unfinished_tests([canonical(address)]):
        memory.note_end()
