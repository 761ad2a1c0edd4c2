"""What tools/protocol.py writes from the table of layouts."""

import json

import protocol

from drivers.native.codec import Codec, Fields, Frame, FrameReader
from drivers.native.layouts import LAYOUTS


def test_the_generated_files_are_current():
    stale = [path.name for path, text in protocol.generated().items() if path.read_text("utf-8") != text]
    assert not stale, "run tools/protocol.py"


def test_the_codec_reads_every_vector():
    vectors = json.loads(protocol.VECTORS.read_text())
    sizes, by_name = vectors["sizes"], {layout.name: layout for layout in LAYOUTS}
    assert {vector["layout"] for vector in vectors["layouts"]} == set(by_name)
    for vector in vectors["layouts"]:
        read = Codec(vector["version"], **sizes).read(
            by_name[vector["layout"]], Fields(bytes.fromhex(vector["bytes"]))
        )
        assert (
            json.loads(json.dumps(read, default=lambda text: text.rstrip(b"\0").decode())) == vector["fields"]
        )
    for frame in vectors["frames"]:
        wanted = Frame(frame["kind"], frame["number"], bytes.fromhex(frame["payload"]))
        assert list(FrameReader().feed(bytes.fromhex(frame["bytes"]))) == [wanted]
