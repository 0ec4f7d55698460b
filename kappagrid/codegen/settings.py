"""`settings.h` and `agent_settings.h`: the numbers that the Python agent would have."""

import json
from collections.abc import Iterable, Mapping

from kappagrid.agents.inverter.primary.record import Agent, TripSettings
from kappagrid.agents.inverter.primary.slots import SLOTS
from kappagrid.agents.inverter.primary.state import build_agents
from kappagrid.broker.fastlink.control import HEARTBEAT, PROTOCOL
from kappagrid.compiler.jit.marks import at
from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario
from kappagrid.version import VERSION

from . import text
from .supervision import MACROS, about_of, slots_read
from .text import real

Macros = Mapping[str, object]
_SECTIONS = {
    "": about_of(Agent),
    "first": "The mode and the set-point at the start.",
    "protection": about_of(TripSettings),
}


def _section(about: str, prefix: str, macros: Macros) -> str:
    lines = (f"#define {prefix}{name} {value}" for name, value in macros.items())
    return "\n".join([text.comment(about), *lines])


def _list(items: Iterable[object]) -> str:
    return "{ \\\n" + "".join(f"    {item}, \\\n" for item in items) + "}"


def controller_settings(scenario: Scenario, unit: Inverter, origin: str) -> str:
    agent, read = build_agents(scenario, [unit]), slots_read()
    sections: dict[str, dict[str, object]] = {name: {} for name in _SECTIONS}
    for path, _ in Agent.fields:
        name, value = ".".join(("agent", *path)), at(agent, path).item()
        parts = (value.real, value.imag) if isinstance(value, complex) else (value,)
        for slot, part in enumerate(parts, SLOTS[name]):
            if slot in read:
                macros = sections[path[0] if path[1:] else ""]
                macros[MACROS[slot]] = part if type(part) is int else real(part)
    sections[""]["KG_DC_VOLTAGE"] = real(unit.law.unit.dc_voltage)
    about = text.comment("The numbers of the controller around the law, in SI units.", origin)
    texts = (_section(title, "", sections[name]) for name, title in _SECTIONS.items())
    return text.header("settings", about, '#include "real.h"', *texts)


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
