"""The coefficients of inverters and sources, from their scenario keys."""

import cmath
import hashlib
import math

from kappagrid.broker.fastlink.buffers import UNLIMITED
from kappagrid.jit import Record
from kappagrid.scenarios.schema.base import per_phase
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.scenarios.schema.scenario import Scenario

from .components.generator import Generator
from .components.grid import Grid

BLOCKING_TIME = 1e-3
"""The time constant with which a blocked bridge's current dies."""
BLOCKED_DAMPING = 0.1
"""The damping ratio that a resistor gives line and capacitor while the bridge is blocked."""
SECOND_AXIS_RESISTANCE = 0.3
"""In per unit. It keeps an error in a single-phase unit's second axis from driving a current."""


def configure_bridge(bridge: Record, unit: Inverter, scenario: Scenario) -> None:
    h, omega_0 = scenario.step, scenario.omega_0
    bridge.half_dc, bridge.reach = unit.reach, 1
    bridge.peak_limit = unit.peak_limit * unit.current_limit * scenario.rated_current(unit)
    bridge.connected = bridge.closed = unit.connected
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


def _configure_wires(bridge: Record, unit: Inverter, scenario: Scenario) -> None:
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


def _configure_errors(errors: Record, unit: Inverter, scenario: Scenario) -> None:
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


def configure_source(source: Record, spec: Grid | Generator, scenario: Scenario) -> None:
    omega_0, v0 = scenario.omega_0, scenario.peak_voltage(spec.bus)
    source.rotor, source.per_unit = 1, 1 / v0
    source.p_min, source.p_max = -UNLIMITED, UNLIMITED
    if isinstance(spec, Grid):
        source.rotor = cmath.exp(1j * (spec.angle or 0.0))
        source["reference"]["target"] = math.tau * spec.frequency - omega_0
    else:
        source.machine, source.p_set = True, spec.power
        source.p_min = source.p_min if spec.min_power is None else spec.min_power
        source.p_max = spec.max_power or source.p_max
        _configure_excitation(source, spec, scenario)
    for p, voltage in zip("abc", per_phase(1.0 if source.regulated else spec.voltage), strict=True):
        source[f"v_{p}"]["target"] = voltage * v0
    if spec.inertia and spec.rating:
        source.acceleration = omega_0 / (2 * spec.inertia * spec.rating)
        source.governor_gain = spec.rating / (spec.droop * omega_0)
        source.governor_rate = 1 / spec.governor_time
        source.damper = spec.damping * spec.rating / omega_0


def _configure_excitation(source: Record, spec: Generator, scenario: Scenario) -> None:
    if not ((regulator := spec.regulator) and (windings := spec.windings)):
        return
    source.regulated, x = True, source["excitation"]
    subtransient = (
        scenario.omega_0 * spec.inductance * spec.rating / scenario.voltage(spec.bus) ** 2
    )
    x["reference"]["target"] = spec.voltage
    x["per_ampere"] = 1.5 * scenario.peak_voltage(spec.bus) / spec.rating
    x["d_drop"] = windings.d_reactance - windings.transient_reactance
    x["transient_drop"] = windings.transient_reactance - subtransient
    x["q_drop"] = windings.q_reactance - subtransient
    beyond_leakage = windings.transient_reactance - windings.leakage_reactance
    x["field_share"] = (subtransient - windings.leakage_reactance) / beyond_leakage
    x["damper_share"] = x["d_drop"] / beyond_leakage
    x["transient_rate"] = 1 / windings.transient_time
    x["d_rate"], x["q_rate"] = 1 / windings.d_subtransient_time, 1 / windings.q_subtransient_time
    x["gain"], x["integral_gain"] = regulator.gain, regulator.gain / regulator.integral_time
    x["droop"], x["max_field"] = regulator.droop, regulator.max_field
    x["q_min"], x["q_max"] = regulator.min_reactive_power, regulator.max_reactive_power
