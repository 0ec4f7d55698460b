"""`kappagrid.delay_margin`: the delay at which a secondary loop becomes unstable, by simulation."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from kappagrid.agents.hosting.choice import AgentPolicySource, PolicySource, with_policy
from kappagrid.agents.hosting.runner import Runner
from kappagrid.broker.fastlink.control import LastState
from kappagrid.errors import InputError, RunError
from kappagrid.model.linear.operating_point import Policies
from kappagrid.model.linear.secondary.links import loop_delay
from kappagrid.model.simulation import Simulation
from kappagrid.results.verdict import COLLAPSED_FREQUENCY, COLLAPSED_PU
from kappagrid.scenarios.loader import Source, load
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.scenarios.schema.secondary import EXTERNAL

_WINDOW_IN_DELAYS, _SHORTEST_WINDOW = 16, 3.0
_DECAYED = 0.95
"""An oscillation is sustained if it keeps at least this share from one window to the next."""
_NOISE = 1e-11
_LOAD_STEP = 0.05
_ANGLE_STEP = 2e-3
"""In rad. A load moves identical units alike, so their angles are also pulled apart."""


@dataclass(frozen=True)
class MeasuredMargin:
    """How much delay the secondary loop can have, from simulations."""

    stable: float
    """The longest one-way delay that was found stable, in s."""
    unstable: float | None
    """The shortest delay that was unstable. None if all were stable."""
    loop_delay: float | None
    """The delay around the whole loop, the tick's share included, midway between the two."""


def delay_margin(
    scenario: Source,
    *,
    policy: PolicySource | None = None,
    agent_policy: AgentPolicySource | None = None,
    longest: float = 3.0,
    tolerance: float = 0.01,
    progress: Callable[[float, bool], None] | None = None,
) -> MeasuredMargin:
    """Search `communication.delay` up to `longest`, until it is known to within `tolerance`.

    Each trial plays the scenario's events, switches a small load on and off, and then sees whether
    what is left of the disturbance decays. `progress` gets each delay, and whether it was stable.
    """
    base = with_policy(load(scenario), policy, agent_policy)
    central = base.secondary.policy
    if central == EXTERNAL or not (base.inverters and (central or base.graph)):
        raise InputError(
            "a delay margin needs inverters and a policy in this process; "
            "set secondary.policy or secondary.agents, or pass --policy or --agent-policy"
        )
    if not (0 < longest <= 3600 and 1e-4 <= tolerance < 1):
        raise InputError(
            "the longest delay must be from 0 to 3600 s, and the tolerance from 0.0001 to 1"
        )

    def stable(delay: float) -> bool:
        trouble = _trouble(_trial(base, delay), *Policies(policy, agent_policy).fresh())
        if progress:
            progress(delay, not trouble)
        if trouble and not delay:
            raise RunError(
                f"the microgrid does not settle even with no delay, as {trouble}; "
                "run it, and look at its report"
            )
        return not trouble

    stable(0.0)
    low, high = 0.0, min(longest, 0.125)
    while stable(high):
        if high >= longest:
            return MeasuredMargin(longest, None, None)
        low, high = high, min(2 * high, longest)
    while high - low > max(tolerance * high, base.step):
        middle = (low + high) / 2
        low, high = (middle, high) if stable(middle) else (low, middle)
    return MeasuredMargin(low, high, (_around(base, low) + _around(base, high)) / 2)


def _around(scenario: Scenario, delay: float) -> float:
    return loop_delay(scenario, delay, central=bool(scenario.secondary.policy))


def _last_change(scenario: Scenario) -> float:
    agents = scenario.secondary.distributed
    return max([agents.start if agents else 0.0, *(event.at for event in scenario.events)])


def _window(scenario: Scenario, delay: float) -> float:
    return max(_WINDOW_IN_DELAYS * _around(scenario, delay), _SHORTEST_WINDOW)


def _trial(base: Scenario, delay: float) -> Scenario:
    data, unit = base.data(), base.inverters[0]
    start = _last_change(base)
    name = f"probe {base.fingerprint()}"
    data["loads"].append(
        {"name": name, "bus": unit.bus, "power": _LOAD_STEP * unit.rating, "connected": False}
    )
    data["events"] += [
        {"at": start, "close": name},
        {"at": start + _around(base, delay), "open": name},
    ]
    data["communication"]["delay"] = delay
    data["duration"] = start + 3 * _window(base, delay)
    data["record"] = {"every": base.secondary.period}
    return load(data, laws=base._laws)


def _saturation(agents: list[LastState]) -> str | None:
    """Limits that hold every offset, or a runaway, open the loop. All motion then dies out."""
    found = {
        last.name: f"'{last.name}' is saturated: {held.what}"
        for last in agents
        for held in last.saturated
        if held.until is None and not held.subject.startswith("max_kappa")
    }
    steered = [last.name for last in agents if last.frequency_offset or last.voltage_offset]
    names = [last.name for last in agents if last.ran_away and last.name in found]
    names += steered if found.keys() >= {*steered} else []
    return found[names[0]] if names else None


def _trouble(
    scenario: Scenario, policy: PolicySource | None, agent_policy: AgentPolicySource | None
) -> str | None:
    """Why the disturbance does not decay, if it does not."""
    history, twist_at = [], scenario.steps(_last_change(scenario))
    ratings = [unit.rating for unit in scenario.inverters]
    nominal = scenario.system.frequency
    with (
        closing(Runner(scenario, policy)) as runner,
        closing(Simulation(scenario, agent_policy)) as simulation,
    ):
        while not simulation.finished:
            if 0 <= simulation.plant.step - twist_at < scenario.steps(scenario.secondary.period):
                uneven = np.random.default_rng(0).uniform(-1, 1, len(ratings))
                simulation.group.controllers["frame"] *= np.exp(1j * _ANGLE_STEP * uneven)
            reports = simulation.group.telemetry(simulation.plant.step)
            history.append(
                [
                    (r.f / nominal - 1, r.v - 1, r.p / rating)
                    for r, rating in zip(reports, ratings, strict=True)
                ]
            )
            simulation.advance(runner.decide(simulation.observe()))
        if held := _saturation(simulation.group.last_states(simulation.plant.step)):
            return held
    ticks = round(_window(scenario, scenario.communication.delay) / scenario.secondary.period)
    signals = np.array(history)
    if (
        abs(np.median(signals[-ticks:, :, :2], axis=(0, 1))) > (COLLAPSED_FREQUENCY, COLLAPSED_PU)
    ).any():
        return "it collapses"
    motion = (np.diff(signals, axis=0) ** 2).sum(axis=(1, 2))
    earlier, later = np.sqrt(motion[-2 * ticks :].reshape(2, ticks) @ np.hanning(ticks) / ticks)
    return None if later < _NOISE or later < _DECAYED * earlier else "it keeps moving"
