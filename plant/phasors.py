"""The circuit in sinusoidal steady state, exactly as the trapezoidal rule sees it.

The rule turns jω into j·(2/h)·tan(ωh/2). Using that here makes a run flat from its first step.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from kappagrid.jit import Array
from kappagrid.vectors import value_at

from . import nodal
from .assembly import PHASE
from .kernel.elements import LOWEST_LEVEL
from .kernel.observing import DEAD
from .kernel.state import METER_SAMPLES
from .plant import Plant


class Phasors:
    """The plant with its present breaker states. `omega` is always given for each island."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.circuit = plant, plant.circuit
        circuit, buses = plant.circuit, len(plant.scenario.buses)
        branches = circuit.branches
        self.v0 = 1 / circuit.meters["per_unit"][:buses]
        spread = sparse.kron(sparse.eye_array(buses), PHASE[:, None], format="csr")
        self._taps = nodal.incidence(circuit)
        self.positive: Any = self._taps[:, : 3 * buses] @ spread
        """Branch voltages from the buses' positive-sequence voltages."""
        touches = abs(self.positive)
        self.joins_buses = np.diff(touches.tocsr().indptr) > 1
        links = touches * branches["closed"][:, None]
        self.islands, self.island = connected_components(links.T @ links, directed=False)
        self.branch_bus = np.minimum(branches["a"], branches["b"]) // 3
        self.source_branches = circuit.sources["branch"][:, None] + np.arange(3)
        self.demand_branches = circuit.demands["branch"][:, None] + np.arange(3)
        self.source_amplitudes = np.stack(
            [value_at(circuit.sources[f"v_{p}"], plant.step) for p in "abc"], axis=1
        )

    def _warp(self, omega: Array, buses: Array) -> Array:
        return np.tan(omega[self.island[buses]] * self.plant.scenario.step / 2)

    def branch_admittance(self, omega: Array) -> Array:
        branches = self.circuit.branches
        warp = self._warp(omega, self.branch_bus)
        reactance = branches["z_l"] * warp - branches["z_c"] / warp
        return branches["closed"] / (branches["r"] + 1j * reactance + 1e-30)

    def line_impedance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self._warp(omega, bridges["node"] // 3)
        return nodal.line_resistance(self.circuit) + 1j * warp * bridges["z_line"]

    def capacitor_admittance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        return 1j * self._warp(omega, bridges["node"] // 3) * bridges["y_c"]

    def filter_impedance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self._warp(omega, bridges["node"] // 3)
        return bridges["r_filter"] + 1j * warp * bridges["z_filter"]

    def bus_admittance(self, admittance: Array) -> Any:
        """The positive-sequence matrix of branches with these admittances."""
        return self.positive.conj().T @ (self.positive * (admittance / 3)[:, None])

    def demand_admittance(self, admittance: Array) -> Array:
        """Each varying load's positive-sequence admittance, from that of the branches."""
        gains = (abs(self.positive) ** 2).sum(axis=1)
        return (admittance * gains)[self.demand_branches].mean(axis=1)

    def scaled(self, admittance: Array, multiplier: Array, omega: Array) -> Array:
        """With varying loads at their multipliers, and what their prediction misses off ω0."""
        own = self.circuit.branches[self.demand_branches]
        result = admittance.copy()
        slip = omega[self.island[self.branch_bus[self.demand_branches]]] - self.plant.clock.omega_0
        missed = (
            -np.expm1(-1j * slip * self.plant.scenario.step)
            * own["closed"]
            / (own["r"] + own["z_l"] + own["z_c"])
        )
        result[self.demand_branches] *= multiplier[:, None]
        result[self.demand_branches] += (own["weight"] - multiplier[:, None]) * missed
        return result

    def demand_level(self, admittance: Array, v: Array) -> Array:
        """What varying loads' nominal branches draw at bus voltages `v`, in per unit."""
        demands = self.circuit.demands
        watts = 1.5 * abs(v) ** 2 * self.demand_admittance(admittance).real
        squared = abs(v * demands["per_unit"]) ** 2
        return np.where(demands["per_watt"] > 0, watts * demands["per_watt"], squared)

    def demand_multiplier(self, level: Array) -> Array:
        demands = self.circuit.demands
        profile = value_at(demands["profile"], self.plant.step)
        return profile / np.where(demands["constant_power"], np.maximum(level, LOWEST_LEVEL), 1)

    def impose(self, omega: Array, v_c: Array, v_bus: Array) -> Array:
        """Set every state from the running inverters' capacitor voltages and the sources' rotors.

        `v_bus` is only an estimate, for the varying loads. Returns the bridge voltages.
        """
        circuit = self.circuit
        branches, bridges, demands = circuit.branches, circuit.bridges, circuit.demands
        admittance = self.branch_admittance(omega)
        demands["level"] = self.demand_level(admittance, v_bus[demands["node"] // 3])
        demands["multiplier"] = self.demand_multiplier(demands["level"])
        weighted = self.scaled(admittance, demands["multiplier"] + 1e-12, omega)
        emf = np.zeros(len(branches), complex)
        emf[self.source_branches] = (
            self.source_amplitudes * circuit.sources["rotor"][:, None] * PHASE
        )

        running = bridges["running"]
        y_c = self.capacitor_admittance(omega)
        y_line = 1 / (self.line_impedance(omega) + ~running / y_c)
        inner = (running * v_c)[:, None] * PHASE
        terminals = bridges["node"][:, None] + np.arange(3)
        paths = nodal.current_paths(circuit) * y_line[:, None, None]
        injected = -(self._taps.T @ (weighted * emf))
        np.add.at(injected, terminals, np.einsum("nij,nj->ni", paths, inner))
        matrix = nodal.matrix(circuit, weighted, y_line)
        v = spsolve(
            sparse.csc_array(matrix + nodal.pins(circuit, self.plant.node_voltage, matrix)),
            injected,
        )
        circuit.voltages[:-1] = v.real

        i = admittance * (self._taps @ v + emf)
        warp = self._warp(omega, self.branch_bus)
        branches["emf"], branches["i"] = emf.real, i.real
        branches["v_l"] = (1j * warp * branches["z_l"] * i).real
        branches["v_c"] = (branches["z_c"] / (1j * warp) * i).real

        i_g = np.einsum("nij,nj->ni", paths, inner - v[terminals])
        z_line = 1j * self.line_impedance(omega).imag
        bridges["i_g"] = _vector(i_g)
        bridges["v_line"] = _vector(z_line[:, None] * i_g)
        bridges["v_c"] = np.where(running, v_c, _vector(-i_g / y_c[:, None]))
        bridges["i_l"] = running * (bridges["i_g"] + y_c * v_c)
        self._fill_meters(omega, v, emf)
        return running * (v_c + self.filter_impedance(omega) * bridges["i_l"])

    def _fill_meters(self, omega: Array, v: Array, emf: Array) -> None:
        """Give the meters the past cycle and a half that the steady state would have had."""
        meters = self.circuit.meters
        clock = self.plant.clock
        buses = len(self.v0)
        waves = np.concatenate([v[: 3 * buses].reshape(-1, 3), emf[self.source_branches]])
        speed = np.concatenate([omega[self.island], clock.omega_0 + self.circuit.sources["speed"]])
        half = METER_SAMPLES // 2
        numbers = np.arange(-METER_SAMPLES - half, 0)
        t = numbers * clock.meter_stride * clock.h
        past = _vector(waves[:, None, :] * np.exp(1j * speed[:, None] * t)[:, :, None])
        past *= np.exp(-1j * clock.omega_0 * t)
        meters["samples"] = past[:, half:]
        for n in range(half):
            meters["phasors"][:, n] = (
                past[:, n + 1 : n + 1 + METER_SAMPLES].mean(axis=1) * meters["per_unit"]
            )
        meters["frequency"] = (abs(meters["phasors"][:, -1]) > DEAD) * speed / (2 * np.pi)


def _vector(phasors: Array) -> Array:
    """The space vector, at t = 0, of three phasors."""
    return 2 / 3 * phasors.real @ PHASE.conj()
