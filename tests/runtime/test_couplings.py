"""Real processes and real brokers give the same bits as one process."""

import json
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import (
    ROOT,
    assert_same_bits,
    busy,
    cli,
    free_port,
    microgrid,
    simulate,
    subscriber,
    thorough,
    unit,
    wait_for,
    write,
)

import kappagrid
from kappagrid import Command, Switch, validation


@pytest.mark.parametrize(
    ("name", "broker"),
    [
        ("on-grid-transitions", "mosquitto"),
        ("off-grid-transitions", "embedded"),
        *thorough([("on-grid-transitions", "embedded"), ("off-grid-transitions", "mosquitto")]),
    ],
)
def test_the_transition_experiments_meet_their_figures_through_either_broker(name, broker, request):
    result = kappagrid.run(
        name, broker=request.getfixturevalue("mosquitto").url if broker == "mosquitto" else None
    )
    claims = list(validation.EXPERIMENTS[name](result))
    assert len(claims) > 20
    assert [claim for claim in claims if not claim.holds] == []
    assert_same_bits(result, simulate(name))


@pytest.mark.parametrize(
    "options",
    [{}, {"coupling": "tcp"}, *thorough([{"processes": 2}, {"coupling": "tcp", "processes": 1}])],
    ids=str,
)
def test_with_jitter_and_loss_every_coupling_gives_the_same_bits_and_messages(options):
    reference = simulate(busy())
    result = kappagrid.run(busy(), **options)
    assert_same_bits(result, reference)
    assert result.messages() == reference.messages()
    counts = result.summary["metrics"]["messages"]
    assert min(counts["lost"], counts["duplicated"]) > 5


@pytest.mark.parametrize("coupling", ["shm", "tcp"])
def test_a_finer_step_and_dc_links_that_run_short_give_the_same_bits(coupling):
    changes = {
        "format": 2,
        "sample_period": "60 us",
        "step": "20 us",
        "secondary.period": "21 ms",
        "inverters.inv2.pv": {"power": 1200, "profile": [[0.1, 1], [0.15, 0.3]]},
        "inverters.inv3.battery": {"capacity": 2000, "soc": 0.1},
    }
    scenario = kappagrid.load(busy(), changes)
    result = kappagrid.run(scenario, coupling=coupling)
    assert result["inv2.v_dc"].min() < 0.99 * 300
    assert_same_bits(result, simulate(scenario))


def test_another_seed_gives_another_result():
    assert (simulate(busy())["inv1.f"] != simulate(busy(seed=8))["inv1.f"]).any()


def test_a_large_mesh_gives_the_same_bits_however_many_threads_blas_has(tmp_path):
    """The sag keeps the run from ending settled, which would start a long check of stability."""
    side = 40
    buses = [f"b{n}" for n in range(side**2)]
    pairs = [(n, n + 1) for n in range(side**2) if (n + 1) % side]
    pairs += [(n, n + side) for n in range(side**2 - side)]
    mesh = microgrid(
        duration=0.002,
        buses=buses,
        grid={"bus": "b0"},
        events=[{"at": 0.001, "set": "grid", "voltage": 0.9}],
        lines=[
            {
                "name": f"{a}-{b}",
                "from": buses[a],
                "to": buses[b],
                "resistance": 0.01 + 1e-6 * a,
                "inductance": 1e-5,
            }
            for a, b in pairs
        ],
        loads=[{"name": f"at {bus}", "bus": bus, "power": 20} for bus in buses],
        inverters=[unit(f"on {bus}", bus=bus, mode="gfm") for bus in buses],
    )
    path = write(tmp_path / "mesh.json", mesh)
    for threads in "12":
        env = {"OPENBLAS_NUM_THREADS": threads}
        done = cli("run", path, "--coupling", "inprocess", "--out", tmp_path / threads, env=env)
        assert done.returncode == 0, done.stderr
    assert_same_bits(*(kappagrid.open_result(tmp_path / threads) for threads in "12"))


@pytest.mark.thorough
def test_the_portable_link_gives_the_same_bits(tmp_path):
    """It has kernels of its own. `test_installing.py` must compile anyway, and tries it too."""
    done = cli(
        "run",
        write(tmp_path / "s.json", busy()),
        "--out",
        tmp_path / "out",
        env={"KAPPAGRID_PORTABLE": "1"},
    )
    assert done.returncode == 0, done.stderr
    assert_same_bits(kappagrid.open_result(tmp_path / "out"), simulate(busy()))


