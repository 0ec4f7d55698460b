"""Whether stability depends on the solver's step or the sample period, and what to set."""

import math

from kappagrid.errors import InputError
from kappagrid.scenarios.advice.general import finer_step
from kappagrid.scenarios.loader import load
from kappagrid.scenarios.schema.scenario import Scenario

from .modes import MARGINAL
from .operating_point import held_growth, operating_point
from .twin.simulation import notes_of

MOST_INVERTERS, MOST_BUSES = 60, 150
"""A larger microgrid is linearised only on request."""
_PARTS = (2, 4, 8)
_MOST_STEPS_RUN = 1_000_000


def is_small(scenario: Scenario) -> bool:
    return len(scenario.inverters) <= MOST_INVERTERS and len(scenario.buses) <= MOST_BUSES


def _is_stable(scenario: Scenario, at: float, changes: dict[str, float]) -> bool | None:
    """None where there is no steady state or no linear model."""
    try:
        growth = held_growth(load(scenario, changes), at)
    except InputError:
        return None
    return None if math.isnan(growth) else growth <= MARGINAL


def step_notes(scenario: Scenario, at: float, stable: bool) -> list[str]:
    """A note if a finer clock would overturn the finding `stable` for the time `at`."""
    step, period = scenario.step, scenario.sample_period

    def solved(parts: int) -> bool | None:
        return _is_stable(scenario, at, {"step": step / parts, "sample_period": period})

    lead = f"the result depends on the step: at {step * 1e6:g} us the microgrid is"
    if (truth := solved(_PARTS[-1])) is None:
        return []
    if truth != stable:
        parts = next(n for n in _PARTS if all(solved(m) == truth for m in _PARTS[:-1] if m >= n))
        seems, really = ("stable", "unstable") if stable else ("unstable", "stable")
        return [f"{lead} {seems}, and with {finer_step(scenario, parts)} it is {really}"]
    for parts in () if stable else _PARTS:
        shorter = period / parts
        if _is_stable(scenario, at, {"step": min(step, period) / parts, "sample_period": shorter}):
            keys = f"`step: {step / parts * 1e6:.9g} us`"
            if scenario.was_given("sample_period"):
                keys += f" and `sample_period: {shorter * 1e6:.9g} us`"
            return [f"{lead} unstable, and with {keys}, which samples faster too, it is stable"]
    return []


def explain_ringing(scenario: Scenario) -> list[str]:
    """For a run that ends in a fast oscillation: look at its start, and after its last event."""
    if not is_small(scenario):
        return []
    last = max((event.at for event in scenario.events if event.at < scenario.duration), default=0)
    repeatable = not scenario.secondary.policy and scenario.steps(last) <= _MOST_STEPS_RUN
    for at in dict.fromkeys((0.0, last * repeatable)):
        if _is_stable(scenario, at, {}) is False:
            found = step_notes(scenario, at, stable=False)
            return found and [*found, *notes_of(operating_point(scenario, at))[:1]]
    return []
