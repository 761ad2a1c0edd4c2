import json

import pytest

from rig.cli import rebuilding
from rigs import cycles, plan, step
from sim.load_frame import LoadFrame


def test_a_checkpoint_gives_the_specimen_that_all_the_loads_give(lab, labs, monkeypatch):
    monkeypatch.setattr(rebuilding, "_EVERY", 5000)
    lab.mount(plan(cycles(10_000, peak="3 kN"), step("overload", peak="5 kN"), cycles(4000, peak="3 kN")))
    rebuilding.rebuild(lab.frame, lab.path)
    lab.run()
    checkpoints = lab.folder / "test.db.sim"

    def rebuilt(path):
        frame = LoadFrame(lab.frame.design)
        return rebuilding.rebuild(frame, path)[2], frame.specimen.crack

    kept = json.loads(checkpoints.read_text())
    assert rebuilt(lab.path) == (28_002, pytest.approx(lab.ledger.crack[-1], abs=1e-4))
    kept[-1]["memory"][0][0] += 1  # so it is the checkpoint that counts
    checkpoints.write_text(json.dumps(kept))
    assert rebuilt(lab.path)[1] > lab.ledger.crack[-1] + 0.9

    other = labs("other").mount(lab.plan.read_text(), seed=1)
    other.run()
    without = rebuilt(other.path)
    checkpoints.rename(other.folder / "test.db.sim")
    assert rebuilt(other.path) == without
