"""What the inverters' laws ask of a steady state."""

import numpy as np

from kappagrid.agents.inverter.primary.controllers import Controllers
from kappagrid.agents.inverter.primary.curtailment import HELD_ABOVE, HELD_BELOW
from kappagrid.agents.inverter.primary.kernel import suppose_steady
from kappagrid.agents.inverter.primary.state import own_slip
from kappagrid.broker.fastlink.buffers import UNLIMITED, Sample
from kappagrid.compiler.jit import Array, Records
from kappagrid.compiler.tracing.equilibrium import Equations, Solver
from kappagrid.compiler.tracing.memory import FIRST_STATE
from kappagrid.compiler.tracing.tracer import ANGLE


def stored_share(curtailed: Array) -> Array:
    """A DC link's energy over its nominal value, at rest."""
    return np.select([curtailed > 0, curtailed < 0], [HELD_BELOW, HELD_ABOVE], 1.0)


class SteadyLaws:
    """It works on a copy of the controllers. Laws with no closed forms have their states solved."""

    def __init__(self, controllers: Controllers, running: Array, dc_voltages: Array) -> None:
        self.controllers, self._running = controllers.copy(), running
        self._dc_voltages, self._limits = dc_voltages, controllers.agents["steady_limit"]
        self._relief = np.array([program.relief for program in controllers.programs])
        self._solvers: list[tuple[list[int], Solver]] = []
        self.states: dict[int, tuple[float, ...]] = {}
        """For each of those: its frame's lead over v_c and its states, as last solved."""
        self.are_at_rest = True

    def use_limits(self, limited: bool) -> None:
        self.controllers["steady_limit"] = self._limits if limited else UNLIMITED
        alike: dict[object, dict[int, Equations]] = {}
        for n in np.flatnonzero(self._running).tolist():
            if both := self.controllers.programs[n].equations:
                alike.setdefault((both[limited].nodes, both[limited].results), {})[n] = both[
                    limited
                ]
        self._solvers = [(list(same), Solver(list(same.values()))) for same in alike.values()]
        for members, solver in self._solvers:
            for k, n in enumerate(members):
                if (known := self.states.get(n)) and np.isfinite(known).all():
                    solver.slots[ANGLE, k], solver.slots[FIRST_STATE:, k] = known[0], known[1:]

    def residuals(
        self, samples: Records[Sample], bridge_voltage: Array, slip: Array, step: int, anew: bool
    ) -> Array:
        """In per unit. Without `anew`, the arguments must be near the last ones with it."""
        controllers, v_c = self.controllers, samples["v_c"]
        curtailed = controllers["dc_curtailed"]
        controllers["delta_omega"] = own_slip(controllers.agents, slip) + self._relief * curtailed
        controllers["v_star"] = bridge_voltage * (abs(v_c) / v_c)
        controllers["v_dc"] = self._dc_voltages * np.sqrt(stored_share(curtailed))
        suppose_steady(controllers.compiled, samples, step)
        found = controllers["v_star"]
        for members, solver in self._solvers:
            inputs = controllers.law_inputs(members)
            if anew:
                solver.set_inputs(inputs)
                solver.solve()
                solved = np.vstack([solver.slots[ANGLE], solver.slots[FIRST_STATE:]])
                self.states |= zip(members, map(tuple, solved.T.tolist()), strict=True)
            found[members] = solver.residual(inputs)
        if anew:
            self.are_at_rest = all(solver.is_balanced.all() for _, solver in self._solvers)
        return found
