"""How an agent keeps its power inside what the DC side allows: it moves its own set-point.

While the source can follow, the DC link stays at its nominal voltage and nothing happens here.
Beyond a limit the link's energy moves, and a PI loop holds it 2 % of the voltage away from nominal.
"""

from kappagrid.jit import Record, inline, record
from kappagrid.scenarios.schema.inverter import Inverter
from kappagrid.vectors import clamp

HELD_BELOW, HELD_ABOVE = 0.98**2, 1.02**2
"""The link's energy over its nominal value, while the source is at its upper or lower limit."""
ENERGY_GAIN = 50.0
"""1/s. The default watts by which the set-point moves for each joule."""
POWER_GAIN = 0.4
"""And for each watt beyond the limit."""
INTEGRAL_RATE = 10.0
"""1/s."""
POWER_FILTER = 200.0
"""rad/s."""
MOST_CURTAILED = 20.0
"""In multiples of the rating."""

STATE = record(
    present=bool,
    half_capacitance=float,
    nominal=float,  # J
    energy_gain=float,
    power_gain=float,
    power=float,  # the bridge's, low-passed
    integral=float,
    curtailed=float,  # W by which the set-point is lowered
)


def configure(dc: Record, unit: Inverter) -> None:
    dc["energy_gain"], dc["power_gain"] = ENERGY_GAIN, POWER_GAIN
    if unit.dc_link and (unit.pv or unit.battery):
        dc["present"], dc["half_capacitance"] = True, unit.dc_link.capacitance / 2
        dc["nominal"] = dc["half_capacitance"] * unit.dc_voltage**2


@inline
def beyond(held: float, over: float, under: float) -> float:
    """`held`, moved by `over` while that leaves it positive, or by `under` while negative."""
    return max(held + over, 0.0) + min(held + under, 0.0)


@inline
def update(agent: Record, sample: Record, v_dc: float, power: float, centre: float) -> None:
    """`centre` is the curtailment at which the law would deliver nothing.

    Past the current limit on either side of that, more curtailment would only wind up.
    """
    dc = agent.dc
    dc.power += POWER_FILTER * agent.h * (power - dc.power)
    energy = dc.half_capacitance * v_dc * v_dc
    lacking = dc.energy_gain * (HELD_BELOW * dc.nominal - energy)
    spare = dc.energy_gain * (HELD_ABOVE * dc.nominal - energy)
    over, under = dc.power - sample.p_max, dc.power - sample.p_min
    most = MOST_CURTAILED * 1.5 * agent.v0 * agent.rated_current
    room = 1.5 * agent.v_filtered * agent.steady_limit
    lowest, highest = clamp(centre - room, -most, 0.0), clamp(centre + room, 0.0, most)
    rate = INTEGRAL_RATE * agent.h
    moved = beyond(dc.integral, rate * (lacking + over), rate * (spare + under))
    dc.integral = clamp(moved, lowest, highest)
    total = beyond(dc.integral, lacking + dc.power_gain * over, spare + dc.power_gain * under)
    dc.curtailed = clamp(total, lowest, highest)
