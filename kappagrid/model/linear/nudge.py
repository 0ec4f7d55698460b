"""Stability from a short simulation, for a microgrid whose poles would take long to find."""

import math
from typing import NamedTuple

import numpy as np

from kappagrid.compiler.jit import Array

from ..coupled_kernel import run_coupled
from ..simulation import Simulation

_NUDGE, _GONE, _GROWN = 1e-5, 1e-3, 100.0
"""In rad; and shares of the first and of the least motion, at which the answer is known."""
_SPAN = 0.05
_SHARES = 0.11, 0.17, 0.29, 0.43
"""Of a span. They are uneven, so that no oscillation is seen at the same phase each time."""


class Response(NamedTuple):
    is_gone: bool
    growth: float
    """In 1/s, since the motion was least. It is 0 unless the motion has clearly grown again."""
    part: str
    """The one that moves most at the end."""


def nudge(simulation: Simulation, seconds: float) -> Response:
    """Turn each controller and rotor of a resting simulation by a small random angle."""
    plant, controllers = simulation.plant, simulation.group.controllers
    scenario, sources, random = simulation.scenario, plant.circuit.sources, np.random.default_rng(0)
    angles = _NUDGE * random.uniform(-1, 1, len(controllers) + len(sources))
    controllers["frame"] *= np.exp(1j * angles[: len(controllers)])
    sources["rotor"] *= np.exp(1j * angles[len(controllers) :] * sources["machine"])
    controllers["ramps.moving_until"] = -1
    per_unit = plant.circuit.bridges["running"] / controllers.agents["rated_current"]

    def after(span: float) -> Array:
        until = plant.step + scenario.sampled_step(span)
        run_coupled(plant.circuit, controllers.compiled, simulation.buffers, plant.sample, until)
        return np.r_[per_unit * controllers["i_g"], sources["speed"] / scenario.omega_0]

    readings, sizes = [after(scenario.sample_period)], list[float]()
    for _ in range(math.ceil(seconds / _SPAN)):
        readings = [readings[-1], *(after(share * _SPAN) for share in _SHARES)]
        motion = abs(np.diff(readings, axis=0)).max(axis=0)
        sizes.append(motion.max())
        if not _GONE * sizes[0] <= sizes[-1] <= _GROWN * min(sizes) or plant.clock.attention:
            break
    least, growth = int(np.argmin(sizes)), 0.0
    if sizes[-1] > 3 * sizes[least] > 0 and sizes[-1] == max(sizes[least:]):
        growth = math.log(sizes[-1] / sizes[least]) / (_SPAN * (len(sizes) - 1 - least))
    name = [*scenario.inverters, *scenario.sources][int(np.argmax(motion))].name
    return Response(bool(sizes[-1] <= _GONE * sizes[0]), growth, name)
