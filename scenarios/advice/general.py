"""What a scenario may say, but its author probably does not mean."""

import math
from collections.abc import Iterator

from ..laws.advice import on_laws
from ..loader import is_paper_experiment
from ..schema.events import Dispatch, asked_kappa
from ..schema.scenario import Scenario
from ..upgrade import poor_default_notes
from .magnitudes import on_magnitudes
from .network import on_network
from .secondary import on_secondary
from .tables import on_tables, table_notes

_MOST_REACTANCE_ERROR = 1e-3


def advice(scenario: Scenario) -> list[str]:
    """Choices that are allowed but are probably not meant."""
    return [
        *on_magnitudes(scenario),
        *on_laws(scenario),
        *_on_clock(scenario),
        *on_network(scenario),
        *on_tables(scenario),
        *_on_unused_keys(scenario),
        *on_secondary(scenario),
        *_on_bounded_kappa(scenario),
    ]


def _on_clock(scenario: Scenario) -> Iterator[str]:
    def error(step: float) -> float:
        """The trapezoidal rule's relative error in a reactance at the system's frequency."""
        return math.tan(scenario.omega_0 * step / 2) / (scenario.omega_0 * step / 2) - 1

    if error(scenario.step) > _MOST_REACTANCE_ERROR:
        parts = next(n for n in (2, 4, 8) if error(scenario.step / n) <= _MOST_REACTANCE_ERROR)
        yield (
            f"the result depends on the step: at {scenario.step * 1e6:g} us, reactances are off by "
            f"{error(scenario.step):.2%}. With {finer_step(scenario, parts)} that is below 0.1%"
        )


def finer_step(scenario: Scenario, parts: int) -> str:
    """The keys that divide the solver's step, and leave the controllers as they are."""
    step, period = scenario.step / parts, scenario.sample_period
    return f"`step: {step * 1e6:.9g} us` and `sample_period: {period * 1e6:.9g} us`"


def _on_unused_keys(scenario: Scenario) -> Iterator[str]:
    for unit in scenario.inverters:
        if unit.dc_link and not (unit.pv or unit.battery):
            yield f"inverters.{unit.name}.dc_link has no effect without `pv` or `battery`"


def _on_bounded_kappa(scenario: Scenario) -> Iterator[str]:
    bounded = {}
    for event in scenario.events:
        if isinstance(event, Dispatch) and event.moves_kappa:
            unit = scenario.inverter(event.dispatch)
            for key, asked in zip(
                ("kappa_v", "kappa_theta"), asked_kappa(unit, event), strict=True
            ):
                most = getattr(unit.commands, f"max_{key}")
                if asked is not None and asked > most:
                    bounded[unit.name, key] = most
    for (name, key), most in list(bounded.items())[:3]:
        yield f"an event asks '{name}' for more than its commands.max_{key}, so it gets {most:.4g}"


def input_notes(scenario: Scenario) -> list[str]:
    """What was assumed, and is probably right."""
    on_defaults = [] if is_paper_experiment(scenario) else poor_default_notes(scenario)
    return [*table_notes(scenario), *on_defaults]
