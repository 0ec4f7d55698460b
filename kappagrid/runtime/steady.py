"""The steady start, which needs both the circuit and the control laws.

Newton's method runs on the positive sequence. Its unknowns are each bus's voltage, each island's
frequency, and one complex number for each device: an inverter's capacitor voltage or a source's
inner voltage, in per unit, or a varying load's multiplier.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from kappagrid.agents.inverter.kernel import imbalances
from kappagrid.broker.link.wire import SAMPLE, UNLIMITED, Start
from kappagrid.jit import Array, records
from kappagrid.plant.kernel.observing import sample_bridges
from kappagrid.plant.nodal import one_blas_thread
from kappagrid.plant.phasors import Phasors
from kappagrid.plant.plant import Plant
from kappagrid.vectors import value_at

_NUDGE = 1e-7
_ITERATIONS = 60
_CURTAILING_ROUNDS = 200


class Point(NamedTuple):
    x: Array
    v: Array
    """In per unit."""
    omega: Array


class Steady(NamedTuple):
    starts: list[Start]
    found: bool
    notes: list[str]
    omega: Array
    """Of each island."""


def start_black(plant: Plant) -> Steady:
    """Leave the circuit at zero. Sources turn already, and machines at their no-load speed."""
    _spin_up_idle_machines(plant, np.ones(len(plant.circuit.sources), bool))
    plant.circuit.sources["machine"] = plant.circuit.sources["acceleration"] > 0
    plant.circuit.demands["level"], plant.clock.damped_steps = 1, 2
    return Steady([Start()] * len(plant.circuit.bridges), True, [], np.zeros(0))


@one_blas_thread
def start_steady(plant: Plant, agents: Array, blocked: Array = False) -> Steady:
    """Put the plant into the steady state of its present breakers and the agents' orders."""
    bridges = plant.circuit.bridges
    bridges["running"] = bridges["wanted"] = bridges["connected"] & ~np.asarray(blocked)
    problem = _Problem(plant, agents.copy())
    guess = problem.guess()
    point = problem.solve(guess)
    notes = (
        []
        if point
        else ["there is no steady state to start in, so the run starts from the nominal voltage"]
    )
    if point is None:
        problem.agents["curtailed"] = 0
    starts = problem.impose(point or guess)
    for unit, bridge, agent in zip(plant.scenario.inverters, bridges, agents, strict=True):
        if point and (abs(bridge.i_l) > agent.current_limit or abs(bridge.e) > bridge.half_dc):
            notes.append(
                f"'{unit.name}' starts beyond its current or voltage limit, so it will not stay "
                "there"
            )
    return Steady(starts, point is not None, notes, (point or guess).omega)


def _spin_up_idle_machines(plant: Plant, idle: Array) -> None:
    sources = plant.circuit.sources
    reference = value_at(sources["reference"], plant.step)
    unloaded = sources["p_set"] / np.where(sources["machine"], sources["governor_gain"], np.inf)
    sources["speed"][idle] = (reference + unloaded)[idle]
    sources["p_mechanical"][idle] = 0


