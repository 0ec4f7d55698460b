"""The equations of a steady state, and Newton's method for them.

It runs on the positive sequence. The unknowns are each bus's voltage, each island's frequency, and
one complex number for each device: an inverter's capacitor voltage or a source's inner voltage, in
per unit, or a varying load's multiplier.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from kappagrid.agents.inverter.controllers import Controllers
from kappagrid.broker.link.wire import SAMPLE
from kappagrid.jit import Array, records
from kappagrid.plant.kernel.observing import sample_bridges
from kappagrid.plant.phasors import Phasors
from kappagrid.vectors import value_at

from . import machines
from .laws import SteadyLaws

_NUDGE = 1e-7
_ITERATIONS = 60
_CURTAILING_ROUNDS = 200


class Point(NamedTuple):
    x: Array
    v: Array
    """In per unit."""
    omega: Array


class Problem:
    """The islands that are not `chosen` are taken to be dead."""

    def __init__(self, net: Phasors, controllers: Controllers, chosen: Array) -> None:
        self.plant, self.net = net.plant, net
        plant, circuit = net.plant, net.circuit
        self.omega_0 = plant.scenario.omega_0
        kinds = (circuit.bridges, circuit.sources, circuit.demands)
        self.bus = np.concatenate([kind["node"] // 3 for kind in kinds]).astype(int)
        self.splits = np.cumsum([len(kind) for kind in kinds])[:-1]
        own_bridges, own_sources, _ = np.split(chosen[net.island[self.bus]], self.splits)
        self.running = own_bridges & circuit.bridges["running"]
        self.closed = own_sources & circuit.branches["closed"][circuit.sources["branch"]]
        self.fixed = self.closed & ~circuit.sources["machine"]
        self.active = np.concatenate(
            [self.running, self.closed, np.zeros(len(circuit.demands), bool)]
        )
        self.limited = True
        # Each island is anchored on its grid, whose frequency is given, or else on its first
        # device, whose angle is 0. -1 marks a dead island.
        self.anchor = np.full(net.islands, -1)
        for device in [
            *np.flatnonzero(self.active)[::-1],
            *(self.splits[0] + np.flatnonzero(self.fixed)),
        ]:
            self.anchor[net.island[self.bus[device]]] = device
        self.reference = value_at(circuit.sources["reference"], plant.step)
        self.given = np.full(net.islands, np.nan)
        self.given[self.anchor < 0] = self.omega_0
        self.given[net.island[circuit.sources["node"][self.fixed] // 3]] = (
            self.omega_0 + self.reference[self.fixed]
        )
        self.laws = SteadyLaws(controllers, self.running, 2 * circuit.bridges["half_dc"])
        self.controllers, self.agents = self.laws.controllers, self.laws.controllers.agents
        self.samples = records(len(controllers), SAMPLE)
        sample_bridges(circuit.bridges, self.samples, plant.step)

    def guess(self) -> Point:
        """The no-load voltages that each island's anchor gives, with the transformers' shifts."""
        net, sources = self.net, self.plant.circuit.sources
        omega = np.where(np.isnan(self.given), self.omega_0, self.given)
        size = np.ones(len(self.bus), complex)
        size[self.splits[0] : self.splits[1]] = (
            net.source_amplitudes.mean(axis=1) * sources["per_unit"]
        )
        size[self.splits[0] + np.flatnonzero(self.fixed)] *= sources["rotor"][self.fixed]
        anchors = self.anchor[self.anchor >= 0]
        tie = np.where(self.anchor[net.island] < 0, 1.0, 0.0)
        wanted = np.zeros(len(net.v0), complex)
        tie[self.bus[anchors]] = 1
        wanted[self.bus[anchors]] = (size[anchors] + 1e-6) * net.v0[self.bus[anchors]]
        series = net.bus_admittance(1.0 * net.joins_buses * self.plant.circuit.branches["closed"])
        v = (
            np.atleast_1d(
                spsolve(sparse.csc_array(series + sparse.diags_array(tie), dtype=complex), wanted)
            )
            / net.v0
        )
        x = v[self.bus] + (v[self.bus] == 0)
        x[self.splits[0] : self.splits[1]] *= abs(size / x)[self.splits[0] : self.splits[1]]
        x[self.splits[1] :] = 1
        return Point(x, v, omega)

    def devices(self, x: Array, v: Array, omega: Array, anew: bool = True) -> tuple[Array, Array]:
        """The current that each device injects at its bus voltage `v`, and its own residual.

        Unless `anew`, the point is only a nudge away from that of the last call that was.
        """
        net, circuit = self.net, self.plant.circuit
        v0 = net.v0[self.bus]
        slip = omega[net.island[self.bus]] - self.omega_0
        x_c, x_s, _ = np.split(x * v0, self.splits)
        v_c, v_s, v_d = np.split(v * v0, self.splits)
        slip_c, slip_s, _ = np.split(slip, self.splits)

        running, samples = self.running, self.samples
        samples["v_c"] = x_c
        samples["i_g"] = running * (x_c - v_c) / net.line_impedance(omega)
        i_l = samples["i_g"] + net.capacitor_admittance(omega) * x_c
        e = x_c + net.filter_impedance(omega) * i_l
        samples["i_l"] = i_l + net.ripple(omega, e, True)
        held = net.held_voltage(omega, e)
        of_laws = self.laws.residuals(samples, held, slip_c, self.plant.sample, anew)

        sources = circuit.sources
        admittance = net.branch_admittance(omega)
        i_s = self.closed * admittance[net.source_branches].mean(axis=1) * (x_s - v_s)
        amplitude = net.source_amplitudes.mean(axis=1)
        machine = machines.residual(
            self.plant, machines.Terminals(x_s, v_s, i_s, slip_s), amplitude, self.limited
        )
        imposed = (x_s - amplitude * sources["rotor"]) * sources["per_unit"]

        multiplier = x[self.splits[1] :]
        residuals = [
            np.where(running, of_laws, x[: self.splits[0]] - 1),
            np.where(self.closed & sources["machine"], machine, imposed),
            multiplier - net.demand_multiplier(net.demand_level(admittance, v_d)),
        ]
        currents = [
            samples["i_g"],
            i_s,
            -net.demand_admittance(net.scaled(admittance, multiplier.real, omega)) * v_d,
        ]
        return np.concatenate(currents), np.concatenate(residuals)

    def _passive(self, omega: Array) -> Any:
        """The matrix that gives the network's currents from per-unit voltages."""
        net = self.net
        admittance = net.branch_admittance(omega)
        admittance[net.source_branches] = admittance[net.demand_branches] = 0
        dead = sparse.diags_array((self.anchor[net.island] < 0).astype(float))
        return (net.bus_admittance(admittance) + dead) * net.v0[None, :]

    def _newton_step(self, point: Point) -> Array:
        (x, v, omega), net = point, self.net
        devices, buses = len(x), len(v)
        at_bus = sparse.csr_array(
            (np.ones(devices), (self.bus, np.arange(devices))), shape=(buses, devices)
        )
        passive, local = self._passive(omega), v[self.bus]
        i, r = self.devices(x, local, omega)

        def slopes(dx: complex, dv: complex) -> tuple[Any, Any]:
            moved_i, moved_r = self.devices(x + dx * _NUDGE, local + dv * _NUDGE, omega, False)
            own = sparse.diags_array((moved_r - r) / _NUDGE)
            return own, at_bus @ sparse.diags_array((moved_i - i) / _NUDGE)

        columns = [sparse.vstack(slopes(direction, 0)) for direction in (1, 1j)]
        for direction in (1, 1j):
            own, current = slopes(0, direction)
            columns.append(
                sparse.vstack([own @ at_bus.T, current @ at_bus.T - direction * passive])
            )
        residual = np.concatenate([r, at_bus @ i - passive @ v])
        faster = omega + _NUDGE * self.omega_0
        moved_i, moved_r = self.devices(x, local, faster, False)
        slope = (
            np.concatenate(
                [moved_r - r, at_bus @ (moved_i - i) - (self._passive(faster) - passive) @ v]
            )
            / _NUDGE
        )
        island = net.island[np.concatenate([self.bus, np.arange(buses)])]
        columns.append(
            sparse.csr_array(
                (slope, (np.arange(len(slope)), island)), shape=(len(slope), net.islands)
            )
        )
        jacobian = sparse.hstack(columns)

        free, islands = np.isnan(self.given), np.arange(net.islands)
        held = np.where(free, devices + self.anchor, 2 * (devices + buses) + islands)
        anchors = sparse.csr_array(
            (np.ones(net.islands), (islands, held)), shape=(net.islands, jacobian.shape[1])
        )
        whole = sparse.csr_array(sparse.vstack([jacobian.real, jacobian.imag, anchors]))
        wanted = -np.concatenate([residual.real, residual.imag, np.zeros(net.islands)])
        size = 1 / np.maximum(abs(whole).max(axis=1).toarray().ravel(), 1e-30)
        return spsolve(sparse.csc_array(whole * size[:, None]), wanted * size)

    def _converge(self, point: Point) -> Point | None:
        devices, buses = len(point.x), len(point.v)
        for _ in range(_ITERATIONS):
            change = self._newton_step(point)
            if not np.isfinite(largest := abs(change).max()):
                return None
            parts = np.split(
                change * min(1, 0.3 / max(largest, 1e-30)),
                np.cumsum([devices, devices, buses, buses]),
            )
            point = Point(
                point.x + parts[0] + 1j * parts[1],
                point.v + parts[2] + 1j * parts[3],
                np.clip(
                    point.omega + self.omega_0 * parts[4], 0.5 * self.omega_0, 1.5 * self.omega_0
                ),
            )
            if largest < 1e-8:
                return point
        return None

    def _use_limits(self, limited: bool) -> None:
        self.limited = limited
        self.laws.use_limits(limited)

    def solve(self, guess: Point) -> Point | None:
        """Solve without the limits first, as they hide the way to the answer."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", MatrixRankWarning)
            self._use_limits(False)
            unlimited = self._converge(guess)
            self._use_limits(True)
            point = self._converge(unlimited or guess)
            rating = 1.5 * self.agents["v0"] * self.agents["rated_current"]
            for _ in range(_CURTAILING_ROUNDS):
                if point is None:
                    break
                self.devices(point.x, point.v[self.bus], point.omega)
                excess = self.running * self.controllers["shortfall"]
                if (abs(excess) < 1e-7 * rating).all():
                    return point if self.laws.are_at_rest else None
                self.controllers["dc_curtailed"] += excess
                point = self._converge(point)
        return None
