"""`settings.h` and `agent_settings.h`: the numbers that the Python agent would have."""

import json
import math
from collections.abc import Iterable, Mapping

from kappagrid.agents.inverter.primary import kernel, protection
from kappagrid.agents.inverter.primary.protection import ProtectionRelay
from kappagrid.agents.inverter.primary.state import build_agents
from kappagrid.broker.fastlink.buffers import ELEMENTS
from kappagrid.broker.fastlink.control import HEARTBEAT, PROTOCOL
from kappagrid.cycle import POINTS
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

from . import text
from .text import real

Macros = Mapping[str, object]


def _section(about: str, prefix: str, macros: Macros) -> str:
    lines = (f"#define {prefix}{name} {value}" for name, value in macros.items())
    return "\n".join([text.comment(about), *lines])


def _list(items: Iterable[object]) -> str:
    return "{ \\\n" + "".join(f"    {item}, \\\n" for item in items) + "}"


def _protection(relay: ProtectionRelay) -> Macros:
    return {
        "PROTECTED": int(relay["enabled"]),
        "WINDOW": relay["window"],
        "ELEMENTS": len(ELEMENTS),
        "TRIP_LEVELS": _list(
            f"{real(level)} /* {name} */"
            for name, level in zip(ELEMENTS, relay["level"], strict=True)
        ),
        "TRIP_TIMES": _list(relay["allowed"]),
        "MAY_CEASE": int(relay["may_cease"]),
        "CEASE_BELOW": real(protection.CEASE_OUTSIDE[0]),
        "CEASE_ABOVE": real(protection.CEASE_OUTSIDE[1]),
        "SERVICE_VOLTAGE_FROM": real(protection.SERVICE_VOLTAGE[0]),
        "SERVICE_VOLTAGE_TO": real(protection.SERVICE_VOLTAGE[1]),
        "SERVICE_FREQUENCY_FROM": real(protection.SERVICE_FREQUENCY[0]),
        "SERVICE_FREQUENCY_TO": real(protection.SERVICE_FREQUENCY[1]),
        "NORMAL_NEEDED": relay["normal_needed"],
        "THIRTY_DEGREES_TWICE": text.vector(protection.THIRTY_DEGREES_TWICE),
    }


def controller_settings(scenario: Scenario, unit: Inverter, origin: str) -> str:
    agent, limits = build_agents(scenario, [unit])[0], unit.commands
    sections: dict[str, Macros] = {
        "The sample period, the nominal values, and the current that a set-point may ask for.": {
            "H": real(agent.h),
            "V0": real(agent.v0),
            "OMEGA_0": real(agent.omega_0),
            "DC_VOLTAGE": real(unit.law.unit.dc_voltage),
            "STEADY_LIMIT": real(agent.steady_limit),
        },
        "The mode and the set-point at the start.": {
            "FIRST_KAPPA_V": real(agent.target_kappa_v),
            "FIRST_KAPPA_THETA": real(agent.target_kappa_theta),
            **{
                f"FIRST_{key.upper()}": real(agent[f"set_{key}"]["target"])
                for key in ("id", "iq", "p", "q")
            },
        },
        "Kappa of `gfm`, and the limits on commands. The rate is in support values a second.": {
            "SUPPORT_V": real(agent.support_v),
            "SUPPORT_THETA": real(agent.support_theta),
            "MAX_KAPPA_V": real(limits.max_kappa_v),
            "MAX_KAPPA_THETA": real(limits.max_kappa_theta),
            "MAX_RATE": real(limits.max_rate or math.inf),
            "LOG_VSI": real(agent.log_vsi),
            "TWO_PI": real(math.tau),
        },
        "Stand-by and restart. Voltages are in per unit.": {
            "FORMS_GRID": int(agent.forms_grid),
            "LIVE_VOLTAGE": real(kernel.LIVE_VOLTAGE),
            "DEAD_VOLTAGE": real(kernel.DEAD_VOLTAGE),
            "SYNCHRONISING_TIME": real(kernel.SYNCHRONISING_TIME),
            "TRACKING_FILTER": real(kernel.TRACKING_FILTER),
            "MOST_TRACKED": real(kernel.MOST_TRACKED),
            "LOADING_STEPS": int(kernel.LOADING_TIME / agent.h),
            "BLACK_START_STEPS": agent.black_start_steps,
            "REFINEMENTS": kernel.REFINEMENTS,
            "TURN": text.vector(agent.turn),
        },
        "Protection. Levels are in per unit, and times in windows of KG_WINDOW samples.": (
            _protection(agent["protection"])
        ),
        "The points of a cycle's mean, and the samples from one to the next.": {
            "POINTS": POINTS,
            "SPACING": text.double(agent["averages"]["sampler"]["spacing"]),
        },
    }
    about = text.comment("The numbers of the controller around the law, in SI units.", origin)
    parts = (_section(title, "KG_", macros) for title, macros in sections.items())
    return text.header("settings", about, '#include "real.h"', *parts)


def agent_settings(scenario: Scenario, unit: Inverter, origin: str) -> str:
    identity = {
        "protocol": PROTOCOL,
        "version": VERSION,
        "scenario": scenario.fingerprint(),
        "inverters": [unit.name],
    }
    recorded = unit.law.signals.values() if scenario.records_states(unit.name) else ()
    signals = [json.dumps(f"{unit.name}.{signal}") for names in recorded for signal in names]
    sections: dict[str, Macros] = {
        "The agent's identity. The plant refuses an agent of another release or scenario.": {
            "INVERTER": text.string(unit.name),
            "IDENTITY": text.string(json.dumps(identity)[1:-1]),
        },
        "The seconds from beat to beat, and the samples from tick to tick.": {
            "HEARTBEAT": HEARTBEAT,
            "TICK": scenario.steps(scenario.secondary.period) // scenario.substeps,
        },
        "For `record.states`: the solver's step, its steps in a sample and a row, and the names.": {
            "SOLVER_STEP": text.double(scenario.step),
            "SUBSTEPS": scenario.substeps,
            "ROW_STEPS": scenario.steps(scenario.record.every),
            "SIGNALS": _list([*map(text.string, signals), 0]),
            "LONGEST_SIGNAL": max(map(len, signals), default=0),
        },
    }
    about = text.comment("What the agent must know of the run.", origin)
    parts = (_section(title, "AGENT_", macros) for title, macros in sections.items())
    return text.header("agent_settings", about, *parts)
