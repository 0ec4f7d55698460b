"""Where in a scenario's keys the microgrid is stable."""

import math
from collections.abc import Sequence

import numpy as np

from kappagrid.errors import InputError
from kappagrid.jit import Array
from kappagrid.runtime.linear.jacobian import linearise
from kappagrid.runtime.linear.modes import MARGINAL, poles
from kappagrid.runtime.linear.operating import operating_point
from kappagrid.scenarios.files.changes import ends, with_unit
from kappagrid.scenarios.loading import Source, load
from kappagrid.scenarios.schema.scenario import Scenario

_SCAN = 8


def growth(scenario: Scenario, at: float = 0.0) -> float:
    """The real part of the rightmost pole, or NaN where there is no steady state."""
    simulation = operating_point(scenario, at)
    if not simulation.steady.found:
        return math.nan
    return float(poles(linearise(simulation)).real.max(initial=-math.inf))


def _changes(scenario: Scenario, key: str, value: object) -> dict[str, object]:
    """`kappa_v` and `kappa_theta` stand for that key of every unified inverter."""
    if key not in ("kappa_v", "kappa_theta"):
        return {key: value}
    names = [unit.name for unit in scenario.inverters if unit.control.type == "unified"]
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
) -> Array:
    """The rightmost pole's real part in 1/s, indexed [y, x]. NaN marks no steady state."""
    base = load(scenario)
    return np.array(
        [
            [growth(load(base, _changes(base, x, a) | _changes(base, y, b)), at) for a in x_values]
            for b in y_values
        ]
    )


def stability_limit(
    scenario: Source, key: str, start: object, stop: object, at: float = 0.0
) -> float | None:
    """The first value of a key, going from `start` to `stop`, at which stability is lost.

    It is in the unit of the ends without its prefix, to 0.1 %. None if it is stable all the way.
    """
    base, (low, high, unit) = load(scenario), ends(key, start, stop)

    def stable(value: float) -> bool:
        return growth(load(base, _changes(base, key, with_unit(value, unit))), at) <= MARGINAL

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
