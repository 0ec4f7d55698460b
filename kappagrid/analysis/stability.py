"""For which values of a scenario's keys the microgrid is stable: maps and limits."""

import math
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource, with_policy
from kappagrid.compiler.jit import Array
from kappagrid.errors import InputError
from kappagrid.model.linear.modes import MARGINAL
from kappagrid.model.linear.operating_point import Policies
from kappagrid.model.linear.secondary.policy_selection import Included
from kappagrid.model.linear.twin.fitness import NotSettling, NoTwin
from kappagrid.scenarios.files.changes import ends, with_unit
from kappagrid.scenarios.loader import Source, load
from kappagrid.scenarios.schema.scenario import Scenario

from .point import has_loop, linearised

_SCAN = 8
_SIMULATE = "use `kappagrid margin` or a sweep, which simulate"


class Growth:
    """The real part of the rightmost pole, as a function of some of a scenario's keys."""

    def __init__(self, scenario: Source, at: float, policies: Policies) -> None:
        self.base, self.at, self.policies = with_policy(load(scenario), *policies), at, policies
        self.not_included: list[str] = []
        """Each policy that was left out at some point, with the reason."""
        self.unbalance: float | None = None
        """The largest V2/V1 of the points for which a balanced twin stood."""
        self._refused: str | None = None

    @property
    def notes(self) -> list[str]:
        """Clauses on the points that could not be linearised as they are."""
        found = [f"at some values {self._refused}"] if self._refused else []
        if self.unbalance is not None:
            found.append(
                "a balanced twin stands for the microgrid, whose unbalance V2/V1 is at most "
                f"{100 * self.unbalance:.2f} %; `analyze` names what it approximates"
            )
        return found

    def _at(self, values: dict[str, object]) -> tuple[float, str | None]:
        """NaN with no steady state. Also NaN, with the reason, for keys of a policy left out."""
        changes = {k: v for pair in values.items() for k, v in _changes(self.base, *pair).items()}
        scenario = with_policy(load(self.base, changes), *self.policies)
        if idle := _without_effect(scenario, values):
            self._note([idle])
            return math.nan, idle
        if not has_loop(scenario) and any(key.startswith("communication") for key in values):
            self._note(["no policy runs, so no loop is closed over the links"])
        try:
            return self._growth(scenario, values)
        except NoTwin as refusal:
            self._refused = self._refused or str(refusal)
            return math.nan, None if isinstance(refusal, NotSettling) else str(refusal)

    def _growth(self, scenario: Scenario, values: dict[str, object]) -> tuple[float, str | None]:
        with linearised(scenario, self.at, self.policies) as point:
            if point.unbalance is not None:
                self.unbalance = max(self.unbalance or 0.0, point.unbalance)
            secondary = point.secondary
            self._note(secondary.left_out)
            if secondary.left_out and not secondary.unsettled and not _can_tell(values, secondary):
                return math.nan, f"{secondary.left_out[0]}; {_SIMULATE}"
            return point.growth(), None

    def _note(self, texts: list[str]) -> None:
        self.not_included += [text for text in texts if text not in self.not_included]

    def map(self, x: str, x_values: Sequence[object], y: str, y_values: Sequence[object]) -> Array:
        return np.array([[self._at({x: a, y: b})[0] for a in x_values] for b in y_values])

    def limit(self, key: str, start: object, stop: object) -> float | None:
        low, high, unit = ends(key, start, stop)

        def stable(value: float) -> bool:
            if key == "secondary.period":
                value = self.base.time(self.base.sampled_step(value))
            found, reason = self._at({key: with_unit(value, unit)})
            if reason:
                raise InputError(
                    f"stability cannot be judged at {key} = {with_unit(value, unit)}, as {reason}"
                )
            return found <= MARGINAL

        if not stable(low):
            raise InputError(
                f"the microgrid is not stable at {key} = {start}; start from a value at which it is"
            )
        for value in (np.geomspace if low * high > 0 else np.linspace)(low, high, _SCAN + 1)[1:]:
            if not stable(high := float(value)):
                break
            low = high
        else:
            return None
        for _ in range(40):
            if abs(high - low) <= 1e-3 * abs(high):
                break
            middle = (low + high) / 2
            low, high = (middle, high) if stable(middle) else (low, middle)
        return (low + high) / 2

    def warn(self) -> None:
        for text in (*self.not_included, *self.notes):
            warnings.warn(text, stacklevel=3)


def _without_effect(scenario: Scenario, keys: Iterable[str]) -> str | None:
    """A message if one of the keys belongs to a policy that was not given."""
    for key in keys:
        if key.startswith("secondary.agents") and not scenario.secondary.distributed:
            return f"{key} has no effect without an agent policy; pass --agent-policy"
        if key.startswith("secondary.parameters") and not scenario.secondary.policy:
            return f"{key} has no effect without a policy; pass --policy"
    return None


def _can_tell(values: dict[str, object], secondary: Included) -> bool:
    """Whether the keys act on what is left when a policy is not included."""
    lost: tuple[str, ...] = ("communication", "secondary")
    if secondary.loop:
        lost = ("secondary.agents" if secondary.loop.has_central else "secondary.parameters",)
    return not any(key.startswith(lost) for key in values)


def _changes(scenario: Scenario, key: str, value: object) -> dict[str, object]:
    """`kappa_v` and `kappa_theta` stand for that key of every inverter with modes."""
    if key not in ("kappa_v", "kappa_theta"):
        return {key: value}
    names = [unit.name for unit in scenario.inverters if unit.law.has_modes]
    if not names:
        raise InputError(f"no inverter has a {key}; name other keys")
    return {f"inverters.{name}.{key}": value for name in names}


def stability_map(
    scenario: Source,
    x: str,
    x_values: Sequence[object],
    y: str,
    y_values: Sequence[object],
    at: float = 0.0,
    *,
    policy: PolicySource | None = None,
    agent_policy: AgentPolicySource | None = None,
) -> Array:
    """The rightmost pole's real part in 1/s, with the secondary loop closed, indexed [y, x].

    NaN marks no steady state, or too much unbalance. A policy that is not smooth is left out with
    a warning, and a map over its keys or its links is NaN. A balanced twin gives a warning too.
    """
    growth = Growth(scenario, at, Policies(policy, agent_policy))
    found = growth.map(x, x_values, y, y_values)
    growth.warn()
    return found


def stability_limit(
    scenario: Source,
    key: str,
    start: object,
    stop: object,
    at: float = 0.0,
    *,
    policy: PolicySource | None = None,
    agent_policy: AgentPolicySource | None = None,
) -> float | None:
    """The first value of a key, going from `start` to `stop`, at which stability is lost.

    It is in the unit of the ends without its prefix, to 0.1 %. None if it is stable all the way.
    """
    growth = Growth(scenario, at, Policies(policy, agent_policy))
    found = growth.limit(key, start, stop)
    growth.warn()
    return found
