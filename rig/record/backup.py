"""Copies a record to a second disk, beside the test and never in its way."""

import os
import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from rig.record.file import reading
from spectra.errors import InputError


def back_up(record: Path, folder: Path) -> None:
    """Replace the last copy only once the new one is whole."""
    copy, draft = folder / backup_name(record), folder / f"{record.name}.copying"
    draft.unlink(missing_ok=True)
    with reading(record) as source:
        try:
            with closing(sqlite3.connect(draft)) as target:
                source.backup(target)
                # The test went on after the copy was made, so resuming from it could repeat points.
                target.execute("create table backup (of text)")
                target.execute("insert into backup values (?)", (record.name,))
                target.commit()
        except sqlite3.OperationalError as error:
            cause = str(error) if folder.is_dir() else "its folder has gone"
            raise InputError(f"cannot be written: {cause}", copy) from None
    os.replace(draft, copy)


def backup_name(record: Path) -> str:
    """With the test's own id in it, so that two records of one name never overwrite each other's copy."""
    with reading(record) as connection:
        (test,) = connection.execute("select value from facts where key = 'test'").fetchone()
    return f"{record.stem}.{int(test) % 16**8:08x}.backup{record.suffix}"


def is_backup(record: Path) -> bool:
    with reading(record) as connection:
        return bool(connection.execute("select 1 from sqlite_master where name = 'backup'").fetchone())


class Backups:
    """Copies every `seconds`, and once more at the end. A failure is reported, and the test goes on."""

    def __init__(self, record: Path, folder: Path, seconds: float, warn: Callable[[str], None]) -> None:
        if not folder.is_dir():
            raise InputError("the backup folder does not exist", folder)
        self._job, self._seconds, self._warn = (record, folder), seconds, warn
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="backup", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=120)

    def _work(self) -> None:
        last = False
        while not last:
            last = self._closing.wait(self._seconds)
            try:
                back_up(*self._job)
            except (OSError, InputError) as error:
                self._warn(f"the backup failed: {error}")
