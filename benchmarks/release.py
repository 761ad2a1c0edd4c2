"""The last release, for the benchmarks that compare with it in one run. It needs a clone with its history."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE = "9e9dff8"
CHECKOUT = Path(__file__).resolve().parent.parent


@contextmanager
def release() -> Iterator[Path]:
    """A temporary folder that holds the release's source."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True, check=True
    ).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)  # as an install does
        yield Path(folder)


def python(source: Path, *arguments: object, cwd: Path | str | None = None) -> str:
    """Run Python on the packages in `source`, which is `CHECKOUT` or the release, and return what it prints.

    `python(source, "-m", "rig", "demo")` runs a command.
    """
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
