"""A control law's states as signals, where `record.states` asks for them."""

from kappagrid.broker.fastlink.buffers import NEVER
from kappagrid.broker.fastlink.control import LoggedValue
from kappagrid.scenarios.schema.scenario import Scenario

from .primary.controllers import Controllers


class StateLog:
    def __init__(self, scenario: Scenario, names: list[str], controllers: Controllers) -> None:
        self._scenario = scenario
        self._views = {
            f"{name}.{signal}": view[k:]
            for n, name in enumerate(names)
            if scenario.records_states(name)
            for state, view in controllers.states(n).items()
            for k, signal in enumerate(scenario.inverter(name).law.signals[state])
        }
        self.due = 0 if self._views else NEVER
        """The step of the sample at or before the next row."""

    def take(self, step: int) -> list[LoggedValue]:
        """The states with which the sample at `step` begins."""
        scenario = self._scenario
        stride, substeps = scenario.steps(scenario.record.every), scenario.substeps
        self.due = -(-(step + substeps) // stride) * stride // substeps * substeps
        t = scenario.time(step)
        return [(t, name, float(view[0])) for name, view in self._views.items()]
