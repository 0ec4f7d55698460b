"""The sampled microgrid, linearised by stepping its real kernels from nudged states.

There is no second model. In a frame that turns with each island the steady state is a fixed point
of one step, and central differences give that step's Jacobian.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from kappagrid.agents.laws import LAWS
from kappagrid.errors import InputError
from kappagrid.jit import Array
from kappagrid.plant.assembly import TO_PHASES
from kappagrid.plant.kernel.stepping import observe
from kappagrid.plant.phasors import Phasors
from kappagrid.runtime.coupled import run_coupled
from kappagrid.runtime.inprocess import Simulation

MOST_STATES = 5000
_NUDGE = 1e-5
_PLANE = np.array([[0.0, -1.0], [1.0, 0.0]])
_TURNING = {2: _PLANE, 3: 2 / 3 * TO_PHASES @ _PLANE @ TO_PHASES.T}
"""How a space vector, and three phase values, change as their angle grows."""


@dataclass(frozen=True)
class Linear:
    """x[k+1] = a·x[k] + b·u[k] and y[k] = c·x[k] + d·u[k].

    u is every inverter's frequency offset (rad/s), then its voltage offset (pu). y is every
    inverter's ω (rad/s), then its voltage (pu), then its reactive power (pu).
    """

    a: Array
    b: Array
    c: Array
    d: Array
    names: list[str]
    step: float


def _floats(view: Array) -> Array:
    """A field of one record, or one value of each of three, as writable real numbers."""
    flat = view.reshape(-1)
    return flat.view(float) if flat.dtype == complex else flat


class _States:
    """Every number that carries over from one step to the next, by name."""

    def __init__(self, simulation: Simulation, island_of: Array) -> None:
        self.names: list[str] = []
        self.turning: list[tuple[int, int, int]] = []
        """Position, size and island of each quantity in the stationary frame."""
        self.angles: dict[int, int] = {}
        """For each island, the position of one unit vector that can serve as its reference."""
        self._before: list[Array] = []
        self._after: list[Array] = []
        self._island_of = island_of
        self._add_inverters(simulation)
        self._add_network(simulation)

    def _add(self, name: str, view: Array, node: int | None = None, after: Array = None) -> None:
        values = _floats(view)
        if node is not None:
            self.turning.append((len(self.names), len(values), int(self._island_of[node // 3])))
        self.names += [name] * len(values)
        self._before.append(values)
        self._after.append(values if after is None else _floats(after))

    def _add_angle(self, name: str, view: Array, node: int) -> None:
        self.angles.setdefault(int(self._island_of[node // 3]), len(self.names))
        self._add(name, view, node)

    def _add_inverters(self, simulation: Simulation) -> None:
        step = simulation.plant.step
        modulation = simulation.wire.replies["modulation"]
        for n, unit in enumerate(simulation.scenario.inverters):
            bridge = simulation.plant.circuit.bridges[n : n + 1]
            agent = simulation.group.agents[n : n + 1]
            node, running = int(bridge["node"][0]), bridge["running"][0]
            for field in ("v_c", "i_g", "v_line") if bridge["connected"][0] else ():
                self._add(f"{unit.name}.{field}", bridge[field], node)
            if not running:
                continue
            self._add(f"{unit.name}.i_l", bridge["i_l"], node)
            slots = [modulation[n, slot % 2 :][:1] for slot in (step - 1, step)]
            self._add(f"{unit.name}.modulation", slots[0], node, slots[1])
            self._add_angle(f"{unit.name}.theta", agent["frame"], node)
            self._add(f"{unit.name}.v_filtered", agent["v_filtered"])
            if agent["curtailed"][0]:
                self._add(f"{unit.name}.curtailed", agent["curtailed"])
            for path in LAWS[unit.control.type].DYNAMIC:
                view = record = agent[unit.control.type]
                for field in path.split("."):
                    record, view = view, view[field]
                self._add(
                    f"{unit.name}.{path.partition('.')[0]}",
                    view[0, : record["count"][0]] if view.ndim > 1 else view,
                )

    def _add_network(self, simulation: Simulation) -> None:
        plant = simulation.plant
        circuit, watched = plant.circuit, set()
        for name, part in plant.parts.items():
            machine = part.source is not None and circuit.sources["machine"][part.source]
            for first in part.branches[::3]:
                three = circuit.branches[first : first + 3]
                if not three["closed"][0]:
                    continue
                node = int(min(three["a"][0], three["b"][0]))
                inductive = three["z_l"][0] > 0
                capacitive = three["z_c"][0] > 0
                measured = machine or part.demand is not None
                wanted = {
                    "i": inductive or capacitive or measured,
                    "v_l": inductive,
                    "v_c": capacitive,
                    "emf": machine,
                }
                for field, needed in wanted.items():
                    if needed:
                        self._add(f"{name}.{field}", three[field], node)
                if measured:
                    watched.add(node)
                if part.demand is not None and circuit.demands["constant_power"][part.demand]:
                    self._add(f"{name}.level", circuit.demands["level"][part.demand :][:1])
                if machine:
                    source = circuit.sources[part.source :][:1]
                    self._add_angle(f"{name}.theta", source["rotor"], node)
                    for field in ("speed", "p_mechanical", "angle_lag"):
                        self._add(f"{name}.{field}", source[field])
        for node in sorted(watched):
            self._add(
                f"{plant.scenario.buses[node // 3].name}.v", circuit.voltages[node : node + 3], node
            )

    def read(self, after: bool) -> Array:
        return np.concatenate([np.zeros(0), *(self._after if after else self._before)])

    def cells(self) -> list[tuple[Array, int]]:
        return [(view, n) for view in self._before for n in range(len(view))]


def linearise(simulation: Simulation) -> Linear:
    """`simulation` must rest in its operating point."""
    plant, agents, wire = simulation.plant, simulation.group.agents, simulation.wire
    circuit, step, net = plant.circuit, plant.step, Phasors(plant)
    if plant.is_distorted():
        raise InputError(
            "with unbalance or harmonics there is no constant operating point to linearise at; "
            "remove them, or choose another --at"
        )
    states = _States(simulation, net.island)
    if (size := len(states.names)) > MOST_STATES:
        raise InputError(
            f"the microgrid has {size} states, and the limit is {MOST_STATES}; analyse a part of it"
        )
    memory = [array.reshape(-1).view(np.uint8) for array in (*circuit[:7], agents, *wire)]
    saved = [array.copy() for array in memory]
    x0 = states.read(after=False)
    ratings = np.array([unit.rating for unit in simulation.scenario.inverters])

    def respond(view: Array, n: int, change: float) -> Array:
        view[n] += change
        observe(circuit, wire, 0)
        run_coupled(circuit, agents, wire, step, step + 1)
        q = 1.5 * (agents["v_c"] * agents["i_g"].conj()).imag / ratings
        response = np.concatenate(
            [states.read(after=True), agents["delta_omega"], abs(agents["v_c"]) / agents["v0"], q]
        )
        for array, original in zip(memory, saved, strict=True):
            array[:] = original
        return response

    inputs = [
        (agents[field], n)
        for field in ("omega_offset", "voltage_offset")
        for n in range(len(agents))
    ]
    columns = []
    for view, n in states.cells() + inputs:
        change = _NUDGE * max(1.0, abs(view[n])) * (0.1 if abs(view[n]) <= 1 else 1)
        columns.append((respond(view, n, change) - respond(view, n, -change)) / (2 * change))
    jacobian = np.array(columns).reshape(len(columns), size + 3 * len(agents)).T

    back: Any = sparse.eye_array(size, format="lil")
    turned = np.zeros((net.islands, size))
    for at, count, island in states.turning:
        angle = -simulation.steady.omega[island] * plant.scenario.step
        turning = _TURNING[count]
        back[at : at + count, at : at + count] = (
            np.eye(count) + np.sin(angle) * turning + (1 - np.cos(angle)) * turning @ turning
        )
        turned[island, at : at + count] = turning @ x0[at : at + count]
    forward = back.tocsr() @ jacobian[:size]

    # An island with no imposed frequency can be turned as a whole, which is a pole at 0 that says
    # nothing. Measuring its angles from one reference takes that pole out and moves no other.
    imposed = circuit.branches["closed"][circuit.sources["branch"]] & ~circuit.sources["machine"]
    for island, at in states.angles.items():
        if island not in net.island[circuit.sources["node"][imposed] // 3]:
            forward -= np.outer(turned[island], turned[island, at : at + 2] @ forward[at : at + 2])
    return Linear(
        forward[:, :size],
        forward[:, size:],
        jacobian[size:, :size],
        jacobian[size:, size:],
        states.names,
        plant.scenario.step,
    )
