"""The coefficients of an inverter's hardware, from its scenario keys."""

import hashlib
import math

from kappagrid.scenarios.schema.inverters.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from ..kernel.state import Bridge, SensorErrors

BLOCKING_TIME = 1e-3
"""The time constant with which a blocked bridge's current dies."""
BLOCKED_DAMPING = 0.1
"""The damping ratio that a resistor gives line and capacitor while the bridge is blocked."""
SECOND_AXIS_RESISTANCE = 0.3
"""In per unit. It keeps an error in a single-phase unit's second axis from driving a current."""


def configure_bridge(bridge: Bridge, unit: Inverter, scenario: Scenario) -> None:
    h, omega_0 = scenario.step, scenario.omega_0
    bridge.half_dc, bridge.reach = unit.reach, 1
    bridge.peak_limit = unit.peak_limit * unit.current_limit * scenario.rated_current(unit)
    bridge.connected = bridge.closed[:] = unit.connected
    bridge.z_filter = 2 * unit.filter.inductance / h
    bridge.l_filter, bridge.r_filter = unit.filter.inductance, unit.filter.resistance
    z_line, y_c = 2 * unit.line.inductance / h, 2 * unit.filter.capacitance / h
    core_conductance = unit.line.core_loss / (omega_0 * unit.line.inductance)
    bridge.z_line = z_line / (1 + z_line * core_conductance)
    bridge.resistive_line = bridge.z_line * core_conductance
    bridge.r_line = unit.line.resistance
    bridge.y_c = y_c / (1 + y_c * unit.filter.damping_resistance)
    bridge.resistive_c = bridge.y_c * unit.filter.damping_resistance
    bridge.decay_into_line = math.exp(-h / BLOCKING_TIME)
    bridge.r_blocked = 2 * BLOCKED_DAMPING * math.sqrt(z_line / y_c)
    bridge.per_unit = 1 / scenario.unit_peak_voltage(unit)
    _configure_wires(bridge, unit, scenario)
    if corner := math.pi * unit.sensors.bandwidth * h:
        bridge["sensors"]["gain"] = corner / (1 + corner)
        bridge["sensors"]["calibration"] = complex(1, math.tan(omega_0 * h / 2) / corner)
    _configure_errors(bridge["errors"], unit, scenario)
    if (source := unit.pv or unit.battery) and (link := unit.dc_link):
        bridge.has_dc, dc = True, bridge["dc"]
        dc["available"]["target"] = source.power
        dc["energy"] = dc["nominal"] = link.capacitance * unit.dc_voltage**2 / 2
        dc["floor"] = dc["lowest"] = dc["nominal"] * link.min_voltage**2
        dc["highest"] = dc["nominal"] * link.max_voltage**2
    if unit.battery:
        for key in ("capacity", "soc", "min_soc", "max_soc", "efficiency"):
            bridge["dc"][key] = getattr(unit.battery, key)


def _configure_wires(bridge: Bridge, unit: Inverter, scenario: Scenario) -> None:
    bridge.wires = 2 if unit.is_single_phase else 4 if unit.neutral else 3
    bridge.share = 1 / unit.copies
    if unit.is_single_phase:
        bridge["second"]["resistance"] = SECOND_AXIS_RESISTANCE * unit.law.unit.base_impedance
    if unit.neutral:
        bridge["zero"]["z_filter"] = bridge.z_filter + 6 * unit.neutral.inductance / scenario.step
        bridge["zero"]["r_filter"] = bridge.r_filter + 3 * unit.neutral.resistance
    if unit.switching:
        bridge["modulator"]["per_step"] = unit.switching.frequency * scenario.step
        bridge["modulator"]["dead"] = unit.switching.frequency * unit.switching.dead_time


def _configure_errors(errors: SensorErrors, unit: Inverter, scenario: Scenario) -> None:
    volts, amperes = scenario.unit_peak_voltage(unit), scenario.rated_current(unit)
    if noise := unit.sensors.noise:
        digest = hashlib.sha256(f"{scenario.seed} {unit.name}".encode()).digest()
        errors["seed"] = int.from_bytes(digest[:8])
        # Independent noise on three phases leaves two thirds of its variance on each axis.
        errors["v_noise"] = math.sqrt(2 / 3) * noise.voltage * volts
        errors["i_noise"] = math.sqrt(2 / 3) * noise.current * amperes
    if offset := unit.sensors.offset:
        errors["v_offset"] = _offset_vector(offset.voltage) * volts
        errors["i_offset"] = _offset_vector(offset.current) * amperes


def _offset_vector(offset: float | tuple[float, float, float]) -> complex:
    a, b, c = offset if isinstance(offset, tuple) else (offset, 0.0, 0.0)
    return complex((2 * a - b - c) / 3, (b - c) / math.sqrt(3))
