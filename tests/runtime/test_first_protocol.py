"""An agent of release 0.1.0 joins a plant of this one."""

import pytest
from helpers import busy, cli, free_port, simulate, write

import kappagrid

TOKEN = {"KAPPAGRID_TOKEN": "secret"}
QUIET = {"secondary": {}, "events": [{"at": 0.1, "open": "grid"}, {"at": 0.3, "close": "extra"}]}


def test_its_agent_joins_over_protocol_1_and_gives_the_same_currents(
    first_release, mosquitto, start, tmp_path
):
    assert "0.1.0" in cli("--version", env=first_release).stdout
    path, plant = write(tmp_path / "s.json", busy(**QUIET)), f"127.0.0.1:{free_port()}"
    common = (path, "--broker", mosquitto.url, "--wait", 200)
    link = ("--plant", plant, "--coupling", "tcp")
    roles = [
        start("kappagrid", "agent", *common, "inv1", "inv3", *link, env=TOKEN | first_release),
        start("kappagrid", "agent", *common, "inv2", *link, env=TOKEN),
        start("kappagrid", "dispatcher", *common),
        start("kappagrid", "plant", *common, "--listen", plant, "--out", "out", env=TOKEN),
    ]
    assert [role.wait(250) for role in roles] == [0] * 4
    mixed, own = kappagrid.open_result(tmp_path / "out"), simulate(path)
    for name in ("inv1.id", "inv2.iq", "inv3.id"):
        assert mixed[name] == pytest.approx(own[name], abs=1e-6)
