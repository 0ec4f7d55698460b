"""The embedded broker."""

import asyncio

import aiomqtt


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
