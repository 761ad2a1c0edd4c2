import os
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run on every core already
ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """Other people's files, read in place. CI must have them."""
    folder = Path(os.environ.get("FATIGUE_RIG_REAL", ROOT.parent / "shared" / "real"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder


@pytest.fixture
def rig(tmp_path):
    """Runs the real command in `tmp_path`, and checks its exit status and that it printed no traceback."""

    def run(*args, status=0, **options):
        command = [sys.executable, "-P", "-m", "rig", *map(str, args)]
        if "input" not in options:
            options["stdin"] = subprocess.DEVNULL
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session", autouse=True)
def _own_user_folders(tmp_path_factory):
    """Locks and tokens go to a folder of the tests' own."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture
def labs(tmp_path):
    """Makes labs, each in a folder of its own."""
    from rigs import Lab

    with ExitStack() as stack:
        yield lambda name: stack.enter_context(closing(Lab(tmp_path / name)))


@pytest.fixture
def lab(labs):
    return labs(".")


@pytest.fixture(scope="session")
def cases():
    """Made-up values in the layouts of real files from test machines and labs."""
    return ROOT / "tests" / "cases"


@pytest.fixture
def scenes():
    """Makes stations on virtual time, one after the other."""
    from scenes import Scene

    with ExitStack() as stack:

        def make(*arguments, **options):
            stack.close()
            return stack.enter_context(Scene(*arguments, **options))

        yield make
