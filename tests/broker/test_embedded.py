"""The embedded broker, as other people's clients see it."""

import asyncio
import socket
import subprocess
import time

import aiomqtt
from helpers import program, subscriber, wait_for
from paho.mqtt import client as paho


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


def test_a_client_of_mqtt_5_is_refused_and_the_log_says_why(broker_process, broker):
    flags = f"-h 127.0.0.1 -p {broker.port} -t a -V 5".split()
    done = subprocess.run([program("mosquitto_sub"), *flags], capture_output=True, timeout=20)
    assert b"Unsupported Protocol Version" in done.stderr
    wait_for(lambda: "it asks for MQTT 5; set it to MQTT 3.1.1" in broker_process.output)


def test_a_subscriber_that_is_behind_has_its_ping_answered_ahead_of_its_messages(
    broker_process, broker
):
    heard, count = [], 400
    slow = paho.Client(paho.CallbackAPIVersion.VERSION2)
    slow.on_log = lambda _client, _data, _level, text: heard.append(text.split()[:2])
    slow.connect(broker.host, broker.port)
    slow.socket().setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)

    def read_until(kind):
        deadline = time.monotonic() + 20
        while ["Received", kind] not in heard:
            assert slow.loop(0.1) == 0 and time.monotonic() < deadline

    async def flood():
        async with aiomqtt.Client(broker.host, broker.port) as client:
            for _ in range(count):
                await client.publish("a", bytes(50_000), qos=1)

    slow.subscribe("a")
    read_until("SUBACK")
    asyncio.run(flood())
    wait_for(lambda: "it reads them too slowly" in broker_process.output)
    slow.socket().send(b"\xc0\0")
    read_until("PINGRESP")
    slow.disconnect()
    assert 0 < heard.count(["Received", "PUBLISH"]) < count / 10
