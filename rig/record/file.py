"""A record as a file: opening it, owning it, and its summary. No numerical library: `rig status` is quick."""

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from filelock import FileLock, Timeout

from rig.run.states import LIVE, State
from spectra.errors import InputError

FORMAT = 2
APPLICATION_ID = 0x46524947  # "FRIG"


class DamagedError(InputError):
    """A record that cannot be read as one."""


def file_name(specimen: str) -> str:
    """A specimen's id as part of a file's name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", specimen)[:60].lstrip("-") or "specimen"


def connect(path: Path) -> sqlite3.Connection:
    """Open an existing record. Transactions are explicit."""
    if not path.is_file():
        raise InputError("there is no such record", path)
    try:
        try:
            connection = _open(path, "mode=rw")
        except sqlite3.OperationalError:  # on a disk that cannot be written, there can be no log to share
            connection = _open(path, "immutable=1")
    except sqlite3.DatabaseError as error:
        raise DamagedError(f"is not a record, or is damaged: {error}", path) from None
    kind, version = (
        connection.execute(f"pragma {p}").fetchone()[0] for p in ("application_id", "user_version")
    )
    if kind != APPLICATION_ID or version > FORMAT:
        connection.close()
        newer = f"has format {version}, and this release reads up to {FORMAT}: upgrade fatigue-rig"
        raise InputError(newer if kind == APPLICATION_ID else "is not a fatigue-rig record", path)
    return connection


def uri_of(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so the server of a Windows share stays in the path."""
    text = path.as_posix()
    return "file://" + quote(
        text if text.startswith("/") else f"/{text}", safe="/:", errors="surrogateescape"
    )


def _open(path: Path, how: str) -> sqlite3.Connection:
    uri = f"{uri_of(path.resolve())}?{how}"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        connection.execute("select count(*) from sqlite_master").fetchone()
    except sqlite3.Error:
        connection.close()
        raise
    return connection


@contextmanager
def reading(path: Path, views: str = "") -> Iterator[sqlite3.Connection]:
    """One consistent look. Keep it short: the write-ahead log cannot be emptied while a read is open.

    `views` is SQL that creates temporary views.
    """
    with closing(connect(path)) as connection:
        try:
            connection.executescript(f"pragma temp_store = memory; {views}")
            connection.execute("pragma query_only = on")
            connection.execute("begin")
            yield connection
        except sqlite3.DatabaseError as error:
            raise DamagedError(f"is damaged: {error}", path) from None


def _lock(path: Path) -> FileLock:
    path = path.resolve()
    return FileLock(path.with_name(f"{path.name}.lock"), thread_local=False)


def own(path: Path) -> FileLock:
    """Become the record's one owner, until the lock is released or this process ends."""
    lock = _lock(path)
    try:
        Path(lock.lock_file).touch()  # so that a folder that takes no file is not mistaken for an owner
        lock.acquire(timeout=0.5)  # longer than `is_owned` ever holds it
    except Timeout:
        raise InputError("is in use by a running test: see `rig status`", path) from None
    return lock


def is_owned(path: Path) -> bool:
    lock = _lock(path)
    try:
        if Path(lock.lock_file).exists():
            lock.acquire(timeout=0)
            lock.release()
    except Timeout:
        return True
    except OSError:  # no lock can be made in a folder that cannot be written, and so no test runs there
        pass
    return False


def read_summary(path: Path) -> dict[str, Any]:
    """The test as it was last recorded. In a live state with no owner, it reads as interrupted."""
    owned = is_owned(path)
    with reading(path) as connection:
        row = connection.execute("select summary from state").fetchone()
    try:
        summary: dict[str, Any] = json.loads(row[0])
        live = summary["state"] in LIVE
    except (TypeError, ValueError, KeyError):
        raise DamagedError("is damaged: its summary is missing", path) from None
    if live and not owned:
        summary |= {
            "state": State.INTERRUPTED,
            "reason": "its process has gone; `rig resume` goes on with it",
        }
    return summary
