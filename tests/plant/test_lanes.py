"""Vector lanes, threads and compiled code change the speed, and never a bit."""

import platform
import random
import threading

import numpy as np
import pytest
from helpers import assert_same_bits, cli, microgrid, simulate, unit, write
from llvmlite import binding

import kappagrid
from kappagrid.agents.inverter.primary.batch_functions import step_on_buffers
from kappagrid.agents.inverter.primary.traced_sample import code_of
from kappagrid.compiler.tracing import machine_code
from kappagrid.compiler.tracing.llvm_text import text_of
from kappagrid.compiler.tracing.schedule import Detour, schedule
from kappagrid.model import threads
from kappagrid.model.simulation import Simulation
from kappagrid.plant.circuit import straight_solve
from kappagrid.plant.converter.kind import Kind
from kappagrid.plant.converter.stages import code_of as converter_code

HARDWARE = [
    {},
    {},
    {"pv": {"power": 800}},
    {"battery": {"capacity": "1 kWh", "soc": 0.5}},
    {"phases": "a", "rating": 2000},
    {"neutral": {"inductance": 1e-4}},
    {"sensors": {"bandwidth": "8 kHz", "noise": "0.1 %"}},
    {"protection": {"category": "III"}},
]


def mixed(seed, count=40):
    """Some units reach their limits, stop and start again while their neighbours do not."""
    rng, buses = random.Random(seed), [f"b{n}" for n in range(10)]
    inverters = [
        unit(f"u{n}", setpoint={"p": rng.uniform(0, 1500)}, mode=rng.choice(["gfl", "gfm"]))
        | {"bus": rng.choice(buses)}
        | (HARDWARE[n] if n < len(HARDWARE) else {})
        for n in range(count)
    ]
    lines = [
        {"name": f"to-{bus}", "from": "pcc", "to": bus, "resistance": 0.05, "inductance": 1e-4}
        for bus in buses
    ]
    return microgrid(
        format=2,
        duration=0.3,
        buses=["pcc", *buses],
        grid={"bus": "pcc"},
        lines=lines,
        inverters=inverters,
        events=[
            {"at": 0.02, "dispatch": "u0", "setpoint": {"p": 4000}, "ramp": 0.02},
            {"at": 0.05, "fault": inverters[1]["bus"], "resistance": 0.02, "duration": 0.03},
            {"at": 0.1, "open": "u2"},
            {"at": 0.14, "close": "u2"},
        ],
    )


@pytest.mark.parametrize("seed", range(2))
def test_every_width_and_number_of_threads_gives_the_same_bits(seed, monkeypatch):
    results = []
    for lanes, count in ((1, 1), (2, 3), (4, 2), (8, 2)):
        monkeypatch.setenv("KAPPAGRID_LANES", str(lanes))
        monkeypatch.setenv("KAPPAGRID_THREADS", str(count))
        results.append(simulate(mixed(seed)))
    rated = results[0].scenario.rated_current(results[0].scenario.inverter("u1"))
    assert results[0]["u1.i_bridge"].max() > rated
    assert set(results[0]["u2.on"]) == {0, 1}
    for result in results[1:]:
        assert_same_bits(results[0], result)
    assert [thread for thread in threading.enumerate() if thread.name == "lanes"] == []


def test_threads_get_whole_blocks_and_never_share_a_bus(monkeypatch):
    monkeypatch.setenv("KAPPAGRID_LANES", "2")
    monkeypatch.setenv("KAPPAGRID_THREADS", "3")
    simulation = Simulation(kappagrid.load(mixed(0)), settle=False)
    converters = simulation.plant.assembly.converters
    with simulation.on_threads(None):
        n = converters.batches["parts"].argmax()
        cuts = converters.batches["cuts"][n, 1 : converters.batches["parts"][n]]
    parts = [set(part) for part in np.split(converters.buses[n], cuts)]
    assert len(parts) > 1
    assert not (cuts % 2).any()
    assert sum(map(len, parts)) == len(set().union(*parts))


