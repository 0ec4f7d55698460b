"""The DC link: a capacitor that a limited source keeps at its voltage for as long as it can."""

from typing import Any

from kappagrid.blocks.ramps import ramp_value
from kappagrid.broker.fastlink.buffers import UNLIMITED
from kappagrid.maths import abs2, clip, logical_not, maximum, minimum, sqrt, where

from ..kernel.state import OVERVOLTAGE, UNDERVOLTAGE, Bridge, DcSide
from .kind import Kind

SOC_TAPER = 0.01
"""A battery's power limit fades over this much charge at either end."""
DISCHARGE_RATE = 10.0
"""1/s. After an overvoltage, a resistor takes the capacitor's energy down at this rate."""
RETRY_TIME = 1.0
"""A link that its source does not recharge may take its charge from a live bus after this long."""
RETRY_FLOOR = 0.7
"""In such a try, the energy may fall to this share of that at the undervoltage limit."""
LIVE_VOLTAGE = 0.8


def update_limits(bridge: Bridge, kind: Kind, step: Any) -> None:
    """What the source can deliver and absorb from this step on."""
    dc, power = bridge.dc, ramp_value(bridge.dc.available, step)
    dc.p_max, dc.p_min = (
        where(bridge.has_dc, power, UNLIMITED),
        where(bridge.has_dc, 0.0, -UNLIMITED),
    )
    if kind.has_battery:
        gives = clip((dc.soc - dc.min_soc) * (1.0 / SOC_TAPER), 0.0, 1.0)
        takes = clip((dc.max_soc - dc.soc) * (1.0 / SOC_TAPER), 0.0, 1.0)
        dc.p_max = where(dc.capacity > 0.0, power * gives, dc.p_max)
        dc.p_min = where(dc.capacity > 0.0, -power * takes, dc.p_min)


def exchange_energy(bridge: Bridge, kind: Kind, power: Any, dt: Any) -> None:
    """The bridge takes `power` for `dt`. What the source cannot make up, the capacitor gives."""
    dc = bridge.dc
    wanted = power * dt + (dc.nominal - dc.energy)
    supplied = clip(wanted, dc.p_min * dt, dc.p_max * dt)
    if kind.has_battery:
        supplied = _draw_charge(dc, supplied)
    is_full = (supplied == wanted) | logical_not(bridge.has_dc)
    energy, floor, fault, waited = _off_nominal(bridge, supplied - wanted, dt)
    bridge.reach = where(is_full, 1.0, sqrt(energy / dc.nominal))
    dc.energy = where(is_full, dc.nominal, energy)
    dc.floor = where(is_full, dc.lowest, floor)
    dc.fault = where(is_full, 0.0, fault)
    dc.waited = where(is_full, dc.waited, waited)


def _off_nominal(bridge: Bridge, surplus: Any, dt: Any) -> tuple[Any, Any, Any, Any]:
    """The next energy, floor, fault and waiting time, while the source is at a limit."""
    dc = bridge.dc
    energy = maximum(dc.nominal + surplus, 0.0)
    is_high, is_low, is_sound = dc.fault == OVERVOLTAGE, dc.fault == UNDERVOLTAGE, dc.fault == 0

    discharged = maximum((1.0 - DISCHARGE_RATE * dt) * energy, minimum(energy, dc.nominal))
    stays_high = is_high & (discharged > dc.nominal)

    is_live = bridge.connected & (bridge.per_unit**2 * abs2(bridge.v_c) > LIVE_VOLTAGE**2)
    waited = where(is_live, dc.waited + dt, 0.0)
    retries = is_low & (waited > RETRY_TIME) & (energy > RETRY_FLOOR * dc.lowest)

    rises, falls = is_sound & (energy > dc.highest), is_sound & (energy < dc.floor)
    has_recovered = is_sound & (energy > 0.5 * (dc.lowest + dc.nominal))
    stays_low = is_low & logical_not(retries)
    return (
        where(is_high, discharged, energy),
        where(retries, RETRY_FLOOR * dc.lowest, where(has_recovered, dc.lowest, dc.floor)),
        where(rises | stays_high, OVERVOLTAGE, where(falls | stays_low, UNDERVOLTAGE, 0.0)),
        where(is_low, waited, 0.0),
    )


def _draw_charge(dc: DcSide, energy: Any) -> Any:
    """Take energy from a battery, or give it some. Returns how much its charge allowed."""
    per_charged = where(dc.capacity > 0.0, dc.efficiency / dc.capacity, 0.0)
    per_drawn = where(dc.capacity > 0.0, 1 / (dc.capacity * dc.efficiency), 0.0)
    per_joule = where(energy > 0.0, per_drawn, per_charged)
    before, wanted = dc.soc, dc.soc - energy * per_joule
    dc.soc = clip(wanted, minimum(dc.min_soc, before), maximum(dc.max_soc, before))
    return where(dc.soc == wanted, energy, (before - dc.soc) / per_joule)
