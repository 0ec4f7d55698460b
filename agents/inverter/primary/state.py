"""How the controllers are set up from the scenario, started, and given a command.

A step here is one of the controllers' samples.
"""

import cmath
import math

from kappagrid.broker.fastlink.buffers import SampleBuffers, Start
from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.jit import Array, Records, records
from kappagrid.scenarios.schema.events import BaseCommand, asked_kappa
from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

from . import protection
from .controllers import Controllers
from .kernel import take_over
from .record import Agent
from .restart import LOADING_TIME, SYNCHRONISING_TIME

STEADY_SHARE = 0.95
"""Set-point and support aim this far inside the current limit, so the clamp acts only briefly."""
_NO_SETPOINT = Setpoint()


def build_controllers(
    scenario: Scenario, units: list[Inverter], lanes: int | None = None
) -> Controllers:
    return Controllers(build_agents(scenario, units), units, lanes)


def build_agents(scenario: Scenario, units: list[Inverter]) -> Records[Agent]:
    agents = records(len(units), Agent)
    ports = {unit.name: n for n, unit in enumerate(scenario.inverters)}
    for agent, unit in zip(agents, units, strict=True):
        agent.port = ports[unit.name]
        _configure(agent, unit, scenario)
    return agents


def _configure(agent: Agent, unit: Inverter, scenario: Scenario) -> None:
    h, limits = scenario.sample_period, unit.commands
    agent.h, agent.omega_0, agent.clock_error = h, scenario.omega_0, unit.clock_error
    agent.spacing = math.tau / (scenario.omega_0 * ((1 + unit.clock_error) * h)) / POINTS
    agent.forms_grid, agent.turn = unit.law.forms_grid, unit.law.program.turn
    agent.v0 = scenario.unit_peak_voltage(unit)
    agent.rated_current = scenario.rated_current(unit)
    agent.current_limit = unit.current_limit * agent.rated_current
    agent.steady_limit = STEADY_SHARE * agent.current_limit
    agent.support_v, agent.support_theta = unit.support.kappa_v, unit.support.kappa_theta
    agent.max_kappa_v, agent.max_kappa_theta = limits.max_kappa_v, limits.max_kappa_theta
    agent.max_rate = limits.max_rate or math.inf
    agent.synchronising_samples = round(SYNCHRONISING_TIME / h)
    agent.loading_samples = int(LOADING_TIME / h)
    agent.black_start_samples = max(
        1, scenario.sampled_step(unit.black_start_ramp) // scenario.substeps
    )
    protection.configure(agent["protection"], unit.protection, scenario.system.frequency, h)
    if unit.law.has_modes:
        for key, kappa in zip(("kappa_v", "kappa_theta"), asked_kappa(unit, unit), strict=True):
            agent["first"][key] = min(kappa or 0.0, agent[f"max_{key}"])
    for key, value in unit.setpoint:
        agent["first"][key] = value or 0.0


def own_slip(agents: Records[Agent], slip: Array) -> Array:
    """The Δω that each agent's clock measures, where the true one is `slip`."""
    error = agents["clock_error"]
    return (slip - error * agents["omega_0"]) / (1 + error)


def begin(controllers: Controllers, starts: list[Start], buffers: SampleBuffers, step: int) -> None:
    """Initialise the controllers from the sample at `step`, before its commands are applied."""
    controllers["running"], controllers["restart.is_due"] = False, [s.running for s in starts]
    controllers["restart.bridge_voltage"] = [complex(s.bridge_real, s.bridge_imag) for s in starts]
    controllers["restart.turn"] = [
        cmath.exp(1j * s.law[0]) if s.law else turn
        for s, turn in zip(starts, controllers.agents["turn"], strict=True)
    ]
    slips = [s.delta_omega for s in starts]
    controllers["delta_omega"] = controllers["restart.last_delta_omega"] = slips
    controllers["dc_curtailed"] = controllers["dc_integral"] = [s.curtailed for s in starts]
    take_over(controllers.compiled, buffers, step)
    for n, start in enumerate(starts):
        if start.law:
            controllers.all_states(n)[:] = start.law[1:]
        if start.v_filtered:
            controllers.view(n, "v_filtered")[0] = start.v_filtered


def apply_command(
    controllers: Controllers, n: int, unit: Inverter, command: BaseCommand, step: int
) -> None:
    """Start to follow a command, so that sample `step` is the first to feel it."""
    kappas = asked_kappa(unit, command) if command.moves_kappa else (None, None)
    setpoint = command.setpoint or _NO_SETPOINT
    values = *kappas, setpoint.id, setpoint.iq, setpoint.p, setpoint.q
    offsets = command.frequency_offset, command.voltage_offset
    controllers.command(n, (*values, *offsets, command.ramp), step)
