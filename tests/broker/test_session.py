"""The MQTT client, on a real broker."""

import asyncio

import pytest

from kappagrid.broker.mqtt.session import Session


async def hear_own_messages(broker, handler, payloads, done):
    async with Session(broker, {"own": handler}) as session:
        assert await session.until(lambda: session.connected, 20)
        for payload in payloads:
            session.publish("own", payload)
        assert await session.until(done, 20)
    return session


def test_a_burst_is_handled_in_order_and_a_refused_message_is_counted(broker):
    heard = []
    payloads = [b"no number", *(b"%d" % n for n in range(500))]
    session = asyncio.run(
        hear_own_messages(
            broker, lambda _, payload: heard.append(int(payload)), payloads, lambda: 499 in heard
        )
    )
    assert heard == list(range(500))
    assert session.dropped == 1


def test_a_fault_in_a_handler_reaches_the_owner_and_does_not_pass_for_a_broken_link(broker):
    with pytest.raises(ZeroDivisionError):
        asyncio.run(
            hear_own_messages(broker, lambda _, payload: 1 / len(payload), [b""], lambda: False)
        )


def test_the_first_fault_is_the_one_reported(broker):
    heard = []

    def fail(_, payload):
        heard.append(payload)
        raise RuntimeError(payload.decode())

    async def look_after_both_faults():
        async with Session(broker, {"own": fail}) as session, asyncio.timeout(20):
            assert await session.until(lambda: session.connected, 20)
            session.publish("own", b"cause")
            session.publish("own", b"consequence")
            while len(heard) < 2:
                await asyncio.sleep(0.01)
            await session.poll()

    with pytest.raises(RuntimeError, match="cause"):
        asyncio.run(look_after_both_faults())
