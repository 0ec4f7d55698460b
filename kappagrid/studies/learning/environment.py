"""A Gymnasium environment in which the learner sits at the dispatcher."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource
from kappagrid.errors import InputError, suggest
from kappagrid.extras import require
from kappagrid.model.snapshot import Snapshot
from kappagrid.scenarios.loader import Source, load

from . import views
from .actions import Actions, Controls, choose_controls
from .episode import Episode, Reward, finite
from .observations import BOUND, Vector, features
from .policies import CheckedPolicies

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", "gym")

Info = dict[str, Any]


class MicrogridEnv(gymnasium.Env[Vector, Vector]):
    """One step is one tick, and actions and observations cross the scenario's links.

    `actions` chooses from `kappa`, `setpoint` and `offsets`, or from their single parts. Every
    number of an action runs from -1 to 1. `action_names` and `observation_names` say which is
    which. The scenario's policies run beside the learner, unless `policy` or `agent_policy` names
    another, or is "none".

    The reward is 1/(1 + the mean squared deviation of the true voltages, in tens of per cent, and
    frequencies, in per cent), unless `reward` computes another from an undelayed `Observation`. An
    episode terminates when an inverter's bus is off by 50 % in voltage or 10 % in frequency.
    """

    metadata: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}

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
        if render_mode not in (None, *(modes := self.metadata["render_modes"])):
            raise InputError(
                f"render_mode: there is no mode '{render_mode}'; {suggest(str(render_mode), modes)}"
            )
        if reward is not None and not callable(reward):
            raise InputError("reward: give a function that takes an Observation")
        self._policies = CheckedPolicies(load(scenario), policy, agent_policy)
        self.scenario = self._policies.scenario
        self.render_mode = render_mode
        self.metadata = self.metadata | {"render_fps": 1 / self.scenario.secondary.period}
        self._inverters, self._actions, self._reward = inverters, actions, reward
        self._episode: Episode | None = None
        self._controls = choose_controls(self.scenario, inverters, actions)
        self.action_names = _action_names(self._controls)
        self.observation_names = [
            f"{name}.{feature}"
            for name, unit_controls in self._controls.items()
            for feature in features(unit_controls)
        ]
        self.action_space = box(1, len(self.action_names))
        self.observation_space = box(BOUND, len(self.observation_names))

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Vector, Info]:
        """`options` are changes to the scenario for this episode, as `load` takes them."""
        super().reset(seed=seed)
        self.close()
        changes = {"seed": int(self.np_random.integers(2**31)) if seed is None else seed}
        scenario = load(self.scenario, {**changes, **(options or {})})
        controls = choose_controls(scenario, self._inverters, self._actions)
        self._require_same_actions(controls, "options")
        self._policies.require_kept(scenario)
        self._episode = Episode(scenario, controls, self._policies, self._reward)
        return self._observe()

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, Info]:
        """One tick. Returns the observation, the reward, terminated, truncated and the info."""
        reward, lost, finished = self._advance(action)
        seen, info = self._observe()
        return seen, finite(reward, info["t"]), lost, finished, info

    def render(self) -> Any:
        """A table of the present moment, or a plot of the episode, as `render_mode` says."""
        if self.render_mode is None:
            gymnasium.logger.warn("nothing is drawn; pass render_mode='ansi' or 'rgb_array'")
            return None
        episode = self._present()
        if self.render_mode == "ansi":
            return views.table(episode.scenario, episode.truth())
        episode.keep_point()
        return views.picture(episode.scenario, episode.points)

    def snapshot(self) -> Snapshot:
        """The episode as it is now, and the random stream that seeds the next ones."""
        episode = self._present()
        state = episode, self._np_random, self._np_random_seed
        return Snapshot(state, owner=self, shared=[episode.scenario])

    def restore(self, snapshot: Snapshot) -> tuple[Vector, Info]:
        """Go to the moment of a snapshot. Returns the observation and the info of that moment."""
        if not isinstance(snapshot, Snapshot):
            raise InputError("snapshot: pass what `snapshot()` returned")
        episode, random, seed = snapshot.restore(self)
        self._require_same_actions(episode.controls, "snapshot")
        self.close()
        self._episode, self._np_random, self._np_random_seed = episode, random, seed
        return self._observe()

    def close(self) -> None:
        if self._episode:
            self._episode.close()
        self._episode = None

    def __getstate__(self) -> Snapshot:
        """`deepcopy` and `pickle` both come here."""
        scenarios = [self.scenario, *([self._episode.scenario] if self._episode else [])]
        return Snapshot(vars(self), owner=self, shared=scenarios)

    def __setstate__(self, state: Snapshot) -> None:
        vars(self).update(state.restore(self))

    def _present(self) -> Episode:
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("call reset() first")
        return self._episode

    def _advance(self, action: Any) -> tuple[Any, bool, bool]:
        if (episode := self._present()).finished:
            raise gymnasium.error.ResetNeeded("the episode is over; call reset() first")
        reward = episode.advance(checked(action, self.action_names))
        return reward, episode.lost, episode.finished

    def _observe(self) -> tuple[Vector, Info]:
        episode = self._present()
        if self.render_mode == "rgb_array":
            episode.keep_point()
        return episode.observation(), {"t": episode.t}

    def _require_same_actions(self, controls: dict[str, Controls], place: str) -> None:
        if (names := _action_names(controls)) != self.action_names:
            raise InputError(
                f"{place}: the actions would be {', '.join(names)}, and this environment's are "
                f"{', '.join(self.action_names)}; make another environment for that"
            )


def _action_names(controls: dict[str, Controls]) -> list[str]:
    return [
        f"{name}.{kind}" for name, unit_controls in controls.items() for kind in unit_controls.sizes
    ]


def box(bound: float, size: int) -> Any:
    return gymnasium.spaces.Box(-bound, bound, (size,), np.float32)


def checked(action: Any, names: list[str]) -> list[float]:
    """An action as numbers from -1 to 1. Larger ones are clipped, as learners expect."""
    with suppress(TypeError, ValueError):
        numbers = np.asarray(action, float)
        if numbers.shape == (len(names),) and np.isfinite(numbers).all():
            return list(numbers.clip(-1, 1).tolist())
    raise InputError(f"an action is {len(names)} finite numbers: {', '.join(names)}")
