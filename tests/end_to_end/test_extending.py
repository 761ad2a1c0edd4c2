"""The manual's step type and specimen type, in a package of their own, through the real commands."""

import configparser
import json
import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from rigs import Ledger

PAGE = (Path(__file__).parents[2] / "docs" / "how-to" / "extending.md").read_text("utf-8")


def install(site):
    (info := site / "acme-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    for name, source in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", PAGE, re.DOTALL):
        (site / name).write_text(source)
    entries = configparser.ConfigParser()
    entries.optionxform = str
    entries.read_dict(
        tomllib.loads(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[0])["project"]["entry-points"]
    )
    with (info / "entry_points.txt").open("w") as file:
        entries.write(file)
    return os.environ | {"PYTHONPATH": str(site)}


@pytest.mark.long
def test_both_go_through_check_run_resume_verify_and_report(rig, tmp_path):
    (tmp_path / "plan.toml").write_text(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[-1])
    env, fast = install(tmp_path / "site"), ["--speed", "max", "--yes"]
    rig("check", "plan.toml", env=env)
    rig("run", "plan.toml", "--record", "test.db", *fast, "--fault", "pressure@5000", status=3, env=env)
    ended = json.loads(
        rig("resume", "test.db", *fast, "--acknowledge", "--ledger", "ledger.csv", "--json", env=env).stdout
    )
    ledger = Ledger(tmp_path / "ledger.csv")
    assert np.abs(ledger.force[-6:] - [0.8, 0.2, 1.4, 0.2, 2, 0.2]).max() < 0.01 and ended["cycles"] == 6000
    assert ledger.crack[-1] > 60.1 and abs(ended["crack_mm"] - ledger.crack[-1]) < 0.05
    assert json.loads(rig("verify", "test.db", "--json", env=env).stdout)["ok"]
    rig("report", "test.db", "-o", "report.html", env=env)
    assert all(word in (tmp_path / "report.html").read_text("utf-8") for word in ("staircase", "DCB"))
