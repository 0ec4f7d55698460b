"""The broker that a run starts for itself."""

import asyncio
import logging

from ..listening import listen


async def serve_broker(port: int) -> None:
    """Serve on loopback alone, as this broker lets anyone in. Ends when it is cancelled."""
    from amqtt.broker import Broker as Amqtt

    class Broker(Amqtt):  # type: ignore[misc]
        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: object
        ) -> None:
            """amqtt offers a new client the retained messages of everybody's subscriptions.

            It loops over them while it sends, so a client that subscribes meanwhile breaks the
            newcomer's connection. Passing over others' subscriptions cures both.
            """
            if any(held is session for held, _ in self.subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    listen("127.0.0.1", port, "the broker").close()
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    await asyncio.Event().wait()
