"""On a run's own broker, others may watch and send bare commands, but not speak for a role."""

import asyncio
import json

import aiomqtt
import psutil
import pytest
from helpers import LONG, rows_written, simulate, subscriber, wait_for, write

import kappagrid

ROOT = "kappagrid/test"
COMMAND = f"{ROOT}/inverters/inv2/command"
QUIET = LONG | {"communication": {}, "events": []}


def send(port, *messages, **login):
    async def all_of_them():
        async with aiomqtt.Client("127.0.0.1", port, **login) as client:
            for topic, payload in messages:
                text = payload if isinstance(payload, str) else json.dumps(payload)
                await client.publish(topic, text, qos=1)

    asyncio.run(all_of_them())


@pytest.fixture
def running(start, tmp_path):
    def begin(*flags):
        run = start("kappagrid", "run", write(tmp_path / "s.json", QUIET), "--out", "out", *flags)
        wait_for(lambda: rows_written(tmp_path / "out"))
        connections = run.role("broker").net_connections()
        # A forked broker also holds the plant's port, on which it has no connections.
        ports = {c.laddr.port for c in connections if c.status == psutil.CONN_ESTABLISHED}
        return run, ports.pop()

    return begin


def test_a_guest_cannot_change_a_lock_step_result(running, tmp_path):
    run, port = running()
    run.role("dispatcher").suspend()
    with subscriber(port, f"{ROOT}/plant/telemetry") as receive:
        waiting, again = receive(), receive()
        while again["step"] != waiting["step"]:
            waiting, again = again, receive()
    at = {"run": waiting["run"], "step": (step := waiting["step"])}
    stamp = {"run": at["run"], "tick": step, "serial": 99, "sent": step, "rank": 99, "due": step}
    send(
        port,
        (COMMAND, {"mode": "gfm", "stamp": stamp}),
        (COMMAND, f'{{"mode": "gfm", "st\\u0061mp": {json.dumps(stamp)}}}'),
        (f"{ROOT}/plant/command", {"open": "grid", "stamp": stamp}),
        (f"{ROOT}/tick/agents", at),
        (f"{ROOT}/tick/plant", at),
        (f"{ROOT}/dispatcher/status", {"run": at["run"], "state": "failed"}),
    )
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        send(port, username="dispatcher", password="guess")
    run.role("dispatcher").resume()
    rows = round(1000 * waiting["t"]) + 300
    wait_for(lambda: rows_written(tmp_path / "out") > rows)
    run.popen.terminate()
    run.wait()
    assert run.output.count("The broker refused a message") == 1
    result, clean = (
        kappagrid.open_result(tmp_path / "out"),
        simulate(QUIET, {"duration": rows / 1e3}),
    )
    for name in ("inv2.kappa_v", "inv2.p", "grid.p"):
        assert result[name][:rows].tobytes() == clean[name][:rows].tobytes()


def test_in_real_time_a_guest_steers_with_bare_commands(running):
    _, port = running("--realtime")
    with subscriber(port, f"{ROOT}/inverters/inv2/telemetry") as receive:
        last = receive()
        stamp = {"run": last["run"], "tick": 0, "serial": 0, "sent": 10**12, "rank": 0, "due": 0}
        # Had the first passed, it would make every later command stale.
        send(port, (COMMAND, {"mode": "vsi", "stamp": stamp}), (COMMAND, {"mode": "gfm"}))
        assert receive(lambda report: report["mode"] != "gfl")["mode"] == "gfm"
