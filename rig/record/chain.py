"""The hash chain. Each link hashes the link before it and every row added since; a seal also hashes the state."""

import hashlib
import json
import sqlite3

from rig.record.schema import CHAINED, columns_of, insert_sql

_FACTS = 2  # the first chained tables: facts and sequences


def ends_now(connection: sqlite3.Connection) -> list[int]:
    """The last id in each chained table."""
    return [
        connection.execute(f"select coalesce(max(id), 0) from {table}").fetchone()[0] for table in CHAINED
    ]


def link_hash(
    connection: sqlite3.Connection, before: str, starts: list[int], ends: list[int], seal: str | None
) -> str:
    digest = hashlib.sha256(json.dumps([before, ends, seal]).encode())
    for table, start, end in zip(CHAINED, starts, ends, strict=True):
        for row in connection.execute(
            f"select * from {table} where id > ? and id <= ? order by id", (start, end)
        ):
            digest.update(
                json.dumps([table, *([len(x)] if isinstance(x, bytes) else x for x in row)]).encode()
            )
            for value in row:
                if isinstance(value, bytes):
                    digest.update(value)
    return digest.hexdigest()


def state_hash(connection: sqlite3.Connection) -> str:
    """Of all that is not chained: the state, the rates, and any blocks still in the controller's hands."""
    digest = hashlib.sha256()
    for table in ("state", "blocks", "journal", "rates"):
        for row in connection.execute(f"select * from {table} order by id"):
            digest.update(json.dumps([x.hex() if isinstance(x, bytes) else x for x in row]).encode())
    return digest.hexdigest()


def add_link(connection: sqlite3.Connection, sealed: bool) -> None:
    last = connection.execute("select ends, hash from chain order by id desc limit 1").fetchone()
    starts, before = (json.loads(last[0]), last[1]) if last else ([0] * len(CHAINED), "")
    ends, seal = ends_now(connection), state_hash(connection) if sealed else None
    connection.execute(
        insert_sql("chain"), (json.dumps(ends), seal, link_hash(connection, before, starts, ends, seal))
    )


def is_sealed(connection: sqlite3.Connection) -> bool:
    """Whether the last link is a seal, with nothing added or changed after it."""
    last = connection.execute("select ends, seal from chain order by id desc limit 1").fetchone()
    return bool(last and last[1] == state_hash(connection) and last[0] == json.dumps(ends_now(connection)))


def ends_in_seal(connection: sqlite3.Connection) -> bool:
    last = connection.execute("select seal from chain order by id desc limit 1").fetchone()
    return bool(last and last[0])


def outside_chain(connection: sqlite3.Connection) -> str | None:
    """What a reader would see and no link covers: a row before the first, or a column under another name."""
    for table, columns in CHAINED.items():
        found = columns_of(connection, table)
        if not found or found != list(columns)[: len(found)]:
            return f"the table {table!r} does not have its own columns"
        if connection.execute(f"select 1 from {table} where id <= 0").fetchone():
            return f"the table {table!r} has a row that the hash chain does not cover"
    return None


def facts_hold(connection: sqlite3.Connection) -> bool:
    """Whether the plan, the sequences and the other facts are as written. Only their own links are hashed."""
    starts, before = [0] * len(CHAINED), ""
    try:
        for text, seal, stored in connection.execute(
            "select ends, seal, hash from chain order by id"
        ).fetchall():
            ends = json.loads(text)
            if (
                ends[:_FACTS] != starts[:_FACTS]
                and link_hash(connection, before, starts, ends, seal) != stored
            ):
                return False
            starts, before = ends, stored
    except (ValueError, TypeError):
        return False
    return ends_now(connection)[:_FACTS] == starts[:_FACTS]
