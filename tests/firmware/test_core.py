"""The C core on this computer, with sanitizers: against the Python device, the test vectors and a fuzzer."""

import json
import os
import struct
import subprocess
from collections import Counter

import pytest

from drivers.messages import Cause, Mode
from drivers.native import layouts
from drivers.native.codec import Codec, Frame, FrameReader
from drivers.native.layouts import EXTENDED, Answer, Kind
from firmware.story import Story, step
from sim.pico_board import FIRMWARE

pytestmark = pytest.mark.firmware


def run(program, steps):
    done = subprocess.run([program], input=b"".join(steps), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().split("\n")[:-1]


def test_it_gives_the_same_replies_as_the_python_device(scripted):
    seen = Counter()
    for seed in range(int(os.environ.get("STORIES", 60))):
        story = Story(seed)
        for number, pair in enumerate(zip(run(scripted, story.steps), story.answers, strict=True)):
            assert pair[0] == pair[1], f"seed {seed}, step {number}: {story.steps[number].hex()}"
        seen += story.seen
    wanted = [(kind, Answer.OK) for kind in Kind] + [thing.name for thing in (*Answer, *Mode)]
    wanted += [f"cause {cause.name}" for cause in Cause if cause != Cause.OUTPUT]
    assert [thing for thing in wanted if not seen[thing]] == []


def test_it_reads_and_writes_every_test_vector(scripted):
    vectors = json.loads((FIRMWARE / "vectors.json").read_text())["layouts"]
    steps = [step(v["layout"], bytes([v["version"]]) + bytes.fromhex(v["bytes"])) for v in vectors]
    assert run(scripted, steps) == [f"{len(v['bytes']) // 2} {v['bytes']}" for v in vectors]


def test_a_frame_that_is_too_long_is_dropped_and_the_next_is_answered(scripted):
    frames = b"".join(Frame(Kind.HELLO, size, bytes(size)).encode() for size in (1024, 1025, 4000, 0))
    replies = run(scripted, [step("Boot", bytes(8)), step("Receive", bytes(8) + frames)])[1]
    assert [frame.number for frame in FrameReader().feed(bytes.fromhex(replies))] == [1024, 0]


def test_a_fuzzer_finds_nothing(fuzzer, tmp_path):
    """It starts from the stories' requests. `make firmware-fuzz` gives it ten minutes."""
    corpus, seconds = tmp_path / "corpus", os.environ.get("FUZZ_SECONDS", "10")
    corpus.mkdir()
    for seed in range(30):
        pieces = [
            struct.pack("<BHB", 0x51 | has_order << 1, len(payload), kind) + payload
            for kind, has_order, payload in Story(seed, 50).requests
        ]
        (corpus / str(seed)).write_bytes(b"".join(pieces))
    raw = Frame(Kind.POLL | EXTENDED, 0xC0DB, Codec(2).pack(layouts.POLL, acknowledged=0, first=0)).encode()
    (corpus / "raw").write_bytes(struct.pack("<BH", 0, len(raw) - 1) + raw)
    command = [fuzzer, f"-max_total_time={seconds}", "-seed=1", "-max_len=6000", "-timeout=20", corpus]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    print(*done.stderr.splitlines()[-2:], sep="\n")
    assert done.returncode == 0, done.stderr[-6000:]
