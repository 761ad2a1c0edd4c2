"""Starts whatever tells the lab about the test, as the station file asks. Each has threads of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rig.run.board import StatusBoard
from rig.service.alarms import breakdown
from rig.station.model import StationFile
from spectra.errors import InputError

if TYPE_CHECKING:
    from rig.service.mqtt.access import Access
    from rig.service.notify.heartbeat import Heartbeat
    from rig.service.notify.messages import Recipient

#: How long a process that is leaving waits for its last messages. The load is off by then.
CLOSING_SECONDS = 20.0


@contextmanager
def _at(file: StationFile, *key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise file.source.error(key, str(error)) from None


def broker_of(file: StationFile) -> "Access | None":
    if file.station.mqtt is None:
        return None
    from rig.service.mqtt.access import access_of

    with _at(file, "mqtt"):
        return access_of(file.station.mqtt, file.source.path.parent)


def recipients_of(file: StationFile) -> "list[Recipient]":
    if file.station.notify is None or not file.station.notify.urls:
        return []
    from rig.service.notify.messages import recipients

    with _at(file, "notify", "urls"):
        return recipients([secret.reveal(file.source.path.parent) for secret in file.station.notify.urls])


def heartbeat_of(file: StationFile) -> "Heartbeat | None":
    settings = file.station.notify
    if settings is None or settings.heartbeat is None:
        return None
    from rig.service.notify.heartbeat import Heartbeat

    with _at(file, "notify", "heartbeat"):
        return Heartbeat(settings.heartbeat.reveal(file.source.path.parent), settings.heartbeat_every)


def check_outlets(file: StationFile) -> None:
    """Refuse a missing secret, an unreadable certificate or an unknown URL. Connects to nothing."""
    for build in (broker_of, recipients_of, heartbeat_of):
        build(file)


@contextmanager
def open_outlets(file: StationFile, record: Path, board: StatusBoard) -> Iterator[None]:
    access, people, heartbeat = broker_of(file), recipients_of(file), heartbeat_of(file)
    closing, notify = threading.Event(), file.station.notify
    jobs: list[Callable[[], None]] = []
    if people and notify:
        from rig.service.notify.messages import Outbox

        jobs += [Outbox(person, board, record, notify.on, closing).run for person in people]
    if access:
        from rig.service.mqtt.publisher import Publisher

        jobs.append(Publisher(access, board, record, closing).run)
    threads = [threading.Thread(target=job, name="outlet", daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    if heartbeat:
        threading.Thread(target=heartbeat.keep, args=(board, closing), name="heartbeat", daemon=True).start()
    try:
        yield
    except BaseException as error:
        if board.snapshot["state"] not in ("finished", "stopped", "tripped"):
            board.announce(breakdown(board.snapshot, error))
        raise
    finally:
        closing.set()
        deadline = time.monotonic() + CLOSING_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
