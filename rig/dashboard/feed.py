"""Follows a test from threads of its own, so that neither a silent service nor a slow disk delays a key."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING

from rig.dashboard.sight import Sight
from rig.record.file import is_owned
from rig.service import client
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.dashboard.history import History

_SNAPSHOT_SECONDS = 0.2
_RECORD_SECONDS = 0.5


class Feed:
    def __init__(self, record: Path) -> None:
        """What is no record is refused here, before the screen is taken over."""
        self.record, self._closing = record, threading.Event()
        self.sight = self._look()
        self.history: History | None = None
        #: The audit's word, once the test has ended.
        self.verdict: str | None = None
        #: Why the snapshot or the record could not be read just now.
        self.faults: dict[str, str] = {}

    def start(self) -> None:
        for work in (self._follow_snapshots, self._follow_record, self._follow_verdict):
            threading.Thread(target=work, name="feed", daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _look(self) -> Sight:
        snapshot = client.status(self.record)
        return Sight(snapshot, snapshot["live"] or is_owned(self.record))

    def _follow_snapshots(self) -> None:
        while not self._closing.wait(_SNAPSHOT_SECONDS if self.sight.owned else _RECORD_SECONDS):
            try:
                self.sight = self._look()
                self.faults.pop("snapshot", None)
            except (InputError, OSError) as error:
                self.faults["snapshot"] = str(error)

    def _follow_record(self) -> None:
        from rig.dashboard.history import History, read_on
        from rig.record.reader import Record

        record = None
        while not self._closing.is_set():
            try:
                record = record or Record(self.record)
                self.history = read_on(record, self.history or History(), self.sight["points"])
                self.faults.pop("record", None)
            except (ValueError, OSError) as error:
                self.faults["record"] = str(error)
            self._closing.wait(_RECORD_SECONDS)

    def _follow_verdict(self) -> None:
        """The audit reads the whole record, so it waits until the test has ended."""
        audited = None
        while not self._closing.wait(_RECORD_SECONDS):
            sight = self.sight
            if not sight.ended:
                self.verdict = audited = None
            elif audited != (now := (sight["state"], sight["points"])):
                from rig.results.audit.verdict import verify

                try:
                    self.verdict = verify(self.record).verdict
                except (ValueError, OSError):  # `faults` says why the record cannot be read
                    self.verdict = "not known"
                audited = now
