import pytest
from helpers import free_port, write


@pytest.fixture
def roles_of(mosquitto, start, tmp_path):
    """For a scenario, gives a function that starts one role. Its `port` is the plant's."""

    def prepare(scenario):
        path, port = write(tmp_path / "s.json", scenario), free_port()
        address = f"127.0.0.1:{port}"
        places = {"plant": ["--listen", address, "--out", "out"], "agent": ["--plant", address]}

        def role(kind, *flags, env=None):
            common = "kappagrid", kind, path, "--broker", mosquitto.url, *places.get(kind, [])
            return start(*common, *flags, env={"KAPPAGRID_TOKEN": "secret"} | (env or {}))

        role.port = port
        return role

    return prepare
