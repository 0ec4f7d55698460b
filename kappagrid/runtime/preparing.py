"""What every coupling does before the first step and after the last."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kappagrid import jit
from kappagrid.agents.inverter.compiled import BATCH, Compiled
from kappagrid.agents.inverter.kernel import AGENT, suppose_steady, take_over
from kappagrid.agents.inverter.state import build_controllers
from kappagrid.broker.link.exchange import greet, make_end
from kappagrid.broker.link.wire import SAMPLE, local_wire
from kappagrid.plant.ending import last_state
from kappagrid.plant.kernel.observing import sample_bridges
from kappagrid.plant.kernel.stepping import observe
from kappagrid.plant.plant import Plant
from kappagrid.scenarios.schema.scenario import Scenario

from .coupled import run_coupled
from .steady.start import Steady, start_black, start_steady

_COMPILING = "Compiling the kernels for this machine, which takes about half a minute. "
_ONCE = "This happens once."
_UNKEPT = "Set KAPPAGRID_CACHE to a writable folder to keep them."


def warm_up(scenario: Scenario, separate: bool, say: Callable[[str], None]) -> None:
    """Load or compile a coupling's kernels now, so that no role waits for them later."""
    from numba import typeof

    circuit = (plant := Plant(scenario)).circuit
    wire = local_wire(1)
    agents = Compiled(jit.records(1, AGENT), jit.records(1, BATCH), np.zeros(1))
    calls: list[tuple[Any, tuple[Any, ...]]] = [
        (observe, (circuit, wire, 0)),
        (sample_bridges, (circuit.bridges, jit.records(1, SAMPLE), 0)),
        (take_over, (agents, wire, np.zeros(1, complex), 0)),
        (suppose_steady, (agents, jit.records(1, SAMPLE), 0)),
    ]
    if separate:
        from kappagrid.agents.inverter.process import follow
        from kappagrid.plant.server import serve

        end = make_end(wire, [[0]], at_plant=True)
        calls += [
            (serve, (circuit, wire, end, 0)),
            (follow, (agents, wire, end, 0, 0)),
            (greet, (end, 0, 0)),
        ]
    if not separate or plant.is_distorted():
        calls.append((run_coupled, (circuit, agents, wire, 0, 0)))
    calls = [(kernel, arguments) for kernel, arguments in calls if not kernel.signatures]
    folder = jit.cache_folder()
    if calls and not (
        folder and all(any(folder.glob(f"*/*.{kernel.__name__}-*.nbc")) for kernel, _ in calls)
    ):
        say(_COMPILING + (_ONCE if folder else _UNKEPT))
    for kernel, arguments in calls:
        kernel.compile(tuple(map(typeof, arguments)))


def compile_laws(scenario: Scenario, groups: list[list[str]]) -> None:
    """For these agent processes and for the plant, so that processes forked from here share it."""
    build_controllers(scenario, scenario.inverters, lanes=1)
    for names in groups:
        build_controllers(scenario, [scenario.inverter(name) for name in names])


def started_plant(
    scenario: Scenario, lanes: int | None = 1, settle: bool = True
) -> tuple[Plant, Steady]:
    plant = Plant(scenario)
    if scenario.start == "black":
        return plant, start_black(plant)
    controllers = build_controllers(scenario, scenario.inverters, lanes)
    return plant, start_steady(plant, controllers, settle=settle)


def plant_outcome(plant: Plant, steady: Steady, failure: str | None) -> dict[str, Any]:
    return {"failure": failure, "notes": steady.notes, **last_state(plant)}
