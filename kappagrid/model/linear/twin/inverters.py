"""An inverter as an averaged three-phase one, with the same rating and per-unit values."""

from typing import Any, NamedTuple, TypeVar

from kappagrid.scenarios.schema.base import Model
from kappagrid.scenarios.schema.inverters.control import Control
from kappagrid.scenarios.schema.inverters.inverter import Inverter, Setpoint
from kappagrid.scenarios.schema.scenario import Scenario

_Section = TypeVar("_Section", bound=Model)


class Scale(NamedTuple):
    """The twin's volts and amperes, over those of the real unit."""

    volts: float = 1.0
    amperes: float = 1.0

    @classmethod
    def of(cls, scenario: Scenario, unit: Inverter) -> "Scale":
        volts = scenario.voltage(unit.bus) / scenario.unit_voltage(unit)
        return cls(volts, 1 / (unit.copies * volts))

    @property
    def siemens(self) -> float:
        return self.amperes / self.volts

    def factor(self, field: str) -> float:
        """For a field of a command or of telemetry. Powers and per-unit values are the same."""
        if field in ("id", "iq"):
            return self.amperes
        return self.siemens if field in ("kappa_v", "kappa_theta") else 1.0


def has_equivalent(unit: Inverter) -> bool:
    """Nothing tells how the parameters of a user's law change with the rating."""
    return not unit.is_single_phase or (unit.law.source.is_shipped and unit.law.has_paper_loops)


def equivalent(scenario: Scenario, unit: Inverter, connected: bool) -> Inverter:
    """The unit in the balanced twin. The caller must set its present set-point and κ."""
    values: dict[str, Any] = {"switching": None, "connected": connected}
    if not (unit.is_single_phase and has_equivalent(unit)):
        return unit.model_copy(update=values)
    scale = Scale.of(scenario, unit)
    ohms, dc_voltage = 1 / scale.siemens, 2 * unit.reach * scale.volts
    parameters = unit.control.parameters | {
        "design_line": _times(ohms, unit.design_line, "resistance", "inductance"),
        "damping_resistance": ohms * unit.control.damping_resistance,
    }
    coil = _times(ohms, unit.filter, "resistance", "inductance", "damping_resistance")
    values |= {
        "phases": "abc",
        "filter": _times(scale.siemens, coil, "capacitance"),
        "line": _times(ohms, unit.line, "resistance", "inductance"),
        "support": _times(scale.siemens, unit.support, "kappa_v", "kappa_theta"),
        "commands": _times(scale.siemens, unit.commands, "max_kappa_v", "max_kappa_theta"),
        "setpoint": Setpoint(),
        "dc_voltage": dc_voltage,
        "dc_link": unit.dc_link
        and _times((unit.dc_voltage / dc_voltage) ** 2, unit.dc_link, "capacitance"),
        "control": Control.of(
            unit.control.type, parameters, unit.control.model_fields_set, unit.control.source
        ),
    }
    twin, system = unit.model_copy(update=values), scenario.system
    twin.bind_law(
        scenario.voltage(unit.bus), system.frequency, scenario.sample_period, scenario.format, {}
    )
    return twin


def _times(factor: float, section: _Section, *keys: str) -> _Section:
    return section.model_copy(update={key: factor * getattr(section, key) for key in keys})
