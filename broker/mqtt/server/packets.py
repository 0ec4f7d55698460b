"""MQTT 3.1.1 packets as bytes. Reading raises `Forbidden` for what the standard does not allow."""

from typing import NamedTuple

from ..messages import REPORT_BYTES

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP, SUBSCRIBE = range(1, 9)
SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = range(9, 15)
FLAGS = {CONNECT: 0, PUBREL: 2, SUBSCRIBE: 2, UNSUBSCRIBE: 2, PINGREQ: 0, DISCONNECT: 0}
"""The fixed flags of each kind that a client may send here, except PUBLISH."""
RETAIN, DUPLICATE = 1, 8
PLAIN_PUBLISH = PUBLISH << 4
"""The first byte of a message at QoS 0 that is not retained."""
WRONG_PROTOCOL, WRONG_IDENTITY, NOT_AUTHORISED = 1, 2, 5
_HAS_USER, _HAS_PASSWORD, _WILL_RETAINED, _WILL_QOS = 128, 64, 32, 24
_HAS_WILL, _CLEAN, _RESERVED = 4, 2, 1
_PROTOCOLS = (("MQTT", 4), ("MQIsdp", 3))
_MOST_LEVELS = 200
"""Matching recurses once for each level."""


class Forbidden(Exception):
    """Why a connection is closed. A `code` goes to the client in a CONNACK first."""

    def __init__(self, reason: str, code: int = 0) -> None:
        super().__init__(reason)
        self.code = code


def packet(kind: int, body: bytes = b"", flags: int = 0) -> bytes:
    head, length = [kind << 4 | flags], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes((*head, length)) + body


def field(text: str) -> bytes:
    return len(data := text.encode()).to_bytes(2) + data


def first_field(data: bytes, start: int) -> bytes:
    return data[start : start + 2 + int.from_bytes(data[start : start + 2])]


def publication(topic: str, payload: bytes, retain: bool = False) -> bytes:
    """At QoS 0."""
    return packet(PUBLISH, field(topic) + payload, retain)


def first_body(data: bytearray) -> slice | None:
    """Where the first packet's body lies, once all of it is there."""
    length = 0
    for n, byte in enumerate(data[1:5]):
        length |= (byte & 127) << 7 * n
        if length > REPORT_BYTES or (byte > 127 and n == 3):
            raise Forbidden(f"a packet has more than {REPORT_BYTES // 10**6} MB")
        if byte < 128:
            return slice(n + 2, end) if len(data) >= (end := n + 2 + length) else None
    return None


class Fields:
    """Reads a packet's body from the front."""

    def __init__(self, body: bytes) -> None:
        self.rest = body

    def take(self, count: int) -> bytes:
        if len(self.rest) < count:
            raise Forbidden("a packet is cut short")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def end(self) -> None:
        if self.rest:
            raise Forbidden("a packet goes on after its last field")

    def number(self, count: int = 2) -> int:
        return int.from_bytes(self.take(count))

    def packet_id(self) -> bytes:
        if not any(number := self.take(2)):
            raise Forbidden("a packet has the identifier 0")
        return number

    def data(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        try:
            text = self.data().decode()
        except UnicodeDecodeError:
            raise Forbidden("a topic or a name is not UTF-8") from None
        if "\0" in text:
            raise Forbidden("a topic or a name holds the character NUL")
        return text

    def _path(self) -> str:
        if not (path := self.text()) or path.count("/") >= _MOST_LEVELS:
            raise Forbidden(f"a topic is empty, or has more than {_MOST_LEVELS} levels")
        return path

    def topic(self) -> str:
        if "+" in (topic := self._path()) or "#" in topic:
            raise Forbidden("a message's topic holds a wildcard")
        return topic

    def filter(self) -> str:
        levels = (wanted := self._path()).split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and {*level} & {*"+#"} for level in levels):
            raise Forbidden("in a filter, + and # must each be a whole level, and # the last")
        return wanted


def checked_qos(qos: int) -> int:
    if qos > 2:
        raise Forbidden("the QoS must be 0, 1 or 2")
    return qos


class Connect(NamedTuple):
    name: str
    keepalive: int
    will: tuple[str, bytes, bool] | None
    """Its topic and payload, and whether it is to be retained."""
    user: str
    password: bytes


def read_connect(fields: Fields) -> Connect:
    if (protocol := (fields.text(), fields.number(1))) not in _PROTOCOLS:
        asked = "MQTT 5" if protocol == ("MQTT", 5) else "an unknown protocol"
        raise Forbidden(f"it asks for {asked}; set it to MQTT 3.1.1", WRONG_PROTOCOL)
    flags, keepalive, name = fields.number(1), fields.number(), fields.text()
    unused = _RESERVED | (0 if flags & _HAS_WILL else _WILL_QOS | _WILL_RETAINED)
    if flags & (unused | (0 if flags & _HAS_USER else _HAS_PASSWORD)):
        raise Forbidden("its CONNECT has a flag that must be 0")
    checked_qos((flags & _WILL_QOS) >> 3)
    will = None
    if flags & _HAS_WILL:
        will = fields.topic(), fields.data(), bool(flags & _WILL_RETAINED)
    user = fields.text() if flags & _HAS_USER else ""
    password = fields.data() if flags & _HAS_PASSWORD else b""
    fields.end()
    if not (name or flags & _CLEAN):
        raise Forbidden("a client with no identifier must ask for a clean session", WRONG_IDENTITY)
    return Connect(name, keepalive, will, user, password)
