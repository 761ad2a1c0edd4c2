"""Whether a record is as it was written."""

import json
from pathlib import Path
from typing import NamedTuple

from rig.record import chain
from rig.record.file import is_owned, reading
from rig.record.schema import CHAINED


class Integrity(NamedTuple):
    faults: list[str]
    sealed: bool
    final_hash: str


def check_integrity(path: Path) -> Integrity:
    """Each link is checked in a read of its own, so that a running test's log stays small."""
    starts, before, number = [0] * len(CHAINED), "", 0
    with reading(path) as connection:
        if stray := chain.outside_chain(connection):
            return Integrity([f"{stray}: the record was altered"], False, "")
    while True:
        with reading(path) as connection:
            link = connection.execute(
                "select * from chain where id > ? order by id limit 1", (number,)
            ).fetchone()
            if link is None:
                sealed, was_sealed = chain.is_sealed(connection), chain.ends_in_seal(connection)
                break
            number, ends, seal, stored = link
            try:
                ends = json.loads(ends)
                intact = chain.link_hash(connection, before, starts, ends, seal) == stored
            except (ValueError, TypeError):
                intact = False
        if not intact:
            return Integrity(
                [f"link {number} of the hash chain does not hold: the record was altered"], False, ""
            )
        starts, before = ends, stored
    if sealed or (is_owned(path) and not was_sealed):
        return Integrity([], sealed, before)
    unsealed = "has no closing seal: the test was interrupted, or the file was cut"
    return Integrity(
        [f"the record {'was changed after its seal' if was_sealed else unsealed}"], False, before
    )
