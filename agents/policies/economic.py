"""The optimal secondary layer: least-cost set-points and κ that can still survive islanding.

A linear programme over each unit's power p, its frequency reserve r and its voltage reserve w:

    minimise    Σ cost·p + grid_price·g + support_cost·Σ (r + w)
    subject to  Σ p + g = the present demand              g = 0 in an island
                Σ r ≥ |g| + margin                        what they take on if the grid goes
                Σ w ≥ |the grid's reactive power| + margin
                lowest ≤ p - r  and  p + r ≤ highest      from rating, available power and charge

A reserve becomes the κ with which the unit delivers it at the largest allowed deviation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from kappagrid.broker.mqtt.messages import Command, Observation, Telemetry
from kappagrid.errors import InputError
from kappagrid.scenarios.schema.base import (
    Duration,
    Factor,
    Fraction,
    Gain,
    Hertz,
    Name,
    Number,
    Seconds,
)
from kappagrid.scenarios.schema.control import Unified
from kappagrid.scenarios.schema.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

from .base import Policy, chosen, is_running

_REACTIVE_SHARE = 0.5
_SHORTFALL_COST = 1e3


@dataclass
class Economic(Policy):
    """Picks set-points and κ from costs, headroom and state of charge."""

    costs: dict[Name, Number] = field(default_factory=dict)
    """The cost of each unit's energy, in any one currency. Default: 0 for PV, otherwise 1."""
    grid_price: Number = 1.0
    support_cost: Gain = 0.01
    """The cost of holding reserve, on the same scale."""
    max_frequency_deviation: Hertz = 0.5
    """What islanding may cause, in steady state."""
    max_voltage_deviation: Factor = 0.1
    """Likewise, in per unit."""
    margin: Fraction = 0.1
    """Reserve on top of the grid's exchange, as a share of the units' total rating."""
    horizon: Duration = 900.0
    """How long a battery must be able to keep up its power and its reserve."""
    interval: Duration = 1.0
    """The time between plans."""
    ramp: Seconds = 0.2
    inverters: list[Name] | None = None
    """Default: all unified ones."""

    def start(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.units = chosen(scenario, self.inverters, "unified")
        chosen(scenario, self.costs, "unified")
        if not self.margin:
            raise InputError(
                "secondary.parameters.margin: an island needs some support; set it above 0"
            )
        self._planned_at = -math.inf

    def step(self, seen: Observation) -> Iterator[Command]:
        reports = [r for name in self.units if (r := seen.inverters.get(name)) and is_running(r)]
        if seen.plant is None or not reports or seen.t - self._planned_at < self.interval - 1e-9:
            return
        self._planned_at = seen.t
        grid = seen.plant.breakers[self.scenario.grid.name] if self.scenario.grid else None
        exchange = complex(grid.p or 0, grid.q or 0) if grid and grid.closed else None
        powers, reserves, reactive_reserves = self._plan(reports, exchange)
        units = [self.units[report.name] for report in reports]
        planned = np.array(
            [self._kappa(*entry) for entry in zip(units, reserves, reactive_reserves, strict=True)]
        )
        present = np.array([(report.kappa_v, report.kappa_theta) for report in reports])
        # Support is made before it is broken: none is given up until telemetry shows its successor.
        covered = np.minimum(planned, present).sum(axis=0) >= 0.9 * planned.sum(axis=0)
        kappas = np.where(covered, planned, np.maximum(planned, present))
        for report, p, (kappa_v, kappa_theta) in zip(reports, powers, kappas, strict=True):
            yield Command(
                inverter=report.name,
                kappa_v=kappa_v,
                kappa_theta=kappa_theta,
                setpoint=Setpoint(p=p),
                ramp=self.ramp,
            )

    def _range(self, report: Telemetry) -> tuple[float, float]:
        """The lowest and highest power that a unit can keep up."""
        unit = self.units[report.name]
        if battery := unit.battery:
            soc, per_soc = report.soc or 0.0, battery.capacity / self.horizon
            most = min(unit.rating, battery.power)
            room, charge = max(battery.max_soc - soc, 0), max(soc - battery.min_soc, 0)
            return -min(most, room * per_soc), min(most, charge * per_soc)
        return 0.0, min(unit.rating, math.inf if report.available is None else report.available)

    def _plan(self, reports: list[Telemetry], exchange: complex | None) -> list[list[float]]:
        from scipy import sparse
        from scipy.optimize import linprog

        n = len(reports)
        units = [self.units[report.name] for report in reports]
        base = sum(unit.rating for unit in units)
        lowest, highest = np.array([self._range(report) for report in reports]).T / base
        demand = (sum(report.p for report in reports) + (exchange or 0).real) / base
        # The slight slope along the units makes the optimum unique, so that plans do not chatter.
        slope = 1e-4 * np.arange(n) / n
        costs = [self.costs.get(unit.name, 0.0 if unit.pv else 1.0) for unit in units]
        shortfall = _SHORTFALL_COST * max(1.0, abs(self.grid_price), *map(abs, costs))
        # The variables are p, r, w, then g, then unserved and surplus power and missing r and w.
        objective = np.r_[
            costs + slope,
            self.support_cost + slope,
            self.support_cost + slope,
            self.grid_price,
            shortfall,
            shortfall,
            2 * shortfall,
            shortfall,
        ]
        each, ones, zeros = sparse.eye_array(n), np.ones(n), np.zeros(n)
        limits = sparse.vstack([
            sparse.hstack([each, each, sparse.csr_array((n, n + 5))]),
            sparse.hstack([-each, each, sparse.csr_array((n, n + 5))]),
            np.array([
                np.r_[zeros, -ones, zeros, 1, 0, 0, -1, 0],
                np.r_[zeros, -ones, zeros, -1, 0, 0, -1, 0],
                np.r_[zeros, zeros, -ones, 0, 0, 0, 0, -1],
            ]),
        ])  # fmt: skip
        reactive = abs((exchange or 0).imag + sum(report.q for report in reports)) / base
        bounds = [
            *[(None, None)] * n,
            *((0, self._most_reserve(unit)[0] / base) for unit in units),
            *((0, self._most_reserve(unit)[1] / base) for unit in units),
            (0, 0) if exchange is None else (None, None),
            *[(0, None)] * 4,
        ]
        plan = linprog(
            objective,
            limits,
            np.r_[highest, -lowest, -self.margin, -self.margin, -self.margin - reactive],
            [np.r_[ones, zeros, zeros, 1, 1, -1, 0, 0]],
            [demand],
            bounds,
        )
        if not plan.success:
            raise ArithmeticError(plan.message)
        return [part.tolist() for part in np.split(plan.x[: 3 * n].round(9) * base, 3)]

    def _scales(self, unit: Inverter) -> tuple[float, float, float]:
        """The reserve in W for each unit of κθ, that in var for each siemens, and the line's Z."""
        assert isinstance(unit.control, Unified)
        line = unit.control.design_line
        squared = self.scenario.voltage(unit.bus) ** 2
        impedance = math.hypot(line.resistance, self.scenario.omega_0 * line.inductance)
        return (
            squared * math.tau * self.max_frequency_deviation,
            squared * self.max_voltage_deviation,
            impedance,
        )

    def _most_reserve(self, unit: Inverter) -> tuple[float, float]:
        """What the unit's bounds on κ allow. The slope against the bus is 1/(Z + 1/κv)."""
        watts, reactive, impedance = self._scales(unit)
        kappa_v = min(unit.commands.max_kappa_v, 1 / impedance)
        return (
            watts * unit.commands.max_kappa_theta,
            min(reactive * kappa_v / (1 + kappa_v * impedance), _REACTIVE_SHARE * unit.rating),
        )

    def _kappa(
        self, unit: Inverter, reserve: float, reactive_reserve: float
    ) -> tuple[float, float]:
        watts, reactive, impedance = self._scales(unit)
        siemens = max(reactive_reserve, 0) / reactive
        return siemens / (1 - siemens * impedance), max(reserve, 0) / watts
