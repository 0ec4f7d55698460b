"""The linear delay margin of `restore` and `dapi`.

Either loop is (I - M(s)·exp(-sτ))·u = 0. It reaches the imaginary axis where an eigenvalue of
M(jω) has magnitude 1, at the τ that uses up that eigenvalue's angle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kappagrid.agents.hosting.runner import AgentRunner, Runner
from kappagrid.agents.policies.base import chosen
from kappagrid.agents.policies.dapi import Dapi
from kappagrid.agents.policies.restore import Restore
from kappagrid.jit import Array
from kappagrid.runtime.linear.jacobian import Linear
from kappagrid.scenarios.schema.scenario import Scenario

Loop = Callable[[complex], Array]
_LOWEST, _POINTS, _HALVINGS = 1e-2, 80, 14


@dataclass(frozen=True)
class DelayMargin:
    loop_delay: float | None
    """The delay around the whole loop at which it becomes unstable, in s. None if there is none."""
    link_delay: float | None
    """The one-way `communication.delay` that gives about that, with the scenario's tick period."""
    frequency: float | None
    """Of the oscillation that then sets in, in Hz."""


def loop_delay(scenario: Scenario, link_delay: float) -> float:
    """Telemetry waits for the next tick, and `dapi` sends no command down a link."""
    period = scenario.secondary.period
    waited = math.ceil(link_delay / period - 1e-9) * period
    down = 0 if scenario.secondary.policy == "dapi" else link_delay
    return waited + down + _own_delay(scenario)


def _own_delay(scenario: Scenario) -> float:
    """With no delay on the links: half a tick, and half the cycle that telemetry averages."""
    return (scenario.secondary.period + 1 / scenario.system.frequency) / 2


def _response(linear: Linear, outputs: Array, inputs: Array) -> Loop:
    """s ↦ outputs·G(s)·inputs. The Schur form makes each frequency one triangular solve."""
    triangle, basis = linalg.rsf2csf(*linalg.schur(linear.a))
    b = basis.conj().T @ (linear.b @ inputs)
    c = outputs @ linear.c @ basis
    d = outputs @ linear.d @ inputs
    shifted = np.asfortranarray(-triangle)
    diagonal = np.diag(triangle).copy()

    def at(s: complex) -> Array:
        np.fill_diagonal(shifted, np.exp(s * linear.step) - diagonal)
        return c @ linalg.solve_triangular(shifted, b, check_finite=False) + d

    return at


def _members(scenario: Scenario, names: list[str]) -> Array:
    return np.array([[unit.name == name for unit in scenario.inverters] for name in names], float)


def _restore(scenario: Scenario, linear: Linear) -> Loop:
    policy = Runner(scenario).policy
    assert isinstance(policy, Restore)
    members = _members(scenario, list(chosen(scenario, policy.inverters, "unified", "droop")))
    plant = _response(
        linear,
        np.kron(np.eye(2, 3), members.mean(axis=0)),
        np.kron(np.eye(2), members.sum(axis=0)).T,
    )
    return lambda s: (
        -np.diag([policy.kp + policy.ki / s, policy.voltage_kp + policy.voltage_ki / s]) @ plant(s)
    )


def _dapi(scenario: Scenario, linear: Linear) -> Loop:
    graph = scenario.graph
    policy = AgentRunner(scenario, next(iter(graph))).policy
    assert isinstance(policy, Dapi)
    members = _members(scenario, list(graph))
    n = len(graph)
    loops = 2 if policy.k_v else 1
    adjacency = np.array([[graph[a].get(b, 0.0) for b in graph] for a in graph])
    degree = np.diag(adjacency.sum(axis=1))
    plant = _response(linear, np.kron(np.eye(3), members), np.kron(np.eye(2, loops), members.T))

    def loop(s: complex) -> Array:
        omega, v, q = np.split(plant(s), 3)
        integrators = np.kron(np.diag([policy.k, policy.k_v or 0][:loops]), s * np.eye(n))
        local = integrators + np.vstack([omega, policy.beta * v][:loops])
        shared = np.vstack([np.eye(n, n * loops), policy.b * q][:loops])
        own, others = (np.kron(np.eye(loops), weights) @ shared for weights in (degree, adjacency))
        return (
            np.linalg.solve(local, others - own)
            if policy.delay_own
            else np.linalg.solve(local + own, others)
        )

    return loop


_LOOPS = {"restore": _restore, "dapi": _dapi}


def delay_margin(scenario: Scenario, linear: Linear) -> DelayMargin | None:
    """None under any other policy."""
    if (policy := scenario.secondary.policy) not in _LOOPS or not scenario.inverters:
        return None
    loop = _LOOPS[policy](scenario, linear)
    period = scenario.secondary.period

    def by_size(omega: float) -> Array:
        values = np.linalg.eigvals(loop(1j * omega))
        return values[np.argsort(-abs(values))]

    grid = np.geomspace(_LOWEST, math.pi / period, _POINTS)
    above = [int((abs(by_size(omega)) > 1).sum()) for omega in grid]
    found = []
    for n in range(_POINTS - 1):
        for rank in range(min(above[n : n + 2]), max(above[n : n + 2])):
            low, high = grid[n], grid[n + 1]
            for _ in range(_HALVINGS):
                middle = math.sqrt(low * high)
                value = by_size(middle)[rank]
                low, high = (
                    (middle, high) if (abs(value) > 1) == (above[n] > rank) else (low, middle)
                )
            found.append((float(np.angle(value) % math.tau / middle), middle))
    if not found:
        return DelayMargin(None, None, None)
    delay, omega = min(found)
    on_links = max(delay - _own_delay(scenario), 0)
    return DelayMargin(delay, on_links / (1 if policy == "dapi" else 2), omega / math.tau)
