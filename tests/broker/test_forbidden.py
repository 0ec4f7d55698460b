"""The embedded broker refuses what MQTT 3.1.1 forbids. Mosquitto is the reference."""

import socket
from contextlib import suppress

from helpers import Mosquitto

PING, PONG, ACCEPTED = b"\xc0\0", b"\xd0\0", b"\x20\2\0\0"


def packet(first, *fields):
    return bytes((first, len(body := b"".join(fields)))) + body


def text(data):
    return len(data).to_bytes(2) + data


def connect(flags=2, *fields, name=b"me", first=0x10):
    return packet(first, text(b"MQTT"), bytes((4, flags, 0, 0)), *map(text, (name, *fields)))


def subscribe(wanted, qos=b"\0", number=b"\0\1", first=0x82):
    return packet(first, number, text(wanted), qos)


BAD_OPENINGS = {
    "no CONNECT": PING,
    "HTTP": b"GET / HTTP/1.1\r\n" * 9,
    "endless length": b"\x10\xff\xff\xff\xff\x01",
    "CONNECT cut short": b"\x10\x03\x00\x09M",
    "CONNECT too long": connect(2, b"more"),
    "CONNECT's fixed flags": connect(first=0x11),
    "CONNECT's reserved flag": connect(3),
    "no name for a kept session": connect(0, name=b""),
    "NUL in a name": connect(name=b"a\0"),
    "password with no user": connect(66, b"secret"),
    "will's QoS with no will": connect(10),
    "will retained with no will": connect(34),
    "will at QoS 3": connect(30, b"a", b"gone"),
    "wildcard in a will": connect(6, b"a/#", b"gone"),
}
BAD_PACKETS = {
    "second CONNECT": connect(),
    "kind 0": b"\0\0",
    "kind 15": b"\xf0\0",
    "CONNACK": ACCEPTED,
    "PINGREQ's flags": b"\xc1\0",
    "PINGREQ with a body": b"\xc0\1\0",
    "PUBREL's flags": packet(0x60, b"\0\1"),
    "PUBREL 0": packet(0x62, b"\0\0"),
    "PUBLISH at QoS 3": packet(0x36, text(b"a"), b"\0\1"),
    "PUBLISH 0": packet(0x32, text(b"a"), b"\0\0"),
    "duplicate at QoS 0": packet(0x38, text(b"a")),
    "SUBSCRIBE's flags": subscribe(b"a", first=0x80),
    "SUBSCRIBE 0": subscribe(b"a", number=b"\0\0"),
    "SUBSCRIBE at QoS 3": subscribe(b"a", b"\3"),
    "SUBSCRIBE's reserved bits": subscribe(b"a", b"\x40"),
    "empty SUBSCRIBE": packet(0x82, b"\0\1"),
    "UNSUBSCRIBE's flags": subscribe(b"a", b"", first=0xA0),
    "UNSUBSCRIBE from a#": subscribe(b"a#", b"", first=0xA2),
    "empty UNSUBSCRIBE": packet(0xA2, b"\0\1"),
    **{
        f"topic {topic}": packet(0x30, text(topic))
        for topic in (b"", b"a/+", b"a/#", b"a\0", b"\xff", b"\xed\xa0\x80")
    },
    **{
        f"filter {wanted}": subscribe(wanted)
        for wanted in (b"", b"a#", b"#/a", b"a+/b", b"a/++", b"a\0", b"\xff")
    },
}
FORBIDDEN = {name: [data] for name, data in BAD_OPENINGS.items()} | {
    name: [connect(), data] for name, data in BAD_PACKETS.items()
}
ALLOWED = {
    "no name": [connect(name=b"")],
    "a kept session": [connect(0)],
    "a will and a login": [connect(0xF6, b"a", b"gone", b"user", b"\xff\0")],
    "duplicate at QoS 2": [connect(), packet(0x3C, text("κ/ /".encode()), b"\0\1", b"\xff\0")],
    "unknown PUBREL": [connect(), packet(0x62, b"\0\1")],
    **{
        f"filter {wanted}": [connect(), subscribe(wanted, b"\2")]
        for wanted in (b"#", b"+", b"/", b"+/+/#", b"a//b", b"$SYS/none")
    },
}
MOSQUITTO_MAY_SERVE = {"PINGREQ's flags", "PINGREQ with a body", "duplicate at QoS 0"}
"""The standard forbids these too, but Mosquitto 2.0.11 lets them pass."""


def is_served(port, packets):
    """Whether a ping after these packets is answered, or the connection is closed."""
    with socket.create_connection(("127.0.0.1", port), 20) as peer, suppress(ConnectionError):
        for data in packets:
            peer.sendall(data)
            if data is packets[0] and peer.recv(4) != ACCEPTED:
                return False
        peer.sendall(PING)
        while data := peer.recv(1000):
            if PONG in data:
                return True
    return False


def served(port):
    return {name for name, sent in (FORBIDDEN | ALLOWED).items() if is_served(port, sent)}


def test_it_serves_what_the_standard_allows_and_nothing_that_mosquitto_refuses(
    broker, start, tmp_path
):
    assert served(broker.port) == {*ALLOWED}
    assert served(Mosquitto(start, tmp_path).port) - MOSQUITTO_MAY_SERVE == {*ALLOWED}
