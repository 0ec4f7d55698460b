"""A Gymnasium environment in which the learner is the dispatcher."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kappagrid.agents.policies.base import chosen
from kappagrid.broker.mqtt.messages import Command, Observation
from kappagrid.errors import InputError
from kappagrid.extras import require
from kappagrid.runtime.inprocess import Simulation
from kappagrid.scenarios.loading import Source, load
from kappagrid.scenarios.schema.inverter import Setpoint

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", "gym")

Vector = NDArray[np.float32]
_BOUND = 10.0
_FEATURES = 7
_VOLTAGE_SCALE, _FREQUENCY_SCALE = 0.1, 0.01
_LOST_VOLTAGE, _LOST_FREQUENCY = 0.5, 0.1


class MicrogridEnv(gymnasium.Env[Vector, Vector]):
    """One step is one tick, and actions and observations cross the scenario's links.

    For each inverter the action has four numbers from -1 to 1: κv and κθ, from 0 to the support
    value, and P and Q, in per unit. The observation has seven: P and Q in per unit, the voltage's
    deviation in tens of per cent, the frequency's in per cent, κv and κθ over their support values,
    and the telemetry's age in seconds.

    The reward is 1/(1 + the mean squared deviation, on those scales, of the true voltages and
    frequencies), unless `reward` computes another from an undelayed `Observation`. An episode
    terminates when an inverter's bus is off by 50 % in voltage or 10 % in frequency.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: Source = "on-grid-transitions",
        inverters: Sequence[str] | None = None,
        reward: Callable[[Observation], float] | None = None,
    ) -> None:
        self.scenario = load(scenario, {"secondary.policy": None, "secondary.parameters": {}})
        self._units = list(chosen(self.scenario, inverters, "unified").values())
        if not self._units:
            raise InputError(f"{self.scenario.name} has no unified inverter to act on")
        self._reward = reward
        self._simulation: Simulation | None = None
        self.action_space = gymnasium.spaces.Box(-1, 1, (4 * len(self._units),), np.float32)
        self.observation_space = gymnasium.spaces.Box(
            -_BOUND, _BOUND, (_FEATURES * len(self._units),), np.float32
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """`options` are changes to the scenario for this episode, as `load` takes them."""
        super().reset(seed=seed)
        episode = load(
            self.scenario,
            {"seed": int(self.np_random.integers(2**31)) if seed is None else seed}
            | (options or {}),
        )
        self._simulation = Simulation(episode)
        return self._vector(self._simulation.observe()), {"t": 0.0}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if (simulation := self._simulation) is None or simulation.finished:
            raise gymnasium.error.ResetNeeded("call reset() first")
        if np.shape(action) != self.action_space.shape or not np.isfinite(action).all():
            raise InputError(f"an action is {4 * len(self._units)} finite numbers")
        simulation.advance(
            Command(
                inverter=unit.name,
                kappa_v=(v + 1) / 2 * unit.support.kappa_v,
                kappa_theta=(theta + 1) / 2 * unit.support.kappa_theta,
                setpoint=Setpoint(p=p * unit.rating, q=q * unit.rating),
                ramp=self.scenario.secondary.period / 2,
            )
            for unit, (v, theta, p, q) in zip(
                self._units, np.clip(action, -1, 1).reshape(-1, 4).tolist(), strict=True
            )
        )
        seen, plant = simulation.observe(), simulation.reporter.report()
        buses = [plant.buses[unit.bus] for unit in self._units]
        off = np.array([(bus.v - 1, bus.f / self.scenario.system.frequency - 1) for bus in buses])
        reward = 1 / (1 + float(((off / (_VOLTAGE_SCALE, _FREQUENCY_SCALE)) ** 2).mean()))
        if self._reward:
            reports = {report.name: report for report in simulation.group.telemetry(seen.step)}
            reward = float(
                self._reward(seen.model_copy(update={"inverters": reports, "plant": plant}))
            )
        lost = bool((abs(off) > (_LOST_VOLTAGE, _LOST_FREQUENCY)).any())
        return self._vector(seen), reward, lost, simulation.finished, {"t": seen.t}

    def _vector(self, seen: Observation) -> Vector:
        rows = np.zeros((len(self._units), _FEATURES))
        rows[:, -1] = _BOUND
        for row, unit in zip(rows, self._units, strict=True):
            if r := seen.inverters.get(unit.name):
                row[:2] = r.p / unit.rating, r.q / unit.rating
                row[2:4] = (
                    (r.v - 1) / _VOLTAGE_SCALE,
                    (r.f / self.scenario.system.frequency - 1) / _FREQUENCY_SCALE,
                )
                row[4:] = (
                    r.kappa_v / unit.support.kappa_v,
                    r.kappa_theta / unit.support.kappa_theta,
                    seen.t - r.t,
                )
        return np.clip(rows, -_BOUND, _BOUND).astype(np.float32).ravel()
