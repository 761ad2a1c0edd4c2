import os
import shutil
import subprocess

import pytest

from sim.pico_board import FIRMWARE

PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi",
    "npm": "Node.js and npm",
    "clang": "clang and libclang-rt-dev",
}


def _built(target, *tools):
    """CI must have the tools."""
    for tool in ("make", *tools):
        if not shutil.which(tool):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"install {PACKAGES.get(tool, tool)}")
    done = subprocess.run(["make", "-C", FIRMWARE, target], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return FIRMWARE / target


@pytest.fixture(scope="session")
def uf2():
    """The firmware is built, and its emulator is installed."""
    _built("all", "arm-none-eabi-gcc", "npm")


@pytest.fixture(scope="session")
def scripted():
    return _built("build/scripted", "clang")


@pytest.fixture(scope="session")
def fuzzer():
    return _built("build/fuzz", "clang")
