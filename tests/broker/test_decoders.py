"""Whatever bytes arrive, a decoder accepts them or refuses them cleanly."""

import json
import random
import socket
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappagrid.broker.fastlink import control, endpoint
from kappagrid.broker.fastlink.buffers import local_buffers
from kappagrid.broker.mqtt import messages

KINDS = [
    messages.InverterCommand,
    messages.Telemetry,
    messages.PlantTelemetry,
    messages.Tick,
    messages.Status,
    messages.Decision,
    messages.LinkCommand,
]
KEYS = sorted(
    {key for kind in (*KINDS, messages.Stamp, control.Hello) for key in kind.model_fields}
    | {"open", "close", "set", "fault", "phases", "voltage", "harmonics", "sync_check"}
)
SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["gfm", "1 ms", "1e999", "hello", 10**400])
)
Values = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3)
    ),
    max_leaves=6,
)
PAYLOADS = st.binary(max_size=40) | st.dictionaries(st.sampled_from(KEYS), Values, max_size=3).map(
    lambda data: json.dumps(data).encode()
)
DECODERS = [
    *(lambda payload, kind=kind: messages.decode(kind, payload) for kind in KINDS),
    lambda payload: messages.decode_plant_command(payload)[0],
    control.parse_line,
]


@given(PAYLOADS)
def test_a_message_is_refused_or_holds_only_finite_numbers(payload):
    for decode in DECODERS:
        try:
            message = decode(payload)
        except ValueError:
            continue
        json.dumps(message.model_dump(), allow_nan=False)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"[]",
        b'{"kappa_v": NaN}',
        b'{"kappa_v": 1e999}',
        b'{"kappa_v": -1}',
        b'{"kappa_v": true}',
        b'{"mode": "fast"}',
        b'{"ramp": 1e9}',
        b"[" * 9000,
        b'{"mode": "gfm"}' + b" " * 20_000,
    ],
    ids=lambda payload: payload[:20].decode(),
)
def test_a_bad_command_is_refused(payload):
    with pytest.raises(ValueError):
        messages.decode(messages.InverterCommand, payload)


def deliver(data, close=False):
    """Send bytes to a plant's end that waits for count 3 from the agent of its second inverter."""
    buffers = local_buffers(3)
    at_plant = endpoint.make_endpoint(buffers, [[1]], at_plant=True)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        at_plant.peers["socket"] = ours.fileno()
        for piece in (data[:21], data[21:]):
            theirs.sendall(piece)
            if close and piece == data[21:]:
                theirs.shutdown(socket.SHUT_WR)
            received = (
                endpoint.handshake(at_plant, 0, 3) if not close or piece == data[21:] else False
            )
    return received, at_plant.peers["fault"][0], buffers.replies


def frame(magic=b"KGF1", inverters=1, count=3):
    """Built from the layout in docs/fast-link.md alone."""
    reply = struct.pack("<7dq", 0.5, -0.25, 1, 0, 377, 1, 0.05, 1)
    return magic + inverters.to_bytes(3, "little") + b"\0" + struct.pack("<q", count) + 2 * reply


def test_a_frame_as_documented_is_taken_even_in_pieces():
    received, fault, replies = deliver(frame())
    assert (received, fault) == (True, 0)
    assert replies[1, 0].item() == (0.5 - 0.25j, 1, 377, 1, 0.05, 1)
    assert not replies["running"][[0, 2]].any()


@pytest.mark.parametrize(
    "wrong", [{"magic": b"KGF2"}, {"inverters": 2}, {"count": 4}, {"count": -3}], ids=str
)
def test_a_wrong_frame_is_refused_and_nothing_of_it_is_kept(wrong):
    received, fault, replies = deliver(frame(**wrong))
    assert (received, fault) == (False, endpoint.GARBLED)
    assert not replies["running"].any()


def test_damaged_frames_never_reach_beyond_their_own_slots():
    draw = random.Random(0)
    for _ in range(300):
        data = bytearray(frame())
        for _ in range(3):
            data[draw.randrange(len(data))] = draw.randrange(256)
        data = bytes(data[: draw.choice([len(data), draw.randrange(22, len(data))])])
        received, fault, replies = deliver(data, close=True)
        intact = (
            len(data) == len(frame())
            and data[:7] == frame()[:7]
            and data[7] < 2
            and data[8:16] == frame()[8:16]
        )
        assert (received, bool(fault)) == (intact, not intact)
        assert not replies[[0, 2]].view(np.uint8).any()