@pytest.mark.parametrize("shared_broker", [False, True])
def test_two_runs_of_one_name_at_once_do_not_disturb_each_other(shared_broker, request):
    url = request.getfixturevalue("mosquitto").url if shared_broker else None
    scenarios = [
        busy(duration=1.5),
        busy(duration=1.5, seed=1, secondary={"policy": "dapi", "period": "20.02 ms"}),
    ]
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda scenario: kappagrid.run(scenario, broker=url), scenarios))
    for scenario, result in zip(scenarios, results, strict=True):
        assert_same_bits(result, simulate(scenario))


def test_dapi_talks_from_agent_to_agent_over_mqtt():
    scenario = busy(
        secondary={
            "policy": "dapi",
            "period": 0.02,
            "parameters": {"k": 0.3, "k_v": 1, "delay_own": True},
        }
    )
    result = kappagrid.run(scenario, processes=2)
    assert_same_bits(result, simulate(scenario))
    assert result.summary["inverters"][0]["frequency_offset"] != 0


@pytest.mark.parametrize(
    ("coupling", "is_outside"), [("shm", False), ("tcp", True), *thorough([("shm", True)])]
)
def test_a_policy_that_sleeps_at_random_changes_nothing(coupling, is_outside, mosquitto):
    class Dozy(kappagrid.Policy):
        def step(self, seen):
            time.sleep(random.choice([0, 0.002, 0.02]) + 0.8 * (seen.step == 5005))
            for name, report in seen.inverters.items():
                yield Command(inverter=name, frequency_offset=(60 - report.f) / 2)
            yield Switch(close="extra") if 0.1 < seen.t < 0.2 else Switch(open="extra")

    reference = simulate(busy(), policy=Dozy)
    assert any(message["to"] == "plant" for message in reference.messages())
    options = {"coupling": coupling, "broker": mosquitto.url if is_outside else None}
    assert_same_bits(kappagrid.run(busy(), policy=Dozy, **options), reference)


def test_a_program_with_plain_paho_can_be_the_policy(mosquitto, start):
    example = ROOT / "examples" / "external_dispatcher.py"
    assert "kappagrid" not in [
        word
        for line in example.read_text().splitlines()
        if "import " in line
        for word in line.replace(".", " ").split()
    ]
    program = start(sys.executable, example, "127.0.0.1", mosquitto.port, "restore-island")
    scenario = kappagrid.load("restore-island", {"duration": 2.5, "communication.jitter": 0.015})
    result = kappagrid.run(scenario, policy="external", broker=mosquitto.url)
    assert_same_bits(
        result, simulate(scenario, policy=f"{ROOT / 'examples' / 'my_policy.py'}:Integral")
    )
    assert result.summary["inverters"][0]["frequency_offset"] > 0.1
    assert program.wait() == 0


def test_a_circuit_with_no_inverters_runs_as_processes_too():
    scenario = microgrid(
        grid={"bus": "pcc"}, duration=0.23, events=[{"at": 0.1, "set": "grid", "voltage": 0.9}]
    )
    assert_same_bits(kappagrid.run(scenario), simulate(scenario))


def test_roles_start_in_any_order_and_outlast_a_restart_of_the_broker(mosquitto, start, tmp_path):
    scenario = write(
        tmp_path / "s.json", busy(duration=4, secondary={"policy": "dapi", "period": 0.01})
    )
    common = {"env": {"KAPPAGRID_TOKEN": "secret"}}
    plant = f"127.0.0.1:{free_port()}"
    mosquitto.process.kill()
    roles = [
        start(
            "kappagrid",
            "agent",
            scenario,
            "inv3",
            "--coupling",
            "tcp",
            "--plant",
            plant,
            "--broker",
            mosquitto.url,
            **common,
        ),
        start("kappagrid", "dispatcher", scenario, "--broker", mosquitto.url),
        start(
            "kappagrid",
            "plant",
            scenario,
            "--listen",
            plant,
            "--broker",
            mosquitto.url,
            "--out",
            "out",
            **common,
        ),
        start(
            "kappagrid",
            "agent",
            scenario,
            "inv1",
            "inv2",
            "--plant",
            plant,
            "--broker",
            mosquitto.url,
            **common,
        ),
    ]
    wait_for((tmp_path / "out" / "signals.stream").exists)
    for t in (0.2, 1.0):
        mosquitto.start()
        with subscriber(mosquitto.port, "kappagrid/test/plant/telemetry") as receive:
            receive(lambda report, t=t: report["t"] >= t)
            mosquitto.process.kill()
        time.sleep(0.5)
        assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] != "finished"
    mosquitto.start()
    assert [role.wait() for role in roles] == [0] * 4
    assert_same_bits(kappagrid.open_result(tmp_path / "out"), simulate(scenario))
