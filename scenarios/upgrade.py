"""Old forms of stored scenarios. No other module knows them, but a law may read `format`."""

from collections.abc import Iterator
from contextlib import contextmanager

from .schema.inverters.inverter import Inverter
from .schema.microgrid import Microgrid


@contextmanager
def defaults_of_its_format(scenario: Microgrid) -> Iterator[None]:
    """The newest defaults are derived in this block. Those of format 1 take their place."""
    if scenario.format > 1:
        yield
        return
    shared = {name for group in scenario.sharing for name in group.shares}
    for unit in scenario.inverters:
        _fill_from_paper(scenario, unit, unit.name in shared)
    limits = [{"min_power": g.min_power, "max_power": g.max_power} for g in scenario.generators]
    for machine in scenario.generators:
        machine.fill(regulator=False)
    yield
    for machine, written in zip(scenario.generators, limits, strict=True):
        vars(machine).update(written)


def _fill_from_paper(scenario: Microgrid, unit: Inverter, is_shared: bool) -> None:
    """Scale the paper's 5 kVA, 120 V, 60 Hz inverter to this one."""
    line_voltage, seconds = scenario.unit_voltage(unit), 60 / scenario.system.frequency
    ohms = (line_voltage / 120) ** 2 * (5000 / unit.three_phase_rating)
    siemens = (120 / line_voltage) ** 2 * (unit.three_phase_rating / 5000)
    unit.filter.fill(
        inductance=1e-3 * ohms * seconds, capacitance=15e-6 / ohms * seconds, damping_resistance=0.0
    )
    unit.line.fill(inductance=1e-3 * ohms * seconds, resistance=1e-3 * ohms, core_loss=0.0)
    unit.sensors.fill(bandwidth=0.0)
    if unit.battery:
        unit.battery.fill(efficiency=1.0)
    if not is_shared:
        unit.support.fill(kappa_v=siemens, kappa_theta=0.05 * siemens)
