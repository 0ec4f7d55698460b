"""Many environments in one process, stepped side by side on threads."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import gymnasium

from kappagrid.errors import InputError
from kappagrid.model.threads import usable_cores
from kappagrid.plant.circuit.nodal import one_blas_thread

from .environment import MicrogridEnv


class _Ahead(gymnasium.Wrapper[Any, Any, Any, Any]):
    """An environment whose step runs on a thread: `begin` starts it, and `step` waits for it."""

    def __init__(self, env: MicrogridEnv) -> None:
        super().__init__(env)
        self.has_ended = False
        self._outcome: Future[Any] = Future()

    def begin(self, threads: ThreadPoolExecutor, action: Any) -> Future[Any]:
        self._outcome = threads.submit(self.env.step, action)
        return self._outcome

    def step(self, action: Any) -> Any:
        _, _, is_lost, is_over, _ = outcome = self._outcome.result()
        self.has_ended = is_lost or is_over
        return outcome

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self.has_ended = False
        return self.env.reset(seed=seed, options=options)


class MicrogridVectorEnv(gymnasium.vector.SyncVectorEnv):
    """What `gymnasium.make_vec` makes. Kernels release the GIL, so the threads overlap."""

    def __init__(self, num_envs: int, **arguments: Any) -> None:
        # One thread more than there are cores keeps them busy while another waits for the GIL.
        self._threads = ThreadPoolExecutor(usable_cores() + 1, "environment")
        super().__init__([lambda: _Ahead(MicrogridEnv(**arguments))] * num_envs)

    @one_blas_thread
    def step(self, actions: Any) -> Any:
        if len(actions) != self.num_envs:
            raise InputError(f"give one action for each of the {self.num_envs} environments")
        envs: list[Any] = self.envs
        pairs = zip(envs, actions, strict=True)
        wait([env.begin(self._threads, action) for env, action in pairs if not env.has_ended])
        return super().step(actions)

    def close_extras(self, **arguments: Any) -> None:
        self._threads.shutdown()
        super().close_extras(**arguments)
