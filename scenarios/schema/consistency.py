"""Checks that need the whole scenario with its defaults, and the κ values that sharing implies."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .. import limits
from .base import per_phase
from .events import Close, Dispatch, Order, SetSource
from .inverter import Inverter, Setpoint
from .network import Generator
from .references import Found

if TYPE_CHECKING:
    from .scenario import Scenario

_MOST_SETPOINT = 10.0
_FEWEST_STEPS, _FEWEST_SAMPLES = 24, 16
"""In one cycle."""


def apply_sharing(scenario: "Scenario") -> Found:
    """In steady state a unit adds κθ·v0·Δω of active and Δv/(Z + 1/κv) of reactive current."""
    omega_0 = scenario.omega_0
    for n, group in enumerate(scenario.sharing):
        rating = sum(scenario.inverter(name).rating for name in group.shares)
        for name, share in group.shares.items():
            unit = scenario.inverter(name)
            place = ("sharing", n, "shares", name)
            if not (math.isnan(unit.support.kappa_v) and math.isnan(unit.support.kappa_theta)):
                yield place, "this inverter has its support set elsewhere too; keep one"
                continue
            siemens = share / sum(group.shares.values()) * rating / scenario.voltage(unit.bus) ** 2
            line = unit.design_line
            impedance = math.hypot(line.resistance, omega_0 * line.inductance)
            if (rest := group.voltage_droop / siemens - impedance) <= 0:
                least = 100 * impedance * siemens
                yield place, f"its line alone droops {least:.3g} %; raise voltage_droop above that"
                continue
            unit.support.fill(
                kappa_v=1 / rest, kappa_theta=siemens / omega_0 / group.frequency_droop
            )


def refuse_order(scenario: "Scenario", unit: Inverter, order: Order) -> str | None:
    """Why an inverter cannot follow an order, if it cannot."""
    if order.moves_kappa and not unit.law.has_modes:
        return f"'{unit.name}' has a {unit.control.type} controller, which has no mode or κ"
    return _refuse_setpoint(scenario, unit, order.setpoint) if order.setpoint else None


def _refuse_setpoint(scenario: "Scenario", unit: Inverter, setpoint: Setpoint) -> str | None:
    current = max(abs(setpoint.id or 0), abs(setpoint.iq or 0)) / scenario.rated_current(unit)
    power = max(abs(setpoint.p or 0), abs(setpoint.q or 0)) / unit.rating
    if max(current, power) > _MOST_SETPOINT:
        return f"the set-point is {max(current, power):.3g} times the rating; check its unit"
    return None


def check_consistency(scenario: "Scenario") -> Found:
    yield from (of_clock := list(check_clock(scenario)))
    for n, unit in enumerate(scenario.inverters):
        yield from ((("inverters", n, key), text) for key, text in _check_unit(scenario, unit))
    for n, group in enumerate(scenario.sharing):
        for name in group.shares:
            if not scenario.inverter(name).law.has_modes:
                fix = "only a law with modes has κ; set the droop under its `control` instead"
                yield ("sharing", n, "shares", name), fix
    for n, machine in enumerate(() if of_clock else scenario.generators):
        yield from (
            (("generators", n, key), text) for key, text in _check_machine(scenario, machine)
        )
    if scenario.grid and (text := _refuse_frequency(scenario, scenario.grid.frequency)):
        yield ("grid", "frequency"), text
    for section in ("lines", "transformers"):
        for n, part in enumerate(getattr(scenario, section)):
            if part.start == part.end:
                yield (section, n, "to"), "both ends are the same bus; change one"
    for n, line in enumerate(scenario.lines):
        if scenario.voltage(line.start) != scenario.voltage(line.end):
            yield ("lines", n), "its buses have different voltages; use a transformer"
    for n, load in enumerate(scenario.loads):
        if (load.power, load.reactive_power, load.capacitance) == (None, None, None):
            pairs = zip(
                per_phase(load.resistance or 0), per_phase(load.inductance or 0), strict=True
            )
            if any(
                pair == (0, 0) and p in load.phases for p, pair in zip("abc", pairs, strict=True)
            ):
                yield ("loads", n), "it is a short circuit; give it an impedance, or use a fault"
    for n, event in enumerate(scenario.events):
        if text := refuse_event(scenario, event):
            yield ("events", n), text


def refuse_event(scenario: "Scenario", event: object) -> str | None:
    """Why an event whose names are right cannot happen, if it cannot."""
    if isinstance(event, Dispatch):
        return refuse_order(scenario, scenario.inverter(event.dispatch), event)
    if (
        isinstance(event, SetSource)
        and isinstance(event.voltage, tuple)
        and any(machine.name == event.set and machine.regulator for machine in scenario.generators)
    ):
        return "a voltage regulator has one reference for all phases; give one voltage"
    if isinstance(event, SetSource) and event.frequency:
        return _refuse_frequency(scenario, event.frequency)
    if isinstance(event, Close) and event.sync_check and event.close not in scenario.two_sided:
        return "only a grid, generator, line or transformer takes a sync_check; remove it"
    return None


def _refuse_frequency(scenario: "Scenario", frequency: float) -> str | None:
    if abs(frequency / scenario.system.frequency - 1) > 0.25:
        return f"{frequency:g} Hz is over 25 % from the system's frequency; change either"
    return None


def is_multiple(span: float, step: float) -> bool:
    return round(span / step) >= 1 and abs(span / step - round(span / step)) <= 1e-6


def check_clock(scenario: "Scenario") -> Found:
    step, period, cycle = scenario.step, scenario.sample_period, 1 / scenario.system.frequency
    if step > cycle / _FEWEST_STEPS:
        key = "step" if scenario.was_given("step") or step == 20e-6 else "sample_period"
        most = cycle / _FEWEST_STEPS
        yield (key,), f"{step:g} s is too long for a waveform; write a `{key}` below {most:.2g} s"
        return
    if not is_multiple(period, step) or scenario.substeps > limits.SUBSTEPS:
        parts = min(max(1, round(period / step)), limits.SUBSTEPS)
        text = f"it must divide sample_period into 1 to {limits.SUBSTEPS} equal parts"
        yield ("step",), f"{text}; try {period / parts:.9g}"
        return
    if period > cycle / _FEWEST_SAMPLES:
        most = cycle / _FEWEST_SAMPLES
        yield (
            ("sample_period",),
            f"{period:g} s is too long for a waveform; keep below {most:.2g} s",
        )
        return
    if scenario.duration / step > limits.STEPS:
        yield ("duration",), f"that is more than {limits.STEPS:.0e} steps; shorten it"
        return
    for place, span, size, what in (
        (("record", "every"), scenario.record.every, step, "steps"),
        (("secondary", "period"), scenario.secondary.period, period, "samples"),
    ):
        if not is_multiple(span, size):
            nearest = max(1, round(span / size)) * size
            yield place, f"{span:g} s is not a whole number of {size:g} s {what}; try {nearest:.9g}"
    columns = 20 * len(scenario.inverters) + 5 * len(scenario.buses)
    if columns * scenario.duration / scenario.record.every > limits.RECORDED_VALUES:
        text = f"that could record over {limits.RECORDED_VALUES:.0e} values; record less often"
        yield ("record", "every"), text


def _check_machine(scenario: "Scenario", machine: Generator) -> Iterator[tuple[str, str]]:
    least = -math.inf if machine.min_power is None else machine.min_power
    if least >= (machine.max_power or math.inf):
        yield "min_power", "it must be below max_power; lower it"
    elif not least <= machine.power <= (machine.max_power or math.inf):
        yield "power", "it is outside min_power and max_power; change one of them"
    if windings := machine.windings:
        ohms = scenario.voltage(machine.bus) ** 2 / machine.rating
        subtransient = scenario.omega_0 * machine.inductance / ohms
        if not machine.regulator:
            yield "windings", "they need a regulator for their field; add `regulator: true`"
        elif not subtransient <= windings.transient_reactance <= windings.d_reactance or (
            windings.q_reactance < subtransient
        ):
            yield (
                "windings",
                f"transient_reactance is {windings.transient_reactance:g} pu. It must be below "
                f"d_reactance, and both it and q_reactance above the {subtransient:.3g} pu of the "
                "machine's `inductance`, which is the subtransient one",
            )
        elif min(windings.d_subtransient_time, windings.q_subtransient_time) < 50 * scenario.step:
            yield "windings", "a subtransient time is under 50 steps; raise it, or shorten `step`"


def _check_unit(scenario: "Scenario", unit: Inverter) -> list[tuple[str, str]]:
    found = []
    if text := _refuse_setpoint(scenario, unit, unit.setpoint):
        found.append(("setpoint", text))
    if unit.dc_voltage / 2 < scenario.peak_voltage(unit.bus):
        least = 2 * scenario.peak_voltage(unit.bus)
        found.append(
            ("dc_voltage", f"the bridge needs over {least:.0f} V to reach the bus voltage")
        )
    if not unit.law.has_modes:
        if (unit.kappa_v, unit.kappa_theta, unit.commands.fallback) != (None, None, None):
            found.append(("control", "only a law with modes takes κ or a fallback mode"))
        return found
    kappa_v, kappa_theta = unit.first_kappa()
    if kappa_v > unit.commands.max_kappa_v or kappa_theta > unit.commands.max_kappa_theta:
        found.append(("mode", "its κ is above commands.max_kappa_v or max_kappa_theta; lower it"))
    return found
