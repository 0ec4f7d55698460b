"""What every coupling does before the first step."""

from kappagrid.agents.inverter.primary.state import build_controllers
from kappagrid.plant.plant import Plant
from kappagrid.scenarios.schema.scenario import Scenario

from .steady.start import Steady, start_black, start_steady


def compile_laws(scenario: Scenario, groups: list[list[str]]) -> None:
    """For these agent processes and for the plant, so that processes forked from here share it."""
    build_controllers(scenario, scenario.inverters, lanes=1)
    for names in groups:
        build_controllers(scenario, [scenario.inverter(name) for name in names])


def started_plant(
    scenario: Scenario, lanes: int | None = 1, settle: bool = True
) -> tuple[Plant, Steady]:
    plant = Plant(scenario)
    if scenario.start == "black":
        return plant, start_black(plant)
    controllers = build_controllers(scenario, scenario.inverters, lanes)
    return plant, start_steady(plant, controllers, settle=settle)
