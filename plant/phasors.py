"""The circuit in sinusoidal steady state, exactly as the trapezoidal rule sees it.

The rule turns jω into j·(2/h)·tan(ωh/2). Using that here makes a run flat from its first step.
A Thévenin is a positive-sequence voltage behind an impedance: an inverter, a source or a dynamic
component, in that order.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kappagrid.compiler.jit import Array
from kappagrid.compiler.vectors import value_at

from .circuit import nodal
from .circuit.assembly import PHASE
from .components.base import Dynamic, Regulation
from .plant import Plant

_POSITIVE = np.outer(PHASE, PHASE.conj()) / 3
SEQUENCES = np.stack([_POSITIVE, _POSITIVE.conj(), np.full((3, 3), 1 / 3)])
"""The projections of three phasors onto the positive, the negative and the zero sequence."""
_FIRST_ONLY = np.array([1.0, 0.0, 0.0])


class Admittances(NamedTuple):
    """The elements' currents from their voltages, at the islands' frequencies."""

    nominal: Any
    """With each varying load's nominal branches."""
    missed: Any
    """What the prediction of a varying load's voltage misses, for each unit of excess."""
    of_thevenins: Array
    """In the positive sequence."""


class Phasors:
    """The plant with its present breaker states. `omega` is always given for each island."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.circuit = plant, plant.circuit
        circuit, buses = plant.circuit, len(plant.scenario.buses)
        branches, bridges, nodes = circuit.branches, circuit.bridges, len(plant.node_bus)
        self.v0 = 1 / circuit.meters["per_unit"][:buses]
        self.taps = nodal.incidence(circuit)
        at_bus = sparse.csr_array((np.ones(nodes), (np.arange(nodes), plant.node_bus)))
        links = (abs(self.taps) @ at_bus)[: len(branches)] * branches["closed"][:, None]
        self.islands, self.island = connected_components(links.T @ links, directed=False)
        self.branch_bus = plant.node_bus[branches["a"]]
        self.source_amplitudes = np.stack(
            [value_at(circuit.sources[f"v_{p}"], plant.step) for p in "abc"], axis=1
        )
        self.dynamics = plant.devices.of(Dynamic)
        of_dynamics = np.array([plant.parts[d.spec.name].first for d in self.dynamics], int)
        nodes = np.r_[bridges["node"], circuit.sources["node"], branches["a"][of_dynamics]]
        self.thevenin_bus = nodes.astype(int) // 3
        self.thevenin_v0 = np.r_[
            1 / bridges["per_unit"], self.v0[self.thevenin_bus[len(bridges) :]]
        ]
        first = len(branches) + 3 * np.arange(len(bridges))
        first = np.r_[first, circuit.sources["branch"], of_dynamics].astype(int)
        self.thevenin_elements = first[:, None] + np.arange(3)
        self._lay_out_thevenins()
        self._kept: dict[bytes, Admittances] = {}
        self.regulations = {d.port.spots[0].first: d for d in plant.devices.of(Regulation)}
        """By the number of their demand."""
        demands = circuit.demands
        self._demand_of = np.repeat(np.arange(len(demands)), demands["count"])
        members = [
            np.arange(n, n + k) for n, k in zip(demands["branch"], demands["count"], strict=True)
        ]
        self.demand_branches = np.concatenate([np.zeros(0, int), *members]).astype(int)
        self.of_demands: Any = sparse.csr_array(
            (np.ones(len(self._demand_of)), (self.demand_branches, self._demand_of)),
            shape=(self.taps.shape[0], len(demands)),
        )
        """Marks each varying load's elements."""

    def _lay_out_thevenins(self) -> None:
        """`ports` gives each Thévenin's voltage at its bus, and `emfs` puts its own in series."""
        bridges, count = self.circuit.bridges, len(self.thevenin_bus)
        is_single = np.zeros((count, 1), bool)
        is_single[: len(bridges), 0] = bridges["wires"] == 2
        pattern = np.where(is_single, _FIRST_ONLY, PHASE)
        reading = np.where(is_single, _FIRST_ONLY, PHASE.conj() / 3)
        self._patterns, self._readings = self._by_thevenin(pattern), self._by_thevenin(reading).T
        sources = slice(len(bridges), len(bridges) + len(self.source_amplitudes))
        signs, mean = -np.ones((count, 3)), self.source_amplitudes.mean(axis=1, keepdims=True)
        self.ports = self._by_thevenin(reading * _with(signs, sources, 1.0)).T @ -self.taps
        uneven = np.divide(self.source_amplitudes, mean, np.ones((len(mean), 3)), where=mean > 0)
        self.emfs = self._by_thevenin(pattern * _with(signs, sources, uneven))

    def _by_thevenin(self, values: Array) -> Any:
        count = len(self.thevenin_bus)
        places = self.thevenin_elements.ravel(), np.repeat(np.arange(count), 3)
        return sparse.csr_array((values.ravel(), places), shape=(self.taps.shape[0], count))

    def warp(self, omega: Array, buses: Array) -> Array:
        return np.tan(omega[self.island[buses]] * self.plant.scenario.step / 2)

    def branch_admittance(self, omega: Array) -> Array:
        """The admittance of each branch by itself."""
        branches = self.circuit.branches
        warp = self.warp(omega, self.branch_bus)
        reactance = branches["z_l"] * warp - branches["z_c"] / warp
        return branches["closed"] / (branches["r"] + 1j * reactance + 1e-30)

    def admittances(self, omega: Array) -> Admittances:
        """The last few are kept, as a grid's frequency is the same in each of Newton's steps."""
        key = omega.tobytes() + self.circuit.bridges["running"].tobytes()
        if key not in self._kept:
            self._kept = dict([*self._kept.items()][-1:]) | {key: self._admittances(omega)}
        return self._kept[key]

    def _admittances(self, omega: Array) -> Admittances:
        circuit = self.circuit
        bundles, bridges = circuit.bundles, circuit.bridges
        warp = self.warp(omega, self.branch_bus[bundles["first"]])[:, None, None]
        coupled = nodal.bundle_admittances(circuit, bundles["r"] + 1j * warp * bundles["z_l"])
        impedances = self.line_impedance(omega)[:, None] + self.shunt_impedances(omega)
        sequences = bridges["closed"].all(axis=1)[:, None] / impedances
        sequences[:, 2] *= bridges["wires"] == 4
        terminals = np.einsum("ns,sij->nij", sequences, SEQUENCES)
        single = bridges["wires"] == 2
        terminals[single] = sequences[single, :1, None] * np.diag(_FIRST_ONLY)
        nominal = nodal.among_elements(circuit, self.branch_admittance(omega), coupled, terminals)
        of_thevenins = (self._readings @ nominal @ self._patterns).diagonal()
        return Admittances(nominal, self._missed(omega), of_thevenins)

    def shunt_impedances(self, omega: Array) -> Array:
        """Behind each inverter's line, in the three sequences.

        A running unit's capacitor has the Thévenin's voltage. In the other sequences its bridge is
        taken to give none.
        """
        bridges, y_c = self.circuit.bridges, self.capacitor_admittance(omega)
        running, coils = bridges["running"], self.coil_admittances(omega)
        return np.stack([~running / y_c, 1 / (y_c + coils[0]), 1 / (y_c + coils[1])], axis=1)

    def coil_admittances(self, omega: Array) -> tuple[Array, Array]:
        """The filter coils' admittances on the two axes and in the zero sequence. 0 if blocked."""
        bridges = self.circuit.bridges
        zero, warp = bridges["zero"], self.warp(omega, bridges["node"] // 3)
        common = zero["r_filter"] + 1j * warp * zero["z_filter"] + 1e-30
        running = bridges["running"]
        return running / self.filter_impedance(omega), running * (bridges["wires"] == 4) / common

    def _missed(self, omega: Array) -> Any:
        circuit, clock, size = self.circuit, self.plant.clock, self.taps.shape[0]
        demands, branches = circuit.demands, circuit.branches
        if not len(demands):
            return sparse.csr_array((size, size))
        speed = omega[self.island[demands["node"] // 3]]
        back, alone = np.exp(-1j * speed * clock.h), demands["count"] == 1
        turns = np.array([clock.turn, np.conj(clock.turn), 1.0]) * back[~alone, None]
        members = demands["branch"][:, None].astype(int) + np.arange(3)
        ratio = speed[alone] / clock.omega_0
        quadrature = 1 / (1 - ratio**2 + 1j * ratio)
        predicted = (clock.turn.real - clock.turn.imag * quadrature) * back[alone]
        g = np.zeros(size)
        g[: len(branches)] = branches["closed"] / (
            branches["r"] + branches["z_l"] + branches["z_c"]
        )
        missed = nodal.blocks(size, members[~alone], np.einsum("ns,sij->nij", 1 - turns, SEQUENCES))
        missed += nodal.blocks(size, members[alone, :1], 1 - predicted)
        return missed * g[:, None]

    def scaled(self, admittances: Admittances, multipliers: Array) -> Any:
        """With the varying loads at these multipliers."""
        if not len(multipliers):
            return admittances.nominal
        factor, excess = np.ones(self.taps.shape[0]), np.zeros(self.taps.shape[0])
        varying = self.demand_branches
        factor[varying] = multipliers[self._demand_of] + 1e-12
        excess[varying] = self.circuit.branches["weight"][varying] - multipliers[self._demand_of]
        return admittances.nominal * factor[:, None] + admittances.missed * excess[:, None]

    def level_weights(self, admittances: Admittances) -> Any:
        """[load, element]: a varying load's level is this times the voltages' squared sizes."""
        demands, varying = self.circuit.demands[self._demand_of], self.demand_branches
        of_power = admittances.nominal.diagonal()[varying].real * demands["per_watt"]
        of_voltage = self.circuit.branches["closed"][varying] * demands["per_square"]
        weights = np.zeros(self.taps.shape[0])
        weights[varying] = np.where(demands["per_watt"] > 0, of_power, of_voltage) / 2
        return sparse.csr_array((self.of_demands * weights[:, None]).T)

    def multipliers(self, levels: Array) -> Array:
        factors, listed = [1.0] * len(levels), levels.tolist()
        for n, device in self.regulations.items():
            factors[n] = device.spec.factor(listed[n])
        return value_at(self.circuit.demands["profile"], self.plant.step) * factors

    def reference_ties(self, elements: Any) -> Any:
        admittance = self.taps.T @ elements @ self.taps
        return nodal.reference_ties(self.circuit, self.taps, self.plant.node_voltage, admittance)

    def line_impedance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self.warp(omega, bridges["node"] // 3)
        coil = _with_loss(warp, bridges["resistive_line"]) * bridges["z_line"]
        return nodal.line_resistance(self.circuit) + coil

    def capacitor_admittance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self.warp(omega, bridges["node"] // 3)
        return _with_loss(warp, bridges["resistive_c"]) * bridges["y_c"]

    def filter_impedance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self.warp(omega, bridges["node"] // 3)
        return bridges["r_filter"] + 1j * warp * bridges["z_filter"]

    def held_voltage(self, omega: Array, fundamental: Array) -> Array:
        """The bridge voltage that, held for each sample, has this fundamental."""
        half = omega[self.island[self.circuit.bridges["node"] // 3]] * self.plant.scenario.step / 2
        steps = self.plant.scenario.substeps
        return fundamental * np.cos(half) * (steps * np.sin(half) / np.sin(steps * half))

    def ripple(self, omega: Array, fundamental: Array, sensed: bool) -> Array:
        """What holding the bridge voltage over several steps adds to the current at a sample.

        The ripple is fast, so the bridge's coil alone is taken to oppose it.
        """
        bridges, scenario = self.circuit.bridges, self.plant.scenario
        angles = np.pi * np.arange(1, scenario.substeps) / scenario.substeps
        gain = bridges["sensors"]["gain"][:, None] * sensed
        passed = sensor_response(gain, np.tan(angles)).real / np.sin(angles) ** 2
        warp = self.warp(omega, bridges["node"] // 3)
        return -1j * warp * fundamental / bridges["z_filter"] * passed.sum(axis=1)


def _with(values: Array, rows: slice, new: Array | float) -> Array:
    changed = values.copy()
    changed[rows] = new
    return changed


def _with_loss(warp: Array, resistive: Array) -> Array:
    """j·warp, for a coil or a capacitor whose resistor takes that share of its companion model."""
    return 1j * warp / (1 - resistive + 1j * warp * resistive)


def sensor_response(gain: Array, warp: Array) -> Array:
    return 1 / (1 + 1j * warp * np.divide(1 - gain, gain, np.zeros(gain.shape), where=gain > 0))
