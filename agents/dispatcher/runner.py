"""Finding a policy, and calling it so that its mistakes become clear errors."""

import ctypes
import importlib.util
import inspect
import queue
import sys
import threading
import traceback
import typing
from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kappagrid.broker.mqtt.messages import Command, Observation, Switch
from kappagrid.errors import InputError, RunError, suggest
from kappagrid.scenarios.files.explain import one_line
from kappagrid.scenarios.loading import load
from kappagrid.scenarios.schema.scenario import Scenario

from ..policies import SHIPPED
from ..policies.base import Policy, build

EXTERNAL, NONE = "external", "none"
ENTRY_POINTS = "kappagrid.policies"
PolicySource = str | type[Policy] | Policy
_IMPORT_TIMEOUT = 60.0


def label(source: PolicySource) -> str:
    """How a policy is named in a saved scenario. One with a colon is code, which must be passed."""
    if isinstance(source, str):
        file, colon, name = source.rpartition(":")
        return f"{Path(file).name}:{name}" if colon else source
    kind = source if isinstance(source, type) else type(source)
    return next(
        (name for name, known in SHIPPED.items() if known is source), f"python:{kind.__name__}"
    )


def find(source: PolicySource) -> type[Policy] | Policy:
    if not isinstance(source, str):
        return source
    if source in SHIPPED:
        return SHIPPED[source]
    if ":" in source or source.endswith(".py"):
        return _from_file(source)
    installed = entry_points(group=ENTRY_POINTS)
    if source not in installed.names:
        raise InputError(
            f"there is no policy '{source}'; "
            f"{suggest(source, [*SHIPPED, EXTERNAL, *installed.names])}"
        )
    with _Worker(f"the policy '{source}'", _IMPORT_TIMEOUT, InputError) as worker:
        return typing.cast(type[Policy], worker.call(installed[source].load, "on loading"))


def _from_file(source: str) -> type[Policy]:
    file, _, name = source.rpartition(":")
    spec = importlib.util.spec_from_file_location(f"kappagrid_policy_{Path(file).stem}", file)
    if not spec or not spec.loader or not Path(file).is_file():
        raise InputError(f"'{source}' does not name a Python file and a class; write FILE.py:CLASS")
    module, loader = importlib.util.module_from_spec(spec), spec.loader
    sys.modules[spec.name] = module
    if (folder := str(Path(file).parent.absolute())) not in sys.path:
        sys.path.append(folder)
    with _Worker(file, _IMPORT_TIMEOUT, InputError) as worker:
        worker.call(lambda: loader.exec_module(module), "on loading")
    policies = [
        key
        for key, value in vars(module).items()
        if isinstance(value, type) and value is not Policy and hasattr(value, "step")
    ]
    if name not in policies:
        raise InputError(
            f"{file} has no class '{name}' with a `step` method; {suggest(name, policies)}"
        )
    return typing.cast(type[Policy], getattr(module, name))


def _accepted(source: PolicySource, parameters: dict[str, Any]) -> dict[str, Any]:
    """Those of another policy's parameters that this one takes too."""
    kind = None if source == EXTERNAL else find(source)
    known = inspect.signature(kind).parameters if isinstance(kind, type) else {}
    return {key: value for key, value in parameters.items() if key in known}


def with_policy(scenario: Scenario, policy: PolicySource | None) -> Scenario:
    """The scenario as it is under another policy, which keeps the parameters that it takes."""
    named, parameters = scenario.secondary.policy, scenario.secondary.parameters
    if policy is None or label(policy) == named:
        return scenario
    if policy == NONE:
        return load(scenario, {"secondary.policy": None, "secondary.parameters": {}})
    return load(
        scenario,
        {
            "secondary.policy": label(policy),
            "secondary.parameters": _accepted(policy, parameters) if named else parameters,
        },
    )