class _Problem:
    def __init__(self, plant: Plant, agents: Array) -> None:
        self.plant, self.agents, self.net = plant, agents, Phasors(plant)
        circuit, net = plant.circuit, self.net
        self.omega_0 = plant.scenario.omega_0
        kinds = (circuit.bridges, circuit.sources, circuit.demands)
        self.bus = np.concatenate([kind["node"] // 3 for kind in kinds]).astype(int)
        self.splits = np.cumsum([len(kind) for kind in kinds])[:-1]
        self.closed = circuit.branches["closed"][circuit.sources["branch"]]
        self.fixed = self.closed & ~circuit.sources["machine"]
        self.active = np.concatenate(
            [circuit.bridges["running"], self.closed, np.zeros(len(circuit.demands), bool)]
        )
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
        self.samples = records(len(agents), SAMPLE)
        sample_bridges(circuit.bridges, self.samples, plant.step)
        self.excess = np.zeros(len(agents))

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

    def _devices(self, x: Array, v: Array, omega: Array) -> tuple[Array, Array]:
        """The current that each device injects at its bus voltage `v`, and its own residual."""
        net, circuit = self.net, self.plant.circuit
        v0 = net.v0[self.bus]
        slip = omega[net.island[self.bus]] - self.omega_0
        x_c, x_s, _ = np.split(x * v0, self.splits)
        v_c, v_s, v_d = np.split(v * v0, self.splits)
        slip_c, slip_s, _ = np.split(slip, self.splits)

        running, samples = circuit.bridges["running"], self.samples
        samples["v_c"] = x_c
        samples["i_g"] = running * (x_c - v_c) / net.line_impedance(omega)
        samples["i_l"] = samples["i_g"] + net.capacitor_admittance(omega) * x_c
        out = np.zeros((len(x_c), 2), complex)
        imbalances(self.agents, samples, slip_c, self.plant.step, out)
        self.excess = running * out[:, 1].real

        sources = circuit.sources
        admittance = net.branch_admittance(omega)
        i_s = admittance[net.source_branches].mean(axis=1) * (x_s - v_s)
        amplitude = net.source_amplitudes.mean(axis=1)
        surplus = 1.5 * (x_s * i_s.conj()).real - sources["p_set"]
        governed = (
            surplus / np.where(sources["machine"], sources["governor_gain"], 1)
            + slip_s
            - self.reference
        ) / self.omega_0
        machine = (abs(x_s) - amplitude) * sources["per_unit"] + 1j * governed
        imposed = (x_s - amplitude * sources["rotor"]) * sources["per_unit"]

        multiplier = x[self.splits[1] :]
        residuals = [
            np.where(running, out[:, 0], x[: self.splits[0]] - 1),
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
        i, r = self._devices(x, local, omega)

        def slopes(dx: complex, dv: complex) -> tuple[Any, Any]:
            moved_i, moved_r = self._devices(x + dx * _NUDGE, local + dv * _NUDGE, omega)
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
        moved_i, moved_r = self._devices(x, local, faster)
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

    def solve(self, guess: Point) -> Point | None:
        """Solve without the current limits first, as they hide the way to the answer."""
        limits = self.agents["steady_limit"].copy()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", MatrixRankWarning)
            self.agents["steady_limit"] = UNLIMITED
            unlimited = self._converge(guess)
            self.agents["steady_limit"] = limits
            point = self._converge(unlimited or guess)
            rating = 1.5 * self.agents["v0"] * self.agents["rated_current"]
            for _ in range(_CURTAILING_ROUNDS):
                if point is None:
                    break
                self._devices(point.x, point.v[self.bus], point.omega)
                if (abs(self.excess) < 1e-7 * rating).all():
                    return point
                self.agents["curtailed"] += self.excess
                point = self._converge(point)
        return None

    def impose(self, point: Point) -> list[Start]:
        net, circuit, h = self.net, self.plant.circuit, self.plant.scenario.step
        bridges, sources = circuit.bridges, circuit.sources
        v_c, inner, _ = np.split(point.x * net.v0[self.bus], self.splits)
        omega_c, omega_s, _ = np.split(point.omega[net.island[self.bus]], self.splits)
        turning = self.closed & sources["machine"]
        sources["rotor"][turning] = np.exp(1j * np.angle(inner[turning]))
        sources["speed"] = omega_s - self.omega_0
        _spin_up_idle_machines(self.plant, ~self.closed)
        e = net.impose(point.omega, v_c, point.v * net.v0) * np.cos(omega_c * h / 2)
        bridges["e"] = e * np.exp(0.5j * omega_c * h)

        own = circuit.branches[net.source_branches]
        sources["p_mechanical"] = (own["emf"] * own["i"]).sum(axis=1)
        v_bus = point.v[sources["node"] // 3]
        sources["angle_lag"] = (sources["rotor"] * v_bus.conj()).imag
        # A grid with inertia starts at its given frequency, with its governor set to match.
        dispatched = ~sources["machine"] & (sources["acceleration"] > 0)
        currents, _ = self._devices(point.x, point.v[self.bus], point.omega)
        power = 1.5 * (inner * np.split(currents, self.splits)[1].conj()).real
        sources["p_set"][dispatched] = power[dispatched]
        sources["machine"] |= dispatched
        return [
            Start(
                bool(on),
                float(omega - self.omega_0),
                float(voltage.real),
                float(voltage.imag),
                float(curtailed),
            )
            for on, omega, voltage, curtailed in zip(
                bridges["running"], omega_c, e, self.agents["curtailed"], strict=True
            )
        ]
