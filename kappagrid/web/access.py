"""Who may see and steer the dashboard."""

import hmac
import ipaddress
import os
import secrets
from collections.abc import Mapping
from urllib.parse import quote, urlsplit


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def token_for(host: str) -> str | None:
    """A page that listens beyond loopback always needs a token."""
    return os.environ.get("KAPPAGRID_DASHBOARD_TOKEN") or (
        None if _is_loopback(host) else secrets.token_urlsafe(16)
    )


def address(host: str, port: int, token: str | None) -> str:
    shown = "127.0.0.1" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{shown}:{port}/" + (f"?token={quote(token)}" if token else "")


def refusal(
    headers: Mapping[str, str], given: str, token: str | None, controls: bool
) -> tuple[int, str] | None:
    """The status and reason with which to refuse a request, if it is to be refused."""
    host = headers.get("host", "")
    try:
        name = urlsplit(f"//{host}").hostname or ""
        origin = urlsplit(headers.get("origin", f"//{host}")).netloc
    except ValueError:
        return 400, "The Host or Origin header is malformed."
    if token and not hmac.compare_digest(given.encode(), token.encode()):
        return 401, "This dashboard needs the token in the address that it printed."
    # With no token, another site could reach us by pointing its own name at 127.0.0.1.
    if not token and not _is_loopback(name):
        return 403, "This dashboard answers only to localhost."
    if controls and (
        origin != host or headers.get("content-type", "").partition(";")[0] != "application/json"
    ):
        return 403, "Only the dashboard's own page may send commands, as JSON."
    return None
