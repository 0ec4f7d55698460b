"""Where the secondary layer meets the microgrid: what it can command, and what it is told."""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.plant.circuit.assembly import TO_PHASES
from kappagrid.plant.circuit.parts import Conductors

from ..simulation import Simulation
from .twin.simulation import scale_of

MEASURED = ("f", "v", "p", "q", "id", "iq")
"""The fields of an inverter's telemetry that are means over a cycle."""
FLOWS = ("p", "q", "i")
"""Likewise in the plant's telemetry of a part."""
_TO_VECTOR = 2 / 3 * TO_PHASES @ np.array([1, 1j])
_PHASES = np.arange(3)
_TINY = 1e-300


class Signal(NamedTuple):
    """One number of the secondary layer, in the unit that its message has."""

    kind: str
    """`inverter`, `bus`, `part` or `emf` if measured; `command` or `sent` if from a policy."""
    name: str
    field: str


class Command(NamedTuple):
    """Where an agent keeps a commanded value."""

    signal: Signal
    view: Array
    at: int
    per_unit_of_signal: float
    size: float
    """A change that would be large, in the signal's unit."""


class Ports:
    """Signals are those of the real inverters, also where the simulation is a twin."""

    def __init__(self, simulation: Simulation) -> None:
        scenario, agents = simulation.scenario, simulation.group.agents
        self._controllers, self._circuit = simulation.group.controllers, simulation.plant.circuit
        ratings = [unit.rating for unit in scenario.inverters]
        ones = [1.0] * len(agents)
        places = {
            "frequency_offset": ("omega_offset", math.tau, ones),
            "voltage_offset": ("voltage_offset", 1.0, ones),
            "p": ("ramps.p.target", 1.0, ratings),
            "q": ("ramps.q.target", 1.0, ratings),
            "id": ("ramps.id.target", 1.0, agents["rated_current"]),
            "iq": ("ramps.iq.target", 1.0, agents["rated_current"]),
            "kappa_v": ("ramps.kappa_v.target", 1.0, agents["support_v"]),
            "kappa_theta": ("ramps.kappa_theta.target", 1.0, agents["support_theta"]),
        }
        scales = [scale_of(simulation, unit.name) for unit in scenario.inverters]
        self._amperes = np.array([scale.amperes for scale in scales])
        self.commands: list[Command] = []
        for field, (slot, factor, sizes) in places.items():
            for n, unit in enumerate(scenario.inverters):
                signal, twin_factor = Signal("command", unit.name, field), scales[n].factor(field)
                size = float(sizes[n]) / twin_factor or 1.0
                view = self._controllers.view(n, slot)
                self.commands.append(Command(signal, view, 0, factor * twin_factor, size))
        self.meters = [("bus", bus.name) for bus in scenario.buses]
        self.meters += [("emf", source.name) for source in scenario.sources]
        self.measured = [
            *(
                Signal("inverter", unit.name, field)
                for field in MEASURED
                for unit in scenario.inverters
            ),
            *(Signal("part", name, field) for field in FLOWS for name in simulation.plant.parts),
            *(Signal(*meter, field) for field in ("v", "angle") for meter in self.meters),
        ]
        sources = self._circuit.sources
        self._buses = len(scenario.buses)
        self._source_branches = sources["branch"].astype(int)[:, None] + _PHASES
        self._source_buses = sources["node"].astype(int) // 3
        self.meter_buses = np.r_[np.arange(self._buses), self._source_buses]
        self._running = self._circuit.bridges["running"] & self._circuit.bridges["connected"]
        self._conductors = Conductors(self._circuit)
        self._flow_buses = self._circuit.flows["bus"].astype(int)
        self._back = self._vectors().conj()

    def _vectors(self) -> Array:
        circuit = self._circuit
        buses = circuit.voltages[: 3 * self._buses].reshape(-1, 3)
        return np.vstack([buses, circuit.branches["emf"][self._source_branches]]) @ _TO_VECTOR

    def read(self) -> Array:
        """The instantaneous values of `measured`, each less some constant."""
        controllers, circuit, vectors = self._controllers, self._circuit, self._vectors()
        v_c, i_g = controllers["v_c"], controllers["i_g"]
        power = 1.5 * v_c * i_g.conj()
        measured = [controllers["delta_omega"] / math.tau, abs(v_c) / controllers.agents["v0"]]
        measured += [power.real, power.imag, i_g.real / self._amperes, i_g.imag / self._amperes]
        voltages = vectors[self._flow_buses]
        currents = self._conductors.currents(circuit.branches["i"])[:, :3] @ _TO_VECTOR
        voltages[: len(v_c)], currents[: len(v_c)] = circuit.bridges["v_c"], circuit.bridges["i_g"]
        flows, amperes = 1.5 * voltages * currents.conj(), abs(currents) / math.sqrt(2)
        amperes[: len(v_c)] /= self._amperes
        return np.concatenate(
            [
                (np.array(measured) * self._running).ravel(),
                flows.real,
                flows.imag,
                amperes,
                abs(vectors) * circuit.meters["per_unit"],
                np.angle(vectors * self._back + _TINY),
            ]
        )
