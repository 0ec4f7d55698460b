"""One run, tick by tick, in which a learner commands beside the scenario's policies."""

import math
import weakref
from collections.abc import Callable
from typing import Any

from kappagrid.agents.hosting.runner import Runner
from kappagrid.broker.mqtt.messages import Observation
from kappagrid.errors import RunError
from kappagrid.model.simulation import Simulation
from kappagrid.scenarios.schema.scenario import Scenario

from .actions import Controls
from .observations import Vector, judge, observation
from .policies import CheckedPolicies, Precedence, YieldingRunner
from .views import Point, point

Reward = Callable[[Observation], Any]


class Episode:
    def __init__(
        self,
        scenario: Scenario,
        controls: dict[str, Controls],
        policies: CheckedPolicies,
        reward: Reward | None,
    ) -> None:
        self.scenario, self.controls, self._reward = scenario, controls, reward
        self.points: list[Point] = []
        """The moments that were kept for a picture."""
        self.lost = self._failed = False
        central, agents = policies.fresh()
        self._runner, self._precedence = Runner(scenario, central), Precedence(controls, "policy")
        try:
            self._simulation = Simulation(scenario, agents)
        except BaseException:
            self._runner.close()
            raise
        self._close_when_dropped()
        runners: dict[str, Any] = self._simulation.group.runners
        in_agents = Precedence(controls, "agent_policy")
        for name in runners.keys() & controls.keys():
            runners[name] = YieldingRunner(runners[name], in_agents)
        self._seen = self._simulation.observe()

    @property
    def t(self) -> float:
        return self._seen.t

    @property
    def finished(self) -> bool:
        return self._failed or self._simulation.finished

    def observation(self) -> Vector:
        return observation(self.controls.values(), self._seen, self.scenario.system.frequency)

    def truth(self) -> Observation:
        """The present moment, as it would be seen over perfect links."""
        reports = self._simulation.group.telemetry(self._seen.step)
        return self._seen.model_copy(
            update={
                "inverters": {report.name: report for report in reports},
                "plant": self._simulation.reporter.report(),
            }
        )

    def keep_point(self) -> None:
        if not self.points or self.points[-1].t < self.t:
            self.points.append(point(self.scenario, self.truth()))

    def advance(self, action: list[float]) -> Any:
        """One tick. Returns the reward."""
        simulation, numbers = self._simulation, iter(action)
        commands = [
            each.command(next(numbers) for _ in each.sizes) for each in self.controls.values()
        ]
        self._failed = True  # Unless the whole tick is done: half a tick cannot be continued.
        simulation.advance([*self._precedence.apply(self._runner.decide(self._seen)), *commands])
        self._seen = simulation.observe()
        self._failed = False
        reward, self.lost = judge(
            self.controls.values(), simulation.reporter.report(), self.scenario.system.frequency
        )
        return self._reward(self.truth()) if self._reward else reward

    def close(self) -> None:
        _close(self._runner, self._simulation)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._close_when_dropped()

    def _close_when_dropped(self) -> None:
        """A search makes thousands of copies and closes none, and a user's policy has a thread."""
        weakref.finalize(self, _close, self._runner, self._simulation)


def _close(runner: Runner, simulation: Simulation) -> None:
    runner.close()
    simulation.close()


def finite(reward: Any, t: float) -> float:
    try:
        if math.isfinite(number := float(reward)):
            return number
    except (TypeError, ValueError):
        pass
    raise RunError(f"the reward at t = {t:g} s is {reward!r:.60}, and must be a finite number")
