"""The unbalance of the real microgrid, from a short run out of its steady state."""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.plant.circuit.assembly import PHASE
from kappagrid.plant.phasors import Phasors

from ...coupled_kernel import run_coupled
from ...simulation import Simulation

_CYCLES = 6, 12
"""When to measure. Controllers have then reacted to the unbalance, which the phasors omit."""
_POINTS = 64
_STILL = 0.03
"""In per unit: the most by which a bus voltage may move between those cycles."""
_NUDGE, _NUDGED_CYCLES, _CALM = 0.01, 60, 1e-3
"""The step in a single-phase unit's power, for how long it is watched, and a calm current."""


class Watched(NamedTuple):
    positive: Array
    negative: Array
    zero: Array
    """Sizes in per unit, for each bus. They mean nothing where it lacks a phase."""
    limited: Array
    """Whether each inverter reaches the limit of its current or its voltage."""


def watch(real: Simulation) -> Watched | None:
    """`real` must have come to rest, and is moved on. None if it does not stay there."""
    plant, found = real.plant, []
    first, cycle = plant.step, 1 / (real.scenario.system.frequency * real.scenario.step)
    points = np.unique(np.linspace(-1, 0, _POINTS, endpoint=False) * cycle // 1).astype(int)
    for cycles in _CYCLES:
        if not (seen := _one_cycle(real, first + math.ceil(cycles * cycle) + points)):
            return None
        found.append(seen)
    moved = abs(np.array(found[0][:3]) - np.array(found[1][:3])).max()
    return found[1] if moved < _STILL and _single_phase_units_settle(real) else None


def _run_to(real: Simulation, step: int) -> bool:
    """Whether it got there with nothing tripping or diverging."""
    plant = real.plant
    answered = -(-plant.step // real.scenario.substeps)
    run_coupled(plant.circuit, real.group.controllers.compiled, real.buffers, answered, step)
    return plant.step >= step and bool(np.isfinite(plant.circuit.voltages).all())


def _single_phase_units_settle(real: Simulation) -> bool:
    """Each sees its own phase alone and emulates an axis, so it can be unstable unlike its twin."""
    scenario, agents, bridges = real.scenario, real.group.agents, real.plant.circuit.bridges
    if not (single := bridges["running"] & (bridges["wires"] == 2)).any():
        return True
    ratings = [unit.rating for unit in scenario.inverters]
    real.group.controllers["ramps.p.target"] -= _NUDGE * single * ratings
    first, eighth, currents = real.plant.step, 1 / (8 * scenario.system.frequency), []
    for n in range(8 * _NUDGED_CYCLES):
        if not _run_to(real, first + scenario.steps((n + 1) * eighth)):
            return False
        currents.append((real.group.controllers["i_g"] / agents["rated_current"])[single])
    means = np.reshape(currents, (3, -1, 8, single.sum())).mean(axis=2)
    _, earlier, later = np.hypot(np.ptp(means.real, axis=1), np.ptp(means.imag, axis=1))
    return bool((later < np.maximum(0.8 * earlier, _CALM)).all())


def _one_cycle(real: Simulation, steps: Array) -> Watched | None:
    plant, controllers = real.plant, real.group.controllers
    circuit, net = plant.circuit, Phasors(plant)
    buses, volts, limited = len(net.v0), [], np.zeros(len(controllers), bool)
    for step in steps.tolist():
        if not _run_to(real, step):
            return None
        neutrals = circuit.voltages[circuit.meters["neutral"][:buses], None]
        volts.append(circuit.voltages[: 3 * buses].reshape(-1, 3) - neutrals)
        limited |= (controllers["limiting"] != 0) | (controllers["saturated"] != 0)
    # A fit at the island's own frequency, as a Fourier sum would leak one sequence into the other.
    angles = real.steady.omega[net.island, None] * (steps - steps[0]) * real.scenario.step
    basis = np.stack([np.cos(angles), -np.sin(angles), np.ones(angles.shape)], axis=2)
    fitted = np.linalg.pinv(basis) @ np.swapaxes(volts, 0, 1)
    phasors = (fitted[:, 0] + 1j * fitted[:, 1]) / (3 * net.v0[:, None])
    positive, negative, zero = (
        abs(phasors @ weights) for weights in (PHASE.conj(), PHASE, np.ones(3))
    )
    return Watched(positive, negative, zero, limited & circuit.bridges["running"])
