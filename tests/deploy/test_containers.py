"""The Compose stack as real containers. `make containers` runs these tests."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
import uuid

import aiomqtt
import pytest
from helpers import (
    ROOT,
    assert_same_bits,
    busy,
    cli,
    free_port,
    missing,
    rows_written,
    simulate,
    subscriber,
    unit,
    wait_for,
    write,
)

import kappagrid


def docker(*arguments):
    return subprocess.run(["docker", *arguments], capture_output=True, text=True, timeout=60)


@pytest.fixture(scope="module")
def images():
    """They are removed after the last test, so that a later build finds their layers."""
    yield (found := set())
    if found:
        docker("rmi", "--force", *found)


@pytest.fixture
def engine():
    if not shutil.which("docker") or docker("info").returncode:
        missing("a Docker engine")


@pytest.fixture
def compose(engine, tmp_path, images):
    """Runs Compose in the folder `stack`, under a project name of its own."""
    command = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    env = {
        "COMPOSE_PROJECT_NAME": f"kg{uuid.uuid4().hex[:8]}",
        "KAPPAGRID_MQTT_PORT": str(free_port()),
        "KAPPAGRID_DASHBOARD_PORT": str(free_port()),
    }

    def run(*arguments):
        done = subprocess.run(
            [*command, *arguments],
            cwd=tmp_path / "stack",
            env=os.environ | env,
            capture_output=True,
            text=True,
            timeout=850,
        )
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    def containers():
        found = docker(
            "ps",
            "-aq",
            "--filter",
            f"label=com.docker.compose.project={env['COMPOSE_PROJECT_NAME']}",
        ).stdout.split()
        return {
            entry["Config"]["Labels"]["com.docker.compose.service"]: entry
            for entry in json.loads(docker("inspect", *found).stdout)
        }

    run.containers, run.env = containers, env
    yield run
    print(run("logs")[-4000:])
    built = f"reference={env['COMPOSE_PROJECT_NAME']}*"
    images |= {*docker("images", "--filter", built, "--format", "{{.Repository}}").stdout.split()}
    run("down", "--volumes", "--timeout", "2")


@pytest.mark.timeout(900)
def test_compose_up_in_a_fresh_clone_runs_the_demo_and_ends_cleanly(compose, clone, tmp_path):
    shutil.copytree(clone, tmp_path / "stack", symlinks=True)
    output = compose("up")
    containers = compose.containers()
    assert set(containers) == {
        "setup",
        "broker",
        "plant",
        "dispatcher",
        "dashboard",
        "agent-inv1",
        "agent-inv2",
        "agent-inv3",
    }
    assert {entry["State"]["ExitCode"] for entry in containers.values()} == {0}
    assert "Compiling" not in compose("logs")
    assert "The report is results/on-grid-transitions/report.html" in output
    assert f"127.0.0.1:{compose.env['KAPPAGRID_DASHBOARD_PORT']}/?token" in output
    folder = tmp_path / "stack" / "results" / "on-grid-transitions"
    assert folder.stat().st_uid == os.getuid()
    assert all(path.stat().st_mode & 0o004 for path in folder.iterdir())
    assert_same_bits(kappagrid.open_result(folder), simulate("on-grid-transitions"))


@pytest.mark.timeout(900)
def test_a_users_agent_policy_and_law_give_the_same_bits_in_containers(compose, tmp_path):
    scenario = busy(secondary={"period": 0.02, "agents": {"parameters": {"k": 0.3}}})
    scenario["communication"]["tamper"] = [{"value": "offset", "at": 0.2, "noise": 0.01}]
    policy = f"{ROOT / 'examples' / 'my_agent_policy.py'}:Averaging"
    scenario["inverters"][0] = unit("inv1", control={"type": "swing"})
    path = write(tmp_path / "s.json", scenario)
    shutil.copy(ROOT / "tests" / "laws" / "swing.py", tmp_path / "machine.py")
    (tmp_path / "law.py").write_text("import toolz\nfrom machine import Swing")
    (tmp_path / "wanted.txt").write_text("toolz\n")
    law = f"{tmp_path / 'law.py'}:Swing"
    flags = (
        "--agent-policy",
        policy,
        "--law",
        f"swing={law}",
        "--requirements",
        tmp_path / "wanted.txt",
    )
    assert cli("compose", path, "--out", tmp_path / "stack", *flags).returncode == 0
    compose("up")
    result = kappagrid.open_result(tmp_path / "stack" / "results" / "test")
    assert result.summary["metrics"]["messages"]["kinds"]["peer"]["tampered"] > 0
    assert_same_bits(
        result, simulate(kappagrid.load(path, laws={"swing": law}), agent_policy=policy)
    )


async def publish(port, login, topic, payload):
    async with aiomqtt.Client("127.0.0.1", port, username=login[0], password=login[1]) as client:
        await client.publish(topic, json.dumps(payload), qos=1)


@pytest.mark.timeout(900)
def test_a_generated_stack_is_locked_down_steered_and_outlasts_lost_containers(compose, tmp_path):
    odd = "$HOME 1e3/+"
    scenario = busy(duration=600, communication={}, events=[], secondary={})
    scenario["inverters"].append(unit(odd))
    flags = (
        "--realtime",
        "--until-stopped",
        "--coupling",
        "tcp",
        "--agents-per-container",
        2,
        "--on-agent-loss",
        "trip",
    )
    policy = f"{ROOT / 'examples' / 'my_policy.py'}:Integral"
    assert (
        cli(
            "compose",
            write(tmp_path / "s.json", scenario),
            "--out",
            tmp_path / "stack",
            "--policy",
            policy,
            *flags,
        ).returncode
        == 0
    )
    compose("up", "--detach")
    results = tmp_path / "stack" / "results"
    port = int(compose.env["KAPPAGRID_MQTT_PORT"])
    wait_for(lambda: rows_written(results / "test"))

    def roles():
        return [entry for name, entry in compose.containers().items() if name != "setup"]

    wait_for(lambda: {entry["State"]["Health"]["Status"] for entry in roles()} == {"healthy"})
    assert {entry["Config"]["User"] for entry in roles()} == {"10001:10001", "1883:1883"}

    def login(text):
        values = dict(line.split("=", 1) for line in text.splitlines())
        return (
            values["KAPPAGRID_MQTT_USERNAME"],
            values["KAPPAGRID_MQTT_PASSWORD"],
            values.get("KAPPAGRID_DASHBOARD_TOKEN"),
        )

    operator = login((results / "test.login").read_text())
    agent = login(compose("exec", "-T", "agent-2", "cat", "/run/role/env"))
    page = f"http://127.0.0.1:{compose.env['KAPPAGRID_DASHBOARD_PORT']}/"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="401"):
        direct.open(page)
    assert b"kappagrid" in direct.open(f"{page}?token={operator[2]}").read()
    command = "kappagrid/test/inverters/inv2/command"
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        asyncio.run(publish(port, (None, None), command, {"mode": "vsi"}))

    with subscriber(port, "kappagrid/test/inverters/inv2/telemetry", operator[:2]) as receive:
        asyncio.run(publish(port, agent, command, {"mode": "vsi"}))
        asyncio.run(
            publish(port, agent, "kappagrid/test/inverters/inv2/telemetry", {"forged": True})
        )
        asyncio.run(publish(port, operator, command, {"mode": "gfm"}))
        receive(lambda report: report["mode"] == "gfm")
    lost = [compose.containers()[name]["Id"] for name in ("agent-2", "broker", "dispatcher")]
    assert docker("kill", *lost).returncode == docker("start", *lost).returncode == 0
    wait_for(
        lambda: {entry["State"].get("Health", {}).get("Status") for entry in roles()} == {"healthy"}
    )
    with subscriber(port, "kappagrid/test/inverters/inv3/telemetry", operator[:2]) as receive:
        receive(lambda report: report["state"] == "running" and report["command_age"] is not None)
    # If the plant is started again at once, the other roles join its new run.
    # They are paused meanwhile, so that the plant is back in time on a busy machine too.
    plant = compose.containers()["plant"]["Id"]
    others = [entry["Id"] for entry in roles() if entry["Id"] != plant]
    docker("kill", "--signal", "TERM", plant)
    wait_for(lambda: not (results / "test" / ".reserve").exists())
    assert docker("pause", *others).returncode == 0
    assert docker("wait", plant).stdout == "0\n"
    docker("start", plant)
    wait_for((results / "test-2").exists)
    assert docker("unpause", *others).returncode == 0
    wait_for(lambda: rows_written(results / "test-2") > 10, 180)
    restarts = [entry["RestartCount"] for entry in roles()]
    script = "set -- $(cat /proc/1/task/1/children); kill -9 $1"
    compose("exec", "-T", "plant", "sh", "-c", script)
    wait_for(lambda: not any(entry["State"]["Running"] for entry in roles()), 90)
    assert [entry["RestartCount"] for entry in roles()] == restarts
    assert sorted(entry["State"]["ExitCode"] for entry in roles()) == [0] * 5 + [137]
    assert (results / "test-2" / "report.html").exists()

    result = kappagrid.open_result(results / "test")
    assert (result.status, result["inv2.kappa_v"].max()) == ("finished", 1)
    assert [entry.get("rejoined") for entry in result.summary["happenings"]] == [
        None,
        None,
        "inv3",
        odd,
    ]


@pytest.mark.thorough
@pytest.mark.timeout(900)
def test_a_short_soak(engine, tmp_path):
    soak = [sys.executable, ROOT / "tests" / "deploy" / "soak.py", "0", "--out", tmp_path]
    done = subprocess.run([*soak, "--agents-per-container", "5"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr + (tmp_path / "stack.log").read_text()
    log = (tmp_path / "stack.log").read_text()
    assert [log.count(f"{role}: ended\n") for role in ("plant", "dashboard")] == [1, 1]
    assert "failed" not in log
