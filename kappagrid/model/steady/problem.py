"""The equations of a steady state, and Newton's method for them.

The network is solved conductor by conductor, and the Thévenins act on the positive sequence. The
unknowns are each node's voltage, each island's frequency, each varying load's multiplier, and each
Thévenin's own voltage: an inverter's at its capacitor, and any other's behind its impedance.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from kappagrid.agents.inverter.primary.controllers import Controllers
from kappagrid.compiler.jit import Array
from kappagrid.compiler.vectors import value_at
from kappagrid.plant.phasors import Admittances, Phasors

from .algebra import algebra_for
from .dynamics import at_rest, without_voltage
from .laws import SteadyLaws
from .machines import Machines, Terminals

_NUDGE = 1e-7
_ITERATIONS = 60
_CURTAILING_ROUNDS = 200
_STIFF = 1e6
"""In siemens."""


class Unknowns(NamedTuple):
    x: Array
    v: Array
    """Both are in per unit."""
    multipliers: Array
    omega: Array


class Problem:
    """The islands that are not `chosen` are taken to be dead."""

    def __init__(self, net: Phasors, controllers: Controllers, chosen: Array) -> None:
        self.plant, self.net, self.bus = net.plant, net, net.thevenin_bus
        plant, circuit = net.plant, net.circuit
        self.omega_0 = plant.scenario.omega_0
        self.splits = np.cumsum([len(circuit.bridges), len(circuit.sources)])
        self.node_v0 = net.v0[plant.node_bus]
        of_bridges, of_sources, _ = np.split(chosen[net.island[self.bus]], self.splits)
        closed = circuit.branches["closed"]
        self.running = of_bridges & circuit.bridges["running"]
        self.closed = of_sources & closed[circuit.sources["branch"]]
        self.fixed = self.closed & ~circuit.sources["machine"]
        self.machines, self.limited = Machines(plant), True
        # Each island is anchored on its grid, whose frequency is given, or else on its first
        # Thévenin, whose angle is 0. -1 marks a dead island.
        self.anchor = np.full(net.islands, -1)
        for n in [
            *np.flatnonzero(np.r_[self.running, self.closed])[::-1],
            *(self.splits[0] + np.flatnonzero(self.fixed)),
        ]:
            self.anchor[net.island[self.bus[n]]] = n
        is_live = self.anchor[net.island[self.bus[self.splits[1] :]]] >= 0
        self.driven = is_live & closed[net.thevenin_elements[self.splits[1] :, 0]]
        reference = value_at(circuit.sources["reference"], plant.step)[self.fixed]
        of_grids = net.island[circuit.sources["node"][self.fixed] // 3]
        self.given = np.where(self.anchor < 0, self.omega_0, np.nan)
        self.given[of_grids] = self.omega_0 + reference
        self._grids_agree = (self.given[of_grids] == self.omega_0 + reference).all()
        self.laws = SteadyLaws(controllers, self.running, 2 * circuit.bridges["half_dc"])
        self.controllers, self.agents = self.laws.controllers, self.laws.controllers.agents
        self.samples = plant.samples()
        self._ties: Any = None
        self._algebra = algebra_for(len(self.bus) + len(self.node_v0))

    @property
    def active(self) -> Array:
        return np.r_[self.running, self.closed, self.driven]

    def guess(self) -> Unknowns:
        """The no-load voltages that each island's anchor gives, with the transformers' shifts."""
        net, plant, sources = self.net, self.plant, self.plant.circuit.sources
        omega = np.where(np.isnan(self.given), self.omega_0, self.given)
        size, of_sources = np.ones(len(self.bus), complex), slice(*self.splits)
        size[of_sources] = net.source_amplitudes.mean(axis=1) * sources["per_unit"]
        size[of_sources] *= np.where(self.fixed, sources["rotor"], 1)
        kept, tied = np.zeros((2, net.taps.shape[0]))
        for element in plant.scenario.series_elements:
            kept[plant.parts[element.name].branches] = 1
        anchors = self.anchor[self.anchor >= 0]
        tied[net.thevenin_elements[anchors]] = _STIFF
        elements = net.admittances(omega).nominal * kept[:, None] + sparse.diags_array(tied)
        matrix = net.taps.T @ elements @ net.taps
        matrix += sparse.diags_array(1e-14 * abs(matrix.diagonal()) + 1e-12)
        emf = net.emfs @ ((size + 1e-6) * net.thevenin_v0)
        v = np.atleast_1d(spsolve(sparse.csc_array(matrix), -net.taps.T @ (tied * emf)))
        x = net.ports @ v / net.thevenin_v0
        x += abs(x) < 1e-9
        x[of_sources] *= abs(size / x)[of_sources]
        x[anchors] = size[anchors] + 1e-30
        x[self.splits[1] :] *= self._headings()
        return Unknowns(x, v / self.node_v0, np.ones(len(plant.circuit.demands)), omega)

    def _headings(self) -> list[complex]:
        """Factors for the first guess. They tell a motor that will stall from one that runs."""
        plant, found = self.plant, []
        for n, device in enumerate(self.net.dynamics):
            spec = device.spec
            meter = plant.circuit.meters[plant.assembly.buses[spec.bus]]
            volts = (abs(meter["phasor"]) if meter["frequency"] else 1) / meter["per_unit"]
            is_moving = plant.step and self.driven[n]
            found.append(spec.heading(device.present(), volts, plant.scenario) if is_moving else 1)
        return found

    def ports(self, point: Unknowns) -> Array:
        """Each Thévenin's voltage at its bus, in per unit."""
        return self.net.ports @ (point.v * self.node_v0) / self.net.thevenin_v0

    def thevenins(
        self, x: Array, v: Array, omega: Array, admittance: Array, anew: bool = True
    ) -> tuple[Array, Array]:
        """The current that each Thévenin delivers at its bus voltage `v`, and its own residual.

        Without `anew`, the point must be very near that of the last call with it.
        """
        net = self.net
        slip = omega[net.island[self.bus]] - self.omega_0
        currents = self.active * admittance * (x - v) * net.thevenin_v0
        values = x * net.thevenin_v0, v * net.thevenin_v0, currents, slip
        bridges, at_sources, dynamics = (
            Terminals(*values_of_kind)
            for values_of_kind in zip(
                *(np.split(value, self.splits) for value in values), strict=True
            )
        )
        samples = self.samples
        samples["v_c"], samples["i_g"] = bridges.inner, bridges.i
        i_l = bridges.i + net.capacitor_admittance(omega) * bridges.inner
        e = bridges.inner + net.filter_impedance(omega) * i_l
        samples["i_l"] = i_l + net.ripple(omega, e, True)
        held = net.held_voltage(omega, e)
        of_laws = self.laws.residuals(samples, held, bridges.slip, self.plant.sample, anew)

        residuals = [
            np.where(self.running, of_laws, x[: self.splits[0]] - 1),
            self.machines.residuals(at_sources, self.closed, self.limited),
            np.where(self.driven, self.rest_dynamics(dynamics)[0], x[self.splits[1] :] - 1),
        ]
        return currents, np.concatenate(residuals)

    def rest_dynamics(self, at: Terminals) -> tuple[Array, list[dict[str, Any]]]:
        """The dynamic components' residuals, and their states."""
        errors, states = np.zeros(len(self.driven), complex), []
        for n, device in enumerate(self.net.dynamics):
            if self.driven[n]:
                errors[n], values = at_rest(self.plant, device, n, at)
            else:
                values = vars(without_voltage(device))
            states.append(values)
        return errors, states

    def _newton_step(self, point: Unknowns) -> Array:
        """The rows are those of the Thévenins, the nodes and the loads. So are the columns, each
        first with its real and then with its imaginary part; the frequencies follow.
        """
        (x, v, multipliers, omega), net, algebra = point, self.net, self._algebra
        taps, local, loads = net.taps, self.ports(point), len(multipliers)
        volts = self.active * net.thevenin_v0
        u = taps @ (v * self.node_v0)

        def residual(omega: Array, anew: bool) -> tuple[Array, Admittances, Any, Any]:
            admittances = net.admittances(omega)
            elements = net.scaled(admittances, multipliers)
            if self._ties is None:
                self._ties = net.reference_ties(elements)
            weights = net.level_weights(admittances) if loads else sparse.csr_array((0, len(u)))
            rows = [
                self.thevenins(x, local, omega, admittances.of_thevenins, anew)[1],
                taps.T @ (elements @ (u + net.emfs @ (volts * x)))
                + self._ties @ (v * self.node_v0),
                multipliers - net.multipliers(weights @ abs(u) ** 2),
            ]
            return np.concatenate(rows), admittances, algebra.of(elements), weights

        errors, admittances, elements, weights = residual(omega, True)
        slope = (residual(omega + _NUDGE * self.omega_0, False)[0] - errors) / _NUDGE

        def slopes(dx: complex, dv: complex) -> Array:
            nudged = x + dx * _NUDGE, local + dv * _NUDGE, omega, admittances.of_thevenins
            return (self.thevenins(*nudged, False)[1] - errors[: len(x)]) / _NUDGE

        drawn = taps.T @ elements
        by_x = (drawn @ net.emfs) * volts[None, :]
        by_v = (drawn @ taps + algebra.of(self._ties)) * self.node_v0[None, :]
        ports = algebra.of(net.ports) * self.node_v0[None, :] * (1 / net.thevenin_v0)[:, None]
        by_real, by_imaginary = slopes(0, 1)[:, None], slopes(0, 1j)[:, None]
        levels = weights @ abs(u) ** 2
        by_level = (net.multipliers(levels) - net.multipliers(levels + _NUDGE)) / _NUDGE
        of_loads = (algebra.of(weights) * (2 * u.conj())[None, :]) @ taps * self.node_v0[None, :]
        of_loads = of_loads * by_level[:, None]
        added = admittances.nominal @ u - admittances.missed @ u
        of_thevenins, of_nodes, of_demands = [], [], []
        for direction in (1, 1j):
            moved = direction * ports
            of_thevenins += [
                algebra.placed(slopes(direction, 0), np.arange(len(x)), len(x)),
                moved.real * by_real + moved.imag * by_imaginary,
            ]
            of_nodes += [direction * by_x, direction * by_v]
            of_demands += [algebra.zeros(loads, len(x)), (direction * of_loads).real]
        rows = [
            [*of_thevenins, algebra.zeros(len(x), loads)],
            [*of_nodes, taps.T @ (algebra.of(net.of_demands) * added[:, None])],
            [*of_demands, algebra.placed(np.ones(loads), np.arange(loads), loads)],
        ]
        island = net.island[np.r_[self.bus, self.plant.node_bus, net.circuit.demands["node"] // 3]]
        by_omega = algebra.placed(slope, island, net.islands)
        jacobian = algebra.joined([[algebra.joined(rows), by_omega]])

        free, phasors, width = np.isnan(self.given), len(x) + len(v), jacobian.shape[1]
        held = np.where(free, phasors + self.anchor, width - net.islands + np.arange(net.islands))
        anchors = algebra.placed(np.ones(net.islands), held, width)
        whole = algebra.joined([[jacobian.real], [jacobian[:phasors].imag], [anchors]])
        wanted = -np.concatenate([errors.real, errors[:phasors].imag, np.zeros(net.islands)])
        return algebra.solve(whole, wanted)

    def _converge(self, point: Unknowns) -> Unknowns | None:
        sizes = [len(point.x), len(point.v)] * 2 + [len(point.multipliers)]
        for _ in range(_ITERATIONS):
            parts = np.split(self._newton_step(point), np.cumsum(sizes))
            change = Unknowns(
                parts[0] + 1j * parts[2], parts[1] + 1j * parts[3], parts[4], parts[5]
            )
            watched = np.r_[change.x, self.ports(change), change.multipliers, change.omega]
            if not np.isfinite(largest := abs(watched).max()):
                return None
            share = min(1, 0.3 / max(largest, 1e-30))
            omega = point.omega + share * self.omega_0 * change.omega
            point = Unknowns(
                point.x + share * change.x,
                point.v + share * change.v,
                point.multipliers + share * change.multipliers,
                np.clip(omega, 0.5 * self.omega_0, 1.5 * self.omega_0),
            )
            if largest < 1e-8:
                return point
        return None

    def evaluate(self, point: Unknowns) -> Array:
        """Bring the laws to a point. Returns the current that each Thévenin delivers there."""
        admittance = self.net.admittances(point.omega).of_thevenins
        return self.thevenins(point.x, self.ports(point), point.omega, admittance)[0]

    def _use_limits(self, limited: bool) -> None:
        self.limited = limited
        self.laws.use_limits(limited)

    def solve(self, guess: Unknowns) -> Unknowns | None:
        """Solve without the limits first, as they hide the way to the answer."""
        if not self._grids_agree:
            return None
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
                self.evaluate(point)
                excess = self.running * self.controllers["shortfall"]
                if (abs(excess) < 1e-7 * rating).all():
                    return point if self.laws.are_at_rest else None
                self.controllers["dc_curtailed"] += excess
                point = self._converge(point)
        return None
