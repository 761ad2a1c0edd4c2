"""The record's tables."""

import sqlite3
from pathlib import Path
from typing import Any

from rig.record.file import APPLICATION_ID, FORMAT

#: Rows are only ever added to these, and the hash chain covers them. Each has an `id` as well.
CHAINED: dict[str, dict[str, type]] = {
    "facts": {"key": str, "value": str},
    "sequences": {"digest": str, "data": bytes},
    "chunks": {"first": int, "count": int, "cycles": int, "data": bytes},
    "events": {"time": str, "point": int, "cycles": int, "kind": str, "message": str, "data": str},
    "cracks": {
        "point": int,
        "cycles": int,
        "flight": int,
        "source": str,
        "crack_mm": float,
        "raw_mm": float,
        "signal": float,
        "peak_kN": float,
        "valley_kN": float,
        "note": str,
    },
    "loops": {"point": int, "force": bytes, "cod": bytes},
    "moves": {"point": int, "cycles": int, "force_kN": str, "why": str, "level": str},
    "gauges": {"time": str, "gauge": str, "first_point": int, "last_point": int, "value": float, "note": str},
}
_WORKING: dict[str, dict[str, type]] = {
    "chain": {"ends": str, "seal": str, "hash": str},
    "journal": {"first": int, "count": int, "rows": bytes},
    "blocks": {"first": int, "count": int, "epoch": int, "cursor": str, "speed": str, "rows": bytes},
    "rates": {
        "cycles": float,
        "crack_mm": float,
        "dk": float,
        "dadn_mm": float,
        "valid": int,
        "kmax": float,
        "ratio": float,
        "specimen": str,
        "step": str,
        "flags": str,
    },
    "state": {"summary": str, "engine": str, "run": str},
}
TABLES = CHAINED | _WORKING


def create(path: Path) -> None:
    from sqlite_utils import Database

    database: Any = Database(path)
    try:
        database.execute("pragma page_size = 8192")
        database.execute(f"pragma application_id = {APPLICATION_ID}")
        database.execute(f"pragma user_version = {FORMAT}")
        database.enable_wal()
        for name, columns in TABLES.items():
            database.table(name).create({"id": int, **columns}, pk="id")
        database.table("chunks").create_index(["first"])
        database.table("events").create_index(["kind"])
    finally:
        database.close()


def insert_sql(table: str, columns: int | None = None) -> str:
    return f"insert into {table} values (null{', ?' * (columns or len(TABLES[table]))})"


def columns_of(connection: sqlite3.Connection, table: str) -> list[str]:
    """Apart from `id`. The `moves` of a record that began in format 1 have no `level`."""
    return [name for (name,) in connection.execute("select name from pragma_table_info(?)", (table,))][1:]
