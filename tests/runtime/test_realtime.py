"""Runs that keep pace with the wall clock, and take commands from any MQTT client."""

import signal

import jsonschema
import pytest
from helpers import (
    WEAK_GRID,
    assert_same_bits,
    between,
    island,
    rows_written,
    simulate,
    subscriber,
    unit,
    wait_for,
    write,
)

import kappagrid
from kappagrid.interop.schemas import json_schema

ROOT = "kappagrid/test"
LIVE = island(
    unit("inv1", setpoint={"p": 1000}),
    unit("inv2", mode="gfm"),
    grid=WEAK_GRID,
    secondary={"policy": "restore"},
    communication={"delay": 0.01, "jitter": 0.01},
    duration=1,
)


def test_mosquitto_pub_steers_a_run_and_the_run_replays_exactly(mosquitto, start, tmp_path):
    mosquitto.publish(f"{ROOT}/inverters/inv1/command", {"mode": "vsi"}, "--retain")
    mosquitto.publish(f"{ROOT}/plant/command", {"open": "inv2"}, "--retain")
    scenario = LIVE | {
        "events": [
            {"at": 0.3, "dispatch": "inv2", "setpoint": {"p": 300}, "ramp": 0.1},
            {"at": 0.4, "set": "grid", "voltage": 0.98},
        ]
    }
    with subscriber(mosquitto.port, f"{ROOT}/inverters/inv1/telemetry") as receive:
        run = start(
            "kappagrid",
            "run",
            write(tmp_path / "s.json", scenario),
            "--out",
            "out",
            "--realtime",
            "--until-stopped",
            "--broker",
            mosquitto.url,
        )
        assert receive(lambda report: report["t"] > 0.5)["mode"] == "gfl"
        stamp = {"run": "earlier", "tick": 0, "serial": 0, "sent": 0, "rank": 0, "due": 0}
        for bad in (
            b"{",
            b'{"kappa_v": NaN}',
            {"kappa_v": -1},
            {"setpoint": {"p": 1e9}},
            b" " * 20_000 + b"{}",
            {"mode": "vsi", "stamp": stamp},
        ):
            mosquitto.publish(f"{ROOT}/inverters/inv1/command", bad)
        for bad in ({"open": "nothing"}, {"set": "grid", "frequency": 5}, b"\xff"):
            mosquitto.publish(f"{ROOT}/plant/command", bad)
        mosquitto.publish(f"{ROOT}/inverters/inv1/command", {"mode": "gfm", "ramp": 0.1})
        receive(lambda report: report["kappa_theta"] == 0.05)
        mosquitto.publish(f"{ROOT}/plant/command", {"open": "grid"})
        mosquitto.publish(
            f"{ROOT}/plant/command", {"fault": "pcc", "resistance": 20, "duration": 0.05}
        )
        receive(lambda report: report["frequency_offset"] > 0.15 and report["t"] > 1.5)
    run.popen.send_signal(signal.SIGINT)
    assert run.wait() == 0
    assert run.output.count("overruns") == 1
    result = kappagrid.open_result(tmp_path / "out")
    assert result.status == "finished"
    assert result.summary["speed"]["times_real_time"] <= 1.01
    assert result["inv1.kappa_v"].max() == 1
    assert result.summary["dropped"]["plant"] == 3 + 1
    assert {last["name"]: last["dropped"] for last in result.summary["inverters"]} == {
        "inv1": 6 + 1,
        "inv2": 0,
    }
    assert_same_bits(simulate(tmp_path / "out" / "scenario.yaml"), result)


def test_a_lock_step_run_drops_other_clients_commands_and_every_message_meets_its_schema(
    mosquitto, start, tmp_path
):
    kinds = {
        "command": "inverter-command",
        "telemetry": "inverter-telemetry",
        "status": "status",
        "agents": "tick",
        "plant": "tick",
    }
    with subscriber(mosquitto.port, f"{ROOT}/#") as receive:
        run = start(
            "kappagrid",
            "run",
            write(tmp_path / "s.json", LIVE | {"duration": 6}),
            "--out",
            "out",
            "--broker",
            mosquitto.url,
        )
        seen = set()
        while len(seen) < 6:
            payload = receive()
            name = (
                "plant-telemetry"
                if receive.topic.endswith("plant/telemetry")
                else kinds.get(receive.topic.rpartition("/")[2])
            )
            if name:
                jsonschema.validate(payload, json_schema(name))
            seen.add(name)
        run.role("plant").suspend()
        mosquitto.publish(f"{ROOT}/inverters/inv1/command", {"mode": "gfm"})
        mosquitto.publish(f"{ROOT}/plant/command", {"open": "grid"})
        run.role("plant").resume()
    assert run.wait() == 0
    result = kappagrid.open_result(tmp_path / "out")
    assert (
        result.summary["dropped"]["plant"],
        sum(last["dropped"] for last in result.summary["inverters"]),
    ) == (1, 1)
    assert_same_bits(result, simulate(LIVE, {"duration": 6}))
    jsonschema.validate({"open": "grid"}, json_schema("plant-command"))


def test_the_island_survives_with_broker_and_dispatcher_dead_and_control_then_resumes(
    roles_of, mosquitto, tmp_path
):
    role = roles_of(LIVE | {"duration": 600, "events": [{"at": 3, "open": "grid"}]})
    plant = role("plant", "--realtime", "--until-stopped")
    role("agent", "inv1", "inv2")
    dispatcher = role("dispatcher")
    wait_for(lambda: rows_written(tmp_path / "out") > 500)
    dispatcher.kill()
    mosquitto.process.kill()
    assert rows_written(tmp_path / "out") < 3000
    wait_for(lambda: rows_written(tmp_path / "out") > 5000)
    mosquitto.start()
    role("dispatcher")
    with subscriber(mosquitto.port, f"{ROOT}/plant/telemetry") as receive:
        receive(lambda report: abs(report["buses"]["pcc"]["f"] - 60) < 0.05)
    plant.popen.terminate()
    assert plant.wait() == 0
    result = kappagrid.open_result(tmp_path / "out")
    droop_alone = simulate(LIVE, {"secondary": {}, "grid.connected": False})["pcc.f"][0]
    assert between(result, "pcc.f", 4.5, 5) == pytest.approx(droop_alone, abs=1e-3)
    assert between(result, "pcc.v", 3.1).min() > 0.9


def test_real_time_in_one_process_is_paced_and_replays():
    result = simulate(
        LIVE | {"duration": 0.5, "events": [{"at": 0.1, "open": "grid"}]}, realtime=True
    )
    assert result.summary["speed"]["stepping_seconds"] >= 0.5
    assert_same_bits(simulate(result.scenario), result)
