"""An agent's record: how it is set up from the scenario, and how a command changes it.

A step here is one of the controllers' samples.
"""

import cmath
import math

import numpy as np

from kappagrid.broker.fastlink.buffers import SampleBuffers, Start
from kappagrid.cycle import POINTS
from kappagrid.jit import Array, Records, records
from kappagrid.scenarios.schema.events import BaseCommand, asked_kappa
from kappagrid.scenarios.schema.inverters.inverter import VSI, Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.vectors import aim, ramps_in, value_at

from . import protection
from .controllers import Controllers
from .kernel import take_over
from .record import BLOCKED, RUNNING, Agent

STEADY_SHARE = 0.95
"""Set-point and support aim this far inside the current limit, so the clamp acts only briefly."""
_OTHER_KIND = {"id": "p", "p": "id", "iq": "q", "q": "iq"}


def build_controllers(
    scenario: Scenario, units: list[Inverter], lanes: int | None = None
) -> Controllers:
    return Controllers(build_agents(scenario, units), units, lanes)


def build_agents(scenario: Scenario, units: list[Inverter]) -> Records[Agent]:
    """Their records as they are before the first sample."""
    agents = records(len(units), Agent)
    ports = {unit.name: n for n, unit in enumerate(scenario.inverters)}
    for agent, unit in zip(agents, units, strict=True):
        agent.port = ports[unit.name]
        _configure(agent, unit, scenario)
    return agents


def _configure(agent: Agent, unit: Inverter, scenario: Scenario) -> None:
    agent.clock_error = unit.clock_error
    angle = scenario.omega_0 * ((1 + unit.clock_error) * scenario.sample_period)
    agent.forms_grid, agent.turn = unit.law.forms_grid, unit.law.program.turn
    agent.h = scenario.sample_period
    agent.omega_0 = scenario.omega_0
    agent.v0 = scenario.unit_peak_voltage(unit)
    agent.rated_current = scenario.rated_current(unit)
    agent.current_limit = unit.current_limit * agent.rated_current
    agent.steady_limit = STEADY_SHARE * agent.current_limit
    agent["averages"]["sampler"]["spacing"] = math.tau / angle / POINTS
    agent.support_v, agent.support_theta = unit.support.kappa_v, unit.support.kappa_theta
    agent.log_vsi = math.log(VSI)
    agent["loading"]["target"] = agent["energising"]["target"] = 1
    agent.black_start_steps = max(
        1, scenario.sampled_step(unit.black_start_ramp) // scenario.substeps
    )
    if unit.protection:
        protection.configure(
            agent["protection"], unit.protection, scenario.system.frequency, agent.h
        )
    if unit.law.has_modes:
        first = BaseCommand(mode=unit.mode, kappa_v=unit.kappa_v, kappa_theta=unit.kappa_theta)
        _move_kappa(agent, unit, first, 0, None)
    _move_setpoint(agent, unit.setpoint, 0, 0)


def own_slip(agents: Records[Agent], slip: Array) -> Array:
    """The Δω that each agent's clock measures, where the true one is `slip`."""
    error = agents["clock_error"]
    return (slip - error * agents["omega_0"]) / (1 + error)


def begin(controllers: Controllers, starts: list[Start], buffers: SampleBuffers, step: int) -> None:
    """Initialise the controllers from the sample at `step`, before its commands are applied."""
    agents = controllers.agents
    for agent, start in zip(agents, starts, strict=True):
        agent.phase = RUNNING if start.running else BLOCKED
        agent.bridge_voltage = complex(start.bridge_real, start.bridge_imag)
    controllers["delta_omega"] = agents["last_delta_omega"] = [s.delta_omega for s in starts]
    controllers["dc_curtailed"] = controllers["dc_integral"] = [s.curtailed for s in starts]
    turns = [
        cmath.exp(1j * s.law[0]) if s.law else turn
        for s, turn in zip(starts, agents["turn"], strict=True)
    ]
    take_over(controllers.compiled, buffers, np.array(turns, complex), step)
    for n, start in enumerate(starts):
        if start.law:
            controllers.all_states(n)[:] = start.law[1:]
        if start.v_filtered:
            controllers.view(n, "v_filtered")[0] = start.v_filtered


def apply_command(agent: Agent, unit: Inverter, command: BaseCommand, step: int) -> None:
    """Start to follow a command, so that sample `step` is the first to feel it."""
    steps = round(command.ramp / agent["h"])
    if command.moves_kappa:
        _move_kappa(agent, unit, command, step, steps)
    if command.setpoint:
        _move_setpoint(agent, command.setpoint, step, steps)
    if command.frequency_offset is not None:
        agent["omega_offset"] = math.tau * command.frequency_offset
    if command.voltage_offset is not None:
        agent["voltage_offset"] = command.voltage_offset
    agent["moving_until"] = max(agent["moving_until"], step + steps)


def _move_kappa(
    agent: Agent, unit: Inverter, command: BaseCommand, step: int, steps: int | None
) -> None:
    """With `steps` at None the move is immediate, whatever the rate limit."""
    moves = []
    for axis, kappa in zip(("v", "theta"), asked_kappa(unit, command), strict=True):
        if kappa is not None:
            agent[f"target_kappa_{axis}"] = kappa = min(
                kappa, getattr(unit.commands, f"max_kappa_{axis}")
            )
            ratio = kappa / agent[f"support_{axis}"]
            moves.append((agent[f"u_{axis}"], ratio if ratio <= 1 else 1 + math.log(ratio, VSI)))
    if steps is not None and (rate := unit.commands.max_rate):
        for ramp, u in moves:
            present = value_at(ramp, step)
            steps = max(steps, math.ceil(min(abs(u - present) / rate / agent["h"], 1e15) - 1e-6))
    for ramp, u in moves:
        aim(ramp, u, step, steps or 0)
    agent["moving_until"] = max(agent["moving_until"], step + (steps or 0))


def _move_setpoint(agent: Agent, setpoint: Setpoint, step: int, steps: int) -> None:
    for key, other in _OTHER_KIND.items():
        if (value := getattr(setpoint, key)) is not None:
            aim(agent[f"set_{key}"], value, step, steps)
            aim(agent[f"set_{other}"], 0.0, step, steps)


def finish_ramps(agents: Records[Agent]) -> None:
    """Put every ramp at its target."""
    for ramps in ramps_in(agents):
        ramps["end"] = 0
    agents["moving_until"] = 0
