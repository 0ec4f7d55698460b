"""Which of the plant's kernels a scenario needs, and their addresses in this process."""

from typing import Any

from kappagrid.compiler.jit import address_of, records
from kappagrid.scenarios.schema.scenario import Scenario

from ..kernel.dead_time import follow_diodes
from ..kernel.devices import gauge_point, gauge_step
from ..kernel.noise import add_errors
from ..kernel.observations import close_rows, read
from ..kernel.state import Circuit, PlantCode
from ..kernel.step_loop import take_steps
from .straight_solve import Pattern, small_pattern, straight_solve


def _kernels_for(scenario: Scenario, rates: set[str]) -> dict[str, Any]:
    """By their field of `PlantCode`. `rates` has the `every` of each device that reads."""
    kernels: dict[str, Any] = {"advance": take_steps, "read": read, "close_rows": close_rows}
    if any(unit.switching and unit.switching.dead_time for unit in scenario.inverters):
        kernels["follow_diodes"] = follow_diodes
    if any(unit.sensors.noise or unit.sensors.offset for unit in scenario.inverters):
        kernels["add_errors"] = add_errors
    if rates:
        kernels["gauge_point"] = gauge_point
    if "step" in rates:
        kernels["gauge_step"] = gauge_step
    return kernels


class Linked:
    def __init__(self, scenario: Scenario, rates: set[str]) -> None:
        self.scenario, self._rates, self.code = scenario, rates, records(1, PlantCode)
        self._pattern: Pattern | None = None
        self._link_kernels()

    def _link_kernels(self) -> None:
        for name, kernel in _kernels_for(self.scenario, self._rates).items():
            self.code[name] = address_of(kernel)

    def _link_pattern(self) -> None:
        self.code["solve"] = straight_solve(self._pattern) if self._pattern else 0

    def link_solve(self, circuit: Circuit) -> None:
        """After each factorisation."""
        self._pattern = small_pattern(circuit)
        self._link_pattern()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link_kernels()
        self._link_pattern()
