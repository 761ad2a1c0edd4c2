"""Writes where the test stands to the disk, and shows it to viewers."""

from contextlib import suppress
from typing import Any

from drivers.clock import Clock
from rig.engine.engine import Engine
from rig.engine.entries import Entries
from rig.engine.load_check import PlanLoadCheck
from rig.plan.points import Mark, count_marked
from rig.plan.programme import Programme
from rig.run.board import StatusBoard
from rig.run.ports import Checkpoint, Disk, DiskError, Memory
from rig.run.snapshot import Snapshots
from rig.run.sync import ControllerSync

_COMMIT_SECONDS, _SNAPSHOT_SECONDS = 0.5, 0.05


class Recorder:
    def __init__(
        self,
        disk: Disk,
        memory: Memory | None,
        board: StatusBoard,
        clock: Clock,
        snapshots: Snapshots,
        entries: Entries,
        check: PlanLoadCheck,
    ) -> None:
        self.disk, self._memory, self._board, self._clock = disk, memory, board, clock
        self._snapshots, self._entries, self._check = snapshots, entries, check
        self._engine: Engine = snapshots.engine
        self._sync: ControllerSync = snapshots.sync
        #: Points below this index are on disk, so the controller may forget them.
        self.durable = self._engine.done
        self._slowest, self._committed_at = 0.0, clock.now()
        self._published_at, self._announced = -_SNAPSHOT_SECONDS, 0
        self._saved = {"saved": snapshots.run.changes, "sealed": False}

    def commit(self, seal: bool = False, programme: Programme | None = None) -> None:
        """On a `DiskError` the entries are kept for the next try."""
        entries, sync, started = self._entries, self._sync, self._clock.now()
        self._committed_at = started
        moved, large = (
            bool(entries.blocks or entries.points),
            any(count_marked(b.rows, Mark.LARGE) for b in entries.blocks),
        )
        sync.progress += moved
        saved = {"saved": self._snapshots.run.changes, "sealed": seal}
        summary = self._snapshot(fresh=not moved or seal)
        self._announce()
        run = {"tie": sync.dump(), "condition": vars(self._snapshots.run), "load_check": self._check.dump()}
        try:
            self.disk.commit(
                entries,
                Checkpoint(summary | saved, self._engine.dump(), run),
                sync.status.epoch,
                seal,
                programme,
            )
        except DiskError:
            sync.progress -= moved
            raise
        self._slowest = max(self._slowest, self._clock.now() - started)
        entries.clear()
        self.durable, self._announced, self._saved = self._engine.done, 0, saved
        self._board.snapshot = summary | saved
        if self._memory and (moved or seal):
            self._memory.note_progress(sync.progress, durably=large or seal)

    def commit_if_due(self) -> None:
        if self._clock.now() - self._committed_at <= _COMMIT_SECONDS:
            return
        if self._entries:
            self.commit()
        else:
            self._committed_at = self._clock.now()
            self.disk.check_in_place()

    def commit_if_able(self) -> None:
        """For the way to safety, which a full disk must not bar."""
        with suppress(DiskError):
            self.commit()

    def take_slowest(self) -> float:
        """The longest that a commit has taken since this was last asked, in s."""
        slowest, self._slowest = self._slowest, 0.0
        return slowest

    def publish(self) -> None:
        self._board.snapshot = self._snapshot(fresh=True) | self._saved
        self._announce()

    def publish_if_due(self) -> None:
        if self._clock.now() - self._published_at > _SNAPSHOT_SECONDS:
            self.publish()

    def _snapshot(self, fresh: bool) -> dict[str, Any]:
        """Unless `fresh`, what is only there for the eye may be as old as the last snapshot."""
        if fresh or self._clock.now() - self._published_at > _SNAPSHOT_SECONDS:
            self._published_at = self._clock.now()
            return self._snapshots.whole(self._clock.utc(), self._board.forecast)
        return self._board.snapshot | self._snapshots.essentials(self._clock.utc())

    def _announce(self) -> None:
        """Events go out before they are on disk, as the disk may be what failed."""
        for event in self._entries.events[self._announced :]:
            self._board.announce(event)
        self._announced = len(self._entries.events)
