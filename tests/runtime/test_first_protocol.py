"""What was written against release 0.1.0 keeps working."""

import pytest
from helpers import assert_same_bits, busy, cli, free_port, simulate, write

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


def test_a_file_with_no_format_gives_its_results_and_its_folder_opens(first_release, tmp_path):
    path = write(tmp_path / "s.json", busy(**QUIET))
    done = cli("run", path, "--coupling", "inprocess", "--out", tmp_path / "old", env=first_release)
    assert done.returncode == 0, done.stderr
    old, new = kappagrid.open_result(tmp_path / "old"), simulate(path)
    assert (old.summary["versions"]["kappagrid"], old.trend, old.violations) == ("0.1.0", None, [])
    # The bus frequency and the grid's power are measured in other ways, which are more right.
    for name in old.units.keys() - {"pcc.f", "grid.p"}:
        assert new[name] == pytest.approx(old[name], rel=1e-6, abs=1e-4), name
    assert_same_bits(simulate(old.scenario), new)
    assert (old.save(tmp_path / "copy").folder / "report.html").exists()
