"""The embedded broker, as other people's clients see it."""

import asyncio
import socket
import subprocess

import aiomqtt
import pytest
from helpers import program, subscriber, wait_for
from paho.mqtt.client import topic_matches_sub

from kappagrid.broker.mqtt import packets


def test_clients_that_arrive_together_each_get_their_own_retained_message_and_no_other(broker):
    async def visit(n):
        await asyncio.sleep(n / 1000)
        async with aiomqtt.Client(broker.host, broker.port, timeout=20) as client:
            await client.subscribe(f"own/{n}")
            return (await anext(client.messages)).topic.value

    async def crowd():
        async with aiomqtt.Client(broker.host, broker.port) as first:
            await first.subscribe("own/#")
            for n in range(60):
                await first.publish(f"own/{n}", b"kept", qos=1, retain=True)
            return await asyncio.gather(*map(visit, range(60)))

    assert asyncio.run(crowd()) == [f"own/{n}" for n in range(60)]


def test_filters_match_as_in_paho():
    filters = "#", "+", "a", "a/#", "a/+", "+/b", "a/+/c", "a/b/#", "+/+/#", "/#", "$SYS/#"
    topics = "a", "b", "a/", "/a", "a/b", "a/b/c", "a//c", "a/b/c/d", "$SYS/b"
    pairs = [(wanted, topic) for wanted in filters for topic in topics]
    assert [pair for pair in pairs if packets.matches(*pair) != topic_matches_sub(*pair)] == []


def test_mosquitto_pub_is_served_at_every_qos_and_size(broker):
    with subscriber(broker.port, "a/+") as receive:
        for qos, size, version in ((0, 1, 311), (1, 200, 31), (2, 20_000, 311), (2, 3 << 20, 311)):
            flags = f"-h 127.0.0.1 -p {broker.port} -t a/b -s -q {qos} -V {version}".split()
            text = "x" * size
            subprocess.run(
                [program("mosquitto_pub"), *flags], input=f'"{text}"'.encode(), timeout=20
            )
            assert receive() == text


def test_a_will_is_published_only_for_a_client_that_dies(broker, start):
    def leaving_a_will(name, word, *more):
        flags = f"-h 127.0.0.1 -p {broker.port} -t here --will-topic will --will-payload".split()
        return start(program(name), *flags, f'"{word}"', *more)

    with subscriber(broker.port, "#") as receive:
        assert leaving_a_will("mosquitto_pub", "left", "-m", '"kept"', "--retain").wait() == 0
        dying = leaving_a_will("mosquitto_sub", "died")
        wait_for(lambda: "kept" in dying.output)
        dying.kill()
        assert [receive(), receive()] == ["kept", "died"]


@pytest.mark.parametrize(
    ("data", "answer"),
    [
        (b"GET / HTTP/1.1\r\n" * 9, b""),
        (b"\x10\xff\xff\xff\xff\x01", b""),
        (b"\x10\x03\x00\x09M", b""),
        (b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x00\x00\x00\x00", b"\x20\x02\x00\x01"),
    ],
    ids=["http", "endless", "cut short", "MQTT 5"],
)
def test_what_is_not_mqtt_3_is_closed_and_the_broker_goes_on(broker, data, answer):
    with socket.create_connection((broker.host, broker.port), 5) as peer:
        peer.sendall(data)
        assert peer.makefile("rb").read() == answer
    with subscriber(broker.port, "a"):
        pass
