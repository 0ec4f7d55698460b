"""The circuit in sinusoidal steady state, exactly as the trapezoidal rule sees it.

The rule turns jω into j·(2/h)·tan(ωh/2). Using that here makes a run flat from its first step.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from kappagrid.cycle import POINTS
from kappagrid.jit import Array
from kappagrid.vectors import value_at

from . import nodal
from .assembly import PHASE
from .kernel.demands import LOWEST_LEVEL
from .kernel.meters import DEAD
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
        coil = _with_loss(warp, bridges["resistive_line"]) * bridges["z_line"]
        return nodal.line_resistance(self.circuit) + coil

    def capacitor_admittance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self._warp(omega, bridges["node"] // 3)
        return _with_loss(warp, bridges["resistive_c"]) * bridges["y_c"]

    def filter_impedance(self, omega: Array) -> Array:
        bridges = self.circuit.bridges
        warp = self._warp(omega, bridges["node"] // 3)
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
        passed = _sensor_response(gain, np.tan(angles)).real / np.sin(angles) ** 2
        warp = self._warp(omega, bridges["node"] // 3)
        return -1j * warp * fundamental / bridges["z_filter"] * passed.sum(axis=1)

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
        squared = abs(v / self.v0[demands["node"] // 3]) ** 2
        return np.where(demands["per_watt"] > 0, watts * demands["per_watt"], squared)

    def demand_multiplier(self, level: Array) -> Array:
        demands = self.circuit.demands
        profile = value_at(demands["profile"], self.plant.step)
        return profile / np.where(demands["constant_power"], np.maximum(level, LOWEST_LEVEL), 1)

    def impose(self, omega: Array, v_c: Array, inner: Array, v_bus: Array) -> Array:
        """Set every state from the running inverters' capacitor voltages and the sources' own.

        `inner` multiplies each source's amplitudes. `v_bus` is only an estimate, for the varying
        loads. Returns the bridge voltages.
        """
        circuit = self.circuit
        branches, bridges, demands = circuit.branches, circuit.bridges, circuit.demands
        admittance = self.branch_admittance(omega)
        demands["level"] = self.demand_level(admittance, v_bus[demands["node"] // 3])
        demands["multiplier"] = self.demand_multiplier(demands["level"])
        squared = abs(v_bus / self.v0)[demands["node"] // 3] ** 2
        demands["mean"], demands["resting"] = demands["level"] + 1j * squared, 0
        demands["points"] = demands["mean"][:, None]
        on = branches["closed"][self.demand_branches].any(axis=1)
        demands["starved"] = ~on | (squared < LOWEST_LEVEL)
        weighted = self.scaled(admittance, demands["multiplier"] + 1e-12, omega)
        emf = np.zeros(len(branches), complex)
        emf[self.source_branches] = self.source_amplitudes * inner[:, None] * PHASE

        running = bridges["running"]
        y_c = self.capacitor_admittance(omega)
        y_line = 1 / (self.line_impedance(omega) + ~running / y_c)
        capacitor = (running * v_c)[:, None] * PHASE
        terminals = bridges["node"][:, None] + np.arange(3)
        paths = nodal.current_paths(circuit) * y_line[:, None, None]
        injected = -(self._taps.T @ (weighted * emf))
        np.add.at(injected, terminals, np.einsum("nij,nj->ni", paths, capacitor))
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

        i_g = np.einsum("nij,nj->ni", paths, capacitor - v[terminals])
        z_line = self.line_impedance(omega) - nodal.line_resistance(circuit)
        bridges["i_g"] = _vector(i_g)
        bridges["v_line"] = _vector(z_line[:, None] * i_g)
        bridges["v_c"] = np.where(running, v_c, _vector(-i_g / y_c[:, None]))
        bridges["i_l"] = running * (bridges["i_g"] + y_c * v_c)
        e = running * (v_c + self.filter_impedance(omega) * bridges["i_l"])
        sensors = bridges["sensors"]
        response = _sensor_response(sensors["gain"], self._warp(omega, bridges["node"] // 3))
        for quantity in ("i_l", "v_c", "i_g"):
            sensors[quantity] = response * bridges[quantity]
        sensors["i_l"] += self.ripple(omega, e, sensed=True)
        bridges["i_l"] += self.ripple(omega, e, sensed=False)
        self._fill_meters(omega, v, emf)
        self._fill_powers(v, i)
        return self.held_voltage(omega, e)

    def _fill_powers(self, v: Array, i: Array) -> None:
        sources = self.circuit.sources
        v, i = v[sources["node"][:, None] + np.arange(3)], i[self.source_branches]
        positive, negative = ((v @ turn) * (i @ turn).conj() / 6 for turn in (PHASE.conj(), PHASE))
        mean = (v * i.conj()).real.sum(axis=1) / 2 + 1j * (positive - negative).imag
        sources["powers"] = mean[:, None]

    def _fill_meters(self, omega: Array, v: Array, emf: Array) -> None:
        """Give the meters the past cycle and a half that the steady state would have had."""
        meters = self.circuit.meters
        clock = self.plant.clock
        buses = len(self.v0)
        waves = np.concatenate([v[: 3 * buses].reshape(-1, 3), emf[self.source_branches]])
        speed = np.concatenate([omega[self.island], clock.omega_0 + self.circuit.sources["speed"]])
        half = POINTS // 2
        t = np.arange(-POINTS - half, 0) * clock["sampler"]["spacing"] * clock.h
        past = _vector(waves[:, None, :] * np.exp(1j * speed[:, None] * t)[:, :, None])
        past *= np.exp(-1j * clock.omega_0 * t)
        meters["samples"] = past[:, half:]
        for n in range(half):
            meters["phasors"][:, n] = (
                past[:, n + 1 : n + 1 + POINTS].mean(axis=1) * meters["per_unit"]
            )
        meters["estimates"] = meters["in_order"] = speed[:, None] / (2 * np.pi)
        meters["phasor"] = meters["phasors"][:, -1]
        live = abs(meters["phasor"]) > DEAD
        meters["turning"] = meters["frequency"] = live * speed / (2 * np.pi)


def _with_loss(warp: Array, resistive: Array) -> Array:
    """j·warp, for a coil or a capacitor whose resistor takes that share of its companion model."""
    return 1j * warp / (1 - resistive + 1j * warp * resistive)


def _sensor_response(gain: Array, warp: Array) -> Array:
    return 1 / (1 + 1j * warp * np.divide(1 - gain, gain, np.zeros(gain.shape), where=gain > 0))


def _vector(phasors: Array) -> Array:
    """The space vector, at t = 0, of three phasors."""
    return 2 / 3 * phasors.real @ PHASE.conj()
