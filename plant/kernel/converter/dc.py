"""The DC link: a capacitor that a limited source keeps at its voltage for as long as it can."""

import math

from kappagrid.jit import Record, inline
from kappagrid.vectors import clamp, norm, ramp_value

from ..state import OVERVOLTAGE, UNDERVOLTAGE

SOC_TAPER = 0.01
"""A battery's power limit fades over this much charge at either end."""
DISCHARGE_RATE = 10.0
"""1/s. After an overvoltage, a resistor takes the capacitor's energy down at this rate."""
RETRY_TIME = 1.0
"""A link that its source does not recharge may take its charge from a live bus after this long."""
RETRY_FLOOR = 0.7
"""In such a try, the energy may fall to this share of that at the undervoltage limit."""
LIVE_VOLTAGE = 0.8


@inline
def update_limits(dc: Record, step: int) -> None:
    """What the source can deliver and absorb from this step on."""
    power = ramp_value(dc.available, step)
    dc.p_max, dc.p_min = power, 0.0
    if dc.capacity > 0.0:
        dc.p_max = power * clamp((dc.soc - dc.min_soc) * (1.0 / SOC_TAPER), 0.0, 1.0)
        dc.p_min = -power * clamp((dc.max_soc - dc.soc) * (1.0 / SOC_TAPER), 0.0, 1.0)


@inline
def exchange_energy(bridge: Record, power: float, dt: float) -> None:
    """The bridge takes `power` for `dt`. What the source cannot make up, the capacitor gives."""
    dc = bridge.dc
    wanted = power * dt + (dc.nominal - dc.energy)
    supplied = clamp(wanted, dc.p_min * dt, dc.p_max * dt)
    if dc.capacity > 0.0:
        supplied = _draw_charge(dc, supplied)
    if supplied == wanted:
        dc.energy, dc.floor, dc.fault, bridge.reach = dc.nominal, dc.lowest, 0, 1.0
        return
    dc.energy = max(dc.nominal + (supplied - wanted), 0.0)
    if dc.fault == OVERVOLTAGE:
        dc.energy = max(dc.energy * (1.0 - DISCHARGE_RATE * dt), min(dc.energy, dc.nominal))
        dc.fault = OVERVOLTAGE if dc.energy > dc.nominal else 0
    elif dc.fault == UNDERVOLTAGE:
        live = bridge.connected and norm(bridge.v_c) * bridge.per_unit**2 > LIVE_VOLTAGE**2
        dc.waited = dc.waited + dt if live else 0.0
        if dc.waited > RETRY_TIME and dc.energy > RETRY_FLOOR * dc.lowest:
            dc.floor, dc.fault = RETRY_FLOOR * dc.lowest, 0
    elif dc.energy > dc.highest:
        dc.fault = OVERVOLTAGE
    elif dc.energy < dc.floor:
        dc.fault, dc.waited = UNDERVOLTAGE, 0.0
    elif dc.energy > 0.5 * (dc.lowest + dc.nominal):
        dc.floor = dc.lowest
    bridge.reach = math.sqrt(dc.energy / dc.nominal)


@inline
def _draw_charge(dc: Record, energy: float) -> float:
    """Take energy from a battery, or give it some. Returns how much its charge allowed."""
    per_soc = dc.capacity * dc.efficiency if energy > 0.0 else dc.capacity / dc.efficiency
    wanted = dc.soc - energy / per_soc
    soc = clamp(wanted, min(dc.min_soc, dc.soc), max(dc.max_soc, dc.soc))
    if soc != wanted:
        energy = (dc.soc - soc) * per_soc
    dc.soc = soc
    return energy
