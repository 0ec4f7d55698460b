"""How an agent keeps its power inside what the DC side allows: it moves its own set-point.

While the source can follow, the DC link stays at its nominal voltage and nothing happens here.
Beyond a limit the link's energy moves, and a PI loop holds it 2 % of the voltage away from nominal.
"""

from typing import Any

from kappagrid.law import Unit
from kappagrid.maths import clip, maximum, minimum

HELD_BELOW, HELD_ABOVE = 0.98**2, 1.02**2
"""The link's energy over its nominal value, while the source is at its upper or lower limit."""
ENERGY_GAIN = 50.0
"""1/s. The default watts by which the set-point moves for each joule."""
POWER_GAIN = 0.4
"""The default watts by which the set-point moves for each watt beyond the limit."""
INTEGRAL_RATE = 10.0
"""1/s."""
POWER_FILTER = 200.0
"""rad/s."""
SLOW_LAW = 31.4
"""rad/s. Below this bandwidth of the law, the whole loop slows in proportion."""
MOST_CURTAILED = 20.0
"""In multiples of the rating."""


def beyond(held: Any, over: Any, under: Any) -> Any:
    """`held`, moved by `over` while that leaves it positive, or by `under` while negative."""
    return maximum(held + over, 0.0) + minimum(held + under, 0.0)


class Curtailment:
    def __init__(self, unit: Unit, capacitance: float, bandwidth: float | None) -> None:
        """`bandwidth` is that of a law whose set-point acts through the frequency, and so slowly.

        The loop must then be slower still, and needs more gain on power to damp it.
        """
        self._unit, self._half_capacitance = unit, capacitance / 2
        self._energy_gain, self._power_gain, self._rate = ENERGY_GAIN, POWER_GAIN, INTEGRAL_RATE
        if bandwidth:
            energy_gain = min(ENERGY_GAIN, 0.8 * max(bandwidth, SLOW_LAW))
            pace = min(bandwidth / SLOW_LAW, 1.0)
            self._energy_gain, self._power_gain = pace * energy_gain, energy_gain / 30
            self._rate = pace * INTEGRAL_RATE

    def step(self, was: Any, power: Any, centre: Any, v_filtered: Any) -> dict[str, Any]:
        """The next states. `centre` is the curtailment at which the law would deliver nothing.

        Past the current limit on either side of that, more curtailment would only wind up.
        """
        unit = self._unit
        power = was.dc_power + POWER_FILTER * unit.h * (power - was.dc_power)
        nominal = self._half_capacitance * unit.dc_voltage**2
        energy = self._half_capacitance * was.v_dc * was.v_dc
        lacking = self._energy_gain * (HELD_BELOW * nominal - energy)
        spare = self._energy_gain * (HELD_ABOVE * nominal - energy)
        over, under = power - was.p_max, power - was.p_min
        most, room = MOST_CURTAILED * unit.rating, 1.5 * v_filtered * was.steady_limit
        lowest, highest = clip(centre - room, -most, 0.0), clip(centre + room, 0.0, most)
        rate, gain = self._rate * unit.h, self._power_gain
        moved = beyond(was.dc_integral, rate * (lacking + over), rate * (spare + under))
        integral = clip(moved, lowest, highest)
        total = beyond(integral, lacking + gain * over, spare + gain * under)
        return {
            "dc_power": power,
            "dc_integral": integral,
            "dc_curtailed": clip(total, lowest, highest),
        }