@pytest.mark.parametrize("first", [0.5, 2.0])
def test_threads_work_only_while_they_save_time(first):
    """Halfway, the threads' cost of a step changes from `first` times one core's to its inverse."""
    modes, seconds = [True], 0.0
    trials = threads.Trials(modes.append, 100)
    for step in range(0, 200_000, 50):
        cost = (first if step < 100_000 else 1 / first) if modes[-1] else 1.0
        trials.took(50, 50 * cost)
        seconds += 50 * cost
    assert 150_000 < seconds < 1.06 * 150_000


def test_taking_the_threads_on_and_off_changes_no_bit(monkeypatch):
    monkeypatch.delenv("KAPPAGRID_THREADS", raising=False)
    monkeypatch.setenv("KAPPAGRID_LANES", "2")
    alone, switches = simulate(mixed(2)), []

    class Watched(threads.Trials):
        def __init__(self, share, _):
            super().__init__(lambda on: (switches.append(on), share(on)), 7)

    monkeypatch.setattr(threads, "Trials", Watched)
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 10)
    assert_same_bits(alone, simulate(mixed(2)))
    assert len(switches) > 50


@pytest.mark.parametrize("name", ["KAPPAGRID_THREADS", "KAPPAGRID_LANES"])
@pytest.mark.parametrize("command", [["run"], ["sweep", "--seeds", 2]])
def test_a_wrong_setting_is_refused_by_its_name(name, command, tmp_path, monkeypatch):
    path = write(tmp_path / "s.json", microgrid(grid={"bus": "pcc"}, inverters=[unit()]))
    monkeypatch.setenv(name, "many")
    done = cli(*command, path, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [path])
    assert f"{name} is 'many'" in done.stderr


def test_straight_line_code_solves_a_network_to_the_bits_of_the_loops(monkeypatch):
    results = []
    for most in (0, 1000):
        monkeypatch.setattr(straight_solve, "MOST_OPERATIONS", most)
        simulation = Simulation(kappagrid.load(mixed(3, count=3)))
        assert bool(simulation.plant.circuit.code["solve"][0]) == bool(most)
        results.append(simulate(mixed(3, count=3)))
    assert_same_bits(*results)


def law():
    return code_of(kappagrid.load(microgrid(grid={"bus": "pcc"}, inverters=[unit()])).inverters[0])


def test_a_sample_skips_every_limiter_that_does_not_act():
    """What is left is 1/|v|, |v|, and the root in the set-point's correction."""
    step = law().functions["step"]
    done = [dict(step.operations)[n][0] for n in schedule(step) if not isinstance(n, Detour)]
    assert (done.count("div"), done.count("sqrt")) == (1, 2)


@pytest.mark.parametrize(
    ("features", "triple", "widest", "register"),
    [
        ("+neon", "aarch64-unknown-linux-gnu", 2, ".2d"),
        ("+sse2", "x86_64-unknown-linux-gnu", 2, "%xmm"),
        ("+avx,+avx2", "x86_64-unknown-linux-gnu", 4, "%ymm"),
        ("+avx,+avx2,+avx512f", "x86_64-unknown-linux-gnu", 8, "%zmm"),
    ],
)
def test_each_processor_gets_its_width_and_no_fused_operation(
    features, triple, widest, register, monkeypatch
):
    monkeypatch.setattr(machine_code, "_host_features", lambda: features)
    monkeypatch.delenv("KAPPAGRID_LANES", raising=False)
    assert [machine_code.lanes_for(n) for n in (1, 2, 1000)] == [1, 2, widest]
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        target = binding.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip(f"LLVM for {platform.machine()} cannot write code for {triple}")
    fma = ",+fma" * ("avx" in features)
    machine, code = target.create_target_machine(features=features + fma, opt=2), law()
    functions, size = converter_code(Kind(3, True, True, False, True, False))
    for function in (
        step_on_buffers(code.functions["step"], code.constants, 1.0, protected=True),
        functions["finish"],
    ):
        assembly = machine.emit_assembly(binding.parse_assembly(text_of(function, widest, size)))
        assert register in assembly
        assert not any(name in assembly for name in ("fmadd", "fmsub", "fmla", "fmls"))


def test_damaged_code_on_disk_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "cache_folder", lambda: tmp_path)
    function = law().functions["retune"]
    code = machine_code._object_code(function, 1, 0)
    (kept,) = tmp_path.iterdir()
    kept.write_bytes(kept.read_bytes()[:-9])
    assert machine_code._object_code(function, 1, 0) == code