class Runner:
    """The scenario's policy, started and ready for its ticks."""

    def __init__(self, scenario: Scenario, source: PolicySource | None = None) -> None:
        named = scenario.secondary.policy
        source = None if source == NONE else source
        if source is None and named and (":" in named or named.endswith(".py")):
            raise InputError(
                f"secondary.policy: a scenario never runs code; pass it as --policy {named}"
            )
        self._policy: Policy | None = None
        self._worker = _Worker(f"the policy {named}", scenario.secondary.timeout, InputError)
        if (source := source or named) is None or source == EXTERNAL:
            return
        found = find(source)
        self._worker.trusted = found in SHIPPED.values()

        def begin() -> Policy:
            policy = (
                build(found, scenario.secondary.parameters) if isinstance(found, type) else found
            )
            getattr(policy, "start", lambda _: None)(scenario)
            return policy

        try:
            self._policy = self._worker.call(begin, "on starting")
        except BaseException:
            self.close()
            raise
        self._worker.failure = RunError

    def decide(self, seen: Observation) -> list[Command | Switch]:
        if (policy := self._policy) is None:
            return []
        return self._worker.call(lambda: _commands(policy.step(seen)), f"at t = {seen.t:g} s")

    def close(self) -> None:
        self._worker.close()


def _commands(returned: Any) -> list[Command | Switch]:
    commands = []
    for n, item in enumerate(
        [returned] if isinstance(returned, Command | Switch) else returned or ()
    ):
        if not isinstance(item, Command | Switch) or n > 1_000_000:
            raise TypeError(f"`step` must give a few Command or Switch objects, not {item!r:.60}")
        commands.append(item)
    return commands


Result = typing.TypeVar("Result")


class _Worker:
    """Calls a user's code on a thread of its own, so that a call that hangs can be given up."""

    def __init__(self, name: str, timeout: float, failure: type[Exception]) -> None:
        self.name, self.timeout, self.failure = name, timeout, failure
        self.trusted = False
        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._busy = False

    def __enter__(self) -> "_Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, function: Callable[[], Result], when: str) -> Result:
        value, error = (
            self._attempt(function, Exception) if self.trusted else self._on_thread(function, when)
        )
        if isinstance(error, InputError):
            raise self.failure(f"{self.name}: {error}") from None
        if error:
            what = (
                one_line(error)
                if isinstance(error, ValidationError)
                else f"{type(error).__name__}: {error}"
            )
            raise self.failure(
                f"{self.name} failed {when}{_place(traceback.extract_tb(error.__traceback__))}: "
                f"{what}"
            ) from error
        return typing.cast(Result, value)

    def _on_thread(
        self, function: Callable[[], Any], when: str
    ) -> tuple[Any, BaseException | None]:
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, daemon=True, name="policy")
            self._thread.start()
        self._busy = True
        self._calls.put(function)
        try:
            result = self._results.get(timeout=min(self.timeout, 1e6))
        except queue.Empty:
            frame = sys._current_frames().get(self._thread.ident or 0)
            where = _place(traceback.extract_stack(frame)) if frame else ""
            raise self.failure(
                f"{self.name} did not return within {self.timeout:g} s {when}{where}; "
                "if it is only slow, raise secondary.timeout"
            ) from None
        self._busy = False
        return result

    @staticmethod
    def _attempt(
        function: Callable[[], Any], caught: type[BaseException]
    ) -> tuple[Any, BaseException | None]:
        try:
            return function(), None
        except caught as error:
            return None, error

    def _work(self) -> None:
        while function := self._calls.get():
            self._results.put(self._attempt(function, BaseException))

    def close(self) -> None:
        self._calls.put(None)
        if self._thread and self._busy:
            # This ends a loop at once, and a blocking call when it returns.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._thread.ident or 0), ctypes.py_object(SystemExit)
            )


def _place(stack: traceback.StackSummary) -> str:
    """The deepest line that is the user's own."""
    libraries = (sys.prefix, sys.base_prefix, "<", str(Path(__file__).parents[1]))
    own = [frame for frame in stack if not frame.filename.startswith(libraries)]
    return f", at {own[-1].filename}:{own[-1].lineno}" if own else ""
