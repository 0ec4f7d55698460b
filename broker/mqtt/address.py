"""Where a broker is, and how to be let in."""

import os
import socket
import ssl
import time
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from kappagrid.errors import InputError, RunError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    is_embedded: bool = False
    """It is the embedded one that this run has started."""

    @classmethod
    def parse(cls, url: str) -> "Broker":
        """From `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]` and the KAPPAGRID_MQTT_* variables."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname, parts.port or _PORTS[parts.scheme]
            if not host or parts.scheme not in _PORTS:
                raise ValueError
        except (ValueError, KeyError):
            raise InputError(
                "write the broker as mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
            ) from None
        broker = cls(
            host,
            port,
            parts.scheme == "mqtts",
            unquote(parts.username or "") or os.environ.get("KAPPAGRID_MQTT_USERNAME"),
            unquote(parts.password or "") or os.environ.get("KAPPAGRID_MQTT_PASSWORD"),
            os.environ.get("KAPPAGRID_MQTT_CA") or None,
        )
        broker.tls_context()
        return broker

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(
                f"KAPPAGRID_MQTT_CA={self.ca_file} is not a PEM certificate file: {error}"
            ) from None
        if self.ca_file:
            # Python 3.13 wants extensions that an authority made by Mosquitto's manual lacks.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context

    def certificate_error(self, problem: str) -> str:
        """The error for a certificate that OpenSSL has refused, from its own words."""
        reason = problem.rpartition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        if "mismatch" in reason:
            fix = "give the broker's URL a name that the certificate has"
        elif "expired" in reason or "not yet valid" in reason:
            fix = "renew it, or set this machine's clock"
        elif "issuer" not in reason and "self" not in reason:
            fix = "make the broker a new one"
        elif self.ca_file:
            fix = f"KAPPAGRID_MQTT_CA={self.ca_file} must hold the authority that signed it"
        else:
            fix = "name its authority's file in KAPPAGRID_MQTT_CA"
        return f"the certificate of {self} is not trusted ({reason}); {fix}"

    def require_listening(self, patience: float = 3.0) -> None:
        deadline = time.monotonic() + patience
        while True:
            try:
                return socket.create_connection((self.host, self.port), patience).close()
            except (OSError, UnicodeError) as error:
                if time.monotonic() > deadline:
                    fix = "start it, or leave --broker out to get an embedded one"
                    raise RunError(f"the broker {self} does not answer ({error}); {fix}") from None
                time.sleep(0.1)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
