"""One moment of a scenario, linearised with as much of its secondary loop as is smooth."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from kappagrid.agents.inverter.primary.controllers import Controllers
from kappagrid.errors import RunError
from kappagrid.model.linear.jacobian import Linear, linearise
from kappagrid.model.linear.modes import MARGINAL, poles
from kappagrid.model.linear.operating_point import Policies, Started, operating_point, run_to
from kappagrid.model.linear.secondary.equilibrium import Microgrid
from kappagrid.model.linear.secondary.policy_selection import Included, include
from kappagrid.model.linear.twin.fitness import NoTwin
from kappagrid.model.linear.twin.simulation import Twin
from kappagrid.model.simulation import Simulation
from kappagrid.scenarios.schema.scenario import Scenario


@dataclass
class OperatingPoint:
    controllers: Controllers
    """A copy of them at that moment."""
    is_fed: bool
    linear: Linear | None = None
    """With the commands held as they then are. None where there is no steady state."""
    secondary: Included = field(default_factory=Included)
    unbalance: float | None = None
    """The real microgrid's largest V2/V1, where a balanced twin stands for it."""
    approximations: list[str] = field(default_factory=list)
    """Notes on what that twin approximates or a component gets wrong, each as a clause."""

    def growth(self) -> float:
        """The real part of the rightmost pole, or NaN where there is no steady state."""
        if not self.linear or self.secondary.unsettled:
            return math.nan
        found = loop.poles if (loop := self.secondary.loop) else poles(self.linear)
        return float(found.real.max(initial=-math.inf))


def has_loop(scenario: Scenario) -> bool:
    return bool(scenario.inverters and (scenario.secondary.policy or scenario.graph))


@contextmanager
def linearised(
    scenario: Scenario, at: float, policies: Policies, patience: float = math.inf
) -> Iterator[OperatingPoint]:
    """`patience` is the wall time, in s, after which a slow policy is left out."""
    with ExitStack() as stack:
        if has_loop(scenario):
            # Over these many small matrices, more threads mostly wait for each other.
            stack.enter_context(threadpool_limits(1, "blas"))

        def study(simulation: Simulation, started: Started) -> OperatingPoint:
            point = OperatingPoint(simulation.group.controllers.copy(), simulation.plant.is_fed())
            if isinstance(simulation, Twin):
                point.controllers = simulation.real_controllers
                point.approximations = simulation.notes
                point.unbalance = simulation.unbalance if simulation.steady.found else None
            point.approximations = [*point.approximations, *simulation.steady.disagreements]
            if simulation.steady.found and point.is_fed and has_loop(scenario):
                microgrid = Microgrid(scenario, simulation)
                point.linear = microgrid.linear
                point.secondary = stack.enter_context(include(microgrid, started, at, patience))
            elif simulation.steady.found:
                point.linear = linearise(simulation)
            return point

        def if_unstable() -> OperatingPoint | None:
            """An unstable loop may wreck the run before `at`, and so hide its own equilibrium."""
            if not (at and has_loop(scenario)):
                return None
            started = run_to(scenario, 0.0, policies)[1]
            point = study(operating_point(scenario, at, idle=True), started)
            if not ((loop := point.secondary.loop) and point.growth() > MARGINAL):
                return None
            loop.notes.append(f"The run diverges before {at:g} s, so it was made with no policy.")
            return point

        try:
            point = study(*run_to(scenario, at, policies))
        except (RunError, NoTwin):
            if not (instead := if_unstable()):
                raise
            point = instead
        else:
            if not (point.linear and point.is_fed) or point.secondary.left_out:
                point = if_unstable() or point
        yield point
