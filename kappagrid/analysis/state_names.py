"""What the names of the linear model's states mean."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

_OF_INVERTER = {
    "i_l": "The current in the filter's coil, which is that of the bridge",
    "v_c": "The voltage of the filter's capacitor",
    "i_g": "The current in the inverter's own line",
    "v_line": "The voltage across the coil of that line",
    "sensors": "The sensors' low-pass filters",
    "modulation": "The bridge's command, which waits for one sample",
    "theta": "The angle of the controller's frame",
    "v_filtered": "The filtered voltage, which turns a power set-point into a current",
    "v_dc": "The voltage of the DC link",
    "curtailed": "The loop that lowers the power when the DC source is at its limit",
}
_OF_NETWORK = {
    "i": "The current in the part, or in the grounding of a bus",
    "v": "The voltage of the bus",
    "v_l": "The voltage across the part's inductance",
    "v_c": "The voltage of the part's capacitance",
    "flux": "The flux in a transformer's core",
    "level": "The filtered power or current by which a load holds its demand",
    "emf": "A generator's inner voltage",
    "theta": "The angle of a generator's rotor",
    "speed": "The speed of a generator's rotor",
    "p_mechanical": "The power of a generator's engine",
    "angle_lag": "The filtered angle against which a generator's rotor is damped",
    "transient": "A generator's transient voltage, from the flux of its field",
    "subtransient": "A generator's subtransient voltage, from the flux of its dampers",
    "integral": "The integrator of a generator's voltage regulator",
    "v_measured": "The voltage that a generator's regulator measures",
    "q_measured": "The reactive power that a generator's regulator measures",
}


def meaning(scenario: Scenario, name: str) -> str:
    """What a state such as `inv1.k_2` is. A law or a component explains its own states."""
    owner, _, state = name.rpartition(".")
    part = scenario.part(owner)
    if not isinstance(part, Inverter):
        own, usual, other = _declared(type(part)), _OF_NETWORK, "A state of the part itself"
    else:
        own, usual = _declared(part.law.source.kind), _OF_INVERTER
        other = f"A state of the control law '{part.law.name}'"
    return next((text for key, text in own.items() if fnmatchcase(state, key)), None) or usual.get(
        state, other
    )


def _declared(kind: type | None) -> dict[str, str]:
    bases = reversed(kind.__mro__) if kind else ()
    return {k: text for base in bases for k, text in vars(base).get("state_meanings", {}).items()}


def glossary(scenario: Scenario, names: Iterable[str]) -> dict[str, str]:
    """By the last part of each name. Where that means several things, it has them all."""
    found: dict[str, dict[str, None]] = {}
    for name in names:
        found.setdefault(name.rpartition(".")[2], {})[meaning(scenario, name)] = None
    return {state: "; or: ".join(texts) for state, texts in sorted(found.items())}
