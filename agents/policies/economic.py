"""The optimal secondary layer: least-cost set-points and κ that can still survive islanding.

A linear programme over each unit's power p, its frequency reserve r and its voltage reserve w:

    minimise    Σ cost·p + grid_price·g + support_cost·Σ (r + w)
    subject to  Σ p + g = the present demand              g = 0 in an island
                up·Σ r ≥ margin + g                       what they take on if the grid goes
                down·Σ r ≥ margin - g                     and what they shed
                Σ w ≥ |the grid's reactive power| + margin
                lowest ≤ p - down·r  and  p + up·r ≤ highest    from rating, sunshine and charge

`up` and `down` are 1 or 0. A microgrid that imports more than the margin can only lack power once
the grid has gone, so its units need no room to go down; one that exports needs none to go up. The
programme is solved for each case, and the cheapest plan is taken. An island needs both.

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
from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.profile import Price, price_at
from kappagrid.scenarios.schema.scenario import Scenario

from .base import chosen, is_running
from .interface import Policy
from .programme import Programme

_REACTIVE_SHARE = 0.5
_SHORTFALL_COST = 1e3
_DIRECTIONS = ((1, 1), (1, 0), (0, 1))
"""Whether the reserve may be called upwards, and downwards."""


def _first_given(t: float, *prices: Price | None) -> float:
    return price_at(next(price for price in prices if price is not None), t)


def _programme(n: int, up: int, down: int, is_island: bool) -> Programme:
    """The variables are p, r, w, then g, then unserved and surplus power and missing r and w."""
    from scipy import sparse

    each, ones, zeros = sparse.eye_array(n), np.ones(n), np.zeros(n)
    variables = sparse.eye_array(3 * n + 5, format="csr")
    reserves, exchange, shortfalls = variables[n : 3 * n], variables[[3 * n]], variables[-4:]
    rows = [
        np.array([np.r_[ones, zeros, zeros, 1, 1, -1, 0, 0]]),
        *[exchange] * is_island,
        sparse.hstack([each, up * each, sparse.csr_array((n, n + 5))]),
        sparse.hstack([-each, down * each, sparse.csr_array((n, n + 5))]),
        np.array([
            np.r_[zeros, -up * ones, zeros, 1, 0, 0, -1, 0],
            np.r_[zeros, -down * ones, zeros, -1, 0, 0, -1, 0],
            np.r_[zeros, zeros, -ones, 0, 0, 0, 0, -1],
        ]),
        reserves,
        -reserves,
        -shortfalls,
    ]  # fmt: skip
    return Programme(sparse.vstack(rows), equalities=1 + is_island)


@dataclass
class Economic(Policy):
    """Picks set-points and κ from costs, headroom and state of charge."""

    costs: dict[Name, Number] = field(default_factory=dict)
    """The cost of each unit's energy, in any one currency. Default: its `price` at the time of
    the plan, or else 0 for PV and 1 for others."""
    grid_price: Number | None = None
    """Default: the grid's `price` at the time of the plan, or else 1."""
    support_cost: Gain = 0.01
    """The cost of holding reserve, on the same scale."""
    max_frequency_deviation: Hertz = 0.5
    """The largest steady change in frequency that islanding may cause."""
    max_voltage_deviation: Factor = 0.1
    """The largest steady change in voltage that islanding may cause, in per unit."""
    margin: Fraction = 0.1
    """Reserve on top of the grid's exchange, as a share of the units' total rating."""
    horizon: Duration = 900.0
    """How long a battery must be able to keep up its power and its reserve."""
    interval: Duration = 1.0
    """The time between plans."""
    ramp: Seconds = 0.2
    """The time over which κ and the set-points move to a new plan."""
    inverters: list[Name] | None = None
    """The inverters that it commands. Default: all whose law has modes."""

    def start(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.units = chosen(scenario, self.inverters, "modes")
        chosen(scenario, self.costs, "modes")
        if not self.margin:
            raise InputError(
                "secondary.parameters.margin: an island needs some support; set it above 0"
            )
        if self.grid_price is None and len({repr(grid.price) for grid in scenario.grids}) > 1:
            raise InputError(
                "the grids have different prices, and it plans their sum; "
                "give one as secondary.parameters.grid_price"
            )
        self._planned_at = -math.inf
        self._most = {name: self._most_reserve(unit) for name, unit in self.units.items()}
        self._programmes: dict[tuple[int, int, int, bool], Programme] = {}

    def step(self, seen: Observation) -> Iterator[Command]:
        reports = [r for name in self.units if (r := seen.inverters.get(name)) and is_running(r)]
        if seen.plant is None or not reports or seen.t - self._planned_at < self.interval - 1e-9:
            return
        self._planned_at = seen.t
        grids = [seen.plant.breakers[grid.name] for grid in self.scenario.grids]
        flows = [complex(grid.p or 0, grid.q or 0) for grid in grids if grid.closed]
        exchange = sum(flows) if flows else None
        powers, reserves, reactive_reserves = self._plan(reports, exchange, seen.t)
        units = [self.units[report.name] for report in reports]
        planned = np.array(
            [self._kappa(*entry) for entry in zip(units, reserves, reactive_reserves, strict=True)]
        )
        present = np.array([(report.kappa_v, report.kappa_theta) for report in reports])
        # Support is made before it is broken: none is given up until telemetry shows its successor.
        covered = np.minimum(planned, present).sum(axis=0) >= 0.9 * planned.sum(axis=0)
        kappas = np.where(covered, planned, np.maximum(planned, present)).tolist()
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

    def _plan(
        self, reports: list[Telemetry], exchange: complex | None, t: float
    ) -> list[list[float]]:
        n = len(reports)
        units = [self.units[report.name] for report in reports]
        base = sum(unit.rating for unit in units)
        ranges = [self._range(report) for report in reports]
        demand = (sum(report.p for report in reports) + (exchange or 0).real) / base
        costs = [
            _first_given(t, self.costs.get(unit.name), unit.price, 0.0 if unit.pv else 1.0)
            for unit in units
        ]
        grid_price = _first_given(t, self.grid_price, *(g.price for g in self.scenario.grids), 1.0)
        shortfall = _SHORTFALL_COST * max(1.0, abs(grid_price), *map(abs, costs))
        # The slight slope along the units makes the optimum unique, so that plans do not chatter.
        sloped = [
            cost + 1e-4 * k / n
            for group in (costs, [self.support_cost] * n, [self.support_cost] * n)
            for k, cost in enumerate(group)
        ]
        objective = np.array([*sloped, grid_price, shortfall, shortfall, 2 * shortfall, shortfall])
        reactive = abs((exchange or 0).imag + sum(report.q for report in reports)) / base
        # On the grid, no room is kept for a loss of more load than there is.
        spare = self.margin if exchange is None else min(self.margin, max(demand, 0))
        limits = np.array([
            demand,
            *[0.0] * (exchange is None),
            *(highest / base for _, highest in ranges),
            *(-lowest / base for lowest, _ in ranges),
            -self.margin, -spare, -self.margin - reactive,
            *(self._most[unit.name][k] / base for k in range(2) for unit in units),
            *[0.0] * (2 * n + 4),
        ])  # fmt: skip
        plans = []
        for up, down in _DIRECTIONS[:1] if exchange is None else _DIRECTIONS:
            if (case := (n, up, down, exchange is None)) not in self._programmes:
                self._programmes[case] = _programme(*case)
            plans.append(self._programmes[case].solve(objective, limits))
        plan = min(plans, key=lambda plan: round(float(objective @ plan), 9))
        return list((plan[: 3 * n].round(9) * base).reshape(3, n).tolist())

    def _scales(self, unit: Inverter) -> tuple[float, float, float]:
        """The reserve in W for each unit of κθ, that in var for each siemens, and the line's Z."""
        line = unit.design_line
        squared = self.scenario.unit_voltage(unit) ** 2 / unit.copies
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
