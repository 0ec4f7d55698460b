"""Opening a server's port, for the plant, the broker and the dashboard alike."""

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
