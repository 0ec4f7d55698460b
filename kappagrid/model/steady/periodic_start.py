"""The ripple of a steady state, found by running the microgrid up to t = 0.

Under unbalance, harmonics or switching, controllers and rotors do not rest, and no phasor
describes them. So the real kernels run from the phasors of an earlier time, with all else held.
"""

from collections.abc import Callable

import numpy as np

from kappagrid.agents.inverter.primary import state
from kappagrid.agents.inverter.primary.controllers import Controllers
from kappagrid.broker.fastlink.buffers import NEVER, SLOTS, SampleBuffers, Start, local_buffers
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Array
from kappagrid.compiler.jit.marks import Checkpoint, given
from kappagrid.compiler.vectors import freeze_ramps
from kappagrid.plant.components.base import Dynamic
from kappagrid.plant.plant import Plant

from ..coupled_kernel import run_coupled

_CYCLES, _CYCLES_WITH_ROTORS, _FEWEST_CYCLES = 60, 180, 12
_MOST_WORK = 3e7
"""In steps times elements. It shortens the run of a large microgrid."""
_PARTS = 6
_STILL, _FARTHEST = 1e-3, 0.3
"""In per unit: a motion that counts as none, and how far from the phasors it may end."""


def has_ripple(plant: Plant) -> bool:
    circuit = plant.circuit
    has_states = circuit.bridges["running"].any() or circuit.sources["machine"].any()
    has_states |= bool(plant.devices.of(Dynamic)) or circuit.harmonics["amplitude"].any()
    return bool(has_states) and plant.is_distorted()


def hand_over(
    plant: Plant, controllers: Controllers, starts: list[Start], buffers: SampleBuffers
) -> None:
    """Let the controllers take over a steady plant at any step, as if they had run before."""
    state.begin(controllers, starts, buffers, plant.sample)
    for agent, bridge, start in zip(controllers.agents, plant.circuit.bridges, starts, strict=True):
        before = buffers.replies[agent.port, (plant.sample - 1) % SLOTS]
        before.modulation, before.running = bridge.e / bridge.half_dc, start.running
        before.omega = agent.omega_0 + start.delta_omega


def settled_starts(
    plant: Plant, controllers: Controllers, impose_earlier: Callable[[float], list[Start]]
) -> list[Start] | None:
    """Leave the plant in the periodic state at step 0. With None, it is left as it was."""
    circuit, clock, bridges = plant.circuit, plant.clock, plant.circuit.bridges
    before = Checkpoint([array for array in circuit if array is not circuit.rows])
    held = Checkpoint([*given(circuit), *plant.devices.given(), circuit.clock["row_due"]])
    for records in (bridges, circuit.sources, circuit.demands):
        freeze_ramps(records, 0)

    clock.rehearses, steps = True, _PARTS * _steps_in_a_part(plant)
    clock.step, clock.sample, clock.row_due = -steps, -steps // clock.substeps, NEVER
    sampler, bridges["attended_from"] = clock["sampler"], -NEVER
    sampler["count"] = np.ceil(-steps / sampler["spacing"])
    sampler["due"] = max(np.floor(sampler["count"] * sampler["spacing"]), -steps)
    starts, buffers = impose_earlier(steps * clock.h), local_buffers(len(bridges))
    if not _settles(plant, controllers, starts, buffers):
        before.restore()
        plant.circuit = circuit
        return None
    held.restore()
    clock.rehearses = False
    modulation = buffers.replies["modulation"][:, -1]
    modulation = modulation / np.maximum(abs(modulation) / np.maximum(bridges["reach"], 1e-30), 1)
    bridges["e"], bridges["peak_squared"] = bridges["half_dc"] * modulation, 0
    return _taken_over(controllers, starts, buffers.samples["v_c"][:, 0])


def _steps_in_a_part(plant: Plant) -> int:
    circuit, clock = plant.circuit, plant.clock
    cycle = POINTS * clock["sampler"]["spacing"]
    wanted = _CYCLES_WITH_ROTORS if circuit.sources["machine"].any() else _CYCLES
    affordable = _MOST_WORK / (len(circuit.bridges) + len(circuit.branches) / 6 + 1) / cycle
    cycles = max(min(wanted, affordable), _FEWEST_CYCLES) // _PARTS
    pair = SLOTS * int(clock.substeps)
    return pair * max(round(cycles * cycle / pair), 1)


def _settles(
    plant: Plant, controllers: Controllers, starts: list[Start], buffers: SampleBuffers
) -> bool:
    plant.begin(buffers)
    hand_over(plant, controllers, starts, buffers)
    running = plant.circuit.bridges["running"].copy()
    controllers["ramps.moving_until"] = -NEVER
    answered, seen = plant.sample, [_means(plant, controllers)]
    for until in range(plant.step, 1, -plant.step // _PARTS)[1:]:
        while plant.step < until:
            reach = plant.prepare(until)
            answered = run_coupled(plant.circuit, controllers.compiled, buffers, answered, reach)
            has_alarm = any(plant.devices.take_alarms())
            if has_alarm or (plant.circuit.bridges["wanted"] != running).any():
                return False
        seen.append(_means(plant, controllers))
    motion = abs(np.diff(seen[1:], axis=0)).max(axis=1)
    is_near = abs(seen[-1] - seen[0])[: len(plant.circuit.meters)].max() < _FARTHEST
    return bool(is_near and (motion[-1] < _STILL or motion[-1] < motion[0] / 2))


def _means(plant: Plant, controllers: Controllers) -> Array:
    """Voltages and currents over the last cycle, in per unit.

    Off the nominal frequency a single phase's phasor ripples, so its mean is taken.
    """
    currents = controllers["averages.mean.current"] / controllers.agents["rated_current"]
    return np.r_[abs(plant.circuit.meters["phasors"]).mean(axis=1), currents]


def _taken_over(controllers: Controllers, starts: list[Start], v_c: Array) -> list[Start]:
    """What agents need to go on where these controllers are."""
    leads = np.angle(controllers["frame"] * v_c.conj()).tolist()
    slips = controllers["averages.mean.delta_omega"].tolist()
    curtailed, voltages = controllers["dc_curtailed"].tolist(), controllers["v_filtered"].tolist()
    return [
        start._replace(
            delta_omega=slips[n],
            curtailed=curtailed[n],
            law=(leads[n], *controllers.all_states(n).tolist()),
            v_filtered=voltages[n],
        )
        if start.running
        else start
        for n, start in enumerate(starts)
    ]
