"""Putting an inverter on a test source on which it rests, or saying why that cannot be done."""

from typing import NamedTuple

import numpy as np

from kappagrid.broker.fastlink.buffers import ELEMENTS
from kappagrid.errors import InputError
from kappagrid.model import injection_kernel
from kappagrid.model.bench import Bench
from kappagrid.model.linear.modes import poles, unstable_pole
from kappagrid.model.linear.terminal import Terminal, linearise_terminal
from kappagrid.model.simulation import Simulation

from .injection import LIMITS

_RESISTANCES = (0.0, 0.03, 0.1, 0.3, 1.0)
"""Resistances of the test source, in per unit. The first on which the inverter is stable is
taken."""
_RESTING_SAMPLES = 10_000
_MOST_DRIFT = 0.005
"""The largest allowed drift of the current on the test source, in per unit."""


class Mounted(NamedTuple):
    bench: Bench
    terminal: Terminal
    resistance: float
    """The test source's resistance, in ohms."""
    instability: str | None
    """The pole that the inverter has on an ideal source, if it is unstable there."""


def mount(microgrid: Simulation, name: str, at: float) -> Mounted:
    """`microgrid` rests in the operating point of the time `at`."""
    where = f"'{name}' cannot be scanned at t = {at:g} s"
    if reason := _no_operating_point(microgrid, name):
        raise InputError(f"{where}: {reason}")
    scenario = microgrid.scenario
    unit, instability = scenario.inverter(name), None
    for share in _RESISTANCES:
        bench = Bench(microgrid, name, resistance := share * unit.law.unit.base_impedance)
        _rest(bench, 1, where)
        if not (pole := unstable_pole(poles(linearise_terminal(bench).linear))):
            break
        instability = instability or pole
    else:
        if is_at_steady_limit(bench):
            raise InputError(
                f"{where}: it rests at its steady current limit, where its linearisation is "
                "unstable; lower its set-point or its load, or choose another --at"
            )
        raise InputError(
            f"{where}: it is unstable on the test source, with {instability}, and up to "
            f"{_RESISTANCES[-1]:g} pu of resistance in the source does not cure that; change its "
            "gains or its line with --set"
        )
    drift = abs(_rest(bench, _RESTING_SAMPLES, where) - bench.current)
    if not (drift := drift / scenario.rated_current(unit)) <= _MOST_DRIFT:
        raise InputError(
            f"{where}: its current drifts by {drift:.2g} pu on the test source with nothing "
            "injected; every state of its law must come to rest"
        )
    return Mounted(bench, linearise_terminal(bench), resistance, instability)


def is_at_steady_limit(bench: Bench) -> bool:
    return bool(abs(bench.current) >= 0.99 * bench.simulation.group.agents[0].steady_limit)


def _rest(bench: Bench, samples: int, where: str) -> complex:
    """Run with nothing injected. Returns the mean current over the last sample."""
    substeps = bench.simulation.scenario.substeps
    _, current, worst = bench.drive(np.zeros(samples * substeps))
    if worst != injection_kernel.FREE:
        raise InputError(
            f"{where}: {LIMITS[worst]} with nothing injected; lower its set-point or its load, "
            "or choose another --at"
        )
    return complex(current[-substeps:].mean())


def _no_operating_point(microgrid: Simulation, name: str) -> str | None:
    n = microgrid.group.index[name]
    bridge, controllers = microgrid.plant.circuit.bridges[n], microgrid.group.controllers
    if not bridge.connected:
        return "its breaker is open; choose an --at at which it is connected"
    if controllers["failed"][n]:
        return "its law has given NaN or infinity, so it has tripped; choose an earlier --at"
    if element := int(controllers["protection.tripped"][n]):
        return f"it has tripped on {ELEMENTS[element - 1]}; choose an earlier --at"
    if not bridge.running:
        return "its bridge is blocked; choose an --at at which it runs"
    if not microgrid.steady.found:
        return (
            "the microgrid has no steady state, as when a unit is beyond its limits, or has a "
            "fixed frequency beside a grid; change that with --set, or choose another --at"
        )
    return None
