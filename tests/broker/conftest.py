import pytest
from helpers import free_port, is_listening, wait_for

from kappagrid.broker.mqtt.address import Broker


@pytest.fixture
def broker(start):
    """The embedded broker, in a process of its own."""
    start("kappagrid", "broker", "--port", port := free_port())
    wait_for(lambda: is_listening(port))
    return Broker("127.0.0.1", port)
