"""The broker that a run starts for itself."""

import asyncio
import logging
import socket

from kappagrid.errors import RunError


def listen(host: str, port: int, what: str) -> socket.socket:
    """A listening socket, or an error that names the port."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, OverflowError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0].lower()
        raise RunError(
            f"{what} cannot listen on {host}:{port}: {reason}; choose another port"
        ) from None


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
