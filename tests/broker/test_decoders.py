"""Whatever bytes arrive, a decoder accepts them or refuses them cleanly."""

import json
import random
import socket
import struct
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kappagrid.broker.fastlink import control, endpoint
from kappagrid.broker.fastlink.buffers import local_buffers
from kappagrid.broker.mqtt import messages

AT = {"run": "a", "step": 5}
STAMP = {"run": "a", "tick": 5, "serial": 0, "sent": 5, "rank": 0, "due": 7}
BUS = {"v": 1.0, "angle": 0.1, "f": 60.0}
MEANS = dict.fromkeys(("t", "id", "iq", "p", "q", "v", "f", "kappa_v", "kappa_theta", "soc"), 0.5)
TELEMETRY = AT | MEANS | {"name": "inv", "mode": "gfm", "state": "running"}
BREAKER = {"closed": True, "sides": [BUS, BUS], "p": 1.0, "q": 1.0, "i": 1.0}
VALID = [
    (partial(messages.decode, kind), message)
    for kind, message in {
        messages.InverterCommand: {"kappa_v": 1.0, "setpoint": {"p": 1.0}, "stamp": STAMP},
        messages.Telemetry: TELEMETRY,
        messages.PlantTelemetry: AT | {"t": 1.0, "buses": {"a": BUS}, "breakers": {"b": BREAKER}},
        messages.Tick: AT | {"commands": {"inv": 1}, "logged": {"cost": 1.0}},
        messages.Status: {"state": "running", "dropped": 0},
        messages.Decision: AT | {"commands": [{"inverter": "inv", "voltage_offset": 0.01}]},
        messages.LinkCommand: {"link": "inv", "delay": 0.1},
    }.items()
] + [
    (lambda payload: messages.decode_plant_command(payload)[0], {"set": "grid", "voltage": 0.9}),
    (control.parse_line, {"kind": "hello", "protocol": 2, "inverters": ["inv"]}),
    (control.parse_line, {"kind": "goodbye", "inverters": [TELEMETRY]}),
]
"""Each decoder, with a message that it accepts."""
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from([*BUS]), inner),
    max_leaves=4,
)


def with_one_change(message, value):
    """Copies of a message, each of which has `value` in another place."""
    for key in message if isinstance(message, dict) else range(len(message)):
        is_nested = isinstance(message[key], dict | list)
        for part in (value, *(with_one_change(message[key], value) if is_nested else ())):
            changed = message.copy()
            changed[key] = part
            yield changed


def assert_refused_or_finite(value):
    for decode, message in VALID:
        for changed in with_one_change(message, value):
            try:
                decoded = decode(json.dumps(changed).encode())
            except ValueError:
                continue
            json.dumps(decoded.model_dump(), allow_nan=False)


@pytest.mark.parametrize("value", [np.nan, -np.inf, "nan", "1e999", 10**400], ids="{!r:.7}".format)
def test_a_valid_message_is_accepted_but_never_with_a_number_that_is_not_finite(value):
    for decode, message in VALID:
        decode(json.dumps(message).encode())
    assert_refused_or_finite(value)


@given(VALUES, st.binary(max_size=40))
def test_any_value_in_any_place_and_any_bytes_are_accepted_or_refused_cleanly(value, data):
    assert_refused_or_finite(value)
    for decode, _ in VALID:
        with suppress(ValueError):
            decode(data)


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


def frame(magic=b"KGF2", inverters=1, count=3):
    """Built from the layout in docs/fast-link.md alone."""
    reply = struct.pack("<7dq", 0.5, -0.25, 1, 0, 377, 1, 0.05, 1)
    return magic + inverters.to_bytes(3, "little") + b"\0" + struct.pack("<q", count) + 2 * reply


def test_a_frame_as_documented_is_taken_even_in_pieces():
    received, fault, replies = deliver(frame())
    assert (received, fault) == (True, 0)
    assert replies[1, 0].item() == (0.5 - 0.25j, 1, 377, 1, 0.05, 1)
    assert not replies["running"][[0, 2]].any()


@pytest.mark.parametrize(
    "wrong", [{"magic": b"KGF1"}, {"inverters": 2}, {"count": 4}, {"count": -3}], ids=str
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
