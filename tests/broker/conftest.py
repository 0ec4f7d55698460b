import pytest
from helpers import free_port, is_listening, wait_for

from kappagrid.broker.mqtt.address import Broker


@pytest.fixture
def broker_process(start):
    """The embedded broker, in a process of its own."""
    process = start("kappagrid", "broker", "--port", port := free_port())
    process.port = port
    wait_for(lambda: is_listening(port))
    return process


@pytest.fixture
def broker(broker_process):
    return Broker("127.0.0.1", broker_process.port)
