"""The environment in PettingZoo's parallel form, with a learner for each inverter."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource
from kappagrid.errors import InputError, RunError
from kappagrid.extras import require
from kappagrid.model.snapshot import Snapshot
from kappagrid.scenarios.loader import Source

from .actions import Actions
from .environment import Info, MicrogridEnv, box, checked
from .episode import Reward, finite
from .observations import BOUND, Vector

if TYPE_CHECKING:
    import gymnasium
    import pettingzoo
else:
    gymnasium = require("gymnasium", "gym")
    pettingzoo = require("pettingzoo", "gym")

_PROBE = {"options": 1}
"""What PettingZoo's own test passes as options, to see that `reset` has that keyword."""
Start = tuple[dict[str, Vector], dict[str, Info]]


class MicrogridParallelEnv(pettingzoo.ParallelEnv[str, Vector, Vector]):  # type: ignore[misc]
    """`MicrogridEnv`, with its actions and observations split by inverter.

    All learners get the same reward, unless `reward` returns a mapping with one for each name.
    """

    metadata: dict[str, Any] = MicrogridEnv.metadata | {"name": "kappagrid_microgrid_v0"}

    def __init__(
        self,
        scenario: Source = "on-grid-transitions",
        inverters: Sequence[str] | None = None,
        reward: Reward | None = None,
        *,
        actions: Actions | None = None,
        policy: PolicySource | None = None,
        agent_policy: AgentPolicySource | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._whole = whole = MicrogridEnv(
            scenario,
            inverters,
            reward,
            actions=actions,
            policy=policy,
            agent_policy=agent_policy,
            render_mode=render_mode,
        )
        self.scenario, self.render_mode = whole.scenario, render_mode
        self.metadata = self.metadata | whole.metadata
        self.action_names = _by_inverter(whole.action_names)
        self.observation_names = _by_inverter(whole.observation_names)
        self.possible_agents = list(self.action_names)
        self.agents: list[str] = []
        self.action_spaces = {name: box(1, len(names)) for name, names in self.action_names.items()}
        self.observation_spaces = {
            name: box(BOUND, len(names)) for name, names in self.observation_names.items()
        }
        self.state_space = whole.observation_space

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Start:
        """`options` are changes to the scenario for this episode, as `load` takes them."""
        self.agents = []
        start = self._whole.reset(seed=seed, options=None if options == _PROBE else options)
        self.agents = list(self.possible_agents)
        return self._split(*start)

    def step(
        self, actions: dict[str, Vector]
    ) -> tuple[
        dict[str, Vector], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]
    ]:
        if not (names := self.agents):
            raise gymnasium.error.ResetNeeded("call reset() first")
        if not isinstance(actions, Mapping) or actions.keys() != set(names):
            raise InputError(f"actions: give a mapping with one for each of {', '.join(names)}")
        numbers = [x for name in names for x in checked(actions[name], self.action_names[name])]
        reward, lost, finished = self._whole._advance(numbers)
        if lost or finished:
            self.agents = []
        seen, info = self._whole._observe()
        rewards = reward if isinstance(reward, Mapping) else dict.fromkeys(names, reward)
        if rewards.keys() != set(names):
            raise RunError(f"the reward must be a number, or one for each of {', '.join(names)}")
        observations, infos = self._split(seen, info)
        return (
            observations,
            {name: finite(rewards[name], info["t"]) for name in names},
            dict.fromkeys(names, lost),
            dict.fromkeys(names, finished),
            infos,
        )

    def state(self) -> Vector:
        """All observations in a row, for a central critic."""
        return self._whole._observe()[0]

    def render(self) -> Any:
        return self._whole.render()

    def snapshot(self) -> Snapshot:
        return self._whole.snapshot()

    def restore(self, snapshot: Snapshot) -> Start:
        start = self._whole.restore(snapshot)
        episode = self._whole._present()
        self.agents = [] if episode.lost or episode.finished else list(self.possible_agents)
        return self._split(*start)

    def close(self) -> None:
        self.agents = []
        self._whole.close()

    def _split(self, seen: Vector, info: Info) -> Start:
        ends = np.cumsum([len(names) for names in self.observation_names.values()])
        parts = zip(self.possible_agents, np.split(seen, ends[:-1]), strict=True)
        return (
            {name: part.copy() for name, part in parts},
            {name: dict(info) for name in self.possible_agents},
        )


def _by_inverter(names: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(name.rpartition(".")[0], []).append(name)
    return found
