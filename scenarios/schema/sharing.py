"""The κ values that a group's sharing ratios imply."""

import math

from .checks.references import Found
from .microgrid import Microgrid


def apply_sharing(scenario: Microgrid) -> Found:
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
            carried = share / sum(group.shares.values()) * rating * unit.copies
            siemens = carried / scenario.unit_voltage(unit) ** 2
            line = unit.design_line
            impedance = math.hypot(line.resistance, omega_0 * line.inductance)
            if (rest := group.voltage_droop / siemens - impedance) <= 0:
                least = 100 * impedance * siemens
                yield place, f"its line alone droops {least:.3g} %; raise voltage_droop above that"
                continue
            unit.support.fill(
                kappa_v=1 / rest, kappa_theta=siemens / omega_0 / group.frequency_droop
            )
