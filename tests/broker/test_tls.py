"""TLS, with certificates that are made as Mosquitto's manual says."""

import asyncio
import ssl
import subprocess

import pytest
from helpers import Mosquitto, program

from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.mqtt.session import Session
from kappagrid.errors import RunError


def connect(broker):
    async def attempt():
        async with Session(broker, {}) as session:
            return await session.until(lambda: session.connected, 20)

    return asyncio.run(attempt())


def test_its_authority_is_accepted_and_a_refusal_has_openssls_reason(start, tmp_path, monkeypatch):
    def as_strict_as_python_3_13(real=ssl.create_default_context, **options):
        context = real(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_strict_as_python_3_13)
    key = "-newkey rsa:2048 -nodes"
    for command in (
        f"req -new -x509 -days 1 -extensions v3_ca {key} -subj /CN=lab -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 1 -out server.crt",
    ):
        openssl = [program("openssl"), *command.split()]
        subprocess.run(openssl, cwd=tmp_path, check=True, capture_output=True)
    files = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\n"
    port, authority = Mosquitto(start, tmp_path, f"{files}allow_anonymous true\n").port, "ca.crt"
    monkeypatch.chdir(tmp_path)
    assert connect(Broker("localhost", port, True, ca_file=authority))
    with pytest.raises(RunError, match=r"\(IP address mismatch.*a name that the certificate has$"):
        connect(Broker("127.0.0.1", port, True, ca_file=authority))
    with pytest.raises(RunError, match=r"\(unable to get local issuer.* in KAPPAGRID_MQTT_CA$"):
        connect(Broker("localhost", port, True))
