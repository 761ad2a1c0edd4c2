"""What the first release did for each of its examples, today's product does too."""

import hashlib
import json
import math
from pathlib import Path

import numpy as np
import pytest

from rig.cli.examples import config_folder
from rigs import Ledger

#: For each example: how many points the release's ledger has with `--ideal`, and their hash.
LEDGERS = json.loads((Path(__file__).parents[1] / "formats" / "release-ledgers.json").read_text())


def fingerprint(ledger: Ledger):
    forces = np.column_stack([ledger.force, ledger.others]).round(4) + 0.0
    return [len(forces), hashlib.sha256(forces.tobytes()).hexdigest()[:16]]


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize("example", LEDGERS)
def test_an_ideal_rig_gets_the_releases_loads(lab, example):
    for file in (config_folder() / example).iterdir():
        (lab.folder / file.name).write_bytes(file.read_bytes())
    lab.mount(lab.plan.read_text("utf-8"), speed=math.inf, ideal=True).run()
    assert fingerprint(lab.ledger) == LEDGERS[example]
