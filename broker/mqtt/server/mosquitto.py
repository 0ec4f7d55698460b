"""Mosquitto's configuration for a run: no anonymous clients, and each role on its own topics."""

import base64
import hashlib
import secrets
from collections.abc import Mapping
from pathlib import Path

from ..messages import REPORT_BYTES
from .access import Permission

_ITERATIONS = 1000


def acl_file(granted: Mapping[str, Permission]) -> str:
    return "".join(
        f"user {user}\n"
        + "".join(
            f"topic {access} {topic}\n"
            for access in ("write", "read")
            for topic in getattr(permission, access)
        )
        for user, permission in granted.items()
    )


def password_file(passwords: Mapping[str, str]) -> str:
    """In Mosquitto's PBKDF2-SHA512 form. The passwords are random, so few rounds are enough."""
    lines = []
    for user, password in passwords.items():
        salt = secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
        lines.append(f"{user}:$7${_ITERATIONS}${encoded}\n")
    return "".join(lines)


def configuration(host: str, port: int, folder: Path) -> str:
    """`folder` holds the files `passwords` and `acl`."""
    return (
        f"listener {port} {host}\n"
        "allow_anonymous false\n"
        f"password_file {folder}/passwords\n"
        f"acl_file {folder}/acl\n"
        "set_tcp_nodelay true\n"
        "max_queued_messages 100000\n"
        f"max_packet_size {REPORT_BYTES}\n"
        "persistence false\n"
        "connection_messages false\n"
        "log_type error\n"
        "log_type warning\n"
    )
