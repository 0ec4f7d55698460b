"""A distributed microgrid co-simulator with multi-mode inverters.

The names here are the whole public interface; `docs/python.md` describes them. Each is imported
on first use, so that `import kappagrid` costs nothing.
"""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING

from .studies.learning.registration import register as _register
from .version import VERSION as __version__

if TYPE_CHECKING:
    from .agents.policies.interface import AgentObservation, AgentPolicy, Log, Policy, Send
    from .analysis.impedance.scan import scan
    from .analysis.microgrid import analyze
    from .analysis.specification import design
    from .analysis.stability import stability_limit, stability_map
    from .broker.mqtt.messages import Command, Observation, Switch, Telemetry
    from .errors import InputError, RunError
    from .law import ControlLaw
    from .result import Result, open_result
    from .runtime.run import run
    from .scenarios.loader import load
    from .scenarios.schema.inverters.inverter import Setpoint
    from .scenarios.schema.scenario import Scenario
    from .studies.learning.environment import MicrogridEnv
    from .studies.learning.parallel import MicrogridParallelEnv
    from .studies.margin import delay_margin
    from .studies.sweeps.sweep import sweep

_HOMES = {
    "agents.policies.interface": ["AgentObservation", "AgentPolicy", "Log", "Policy", "Send"],
    "analysis.impedance.scan": ["scan"],
    "analysis.microgrid": ["analyze"],
    "analysis.specification": ["design"],
    "analysis.stability": ["stability_limit", "stability_map"],
    "broker.mqtt.messages": ["Command", "Observation", "Switch", "Telemetry"],
    "errors": ["InputError", "RunError"],
    "law": ["ControlLaw"],
    "result": ["Result", "open_result"],
    "runtime.run": ["run"],
    "scenarios.loader": ["load"],
    "scenarios.schema.inverters.inverter": ["Setpoint"],
    "scenarios.schema.scenario": ["Scenario"],
    "studies.learning.environment": ["MicrogridEnv"],
    "studies.learning.parallel": ["MicrogridParallelEnv"],
    "studies.margin": ["delay_margin"],
    "studies.sweeps.sweep": ["sweep"],
}

__all__ = [
    "AgentObservation",
    "AgentPolicy",
    "Command",
    "ControlLaw",
    "InputError",
    "Log",
    "MicrogridEnv",
    "MicrogridParallelEnv",
    "Observation",
    "Policy",
    "Result",
    "RunError",
    "Scenario",
    "Send",
    "Setpoint",
    "Switch",
    "Telemetry",
    "__version__",
    "analyze",
    "delay_margin",
    "design",
    "load",
    "open_result",
    "run",
    "scan",
    "stability_limit",
    "stability_map",
    "sweep",
]
# So that help() and `import *` work without the `gym` extra.
if not find_spec("gymnasium"):
    __all__.remove("MicrogridEnv")
if not (find_spec("gymnasium") and find_spec("pettingzoo")):
    __all__.remove("MicrogridParallelEnv")
_register()


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = found = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return found
    raise AttributeError(f"module 'kappagrid' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
