"""The sampled microgrid, linearised by stepping its real kernels from nudged states.

There is no second model. In a frame that turns with each island the steady state is a fixed point
of one sample, and central differences give that sample's Jacobian.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kappagrid.compiler.jit import Array
from kappagrid.errors import InputError
from kappagrid.plant.circuit.assembly import TO_PHASES
from kappagrid.plant.kernel.step_loop import observe
from kappagrid.plant.phasors import Phasors

from ..coupled_kernel import run_coupled
from ..simulation import Simulation
from ..state import State
from .ports import Ports
from .twin.simulation import Twin

MOST_STATES = 5000
_NUDGE = 1e-5
_FELT, _ROUNDING = 1e-10, 1e-15
"""The least share by which a nudge should move some other state, and what rounding moves it by."""
_ENLARGEMENTS = 3
_PLANE = np.array([[0.0, -1.0], [1.0, 0.0]])
_TURNING = {1: np.zeros((1, 1)), 2: _PLANE, 3: 2 / 3 * TO_PHASES @ _PLANE @ TO_PHASES.T}
"""How a space vector, and three phase values, change as their angle grows."""
_CLARKE = np.vstack([np.sqrt(2 / 3) * TO_PHASES.T, np.full(3, np.sqrt(1 / 3))])
"""From three phase values to a space vector and the zero sequence. Its inverse is its transpose."""


@dataclass(frozen=True)
class Linear:
    """x[k+1] = a·x[k] + b·u[k] and y[k] = c·x[k] + d·u[k].

    u and y are the `commands` and `measured` of the ports, if any were given. An angle in y is
    that after the sample, against the island's reference before it.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    names: list[str]
    step: float
    """The sample period."""
    zero_sequence: Array
    """Marks the states of that sequence. The balanced network does not couple them to the rest."""
    has_zero_sequence: bool
    """Whether those states are the real ones. A twin keeps only the positive sequence true."""
    electrical: list[int]
    coils: Array
    """Proportional to the inductance where a state is a coil's current in the network, else 0."""
    fluxes: list[int]
    """The coils that magnetise a core."""
    omega_0: float
    first_step: Array | None
    """The rows `electrical` of the map over one step, where a sample has several."""
    reference_turn: Array
    """For each of the ports' meters: how far x and u turn its island's reference in a sample."""


def _responses(simulation: Simulation, states: State, ports: Ports | None) -> Array:
    """By each state and input: the next states, the outputs, and the circuit after one step."""
    plant, compiled, buffers = (
        simulation.plant,
        simulation.group.controllers.compiled,
        simulation.buffers,
    )
    circuit, step, sample = plant.circuit, plant.step, plant.sample
    substeps, rest = plant.scenario.substeps, simulation.checkpoint()

    def respond(view: Array, n: int, change: float) -> Array:
        view[n] += change
        observe(circuit, buffers, 0)
        answered, early = run_coupled(circuit, compiled, buffers, sample, step + 1), np.zeros(0)
        if substeps > 1:
            early = states.read(after=True)[states.electrical]
            run_coupled(circuit, compiled, buffers, answered, step + substeps)
        response = np.concatenate([states.read(after=True), ports.read() if ports else [], early])
        rest.restore()
        return response

    def slope(view: Array, n: int, size: float) -> Array:
        change = _NUDGE * size
        return (respond(view, n, change) - respond(view, n, -change)) / (2 * change)

    cells = states.cells()
    sizes = np.array([size for _, _, size in cells])

    def state_slope(k: int) -> Array:
        """A state's value may say nothing of its scale, as with a power that rests at 0 W.

        Its nudge is then lost in the rounding of the other states. A larger one is believed
        wherever it agrees with the smaller to within that rounding.
        """
        view, n, size = cells[k]
        found = slope(view, n, size)
        for _ in range(_ENLARGEMENTS):
            moved = abs(found[: len(sizes)]) * _NUDGE * size / sizes
            if np.delete(moved, k).max(initial=0.0) > _FELT:
                break
            scale = abs(respond(view, n, 0.0))
            scale[: len(sizes)] = np.maximum(scale[: len(sizes)], sizes).clip(1.0)
            rounding, size = _ROUNDING * scale / (_NUDGE * size), 1000 * size
            larger = slope(view, n, size)
            found = np.where(abs(larger - found) <= rounding, larger, found)
        return found

    columns = [state_slope(k) for k in range(len(cells))]
    columns += [
        command.per_unit_of_signal * slope(command.view, command.at, command.size)
        for command in (ports.commands if ports else ())
    ]
    return np.array(columns).T if columns else np.zeros((0, 0))


def linearise(simulation: Simulation, ports: Ports | None = None) -> Linear:
    """`simulation` must rest in its operating point."""
    plant, scenario = simulation.plant, simulation.scenario
    circuit, net = plant.circuit, Phasors(plant)
    assert not plant.is_distorted(), "only its twin has a constant operating point"
    states = State(simulation, net.island)
    if (size := len(states.names)) > MOST_STATES:
        raise InputError(
            f"the microgrid has {size} states, and the limit is {MOST_STATES}; analyse a part of it"
        )
    x0 = states.read()
    forward, outputs, early = np.split(
        _responses(simulation, states, ports), [size, size + (len(ports.measured) if ports else 0)]
    )

    back: Any = sparse.eye_array(size, format="lil")
    clarke: Any = sparse.eye_array(size, format="lil")
    turned, zero_sequence = np.zeros((net.islands, size)), np.zeros(size, bool)
    for at, count, island in states.turning:
        angle = -simulation.steady.omega[island] * scenario.sample_period
        turning, span = _TURNING[count], slice(at, at + count)
        back[span, span] = (
            np.eye(count) + np.sin(angle) * turning + (1 - np.cos(angle)) * turning @ turning
        )
        turned[island, span] = turning @ x0[span]
        zero_sequence[at + count - 1] = count != 2
        if count == 3:
            clarke[span, span] = _CLARKE
    forward = back.tocsr() @ forward

    # An island with no imposed frequency can be turned as a whole, which is a pole at 0 that says
    # nothing. Measuring its angles from one reference takes that pole out and moves no other.
    imposed = circuit.branches["closed"][circuit.sources["branch"]] & ~circuit.sources["machine"]
    turn = np.zeros((net.islands, forward.shape[1]))
    for island, at in states.angles.items():
        if island not in net.island[circuit.sources["node"][imposed] // 3]:
            turn[island] = turned[island, at : at + 2] @ forward[at : at + 2]
            forward -= np.outer(turned[island], turn[island])
    clarke, electrical = clarke.tocsr(), states.electrical
    forward = clarke @ forward
    turn[:, :size] = turn[:, :size] @ clarke.T
    return Linear(
        a=forward[:, :size] @ clarke.T,
        b=forward[:, size:],
        c=outputs[:, :size] @ clarke.T,
        d=outputs[:, size:],
        names=states.names,
        step=scenario.sample_period,
        zero_sequence=zero_sequence,
        has_zero_sequence=not isinstance(simulation, Twin),
        electrical=electrical,
        coils=np.array([states.coils.get(k, 0.0) for k in range(size)]),
        fluxes=states.fluxes,
        omega_0=scenario.omega_0,
        first_step=clarke[electrical][:, electrical] @ early[:, :size] @ clarke.T
        if len(early)
        else None,
        reference_turn=turn[net.island[ports.meter_buses] if ports else []],
    )
