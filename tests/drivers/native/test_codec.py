import contextlib

from hypothesis import given
from hypothesis import strategies as st

from drivers.messages import Feature, Identity, Mode
from drivers.native import codec, layouts
from drivers.native.codec import Codec, Fields, Frame, FrameReader
from drivers.native.device import Device

IDENTITY = Identity("rig", "1", 2, 64, Feature.ALL, 50.0, samples=8, version=2)
SPECIAL = st.lists(st.sampled_from([b"\xc0", b"\xdb", b"\xdc", b"\xdd", b"\0", b"a"])).map(b"".join)
frames = st.builds(Frame, st.integers(0, 255), st.integers(0, 2**32 - 1), st.binary() | SPECIAL)


@given(st.lists(frames, max_size=5), st.integers(1, 40))
def test_frames_come_through_in_pieces_of_any_size(sent, size):
    data, reader = b"".join(frame.encode() for frame in sent), FrameReader()
    assert [frame for at in range(0, len(data), size) for frame in reader.feed(data[at : at + size])] == sent


@given(st.binary() | SPECIAL, frames)
def test_the_reader_is_back_in_step_after_any_rubbish(rubbish, frame):
    assert list(FrameReader().feed(rubbish + frame.encode())) == [frame]


@given(frames, st.data())
def test_a_damaged_frame_is_never_taken_for_another(frame, data):
    wire = bytearray(frame.encode())
    wire[data.draw(st.integers(0, len(wire) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    assert list(FrameReader().feed(bytes(wire))) in ([], [frame])


@given(
    st.lists(
        st.tuples(st.integers(0, 15) | st.integers(64, 79), st.booleans(), st.binary(max_size=120)),
        max_size=12,
    )
)
def test_the_device_answers_any_payload_and_takes_no_point_from_it(requests):
    device = Device(IDENTITY, 7)
    for number, (kind, in_order, payload) in enumerate(requests):
        head = Codec(1).pack(layouts.ORDER, boot=7, epoch=device.epoch) if in_order else b""
        reply = device.handle(Frame(kind, number, head + payload), 0.0)
        assert (reply.kind, reply.number) == (kind | layouts.REPLY, number)
    assert device.status().queued == device.done


@given(st.binary(max_size=200), st.sampled_from([1, 2]))
def test_the_host_reads_any_reply_or_calls_it_malformed(payload, version):
    status, reader = Device(IDENTITY, 7).status(), Codec.of(IDENTITY, version)
    for read in (reader.read_identity, reader.read_status, lambda fields: reader.read_report(fields, status)):
        with contextlib.suppress(codec.MalformedError):
            assert read(Fields(payload)) is not None


def test_the_documented_example_is_what_goes_on_the_wire():
    assert Frame(layouts.Kind.HELLO, 1, b"").encode().hex(" ") == "c0 01 01 00 00 00 c8 b9 fe 43 c0"


def test_identity_and_status_round_trip():
    device = Device(IDENTITY, 7)
    device.cod, device.mode = 0.5, Mode.HELD
    fields = Fields(device.handle(Frame(layouts.Kind.HELLO | layouts.EXTENDED, 1, b""), 0.0).payload[1:])
    assert (Codec(2).read_identity(fields), Codec.of(IDENTITY).read_status(fields)) == (
        IDENTITY,
        device.status(),
    )
